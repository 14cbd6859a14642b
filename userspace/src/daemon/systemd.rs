//! Tells systemd how things stand, and gives it descriptors to keep. Without systemd, all of it does nothing.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use sd_notify::NotifyState;

use super::worker::Worker;
use crate::error::Result;

enum Notice {
    Status(String),
    Alive,
    Keep(&'static str, Option<OwnedFd>),
}

/// Sends from a thread of its own, since systemd's socket can be full.
pub struct Notifier(Option<Worker<Notice>>);

fn notify(states: &[NotifyState]) {
    sd_notify::notify(false, states).ok();
}

impl Notifier {
    pub fn start() -> Result<Self> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Self(None));
        }
        let worker = Worker::spawn("notify", 64, |notices| {
            while let Ok(notice) = notices.recv_blocking() {
                match notice {
                    Notice::Status(status) => notify(&[NotifyState::Ready, NotifyState::Status(&status)]),
                    Notice::Alive => notify(&[NotifyState::Watchdog]),
                    Notice::Keep(name, Some(descriptor)) => Self::keep_now(name, descriptor.as_fd()),
                    Notice::Keep(name, None) => notify(&[NotifyState::FdStoreRemove, NotifyState::FdName(name)]),
                }
            }
        });
        worker.map(Some).map(Self)
    }

    pub fn is_present(&self) -> bool {
        self.0.is_some()
    }

    /// How often the hardware thread must show that it is alive.
    pub fn watchdog_interval() -> Option<Duration> {
        let mut micros = 0;
        sd_notify::watchdog_enabled(false, &mut micros).then(|| Duration::from_micros(micros / 3))
    }

    /// Stores a descriptor before returning.
    pub fn keep_now(name: &str, descriptor: BorrowedFd) {
        let states = [NotifyState::FdStore, NotifyState::FdName(name), NotifyState::Custom("FDPOLL=0")];
        sd_notify::notify_with_fds(false, &states, &[descriptor]).ok();
    }

    fn send(&self, notice: Notice) {
        if let Some(worker) = &self.0 {
            worker.send(notice);
        }
    }

    /// Stores a descriptor, or with `None` removes it.
    pub fn keep(&self, name: &'static str, descriptor: Option<OwnedFd>) {
        self.send(Notice::Keep(name, descriptor));
    }

    /// The first of these also says that the daemon is ready.
    pub fn status(&self, status: String) {
        self.send(Notice::Status(status));
    }

    pub fn alive(&self) {
        self.send(Notice::Alive);
    }

    pub fn finish(&self) {
        self.0.iter().for_each(|worker| worker.finish(Duration::from_secs(1)));
    }
}
