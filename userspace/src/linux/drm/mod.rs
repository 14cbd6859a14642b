//! The display controller, through DRM/KMS.

mod buffer;
mod card;
mod screen;
mod vblank;

pub use self::card::{Card, Location};
pub use self::screen::{Screen, LEASE, LESSEE};
