//! Judges a recording against a panel's limits.

use std::path::PathBuf;

use serde_json::{json, Value as Json};
use tvpanel_driver::check::{Amount, Checker, Finding, Observation, Recording, Verdict};
use tvpanel_driver::panel::Panel;
use tvpanel_driver::units::{Instant, Time};

use super::capture::{self, Sink};
use super::{note, table, Output};
use crate::error::Result;
use crate::panels;
use crate::trace::Entry;

#[derive(Debug, clap::Args)]
pub struct Args {
    panel: String,
    /// JSON Lines, ftrace text, VCD or CSV; - is standard input
    trace: PathBuf,
    #[command(flatten)]
    capture: capture::Options,
}

/// A checker that takes entries.
pub struct Judge<'a> {
    panel: &'a Panel,
    pub checker: Checker,
    pub start: Option<Instant>,
    ramps_known: bool,
}

impl<'a> Judge<'a> {
    pub fn new(panel: &'a Panel) -> Self {
        Self { panel, checker: Checker::new(panel, &Recording::default()), start: None, ramps_known: false }
    }

    pub fn judge(&mut self, entry: Entry) -> &[Observation] {
        self.start.get_or_insert(entry.at());
        match entry {
            Entry::Initial(change) => self.checker.start_at(change),
            Entry::Change(change) => return self.checker.feed(change),
            Entry::Frequency(at, frequency) => return self.checker.frequency(at, frequency),
            Entry::LampHeld(_) => self.checker.lamp_held(),
        }
        &[]
    }
}

impl Sink for Judge<'_> {
    fn begin(&mut self, recording: &Recording) {
        (self.checker, self.ramps_known) = (Checker::new(self.panel, recording), recording.ramps.is_some());
    }

    fn entry(&mut self, entry: Entry) {
        self.judge(entry);
    }
}

fn as_json(finding: &Finding) -> Json {
    let worst = finding.worst;
    let (measured, margin) = (worst.and_then(|worst| worst.measured), worst.and_then(|worst| worst.margin));
    json!({
        "symbol": finding.symbol,
        "subject": finding.subject,
        "limit": finding.bounds,
        "assumed": finding.assumed,
        "measured": measured.map(|amount| amount.in_units().0),
        "margin": margin.map(|amount| amount.in_units().0),
        "unit": measured.map(|amount| amount.in_units().1),
        "t_us": worst.map(|worst| worst.at.as_micros()),
        "violations": finding.violations,
        "verdict": finding.verdict().as_str(),
    })
}

fn as_row(finding: &Finding, start: Instant) -> [String; 6] {
    let amount = |amount: Option<Amount>| amount.map_or("-".into(), |amount| amount.to_string());
    let verdict = match finding.worst.filter(|worst| worst.verdict == Verdict::Broken) {
        Some(worst) => {
            let how = if worst.measured.is_none() { ", out of order" } else { "" };
            format!("BROKEN{how} ({}x, worst {} in)", finding.violations, Time(worst.at.since(start)))
        }
        None => finding.verdict().to_string(),
    };
    [
        format!("{}{}", finding.symbol, if finding.assumed { "*" } else { "" }),
        finding.subject.clone(),
        finding.bounds.clone(),
        amount(finding.worst.and_then(|worst| worst.measured)),
        amount(finding.worst.and_then(|worst| worst.margin)),
        verdict,
    ]
}

pub fn run(args: &Args, output: Output) -> Result<()> {
    let panel = panels::named(&args.panel)?;
    let mut judge = Judge::new(&panel);
    let end = capture::read(&args.trace, &panel, &args.capture, &mut judge)?;
    judge.checker.finish(end);
    if !judge.ramps_known {
        note("the supplies' ramps are not known, so limits that depend on them may be not observed; give --config");
    }
    let findings = judge.checker.findings();
    let with = |verdict| findings.iter().filter(move |finding| finding.verdict() == verdict);
    let [passed, broken, unseen] =
        [Verdict::Pass, Verdict::Broken, Verdict::NotObserved].map(|verdict| with(verdict).count());
    let limits: Vec<_> = findings.iter().map(as_json).collect();
    output.either(
        &json!({ "panel": panel.id, "passed": passed, "broken": broken, "not_observed": unseen, "limits": limits }),
        || {
            let heading = ["symbol", "what", "limit", "measured", "margin", "verdict"].map(String::from);
            let rows = findings.iter().map(|finding| as_row(finding, judge.start.unwrap_or_default()));
            let footnote =
                if findings.iter().any(|finding| finding.assumed) { " (* assumed in the panel file)" } else { "" };
            format!(
                "{}\n{passed} held, {broken} broken, {unseen} not observed{footnote}",
                table([heading].into_iter().chain(rows))
            )
        },
    )?;
    if broken > 0 {
        bail!("broken: {}", with(Verdict::Broken).map(|finding| &*finding.symbol).collect::<Vec<_>>().join(", "));
    }
    if passed == 0 {
        bail!("the recording shows no limit at all; check that it spans a power-on or power-off, and check --map");
    }
    Ok(())
}
