//! Particular sequences, faults and restarts on the virtual clock.

mod support;

use support::datasheet::{first, FIVE, LC470WUF, LED_WXGA, SIX, V315H1, V420H1, V470H1};
use support::rig::{Rig, Trouble};
use support::{hz, ms, plan};
use tvpanel_driver::board::{Ownership, Settings};
use tvpanel_driver::panel::Mapping;
use tvpanel_driver::sequencer::{Event, Fault, Found, Request, Sequencer, State, Step, VideoStatus};
use tvpanel_driver::signal::Stage;
use tvpanel_driver::units::{Duty, Instant};

fn lit(sheet: &support::datasheet::Sheet) -> Rig {
    Rig::lit(sheet, plan(sheet, |_, _| {}))
}

fn starting(sheet: &support::datasheet::Sheet) -> Rig {
    let mut rig = Rig::new(sheet, plan(sheet, |_, _| {}));
    rig.ask(Request::Power(true));
    rig
}

#[test]
fn the_lamp_lights_within_5_ms_of_the_datasheets_floor() {
    for sheet in SIX {
        let mut rig = lit(&sheet);
        let took = first(&rig.world.edges, "blon", true) - first(&rig.world.edges, "vcc", true);
        let floor = 2.0 + sheet.vcc_to_video.1 + sheet.video_to_lamp.1;
        assert!(took > floor && took < floor + 5.0, "{}: {took} ms", sheet.id);
        assert_eq!((rig.sequencer.state(), rig.step()), (State::On, Step::Wait(None)), "an idle panel needs no timer");
        assert_eq!(rig.sequencer.off_since(), None);
        rig.ask(Request::Power(false)).run(1);
        assert_eq!(rig.sequencer.state(), State::Stopping);
        rig.run(400).assert_legal();
        assert!(rig.is_dark() && rig.sequencer.state() == State::Off);
        let last_edge = rig.world.edges.last().unwrap().0;
        assert!((rig.sequencer.off_since().unwrap().0.as_secs_f64() * 1e3 - last_edge).abs() < 1e-3);
    }
}

#[test]
fn option_pins_follow_the_settings() {
    let high = |sheet, adjust: fn(&mut Settings)| {
        let rig = Rig::lit(&sheet, plan(&sheet, |_, settings| adjust(settings)));
        rig.assert_legal();
        sheet.pins.iter().copied().filter(|pin| rig.world.level(pin) > 0.0).collect::<Vec<_>>()
    };
    assert_eq!(high(V315H1, |_| {}), [""; 0]);
    assert_eq!(high(V315H1, |s| (s.refresh, s.mapping) = (hz(50.0), Mapping::Jeida)), ["sellvds", "odsel"]);
    assert_eq!(high(V420H1, |s| (s.refresh, s.rotated) = (hz(50.0), true)), ["rpf", "odsel1", "sel"]);
    assert_eq!(high(V470H1, |s| s.dynamic_backlight = true), ["en_dbl"]);
    assert_eq!(high(LC470WUF, |_| {}), ["bit_select"]);
    assert_eq!(high(LC470WUF, |s| (s.bits, s.self_test) = (8, true)), ["agp"]);
}

#[test]
fn with_no_record_the_off_time_counts_from_boot() {
    let mut rig = starting(&LC470WUF);
    rig.world.now = Instant(ms(300));
    rig.run(5000);
    assert!((2020.0..2025.0).contains(&first(&rig.world.edges, "vcc", true)));
}

#[test]
fn the_lamp_goes_off_and_on_under_a_powered_panel() {
    for sheet in FIVE {
        let mut rig = lit(&sheet);
        let mark = rig.world.edges.len();
        rig.ask(Request::Lamp(false)).run(1);
        assert_eq!((rig.sequencer.state(), rig.sequencer.actual_brightness().0.get()), (State::On, 0));
        rig.ask(Request::Lamp(true)).run(2000).assert_legal();
        let order: Vec<_> = rig.order(mark).into_iter().filter(|&name| name != "sel").collect();
        assert_eq!(order, ["blon", "pwm", "vbl", "vbl", "pwm", "blon"]);
    }
}

#[test]
fn a_lamp_that_is_kept_off_lifts_t9() {
    let mut rig = starting(&LC470WUF);
    rig.ask(Request::Lamp(false)).run(10_000).ask(Request::Lamp(true)).run(100);
    assert_eq!((rig.strikes(), &rig.events[..]), (1, &[Event::LampHeld][..]));
}

#[test]
fn a_slow_modeset_backs_out_and_is_tried_again() {
    let mut rig = starting(&V315H1);
    rig.run(5).world.troubles.push(Trouble::Takes(ms(60)));
    rig.run(500);
    assert!(rig.is_dark() && rig.strikes() == 0 && rig.sequencer.state() == State::Starting);
    assert!(
        matches!(&rig.events[..], [Event::Missed(limit), Event::BackingOut { retry: true, .. }] if limit.starts_with("T2"))
    );
    rig.run(3000);
    assert_eq!((rig.sequencer.state(), rig.violations().len()), (State::On, 1));
}

#[test]
fn a_late_timer_backs_out_without_starting_video() {
    let mut rig = starting(&V315H1);
    rig.run(2).world.now = rig.world.now + ms(60);
    rig.run(100);
    assert!(rig.is_dark() && !rig.order(0).contains(&"video"));
}

#[test]
fn the_lamps_delay_counts_from_the_end_of_a_slow_modeset() {
    let mut rig = lit(&LC470WUF);
    rig.set(400, 0).ask(Request::Hold(true)).run(5000);
    assert_eq!(rig.sequencer.state(), State::Off);
    rig.ask(Request::Hold(false)).run(5).world.troubles.push(Trouble::Takes(ms(900)));
    rig.run(5000).assert_legal();
    assert_eq!((rig.strikes(), rig.sequencer.actual_brightness().0.get()), (2, 400));
}

#[test]
fn the_fault_line_is_ignored_while_striking_and_debounced_after() {
    for (sheet, strike_ms) in [(V315H1, 1000), (LC470WUF, 2000)] {
        let mut rig = starting(&sheet);
        rig.world.inverter_fault = true;
        rig.run(sheet.video_to_lamp.1 as u64 + strike_ms + 90).world.inverter_fault = false;
        rig.run(1000).world.inverter_fault = true;
        rig.run(99).world.inverter_fault = false;
        rig.run(1000);
        assert_eq!(rig.events, []);
        rig.world.inverter_fault = true;
        assert_eq!(rig.run(101).world.level("blon"), 0.0);
    }
}

#[test]
fn an_inverter_fault_is_retried_then_latched_until_cleared() {
    let mut rig = lit(&V470H1);
    rig.world.inverter_fault = true;
    rig.run(60_000).assert_legal();
    assert_eq!((rig.sequencer.state(), rig.sequencer.fault(), rig.strikes()), (State::Fault, Some(Fault::Inverter), 3));
    rig.world.inverter_fault = false;
    rig.ask(Request::Power(true)).run(5000).ask(Request::ClearFault).run(5000);
    assert_eq!(
        (rig.sequencer.state(), rig.strikes()),
        (State::Off, 3),
        "a request made during the fault must not fire"
    );
    assert_eq!(rig.ask(Request::Power(true)).run(1000).sequencer.state(), State::On);
}

#[test]
fn only_a_lamp_that_has_burnt_well_earns_its_retries_back() {
    for (healthy_ms, state) in [(590_000, State::Fault), (610_000, State::On)] {
        let mut rig = lit(&V315H1);
        for _ in 0..4 {
            rig.world.inverter_fault = true;
            rig.run(200).world.inverter_fault = false;
            rig.ask(Request::Power(true)).run(healthy_ms);
        }
        assert_eq!(rig.sequencer.state(), state);
    }
}

#[test]
fn video_that_will_not_stop_keeps_its_supply() {
    let mut rig = lit(&V315H1);
    rig.world.jammed = Some("video");
    rig.ask(Request::Power(false)).run(5000).assert_legal();
    assert_eq!((rig.sequencer.state(), rig.sequencer.fault()), (State::Fault, Some(Fault::Stuck(Stage::Video.down()))));
    assert_eq!(["vcc", "vbl"].map(|name| rig.world.level(name)), [1.0, 0.0]);
    rig.world.jammed = None;
    rig.ask(Request::ClearFault).run(1000).assert_legal();
    assert!(rig.is_dark());
}

#[test]
fn a_lamp_enable_that_will_not_fall_still_loses_its_supply() {
    let mut rig = lit(&V315H1);
    rig.world.jammed = Some("blon");
    rig.ask(Request::Power(false)).run(5000);
    assert_eq!(["vcc", "video", "vbl", "pwm"].map(|name| rig.world.level(name)), [0.0; 4]);
    assert_eq!((rig.sequencer.state(), rig.sequencer.off_since()), (State::Fault, None));
}

#[test]
fn video_outside_the_limits_or_unproven_gets_no_lamp() {
    for quality in [VideoStatus::Illegal, VideoStatus::Measuring] {
        let mut rig = starting(&V470H1);
        rig.world.quality = Some(quality);
        rig.run(60_000);
        assert_eq!((rig.sequencer.state(), rig.strikes()), (State::Fault, 0));
    }
}

#[test]
fn in_shared_ownership_the_lamp_follows_the_compositor() {
    let mut rig =
        Rig::lit(&V315H1, plan(&V315H1, |board, _| (board.ownership, board.has_gate) = (Ownership::Shared, true)));
    for _ in 0..5 {
        rig.compositor(false);
        assert_eq!(rig.run(0).world.level("blon"), 0.0);
        assert_eq!(rig.run(5).world.level("vcc"), 0.0);
        rig.run(10).compositor(true);
        assert_eq!(rig.run(2000).sequencer.state(), State::On);
    }
    assert!(rig.violations().iter().all(|violation| violation.symbol == "T6"));
    assert_eq!(
        rig.events.iter().filter(|event| matches!(event, Event::Missed(limit) if limit.starts_with("T6"))).count(),
        5
    );
    rig.world.quality = Some(VideoStatus::Illegal);
    assert!(rig.run(2000).is_dark() && rig.violations().len() == 5);
}

#[test]
fn a_new_refresh_rate_goes_through_a_whole_cycle() {
    let mut rig = lit(&V315H1);
    let next = plan(&V315H1, |_, settings| settings.refresh = hz(50.0));
    rig.sequencer.replan(next.clone());
    assert_eq!((rig.run(1000).strikes(), rig.sequencer.next_plan()), (1, &next));
    rig.sequencer.restart();
    rig.run(3000).assert_legal();
    assert_eq!((rig.world.level("odsel"), rig.world.prepared.unwrap().clock_khz, rig.strikes()), (1.0, 123_750, 2));
}

#[test]
fn a_lit_panel_is_adopted_without_an_edge() {
    for sheet in SIX {
        for lamp in [true, false] {
            let mut rig = lit(&sheet);
            rig.set(437, 0).ask(Request::Lamp(lamp)).run(1000);
            let edges = rig.world.edges.len();
            rig.crash(100).run(10_000);
            assert_eq!((rig.world.edges.len(), rig.sequencer.state()), (edges, State::On), "{}", sheet.id);
            assert_eq!(rig.events.last(), Some(&Event::Adopted));
            assert!(rig.ask(Request::Power(false)).run(1000).is_dark());
            rig.assert_legal();
        }
    }
}

#[test]
fn a_lit_panel_with_anything_wrong_goes_off_first() {
    let spoilers: [fn(&mut Found); 6] = [
        |found| found.pins.set(0, true),
        |found| found.pins.set(3, false),
        |found| found.pwm = Duty(190_000),
        |found| found.pwm_illegal = true,
        |found| found.vbl = false,
        |found| found.video = VideoStatus::Illegal,
    ];
    for spoil in spoilers {
        let mut rig = lit(&V420H1);
        let mut found = rig.found();
        spoil(&mut found);
        rig.sequencer = Sequencer::new(rig.sequencer.plan().clone(), found, rig.world.now);
        rig.ask(Request::Power(true)).run(3000).assert_legal();
        assert_eq!((&rig.events[..], rig.strikes()), (&[Event::FoundPartWay][..], 2));
    }
}

#[test]
fn video_found_on_an_unpowered_panel_stops_at_once_and_before_vcc() {
    let mut rig = starting(&LED_WXGA);
    rig.world.set_running(true);
    rig.crash(0).run(3000);
    assert_eq!((&rig.order(1)[..2], rig.strikes()), (&["video", "vcc"][..], 1));
    assert!(rig.world.edges[1].0 - rig.world.edges[0].0 < 2.0);
    assert_eq!(rig.events, [Event::FoundPartWay]);
}

#[test]
fn fifty_key_repeats_during_power_on_disturb_no_delay() {
    for sheet in FIVE {
        let (calm, mut busy) = (lit(&sheet), starting(&sheet));
        for repeat in 1..=50 {
            busy.set(repeat * 10, 0).run(11);
        }
        busy.run(3000).assert_legal();
        assert!((first(&busy.world.edges, "blon", true) - first(&calm.world.edges, "blon", true)).abs() < 0.1);
        assert_eq!(busy.sequencer.actual_brightness().0.get(), 500);
    }
}
