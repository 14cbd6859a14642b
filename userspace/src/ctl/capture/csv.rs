//! CSV as sigrok and Saleae export it, and as a spreadsheet saves that again.

use tvpanel_driver::signal::Signal;
use tvpanel_driver::units::{Hertz, Instant};

use super::samples::Samples;
use super::{Feed, Lines, MOST_CHANNELS};
use crate::error::Result;

/// The most rows before the first sample.
const LONGEST_PREAMBLE: usize = 1000;

fn cells(row: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let split = row.split(move |&byte| {
        quoted ^= byte == b'"';
        byte == separator && !quoted
    });
    split.map(<[u8]>::trim_ascii).map(|cell| match cell {
        [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        _ => cell,
    })
}

/// Takes a decimal comma as well as a point.
fn number(cell: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(cell).ok()?;
    text.parse().ok().or_else(|| text.replacen(',', ".", 1).parse().ok()).filter(|number: &f64| number.is_finite())
}

fn is_blank(row: &[u8]) -> bool {
    row.iter().all(|byte| b",;\t\" ".contains(byte))
}

fn separator(row: &[u8]) -> u8 {
    [b'\t', b';', b'|'].into_iter().find(|separator| row.contains(separator)).unwrap_or(b',')
}

/// Nanoseconds in the unit of a time column's heading; `None` if that is no such heading.
fn time_unit(heading: &str) -> Option<Result<f64>> {
    let heading = heading.to_lowercase();
    let mut words = heading.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let unit = |word: &str| match word {
        "s" | "sec" | "second" | "seconds" => Some(1e9),
        "ms" | "milliseconds" => Some(1e6),
        "us" | "µs" | "microseconds" => Some(1e3),
        "ns" | "nanoseconds" => Some(1.0),
        "ps" | "picoseconds" => Some(1e-3),
        _ => None,
    };
    match words.next()? {
        "time" | "t" | "timestamp" => {
            Some(words.find_map(unit).ok_or_else(|| error!("the time column has no unit; head it \"Time [s]\"")))
        }
        word => unit(word).map(Ok),
    }
}

/// What the rows before the first sample say.
#[derive(Default)]
struct Preamble {
    sample_rate: Option<Hertz>,
    /// From sigrok's comment, as its heading may say only "logic".
    channels: Vec<String>,
    heading: Vec<u8>,
}

impl Preamble {
    fn take(&mut self, row: &[u8]) {
        let text = String::from_utf8_lossy(row);
        let remark = text.trim_start_matches('"').strip_prefix([';', '#']).or(text.strip_prefix("META"));
        let Some(remark) = remark else { return self.heading = row.into() };
        let Some((key, value)) = remark.split_once(':') else { return };
        let value = value.trim_matches([' ', ',', ';', '\t', '"']);
        match key.trim().to_ascii_lowercase() {
            key if key == "samplerate" => {
                self.sample_rate = value.parse().or_else(|_| format!("{value} Hz").parse()).ok()
            }
            key if key.starts_with("channels") => {
                self.channels =
                    value.split([',', ';', '\t']).map(|name| name.trim_matches([' ', '"']).into()).collect();
            }
            _ => {}
        }
    }
}

struct Table {
    separator: u8,
    /// Whether the first column is the time.
    timed: bool,
    step: Step,
    signals: Vec<Option<Signal>>,
    samples: Samples,
    rows: u64,
    /// The last row's levels as they were written. Most rows repeat them.
    levels: Vec<u8>,
    repeats: u64,
}

enum Step {
    /// Nanoseconds in a unit of the time column.
    Unit(f64),
    /// Nanoseconds between rows.
    Row(f64),
}

impl Table {
    fn new(preamble: Preamble, first: &[u8], feed: &mut Feed) -> Result<Self> {
        let separator = separator(first);
        let mut names: Vec<String> =
            cells(&preamble.heading, separator).map(|cell| String::from_utf8_lossy(cell).into()).collect();
        let columns = cells(first, separator).filter(|cell| !cell.is_empty()).count();
        if columns.max(names.len()) > MOST_CHANNELS {
            bail!("there are over {MOST_CHANNELS} columns; export fewer");
        }
        let unit = names.first().and_then(|heading| time_unit(heading));
        let timed = unit.is_some() || (!preamble.channels.is_empty() && columns == preamble.channels.len() + 1);
        names.drain(..usize::from(timed).min(names.len()));
        names.truncate(names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        let is_unnamed =
            names.len() + usize::from(timed) != columns || names.iter().all(|name| name.eq_ignore_ascii_case("logic"));
        if is_unnamed && !preamble.channels.is_empty() {
            names = preamble.channels;
        }
        if names.len() + usize::from(timed) != columns {
            bail!(
                "the heading names {} columns, and this row has {columns}; give every column a name",
                names.len() + usize::from(timed)
            );
        }
        let rate = feed.options.sample_rate.or(preamble.sample_rate).map(|rate| Step::Row(1e9 / rate.as_f64()));
        let step = match (unit, rate) {
            (Some(Ok(unit)), _) => Step::Unit(unit),
            (_, Some(rate)) => rate,
            (Some(Err(error)), None) => return Err(error),
            (None, None) => bail!(
                "there is no time column and no sample rate; head the first column \"Time [s]\", or give --sample-rate"
            ),
        };
        let signals = feed.signals_of(&names)?;
        Ok(Self {
            separator,
            timed,
            step,
            samples: Samples::begin(feed, &signals),
            signals,
            rows: 0,
            levels: Vec::new(),
            repeats: 0,
        })
    }

    fn take(&mut self, row: &[u8], feed: &mut Feed) -> Result<()> {
        let time_length = match (self.timed, row) {
            (false, _) => 0,
            (true, [b'"', rest @ ..]) => rest.iter().position(|&byte| byte == b'"').map_or(row.len(), |end| end + 2),
            (true, _) => row.iter().position(|&byte| byte == self.separator).unwrap_or(row.len()),
        };
        let (time, levels) = row.split_at(time_length);
        let nanos = match self.step {
            Step::Row(step) => self.rows as f64 * step,
            Step::Unit(unit) => {
                let time = cells(time, self.separator).next().and_then(number);
                unit * time.ok_or_else(|| error!("the time is not a number; export times as seconds from the start"))?
            }
        };
        self.rows += 1;
        let repeats = levels == self.levels && self.rows > 1;
        self.repeats += u64::from(repeats);
        if !repeats {
            levels.clone_into(&mut self.levels);
            let mut cells = cells(levels, self.separator).skip(self.timed.into());
            for signal in &self.signals {
                let cell = cells.next().ok_or_else(|| error!("this row is short; mend or delete it"))?;
                if let Some(signal) = *signal {
                    self.samples.set(signal, Some(level(cell, feed.options.threshold)?));
                }
            }
            if cells.any(|cell| !cell.is_empty()) {
                bail!("this row has more columns than the heading; with commas between columns, write a decimal point");
            }
        }
        self.samples.commit(nanos.round() as i128, feed)
    }
}

fn level(cell: &[u8], threshold: Option<f64>) -> Result<bool> {
    match (number(cell), threshold) {
        (Some(volts), Some(threshold)) => Ok(volts >= threshold),
        (Some(level), None) if level == 0.0 || level == 1.0 => Ok(level == 1.0),
        _ => bail!(
            "{:?} is not 0 or 1; for voltages, give --threshold",
            String::from_utf8_lossy(&cell[..cell.len().min(20)])
        ),
    }
}

fn is_sample(row: &[u8]) -> bool {
    cells(row, separator(row)).all(|cell| cell.is_empty() || number(cell).is_some())
}

pub fn read(lines: &mut Lines, feed: &mut Feed) -> Result<Instant> {
    let (mut preamble, mut table) = (Preamble::default(), None);
    for _ in 0..LONGEST_PREAMBLE {
        match lines.next()? {
            Some(row) if is_blank(row) => {}
            Some(row) if is_sample(row) && (!preamble.heading.is_empty() || !preamble.channels.is_empty()) => {
                table.insert(Table::new(preamble, row, feed)?).take(row, feed)?;
                break;
            }
            Some(row) => preamble.take(row),
            None => break,
        }
    }
    let Some(mut table) = table else {
        bail!("this is not JSON Lines, ftrace text or VCD, nor CSV with a heading and rows of numbers; export it as one of those");
    };
    while let Some(row) = lines.next()? {
        if !is_blank(row) && !matches!(row, [b';' | b'#', ..]) {
            table.take(row, feed)?;
        }
    }
    if table.timed && matches!(table.step, Step::Row(_)) && table.repeats < table.rows / 2 {
        bail!("repeated rows seem to be left out, and the time column has no unit; export without dedup, or as VCD");
    }
    Ok(table.samples.finish(feed))
}
