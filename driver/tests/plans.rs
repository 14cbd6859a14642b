//! Panel files and boards: what is refused, and what the planner makes of the rest.

mod support;

use support::datasheet::{FIVE, LC470WUF, LED_WXGA, V315H1, V420H1, V460H1, V470H1};
use support::expect::assert_mentions;
use support::{hz, ms, panel, panel_file, plan, try_plan};
use tvpanel_driver::board::{Board, Dimming, HeatLimits, Ownership, Settings, Wiring};
use tvpanel_driver::panel::{FaultLevel, Inverter, Level, Limit, Mapping, Panel};
use tvpanel_driver::signal::Stage;
use tvpanel_driver::units::{Celsius, Duty, Hertz, Time, Volts};

#[test]
fn quantities_are_read_as_people_write_them() {
    for text in ["30 ms", "30ms", " 30 MS ", "0.03 s", "30000 us", "30000 µs", "+30 ms", "0.0005 min"] {
        assert_eq!(text.parse(), Ok(Time(ms(30))), "{text}");
    }
    assert_eq!("74.25 mhz".parse(), Ok(Hertz::from_khz(74_250)));
    assert_eq!(
        ("-5 °C".parse(), "20%".parse(), "3.15 v".parse()),
        (Ok(Celsius(-5000)), Ok(Duty(200_000)), Ok(Volts(3150)))
    );
    for (text, advice) in
        [("30", "unit"), ("0,5 ms", "decimal point"), ("ms", "number"), ("1.2.3 s", "number"), ("-1 s", "range")]
    {
        assert_mentions(&text.parse::<Time>().unwrap_err(), &[advice]);
    }
    let printed = [500, 2000, 600_000, 180_000_000_000].map(|millis| Time(ms(millis)).to_string());
    assert_eq!(printed, ["500 ms", "2 s", "10 min", "50000 h"]);
    assert_eq!([59.94, 135e3, 148.5e6].map(|value| hz(value).to_string()), ["59.94 Hz", "135 kHz", "148.5 MHz"]);
}

#[test]
fn the_files_hold_the_datasheets_other_figures() {
    let figures = FIVE.map(|sheet| {
        let Panel { power, inverter, lamp, picture, .. } = panel(&sheet);
        let frequency = lamp.frequency.unwrap();
        (
            power.supply.0 / 1000,
            inverter.fault,
            frequency.min.as_khz(),
            frequency.max.as_khz(),
            picture.active_width.as_mm(),
        )
    });
    let expected = [
        (12, Some(FaultLevel::High), 60, 66, 698),
        (18, Some(FaultLevel::None), 47, 53, 930),
        (12, Some(FaultLevel::Low), 45, 49, 930),
        (12, Some(FaultLevel::Low), 37, 43, 1018),
        (12, None, 43, 47, 1040),
    ];
    assert_eq!(figures, expected);
    assert!(panel(&V470H1).power.off_time.assumed.is_some() && panel(&V315H1).power.off_time.assumed.is_none());
}

#[test]
fn a_bad_panel_file_is_refused_with_its_line_and_the_fix() {
    let file = panel_file(&V470H1);
    for (old, new, on_that_line, words) in [
        ("format = 1", "format = 2", true, &["format = 1", "upgrade"][..]),
        ("format = 1", "incomplete = \"[power]\"", true, &["[power]", "datasheet"]),
        ("format = 1", "ID = \"x\"", false, &["twice"]),
        ("id = \"v470h1-l07\"", "id = \"a b\"", true, &["letters"]),
        ("vendor = \"cmo\"", "vendor = \"c\\\"mo\"", true, &["letters"]),
        ("pnp_id = \"CMO\"", "pnp_id = \"CM0\"", true, &["three letters"]),
        ("links = 2", "links = 3", true, &["1, 2 or 4"]),
        ("links = 2", "lnks = 2", true, &["unknown key", "links"]),
        ("links = 2", "links = two", true, &["straight quotes"]),
        ("bits = [8]", "bits = [7]", true, &["6, 8 and 10"]),
        ("bits = [8]", "bits = []", true, &["6, 8 and 10"]),
        ("width = 1920", "width = 1921", true, &["evenly"]),
        ("height = 1080", "height = 0", false, &["1 to 8192"]),
        ("min = 1050", "min = 962", true, &["963"]),
        ("max = 1310", "max = 8193", true, &["8192"]),
        ("min = 1115", "min = 1082", true, &["1083"]),
        ("typ = 1125", "typ = 1200", true, &["rising order"]),
        (
            "min = \"60 MHz\", typ = \"74 MHz\"",
            "min = \"79 MHz\", typ = \"79 MHz\"",
            false,
            &["no blanking gives 50 Hz"],
        ),
        ("name = \"rpf\"", "name = \"VCC\"", false, &["taken"]),
        ("name = \"rpf\"", "name = \"gate\"", false, &["taken"]),
        ("function = \"jeida\"", "function = \"rotate\"", false, &["two mappings"]),
        ("high_up_to = \"53 Hz\"", "", false, &["high_up_to"]),
        ("supply = \"12 V\"", "supply = 12", true, &["\"3.3 V\""]),
        ("\"T5\", min = \"500 ms\"", "\"T5\", min = \"500 ms\", max = \"1 ms\"", true, &["T5", "swap"]),
        ("\"T5\"", "\"T\\n5\"", true, &["short symbol"]),
        (
            "\"Ton\", min = \"300 ms\", max = \"500 ms\"",
            "\"Ton\", max = \"150 ms\"",
            false,
            &["TPWM (", "TPWM/BLON", "Ton ("],
        ),
        ("value = \"20 %\"", "value = \"95 %\"", true, &["90 %"]),
        ("typ = \"3.0 V\"", "typ = \"0 V\"", true, &["above min"]),
        ("min = \"0 C\"", "min = \"50 C\"", false, &["below max"]),
        ("red = [0.638", "red = [1.638", false, &["0 to 1"]),
        ("year_at = 8", "year_at = 16", false, &["positions"]),
        ("\"123456789ABC\"", "\"123\"", true, &["twelve"]),
    ] {
        let error = Panel::parse(&file.replacen(old, new, 1)).expect_err(new);
        assert_mentions(&error.message, words);
        let line = file.lines().position(|line| line.contains(old)).unwrap() + 1;
        assert!(!on_that_line || error.line == line, "{new}: {error}");
    }
}

#[test]
fn keys_and_words_are_read_in_any_letter_case() {
    let shouted = Panel::parse(&panel_file(&LED_WXGA).to_uppercase()).unwrap();
    assert_eq!(
        (&*shouted.id, shouted.link.mappings, shouted.power.off_time.min),
        ("led-wxga", vec![Mapping::Jeida], Time(ms(1000)))
    );
}

#[test]
fn a_board_that_cannot_keep_the_limits_is_refused() {
    type Adjust = fn(&mut Board, &mut Settings);
    let cases: [(_, Adjust, &[&str]); 20] = [
        (V315H1, |board, _| board.ramps.vcc_rise = ms(11), &["supply.vcc_rise", "T1", "0.5 ms to 10 ms"]),
        (V315H1, |board, _| board.ramps.vbl_fall = ms(29), &["supply.vbl_fall", "Tf1"]),
        (V470H1, |board, _| board.ramps.vbl_rise = ms(51), &["Tr1"]),
        (V315H1, |board, _| board.ownership = Ownership::Shared, &["unpowered", "kernel", "gate"]),
        (V315H1, |board, _| board.switches_vcc = false, &["supply.vcc", "shared"]),
        (V315H1, |board, _| (board.ownership, board.switches_vcc) = (Ownership::Shared, false), &["strap it"]),
        (V315H1, |board, _| board.switches_vbl = false, &["add vbl"]),
        (LED_WXGA, |board, _| board.switches_vbl = true, &["no inverter supply"]),
        (V420H1, |_, settings| settings.mapping = Mapping::Jeida, &["display.mapping", "vesa"]),
        (V460H1, |_, settings| settings.bits = 8, &["display.bits", "10"]),
        (V315H1, |_, settings| settings.rotated = true, &["display.rotation"]),
        (V315H1, |board, _| board.pins.extend([("rpf".into(), Wiring::Driven)]), &["lines.rpf", "sellvds"]),
        (
            V315H1,
            |board, _| board.pins.extend([("odsel".into(), Wiring::Strapped(Level::High))]),
            &["straps.odsel", "60 Hz"],
        ),
        (V420H1, |board, _| board.pins.extend([("odsel2".into(), Wiring::Strapped(Level::High))]), &["reserved"]),
        (V420H1, |board, _| board.pins.clear(), &["sel is not connected"]),
        (V315H1, |board, _| board.deep_dimming = true, &["deep_dimming"]),
        (V315H1, |board, _| board.pwm_frequency = Some(hz(200.0)), &["150 Hz to 170 Hz", "FB"]),
        (LC470WUF, |board, _| board.dimming = Dimming::Analog { full_scale: Volts(3300) }, &["no analogue input"]),
        (V315H1, |board, _| board.dimming = Dimming::Analog { full_scale: Volts(1800) }, &["3 V"]),
        (V315H1, |board, _| board.heat = Some(HeatLimits::for_rating(Celsius(51_000))), &["rated to 50"]),
    ];
    for (sheet, adjust, words) in cases {
        assert_mentions(&try_plan(&sheet, adjust).unwrap_err(), words);
    }
}

#[test]
fn a_conflict_with_the_boards_own_inverter_names_only_the_limits_in_it() {
    let error = try_plan(&V470H1, |board, _| {
        let slow = Limit { symbol: "Tslow".into(), min: Time(ms(600)), ..Limit::default() };
        board.inverter = Some(Inverter { vbl_to_lamp: Some(slow), ..Inverter::default() });
    });
    let error = error.unwrap_err();
    assert_mentions(&error, &["inverter:", "Tslow", "TPWM ("]);
    assert!(!error.contains("T5") && !error.contains("order"), "{error}");
}

#[test]
fn open_pins_and_right_straps_are_accepted() {
    let open = plan(&LC470WUF, |board, _| board.pins.clear());
    assert!(open.high_pins().is_empty() && !open.stages().contains(Stage::Options));
    plan(&V315H1, |board, settings| {
        board.pins.insert("odsel".into(), Wiring::Strapped(Level::High));
        settings.refresh = hz(53.0);
    });
}

#[test]
fn maximums_are_aimed_at_the_middle_of_their_windows() {
    let sequence = plan(&V470H1, |_, _| {}).sequence(true);
    let at = |stage: Stage| sequence.iter().find(|step| step.1 == stage.up()).unwrap().0.as_secs_f64() * 1e3;
    assert!((370.0..=430.0).contains(&(at(Stage::Lamp) - at(Stage::Vbl) - 30.0)), "{sequence:?}");
    assert!((170.0..=230.0).contains(&(at(Stage::Lamp) - at(Stage::Pwm))), "{sequence:?}");
}

#[test]
fn a_narrow_window_gets_narrower_margins() {
    let file = panel_file(&V315H1).replace("\"T3\", min = \"0 ms\", max = \"50 ms\"", "\"T3\", max = \"1 ms\"");
    let panel = Panel::parse(&file).unwrap();
    let sequence = tvpanel_driver::plan::Plan::new(&panel, &Board::simulated(&panel), Settings::new(&panel))
        .unwrap()
        .sequence(false);
    let at = |stage: Stage| sequence.iter().find(|step| step.1 == stage.down()).unwrap().0;
    assert!(at(Stage::Video) < at(Stage::Options) && at(Stage::Vcc) - at(Stage::Video) < ms(1), "{sequence:?}");
}

#[test]
fn the_lg_dims_at_its_frame_rate_and_the_others_at_160_hz() {
    assert_eq!(plan(&LC470WUF, |_, settings| settings.refresh = hz(100.0)).pwm_frequency(), hz(100.0));
    assert_eq!(plan(&V460H1, |_, _| {}).pwm_frequency(), hz(160.0));
    assert_eq!(plan(&LC470WUF, |_, settings| settings.refresh = hz(110.0)).warnings().count(), 1);
}

#[test]
fn analogue_dimming_spans_0_v_to_just_under_the_limit() {
    let plan = plan(&V420H1, |board, _| board.dimming = Dimming::Analog { full_scale: Volts(3300) });
    for (lamp, volts) in [(0.2, 0.0), (0.6, 1.4975), (1.0, 2.995)] {
        let output = plan.pwm_output(Duty::from_f64(lamp));
        assert!((output.as_f64() * 3.3 - volts).abs() < 1e-4, "{lamp}: {output}");
        assert!((plan.lamp_duty(output).as_f64() - lamp).abs() < 1e-4);
    }
    assert!(plan.high_pins().is_empty(), "sel chooses the analogue input by being low");
    assert_eq!(plan.pwm_frequency(), hz(20e3));
}
