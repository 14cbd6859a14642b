//! Finds a display mode inside a panel's limits, and judges one that came from elsewhere.

use alloc::{format, string::String, vec::Vec};
use core::fmt;

use crate::panel::{LinkCycles, Panel, Range};
use crate::units::Hertz;

/// A front porch, a sync pulse and a back porch of one unit each.
pub(crate) const LEAST_BLANKING: u16 = 3;

/// A display mode in whole-picture figures, as DRM has them. Both sync pulses are active high.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    /// The pixel clock, in kHz.
    pub clock_khz: u32,
    /// A line, in pixels.
    pub horizontal: Axis,
    /// A frame, in lines.
    pub vertical: Axis,
}

/// One direction of a mode. Every figure counts from the start of the picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Axis {
    /// The end of the picture.
    pub display: u16,
    /// The start of the sync pulse.
    pub sync_start: u16,
    /// Its end.
    pub sync_end: u16,
    /// The end of the blanking.
    pub total: u16,
}

impl Axis {
    /// From a picture's length and the front porch, sync pulse and back porch after it.
    pub fn from_porches(display: u16, [front, sync, back]: [u16; 3]) -> Self {
        let sync_start = display.saturating_add(front);
        let sync_end = sync_start.saturating_add(sync);
        Self { display, sync_start, sync_end, total: sync_end.saturating_add(back) }
    }

    /// The front porch, the sync pulse and the back porch.
    pub fn porches(self) -> [u16; 3] {
        [
            self.sync_start.saturating_sub(self.display),
            self.sync_end.saturating_sub(self.sync_start),
            self.total.saturating_sub(self.sync_end),
        ]
    }
}

impl Mode {
    /// The pixel clock.
    pub fn clock(&self) -> Hertz {
        Hertz::from_khz(self.clock_khz)
    }

    /// Lines a second.
    pub fn line_rate(&self) -> Hertz {
        Hertz(self.clock().0 / u64::from(self.horizontal.total.max(1)))
    }

    /// Frames a second.
    pub fn refresh(&self) -> Hertz {
        Hertz(self.line_rate().0 / u64::from(self.vertical.total.max(1)))
    }

    /// The clock in MHz and the eight figures, as in an X modeline.
    pub fn modeline(&self) -> String {
        let figures = |axis: Axis| format!("{} {} {} {}", axis.display, axis.sync_start, axis.sync_end, axis.total);
        format!("{} {} {}", f64::from(self.clock_khz) / 1e3, figures(self.horizontal), figures(self.vertical))
    }

    /// This mode with the clock that gives `refresh`.
    pub fn at_refresh(self, refresh: Hertz) -> Self {
        let pixels = u64::from(self.horizontal.total) * u64::from(self.vertical.total);
        Self { clock_khz: Hertz(refresh.0.saturating_mul(pixels)).as_khz(), ..self }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (h, v) = (self.horizontal, self.vertical);
        write!(
            f,
            "{}x{} at {} ({}, {}x{} in all)",
            h.display,
            v.display,
            self.refresh(),
            self.clock(),
            h.total,
            v.total
        )
    }
}

/// Why there is no mode: the limit in the way, and what would work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NoMode(pub String);

#[derive(Clone, Copy)]
enum Broken {
    Size,
    Clock,
    HTotal,
    VTotal,
    LineRate,
    FrameRate,
}

fn first_broken(panel: &Panel, mode: &Mode) -> Option<Broken> {
    let (timing, links) = (&panel.timing, u16::from(panel.link.links));
    let (h, v) = (mode.horizontal, mode.vertical);
    let checks = [
        (Broken::Size, (h.display, v.display) == (panel.picture.width, panel.picture.height)),
        (Broken::Clock, pixel_clocks(panel).contains(mode.clock())),
        (Broken::HTotal, h.total % links == 0 && timing.h_total.contains(LinkCycles(h.total / links))),
        (Broken::VTotal, timing.v_total.contains(v.total)),
        (Broken::LineRate, timing.line_rate.as_ref().is_none_or(|range| range.contains(mode.line_rate()))),
        (Broken::FrameRate, timing.frame_rates.iter().any(|band| band.contains(mode.refresh()))),
    ];
    checks.into_iter().find(|(_, holds)| !holds).map(|(broken, _)| broken)
}

/// The limits of the whole picture's pixel clock.
pub fn pixel_clocks(panel: &Panel) -> Range<Hertz> {
    let (clock, links) = (&panel.timing.clock, u64::from(panel.link.links));
    let [min, typ, max] = [clock.min, clock.typ, clock.max].map(|link| Hertz(link.0 .0 * links));
    Range { symbol: String::new(), min, typ, max, assumed: None }
}

fn bands(ranges: &[Range<Hertz>]) -> String {
    ranges.iter().map(|band| format!("{} to {} ({})", band.min, band.max, band.symbol)).collect::<Vec<_>>().join(" or ")
}

fn explain(panel: &Panel, mode: &Mode, broken: Broken) -> String {
    let (timing, links) = (&panel.timing, u16::from(panel.link.links));
    match broken {
        Broken::Size => format!("the panel has {}x{} pixels", panel.picture.width, panel.picture.height),
        Broken::Clock => {
            let Range { min, max, .. } = pixel_clocks(panel);
            format!("the pixel clock {} is outside {min} to {max} ({}, all links)", mode.clock(), timing.clock.symbol)
        }
        Broken::HTotal => {
            let Range { symbol, min, max, .. } = &timing.h_total;
            let (min, max) = (min.0 * links, max.0 * links);
            format!("the horizontal total must be {min} to {max} pixels ({symbol}), in steps of {links}")
        }
        Broken::VTotal => {
            let Range { symbol, min, max, .. } = &timing.v_total;
            format!("the vertical total must be {min} to {max} lines ({symbol})")
        }
        Broken::LineRate => {
            format!("the line rate {} is outside {}", mode.line_rate(), bands(timing.line_rate.as_slice()))
        }
        Broken::FrameRate => format!("the frame rate {} is outside {}", mode.refresh(), bands(&timing.frame_rates)),
    }
}

/// Whether `mode` is inside every limit of `panel`; if not, names one that it breaks.
pub fn check(panel: &Panel, mode: &Mode) -> Result<(), NoMode> {
    first_broken(panel, mode).map_or(Ok(()), |broken| Err(NoMode(explain(panel, mode, broken))))
}

/// Like [`check`], for `mode` running at a `measured` rate, which is trusted to half a percent.
pub fn check_measured(panel: &Panel, mode: &Mode, measured: Hertz) -> Result<(), NoMode> {
    let doubt = measured.0 / 200;
    let nearest = mode.refresh().0.clamp(measured.0 - doubt, measured.0.saturating_add(doubt));
    check(panel, &mode.at_refresh(Hertz(nearest)))
}

/// What is legal about `refresh` and still worth telling the user.
pub fn warning(panel: &Panel, refresh: Hertz) -> Option<String> {
    let clean = &panel.timing.clean_rates;
    let is_clean = clean.is_empty() || clean.iter().any(|band| band.contains(refresh));
    (!is_clean).then(|| format!("at {refresh} the picture may show \"waterfall\" bands; prefer {}", bands(clean)))
}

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
            .or_else(|| with_clock(panel, refresh, pixel_clocks(panel).typ, 20))
            .or_else(|| nearest_to_typical(panel, refresh))
    };
    match fixed_clock {
        None => free().ok_or_else(|| {
            let typical = layout(panel, 0, timing.h_total.typ.0, timing.v_total.typ).at_refresh(refresh);
            let cause = check(panel, &typical).err().map(|error| error.0).unwrap_or_default();
            NoMode(format!("no blanking gives {refresh}: with the typical totals {cause}; choose another rate"))
        }),
        Some(clock) => with_clock(panel, refresh, clock, 500).ok_or_else(|| {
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
