//! Turns a configuration file into a plan, and a list of the devices that carry it out.

mod file;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tvpanel_driver::board::{Board, Dimming, HeatLimits, Ownership, Ramps, Settings, Wiring};
use tvpanel_driver::document::{self, Invalid};
use tvpanel_driver::lamp::Brightness;
use tvpanel_driver::panel::{FaultLevel, Level, Panel};
use tvpanel_driver::plan::Plan;
use tvpanel_driver::require;
use tvpanel_driver::signal::Signal;
use tvpanel_driver::units::Time;

use self::file::{File, VccOwner};
pub use self::file::{Library, Pwm as PwmConfig, Sensor as SensorConfig};
use crate::error::{Error, Result};
use crate::panels::PanelFile;
use crate::text;

pub const DEFAULT_PATH: &str = "/etc/tvpanel/tvpanel.toml";
pub const DEFAULT_BRIGHTNESS: u32 = 800;
const DEFAULT_WAIT: Duration = Duration::from_secs(10);
const LONGEST_DELAY: Duration = Duration::from_secs(60);

/// How a GPIO line is found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Named { name: String, chip: Option<String> },
    Offset { chip: String, offset: u32 },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LineConfig {
    /// Its key under `[lines]`.
    pub role: String,
    pub place: Place,
    pub active_low: bool,
}

/// The text of a configuration and of its panel file: enough to build it again when the files have changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    pub panel: String,
}

#[derive(Clone, Debug)]
pub struct Config {
    pub source: Source,
    pub plan: Plan,
    pub power_on_at_start: bool,
    pub wait_for_devices: Duration,
    pub library: Library,
    pub connector: String,
    pub splash: Option<PathBuf>,
    pub outputs: Vec<(Signal, LineConfig)>,
    pub fault_line: Option<LineConfig>,
    pub pwm: PwmConfig,
    pub default_brightness: Brightness,
    pub uleds: bool,
    pub sensor: Option<SensorConfig>,
}

impl Config {
    /// Reads the file at `path`, for `panel` if one is given and otherwise for the panel that it names.
    pub fn load(path: &Path, panel: Option<PanelFile>) -> Result<Self> {
        Self::parse(path, text::read(path)?, panel)
    }

    pub fn from_source(source: Source) -> Result<Self> {
        Self::parse(&source.path, source.text, Some(PanelFile::parse(source.panel, "the running panel file")?))
    }

    pub fn parse(path: &Path, text: String, panel: Option<PanelFile>) -> Result<Self> {
        let blame = |invalid: Invalid| Error::in_file(path.display(), invalid.locate(&text));
        let file: File = document::read(&text, file::FORMAT).map_err(|error| Error::in_file(path.display(), error))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let panel = panel.map_or_else(|| PanelFile::find(&file.panel, folder), Ok);
        let PanelFile { panel, text: panel_text } =
            panel.map_err(|error| blame(Invalid::new("panel", error.message)))?;
        let source = Source { path: path.into(), text: text.clone(), panel: panel_text };
        Self::build(file, &panel, source, folder).map_err(blame)
    }

    fn build(file: File, panel: &Panel, source: Source, folder: &Path) -> Result<Self, Invalid> {
        let (outputs, fault_line) = lines(&file, panel)?;
        let plan = Plan::new(panel, &board(&file, panel)?, settings(&file, panel)?)?;
        let exclusive = file.display.ownership == Ownership::Exclusive;
        require!(exclusive || file.display.splash.is_none(), "display.splash", "a splash needs exclusive ownership");
        let has_rppal = cfg!(feature = "rppal");
        require!(
            file.backend == Library::Kernel || has_rppal,
            "backend",
            "build with --features rppal, or remove this"
        );
        let default_brightness = Brightness::new(file.backlight.default.unwrap_or(DEFAULT_BRIGHTNESS));
        Ok(Self {
            source,
            plan,
            power_on_at_start: file.power_on_at_start.unwrap_or(true),
            wait_for_devices: bounded(file.wait_for_devices.unwrap_or(Time(DEFAULT_WAIT)), "wait_for_devices")?,
            library: file.backend,
            connector: file.display.connector,
            splash: file.display.splash.map(|splash| folder.join(splash)),
            outputs,
            fault_line,
            pwm: file.pwm,
            default_brightness: default_brightness
                .ok_or_else(|| Invalid::new("backlight.default", "give 0 to 1000"))?,
            uleds: file.backlight.uleds,
            sensor: file.sensor,
        })
    }
}

fn bounded(time: Time, key: &str) -> Result<Duration, Invalid> {
    require!(time.0 <= LONGEST_DELAY, key, "{time} is too long; give up to {}", Time(LONGEST_DELAY));
    Ok(time.0)
}

fn settings(file: &File, panel: &Panel) -> Result<Settings, Invalid> {
    let (display, usual) = (&file.display, Settings::new(panel));
    require!([0, 180].contains(&display.rotation), "display.rotation", "give 0 or 180");
    Ok(Settings {
        refresh: display.refresh.unwrap_or(usual.refresh),
        mapping: display.mapping.unwrap_or(usual.mapping),
        bits: display.bits.unwrap_or(usual.bits),
        rotated: display.rotation == 180,
        dynamic_backlight: display.dynamic_backlight,
        self_test: display.self_test,
    })
}

fn board(file: &File, panel: &Panel) -> Result<Board, Invalid> {
    let has = |role| file.lines.contains_key(role);
    let switches_vcc = file.supply.vcc == VccOwner::Daemon;
    require!(has("vcc") || !switches_vcc, "lines", "the panel's supply needs a line; add vcc");
    require!(!has("vcc") || switches_vcc, "lines.vcc", "the kernel owns VCC (supply.vcc); remove this line");
    require!(has("blon"), "lines", "the backlight's enable needs a line; add blon");
    require!(has("gate") || file.display.settle.0.is_zero(), "display.settle", "this needs a gate; add lines.gate");
    let ramp = |time: Option<Time>, key: &str, needed: bool| {
        let key = format!("supply.{key}");
        require!(time.is_some() || !needed, key, "this is missing; measure the supply and give it, as in \"30 ms\"");
        bounded(time.unwrap_or_default(), &key)
    };
    let mut pins: std::collections::BTreeMap<_, _> =
        file.straps.iter().map(|(name, &level)| (name.clone(), Wiring::Strapped(level))).collect();
    for role in file.lines.keys().filter(|role| matches!(Signal::named(panel, role), Some(Signal::Pin(_)))) {
        let strapped = pins.insert(role.clone(), Wiring::Driven).is_some();
        require!(!strapped, format!("straps.{role}"), "{role} also has a line; keep one of the two");
    }
    Ok(Board {
        ramps: Ramps {
            vcc_rise: ramp(file.supply.vcc_rise, "vcc_rise", switches_vcc)?,
            vcc_fall: ramp(file.supply.vcc_fall, "vcc_fall", switches_vcc)?,
            vbl_rise: ramp(file.supply.vbl_rise, "vbl_rise", has("vbl"))?,
            vbl_fall: ramp(file.supply.vbl_fall, "vbl_fall", has("vbl"))?,
            source_settle: bounded(file.display.settle, "display.settle")?,
            pwm: Duration::ZERO,
        },
        ownership: file.display.ownership,
        switches_vcc,
        switches_vbl: has("vbl"),
        has_gate: has("gate"),
        pins,
        fixed_clock: file.display.clock,
        inverter: file.inverter.clone(),
        dimming: file.pwm.analog_full_scale.map_or(Dimming::Pwm, |full_scale| Dimming::Analog { full_scale }),
        pwm_frequency: file.pwm.frequency,
        deep_dimming: file.backlight.deep_dimming,
        heat: file.sensor.as_ref().map_or(Ok(Board::simulated(panel).heat), |sensor| heat(sensor, panel).map(Some))?,
        retries: file.faults.retries.unwrap_or(Board::RETRIES),
        fault_debounce: bounded(file.faults.debounce.unwrap_or(Time(Board::FAULT_DEBOUNCE)), "faults.debounce")?,
    })
}

fn heat(sensor: &SensorConfig, panel: &Panel) -> Result<HeatLimits, Invalid> {
    let sources = [sensor.hwmon.is_some(), sensor.thermal_zone.is_some(), sensor.path.is_some()];
    require!(sources.iter().filter(|&&given| given).count() == 1, "sensor", "give one of hwmon, thermal_zone and path");
    let sensible = |interval: Time| (Duration::from_millis(100)..=LONGEST_DELAY).contains(&interval.0);
    require!(sensor.interval.is_none_or(sensible), "sensor.interval", "give 100 ms to 60 s");
    let off_above = sensor.off_above.or(panel.ambient.as_ref().map(|ambient| ambient.max));
    let usual = HeatLimits::for_rating(
        off_above.ok_or_else(|| Invalid::new("sensor", "the panel file has no [ambient] rating; give off_above"))?,
    );
    Ok(HeatLimits {
        dim_above: sensor.dim_above.unwrap_or(usual.dim_above),
        hysteresis: sensor.hysteresis.unwrap_or(usual.hysteresis),
        ..usual
    })
}

type Lines = (Vec<(Signal, LineConfig)>, Option<LineConfig>);

fn lines(file: &File, panel: &Panel) -> Result<Lines, Invalid> {
    let (mut outputs, mut fault_line, mut places) = (Vec::new(), None, Vec::new());
    for (role, file::LineEntry(line)) in &file.lines {
        let key = format!("lines.{role}");
        let place = match (line.name.clone(), line.chip.clone(), line.offset) {
            (Some(name), chip, None) if !name.is_empty() => Place::Named { name, chip },
            (None, Some(chip), Some(offset)) => Place::Offset { chip, offset },
            _ => return Err(Invalid::new(key, "give either a name, or a chip and an offset")),
        };
        require!(!places.contains(&place), key, "this line is given twice; every signal needs its own");
        places.push(place.clone());
        let config = |active| LineConfig { role: role.clone(), place, active_low: active == Level::Low };
        match (&**role, Signal::named(panel, role)) {
            ("fault", _) => fault_line = Some(config(fault_level(line.active, panel)?)),
            ("gate", _) => outputs.push((Signal::Video, config(line.active.unwrap_or(Level::High)))),
            (_, None | Some(Signal::Video | Signal::Pwm)) => {
                let pins: String = panel.pins.iter().map(|pin| format!(", {}", pin.name)).collect();
                return Err(Invalid::new(key, format!("unknown key; use vcc, vbl, blon, gate, fault{pins}")));
            }
            (_, Some(signal)) => outputs.push((signal, config(line.active.unwrap_or(Level::High)))),
        }
    }
    Ok((outputs, fault_line))
}

fn fault_level(given: Option<Level>, panel: &Panel) -> Result<Level, Invalid> {
    let problem = match (panel.inverter.fault, given) {
        (Some(FaultLevel::None), _) => "this inverter has no fault output; remove the line",
        (_, Some(level)) => return Ok(level),
        (Some(FaultLevel::High), None) => return Ok(Level::High),
        (Some(FaultLevel::Low), None) => return Ok(Level::Low),
        (None, None) => "say which level means a fault, as in { name = \"BL_FAULT\", active = \"low\" }",
    };
    Err(Invalid::new("lines.fault", problem))
}
