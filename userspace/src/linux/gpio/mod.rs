//! GPIO character devices, through ABI v2, or v1 where the kernel has nothing newer.
//!
//! Lines are requested without the kernel's active-low flag, so that a line can be read before it is touched.

mod ioctl;

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use embedded_hal::digital::{ErrorType, OutputPin};
use gpiocdev_uapi::{v1, v2, Errno};
use nix::fcntl::{fcntl, FcntlArg, OFlag};

use crate::config::{LineConfig, Place};
use crate::error::{Context, Error, Result};

pub const CONSUMER: &str = "tvpaneld";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Abi {
    V1,
    V2,
}

#[derive(Debug)]
pub struct Chip {
    path: PathBuf,
    file: File,
    label: String,
    abi: Abi,
    /// The name of each line.
    names: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct LineInfo {
    name: String,
    /// Who holds it, if anyone.
    pub holder: Option<String>,
    is_output: bool,
}

impl Chip {
    fn open(path: &Path) -> Result<Self> {
        let file = File::options().read(true).write(true).open(path).map_err(|error| Error::device(path, &error))?;
        let info = v2::get_chip_info(&file).context(path.display())?;
        let abi = match ioctl::line_info_v2(&file, 0) {
            Err(gpiocdev_uapi::Error::Os(Errno(libc::EINVAL | libc::ENOTTY))) => Abi::V1,
            _ => Abi::V2,
        };
        let mut chip = Self { path: path.into(), file, label: (&info.label).into(), abi, names: Vec::new() };
        chip.names =
            (0..info.num_lines).map(|offset| chip.info(offset).map(|info| info.name)).collect::<Result<_>>()?;
        Ok(chip)
    }

    fn info(&self, offset: u32) -> Result<LineInfo> {
        let info = |name: v2::Name, consumer: v2::Name, used: bool, is_output| LineInfo {
            name: (&name).into(),
            holder: used.then(|| (&consumer).into()),
            is_output,
        };
        match self.abi {
            Abi::V1 => ioctl::line_info_v1(&self.file, offset).map(|line| {
                let has = |flag| line.flags.contains(flag);
                info(line.name, line.consumer, has(v1::LineInfoFlags::USED), has(v1::LineInfoFlags::OUTPUT))
            }),
            Abi::V2 => ioctl::line_info_v2(&self.file, offset).map(|line| {
                let has = |flag| line.flags.contains(flag);
                info(line.name, line.consumer, has(v2::LineFlags::USED), has(v2::LineFlags::OUTPUT))
            }),
        }
        .context(self.path.display())
    }
}

/// Every chip that could be opened, and why another could not.
#[derive(Debug)]
pub struct Chips {
    chips: Vec<Chip>,
    unopened: Option<Error>,
}

impl Chips {
    pub fn scan() -> Self {
        let mut unopened = None;
        let opened = super::entries(Path::new("/dev"), "gpiochip").into_iter().map(|path| Chip::open(&path));
        Self { chips: opened.filter_map(|chip| chip.map_err(|error| unopened = Some(error)).ok()).collect(), unopened }
    }

    pub fn locate<'a>(&'a self, config: &'a LineConfig) -> Result<Located<'a>> {
        let matches = |chip: &Chip, offset: u32, name: &str| match &config.place {
            Place::Named { name: wanted, chip: label } => {
                name == wanted && label.as_ref().is_none_or(|l| *l == chip.label)
            }
            Place::Offset { chip: label, offset: wanted } => *label == chip.label && offset == *wanted,
        };
        let found: Vec<Located> = (self.chips.iter())
            .flat_map(|chip| (0..).zip(&chip.names).map(move |(offset, name)| (chip, offset, name)))
            .filter(|(chip, offset, name)| matches(chip, *offset, name))
            .map(|(chip, offset, _)| Located { chip, offset, config })
            .collect();
        let role = &config.role;
        let wanted = match &config.place {
            Place::Named { name, .. } => format!("named {name:?}"),
            Place::Offset { chip, offset } => format!("{offset} on a chip labelled {chip:?}"),
        };
        match (&found[..], &self.unopened) {
            ([line], _) => Ok(*line),
            ([], Some(error)) => Err(error.clone()),
            ([], None) => {
                bail!(Missing, "lines.{role}: there is no GPIO line {wanted}; check the overlay, or see gpioinfo")
            }
            (several, _) => {
                let places = several.iter().map(Located::to_string).collect::<Vec<_>>().join(" and ");
                bail!("lines.{role}: the line {wanted} is ambiguous, being {places}; give its chip and offset")
            }
        }
    }
}

/// A line that has been found and not yet requested.
#[derive(Clone, Copy, Debug)]
pub struct Located<'a> {
    chip: &'a Chip,
    pub offset: u32,
    pub config: &'a LineConfig,
}

impl std::fmt::Display for Located<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "line {} of {} ({})", self.offset, self.chip.path.display(), self.chip.label)
    }
}

impl Located<'_> {
    pub fn info(&self) -> Result<LineInfo> {
        self.chip.info(self.offset)
    }

    pub fn chip_path(&self) -> &Path {
        &self.chip.path
    }

    /// The error for a line that someone else has.
    pub fn held(&self) -> Error {
        let (role, holder) = (&self.config.role, self.info().ok().and_then(|info| info.holder).unwrap_or_default());
        error!(
            Unavailable,
            "lines.{role}: {self} is held by {holder:?}; stop that, or take the line out of its devicetree node"
        )
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        (&self.chip.path, self.offset) == (&other.chip.path, other.offset)
    }

    fn v2_request(&self, flags: v2::LineFlags) -> gpiocdev_uapi::Result<File> {
        let config = v2::LineConfig { flags, ..Default::default() };
        let offsets = v2::Offsets::from_slice(&[self.offset]);
        ioctl::request_v2(
            &self.chip.file,
            v2::LineRequest { offsets, consumer: CONSUMER.into(), config, num_lines: 1, ..Default::default() },
        )
    }

    fn v1_request(&self, flags: v1::HandleRequestFlags, high: bool) -> gpiocdev_uapi::Result<File> {
        let (offsets, values) = (v1::Offsets::from_slice(&[self.offset]), v1::LineValues::from_slice(&[high.into()]));
        ioctl::request_v1(
            &self.chip.file,
            v1::HandleRequest { offsets, flags, values, consumer: CONSUMER.into(), num_lines: 1, fd: 0 },
        )
    }

    fn line(&self, requested: gpiocdev_uapi::Result<File>) -> Result<Line> {
        let role = &self.config.role;
        match requested {
            Ok(file) => Ok(Line { file, abi: self.chip.abi, role: role.clone(), active_low: self.config.active_low }),
            Err(gpiocdev_uapi::Error::Os(Errno(libc::EBUSY))) => Err(self.held()),
            Err(error) => bail!("lines.{role}: cannot request {self}: {error}"),
        }
    }

    /// Takes the line as it is, moving nothing.
    pub fn claim(&self, inherited: Option<OwnedFd>) -> Result<Line> {
        self.line(match (inherited, self.chip.abi) {
            (Some(descriptor), _) => Ok(descriptor.into()),
            (None, Abi::V1) => self.v1_request(v1::HandleRequestFlags::empty(), false),
            (None, Abi::V2) => self.v2_request(v2::LineFlags::empty()),
        })
    }

    /// Makes a claimed line an output. One that already was keeps its level, and any other starts inactive.
    /// Returns it with whether it is active.
    pub fn drive(&self, line: Line) -> Result<(Line, bool)> {
        let active = self.info()?.is_output && line.is_active()?;
        let high = active != line.active_low;
        let configured = match self.chip.abi {
            Abi::V1 => {
                let (flags, values) = (v1::HandleRequestFlags::OUTPUT, v1::LineValues::from_slice(&[high.into()]));
                if v1::set_line_config(&line.file, v1::HandleConfig { flags, values, ..Default::default() }).is_err() {
                    // Before Linux 5.5 a direction can be given only with the request.
                    drop(line);
                    return Ok((self.line(self.v1_request(flags, high))?, active));
                }
                Ok(())
            }
            Abi::V2 => {
                let mut config = v2::LineConfig { flags: v2::LineFlags::OUTPUT, ..Default::default() };
                config.add_values(&v2::LineValues::from_slice(&[high]));
                v2::set_line_config(&line.file, config)
            }
        };
        configured.context(format_args!("lines.{}: cannot make {self} an output", line.role))?;
        Ok((line, active))
    }

    /// Takes the line as an input that becomes readable at every edge.
    pub fn watch(&self) -> Result<Line> {
        let line = self.line(match self.chip.abi {
            Abi::V1 => {
                let (handleflags, eventflags) = (v1::HandleRequestFlags::INPUT, v1::EventRequestFlags::BOTH_EDGES);
                let request =
                    v1::EventRequest { offset: self.offset, handleflags, eventflags, consumer: CONSUMER.into(), fd: 0 };
                ioctl::request_events_v1(&self.chip.file, request)
            }
            Abi::V2 => self.v2_request(v2::LineFlags::INPUT | v2::LineFlags::EDGE_RISING | v2::LineFlags::EDGE_FALLING),
        })?;
        fcntl(&line.file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).context(self)?;
        Ok(line)
    }
}

/// A requested line. High, to its users, means active.
#[derive(Debug)]
pub struct Line {
    file: File,
    abi: Abi,
    role: String,
    active_low: bool,
}

impl Line {
    pub fn is_active(&self) -> Result<bool> {
        let high = match self.abi {
            Abi::V1 => {
                let mut values = v1::LineValues::default();
                v1::get_line_values(&self.file, &mut values).map(|()| values.get(0) != 0)
            }
            Abi::V2 => {
                let mut values = v2::LineValues { bits: 0, mask: 1 };
                v2::get_line_values(&self.file, &mut values).map(|()| values.bits & 1 != 0)
            }
        };
        Ok(high.context(format_args!("cannot read the {} line", self.role))? != self.active_low)
    }

    /// Empties a watched line's queue of edges; only the level that it ends at matters.
    pub fn discard_edges(&self) -> Result<()> {
        match (&self.file).read(&mut [0; 48 * 16]) {
            Err(error) if error.kind() != std::io::ErrorKind::WouldBlock => bail!("the {} line: {error}", self.role),
            _ => Ok(()),
        }
    }

    fn write(&self, active: bool) -> Result<()> {
        let high = active != self.active_low;
        match self.abi {
            Abi::V1 => v1::set_line_values(&self.file, &v1::LineValues::from_slice(&[high.into()])),
            Abi::V2 => v2::set_line_values(&self.file, &v2::LineValues::from_slice(&[high])),
        }
        .context(format_args!("cannot set the {} line", self.role))
    }
}

impl AsFd for Line {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

/// An output line, from whichever library.
#[derive(Debug)]
pub enum Output {
    Kernel(Line),
    #[cfg(feature = "rppal")]
    Rppal(super::rppal::Output),
}

impl Output {
    fn write(&mut self, active: bool) -> Result<()> {
        match self {
            Self::Kernel(line) => line.write(active),
            #[cfg(feature = "rppal")]
            Self::Rppal(pin) => {
                pin.write(active);
                Ok(())
            }
        }
    }
}

impl ErrorType for Output {
    type Error = Error;
}

impl OutputPin for Output {
    fn set_low(&mut self) -> Result<()> {
        self.write(false)
    }

    fn set_high(&mut self) -> Result<()> {
        self.write(true)
    }
}
