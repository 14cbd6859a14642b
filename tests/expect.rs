//! Waiting for things, and checking output. Every suite includes this file.

use std::time::{Duration, Instant};

pub fn pause(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}

/// The limit is generous, since a busy machine or the emulator may stall.
#[must_use]
pub fn comes_true(poll_millis: u64, mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() >= Duration::from_secs(40) {
            return false;
        }
        pause(poll_millis);
    }
    true
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is not in: {text}");
    }
}
