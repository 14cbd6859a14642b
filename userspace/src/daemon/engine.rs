//! The hardware thread: steps the sequencer, makes its edges, and tells the other threads afterwards.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use async_channel::Sender;
use tvpanel_driver::board::{Dimming, Ownership, Settings};
use tvpanel_driver::sequencer::{Action, Event, Inputs, Outcome, Request, Sequencer, State, Step};
use tvpanel_driver::signal::{Change, Signal, Stage};
use tvpanel_driver::units::{earliest, Duty, Instant};

use super::backend::Backend;
use super::link::{Command, LevelRequest, Link, Reply, Setting, Status};
use super::log;
use super::recorder::Recorder;
use super::systemd::Notifier;
use super::thermometer::Thermometer;
use super::video::VideoWatch;
use super::waiter::{Exit, Waiter, Woken};
use super::worker::Worker;
use crate::error::Result;
use crate::linux::process::now;
use crate::trace::Entry;

/// In a power sequence the thread wakes this long before an edge and steps until it is due, so that the edge does not
/// wait for the scheduler and cold caches. The sequencer never gives an edge early.
const RUN_UP: Duration = Duration::from_micros(100);

pub struct Engine {
    pub sequencer: Sequencer,
    pub backend: Box<dyn Backend>,
    pub video: VideoWatch,
    pub thermometer: Thermometer,
    pub recorder: Recorder,
    pub link: Arc<Link>,
    pub notifier: Arc<Notifier>,
    /// Each gets every new status.
    pub followers: Vec<Worker<Status>>,
    pub status: Status,
    pub exit: Option<Exit>,
    pub suspended: bool,
}

impl Engine {
    /// Runs until a signal has come and the panel is where that wants it.
    pub fn run(&mut self, waiter: &Waiter, mut level: LevelRequest) -> Exit {
        let watchdog = Notifier::watchdog_interval();
        let mut feed_at = watchdog.map(|_| now());
        let mut deadline = Some(now());
        loop {
            let woken = waiter.wait(deadline, Some(self.link.as_fd()), &self.backend.descriptors());
            let mut answer = None;
            if woken.doorbell {
                self.link.answer_doorbell();
                let latest = self.link.level_request();
                if std::mem::replace(&mut level, latest) != latest {
                    self.sequencer.request(Request::Brightness(level.level(), level.fade()), now());
                }
                answer = self.link.next_command().map(|(command, reply)| (self.obey(command), reply));
            }
            let step = self.step(woken);
            self.publish(answer);
            if let Some(interval) = watchdog.filter(|_| feed_at <= Some(now())) {
                self.notifier.alive();
                feed_at = Some(now() + interval);
            }
            let due = match (step, self.exit) {
                (Step::Act(_), _) => Some(Instant::BOOT),
                (Step::Wait(until), _) if !self.sequencer.is_at_rest(now()) => until.map(|at| at - RUN_UP),
                (Step::Wait(_), Some(exit)) => return exit,
                (Step::Wait(until), None) => until,
            };
            deadline = earliest([due, self.video.due, self.thermometer.overdue_at, feed_at]);
        }
    }

    fn step(&mut self, woken: Woken) -> Step {
        match woken.exit {
            Some(Exit::HandOver) if !self.notifier.is_present() => {
                log::warning("SIGUSR2 is ignored: a hand-over needs systemd's descriptor store");
            }
            Some(exit) if self.exit != Some(Exit::PowerDown) => self.exit = Some(exit),
            _ => {}
        }
        let news = self.backend.news(woken.devices);
        if news.video_stopped {
            self.video.stopped(self.sequencer.plan(), now());
        }
        self.video.update(&mut *self.backend, self.sequencer.plan(), now());
        self.thermometer.update(now());
        // A panel that is already lit is not turned off for want of a first reading.
        let awaits_reading = self.thermometer.is_awaited() && self.sequencer.off_since().is_some();
        let held = self.suspended || self.exit == Some(Exit::PowerDown) || awaits_reading;
        self.sequencer.request(Request::Hold(held), now());

        let inputs = Inputs {
            video: self.video.status,
            inverter_fault: news.inverter_fault,
            temperature: self.thermometer.reading,
        };
        let step = self.sequencer.step(now(), inputs);
        if self.sequencer.state() == State::Stopping && self.backend.is_lent() {
            self.backend.revoke();
        }
        self.tell_events();
        match step {
            Step::Act(action) => self.act(action),
            Step::Wait(_) if self.sequencer.is_at_rest(now()) => self.backend.tidy(),
            Step::Wait(_) => {}
        }
        step
    }

    fn act(&mut self, action: Action) {
        let (recorder, plan) = (&mut self.recorder, self.sequencer.plan());
        let mut changes = Vec::new();
        let began = now();
        let result =
            self.backend.perform(plan, action, &mut |signal, value| changes.push(Change { at: now(), signal, value }));
        let outcome = Outcome { began, ended: now(), ok: result.is_ok() };
        // Only now, since waking the listeners takes longer than the edge, and the next delay counts from its end.
        changes.into_iter().for_each(|change| recorder.change(change));
        result.unwrap_or_else(log::error);
        if action.edge == Stage::Lamp.up() && plan.board().dimming == Dimming::Pwm {
            self.backend.pwm_frequency().into_iter().for_each(|hertz| recorder.record(Entry::Frequency(now(), hertz)));
        }
        if [Stage::Source.up(), Stage::Video.up()].contains(&action.edge) {
            self.video.look(&mut *self.backend, plan, now());
        }
        self.sequencer.report(action, outcome);
        self.tell_events();
    }

    fn tell_events(&mut self) {
        for event in self.sequencer.take_events() {
            match event {
                Event::Adopted => log::info("the panel was found on, and is taken over as it is"),
                Event::FoundPartWay => {
                    log::warning("the panel was found neither off nor legally on; it goes off first")
                }
                Event::BackingOut { fault, retry: true } => {
                    log::warning(format_args!("{fault}; powering down, to try again"))
                }
                Event::BackingOut { fault, retry: false } => {
                    log::error(format_args!("{fault}; the panel stays off until `tvpanelctl clear-fault`"));
                }
                Event::Missed(limit) => log::warning(format_args!("missed {limit}")),
                Event::VideoStopped => {
                    self.recorder.change(Change { at: now(), signal: Signal::Video, value: Duty::IDLE })
                }
                Event::LampHeld => self.recorder.record(Entry::LampHeld(now())),
                // The device's own error has been logged.
                Event::Failed(_) => {}
            }
        }
    }

    fn obey(&mut self, command: Command) -> Result<Option<OwnedFd>> {
        match command {
            Command::Request(Request::Power(true)) if self.status.latched => {
                let fault = self.status.fault.as_deref().unwrap_or_default();
                bail!(Faulted, "{fault}; mend that, then run `tvpanelctl clear-fault`")
            }
            Command::Request(Request::Hold(held)) => self.suspended = held,
            Command::Request(request) => self.sequencer.request(request, now()),
            Command::Change(setting) => self.change(setting)?,
            Command::Lend(_) if self.status.state != State::On => bail!(NotOn, "the panel is not on; wait until it is"),
            Command::Lend(pid) => return self.backend.lend(pid).map(Some),
            Command::Revoke => self.backend.revoke(),
            Command::Show(picture) => self.backend.show(picture)?,
            Command::Temperature(reading) => self.thermometer.take(reading, self.sequencer.plan().panel(), now()),
            Command::Simulate(change) => self.backend.simulate(change)?,
        }
        Ok(None)
    }

    /// Option pins may move only between VCC and video, so every change takes a whole power cycle.
    fn change(&mut self, setting: Setting) -> Result<()> {
        let plan = self.sequencer.next_plan();
        let settings = match setting {
            Setting::Refresh(_) if plan.board().ownership == Ownership::Shared => {
                bail!(NotSupported, "in shared ownership the compositor sets the mode")
            }
            Setting::Refresh(refresh) => Settings { refresh, ..plan.settings() },
            Setting::Rotated(rotated) => Settings { rotated, ..plan.settings() },
            Setting::DynamicBacklight(dynamic_backlight) => Settings { dynamic_backlight, ..plan.settings() },
        };
        if settings == plan.settings() && settings == self.sequencer.plan().settings() {
            return Ok(());
        }
        let plan = plan.with_settings(settings).map_err(|invalid| error!(NotSupported, "{invalid}"))?;
        self.backend.test_mode(&plan.mode())?;
        plan.warnings().for_each(log::warning);
        self.sequencer.replan(plan);
        self.sequencer.restart();
        Ok(())
    }

    fn publish(&mut self, answer: Option<(Result<Option<OwnedFd>>, Sender<Reply>)>) {
        let mut status = Status {
            serial: self.status.serial,
            measured_refresh: self.video.measured,
            leased: self.backend.is_lent(),
            temperature: self.thermometer.reading,
            sensor: self.thermometer.health(),
            ..Status::of(&self.sequencer)
        };
        if status != self.status || status.serial == 0 {
            if status.state != self.status.state || status.serial == 0 {
                let reason = status.fault.as_ref().map(|fault| format!(" ({fault})")).unwrap_or_default();
                let summary = format!("{}: {}{reason}", self.sequencer.plan().panel().id, status.state);
                log::info(&summary);
                self.notifier.status(summary);
            }
            status.serial += 1;
            self.followers.iter().for_each(|follower| follower.send(status.clone()));
            self.status = status;
        }
        if let Some((result, reply)) = answer {
            reply.try_send(result.map(|lease| (self.status.clone(), lease))).ok();
        }
    }
}
