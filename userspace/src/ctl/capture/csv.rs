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

/// A comment's text. A cell such as `#N/A` is no comment.
fn remark(row: &[u8]) -> Option<&[u8]> {
    match row.strip_prefix(b"\"").unwrap_or(row) {
        [b';' | b'#', b' ', text @ ..] | [b'M', b'E', b'T', b'A', text @ ..] => Some(text),
        _ => None,
    }
}

fn headings(row: &[u8]) -> Vec<String> {
    cells(row, separator(row)).map(|cell| String::from_utf8_lossy(cell).into()).take(MOST_CHANNELS + 1).collect()
}

/// What the rows before the first sample say.
#[derive(Default)]
struct Preamble {
    sample_rate: Option<Hertz>,
    /// From sigrok's comment, as its heading may say only "logic".
    channels: Vec<String>,
    headings: Vec<String>,
}

impl Preamble {
    fn take_remark(&mut self, remark: &[u8]) {
        let text = String::from_utf8_lossy(remark);
        let Some((key, value)) = text.split_once(':') else { return };
        let value = value.trim_matches([' ', ',', ';', '\t', '"']);
        match key.trim().to_ascii_lowercase() {
            key if key == "samplerate" => {
                self.sample_rate = value.parse().or_else(|_| format!("{value} Hz").parse()).ok();
            }
            key if key.starts_with("channels") => self.channels = headings(value.as_bytes()),
            _ => {}
        }
    }

    /// Whether `row` is the first sample, and not a title or the heading.
    fn ends_before(&self, row: &[u8], feed: &Feed) -> bool {
        let names_a_signal = self.headings.iter().any(|name| feed.signal_of(name).is_some());
        let is_numbers = || cells(row, separator(row)).all(|cell| cell.is_empty() || number(cell).is_some());
        names_a_signal || (self.headings.len() + self.channels.len() > 0 && is_numbers())
    }

    /// The name of each column of the row `first`.
    fn names(self, first: &[u8]) -> Vec<String> {
        let is_named = self.headings.iter().any(|name| self.channels.contains(name));
        if is_named || self.channels.is_empty() {
            return self.headings;
        }
        let has_time = cells(first, separator(first)).filter(|cell| !cell.is_empty()).count() > self.channels.len();
        let time = self.headings.into_iter().next().filter(|heading| time_unit(heading).is_some());
        has_time.then(|| time.unwrap_or("time".into())).into_iter().chain(self.channels).collect()
    }
}

enum Step {
    /// Nanoseconds in a unit of the time column.
    Unit(f64),
    /// Nanoseconds between rows.
    Row(f64),
}

struct Table {
    separator: u8,
    time_column: Option<usize>,
    step: Step,
    /// For each column.
    signals: Vec<Option<Signal>>,
    samples: Samples,
    rows: u64,
    /// The last row as it was written, less a time in front. Most rows repeat it.
    levels: Vec<u8>,
    repeats: u64,
}

impl Table {
    fn new(preamble: Preamble, first: &[u8], feed: &mut Feed) -> Result<Self> {
        let rate = feed.options.sample_rate.or(preamble.sample_rate).map(|rate| Step::Row(1e9 / rate.as_f64()));
        let names = preamble.names(first);
        if names.len() > MOST_CHANNELS {
            bail!("there are over {MOST_CHANNELS} columns; export fewer");
        }
        let signals = feed.signals_of(&names)?;
        let unclaimed = names.iter().enumerate().filter(|&(column, _)| signals[column].is_none());
        let (time_column, unit) =
            unclaimed.filter_map(|(column, name)| Some((column, time_unit(name)?))).next().unzip();
        let step = match (unit, rate) {
            (Some(Ok(unit)), _) => Step::Unit(unit),
            (_, Some(rate)) => rate,
            (Some(Err(error)), None) => return Err(error),
            (None, None) => bail!("there is no time column; head one \"Time [s]\", or give --sample-rate"),
        };
        let (separator, samples) = (separator(first), Samples::begin(feed, &signals));
        Ok(Self { separator, time_column, step, signals, samples, rows: 0, levels: Vec::new(), repeats: 0 })
    }

    fn take(&mut self, row: &[u8], feed: &mut Feed) -> Result<()> {
        let nanos = match (&self.step, self.time_column) {
            (Step::Unit(unit), Some(column)) => {
                let cell = cells(row, self.separator).nth(column).unwrap_or_default();
                unit * number(cell).ok_or_else(|| error!("the time {} is not a number; mend it", quote(cell)))?
            }
            (Step::Row(step) | Step::Unit(step), _) => self.rows as f64 * step,
        };
        let time_length = row.iter().position(|&byte| byte == self.separator).filter(|_| self.time_column == Some(0));
        let levels = &row[time_length.unwrap_or(0)..];
        if levels == self.levels {
            self.repeats += 1;
        } else {
            levels.clone_into(&mut self.levels);
            self.set_levels(row, feed.options.threshold)?;
        }
        self.rows += 1;
        self.samples.commit(nanos.round() as i128, feed)
    }

    fn set_levels(&mut self, row: &[u8], threshold: Option<f64>) -> Result<()> {
        let mut cells = cells(row, self.separator);
        for signal in &self.signals {
            match (*signal, cells.next()) {
                (None, _) => {}
                (Some(signal), Some(cell)) => self.samples.set(signal, Some(level(cell, threshold)?)),
                (Some(_), None) => bail!("this row is short; mend or delete it"),
            }
        }
        if cells.any(|cell| !cell.is_empty()) {
            bail!("this row has more columns than the heading; with commas between columns, write a decimal point");
        }
        Ok(())
    }
}

fn quote(cell: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(&cell[..cell.len().min(20)]))
}

fn level(cell: &[u8], threshold: Option<f64>) -> Result<bool> {
    match (number(cell), threshold) {
        (Some(volts), Some(threshold)) => Ok(volts >= threshold),
        (Some(level), None) if level == 0.0 || level == 1.0 => Ok(level == 1.0),
        (Some(_), None) => bail!("{} is not 0 or 1; for voltages, give --threshold", quote(cell)),
        (None, _) => bail!("the level {} is not a number; mend it", quote(cell)),
    }
}

pub fn read(lines: &mut Lines, feed: &mut Feed) -> Result<Instant> {
    let (mut preamble, mut table) = (Preamble::default(), None);
    for _ in 0..LONGEST_PREAMBLE {
        let Some(row) = lines.next()? else { break };
        match remark(row) {
            _ if is_blank(row) => {}
            Some(remark) => preamble.take_remark(remark),
            None if preamble.ends_before(row, feed) => {
                table.insert(Table::new(preamble, row, feed)?).take(row, feed)?;
                break;
            }
            None => preamble.headings = headings(row),
        }
    }
    let Some(mut table) = table else {
        bail!("this has no samples as JSON Lines, ftrace text, VCD or CSV with a heading; export it as one of those");
    };
    while let Some(row) = lines.next()? {
        if !is_blank(row) && remark(row).is_none() {
            table.take(row, feed)?;
        }
    }
    if table.time_column.is_some() && matches!(table.step, Step::Row(_)) && table.repeats < table.rows / 2 {
        bail!("repeated rows seem to be left out, and the time column has no unit; export without dedup, or as VCD");
    }
    Ok(table.samples.finish(feed))
}
