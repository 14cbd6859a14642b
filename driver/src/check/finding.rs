//! What the checker has to say about one limit.

use alloc::{string::String, vec::Vec};
use core::{fmt, time::Duration};

use crate::keywords;
use crate::units::{Duty, Hertz, Instant, Time};

keywords! {
    /// How a limit fared.
    Verdict {
        /// The recording cannot show it.
        NotObserved = "not observed",
        /// It held every time.
        Pass = "pass",
        /// It was broken at least once.
        Broken = "broken",
    }
}

/// A measured value, or its distance from a limit, which is negative outside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Amount {
    /// In nanoseconds.
    Time(i128),
    /// In parts per million.
    Duty(i128),
    /// In microhertz.
    Frequency(i128),
}

impl Amount {
    pub(super) fn time(time: Duration) -> i128 {
        time.as_nanos() as i128
    }

    /// The value in `unit`s, and that unit: `ms`, `%` or `Hz`.
    pub fn in_units(self) -> (f64, &'static str) {
        match self {
            Self::Time(nanos) => (nanos as f64 / 1e6, "ms"),
            Self::Duty(ppm) => (ppm as f64 / 1e4, "%"),
            Self::Frequency(micro) => (micro as f64 / 1e6, "Hz"),
        }
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Time(value) | Self::Duty(value) | Self::Frequency(value)) = *self;
        let size = u64::try_from(value.unsigned_abs()).unwrap_or(u64::MAX);
        f.write_str(if value < 0 { "-" } else { "" })?;
        match self {
            Self::Time(_) => write!(f, "{}", Time(Duration::from_nanos(size))),
            Self::Duty(_) => write!(f, "{}", Duty(size as u32)),
            Self::Frequency(_) => write!(f, "{}", Hertz(size)),
        }
    }
}

/// One occasion on which a limit was put to the test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observation {
    /// The limit, by its place among the checker's findings.
    pub finding: usize,
    /// Where the measured interval starts; the same as `at` for anything else.
    pub from: Instant,
    /// When it was decided.
    pub at: Instant,
    /// What was measured; `None` for a matter of order.
    pub measured: Option<Amount>,
    /// How far inside the limit that is.
    pub margin: Option<Amount>,
    /// What this occasion shows.
    pub verdict: Verdict,
}

/// One limit and how it fared over a whole recording.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// The datasheet's symbol.
    pub symbol: String,
    /// What it limits.
    pub subject: String,
    /// Its bounds in words.
    pub bounds: String,
    /// Whether the panel file marks it as assumed.
    pub assumed: bool,
    /// The occasion with the least margin.
    pub worst: Option<Observation>,
    /// How often it was broken.
    pub violations: u64,
}

impl Finding {
    /// How it fared. One occasion that cannot be judged keeps the others from making a pass.
    pub fn verdict(&self) -> Verdict {
        self.worst.map_or(Verdict::NotObserved, |worst| worst.verdict)
    }
}

/// The findings, and the observations that the latest call added to them.
#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    pub findings: Vec<Finding>,
    pub latest: Vec<Observation>,
}

impl Ledger {
    /// Adds a finding, and returns its place.
    pub fn open(
        &mut self,
        symbol: &str,
        subject: impl Into<String>,
        bounds: impl Into<String>,
        assumed: bool,
    ) -> usize {
        let (symbol, subject, bounds) = (symbol.into(), subject.into(), bounds.into());
        self.findings.push(Finding { symbol, subject, bounds, assumed, worst: None, violations: 0 });
        self.findings.len() - 1
    }

    pub fn record(&mut self, observation: Observation) {
        let Some(finding) = self.findings.get_mut(observation.finding) else { return };
        let badness = |seen: &Observation| {
            let rank = [Verdict::Broken, Verdict::NotObserved, Verdict::Pass].iter().position(|&v| v == seen.verdict);
            // A wrong order has no margin, and so is the worst violation.
            (rank, seen.margin)
        };
        if finding.worst.is_none_or(|worst| badness(&observation) < badness(&worst)) {
            finding.worst = Some(observation);
        }
        finding.violations += u64::from(observation.verdict == Verdict::Broken);
        self.latest.push(observation);
    }

    /// Records a matter of order.
    pub fn judge(&mut self, finding: usize, at: Instant, holds: bool) {
        let verdict = if holds { Verdict::Pass } else { Verdict::Broken };
        self.record(Observation { finding, from: at, at, measured: None, margin: None, verdict });
    }

    /// Records a `value` that lies `margin` inside its limit.
    pub fn measure(&mut self, finding: usize, span: [Instant; 2], kind: fn(i128) -> Amount, value: i128, margin: i128) {
        let verdict = if margin >= 0 { Verdict::Pass } else { Verdict::Broken };
        let [from, at] = span;
        self.record(Observation {
            finding,
            from,
            at,
            measured: Some(kind(value)),
            margin: Some(kind(margin)),
            verdict,
        });
    }
}
