//! Deaths, upgrades, and panels that are found already on.

use crate::board::{Board, Chip, PWM};
use crate::datasheet::{first, Sheet, V315H1};
use crate::service::{self, replace_daemon, status, until_state, Background};
use crate::shell::{assert_mentions, attempt, now, pause, sh, until, write};
use crate::witness;

#[test]
fn a_kill_a_hang_and_an_upgrade_leave_no_edge_and_keep_the_picture() {
    for chip in [Chip::Keeps, Chip::Resets] {
        let mut board = Board::new(V315H1, chip);
        let witness = board.set("display", "mapping = \"jeida\"").light();
        sh("tvpanelctl set 437; tvpanelctl pattern red");
        until("the picture", || witness::pixel(9, 9) == 0xff0000);
        pause(300);
        let (edges, buffer, writes) = (witness.edges(), witness::framebuffer_id(), witness::pwm_writes().len());
        // The running configuration goes with the lines, whatever its file says by now.
        write(crate::board::CONFIG, "broken");
        for signal in [libc::SIGKILL, libc::SIGSTOP, libc::SIGUSR2] {
            replace_daemon(service::pid(), signal);
            pause(700);
            assert_eq!(
                (witness.edges(), witness::pwm_writes().len()),
                (edges.clone(), writes),
                "{chip:?}, signal {signal}"
            );
            assert_eq!((witness::framebuffer_id(), witness::pixel(9, 9)), (buffer, 0xff0000));
            assert_eq!((&status()["state"], &status()["actual_brightness"]), (&"on".into(), &437.into()));
        }
        assert!(board.sim.iter().all(|chip| chip.is_high("vcc") && chip.is_high("blon")));
        write(crate::board::CONFIG, &board.config);
        board.stop_and_judge(&witness, &[]);
    }
}

#[test]
fn installing_the_package_again_hands_the_lit_panel_over() {
    let board = Board::new(V315H1, Chip::Resets);
    let witness = board.light();
    let (old, edges) = (service::pid(), witness.edges());
    sh("dpkg --install --force-depends /payload/tvpanel.deb");
    until("the new daemon", || ![0, old].contains(&service::pid()) && status()["state"] == "on");
    assert_eq!(witness.edges(), edges);
    board.stop_and_judge(&witness, &[]);
}

/// A V315H1 with its shortest phases stretched, so that a kill can be aimed at each.
fn slow_board(chip: Chip) -> Board {
    let (t2, t3) = (("T2", 300.0, f64::INFINITY), ("T3", 300.0, f64::INFINITY));
    let sheet =
        Sheet { vcc_to_options: ("T7", 150.0, f64::INFINITY), vcc_to_video: t2, video_off_to_vcc_off: t3, ..V315H1 };
    let file = sh("tvpanelctl panel v315h1-l02")
        .replace("min = \"0 ms\", max = \"50 ms\"", "min = \"300 ms\"")
        .replace("\"T7\", min = \"0 ms\"", "\"T7\", min = \"150 ms\"")
        .replace("\"TPWM\", min = \"100 ms\"", "\"TPWM\", min = \"450 ms\"")
        .replace("\"Toff\", min = \"300 ms\"", "\"Toff\", min = \"700 ms\"");
    write("/etc/tvpanel/slow.toml", file);
    let mut board = Board::new(sheet, chip);
    board
        .replace("panel = \"v315h1-l02\"", "panel = \"slow.toml\"\npower_on_at_start = false")
        .set("display", "mapping = \"jeida\"");
    board
}

#[test]
fn a_kill_in_each_phase_of_power_on_and_off_ends_safely() {
    for chip in [Chip::Keeps, Chip::Resets] {
        let board = slow_board(chip);
        let witness = board.install();
        for (rising, falling) in [("vcc", "blon"), ("sellvds", "video"), ("video", "vcc"), ("pwm", "vbl")] {
            sh("systemctl reset-failed; systemctl restart tvpaneld");
            until_state("off");
            for (command, signal, on) in [("on", rising, true), ("off", falling, false)] {
                let daemon = service::pid();
                let _client = Background::start(&format!("tvpanelctl {command}"));
                until(signal, || (witness.level(signal) > 0.0) == on);
                pause(60);
                replace_daemon(daemon, libc::SIGKILL);
                sh(&format!("tvpanelctl {command} --wait"));
                assert!(if on { witness.level("blon") > 0.0 } else { witness.is_dark() }, "{chip:?} {signal}");
            }
        }
        assert_mentions(&service::log(), &["neither off nor legally on"]);
        board.stop_and_judge(&witness, &[]);
    }
}

#[test]
fn a_daemon_that_keeps_crashing_powers_down_in_order() {
    let board = Board::new(V315H1, Chip::Resets);
    let witness = board.light();
    (0..4).for_each(|_| replace_daemon(service::pid(), libc::SIGKILL));
    service::signal(service::pid(), libc::SIGKILL);
    until("the service to fail", || attempt("systemctl is-failed tvpaneld").0);
    assert_mentions(&service::log(), &["keeps crashing"]);
    board.stop_and_judge(&witness, &[]);
}

#[test]
fn safe_off_takes_the_panel_down_when_no_daemon_can_start() {
    let board = Board::new(V315H1, Chip::Keeps);
    sh("mkdir -p /run/systemd/system/tvpaneld.service.d");
    let witness = board.light();
    write("/run/systemd/system/tvpaneld.service.d/broken.conf", "[Service]\nExecStart=\nExecStart=/bin/false\n");
    sh("systemctl daemon-reload");
    service::signal(service::pid(), libc::SIGKILL);
    until("the power-down", || witness.is_dark());
    sh("rm -r /run/systemd/system/tvpaneld.service.d; systemctl daemon-reload");
    board.stop_and_judge(&witness, &[]);
}

#[test]
fn without_systemd_a_kill_is_adopted_or_the_off_time_is_kept() {
    for chip in [Chip::Keeps, Chip::Resets] {
        let board = Board::new(V315H1, chip);
        let witness = board.install();
        let first_run = Background::start("tvpaneld");
        until_state("on");
        let (edges, log) = (witness.edges(), first_run.output());
        drop(first_run);
        let killed = now();
        let mut second_run = Background::start("tvpaneld");
        until_state("on");
        if chip == Chip::Keeps {
            assert_eq!(witness.edges(), edges);
        } else {
            // The chip's own reset leaves no trace event; the daemon finding the lines low does.
            let after: Vec<_> = witness.edges().into_iter().filter(|edge| edge.0 > killed).collect();
            assert!(
                first(&after, "vcc", true) - killed >= 520.0
                    && first(&after, "video", false) < first(&after, "vcc", true)
            );
        }
        second_run.signal(libc::SIGTERM);
        assert!(second_run.finish() && witness.is_dark());
        if chip == Chip::Keeps {
            witness::assert_legal(&V315H1, &witness.edges(), &(log + &second_run.output()), &[]);
        }
    }
}

#[test]
fn a_panel_that_a_bootloader_lit_is_adopted_only_if_it_is_legal() {
    for (period, adopted) in [(6_000_000, true), (20_000_000, false)] {
        let board = Board::new(V315H1, Chip::Keeps);
        let witness = board.install();
        let set = |role: &str| format!("gpioset $(gpiofind keep-{role})=1");
        let mut video = Background::start("modetest -M vkms -s Virtual-1:1920x1080-60");
        until("video", || witness::active_mode().is_some());
        sh(&format!(
            "{}; {}; cd {PWM}; [ -d pwm0 ] || echo 0 >export; cd pwm0
             echo {period} >period; echo 3000000 >duty_cycle; echo 1 >enable; {}",
            set("vcc"),
            set("vbl"),
            set("blon")
        ));
        video.signal(libc::SIGKILL);
        video.finish();
        let handed_over = now();
        sh("systemctl start tvpaneld");
        until_state("on");
        pause(700);
        let moved: Vec<_> = witness
            .edges()
            .into_iter()
            .filter(|edge| edge.0 > handed_over && edge.1 != "pwm")
            .map(|edge| edge.1)
            .collect();
        assert_eq!(moved.get(..4).unwrap_or(&moved), if adopted { &[][..] } else { &["blon", "video", "vcc", "vbl"] });
        assert_eq!(status()["actual_brightness"], 800);
        sh("systemctl stop tvpaneld tvpanel-safe-off");
        let broken = crate::datasheet::violations(&V315H1, &witness.edges());
        assert!(
            witness.is_dark() && broken.iter().all(|violation| violation.at < handed_over || violation.late),
            "{broken:?}"
        );
    }
}
