//! Starting a panel file from other descriptions.

use crate::harness::{assert_mentions, encodings, Scratch};

pub const DEVICETREE: &str = r#"
/dts-v1/;
#include <dt-bindings/gpio/gpio.h>
#define WIDTH (960 * 2)
&{/} {
	panel {
		compatible = "acme,tv-1", "panel-lvds"; // hactive = <1>;
		width-mm = <698>;
		height-mm = <393>;
		data-mapping = "jeida-24";
		#address-cells = <1>;
		display-timings {
			native-mode = <&fhd>;
			vga { clock-frequency = <25175000>; hactive = <640>; vactive = <480>; hfront-porch = <16>;
			      hsync-len = <96>; hback-porch = <48>; vfront-porch = <10>; vsync-len = <2>; vback-porch = <33>; };
			fhd: timing-1 {
				clock-frequency = <120000000 148500000 160000000>;
				hactive = <WIDTH>; /* a { comment ; */
				vactive = <0x438>;
				hfront-porch = <48>, <88>, <128>;
				hsync-len = <44>;
				hback-porch = <(100 + 48)>;
				vfront-porch = <2 4 8>;
				vsync-len = <5>;
				vback-porch = <36>;
			};
		};
		ports { port@0 { dual-lvds-odd-pixels; }; };
	};
};
"#;
pub const MODELINE: &str =
    "# From cvt\nModeline \"1920x1080_60.00\"  148.50  1920 2008 2052 2200  1080 1084 1089 1125 +hsync +vsync\n";
pub const FB_MODES: &str = "mode \"1080p\"\n  # D: 148.5 MHz\n  geometry 1920 1080 1920 1080 32\n  timings 6734 148 88 36 4 44 5\n  hsync high\nendmode\n";

fn figures(scratch: &Scratch, arguments: &str) -> [u64; 9] {
    let mode = scratch.json(&format!("import {arguments}"));
    ["clock_khz", "hdisplay", "hsync_start", "hsync_end", "htotal", "vdisplay", "vsync_start", "vsync_end", "vtotal"]
        .map(|key| mode[key].as_u64().unwrap())
}

#[test]
fn every_text_format_gives_the_same_broadcast_mode_however_it_is_saved() {
    let scratch = Scratch::new();
    let others = [
        "xrandr --newmode tv 148.5 1920 2008 2052 2200 1080 1084 1089 1125",
        "(II) Modeline \"1920x1080\"x60.0 148.50 1920 2008 2052 2200 1080 1084 1089 1125 (67.5 kHz eP)",
    ];
    for text in [DEVICETREE, MODELINE, FB_MODES].into_iter().chain(others) {
        for content in encodings(text).into_iter().chain([text.to_uppercase().into()]) {
            scratch.write("source", content);
            assert_eq!(
                figures(&scratch, "source"),
                [148_500, 1920, 2008, 2052, 2200, 1080, 1084, 1089, 1125],
                "{text}"
            );
        }
    }
    scratch.write("source", DEVICETREE);
    assert_eq!(figures(&scratch, "source --mode vga")[..2], [25_175, 640]);
}

#[test]
fn an_edid_is_read_in_binary_and_from_each_kind_of_dump() {
    let scratch = Scratch::new();
    scratch.sh("tvpanelctl edid lc470wuf --refresh 100 >edid.bin");
    for dump in
        ["cat", "edid-decode", "od -An -v -tx1", "od -Ax -v -tx1z", "hexdump -v -C", "xxd", "xxd -p -u", "xxd -i"]
    {
        scratch.sh(&format!("{dump} edid.bin >source"));
        let mode = figures(&scratch, "source");
        assert_eq!([mode[0], mode[4], mode[8]], [297_000, 2200, 1350], "{dump}");
    }
    assert_mentions(
        &scratch.sh("tvpanelctl import edid.bin"),
        &["id = \"lc470wuf\"", "\"1040 mm\"", "links = 4", "red = [0.636, 0.331]"],
    );
    scratch.sh("head -c 100 edid.bin >short; (head -c 60 edid.bin; printf x; tail -c +62 edid.bin) >bent");
    assert_mentions(&scratch.refused("tvpanelctl import short"), &["100 bytes"]);
    assert_mentions(&scratch.refused("tvpanelctl import bent"), &["checksum"]);
}

#[test]
fn a_draft_is_refused_until_its_limits_are_filled_in() {
    let scratch = Scratch::new();
    scratch.write("source", DEVICETREE);
    let draft = scratch.sh("tvpanelctl import source | tee own.toml");
    assert_mentions(
        &draft,
        &[
            "id = \"tv-1\"",
            "links = 2\n",
            "mappings = [\"jeida\"]",
            "min = \"60 MHz\", typ = \"74.25 MHz\", max = \"80 MHz\"",
            "min = 1080, typ = 1100, max = 1120",
        ],
    );
    assert_mentions(&scratch.refused("tvpaneld --simulate own.toml"), &["incomplete", "[power]", "datasheet"]);
    let undeclared: Vec<_> = draft.lines().filter(|line| !line.starts_with("incomplete")).collect();
    scratch.write("own.toml", undeclared.join("\n"));
    assert_mentions(&scratch.refused("tvpaneld --simulate own.toml"), &["`power` is missing"]);

    let is_setting = |line: &&str| line.starts_with('[') || line.contains('?') || line.starts_with("kind");
    let filled = undeclared
        .iter()
        .map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line))
        .collect::<Vec<_>>()
        .join("\n");
    let values = [
        ("max = \"? ms\"", "max = \"50 ms\""),
        ("? ms", "1 ms"),
        ("? V", "12 V"),
        ("? Hz", "200 Hz"),
        ("? %", "10 %"),
        ("ccfl or led", "led"),
    ];
    scratch.write("own.toml", values.iter().fold(filled, |text, (old, new)| text.replace(old, new)));
    let _daemon = scratch.light("own.toml");
    assert_eq!(scratch.status()["model"], "tv-1");
}

#[test]
fn what_cannot_be_imported_says_why() {
    let scratch = Scratch::new();
    for (content, words) in [
        ("hello".into(), &["no timings"][..]),
        (MODELINE.replace("+vsync", "Interlace"), &["line 2", "interlaced"]),
        (MODELINE.replace("2008", "1900"), &["must rise"]),
        (MODELINE.replace(" 1125", ""), &["eight whole numbers"]),
        (FB_MODES.replace("6734", "0"), &["pixel clock"]),
        (DEVICETREE.replace("<44>", "<H_SYNC>"), &["hsync-len", "h_sync"]),
        (DEVICETREE.replace("(960 * 2)", "(WIDTH + WIDTH)"), &["hactive"]),
        (DEVICETREE.replace("vsync-len = <5>;", ""), &["vsync-len is missing"]),
        (" ".repeat(5 << 20), &["4096 KiB"]),
    ] {
        scratch.write("source", content);
        assert_mentions(&scratch.refused("tvpanelctl import source"), words);
    }
}
