//! Draws a chart as a datasheet would: edges in order but not to scale, and a labelled arrow for each interval.

use std::fmt::Write;

use tvpanel_driver::check::{Observation, Verdict};
use tvpanel_driver::panel::Panel;
use tvpanel_driver::signal::{Edge, Signal};
use tvpanel_driver::units::{Duty, Instant};

use super::Chart;

const LEFT: f64 = 84.0;
const TOP: f64 = 62.0;
const ROW: f64 = 38.0;
const SWING: f64 = 20.0;
const LANE: f64 = 34.0;
const SLOPE: f64 = 12.0;
const LETTER: f64 = 6.6;
const INK: &str = "#1f2933";
const FAINT: &str = "#9aa5b1";
const GOOD: &str = "#1769aa";
const BAD: &str = "#d01c1c";

fn escape(text: &str) -> String {
    let text = crate::text::printable(text).replace(['\u{fffe}', '\u{ffff}'], "");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Each moment that something happens at, and how far across it is drawn.
struct Axis(Vec<(Instant, f64)>);

impl Axis {
    fn new(chart: &Chart) -> Self {
        let mut moments: Vec<_> =
            chart.changes.iter().map(|change| change.at).chain(chart.observations.iter().map(|seen| seen.at)).collect();
        moments.sort();
        moments.dedup();
        let mut last = (moments.first().copied().unwrap_or_default(), LEFT);
        let place = |at: Instant| {
            last = (at, last.1 + 30.0 + 18.0 * (1.0 + at.since(last.0).as_secs_f64().min(10.0) * 1e3).log10());
            last
        };
        Self(moments.into_iter().map(place).collect())
    }

    fn x(&self, at: Instant) -> f64 {
        self.0.iter().rfind(|(moment, _)| *moment <= at).map_or(LEFT, |&(_, x)| x)
    }

    fn end(&self) -> f64 {
        self.0.last().map_or(LEFT, |&(_, x)| x) + 40.0
    }
}

struct Drawing<'a> {
    panel: &'a Panel,
    chart: &'a Chart<'a>,
    axis: Axis,
    body: String,
    /// How far each lane of arrows is taken.
    lanes: Vec<f64>,
}

impl Drawing<'_> {
    fn path(&mut self, colour: &str, style: &str, data: std::fmt::Arguments) {
        writeln!(self.body, r#"<path d="{data}" fill="none" stroke="{colour}" {style}/>"#).ok();
    }

    fn text(&mut self, (x, y): (f64, f64), colour: &str, style: &str, text: &str) {
        writeln!(self.body, r#"<text x="{x:.0}" y="{y:.0}" fill="{colour}" {style}>{}</text>"#, escape(text)).ok();
    }

    fn slope(&self, signal: Signal, rising: bool) -> f64 {
        let has_ramp =
            signal != Signal::Pwm && !self.chart.ramps.of(Edge { stage: signal.stage(self.panel), rising }).is_zero();
        f64::from(has_ramp) * SLOPE
    }

    fn waveform(&mut self, low: f64, signal: Signal, initial: Duty) {
        self.text((LEFT - 10.0, low - 5.0), INK, r#"text-anchor="end" font-weight="bold""#, signal.name(self.panel));
        let y = |value: Duty| low - f64::from(value.is_active()) * SWING;
        let mut data = format!("M{LEFT} {}", y(initial));
        for change in self.chart.changes.iter().filter(|change| change.signal == signal) {
            let x = self.axis.x(change.at);
            write!(data, "H{x:.0}L{:.0} {}", x + self.slope(signal, change.value.is_active()), y(change.value)).ok();
            if signal == Signal::Pwm && change.value.is_active() {
                self.text((x + 6.0, low - 4.0), INK, "", &change.value.to_string());
            }
        }
        let end = self.axis.end();
        self.path(INK, r#"stroke-width="2""#, format_args!("{data}H{end:.0}"));
    }

    fn interval(&mut self, top: f64, seen: &Observation) {
        let Some(finding) = self.chart.judge.checker.findings().get(seen.finding) else { return };
        let is_broken = seen.verdict == Verdict::Broken;
        if finding.symbol == "order" && !is_broken {
            return;
        }
        let value = seen.measured.map_or(format!("{}, out of order", finding.subject), |measured| measured.to_string());
        let label = format!("{}{} = {value}", if is_broken { "BROKEN: " } else { "" }, finding.symbol);
        let earlier = self.chart.changes.iter().find(|change| change.at == seen.from && seen.from < seen.at);
        let from =
            self.axis.x(seen.from) + earlier.map_or(0.0, |change| self.slope(change.signal, change.value.is_active()));
        let to = self.axis.x(seen.at);
        let reach = to.max(from + LETTER * label.chars().count().max(finding.bounds.len()) as f64) + 14.0;
        let lane = self.lanes.iter().position(|&taken| taken <= from).unwrap_or(self.lanes.len());
        self.lanes.resize(self.lanes.len().max(lane + 1), 0.0);
        self.lanes[lane] = reach;
        let (y, colour) = (top + lane as f64 * LANE, if is_broken { BAD } else { GOOD });
        self.path(
            colour,
            r#"stroke-width="1.5""#,
            format_args!("M{from:.0} {y}H{to:.0}m-5 -3l5 3l-5 3M{from:.0} {y}m5 -3l-5 3l5 3"),
        );
        self.text((from + 7.0, y - 5.0), colour, r#"font-weight="bold""#, &label);
        self.text((from + 7.0, y + 12.0), colour, r#"font-size="10""#, &finding.bounds);
    }
}

pub fn draw(panel: &Panel, chart: &Chart, subject: &str) -> String {
    let mut drawing = Drawing { panel, chart, axis: Axis::new(chart), body: String::new(), lanes: Vec::new() };
    drawing.text((16.0, 26.0), INK, r#"font-size="15" font-weight="bold""#, &format!("{}: {subject}", panel.name));
    drawing.text(
        (16.0, 42.0),
        INK,
        r#"font-size="10""#,
        "Not to scale. An interval starts when a supply's ramp has ended.",
    );
    let is_shown = |(signal, initial): &&(Signal, Duty)| {
        !matches!(signal, Signal::Pin(_))
            || initial.is_active()
            || chart.changes.iter().any(|change| change.signal == *signal)
    };
    let mut low = TOP + SWING - ROW;
    for &(signal, initial) in chart.signals.iter().filter(is_shown) {
        low += ROW;
        drawing.waveform(low, signal, initial);
    }
    let mut observations = chart.observations.clone();
    observations.sort_by_key(|seen| (seen.from, seen.at));
    observations.iter().for_each(|seen| drawing.interval(low + ROW, seen));

    let height = low + ROW + LANE * drawing.lanes.len() as f64;
    let width = drawing.lanes.iter().fold(drawing.axis.end(), |width, &reach| width.max(reach)).max(460.0) + 16.0;
    let front = std::mem::take(&mut drawing.body);
    for (at, x) in drawing.axis.0.clone() {
        let is_broken = observations.iter().any(|seen| seen.at == at && seen.verdict == Verdict::Broken);
        let (colour, dashed) = (if is_broken { BAD } else { FAINT }, r#"stroke-width="0.6" stroke-dasharray="2 3""#);
        drawing.path(colour, dashed, format_args!("M{x:.0} {}V{}", TOP - 6.0, height - LANE + 4.0));
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width:.0} {height:.0}\" width=\"{width:.0}\" height=\"{height:.0}\" \
         font-family=\"sans-serif\" font-size=\"11\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}{front}</svg>\n",
        drawing.body
    )
}
