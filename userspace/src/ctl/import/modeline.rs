//! X modelines, and the frame buffer's `fb.modes`.

use super::{mode, Description, Timing, NOT_PROGRESSIVE};
use crate::error::{Context, Result};

/// Each line without its comment, with its number.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(|line| line.split('#').next().unwrap_or_default().trim()))
}

/// Splits a line at its quoted name, if it has one.
fn quoted(line: &str) -> Option<(&str, &str)> {
    let quotes = ['"', '“', '”'];
    line.split_once(quotes)?.1.split_once(quotes)
}

fn numbers<const COUNT: usize>(words: &[&str]) -> Result<[u64; COUNT]> {
    let numbers: Vec<u64> = words.iter().take(COUNT).map_while(|word| word.parse().ok()).collect();
    numbers.try_into().map_err(|_| error!("{COUNT} whole numbers are needed here"))
}

fn modeline(line: &str) -> Result<Option<Timing>> {
    let after_keyword = ["modeline", "--newmode"].iter().find_map(|keyword| Some(line.split_once(keyword)?.1.trim()));
    let rest = after_keyword.unwrap_or(line);
    let unquoted = after_keyword.and_then(|rest| rest.split_once(char::is_whitespace));
    let (name, rest) = quoted(rest).or(unquoted).unwrap_or(("modeline", rest));
    // The X server's log has the rate straight after the name, as in "1920x1080"x60.0.
    let words: Vec<&str> = rest.split_whitespace().skip_while(|word| word.starts_with('x')).collect();
    let clock_mhz = words.first().and_then(|word| word.replace(',', ".").parse::<f64>().ok());
    let (clock_mhz, figures) = match (clock_mhz, numbers::<8>(words.get(1..).unwrap_or_default())) {
        (Some(clock_mhz), Ok(figures)) => (clock_mhz, figures),
        _ if after_keyword.is_some() && words.len() > 3 && clock_mhz.is_some() => {
            bail!("a modeline has a clock in MHz and then eight whole numbers")
        }
        _ => return Ok(None),
    };
    if words.iter().any(|word| ["interlace", "doublescan"].contains(word)) {
        bail!("{NOT_PROGRESSIVE}");
    }
    if !figures[..4].is_sorted() || !figures[4..].is_sorted() {
        bail!("each four figures of a modeline must rise; check them");
    }
    let lengths = [0, 4].map(|at| {
        [
            figures[at],
            figures[at + 1] - figures[at],
            figures[at + 2] - figures[at + 1],
            figures[at + 3] - figures[at + 2],
        ]
    });
    Ok(Some(Timing { name: name.into(), typical: mode(clock_mhz * 1e3, lengths)?, extremes: None }))
}

/// A mode that cannot be used matters only if there is no other.
fn collect(timings: impl Iterator<Item = Result<Timing>>) -> Result<Description> {
    let (usable, unusable): (Vec<_>, Vec<_>) = timings.partition(Result::is_ok);
    let timings: Vec<_> = usable.into_iter().flatten().collect();
    match unusable.into_iter().find_map(Result::err) {
        Some(error) if timings.is_empty() => return Err(error),
        Some(error) => crate::ctl::warn(format_args!("a mode is left out: {error}")),
        None => {}
    }
    Ok(Description { timings, ..Description::default() })
}

pub fn read(text: &str) -> Result<Description> {
    collect(lines(text).filter_map(|(number, line)| modeline(line).context(format_args!("line {number}")).transpose()))
}

fn fb_mode(name: &str, words: &[&str]) -> Result<Timing> {
    let after =
        |keyword| words.iter().position(|&word| word == keyword).and_then(|at| words.get(at + 1..)).unwrap_or_default();
    if ["laced", "double"].iter().any(|&flag| after(flag).first() == Some(&"true")) {
        bail!("{NOT_PROGRESSIVE}");
    }
    let [width, height] = numbers(after("geometry")).context("geometry")?;
    let [picoseconds, left, right, upper, lower, h_sync, v_sync] = numbers(after("timings")).context("timings")?;
    let typical = mode(1e9 / picoseconds as f64, [[width, right, h_sync, left], [height, lower, v_sync, upper]])?;
    Ok(Timing { name: name.into(), typical, extremes: None })
}

pub fn read_fb_modes(text: &str) -> Result<Description> {
    let text: Vec<_> = lines(text).map(|(_, line)| line).collect();
    let text = text.join(" ");
    let modes = text.split("endmode").filter_map(quoted);
    collect(modes.map(|(name, rest)| {
        fb_mode(name, &rest.split_whitespace().collect::<Vec<_>>()).context(format_args!("mode {name:?}"))
    }))
}
