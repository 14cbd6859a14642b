//! `verify` on long captures, beside sigrok-cli reading the same file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::time::Duration;

use crate::rig::{now, Process, Rig};
use crate::Result;

/// A lamp that is dimmed for `seconds`, sampled at 100 kHz, and the file's size in MB.
fn write_csv(rig: &Rig, seconds: u64) -> Result<f64> {
    let mut file = BufWriter::new(File::create(rig.folder.path().join("capture.csv"))?);
    file.write_all(b"; Samplerate: 100 kHz\nvcc,video,vbl,pwm,blon\n")?;
    for sample in 0..seconds * 100_000 {
        let levels =
            [sample > 100, sample > 1500, sample > 2000, sample > 20_000 && sample % 625 < 300, sample > 60_000];
        let mut row = *b"0,0,0,0,0\n";
        (0..5).for_each(|column| row[column * 2] += u8::from(levels[column]));
        file.write_all(&row)?;
    }
    Ok(file.into_inner()?.metadata()?.len() as f64 / 1e6)
}

/// Seconds, and the most resident memory in MiB.
fn measure(rig: &Rig, line: &str) -> Result<(f64, f64)> {
    let (start, mut process, mut peak) = (now(), Process(rig.command(line).spawn()?), 0);
    loop {
        peak = peak.max(process.figure("VmHWM", false)?);
        match process.0.try_wait()? {
            Some(status) if status.success() => return Ok(((now() - start) / 1e3, peak as f64 / 1024.0)),
            Some(_) => return Err(format!("{line} failed").into()),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}

pub fn verify(rig: &Rig) -> Result {
    for seconds in [100, 1000] {
        let size = write_csv(rig, seconds)?;
        let (ours, memory) = measure(rig, "tvpanelctl verify v315h1-l02 capture.csv")?;
        let (theirs, _) = measure(rig, "sigrok-cli -I csv:header=yes:samplerate=100000 -i capture.csv -O null")?;
        println!(
            "figure: verify on {size:.0} MB {ours:.2} s in {memory:.1} MiB, sigrok-cli {theirs:.2} s: {:.2}x",
            ours / theirs
        );
    }
    Ok(())
}
