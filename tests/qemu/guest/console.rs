//! Booted with fbdev emulation on, and with no systemd and no bus.

use crate::board::{Board, Chip};
use crate::datasheet::{first, V315H1};
use crate::service::Background;
use crate::shell::{assert_mentions, refused, until};
use crate::witness;

#[test]
fn video_that_the_console_started_stops_before_vcc_rises() {
    witness::start_for_boot();
    assert!(witness::active_mode().is_some_and(|mode| mode.0 > 170_000), "the console runs the generic mode");
    let witness = Board::new(V315H1, Chip::Keeps).install();
    assert_mentions(&refused("tvpanelctl doctor"), &["fbdev", "fbdev_emulation=0", "outside"]);
    let unprivileged = "setpriv --reuid=65534 --regid=65534 --clear-groups tvpanelctl doctor";
    assert_mentions(&refused(unprivileged), &["fbdev_emulation=0"]);
    let daemon = Background::start("tvpaneld");
    until("the lamp", || witness.level("blon") > 0.0);
    let stopped = witness::events().into_iter().find(|event| event.1 == "video_off").unwrap().0;
    assert!(stopped < first(&witness.edges(), "vcc", true));
    assert_eq!(witness::active_mode(), Some(V315H1.mode));
    assert_mentions(&daemon.output(), &["drm_kms_helper.fbdev_emulation=0", "waiting for the bus"]);
    witness::assert_legal(&V315H1, &witness.edges(), &daemon.output(), &[]);
}
