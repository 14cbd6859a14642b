//! The order of a picture's bits on the LVDS wires.
//!
//! A link carries one pixel a clock, as seven bits on each of three (6 bit), four (8 bit) or five (10 bit) lanes.
//! Lanes 0 to 2 take six bits of each colour, and every further lane two more. VESA starts with the six lowest bits
//! and JEIDA with the six highest, which is why 10-bit JEIDA is also valid 8-bit JEIDA, and VESA is not.

use alloc::vec::Vec;

use crate::panel::Mapping;

/// Red, green and blue, each from 0 to the format's full scale.
pub type Pixel = [u16; 3];

/// One clock of one link. Bit 6 of a lane is sent first. Lanes that the format does not use are 0.
pub type Lanes = [u8; 5];

/// Data enable: bit 6 of lane 2, above VS and HS, which stay low.
const DATA_ENABLE: u8 = 1 << 6;

/// How pixels are put on the wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// The mapping.
    pub mapping: Mapping,
    /// 6, 8 or 10.
    pub bits: u8,
    /// 1, 2 or 4.
    pub links: u8,
}

impl Format {
    /// For each bit of a pixel: its colour, its weight, its lane and its place there.
    fn places(self) -> impl Iterator<Item = (usize, u8, usize, u8)> {
        let bits = self.bits.clamp(6, 10) & !1;
        (0..3).flat_map(move |colour| {
            (0..bits).map(move |nth| {
                let weight = match (self.mapping, nth) {
                    (Mapping::Vesa, _) => nth,
                    (Mapping::Jeida, 0..6) => bits - 6 + nth,
                    (Mapping::Jeida, _) => bits - 2 - (nth & !1) + nth % 2,
                };
                let slot = if nth < 6 { colour * 6 + nth } else { nth / 2 * 7 + colour * 2 + nth % 2 };
                (usize::from(colour), weight, usize::from(slot / 7), slot % 7)
            })
        })
    }

    /// The lanes that carry a visible `pixel`.
    pub fn pack(self, pixel: Pixel) -> Lanes {
        let mut lanes = [0, 0, DATA_ENABLE, 0, 0];
        for (colour, weight, lane, place) in self.places() {
            lanes[lane] |= ((pixel[colour] >> weight & 1) as u8) << place;
        }
        lanes
    }

    /// The pixel that a receiver of this format reads from `lanes`.
    pub fn unpack(self, lanes: Lanes) -> Pixel {
        let mut pixel = [0; 3];
        for (colour, weight, lane, place) in self.places() {
            pixel[colour] |= u16::from(lanes[lane] >> place & 1) << weight;
        }
        pixel
    }

    /// What each link carries for one `line`. The first link has the leftmost pixel.
    pub fn pack_line(self, line: &[Pixel]) -> Vec<Vec<Lanes>> {
        let links = usize::from(self.links.max(1));
        (0..links).map(|link| line.iter().skip(link).step_by(links).map(|&pixel| self.pack(pixel)).collect()).collect()
    }

    /// The line that a receiver of this format reads from `links`.
    pub fn unpack_line(self, links: &[Vec<Lanes>]) -> Vec<Pixel> {
        let clocks = links.iter().map(Vec::len).max().unwrap_or(0);
        let in_turn = (0..clocks).flat_map(|clock| links.iter().filter_map(move |link| link.get(clock)));
        in_turn.map(|&lanes| self.unpack(lanes)).collect()
    }
}
