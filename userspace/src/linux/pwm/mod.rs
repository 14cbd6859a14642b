//! PWM, found by its device. Idle is always duty 0 with the channel running: a disabled one's level is undefined.

mod chardev;
mod sysfs;

use std::path::{Path, PathBuf};
use std::time::Duration;

use embedded_hal::pwm::{ErrorType, SetDutyCycle};
use tvpanel_driver::units::Duty;

use super::{attribute, entries, file_name};
use crate::config::PwmConfig;
use crate::error::{Error, Result};

pub const CLASS: &str = "/sys/class/pwm";
/// A fifth of this is a whole number, so the usual lowest duty is exact.
pub const STEPS: u16 = 50_000;

/// What the dimming input sees, whatever the polarity between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Waveform {
    pub period: Duration,
    pub active: Duration,
}

impl Waveform {
    pub fn duty(self) -> Duty {
        let parts = (self.active.as_nanos() * u128::from(Duty::FULL.0)).div_ceil(self.period.as_nanos().max(1));
        Duty(u32::try_from(parts).unwrap_or(u32::MAX)).min(Duty::FULL)
    }
}

/// One way to reach a channel.
pub trait Channel {
    /// What it is sending; `None` if it is disabled or has the wrong polarity.
    fn read(&mut self) -> Result<Option<Waveform>>;
    /// Brings it from any state to idle at `period`.
    fn start_idle(&mut self, period: Duration) -> Result<()>;
    /// Changes the duty of a running channel, keeping its period.
    fn set(&mut self, waveform: Waveform) -> Result<()>;
}

/// A channel that could not be opened, for a power-down that must go on without it.
impl Channel for Error {
    fn read(&mut self) -> Result<Option<Waveform>> {
        Ok(None)
    }

    fn start_idle(&mut self, _: Duration) -> Result<()> {
        Err(self.clone())
    }

    fn set(&mut self, _: Waveform) -> Result<()> {
        Err(self.clone())
    }
}

/// The `pwmchipN` folder of the configured device.
pub fn find(class: &Path, config: &PwmConfig) -> Result<PathBuf> {
    let device_of =
        |chip: &Path| chip.join("device").canonicalize().map(|path| file_name(&path).to_owned()).unwrap_or_default();
    let chips = entries(class, "pwmchip");
    let Some(chip) = chips.iter().find(|chip| device_of(chip).eq_ignore_ascii_case(&config.device)) else {
        let known: Vec<_> = chips.iter().map(|chip| device_of(chip)).collect();
        bail!(
            Missing,
            "pwm.device: there is no PWM device {:?}; enable it in the overlay, or choose from {known:?}",
            config.device
        );
    };
    let channels = attribute(&chip.join("npwm")).ok().and_then(|count| count.parse::<u32>().ok()).unwrap_or(0);
    if config.channel >= channels {
        bail!("pwm.channel: {} has {channels} channels, counted from 0; choose one of them", config.device);
    }
    Ok(chip.clone())
}

/// The file that must be writable for `chip`'s channel to be opened.
pub fn entrance(chip: &Path) -> PathBuf {
    Some(Path::new("/dev").join(file_name(chip))).filter(|node| node.exists()).unwrap_or_else(|| chip.join("export"))
}

/// Opens the channel, through the character device if there is one, and changes nothing.
pub fn open(chip: &Path, config: &PwmConfig) -> Result<Box<dyn Channel>> {
    let entrance = entrance(chip);
    // A channel that someone left exported cannot be requested through the character device.
    if entrance.starts_with("/dev") && !sysfs::folder(chip, config.channel).exists() {
        Ok(Box::new(chardev::Chardev::open(&entrance, config)?))
    } else {
        Ok(Box::new(sysfs::Sysfs::open(chip, config)?))
    }
}

pub struct Pwm {
    channel: Box<dyn Channel>,
    /// The period to use from the next time it is idle. A lamp that was found burning keeps its own until then.
    pub wanted_period: Duration,
    running: Option<Waveform>,
}

impl Pwm {
    pub fn new(mut channel: Box<dyn Channel>, wanted_period: Duration) -> Result<Self> {
        Ok(Self { running: channel.read()?, channel, wanted_period })
    }

    pub fn running(&self) -> Option<Waveform> {
        self.running
    }
}

impl ErrorType for Pwm {
    type Error = Error;
}

impl SetDutyCycle for Pwm {
    fn max_duty_cycle(&self) -> u16 {
        STEPS
    }

    fn set_duty_cycle(&mut self, steps: u16) -> Result<()> {
        // Nothing is assumed about the channel after a failure, nor when it goes idle.
        let mut waveform = match self.running.take().filter(|_| steps > 0) {
            Some(waveform) => waveform,
            None => {
                self.channel.start_idle(self.wanted_period)?;
                Waveform { period: self.wanted_period, active: Duration::ZERO }
            }
        };
        let nanos = (waveform.period.as_nanos() * u128::from(steps)).div_ceil(STEPS.into());
        let active = Duration::from_nanos(nanos as u64);
        if active != waveform.active {
            waveform.active = active;
            self.channel.set(waveform)?;
        }
        self.running = Some(waveform);
        Ok(())
    }
}
