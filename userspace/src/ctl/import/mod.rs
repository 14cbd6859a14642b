//! Starts a panel file from a description that gives timings and nothing about power.

mod devicetree;
mod draft;
mod edid;
mod modeline;

use std::path::PathBuf;

use tvpanel_driver::mode::{Axis, Mode};
use tvpanel_driver::panel::Mapping;

use super::describe::mode_json;
use super::{note, Output};
use crate::error::{Context, Result};
use crate::text;

/// Room for the largest board trees.
const LARGEST_FILE: u64 = 4 << 20;
const NOT_PROGRESSIVE: &str = "no panel takes an interlaced or doubled mode; give a progressive one";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Devicetree source, an X modeline, fb.modes, or an EDID in binary or hex
    file: PathBuf,
    /// Which mode, where the file has several [default: the native or first one]
    #[arg(long, value_name = "NAME")]
    mode: Option<String>,
    /// 1, 2 or 4 [default: what the file says, or else the clock suggests]
    #[arg(long, value_parser = ["1", "2", "4"])]
    links: Option<String>,
}

/// One mode that a file describes.
#[derive(Clone, Debug)]
struct Timing {
    name: String,
    typical: Mode,
    /// The least and the most of every figure, where the file gives them.
    extremes: Option<[Mode; 2]>,
}

/// What a file says. The preferred timing is the first.
#[derive(Debug, Default)]
struct Description {
    timings: Vec<Timing>,
    name: Option<String>,
    size_mm: Option<[u32; 2]>,
    links: Option<u8>,
    format: Option<(Mapping, u8)>,
    /// Red, green, blue and white.
    colours: Option<[[f64; 2]; 4]>,
}

/// A mode from a clock and, for each direction, the picture, front porch, sync pulse and back porch.
fn mode(clock_khz: f64, lengths: [[u64; 4]; 2]) -> Result<Mode> {
    let [horizontal, vertical] = lengths.map(|lengths| {
        let is_sane =
            lengths[0] > 0 && lengths.iter().fold(0u64, |total, &length| total.saturating_add(length)) <= 16384;
        let [display, porches @ ..] = lengths.map(|length| length as u16);
        is_sane.then(|| Axis::from_porches(display, porches))
    });
    let (Some(horizontal), Some(vertical)) = (horizontal, vertical) else {
        bail!("a picture with its blanking must be 1 to 16384 long each way; check the figures");
    };
    if !(1000.0..=4_000_000.0).contains(&clock_khz) {
        bail!("the pixel clock {clock_khz} kHz is not 1 to 4000 MHz; check its unit");
    }
    Ok(Mode { clock_khz: clock_khz.round() as u32, horizontal, vertical })
}

fn describe(bytes: &[u8]) -> Result<Description> {
    if bytes.starts_with(&super::edid::MAGIC) {
        return edid::read(bytes);
    }
    // Only figures and keywords matter, so a comment in a legacy code page does no harm.
    let text = text::decode(bytes).or_else(|_| text::decode(String::from_utf8_lossy(bytes).as_bytes()))?;
    let lower = text.to_ascii_lowercase();
    let description = match edid::from_hex(&lower) {
        _ if lower.contains("hactive") => devicetree::read(&lower)?,
        Some(bytes) => edid::read(&bytes)?,
        None if lower.contains("endmode") && lower.contains("geometry") => modeline::read_fb_modes(&lower)?,
        None => modeline::read(&lower)?,
    };
    Ok(description)
}

pub fn run(args: &Args, output: Output) -> Result<()> {
    let path = args.file.display();
    let description = describe(&text::read_bytes(&args.file, LARGEST_FILE)?).context(&path)?;
    let names = || description.timings.iter().take(20).map(|timing| &*timing.name).collect::<Vec<_>>().join(", ");
    let is_wanted = |timing: &&Timing| args.mode.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(&timing.name));
    let Some(timing) = description.timings.iter().find(is_wanted) else {
        match description.timings.len() {
            0 => bail!(
                "{path} has no timings; give devicetree source with a panel-timing, a modeline, fb.modes or an EDID"
            ),
            _ => bail!("{path} has no such mode; choose from {}", names()),
        }
    };
    if description.timings.len() > 1 && args.mode.is_none() {
        note(format_args!("using {}; --mode chooses from {}", timing.name, names()));
    }
    let links = args.links.as_ref().and_then(|links| links.parse().ok()).or(description.links);
    let text = draft::write(&description, timing, links)?;
    output.either(&mode_json(&timing.typical), || text)
}
