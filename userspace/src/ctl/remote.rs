//! The commands that talk to the daemon.

use std::time::Duration;

use async_io::Timer;
use futures_lite::StreamExt;
use serde_json::{json, Value as Json};
use tvpanel_driver::units::Hertz;
use zbus::{Message, MessageStream};

use super::args::{Remote, Switch, Wait};
use super::client::{to_json, Client, Values};
use super::level::Level;
use super::Output;
use crate::bus::{self, BACKLIGHT, NAME, OBJECT, PANEL};
use crate::error::{Context, Result};

const LOOK_INTERVAL: Duration = Duration::from_millis(20);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub async fn run(client: Client, command: &Remote, output: Output) -> Result<()> {
    let power = |method, wait, goal| {
        let client = &client;
        async move {
            client.call(PANEL, method, &()).await?;
            if wait {
                wait_for(client, goal).await?;
            }
            Ok(())
        }
    };
    match *command {
        Remote::Status => {
            let values = client.values().await?;
            output.either(&values, || describe(&values))
        }
        Remote::On(Wait { wait }) => power("PowerOn", wait, "on").await,
        Remote::Off(Wait { wait }) => power("PowerOff", wait, "off").await,
        Remote::Suspend => power("Suspend", true, "off").await,
        Remote::Resume => power("Resume", false, "").await,
        Remote::ClearFault => power("ClearFault", false, "").await,
        Remote::Get => output.line(field(&client.values().await?, "brightness")),
        Remote::Max => output.line(field(&client.values().await?, "max_brightness")),
        Remote::Set { value, fade } => {
            let fade_ms = u32::try_from(fade.as_millis()).unwrap_or(u32::MAX);
            output.line(match value {
                Level::To(level) => {
                    client.call(BACKLIGHT, "SetBrightness", &(level.get(), fade_ms)).await.map(|_| level.get())?
                }
                Level::By(step) => {
                    let reply = client.call(BACKLIGHT, "StepBrightness", &(step, fade_ms)).await?;
                    reply.body().deserialize().context("cannot read the reply")?
                }
            })
        }
        Remote::Monitor => monitor(&client, output).await,
        Remote::Lamp { switch } => client.set(BACKLIGHT, "BlPower", if switch == Switch::On { 0u32 } else { 4 }).await,
        Remote::Refresh { hz } => client.set(PANEL, "RefreshRate", hz.as_f64()).await,
        Remote::Rotate { degrees } => client.set(PANEL, "Rotation", degrees).await,
        Remote::DynamicBacklight { switch } => client.set(PANEL, "DynamicBacklight", switch == Switch::On).await,
    }
}

fn field(values: &Values, name: &str) -> String {
    values.get(name).map(plain).unwrap_or_default()
}

fn plain(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

async fn wait_for(client: &Client, goal: &str) -> Result<()> {
    let start = std::time::Instant::now();
    loop {
        let values = client.values().await?;
        match &*field(&values, "state") {
            state if state == goal || (state, goal) == ("fault", "off") => return Ok(()),
            "fault" => bail!("the panel has a fault: {}", field(&values, "fault_reason")),
            state if start.elapsed() > LONGEST_WAIT => bail!("the panel is still {state}; see the daemon's log"),
            _ => Timer::after(LOOK_INTERVAL).await,
        };
    }
}

fn describe(values: &Values) -> String {
    let text = |name| field(values, name);
    let number = |name: &str| values.get(name).and_then(Json::as_f64).unwrap_or_default();
    let only_if = |wanted: bool, words: String| if wanted { words } else { String::new() };
    let (hours, rated) = (number("lamp_hours"), number("rated_lamp_hours"));
    let measured = number("measured_refresh_rate");
    let rows = [
        ("panel", text("model")),
        ("state", text("state") + &only_if(!text("fault_reason").is_empty(), format!(": {}", text("fault_reason")))),
        (
            "brightness",
            format!(
                "{} of {}, actually {} ({})",
                text("brightness"),
                text("max_brightness"),
                text("actual_brightness"),
                text("cause")
            ) + &only_if(number("bl_power") != 0.0, ", lamp turned off".into()),
        ),
        (
            "refresh",
            Hertz::from_f64(number("refresh_rate")).to_string()
                + &only_if(measured > 0.0, format!(", measured {measured:.2} Hz")),
        ),
        (
            "display",
            format!("{}x{}, {} bits, {}", text("width"), text("height"), text("bits"), text("ownership"))
                + &only_if(text("leased") == "true", ", leased".into())
                + &only_if(number("rotation") != 0.0, ", rotated".into())
                + &only_if(text("dynamic_backlight") == "true", ", dynamic backlight".into()),
        ),
        (
            "lamp",
            format!("{hours:.1} h")
                + &only_if(rated > 0.0, format!(" of a rated {rated} h ({:.1} %)", hours / rated * 100.0))
                + &format!(", strikes: {}", text("strike_count")),
        ),
        ("sensor", if text("sensor") == "ok" { format!("{:.1} °C", number("temperature")) } else { text("sensor") }),
    ];
    rows.map(|(name, value)| format!("{name:<12}{value}")).join("\n")
}

/// What `signal` says has changed, if it is one of those that are followed.
fn changes(signal: &Message) -> Option<Json> {
    let (header, body) = (signal.header(), signal.body());
    match header.member()?.as_str() {
        "BrightnessChanged" => {
            let (brightness, actual, cause): (u32, u32, &str) = body.deserialize().ok()?;
            Some(json!({ "brightness": brightness, "actual_brightness": actual, "cause": cause }))
        }
        "PropertiesChanged" => {
            let (_, changed, _): (&str, _, Vec<&str>) = body.deserialize().ok()?;
            let mut changed = to_json(changed);
            changed.retain(|name, _| !["brightness", "actual_brightness", "cause"].contains(&&**name));
            Some(json!(changed)).filter(|_| !changed.is_empty())
        }
        _ => None,
    }
}

async fn monitor(client: &Client, output: Output) -> Result<()> {
    let print = |changes: Json| {
        let pairs = changes.as_object().into_iter().flatten().map(|(name, value)| format!("{name}={}", plain(value)));
        output.line(if output.json { changes.to_string() } else { pairs.collect::<Vec<_>>().join(" ") })
    };
    let mut signals = MessageStream::from(&client.0);
    // A queue that filled up would hold the replies below behind it.
    signals.set_max_queued(4096);
    if client.0.is_bus() {
        let rule = format!("type='signal',sender='{NAME}',path='{OBJECT}'");
        bus::ask_bus(&client.0, "AddMatch", &rule).await.context("cannot follow the daemon")?;
    }
    let mut values = client.values().await?;
    values.retain(|name, _| ["state", "brightness", "actual_brightness", "cause"].contains(&&**name));
    print(json!(values))?;
    while let Some(Ok(signal)) = signals.next().await {
        changes(&signal).map_or(Ok(()), print)?;
    }
    bail!("the connection has ended")
}
