//! Brightness and the inverter's fault line.

use crate::board::{Board, Chip};
use crate::datasheet::{V315H1, V420H1, V460H1};
use crate::service::{status, until_state};
use crate::shell::{assert_mentions, now, read, refused, sh, until};
use crate::witness;

#[test]
fn an_inverter_fault_shuts_down_in_order_and_latches_in_both_polarities() {
    for (sheet, fault_is_high) in [(V315H1, true), (V460H1, false)] {
        let mut board = Board::new(sheet, Chip::Resets);
        board.set("lines", "fault = \"sim-fault\"\ngate = \"sim-gate\"").replace("retries = 20", "retries = 2");
        let chip = board.sim.as_ref().unwrap();
        chip.pull("fault", !fault_is_high);
        let witness = board.light();
        crate::shell::pause(1500);
        assert_eq!(witness.level("blon"), 1.0);
        chip.pull("fault", fault_is_high);
        until_state("fault");
        assert!(witness.is_dark() && (2..=3).contains(&witness.strikes()));
        chip.pull("fault", !fault_is_high);
        assert_mentions(&refused("tvpanelctl on"), &["inverter", "clear-fault"]);
        sh("tvpanelctl clear-fault; tvpanelctl on --wait");
        board.stop_and_judge(&witness, &[]);
    }
}

#[test]
fn brightnessctl_changes_the_duty_and_sees_changes_from_elsewhere() {
    let mut board = Board::new(V315H1, Chip::Resets);
    let witness = board.set("backlight", "uleds = true").light();
    let shown = || read("/sys/class/leds/tvpanel::backlight/brightness");
    until("the LED", || shown() == "800");
    sh("brightnessctl -d tvpanel::backlight set 100%");
    until("full duty", || witness.level("pwm") == 1.0);
    sh("tvpanelctl set 100");
    until("the LED to follow", || shown() == "100");
    sh("brightnessctl -d tvpanel::backlight set 10%-");
    until("the lowest duty", || witness.level("pwm") == 0.2);
    assert_eq!(status()["brightness"], 0);
    board.stop_and_judge(&witness, &[]);
}

#[test]
fn a_fade_is_a_monotonic_ramp_with_one_write_a_period_at_most() {
    let board = Board::new(V315H1, Chip::Resets);
    let (witness, start) = (board.light(), now());
    sh("tvpanelctl set 0 --fade 2s");
    until("the end of the fade", || witness.level("pwm") == 0.2);
    let ramp: Vec<_> = witness::pwm_writes().into_iter().filter(|write| write.0 > start).collect();
    assert!(
        ramp.len() > 20 && ramp.windows(2).all(|pair| pair[1].1[1] < pair[0].1[1] && pair[1].0 - pair[0].0 >= 6.25),
        "{ramp:?}"
    );
    board.stop_and_judge(&witness, &[]);
}

#[test]
fn analogue_dimming_stays_under_its_voltage_limit() {
    let mut board = Board::new(V420H1, Chip::Resets);
    let witness = board.set("pwm", "analog_full_scale = \"3.3 V\"\nfrequency = \"1 kHz\"").light();
    sh("tvpanelctl set 100%");
    until("3 V", || witness.level("pwm") * 3.3 > 2.99);
    assert!(
        witness.edges().iter().all(|edge| edge.1 != "sel" && (edge.1 != "pwm" || edge.2 * 3.3 <= 3.0)),
        "{:?}",
        witness.edges()
    );
    board.stop_and_judge(&witness, &[]);
}
