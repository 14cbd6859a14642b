//! Joins a panel, a board and the user's settings into everything that the sequencer needs, or refuses them.
//!
//! Errors name the keys of the daemon's configuration, so that they can be shown with their line.

use alloc::{format, string::String, string::ToString, vec::Vec};
use core::time::Duration;

use crate::board::{Board, Dimming, Ownership, Ramps, Settings, Wiring};
use crate::document::Invalid;
use crate::lamp::Scale;
use crate::mode::{self, Mode};
use crate::panel::{Level, Mapping, Panel, Pin, PinFunction};
use crate::require;
use crate::rules::{Interval, Rules, Stages};
use crate::schedule::{Margins, Scheduler};
use crate::signal::{Edge, PerEdge, PinSet, Signal, Stage};
use crate::units::{Duty, Hertz, Instant, Time, Volts};

/// Fast enough for a small filter to smooth, slow enough for fine steps.
const ANALOG_CARRIER: Hertz = Hertz::from_khz(20);

/// Keeps the PWM's rounding from crossing an analogue input's limit.
const ANALOG_MARGIN: Volts = Volts(5);

/// A panel on a board, known to be possible within every limit.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    panel: Panel,
    board: Board,
    settings: Settings,
    mode: Mode,
    pwm_frequency: Hertz,
    high_pins: PinSet,
    stages: Stages,
    intervals: Vec<Interval>,
    margins: Margins,
}

impl Plan {
    /// Plans for the mode that the solver finds.
    pub fn new(panel: &Panel, board: &Board, settings: Settings) -> Result<Self, Invalid> {
        let mode = mode::solve(panel, settings.refresh, board.fixed_clock)
            .map_err(|error| Invalid::new("display.refresh", error.0))?;
        Self::build(panel, board, settings, mode)
    }

    /// This plan with other settings.
    pub fn with_settings(&self, settings: Settings) -> Result<Self, Invalid> {
        Self::new(&self.panel, &self.board, settings)
    }

    /// This plan with a mode that someone else has set.
    pub fn with_mode(&self, mode: Mode) -> Result<Self, Invalid> {
        mode::check(&self.panel, &mode).map_err(|error| Invalid::new("display.refresh", error.0))?;
        Self::build(&self.panel, &self.board, Settings { refresh: mode.refresh(), ..self.settings }, mode)
    }

    fn build(panel: &Panel, board: &Board, settings: Settings, mode: Mode) -> Result<Self, Invalid> {
        check_control(panel, board)?;
        check_settings(panel, &settings)?;
        check_lamp(panel, board)?;
        let high_pins = high_pins(panel, board, &settings)?;
        let pwm_frequency = pwm_frequency(panel, board, &mode)?;
        let mut board = board.clone();
        board.ramps.pwm = pwm_frequency.period();

        let mut stages: Stages = [Stage::Source, Stage::Video, Stage::Pwm, Stage::Lamp].into_iter().collect();
        stages.set(Stage::Vcc, board.switches_vcc);
        stages.set(Stage::Vbl, board.switches_vbl);
        for (index, pin) in (0..).zip(&panel.pins) {
            if board.pins.get(&pin.name) == Some(&Wiring::Driven) {
                stages.set(Signal::Pin(index).stage(panel), true);
            }
        }
        let rules = Rules::new(panel, board.inverter.as_ref(), stages);
        check_ramps(&rules, &board.ramps)?;
        let margins = Margins::find(&rules, &board.ramps).map_err(|conflict| {
            let key =
                if board.inverter.is_some() && conflict.key.starts_with("inverter") { "inverter" } else { "supply" };
            Invalid::new(key, format!("with this board's ramps and delays, {conflict}"))
        })?;
        let intervals = rules.with_working_order().intervals;
        Ok(Self { panel: panel.clone(), board, settings, mode, pwm_frequency, high_pins, stages, intervals, margins })
    }

    /// The panel.
    pub fn panel(&self) -> &Panel {
        &self.panel
    }

    /// The board.
    pub fn board(&self) -> &Board {
        &self.board
    }

    /// The settings.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// The display mode.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The frequency that the PWM must be set to.
    pub fn pwm_frequency(&self) -> Hertz {
        self.pwm_frequency
    }

    /// The driven option pins that are high while the panel is on.
    pub fn high_pins(&self) -> PinSet {
        self.high_pins
    }

    /// The stages that this board has.
    pub fn stages(&self) -> Stages {
        self.stages
    }

    /// The signals that the sequencer moves on this board.
    pub fn signals(&self) -> impl Iterator<Item = Signal> + '_ {
        Signal::all(&self.panel).filter(|&signal| match signal {
            Signal::Pin(_) => self.board.pins.get(signal.name(&self.panel)) == Some(&Wiring::Driven),
            _ => self.stages.contains(signal.stage(&self.panel)),
        })
    }

    /// The brightness scale.
    pub fn scale(&self) -> Scale {
        let lamp = &self.panel.lamp;
        let deep = lamp.deep_dimming.as_ref().filter(|_| self.board.deep_dimming);
        Scale::new(deep.map_or(lamp.lowest_duty.value, |deep| deep.lowest_duty.value))
    }

    /// The duty of the board's PWM that makes the lamp burn at `lamp`.
    pub fn pwm_output(&self, lamp: Duty) -> Duty {
        match self.analog_line() {
            Some((lowest, offset, slope)) if lamp.is_active() => {
                Duty::from_f64(offset + (lamp.as_f64() - lowest) * slope)
            }
            _ => lamp,
        }
    }

    /// The lamp's duty while the board's PWM is at `output`.
    pub fn lamp_duty(&self, output: Duty) -> Duty {
        match self.analog_line() {
            Some((lowest, offset, slope)) => Duty::from_f64(lowest + (output.as_f64() - offset).max(0.0) / slope),
            None => output,
        }
    }

    /// For analogue dimming: the lamp's lowest duty, the PWM's duty there, and the slope up to full.
    fn analog_line(&self) -> Option<(f64, f64, f64)> {
        let (Dimming::Analog { full_scale }, Some(input)) = (self.board.dimming, &self.panel.lamp.analog) else {
            return None;
        };
        let lowest = self.panel.lamp.lowest_duty.value.as_f64();
        let full = input.typ.min(Volts(input.max.0 - ANALOG_MARGIN.0));
        let [dimmest, brightest] = [input.min, full].map(|volts| f64::from(volts.0) / f64::from(full_scale.0));
        Some((lowest, dimmest, (brightest - dimmest) / (1.0 - lowest)))
    }

    /// The edges of a whole power-on or power-off on ideal hardware, each with its time from the first.
    pub fn sequence(&self, rising: bool) -> Vec<(Duration, Edge)> {
        let stages = Stage::all().filter(|&stage| self.stages.contains(stage));
        let edges: Vec<Edge> = stages.map(|stage| Edge { stage, rising }).collect();
        let times = self.scheduler().times(&edges, &PerEdge::default(), Instant::BOOT).unwrap_or_default();
        let mut sequence: Vec<_> = edges.iter().filter_map(|&edge| Some((times[edge]?.0, edge))).collect();
        sequence.sort();
        sequence
    }

    /// What is legal and still worth telling the user.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        mode::warning(&self.panel, self.mode.refresh()).into_iter()
    }

    pub(crate) fn scheduler(&self) -> Scheduler<'_> {
        Scheduler { intervals: &self.intervals, ramps: &self.board.ramps, margins: self.margins }
    }
}

/// The board must be able to keep video away from an unpowered panel, and to order the inverter.
fn check_control(panel: &Panel, board: &Board) -> Result<(), Invalid> {
    let shared = board.ownership == Ownership::Shared;
    require!(
        !shared || board.has_gate || !board.switches_vcc,
        "display.ownership",
        "in shared ownership a compositor could send video into an unpowered panel; \
         either give VCC to the kernel (supply.vcc = \"kernel\") or add a gate line (lines.gate)"
    );
    require!(
        board.switches_vcc || (shared && !board.has_gate),
        "supply.vcc",
        "the kernel can own VCC only in shared ownership and without a gate; otherwise give lines.vcc"
    );
    let (name, inverter) = (&panel.name, &panel.inverter);
    require!(board.switches_vbl || inverter.supply.is_none(), "lines", "the inverter's supply needs a line; add vbl");
    require!(!board.switches_vbl || inverter.has_supply(), "lines.vbl", "the {name} has no inverter supply; remove it");
    Ok(())
}

fn check_settings(panel: &Panel, settings: &Settings) -> Result<(), Invalid> {
    let (name, link) = (&panel.name, &panel.link);
    let mappings: Vec<_> = link.mappings.iter().map(|mapping| mapping.as_str()).collect();
    require!(link.mappings.contains(&settings.mapping), "display.mapping", "the {name} takes only {mappings:?}");
    require!(link.bits.contains(&settings.bits), "display.bits", "the {name} takes only {:?} bits", link.bits);
    for (wanted, function, key) in [
        (settings.rotated, PinFunction::Rotate, "display.rotation"),
        (settings.dynamic_backlight, PinFunction::DynamicBacklight, "display.dynamic_backlight"),
        (settings.self_test, PinFunction::SelfTest, "display.self_test"),
    ] {
        require!(!wanted || panel.pin(function).is_some(), key, "the {name} has no {function} pin; leave this off");
    }
    Ok(())
}

fn check_lamp(panel: &Panel, board: &Board) -> Result<(), Invalid> {
    let (name, lamp) = (&panel.name, &panel.lamp);
    let deep_possible = lamp.deep_dimming.is_some() && board.dimming == Dimming::Pwm;
    require!(
        !board.deep_dimming || deep_possible,
        "backlight.deep_dimming",
        "the {name} does not allow it; leave it off"
    );
    if let Dimming::Analog { full_scale } = board.dimming {
        let Some(input) = &lamp.analog else {
            return Err(Invalid::new(
                "pwm.analog_full_scale",
                format!("the {name} has no analogue input; remove this"),
            ));
        };
        require!(
            full_scale >= input.typ,
            "pwm.analog_full_scale",
            "full brightness needs {} ({}); give the filter at least that",
            input.typ,
            input.symbol
        );
    }
    if let Some(heat) = board.heat {
        let rating = panel.ambient.as_ref().map_or(heat.off_above, |ambient| ambient.max);
        require!(heat.off_above <= rating, "sensor.off_above", "the {name} is rated to {rating}; give that or less");
        require!(heat.dim_above <= heat.off_above, "sensor.dim_above", "give {} or less", heat.off_above);
        require!(heat.hysteresis.0 > 0, "sensor.hysteresis", "give more than 0 C");
    }
    Ok(())
}

fn check_ramps(rules: &Rules, ramps: &Ramps) -> Result<(), Invalid> {
    for rule in &rules.ramps {
        let ramp = ramps.of(rule.edge);
        let key = rule.key.split_once('.').map_or(rule.key, |(_, key)| key);
        require!(
            rule.limit.allows(ramp),
            format!("supply.{key}"),
            "{} breaks {}, which is {}; change the supply's ramp, then this value",
            Time(ramp),
            rule.limit.symbol,
            rule.limit.bounds()
        );
    }
    Ok(())
}

fn pwm_frequency(panel: &Panel, board: &Board, mode: &Mode) -> Result<Hertz, Invalid> {
    let range = &panel.lamp.dimming;
    if board.dimming != Dimming::Pwm {
        let frequency = board.pwm_frequency.unwrap_or(ANALOG_CARRIER);
        let smooth = (Hertz::from_khz(1)..=Hertz::from_khz(100)).contains(&frequency);
        require!(smooth, "pwm.frequency", "give 1 kHz to 100 kHz for a filtered PWM");
        return Ok(frequency);
    }
    let frame_rate = Some(mode.refresh()).filter(|&rate| panel.lamp.dim_at_frame_rate && range.contains(rate));
    let frequency = board.pwm_frequency.or(frame_rate).unwrap_or(range.typ);
    require!(range.contains(frequency), "pwm.frequency", "give {} to {} ({})", range.min, range.max, range.symbol);
    Ok(frequency)
}

/// The level that the settings need on `pin`, and the setting that decides it.
pub fn pin_level(pin: &Pin, dimming: Dimming, settings: &Settings) -> (Level, String) {
    let switch = |on: bool| (on, format!("{} {}", pin.function, if on { "on" } else { "off" }));
    let (high, reason) = match pin.function {
        PinFunction::Jeida => (settings.mapping == Mapping::Jeida, format!("the {} mapping", settings.mapping)),
        PinFunction::Overdrive => (Some(settings.refresh) <= pin.high_up_to, settings.refresh.to_string()),
        PinFunction::TenBit => (settings.bits == 10, format!("{}-bit colour", settings.bits)),
        PinFunction::Rotate => switch(settings.rotated),
        PinFunction::DynamicBacklight => switch(settings.dynamic_backlight),
        PinFunction::SelfTest => switch(settings.self_test),
        PinFunction::ExternalPwm => switch(dimming == Dimming::Pwm),
        PinFunction::Reserved => (false, "a reserved pin".into()),
    };
    (if high { Level::High } else { Level::Low }, reason)
}

fn high_pins(panel: &Panel, board: &Board, settings: &Settings) -> Result<PinSet, Invalid> {
    let names: Vec<&str> = panel.pins.iter().map(|pin| &*pin.name).collect();
    for (name, wiring) in &board.pins {
        let table = if *wiring == Wiring::Driven { "lines" } else { "straps" };
        let key = format!("{table}.{name}");
        require!(names.contains(&&**name), key, "the {} has no such pin; its option pins are {names:?}", panel.name);
    }
    let mut high = PinSet::default();
    for (index, pin) in (0..).zip(&panel.pins) {
        let name = &pin.name;
        let (needed, reason) = pin_level(pin, board.dimming, settings);
        match board.pins.get(name) {
            Some(Wiring::Driven) => {
                require!(
                    board.switches_vcc || Signal::Pin(index).stage(panel) == Stage::Select,
                    format!("lines.{name}"),
                    "an option pin cannot be timed against a VCC that the kernel owns; strap it instead"
                );
                high.set(index, needed == Level::High);
            }
            Some(&Wiring::Strapped(level)) => {
                require!(
                    level == needed,
                    format!("straps.{name}"),
                    "{name} is strapped {level}, but {reason} needs it {needed}; change the strap or the setting"
                );
            }
            None => {
                require!(
                    pin.open == Some(needed),
                    "lines",
                    "{name} is not connected, but {reason} needs it {needed}; give it a line, or declare its strap"
                );
            }
        }
    }
    Ok(high)
}
