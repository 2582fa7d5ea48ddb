//! One line from a control connection.

use serde::Deserialize;
use serde_json::{Map, Value};
use talkaround_protocol::api::Command;

/// Gains beyond this only distort or mute.
pub const GAIN_DB: std::ops::RangeInclusive<f32> = -60.0..=30.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// For the protocol. A latched press outlasts its connection.
    Command {
        command: Command,
        latch: bool,
    },
    Status,
    Volume {
        db: f32,
    },
    MicGain {
        db: f32,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Gain {
    db: f32,
}

/// The command's name, if it has one, and what it asks or why it cannot be understood.
pub fn parse_request(line: &[u8]) -> (Option<String>, Result<Request, String>) {
    let object: Map<String, Value> =
        match serde_json::from_slice(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line)) {
            Ok(object) => object,
            Err(error) => return (None, Err(format!("this is not one JSON object: {error}"))),
        };
    match object.get("command").and_then(Value::as_str).map(str::to_owned) {
        Some(name) => (Some(name.clone()), understand(&name, object)),
        None => (None, Err("the object has no \"command\"".to_owned())),
    }
}

fn understand(name: &str, mut object: Map<String, Value>) -> Result<Request, String> {
    let gain = |mut object: Map<String, Value>| {
        object.remove("command");
        let Gain { db } =
            serde_json::from_value(object.into()).map_err(|error| error.to_string())?;
        Some(db).filter(|db| GAIN_DB.contains(db)).ok_or(format!(
            "db must be from {} to {}",
            GAIN_DB.start(),
            GAIN_DB.end()
        ))
    };
    let latch = match name {
        "status" => return Ok(Request::Status),
        "watch" => return Err("every connection gets all events without asking".to_owned()),
        "volume" => return gain(object).map(|db| Request::Volume { db }),
        "mic-gain" => return gain(object).map(|db| Request::MicGain { db }),
        "press" | "release" => object.remove("latch").map_or(Some(false), |latch| latch.as_bool()),
        _ => Some(false),
    };
    let latch = latch.ok_or("latch must be true or false")?;
    let command =
        serde_json::from_value(object.into()).map_err(|error| match error.to_string() {
            text if text.starts_with(&format!("unknown variant `{name}`")) => {
                format!("there is no command {name:?}; `talkaround ctl --help` lists them")
            }
            text => text,
        })?;
    Ok(Request::Command { command, latch })
}
