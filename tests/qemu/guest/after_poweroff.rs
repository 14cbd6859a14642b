//! Runs when systemd has stopped everything, after `system::shutdown` has left the panel lit.

use crate::datasheet::V315H1;
use crate::witness::{assert_legal, Witness};

#[test]
fn the_whole_off_sequence_has_run() {
    let witness = Witness::new("keep-", true);
    assert!(witness.strikes() > 0 && witness.is_dark(), "{:?}", witness.edges());
    // The journal has gone by now, so a maximum that the emulator stalled past cannot be looked up.
    assert_legal(&V315H1, &witness.edges(), "", &["T2", "T3"]);
}
