//! Booted with one of the shipped overlays on the real i.MX8MP display drivers.

use crate::service::Background;
use crate::shell::{assert_mentions, attempt, read, refused, sh, until, write};

#[test]
fn the_panel_node_binds_and_offers_exactly_the_solved_mode() {
    let name = std::env::var("overlay").unwrap();
    // From the datasheets' typical figures; only the V470H1 can stretch its blanking to 50 Hz at 148.5 MHz.
    let expected = match (name.ends_with("50hz"), name.contains("v470h1")) {
        (false, _) => "60.00 1920 2058 2062 2200 1080 1084 1085 1125 148500",
        (true, false) => "50.00 1920 2058 2062 2200 1080 1084 1085 1125 123750",
        (true, true) => "50.00 1920 2208 2212 2500 1080 1084 1085 1188 148500",
    };
    until("the LVDS connector", || attempt("ls -d /sys/class/drm/card*-LVDS-1").0);
    sh("ls /sys/bus/platform/drivers/fsl-ldb/*bridge* /sys/bus/platform/drivers/panel-lvds/panel-tvpanel");
    let listing = sh("modetest -M imx-lcdif -c");
    let modes: Vec<_> = listing.lines().filter(|line| line.trim().starts_with('#')).collect();
    assert!(modes.len() == 1 && modes[0].contains(expected), "{listing}");

    let config = read(&format!("/usr/share/tvpanel/overlays/{name}.toml")).replace("30670000.pwm", "pwm-lamp");
    write("/run/board.toml", &config);
    let report = attempt("tvpanelctl doctor --config /run/board.toml").1;
    let problems: Vec<_> =
        report.lines().filter(|line| line.starts_with("problem") && !line.contains("permissions")).collect();
    assert!(problems.is_empty() && report.contains("its panel node agrees"), "{report}");

    if name.ends_with("v315h1-l02") {
        write(
            "/run/board.toml",
            config.replace("\"vesa\"", "\"jeida\"").replace("format = 1", "format = 1\npower_on_at_start = false"),
        );
        assert_mentions(&refused("tvpanelctl doctor --config /run/board.toml"), &["vesa-24", "JEIDA"]);
        let daemon = Background::start("tvpaneld --config /run/board.toml");
        until("the daemon's warning", || {
            ["vesa-24", "JEIDA", ": off"].iter().all(|word| daemon.output().contains(word))
        });
    }
    if name.ends_with("shared") {
        let exclusive = format!("/usr/share/tvpanel/overlays/{}.toml", name.trim_end_matches("-shared"));
        assert_mentions(&refused(&format!("tvpaneld --config {exclusive}")), &["gives VCC to the kernel"]);
    }
}
