//! Joins a panel, a board and the user's settings into everything that the sequencer needs, or refuses them.
//!
//! Errors name the keys of the daemon's configuration, so that they can be shown with their line.

mod dimming;
mod pins;
mod refusals;

use alloc::{format, string::String, vec::Vec};
use core::time::Duration;

pub use self::pins::pin_level;
use crate::board::{Board, Settings, Wiring};
use crate::document::Invalid;
use crate::lamp::Scale;
use crate::mode::{self, Mode};
use crate::panel::Panel;
use crate::rules::{Interval, Rules, Stages};
use crate::schedule::{Margins, Scheduler};
use crate::signal::{Edge, PerEdge, PinSet, Signal, Stage};
use crate::units::{Hertz, Instant};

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
        refusals::check_control(panel, board)?;
        refusals::check_settings(panel, &settings)?;
        refusals::check_lamp(panel, board)?;
        let high_pins = pins::high_pins(panel, board, &settings)?;
        let pwm_frequency = dimming::pwm_frequency(panel, board, &mode)?;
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
        rules.check()?;
        refusals::check_ramps(&rules, &board.ramps)?;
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
