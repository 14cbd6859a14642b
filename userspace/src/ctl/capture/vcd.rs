//! Value change dumps, as sigrok and simulators write them.

use std::collections::HashMap;

use tvpanel_driver::signal::Signal;
use tvpanel_driver::units::Instant;

use super::samples::Samples;
use super::{Feed, Lines, MOST_CHANNELS};
use crate::error::Result;

/// More words than any declaration has.
const LONGEST_DECLARATION: usize = 64;

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

#[derive(Default)]
struct Definitions {
    femtoseconds: Option<u128>,
    ids: Vec<Vec<u8>>,
    names: Vec<String>,
    /// The words of the declaration that is being read.
    open: Vec<String>,
}

impl Definitions {
    /// Says whether `word` has ended the definitions.
    fn take(&mut self, word: &[u8]) -> Result<bool> {
        if !word.eq_ignore_ascii_case(b"$end") {
            let belongs = word.starts_with(b"$") || !self.open.is_empty();
            if belongs && self.open.len() < LONGEST_DECLARATION {
                self.open.push(String::from_utf8_lossy(&word[..word.len().min(256)]).into());
            }
            return Ok(false);
        }
        let declaration = std::mem::take(&mut self.open);
        let Some((keyword, rest)) = declaration.split_first() else { return Ok(false) };
        match (&*keyword.to_ascii_lowercase(), rest) {
            ("$enddefinitions", _) => return Ok(true),
            ("$timescale", _) => self.femtoseconds = timescale(&rest.concat().to_ascii_lowercase()),
            ("$var", _) if self.ids.len() == MOST_CHANNELS => {
                bail!("there are over {MOST_CHANNELS} channels; export fewer")
            }
            ("$var", [_, width, id, name @ ..]) if width == "1" => {
                self.ids.push(id.clone().into());
                self.names
                    .push(name.iter().filter(|word| !word.starts_with('[')).cloned().collect::<Vec<_>>().join(" "));
            }
            _ => {}
        }
        Ok(false)
    }
}

fn timescale(text: &str) -> Option<u128> {
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let thousands = ["fs", "ps", "ns", "us", "ms", "s"].iter().position(|known| *known == unit)?;
    Some(u128::from(number.parse::<u32>().ok()?) * 1000u128.pow(thousands as u32))
}

struct Changes {
    femtoseconds: u128,
    signals: HashMap<Vec<u8>, Signal>,
    samples: Samples,
    nanos: Option<i128>,
    /// A vector's value, whose id is the next word.
    vector: Option<u8>,
    in_comment: bool,
}

impl Changes {
    fn new(definitions: Definitions, feed: &mut Feed) -> Result<Self> {
        let femtoseconds =
            definitions.femtoseconds.ok_or_else(|| error!("there is no usable $timescale; add one such as 1 us"))?;
        let signals = feed.signals_of(&definitions.names)?;
        let samples = Samples::begin(feed, &signals);
        let signals = definitions.ids.into_iter().zip(signals).filter_map(|(id, signal)| Some((id, signal?))).collect();
        Ok(Self { femtoseconds, signals, samples, nanos: None, vector: None, in_comment: false })
    }

    fn take(&mut self, word: &[u8], feed: &mut Feed) -> Result<()> {
        let (value, id) = match (self.vector.take(), word) {
            (Some(value), id) => (value, id),
            (None, [b'$', keyword @ ..]) => {
                self.in_comment = keyword.eq_ignore_ascii_case(b"comment")
                    || (self.in_comment && !keyword.eq_ignore_ascii_case(b"end"));
                return Ok(());
            }
            _ if self.in_comment => return Ok(()),
            (None, [b'#', digits @ ..]) => {
                let ticks = std::str::from_utf8(digits).ok().and_then(|digits| digits.parse::<u64>().ok());
                let nanos = ticks.and_then(|ticks| self.femtoseconds.checked_mul(ticks.into()));
                let nanos =
                    (nanos.ok_or_else(|| error!("a time must be a whole number, as in #100"))? / 1_000_000) as i128;
                let before = self.nanos.replace(nanos).filter(|&before| before != nanos);
                return before.map_or(Ok(()), |before| self.samples.commit(before, feed));
            }
            (None, [b'b' | b'B' | b'r' | b'R' | b's' | b'S', .., last]) => {
                self.vector = Some(*last);
                return Ok(());
            }
            (None, [value, id @ ..]) if b"01xXzZuU".contains(value) => (*value, id),
            _ => bail!(
                "{:?} is not a value change; export the capture again",
                String::from_utf8_lossy(&word[..word.len().min(20)])
            ),
        };
        if let Some(&signal) = self.signals.get(id) {
            self.samples.set(signal, [b'0', b'1'].contains(&value).then_some(value == b'1'));
        }
        Ok(())
    }
}

pub fn read(lines: &mut Lines, feed: &mut Feed) -> Result<Instant> {
    let (mut definitions, mut changes) = (Definitions::default(), None::<Changes>);
    while let Some(line) = lines.next()? {
        for word in words(line) {
            match &mut changes {
                Some(changes) => changes.take(word, feed)?,
                None if definitions.take(word)? => {
                    changes = Some(Changes::new(std::mem::take(&mut definitions), feed)?)
                }
                None => {}
            }
        }
    }
    let mut changes =
        changes.ok_or_else(|| error!("the file ends before $enddefinitions; export the capture again"))?;
    changes.samples.commit(changes.nanos.unwrap_or(0), feed)?;
    Ok(changes.samples.finish(feed))
}
