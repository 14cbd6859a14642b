//! The D-Bus interface, through other people's tools.

use crate::harness::{assert_mentions, pause, shipped, until, Process, Scratch, OBJECT};

fn lit_on_a_bus() -> (Scratch, [Process; 2]) {
    let scratch = Scratch::new();
    let bus = scratch.start_bus();
    let daemon = scratch.light("v315h1-l02");
    (scratch, [daemon, bus])
}

const SEND: &str = "dbus-send --system --print-reply --dest=io.tvpanel1 /io/tvpanel1/panels/main";

#[test]
fn the_shipped_xml_is_what_the_daemon_answers() {
    let (scratch, _running) = lit_on_a_bus();
    let live = scratch.sh(&format!("busctl introspect --xml-interface {OBJECT}"));
    let own = |xml: &str| xml[xml.find("  <interface name=\"io.tvpanel1").unwrap()..].trim().to_owned();
    assert_eq!(own(&shipped("systemd/io.tvpanel1.xml")), own(&live));
    let manual = shipped("docs/dbus.md");
    for member in
        own(&live).lines().filter(|line| ["<property", "<method", "<signal"].iter().any(|tag| line.contains(tag)))
    {
        assert_mentions(&manual, &[&format!("`{}", member.split('"').nth(1).unwrap())]);
    }
}

#[test]
fn the_manuals_examples_run() {
    let (scratch, _running) = lit_on_a_bus();
    let manual = shipped("docs/dbus.md");
    let mut ran = Vec::new();
    for (language, code) in manual.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        scratch.write("example", code);
        let output = scratch.sh(if language == "python" { "/usr/bin/python3 example" } else { "bash -e example" });
        assert_mentions(&output, &[code.rsplit("# prints ").next().unwrap().trim()]);
        ran.push(code.split_whitespace().next().unwrap());
    }
    assert_eq!(ran, ["busctl", "gdbus", "dbus-send", "import"]);
}

#[test]
fn the_sysfs_like_members_are_there_and_found_through_the_object_manager() {
    let (scratch, _running) = lit_on_a_bus();
    let values =
        scratch.sh(&format!("busctl get-property {OBJECT} io.tvpanel1.Backlight MaxBrightness Type Scale BlPower"));
    assert_eq!(values, "u 1000\ns \"raw\"\ns \"non-linear\"\nu 0");
    let objects =
        scratch.sh("busctl call io.tvpanel1 /io/tvpanel1 org.freedesktop.DBus.ObjectManager GetManagedObjects");
    assert_mentions(&objects, &["\"/io/tvpanel1/panels/main\"", "\"Model\" s \"v315h1-l02\"", "\"State\" s \"on\""]);
    assert_mentions(&scratch.sh("busctl tree --list io.tvpanel1"), &["/io/tvpanel1/panels/main"]);
}

#[test]
fn errors_have_names() {
    let (scratch, _running) = lit_on_a_bus();
    let set = "org.freedesktop.DBus.Properties.Set string:io.tvpanel1";
    for (call, name) in [
        (format!("{set}.Backlight string:Brightness variant:uint32:1001"), "DBus.Error.InvalidArgs"),
        (format!("{set}.Backlight string:Brightness variant:string:10"), "DBus.Error.InvalidArgs"),
        (format!("{set}.Backlight string:BlPower variant:uint32:9"), "DBus.Error.InvalidArgs"),
        (format!("{set}.Backlight string:MaxBrightness variant:uint32:1"), "DBus.Error.PropertyReadOnly"),
        (format!("{set}.Backlight string:Colour variant:uint32:1"), "DBus.Error.UnknownProperty"),
        (format!("{set}.Sound string:Volume variant:uint32:1"), "DBus.Error.UnknownInterface"),
        (format!("{set}.Panel string:RefreshRate variant:double:nan"), "io.tvpanel1.Error.NotSupported"),
        (format!("{set}.Panel string:Rotation variant:uint32:180"), "io.tvpanel1.Error.NotSupported"),
        ("io.tvpanel1.Backlight.SetBrightness uint32:5".into(), "DBus.Error.InvalidArgs"),
        ("io.tvpanel1.Panel.Explode".into(), "DBus.Error.UnknownMethod"),
        ("io.tvpanel1.Display.AcquireLease".into(), "io.tvpanel1.Error.NotSupported"),
    ] {
        assert_mentions(&scratch.refused(&format!("{SEND} {call}")), &[name]);
    }
    assert_eq!((scratch.sh("tvpanelctl get"), scratch.strikes()), ("800".into(), 1));
}

#[test]
fn every_change_of_state_is_announced() {
    let (scratch, _running) = lit_on_a_bus();
    let _monitor = scratch.spawn("monitor", "gdbus monitor --system --dest io.tvpanel1");
    let mut level = 0;
    until("the monitor", || {
        level += 1;
        scratch.sh(&format!("tvpanelctl set {level}"));
        scratch.read("monitor.out").contains("'Brightness': <uint32")
    });
    scratch.sh("tvpanelctl off --wait; tvpanelctl on --wait");
    until("the signals", || scratch.read("monitor.out").contains("<'on'>"));
    let output = scratch.read("monitor.out");
    let states: Vec<_> = output.split("'State': <'").skip(1).filter_map(|rest| rest.split('\'').next()).collect();
    assert_eq!(states[..3], ["stopping", "off", "starting"]);
}

#[test]
fn no_thread_polls_while_the_daemon_is_idle_on_a_bus() {
    let (_scratch, [daemon, _bus]) = lit_on_a_bus();
    let wake_ups = || -> Vec<String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.0.id())).unwrap().flatten();
        let statuses = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("status")).ok());
        statuses
            .filter_map(|status| status.lines().find(|line| line.starts_with("voluntary")).map(Into::into))
            .collect()
    };
    until("a stretch in which no thread wakes", || {
        let before = wake_ups();
        pause(1500);
        !before.is_empty() && wake_ups() == before
    });
}
