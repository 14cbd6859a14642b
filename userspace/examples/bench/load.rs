//! A million brightness calls from fifty clients, during power cycles.

use std::sync::atomic::{AtomicBool, Ordering};

use zbus::Message;

use crate::rig::{now, set_brightness, until, Process, Rig, BACKLIGHT, NAME, OBJECT};
use crate::Result;

const CLIENTS: u32 = 50;
const CALLS_EACH: u32 = 20_000;
const LAST_LEVEL: u32 = 123;

/// Sends its calls and never reads a reply: nothing ever runs this connection's reader.
fn deaf_client(rig: &Rig, calls: u32) -> Result {
    async_io::block_on(async {
        let connection = zbus::connection::Builder::address(&*rig.address)?.internal_executor(false).build().await?;
        for round in 0..calls {
            let call = Message::method_call(OBJECT, "SetBrightness")?.destination(NAME)?.interface(BACKLIGHT)?;
            connection.send(&call.build(&(round % 1000, round % 300))?).await?;
        }
        Ok(())
    })
}

fn flood(rig: &Rig, calls: u32) -> Result {
    let done = AtomicBool::new(false);
    std::thread::scope(|threads| {
        let cycler = threads.spawn(|| -> Result {
            while !done.load(Ordering::Relaxed) {
                rig.run("tvpanelctl off --wait").and_then(|()| rig.run("tvpanelctl on --wait"))?;
            }
            Ok(())
        });
        let client = |index: u32| match index % 10 {
            0 => deaf_client(rig, calls),
            _ => rig.connect().and_then(|connection| {
                (0..calls).try_for_each(|round| set_brightness(&connection, (round * index) % 1001))
            }),
        };
        let clients: Vec<_> = (0..CLIENTS).map(|index| threads.spawn(move || client(index))).collect();
        let outcomes: Vec<_> = clients.into_iter().map(|client| client.join()).collect();
        done.store(true, Ordering::Relaxed);
        outcomes
            .into_iter()
            .chain([cycler.join()])
            .try_for_each(|outcome| outcome.map_err(|_| "a client's thread failed")?)
    })
}

/// Resident KiB, and open descriptors.
fn footprint(daemon: &Process) -> Result<(u64, usize)> {
    Ok((daemon.figure("VmRSS", false)?, std::fs::read_dir(format!("/proc/{}/fd", daemon.0.id()))?.count()))
}

pub fn run(rig: &Rig) -> Result {
    let daemon = rig.light("v470h1-l07 --state-dir state")?;
    // So that queues and buffers have reached their size before the first reading.
    flood(rig, CALLS_EACH / 10)?;
    let (before, start) = (footprint(&daemon)?, now());
    flood(rig, CALLS_EACH)?;
    set_brightness(&rig.connect()?, LAST_LEVEL)?;
    let (after, seconds) = (footprint(&daemon)?, (now() - start) / 1e3);
    let last_wins = until(|| {
        let status = rig.command("tvpanelctl --json status").stdout(std::process::Stdio::piped()).output();
        status.is_ok_and(|status| {
            String::from_utf8_lossy(&status.stdout).contains(&format!("\"actual_brightness\": {LAST_LEVEL},"))
        })
    });
    drop(daemon);
    println!(
        "figure: {} calls in {seconds:.0} s; strikes {}; (KiB, descriptors) {before:?} then {after:?}; last value wins: {}; a limit broken: {}",
        CLIENTS * CALLS_EACH,
        rig.times("blon", true)?.len(),
        last_wins.is_ok(),
        rig.run("tvpanelctl verify v470h1-l07 trace").is_err()
    );
    Ok(())
}
