//! Judges a mode against a panel's timing table.

use alloc::{format, string::String, vec::Vec};

use super::Mode;
use crate::panel::{LinkCycles, Panel, Range};
use crate::units::Hertz;

/// Why there is no mode: the limit in the way, and what would work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NoMode(pub String);

#[derive(Clone, Copy)]
pub(super) enum Broken {
    Size,
    Clock,
    HTotal,
    VTotal,
    LineRate,
    FrameRate,
}

pub(super) fn first_broken(panel: &Panel, mode: &Mode) -> Option<Broken> {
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

pub(super) fn bands(ranges: &[Range<Hertz>]) -> String {
    ranges.iter().map(|band| format!("{} to {} ({})", band.min, band.max, band.symbol)).collect::<Vec<_>>().join(" or ")
}

pub(super) fn explain(panel: &Panel, mode: &Mode, broken: Broken) -> String {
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
