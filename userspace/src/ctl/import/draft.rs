//! Writes what is known as a panel file, and says what is not.

use std::fmt::Write;

use tvpanel_driver::mode::Mode;
use tvpanel_driver::panel::FORMAT;

use super::{Description, Timing};
use crate::error::Result;

/// About the most that one LVDS link carries.
const LINK_KHZ: u32 = 90_000;

const TO_FILL_IN: &str = r#"
# Copy these from the datasheet, each with its symbol, and take the # off. Nothing here has a safe default.
# [power]
# supply = "? V"
# vcc_rise = { symbol = "?", min = "? ms", max = "? ms" }
# vcc_to_video = { symbol = "?", min = "? ms", max = "? ms" }
# video_to_lamp = { symbol = "?", min = "? ms" }
# lamp_off_to_video_off = { symbol = "?", min = "? ms" }
# video_off_to_vcc_off = { symbol = "?", min = "? ms", max = "? ms" }
# off_time = { symbol = "?", min = "? ms" }

# [lamp]
# kind = "ccfl or led"
# dimming = { symbol = "?", min = "? Hz", typ = "? Hz", max = "? Hz" }
# lowest_duty = { symbol = "?", value = "? %" }

# Add [inverter] and [[pins]] if the panel has them; `tvpanelctl panel v315h1-l02` shows how.
"#;

pub fn write(description: &Description, timing: &Timing, given_links: Option<u8>) -> Result<String> {
    let typical = timing.typical;
    let divides = |links: &u8| {
        [typical.horizontal.display, typical.horizontal.total].iter().all(|length| length % u16::from(*links) == 0)
    };
    let likely = [1, 2, 4].into_iter().filter(divides).find(|&links| typical.clock_khz <= LINK_KHZ * u32::from(links));
    let Some(links) = given_links.or(likely).or(Some(1)).filter(divides) else {
        bail!("the line does not divide evenly among that many links; check --links");
    };
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
    let name: String = description.name.as_deref().unwrap_or_default().chars().map(plain).take(40).collect();
    let name = Some(name.trim_matches('-')).filter(|name| !name.is_empty()).unwrap_or("my-panel");

    let mut missing = vec!["[power]", "[lamp]"];
    let size = description.size_mm.filter(|size| size.iter().all(|side| (1..=4000).contains(side)));
    let size = size
        .map(|[width, height]| format!("active_width = \"{width} mm\"\nactive_height = \"{height} mm\""))
        .unwrap_or_else(|| {
            missing.push("the active area");
            "# active_width = \"? mm\"\n# active_height = \"? mm\"".into()
        });
    let format = description
        .format
        .map(|(mapping, bits)| format!("bits = [{bits}]\nmappings = [\"{mapping}\"]"))
        .unwrap_or_else(|| {
            missing.push("the bits and mappings");
            "# bits = [?]\n# mappings = [\"vesa or jeida\"]".into()
        });
    let guess =
        if given_links.is_none() { " # guessed from the clock; if it is wrong, import again with --links" } else { "" };
    let mut text = format!(
        "format = {FORMAT}\nincomplete = \"{}\"\nid = \"{}\"\nname = \"{name}\"\n\n[picture]\nwidth = {}\nheight = {}\n{size}\n\n\
         [link]\nlinks = {links}{guess}\n{format}\n\n[timing] # the clock and h_total are per link\n",
        missing.join(", "),
        name.to_ascii_lowercase(),
        typical.horizontal.display,
        typical.vertical.display,
    );

    let [least, most] = timing.extremes.unwrap_or([typical; 2]);
    let mut range = |key: &str, figure: &dyn Fn(Mode) -> String| {
        writeln!(
            text,
            "{key} = {{ symbol = \"{key}\", min = {}, typ = {}, max = {} }}",
            figure(least),
            figure(typical),
            figure(most)
        )
        .ok();
    };
    range("clock", &|mode| format!("\"{} MHz\"", f64::from(mode.clock_khz) / 1e3 / f64::from(links)));
    let per_link = |mode: Mode| {
        if mode == least {
            mode.horizontal.total.div_ceil(links.into())
        } else {
            mode.horizontal.total / u16::from(links)
        }
    };
    range("h_total", &|mode| per_link(mode).to_string());
    range("v_total", &|mode| mode.vertical.total.to_string());
    let rate = typical.refresh().as_f64();
    let [slowest, fastest] = [((rate - 0.001) * 100.0).floor() / 100.0, ((rate + 0.001) * 100.0).ceil() / 100.0];
    writeln!(text, "# Only this rate is known to work; widen it from the datasheet.").ok();
    writeln!(text, "frame_rates = [{{ symbol = \"frame_rate\", min = \"{slowest} Hz\", typ = \"{rate} Hz\", max = \"{fastest} Hz\" }}]").ok();
    if let Some([red, green, blue, white]) = description.colours {
        writeln!(text, "\n[optics]\nred = {red:.3?}\ngreen = {green:.3?}\nblue = {blue:.3?}\nwhite = {white:.3?}").ok();
    }
    Ok(text + TO_FILL_IN)
}
