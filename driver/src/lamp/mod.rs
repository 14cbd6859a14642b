//! Decides the lamp's duty from moment to moment: the user's level and fade, within the lamp's rules.

mod budget;
mod fade;
mod governor;
mod scale;

use core::time::Duration;

pub use self::budget::worst_debt;
pub(crate) use self::governor::{Climate, Governor};
pub use self::scale::{Brightness, Scale};
use crate::keywords;
use crate::units::Instant;

/// A fast PWM is still written no more often than this.
const SHORTEST_STEP: Duration = Duration::from_millis(4);

keywords! {
    /// Why the lamp is at its present brightness.
    Cause {
        /// It was asked for.
        User = "user",
        /// It is back at the level that was asked for earlier.
        Restore = "restore",
        /// The lamp has not burnt long enough for that level.
        WarmUp = "warm-up",
        /// Deep dimming is used up for now.
        DeepDimmingLimit = "deep-dimming-limit",
        /// The panel is hot.
        Heat = "heat",
        /// The lamp is off.
        Power = "power",
    }
}

/// What must be kept about a lamp from one run to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LampHistory {
    /// Time burnt, not counting the present burn.
    pub burnt: Duration,
    /// How often it has been lit.
    pub strikes: u64,
    /// How long it must burn at an ordinary duty before deep dimming; during a spell, the worst it can come to.
    pub owed: Duration,
    /// When the present spell of deep dimming began.
    pub deep_since: Option<Instant>,
}
