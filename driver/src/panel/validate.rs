//! Refuses a panel file that contradicts itself.

use alloc::{format, string::ToString};

use super::{Label, Mapping, Panel, PinFunction, Range};
use crate::board::Ramps;
use crate::document::Invalid;
use crate::mode;
use crate::require;
use crate::rules::{Rules, Stages};
use crate::schedule::Margins;
use crate::signal::{PinSet, Signal};
use crate::units::Duty;

/// Whether `name` is safe as it stands in a file name, a devicetree, a log and a trace.
pub fn is_plain_name(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    name.len() <= 40 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(allowed)
}

const PLAIN_NAME: &str = "use up to 40 letters, digits, '-', '_' and '.'";

pub(super) fn panel(panel: &Panel) -> Result<(), Invalid> {
    require!(is_plain_name(&panel.id), "id", "{PLAIN_NAME}");
    require!(panel.vendor.as_deref().is_none_or(is_plain_name), "vendor", "{PLAIN_NAME}");
    let is_pnp_id = |id: &str| id.len() == 3 && id.bytes().all(|letter| letter.is_ascii_uppercase());
    require!(panel.pnp_id.as_deref().is_none_or(is_pnp_id), "pnp_id", "write three letters, as in \"CMO\"");
    link(panel)?;
    timing(panel)?;
    pins(panel)?;
    lamp(panel)?;
    if let Some(ambient) = &panel.ambient {
        require!(ambient.min < ambient.max, "ambient", "min must be below max");
    }
    if let Some(optics) = &panel.optics {
        let colours = [optics.red, optics.green, optics.blue, optics.white];
        require!(colours.as_flattened().iter().all(|c| (0.0..1.0).contains(c)), "optics", "x and y lie from 0 to 1");
        require!(optics.gamma.is_none_or(|gamma| (1.0..=3.5).contains(&gamma)), "optics.gamma", "give 1.0 to 3.5");
    }
    panel.label.iter().try_for_each(label)?;
    sequence(panel)
}

fn ordered<T: PartialOrd + Copy>(range: &Range<T>, key: &str) -> Result<(), Invalid> {
    require!(range.contains(range.typ), key, "{}: give min, typ and max in rising order", range.symbol);
    Ok(())
}

fn link(panel: &Panel) -> Result<(), Invalid> {
    let link = &panel.link;
    require!([1, 2, 4].contains(&link.links), "link.links", "give 1, 2 or 4");
    let bits_known = !link.bits.is_empty() && link.bits.iter().all(|bits| [6, 8, 10].contains(bits));
    require!(bits_known, "link.bits", "list one or more of 6, 8 and 10");
    require!(!link.mappings.is_empty(), "link.mappings", "list \"vesa\", \"jeida\" or both");
    let both = Mapping::ALL.iter().all(|mapping| link.mappings.contains(mapping));
    let has_select = panel.pin(PinFunction::Jeida).is_some();
    require!(!both || has_select, "link.mappings", "two mappings need a pin with function = \"jeida\" to choose");
    let (width, height) = (panel.picture.width, panel.picture.height);
    require!((1..=8192).contains(&width) && (1..=8192).contains(&height), "picture", "give 1 to 8192 pixels each way");
    require!(width % u16::from(link.links) == 0, "picture.width", "the width must divide evenly among the links");
    Ok(())
}

fn timing(panel: &Panel) -> Result<(), Invalid> {
    let timing = &panel.timing;
    ordered(&timing.clock, "timing.clock")?;
    ordered(&timing.h_total, "timing.h_total")?;
    ordered(&timing.v_total, "timing.v_total")?;
    timing.line_rate.iter().try_for_each(|rate| ordered(rate, "timing.line_rate"))?;
    require!(timing.clock.max.0.as_khz() <= 1_000_000, "timing.clock", "give the clock of one link, up to 1000 MHz");
    let links = u16::from(panel.link.links);
    let least = panel.picture.width / links + mode::LEAST_BLANKING;
    require!(timing.h_total.min.0 >= least, "timing.h_total", "a line with its blanking is {least} clocks or more");
    require!(
        timing.h_total.max.0 <= 16384 / links,
        "timing.h_total",
        "give clocks of one link, up to {}",
        16384 / links
    );
    let least = panel.picture.height + mode::LEAST_BLANKING;
    let v_total = &timing.v_total;
    require!(v_total.min >= least && v_total.max <= 16384, "timing.v_total", "give {least} to 16384 lines");
    require!((1..=8).contains(&timing.frame_rates.len()), "timing.frame_rates", "list 1 to 8 bands");
    for band in &timing.frame_rates {
        ordered(band, "timing.frame_rates")?;
        mode::solve(panel, band.typ, None).map_err(|error| Invalid::new("timing.frame_rates", error.to_string()))?;
    }
    timing.clean_rates.iter().try_for_each(|band| ordered(band, "timing.clean_rates"))
}

fn pins(panel: &Panel) -> Result<(), Invalid> {
    require!(panel.pins.len() <= PinSet::CAPACITY, "pins", "list at most {} pins", PinSet::CAPACITY);
    for (index, pin) in panel.pins.iter().enumerate() {
        let name = &pin.name;
        require!(is_plain_name(name), "pins", "{name:?}: {PLAIN_NAME}");
        let unique =
            Signal::named(panel, name) == Some(Signal::Pin(index as u8)) && !["gate", "fault"].contains(&&**name);
        require!(unique, "pins", "the name {name} is taken; choose another");
        let needs_rate = pin.function == PinFunction::Overdrive;
        let rate_given = pin.high_up_to.is_some();
        require!(needs_rate == rate_given, "pins", "{name}: give high_up_to for an overdrive pin, and for no other");
    }
    Ok(())
}

fn lamp(panel: &Panel) -> Result<(), Invalid> {
    let lamp = &panel.lamp;
    ordered(&lamp.dimming, "lamp.dimming")?;
    require!(lamp.dimming.max.as_khz() <= 1000, "lamp.dimming", "give frequencies up to 1 MHz");
    lamp.frequency.iter().try_for_each(|range| ordered(range, "lamp.frequency"))?;
    let lowest = lamp.lowest_duty.value;
    // Outside this range, 1001 levels would not all get a duty of their own.
    require!((Duty(1000)..=Duty(900_000)).contains(&lowest), "lamp.lowest_duty", "give 0.1 % to 90 %");
    if let Some(analog) = &lamp.analog {
        ordered(analog, "lamp.analog")?;
        require!(
            analog.typ.0 - analog.min.0 >= 100,
            "lamp.analog",
            "typ, which gives full duty, must be 0.1 V or more above min"
        );
    }
    if let Some(deep) = &lamp.deep_dimming {
        let deeper = (Duty(1000)..lowest).contains(&deep.lowest_duty.value);
        require!(deeper, "lamp.deep_dimming.lowest_duty", "give 0.1 % or more, and less than {lowest}");
    }
    Ok(())
}

fn label(label: &Label) -> Result<(), Invalid> {
    let inside = [label.year_at, label.month_at].iter().chain(&label.day_at).all(|at| (1..=label.length).contains(at));
    require!(inside, "label", "positions run from 1 to the length");
    require!(label.months.len() == 12 && label.months.is_ascii(), "label.months", "give twelve marks");
    require!(label.day_at.is_none() || label.days.len() == 31, "label.days", "give 31 marks");
    require!((1980..=2100).contains(&label.first_year), "label.first_year", "give a year from 1980 to 2100");
    Ok(())
}

/// The limits must be possible together on an ideal board; a real one is checked with its plan.
fn sequence(panel: &Panel) -> Result<(), Invalid> {
    let rules = Rules::new(panel, None, Stages::ALL);
    rules.check()?;
    Margins::find(&rules, &Ramps::default())
        .map(drop)
        .map_err(|conflict| Invalid::new(conflict.key, format!("{conflict}; check them against the datasheet")))
}
