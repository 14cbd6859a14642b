//! Quantities with their units, as they are written in files: `"30 ms"`, `"74.25 MHz"`, `"20 %"`.

mod spelling;

use alloc::string::String;
use core::{fmt, ops, str::FromStr, time::Duration};

use serde::{Deserialize, Deserializer};

pub use self::spelling::deserialize_text;
use self::spelling::{write_scaled, Spelling};

/// A moment on a monotonic clock, counted from boot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(pub Duration);

impl Instant {
    /// The moment the clock started.
    pub const BOOT: Self = Self(Duration::ZERO);

    /// The moment `micros` microseconds after boot.
    pub const fn from_micros(micros: u64) -> Self {
        Self(Duration::from_micros(micros))
    }

    /// Whole microseconds since boot.
    pub fn as_micros(self) -> u64 {
        u64::try_from(self.0.as_micros()).unwrap_or(u64::MAX)
    }

    /// The time since `earlier`; zero if that is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl ops::Add<Duration> for Instant {
    type Output = Self;
    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time))
    }
}

impl ops::Sub<Duration> for Instant {
    type Output = Self;
    fn sub(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(time))
    }
}

/// The earliest of some optional moments.
pub fn earliest(moments: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    moments.into_iter().flatten().min()
}

macro_rules! spelled {
    ($name:ident, $example:literal, $units:expr, $range:expr, $range_text:literal, $build:expr) => {
        impl FromStr for $name {
            type Err = String;
            fn from_str(text: &str) -> Result<Self, String> {
                let spelling = Spelling { example: $example, units: &$units, range: $range, range_text: $range_text };
                spelling.parse(text).map($build)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserialize_text(deserializer, format_args!("a quoted value with its unit, as in \"{}\"", $example))
            }
        }
    };
}

const MILLION: i128 = 1_000_000;
const SECOND: i128 = 1000 * MILLION;

/// A [`Duration`] that reads and prints with its unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub Duration);

spelled!(
    Time,
    "30 ms",
    [
        ("ms", MILLION),
        ("us", 1000),
        ("µs", 1000),
        ("μs", 1000),
        ("s", SECOND),
        ("min", 60 * SECOND),
        ("h", 3600 * SECOND)
    ],
    0..=MILLION * 3600 * SECOND,
    "a time from 0 to 1000000 h",
    |nanos| Self(Duration::from_nanos(nanos as u64))
);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (scale, unit) = match self.0.as_secs() {
            0 => (MILLION, "ms"),
            1..120 => (SECOND, "s"),
            120..7200 => (60 * SECOND, "min"),
            _ => (3600 * SECOND, "h"),
        };
        write_scaled(f, self.0.as_nanos() as i128, scale, 3, unit)
    }
}

/// A frequency, in microhertz so that 60000/1001 Hz survives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hertz(pub u64);

spelled!(
    Hertz,
    "60 Hz",
    [("Hz", MILLION), ("kHz", 1000 * MILLION), ("MHz", MILLION * MILLION)],
    MILLION..=4000 * MILLION * MILLION,
    "a frequency from 1 Hz to 4000 MHz",
    |micro| Self(micro as u64)
);

impl Hertz {
    /// From whole hertz.
    pub const fn from_hz(hz: u32) -> Self {
        Self(hz as u64 * 1_000_000)
    }

    /// From whole kilohertz, the unit of a DRM mode's clock.
    pub const fn from_khz(khz: u32) -> Self {
        Self(khz as u64 * 1_000_000_000)
    }

    /// From a floating-point number of hertz; anything negative or not a number gives zero.
    pub fn from_f64(hz: f64) -> Self {
        Self((hz * 1e6 + 0.5) as u64)
    }

    /// In hertz.
    pub fn as_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// To the nearest kilohertz.
    pub fn as_khz(self) -> u32 {
        u32::try_from(self.0.saturating_add(500_000_000) / 1_000_000_000).unwrap_or(u32::MAX)
    }

    /// The length of one cycle.
    pub fn period(self) -> Duration {
        Duration::from_nanos(1_000_000_000_000_000 / self.0.max(1))
    }

    /// The frequency whose cycle lasts `period`.
    pub fn from_period(period: Duration) -> Self {
        Self((1_000_000_000_000_000 / period.as_nanos().max(1)) as u64)
    }
}

impl fmt::Display for Hertz {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (scale, unit) = match self.0 / 1_000_000 {
            0..1000 => (MILLION, "Hz"),
            1000..1_000_000 => (1000 * MILLION, "kHz"),
            _ => (MILLION * MILLION, "MHz"),
        };
        write_scaled(f, self.0.into(), scale, 3, unit)
    }
}

/// The share of each dimming period for which the lamp burns, in parts per million.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duty(pub u32);

spelled!(Duty, "20 %", [("%", 10_000)], 0..=MILLION, "0 % to 100 %", |ppm| Self(ppm as u32));

impl Duty {
    /// No pulses at all; also the value of a line that is low.
    pub const IDLE: Self = Self(0);
    /// Always on; also the value of a line that is high.
    pub const FULL: Self = Self(1_000_000);

    /// From a fraction, clamped to 0..=1.
    pub fn from_f64(fraction: f64) -> Self {
        Self((fraction * 1e6 + 0.5) as u32).min(Self::FULL)
    }

    /// As a fraction from 0 to 1.
    pub fn as_f64(self) -> f64 {
        f64::from(self.0) / 1e6
    }

    /// Whether it is anything but idle.
    pub fn is_active(self) -> bool {
        self != Self::IDLE
    }
}

impl From<bool> for Duty {
    fn from(high: bool) -> Self {
        if high {
            Self::FULL
        } else {
            Self::IDLE
        }
    }
}

impl fmt::Display for Duty {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_scaled(f, self.0.into(), 10_000, 2, "%")
    }
}

macro_rules! thousandths {
    ($doc:literal, $name:ident, $example:literal, $units:expr, $range:expr, $range_text:literal) => {
        #[doc = $doc]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(pub i32);

        spelled!($name, $example, $units, $range, $range_text, |value| Self(value as i32));

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write_scaled(f, self.0.into(), 1000, 3, $units[0].0)
            }
        }
    };
}

thousandths!("A voltage, in millivolts.", Volts, "3.3 V", [("V", 1000), ("mV", 1)], 0..=MILLION, "0 V to 1000 V");
thousandths!("A power, in milliwatts.", Watts, "79 W", [("W", 1000)], 0..=10 * MILLION, "0 W to 10000 W");
thousandths!("A length, in micrometres.", Length, "698.4 mm", [("mm", 1000)], 0..=4 * MILLION, "0 mm to 4000 mm");
thousandths!(
    "A temperature, in thousandths of a degree, as hwmon reports it.",
    Celsius,
    "50 C",
    [("°C", 1000), ("C", 1000)],
    -100_000..=200_000,
    "-100 C to 200 C"
);

impl Length {
    /// To the nearest millimetre.
    pub fn as_mm(self) -> u32 {
        (self.0.unsigned_abs() + 500) / 1000
    }
}
