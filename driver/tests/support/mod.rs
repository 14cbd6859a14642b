//! What the driver's tests share.
#![allow(dead_code)]

#[path = "../../../tests/datasheet/mod.rs"]
pub mod datasheet;
#[path = "../../../tests/expect.rs"]
pub mod expect;
pub mod rig;

use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};
use tvpanel_driver::board::{Board, Settings};
use tvpanel_driver::panel::{self, Panel};
use tvpanel_driver::plan::Plan;
use tvpanel_driver::units::Hertz;

use self::datasheet::Sheet;

pub fn panel_file(sheet: &Sheet) -> &'static str {
    panel::built_in(sheet.id).unwrap_or(include_str!("../../../tests/data/led-wxga.toml"))
}

pub fn panel(sheet: &Sheet) -> Panel {
    Panel::parse(panel_file(sheet)).unwrap()
}

/// The simulated board and the default settings, as `adjust` leaves them.
pub fn try_plan(sheet: &Sheet, adjust: impl FnOnce(&mut Board, &mut Settings)) -> Result<Plan, String> {
    let panel = panel(sheet);
    let (mut board, mut settings) = (Board::simulated(&panel), Settings::new(&panel));
    adjust(&mut board, &mut settings);
    Plan::new(&panel, &board, settings).map_err(|invalid| format!("{}: {invalid}", invalid.key))
}

pub fn plan(sheet: &Sheet, adjust: impl FnOnce(&mut Board, &mut Settings)) -> Plan {
    try_plan(sheet, adjust).unwrap()
}

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn hz(hertz: f64) -> Hertz {
    Hertz::from_f64(hertz)
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1080), failure_persistence: None, ..Config::default() }
}
