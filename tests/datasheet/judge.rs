//! Finds the limits that a list of edges breaks. It shares no code with the product.

use super::{Edge, Sheet, Window, NONE, VBL_RAMP, VCC_FALL, VCC_RISE};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Violation {
    pub at: f64,
    pub symbol: &'static str,
    /// A maximum was missed, as opposed to a minimum or an order.
    pub late: bool,
}

#[derive(Default)]
struct Judge {
    now: f64,
    /// Each signal with its value, and when it last went from or to zero.
    levels: Vec<(&'static str, f64, f64)>,
    found: Vec<Violation>,
}

impl Judge {
    fn value(&self, name: &str) -> f64 {
        self.levels.iter().find(|level| level.0 == name).map_or(0.0, |level| level.1)
    }

    fn on(&self, name: &str) -> bool {
        self.value(name) > 0.0
    }

    fn age(&self, name: &str) -> f64 {
        self.levels.iter().find(|level| level.0 == name).map_or(NONE, |level| self.now - level.2)
    }

    fn demand(&mut self, holds: bool, symbol: &'static str, late: bool) {
        if !holds {
            self.found.push(Violation { at: self.now, symbol, late });
        }
    }

    /// `name` must have been at level `on` for the window's minimum, after its `ramp`.
    fn after(&mut self, name: &str, on: bool, ramp: f64, (symbol, min, _): Window) {
        self.demand(self.on(name) == on && self.age(name) - ramp >= min - 1e-6, symbol, false);
    }

    fn within(&mut self, name: &str, ramp: f64, (symbol, _, max): Window) {
        self.demand(self.age(name) - ramp <= max + 1e-6, symbol, true);
    }

    /// Whether `name` has moved since `reference` last did.
    fn moved_since(&self, name: &str, reference: &str) -> bool {
        self.age(name) < self.age(reference)
    }

    fn edge(&mut self, sheet: &Sheet, name: &'static str, rising: bool) {
        match (name, rising) {
            ("vcc", true) => {
                self.after("vcc", false, VCC_FALL, sheet.off_time);
                self.demand(!self.on("video"), "unpowered", false);
            }
            ("vcc", false) => {
                let signals = sheet.pins.iter().filter(|&&pin| pin != "sel").chain(&["video"]);
                self.demand(!signals.into_iter().any(|name| self.on(name)), "unpowered", false);
                if self.moved_since("video", "vcc") && !self.on("video") {
                    self.after("video", false, 0.0, sheet.video_off_to_vcc_off);
                    self.within("video", 0.0, sheet.video_off_to_vcc_off);
                } else if !self.on("video") {
                    self.within("vcc", VCC_RISE, sheet.vcc_to_video);
                }
            }
            ("video", true) => {
                self.after("vcc", true, VCC_RISE, sheet.vcc_to_video);
                self.within("vcc", VCC_RISE, sheet.vcc_to_video);
            }
            ("video", false) => self.after("blon", false, 0.0, sheet.lamp_off_to_video_off),
            ("vbl", true) => self.demand(!self.on("pwm") && !self.on("blon"), "order", false),
            ("vbl", false) => {
                self.demand(!self.on("pwm"), "order", false);
                self.after("blon", false, 0.0, sheet.lamp_off_to_vbl_off);
                if self.moved_since("blon", "vbl") {
                    self.within("blon", 0.0, sheet.lamp_off_to_vbl_off);
                } else {
                    self.within("vbl", VBL_RAMP, sheet.vbl_to_lamp);
                }
            }
            ("pwm", true) if sheet.has_vbl => {
                self.after("vbl", true, VBL_RAMP, sheet.vbl_to_pwm);
                self.within("vbl", VBL_RAMP, sheet.vbl_to_pwm);
            }
            ("pwm", _) => self.demand(!self.on("blon"), "order", false),
            ("blon", true) => {
                self.after("video", true, 0.0, sheet.video_to_lamp);
                self.after("pwm", true, 0.0, sheet.pwm_to_lamp);
                self.within("pwm", 0.0, sheet.pwm_to_lamp);
                self.after("blon", false, 0.0, sheet.lamp_off_time);
                if sheet.has_vbl {
                    self.after("vbl", true, VBL_RAMP, sheet.vbl_to_lamp);
                    self.within("vbl", VBL_RAMP, sheet.vbl_to_lamp);
                }
                if !self.moved_since("blon", "vcc") {
                    self.within("vcc", VCC_RISE, sheet.vcc_to_lamp);
                }
            }
            ("blon", false) => {}
            ("sel", _) => self.demand(!self.on("blon"), "SEL", false),
            ("odsel2", true) => self.demand(false, "ODSEL2", false),
            (_, true) => {
                self.after("vcc", true, VCC_RISE, sheet.vcc_to_options);
                self.demand(!self.on("video"), "T7", false);
            }
            (_, false) => self.demand(!self.on("video"), "T8", false),
        }
    }
}

/// Every limit that `edges` break. All signals start at 0.
pub fn violations(sheet: &Sheet, edges: &[Edge]) -> Vec<Violation> {
    let mut judge = Judge::default();
    let (mut deep_since, mut owed) = (None, 0.0);
    for &(at, name, value) in edges {
        if judge.on("blon") && deep_since.is_none() {
            owed -= at - judge.now;
        }
        judge.now = at;
        let moves = judge.on(name) != (value > 0.0);
        if moves {
            judge.edge(sheet, name, value > 0.0);
        }
        let since = if moves { at } else { at - judge.age(name) };
        judge.levels.retain(|level| level.0 != name);
        judge.levels.push((name, value, since));

        let (lit, duty) = (judge.on("blon") && judge.on("pwm"), judge.value("pwm"));
        let deep = lit && duty < sheet.lowest_duty - 1e-9;
        judge.demand(!deep || sheet.lg_lamp_rules, "DMIN", false);
        if sheet.lg_lamp_rules {
            judge.demand(!lit || duty == 1.0 || judge.age("blon") >= 2000.0, "VIII-T0", false);
            match (deep_since, deep) {
                (None, true) => {
                    judge.demand(judge.age("blon") >= 180_000.0, "VIII-T1", false);
                    judge.demand(owed <= 0.0, "VIII-T3", false);
                    deep_since = Some(at);
                }
                (Some(since), false) => {
                    judge.demand(at - since <= 600_000.0, "VIII-T2", true);
                    (deep_since, owed) = (None, 5.0 * (at - since));
                }
                _ => {}
            }
        }
    }
    judge.found
}
