//! Searches a panel's timing table for a mode with a given refresh rate.

use alloc::{format, string::String};

use super::limits::{bands, check, explain, first_broken, pixel_clocks, Broken, NoMode};
use super::{Axis, Mode, LEAST_BLANKING};
use crate::panel::{Panel, Range};
use crate::units::Hertz;

/// How far from the wanted rate the typical clock may leave a mode, when another clock could be had.
const FREE_TOLERANCE_PPM: u64 = 20;
/// The same on a board that has no other clock.
const FIXED_TOLERANCE_PPM: u64 = 500;

/// A mode for `refresh`, on `fixed_clock` if the board can make no other.
///
/// With a free clock the choice is, in turn: the typical totals; the typical clock with stretched blanking; the
/// totals and clock that are nearest to typical. With a fixed one it is the blanking that comes nearest to `refresh`.
pub fn solve(panel: &Panel, refresh: Hertz, fixed_clock: Option<Hertz>) -> Result<Mode, NoMode> {
    let timing = &panel.timing;
    if !timing.frame_rates.iter().any(|band| band.contains(refresh)) {
        return Err(NoMode(format!("the frame rate {refresh} is not allowed; choose {}", bands(&timing.frame_rates))));
    }
    let free = || {
        with_totals(panel, refresh, timing.h_total.typ.0, timing.v_total.typ)
            .or_else(|| with_clock(panel, refresh, pixel_clocks(panel).typ, FREE_TOLERANCE_PPM))
            .or_else(|| nearest_to_typical(panel, refresh))
    };
    match fixed_clock {
        None => free().ok_or_else(|| {
            let typical = layout(panel, 0, timing.h_total.typ.0, timing.v_total.typ).at_refresh(refresh);
            let cause = check(panel, &typical).err().map(|error| error.0).unwrap_or_default();
            NoMode(format!("no blanking gives {refresh}: with the typical totals {cause}; choose another rate"))
        }),
        Some(clock) => with_clock(panel, refresh, clock, FIXED_TOLERANCE_PPM).ok_or_else(|| {
            let remedy = free().map_or("choose another rate".into(), |mode| format!("{} would work", mode.clock()));
            NoMode(format!("no mode gives {refresh} at {clock}: {}; {remedy}", why_not(panel, clock)))
        }),
    }
}

/// Sync pulses are short because some panels want HS and VS held low, which transmitters cannot do. The front porch
/// of a frame is short because an EDID has six bits for it.
fn layout(panel: &Panel, clock_khz: u32, h_total: u16, v_total: u16) -> Mode {
    let links = u16::from(panel.link.links);
    let h_blank = h_total.saturating_sub(panel.picture.width / links);
    let h_sync = (h_blank / LEAST_BLANKING).min(2);
    let h_front = (h_blank - h_sync) / 2;
    let v_blank = v_total.saturating_sub(panel.picture.height);
    let v_front = (v_blank / LEAST_BLANKING).min(4);
    Mode {
        clock_khz,
        horizontal: Axis::from_porches(
            panel.picture.width,
            [h_front, h_sync, h_blank - h_sync - h_front].map(|c| c * links),
        ),
        vertical: Axis::from_porches(panel.picture.height, [v_front, 1, v_blank.saturating_sub(v_front + 1)]),
    }
}

fn with_totals(panel: &Panel, refresh: Hertz, h_total: u16, v_total: u16) -> Option<Mode> {
    let mode = layout(panel, 0, h_total, v_total).at_refresh(refresh);
    // At the end of a band, the nearest whole kHz can be on the wrong side.
    let clocks = [mode.clock_khz, mode.clock_khz.saturating_add(1), mode.clock_khz.saturating_sub(1)];
    clocks.into_iter().map(|clock_khz| Mode { clock_khz, ..mode }).find(|mode| first_broken(panel, mode).is_none())
}

/// The line length, in link cycles and rounded down, that gives `refresh` at `clock`.
fn line_length(panel: &Panel, refresh: Hertz, clock: Hertz, v_total: u16) -> u16 {
    let cycles = clock.0 / u64::from(panel.link.links) / u64::from(v_total) / refresh.0;
    u16::try_from(cycles).unwrap_or(u16::MAX)
}

fn with_clock(panel: &Panel, refresh: Hertz, clock: Hertz, tolerance_ppm: u64) -> Option<Mode> {
    let Range { min, typ, max, .. } = panel.timing.h_total;
    let error = |mode: &Mode| mode.refresh().0.abs_diff(refresh.0);
    (panel.timing.v_total.min..=panel.timing.v_total.max)
        .flat_map(|v_total| {
            let shorter = line_length(panel, refresh, clock, v_total);
            [shorter, shorter.saturating_add(1)].map(|h| layout(panel, clock.as_khz(), h.clamp(min.0, max.0), v_total))
        })
        .filter(|mode| first_broken(panel, mode).is_none() && error(mode) <= refresh.0 / 1_000_000 * tolerance_ppm)
        .min_by_key(|mode| (error(mode), mode.horizontal.total.abs_diff(typ.0 * u16::from(panel.link.links))))
}

fn nearest_to_typical(panel: &Panel, refresh: Hertz) -> Option<Mode> {
    let Range { min, max, .. } = panel.timing.h_total;
    let clocks = pixel_clocks(panel);
    (panel.timing.v_total.min..=panel.timing.v_total.max)
        .flat_map(|v_total| {
            let shortest = line_length(panel, refresh, clocks.min, v_total).max(min.0);
            let longest = line_length(panel, refresh, clocks.max, v_total).min(max.0);
            let stride = usize::from(longest.saturating_sub(shortest) / 32 + 1);
            let lengths = (shortest..=longest).step_by(stride).chain([longest.max(min.0)]);
            lengths.filter_map(move |h_total| with_totals(panel, refresh, h_total, v_total))
        })
        .min_by_key(|mode| distance_from_typical(panel, mode))
}

fn distance_from_typical(panel: &Panel, mode: &Mode) -> u64 {
    let timing = &panel.timing;
    let pairs = [
        (mode.clock().as_f64(), pixel_clocks(panel).typ.as_f64()),
        (f64::from(mode.horizontal.total), f64::from(timing.h_total.typ.0) * f64::from(panel.link.links)),
        (f64::from(mode.vertical.total), f64::from(timing.v_total.typ)),
    ];
    let squares: f64 = pairs.iter().map(|(value, typical)| value / typical - 1.0).map(|off| off * off).sum();
    (squares * 1e12) as u64
}

/// What stands in the way at `clock`.
fn why_not(panel: &Panel, clock: Hertz) -> String {
    let (h, v) = (&panel.timing.h_total, &panel.timing.v_total);
    let at = |h_total, v_total| layout(panel, clock.as_khz(), h_total, v_total);
    let typical = at(h.typ.0, v.typ);
    if !pixel_clocks(panel).contains(typical.clock()) {
        return explain(panel, &typical, Broken::Clock);
    }
    let line_rate = panel.timing.line_rate.as_ref();
    let mut lengths =
        (h.min.0..=h.max.0).filter(|&h| line_rate.is_none_or(|range| range.contains(at(h, v.typ).line_rate())));
    let Some(shortest) = lengths.next() else { return explain(panel, &typical, Broken::LineRate) };
    let (slowest, fastest) = (at(lengths.next_back().unwrap_or(shortest), v.max), at(shortest, v.min));
    format!(
        "the horizontal and vertical totals ({}, {}){} reach only {:.2} to {:.2} Hz there",
        h.symbol,
        v.symbol,
        line_rate.map(|range| format!(" and the line rate ({})", range.symbol)).unwrap_or_default(),
        slowest.refresh().as_f64(),
        fastest.refresh().as_f64(),
    )
}
