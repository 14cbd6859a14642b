//! The detailed timings, size and colours of an EDID.

use super::{mode, Description, Timing};
use crate::ctl::edid::{BLOCK, MAGIC};
use crate::error::Result;

/// The EDID in a hex dump, as xrandr, edid-decode, xxd, hexdump -C or a C array has it.
pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for line in text.lines() {
        let is_separator = |c: char| c.is_whitespace() || ",{};".contains(c);
        let mut words = line
            .split(is_separator)
            .filter(|word| !word.is_empty())
            .map(|word| word.trim_start_matches("0x"))
            .peekable();
        let count = words.clone().count();
        let is_dump = words
            .next_if(|word| {
                word.ends_with(':') || (count > 8 && (6..=8).contains(&word.len()) && word.starts_with("0000"))
            })
            .is_some();
        let hex = words.take_while(|word| word.len() % 2 == 0 && word.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let pairs = hex.flat_map(|word| {
            (0..word.len()).step_by(2).filter_map(|at| u8::from_str_radix(word.get(at..at + 2)?, 16).ok())
        });
        // After sixteen bytes, a dump goes on with the same as text.
        bytes.extend(pairs.take(if is_dump && count < 20 { 16 } else { usize::MAX }));
    }
    let start = bytes.windows(MAGIC.len()).position(|window| window == MAGIC)?;
    Some(bytes.split_off(start))
}

fn timing(bytes: &[u8; 18]) -> Option<Result<Timing>> {
    let bytes = bytes.map(u64::from);
    const INTERLACED: u64 = 0x80;
    let clock = Some(bytes[0] | bytes[1] << 8).filter(|&clock| clock > 0 && bytes[17] & INTERLACED == 0)?;
    let axis = |at: usize, front: u64, sync: u64| {
        let blank = bytes[at + 1] | (bytes[at + 2] & 15) << 8;
        Some([bytes[at] | bytes[at + 2] >> 4 << 8, front, sync, blank.checked_sub(front + sync)?])
    };
    let high = |shift: u64| bytes[11] >> shift & 3;
    let horizontal = axis(2, bytes[8] | high(6) << 8, bytes[9] | high(4) << 8);
    let vertical = axis(5, bytes[10] >> 4 | high(2) << 4, bytes[10] & 15 | high(0) << 4);
    let lengths = horizontal
        .zip(vertical)
        .ok_or_else(|| error!("a sync pulse in the EDID ends after its blanking; read the EDID again"));
    Some(lengths.and_then(|(h, v)| mode(clock as f64 * 10.0, [h, v])).map(|typical| {
        let name =
            format!("{}x{}@{:.0}", typical.horizontal.display, typical.vertical.display, typical.refresh().as_f64());
        Timing { name, typical, extremes: None }
    }))
}

pub fn read(bytes: &[u8]) -> Result<Description> {
    let Some(base) = bytes.first_chunk::<BLOCK>() else {
        bail!("the EDID has {} bytes of its {BLOCK}; copy all of it", bytes.len());
    };
    if base.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)) != 0 {
        bail!("the EDID's checksum is wrong; read it again");
    }
    let descriptors: Vec<&[u8; 18]> =
        base[54..126].chunks_exact(18).filter_map(|chunk| chunk.try_into().ok()).collect();
    let name = descriptors
        .iter()
        .find(|bytes| bytes[..4] == [0, 0, 0, 0xfc])
        .map(|bytes| String::from_utf8_lossy(&bytes[5..]).trim().into());
    let millimetres = descriptors
        .first()
        .map(|bytes| bytes.map(u32::from))
        .map(|bytes| [bytes[12] | bytes[14] >> 4 << 8, bytes[13] | (bytes[14] & 15) << 8]);
    let coordinate = |index: usize| {
        f64::from(u16::from(base[27 + index]) << 2 | u16::from(base[25 + index / 4] >> (6 - index % 4 * 2) & 3))
            / 1024.0
    };
    Ok(Description {
        timings: descriptors.iter().filter_map(|bytes| timing(bytes)).collect::<Result<_>>()?,
        name,
        size_mm: millimetres
            .filter(|size| !size.contains(&0))
            .or(Some([base[21], base[22]].map(|centimetres| u32::from(centimetres) * 10))),
        colours: Some([0, 2, 4, 6].map(|index| [coordinate(index), coordinate(index + 1)]))
            .filter(|_| coordinate(0) > 0.0),
        ..Description::default()
    })
}
