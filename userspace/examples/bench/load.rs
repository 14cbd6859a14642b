//! A million brightness calls from fifty clients, during power cycles.

use std::sync::atomic::{AtomicBool, Ordering};

use zbus::Message;

use crate::rig::{now, set_brightness, until, Process, Rig, BACKLIGHT, NAME, OBJECT};
use crate::Result;

const CLIENTS: u32 = 50;
/// The daemon is weighed after each round, so that a leak shows as a slope.
const ROUNDS: u32 = 10;
const CALLS_EACH: u32 = 2000;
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

/// glibc keeps a few freed blocks of each size for each thread. That cache fills slowly, and looks like a leak.
pub fn run(rig: &Rig) -> Result {
    ["", "glibc.malloc.tcache_count=0"].into_iter().try_for_each(|tunables| run_with(rig, tunables))
}

fn run_with(rig: &Rig, tunables: &str) -> Result {
    println!("with GLIBC_TUNABLES={tunables}");
    let daemon = Process(rig.daemon("v470h1-l07 --state-dir state").env("GLIBC_TUNABLES", tunables).spawn()?);
    rig.until_lit()?;
    let (start, mut memory, mut descriptors) = (now(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        flood(rig, CALLS_EACH)?;
        memory.push((daemon.figure("RssAnon", false)?, daemon.figure("VmRSS", false)?));
        descriptors.push(std::fs::read_dir(format!("/proc/{}/fd", daemon.0.id()))?.count());
    }
    set_brightness(&rig.connect()?, LAST_LEVEL)?;
    let seconds = (now() - start) / 1e3;
    let last_wins = until(|| {
        let status = rig.command("tvpanelctl --json status").stdout(std::process::Stdio::piped()).output();
        status.is_ok_and(|status| {
            String::from_utf8_lossy(&status.stdout).contains(&format!("\"actual_brightness\": {LAST_LEVEL},"))
        })
    });
    drop(daemon);
    println!(
        "figure: {} calls in {seconds:.0} s; strikes {}; last value wins: {}; a limit broken: {}",
        ROUNDS * CLIENTS * CALLS_EACH,
        rig.times("blon", true)?.len(),
        last_wins.is_ok(),
        rig.run("tvpanelctl verify v470h1-l07 trace").is_err()
    );
    println!("figure: after each round, (anonymous, all resident) KiB {memory:?}; descriptors {descriptors:?}");
    Ok(())
}
