//! Measures the daemon and the client beside their peers, and prints the figures. `tests/bench` runs this.
//!
//! `bench host FOLDER` and `bench load FOLDER` use the programs in FOLDER, on the simulator and a private bus.
//! `bench guest` runs in the QEMU guest, beside logind.

mod calls;
mod captures;
mod edges;
mod load;
mod rig;

use std::error::Error;

type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["guest"] => calls::beside_logind(),
        ["load", programs] => load::run(&rig::Rig::new(programs)?),
        ["host", programs] => {
            let rig = rig::Rig::new(programs)?;
            edges::vcc_to_lamp(&rig)?;
            edges::first_edge(&rig)?;
            calls::round_trips(&rig)?;
            edges::lateness(&rig)?;
            calls::idle(&rig)?;
            captures::verify(&rig)
        }
        _ => Err("usage: bench host FOLDER | bench load FOLDER | bench guest".into()),
    }
}
