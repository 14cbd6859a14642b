//! Recordings that are made to keep, or to break, each limit.

use super::{Edge, Sheet, NONE, VBL_RAMP, VCC_FALL, VCC_RISE};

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
