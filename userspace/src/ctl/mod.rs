//! `tvpanelctl`. Nothing in here is linked into the daemon.

mod args;
mod capture;
mod client;
mod describe;
mod diagram;
mod doctor;
mod edid;
mod import;
mod label;
mod level;
mod overlay;
mod pattern;
mod remote;
mod verify;

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::args::{Args, Command};
use crate::error::{Context, Result};
use crate::{panels, text};

/// The command line, for the manual page and the completions.
pub fn command() -> clap::Command {
    Args::command()
}

/// The whole program.
pub fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(error);
            ExitCode::FAILURE
        }
    }
}

/// Tells the user something that is not part of the output.
fn note(message: impl Display) {
    writeln!(std::io::stderr(), "tvpanelctl: {}", text::printable(&message.to_string())).ok();
}

/// Standard output.
#[derive(Clone, Copy, Debug)]
struct Output {
    json: bool,
}

impl Output {
    fn bytes(self, bytes: &[u8]) -> Result<()> {
        let mut stdout = std::io::stdout().lock();
        match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
            // End quietly, with the status that SIGPIPE would give.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(128 + libc::SIGPIPE),
            written => written.context("cannot write the output"),
        }
    }

    fn line(self, text: impl Display) -> Result<()> {
        self.bytes(format!("{text}\n").as_bytes())
    }

    /// Prints `value` with `--json`, and otherwise `text`.
    fn either(self, value: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        self.line(if self.json {
            serde_json::to_string_pretty(value).context("JSON")?
        } else {
            text().trim_end().into()
        })
    }
}

/// Lines up the columns of `rows`.
fn table<const COLUMNS: usize>(rows: impl IntoIterator<Item = [String; COLUMNS]>) -> String {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| text::printable(&cell))).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    let line = |row: &[String; COLUMNS]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:<width$}")).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

fn run(Args { bus, json, command }: Args) -> Result<()> {
    let output = Output { json };
    match command {
        Command::Remote(command) => client::with(bus.as_ref(), |client| remote::run(client, &command, output)),
        Command::Panels => describe::panels(output),
        Command::Panel { panel } => describe::panel(&panel, output),
        Command::CheckConfig { file } => describe::config(&file, output),
        Command::Mode { panel, refresh, clock } => describe::mode(&panels::named(&panel)?, refresh, clock, output),
        Command::Overlay(args) => overlay::run(&args, output),
        Command::Boards { board } => overlay::boards(board.as_deref(), output),
        Command::Edid { .. } if std::io::stdout().is_terminal() => bail!("an EDID is binary; add `> panel.bin`"),
        Command::Edid { panel, refresh } => output.bytes(&edid::build(&panels::named(&panel)?, refresh)?),
        Command::Verify(args) => verify::run(&args, output),
        Command::Diagram(args) => diagram::run(&args, output),
        Command::Pattern(args) => pattern::run(&args, bus.as_ref()),
        Command::Import(args) => import::run(&args, output),
        Command::Label { panel, serial } => label::run(&panels::named(&panel)?, &serial.concat(), output),
        Command::Doctor { config } => doctor::run(&config, output),
    }
}
