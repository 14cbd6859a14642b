//! Turns a logic analyser's samples into edges.

use std::time::Duration;

use tvpanel_driver::check::Recording;
use tvpanel_driver::signal::{Change, Signal};
use tvpanel_driver::units::Instant;

use super::pulses::Pulses;
use super::Feed;
use crate::error::Result;
use crate::trace::Entry;

struct Channel {
    signal: Signal,
    inverted: bool,
    active: bool,
    next: bool,
}

pub struct Samples {
    /// In the order in which they rise.
    channels: Vec<Channel>,
    pulses: Pulses,
    /// The first sample's time, which is negative before a trigger.
    origin: Option<i128>,
    last: Instant,
    changed: bool,
}

impl Samples {
    pub fn begin(feed: &mut Feed, signals: &[Option<Signal>]) -> Self {
        let mut signals: Vec<_> =
            signals.iter().flatten().copied().filter(|&signal| signal != Signal::Pwm || !feed.is_analog()).collect();
        signals.sort_by_key(|signal| signal.stage(feed.panel));
        let channel = |&signal: &Signal| Channel {
            signal,
            inverted: feed.inverted.contains(&signal),
            active: false,
            next: false,
        };
        let channels = signals.iter().map(channel).collect();
        feed.begin(Recording { signals, ..Recording::default() });
        Self { channels, pulses: Pulses::new(&feed.panel.lamp), origin: None, last: Instant::BOOT, changed: false }
    }

    /// Gives a signal's level in the coming sample. One that is unknown counts as inactive.
    pub fn set(&mut self, signal: Signal, high: Option<bool>) {
        if let Some(channel) = self.channels.iter_mut().find(|channel| channel.signal == signal) {
            channel.next = high.is_some_and(|high| high != channel.inverted);
            self.changed |= channel.next != channel.active;
        }
    }

    /// Ends the sample at `nanos`. Edges within one sample are taken to be in their legal order.
    pub fn commit(&mut self, nanos: i128, feed: &mut Feed) -> Result<()> {
        let is_first = self.origin.is_none();
        let elapsed =
            nanos.checked_sub(*self.origin.get_or_insert(nanos)).and_then(|elapsed| u64::try_from(elapsed).ok());
        let Some(at) = elapsed.map(|nanos| Instant(Duration::from_nanos(nanos))).filter(|&at| at >= self.last) else {
            bail!("time goes backwards, or leaps by centuries; sort the rows by time");
        };
        self.last = at;
        if !std::mem::take(&mut self.changed) {
            return Ok(());
        }
        let emit = &mut |entry| feed.entry(entry);
        self.pulses.advance(at, emit);
        let falling = self.channels.iter().rev().filter(|channel| channel.active && !channel.next);
        for channel in falling.chain(self.channels.iter().filter(|channel| channel.next && !channel.active)) {
            let change = Change { at, signal: channel.signal, value: channel.next.into() };
            self.pulses.take(if is_first { Entry::Initial(change) } else { Entry::Change(change) }, emit);
        }
        self.channels.iter_mut().for_each(|channel| channel.active = channel.next);
        Ok(())
    }

    pub fn finish(mut self, feed: &mut Feed) -> Instant {
        let lamp_on = self.channels.iter().any(|channel| channel.signal == Signal::Blon && channel.active);
        self.pulses.finish(self.last, lamp_on, &mut |entry| feed.entry(entry));
        self.last
    }
}
