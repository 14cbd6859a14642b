//! The datasheets' limits, typed in a second time, and a judge that shares no code with the product.
//!
//! The driver's tests, the host tests and the QEMU guest all include this file.
#![allow(dead_code)]

const NONE: f64 = f64::INFINITY;

/// A symbol with its minimum and maximum, in milliseconds.
pub type Window = (&'static str, f64, f64);

#[derive(Clone, Copy, Debug)]
pub struct Sheet {
    pub id: &'static str,
    pub pins: &'static [&'static str],
    pub has_vbl: bool,
    pub vcc_to_options: Window,
    pub vcc_to_video: Window,
    pub video_to_lamp: Window,
    pub vcc_to_lamp: Window,
    pub lamp_off_to_video_off: Window,
    pub video_off_to_vcc_off: Window,
    pub off_time: Window,
    pub vbl_to_pwm: Window,
    pub pwm_to_lamp: Window,
    pub vbl_to_lamp: Window,
    pub lamp_off_to_vbl_off: Window,
    pub lamp_off_time: Window,
    pub lowest_duty: f64,
    pub dimming_hz: f64,
    /// The LG's full-duty start and deep dimming.
    pub lg_lamp_rules: bool,
    /// Pixel clock in kHz, and the totals, at the default rate.
    pub mode: (u32, u16, u16),
}

pub const V315H1: Sheet = Sheet {
    id: "v315h1-l02",
    pins: &["sellvds", "odsel"],
    has_vbl: true,
    vcc_to_options: ("T7", 0.0, NONE),
    vcc_to_video: ("T2", 0.0, 50.0),
    video_to_lamp: ("T5", 500.0, NONE),
    vcc_to_lamp: ("none", 0.0, NONE),
    lamp_off_to_video_off: ("T6", 100.0, NONE),
    video_off_to_vcc_off: ("T3", 0.0, 50.0),
    off_time: ("T4", 500.0, NONE),
    vbl_to_pwm: ("TPWM", 100.0, NONE),
    pwm_to_lamp: ("Ton/PWM", 300.0, NONE),
    vbl_to_lamp: ("Ton", 300.0, NONE),
    lamp_off_to_vbl_off: ("Toff", 300.0, NONE),
    lamp_off_time: ("Ton1", 300.0, NONE),
    lowest_duty: 0.2,
    dimming_hz: 160.0,
    lg_lamp_rules: false,
    mode: (148_500, 2200, 1125),
};

pub const V420H1: Sheet = Sheet {
    id: "v420h1-l03",
    pins: &["rpf", "odsel1", "odsel2", "sel"],
    vbl_to_pwm: ("TPWM", 0.0, NONE),
    pwm_to_lamp: ("Ton/PWM", 1.0, NONE),
    vbl_to_lamp: ("Ton", 1.0, NONE),
    lamp_off_to_vbl_off: ("Toff", 1.0, NONE),
    lamp_off_time: ("none", 0.0, NONE),
    ..V315H1
};

pub const V470H1: Sheet = Sheet {
    id: "v470h1-l07",
    pins: &["sellvds", "rpf", "odsel", "en_dbl"],
    vbl_to_pwm: ("TPWM", 100.0, 300.0),
    pwm_to_lamp: ("TPWM/BLON", 100.0, 300.0),
    vbl_to_lamp: ("Ton", 300.0, 500.0),
    lamp_off_to_vbl_off: ("Toff", 300.0, 500.0),
    lamp_off_time: ("none", 0.0, NONE),
    ..V315H1
};

pub const V460H1: Sheet = Sheet { id: "v460h1-lh8", pins: &["sellvds"], mode: (297_000, 2200, 1125), ..V315H1 };

pub const LC470WUF: Sheet = Sheet {
    id: "lc470wuf",
    pins: &["sellvds", "bit_select", "agp"],
    vcc_to_options: ("T7", 0.5, NONE),
    vcc_to_video: ("T2", 0.5, NONE),
    video_to_lamp: ("T3", 200.0, NONE),
    vcc_to_lamp: ("T9", 0.0, 5000.0),
    lamp_off_to_video_off: ("T4", 200.0, NONE),
    video_off_to_vcc_off: ("T5", 0.0, NONE),
    off_time: ("T6", 2000.0, NONE),
    pwm_to_lamp: ("Ton/PWM", 0.0, NONE),
    vbl_to_lamp: ("Ton", 0.0, NONE),
    lamp_off_to_vbl_off: ("Toff", 0.0, NONE),
    dimming_hz: 120.0,
    lg_lamp_rules: true,
    mode: (297_000, 2200, 1125),
    ..V420H1
};

/// The invented sixth panel.
pub const LED_WXGA: Sheet = Sheet {
    id: "led-wxga",
    pins: &[],
    has_vbl: false,
    vcc_to_video: ("t2", 20.0, 80.0),
    video_to_lamp: ("t3", 250.0, NONE),
    lamp_off_to_video_off: ("t4", 150.0, NONE),
    video_off_to_vcc_off: ("t5", 10.0, 60.0),
    off_time: ("t6", 1000.0, NONE),
    pwm_to_lamp: ("t7", 10.0, NONE),
    lowest_duty: 0.05,
    dimming_hz: 1000.0,
    mode: (75_442, 1560, 806),
    ..V420H1
};

pub const FIVE: [Sheet; 5] = [V315H1, V420H1, V470H1, V460H1, LC470WUF];
pub const SIX: [Sheet; 6] = [V315H1, V420H1, V470H1, V460H1, LC470WUF, LED_WXGA];

// The ramps of the simulated board, which the QEMU board declares too.
pub const VCC_RISE: f64 = 2.0;
pub const VCC_FALL: f64 = 20.0;
pub const VBL_RAMP: f64 = 30.0;

/// A time in milliseconds, a signal and its value.
pub type Edge = (f64, &'static str, f64);

/// The name of a signal, with a lifetime that edges can keep.
pub fn signal(name: &str) -> &'static str {
    let pins = FIVE.iter().flat_map(|sheet| sheet.pins);
    ["vcc", "video", "vbl", "pwm", "blon"].iter().chain(pins).find(|known| **known == name).expect("a known signal")
}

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

/// When `name` first went to level `on`.
pub fn first(edges: &[Edge], name: &str, on: bool) -> f64 {
    let edge = edges.iter().find(|edge| edge.1 == name && (edge.2 > 0.0) == on);
    edge.unwrap_or_else(|| panic!("{name} never went {}: {edges:?}", if on { "on" } else { "off" })).0
}

/// The value that `name` ends with.
pub fn last(edges: &[Edge], name: &str) -> f64 {
    edges.iter().rfind(|edge| edge.1 == name).map_or(0.0, |edge| edge.2)
}

/// A legal power cycle, with room around every limit, and one variant of it for each way to break one.
pub fn cycle_and_its_faults(sheet: &Sheet) -> (Vec<Edge>, Vec<(&'static str, Vec<Edge>)>) {
    // Each edge of the cycle: a tag to edit it by, then the edge.
    let pin = sheet.pins[0];
    let base: Vec<(&str, Edge)> = vec![
        ("vcc+", (1000.0, "vcc", 1.0)),
        ("pin+", (1010.0, pin, 1.0)),
        ("video+", (1020.0, "video", 1.0)),
        ("vbl+", (1100.0, "vbl", 1.0)),
        ("pwm+", (if sheet.pwm_to_lamp.2 < NONE { 1360.0 } else { 1260.0 }, "pwm", 1.0)),
        ("blon+", (1580.0, "blon", 1.0)),
        ("dim", (8000.0, "pwm", 0.5)),
        ("blon-", (9000.0, "blon", 0.0)),
        ("pwm-", (9010.0, "pwm", 0.0)),
        ("video-", (9250.0, "video", 0.0)),
        ("pin-", (9260.0, pin, 0.0)),
        ("vcc-", (9270.0, "vcc", 0.0)),
        ("vbl-", (9400.0, "vbl", 0.0)),
    ];
    let edit = |moves: &[(&str, f64)], extra: &[Edge]| {
        let time = |tag: &str, at: f64| moves.iter().find(|moved| moved.0 == tag).map_or(at, |moved| moved.1);
        let mut edges: Vec<Edge> = base.iter().map(|(tag, edge)| (time(tag, edge.0), edge.1, edge.2)).collect();
        edges.extend(extra);
        edges.sort_by(|a, b| a.0.total_cmp(&b.0));
        edges
    };
    let early_video_lamp = 1020.0 + sheet.video_to_lamp.1 - 1.0;
    let inverter_at = |lamp: f64| [("vbl+", lamp - 480.0), ("pwm+", lamp - (1580.0 - base[4].1 .0)), ("blon+", lamp)];
    let early_video_off = 9000.0 + sheet.lamp_off_to_video_off.1 - 1.0;
    let again = 9270.0 + VCC_FALL + sheet.off_time.1 - 1.0;
    let mut faults = vec![
        ("T7", edit(&[("pin+", 999.0)], &[])),
        ("T7", edit(&[("pin+", 1021.0)], &[])),
        ("T8", edit(&[("pin-", 9271.0)], &[])),
        (sheet.video_to_lamp.0, edit(&inverter_at(early_video_lamp), &[])),
        (
            sheet.lamp_off_to_video_off.0,
            edit(
                &[("video-", early_video_off), ("pin-", early_video_off + 5.0), ("vcc-", early_video_off + 10.0)],
                &[],
            ),
        ),
        (sheet.off_time.0, edit(&[], &[(again, "vcc", 1.0)])),
        ("TPWM", edit(&[("vbl+", base[4].1 .0 - VBL_RAMP - sheet.vbl_to_pwm.1 + 1.0)], &[])),
        ("order", edit(&[("pwm-", 8990.0)], &[])),
        ("order", edit(&[("pwm-", 9410.0)], &[])),
        (if sheet.lg_lamp_rules { "VIII-T1" } else { "DMIN" }, edit(&[], &[(8500.0, "pwm", 0.19)])),
    ];
    let without_pin = |edges: Vec<Edge>| edges.into_iter().filter(|edge| edge.1 != pin).collect::<Vec<_>>();
    faults.push(("T2", without_pin(edit(&[("video+", 1000.0 + VCC_RISE + sheet.vcc_to_video.1 - 0.2)], &[]))));
    faults.push((sheet.video_off_to_vcc_off.0, without_pin(edit(&[("vcc-", 9249.0)], &[]))));
    if sheet.lg_lamp_rules {
        faults.push(("T9", edit(&[("blon+", 6003.0), ("dim", 8500.0)], &[])));
        faults.push(("VIII-T0", edit(&[("dim", 3579.0)], &[])));
        let long = |spells: &[Edge]| {
            let tail = base[7..].iter().map(|(tag, edge)| (*tag, edge.0 + 2e6)).collect::<Vec<_>>();
            edit(&tail, spells)
        };
        faults.push(("VIII-T2", long(&[(200_000.0, "pwm", 0.1), (800_001.0, "pwm", 0.5)])));
        let spells = [(200_000.0, 0.1), (260_000.0, 0.5), (559_999.0, 0.1), (570_000.0, 0.5)];
        faults.push(("VIII-T3", long(&spells.map(|(at, duty)| (at, "pwm", duty)))));
    } else {
        faults.push(("T2", edit(&[("video+", 1053.0)], &[])));
        faults.push(("T3", edit(&[("vcc-", 9301.0)], &[])));
        faults.push(("T8", edit(&[("pin-", 9249.0)], &[])));
    }
    let (symbol, least, most) = sheet.pwm_to_lamp;
    if least > 0.0 && most == NONE {
        faults.push((symbol, edit(&[("pwm+", 1580.5 - least)], &[])));
    }
    if sheet.lamp_off_to_vbl_off.1 > 0.0 {
        faults.push(("Toff", edit(&[("pwm-", 9000.2), ("vbl-", 8999.5 + sheet.lamp_off_to_vbl_off.1)], &[])));
    }
    if sheet.lamp_off_time.1 > 0.0 {
        faults.push(("Ton1", edit(&[], &[(5000.0, "blon", 0.0), (5299.0, "blon", 1.0)])));
    }
    if most < NONE {
        faults.push(("TPWM", edit(&[("pwm+", 1431.0)], &[])));
        faults.push((symbol, edit(&[("pwm+", 1279.0)], &[])));
        faults.push((symbol, edit(&[("vbl+", 1200.0), ("pwm+", 1481.0)], &[])));
        faults.push(("Ton", edit(&[("vbl+", 1251.0), ("pwm+", 1430.0)], &[])));
        faults.push(("Ton", edit(&[("blon+", 1631.0)], &[])));
        faults.push(("Toff", edit(&[("vbl-", 9501.0)], &[])));
    }
    if sheet.pins.contains(&"sel") {
        faults.push(("SEL", edit(&[], &[(5000.0, "sel", 1.0)])));
        faults.push(("ODSEL2", edit(&[], &[(1011.0, "odsel2", 1.0), (9261.0, "odsel2", 0.0)])));
    }
    (edit(&[], &[]), faults)
}
