//! One line from a control connection.

use serde::Deserialize;
use serde::de::value::MapDeserializer;
use serde_json::{Map, Value};
use talkaround_protocol::api::Command;

/// The range of volume and microphone gain in decibels. Gains beyond it only distort or mute.
pub const GAIN_DB: std::ops::RangeInclusive<f32> = -60.0..=30.0;

/// What one line from a control connection asks for.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// A command for the protocol core. A latched press outlasts its connection.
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
    ToneVolume {
        db: f32,
    },
    EchoTest,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Gain {
    db: f32,
}

/// Why a line cannot be understood.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RequestError {
    #[error("this is not one JSON object: {0}")]
    NotAnObject(serde_json::Error),
    #[error("the object has no \"command\"")]
    NoCommand,
    #[error("there is no command {0:?}; `talkaround ctl --help` lists them")]
    UnknownCommand(String),
    #[error(transparent)]
    Arguments(#[from] serde_json::Error),
    #[error("db must be from {} to {}", GAIN_DB.start(), GAIN_DB.end())]
    Gain,
    #[error("latch must be true or false")]
    Latch,
    #[error("every connection gets all events without asking")]
    Watch,
}

/// Reads a line. Returns the command's name if it has one, and what it asks or the message that
/// the control socket would reply with.
pub fn parse_request(line: &[u8]) -> (Option<String>, Result<Request, String>) {
    let (name, request) = read_request(line);
    (name, request.map_err(|error| error.to_string()))
}

fn read_request(line: &[u8]) -> (Option<String>, Result<Request, RequestError>) {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let object: Map<String, Value> = match serde_json::from_slice(line) {
        Ok(object) => object,
        Err(error) => return (None, Err(RequestError::NotAnObject(error))),
    };
    match object.get("command").and_then(Value::as_str).map(str::to_owned) {
        Some(name) => (Some(name.clone()), understand(&name, object)),
        None => (None, Err(RequestError::NoCommand)),
    }
}

fn understand(name: &str, mut object: Map<String, Value>) -> Result<Request, RequestError> {
    let latch = match name {
        "status" => return Ok(Request::Status),
        "watch" => return Err(RequestError::Watch),
        "volume" => return Ok(Request::Volume { db: gain(object)? }),
        "mic-gain" => return Ok(Request::MicGain { db: gain(object)? }),
        "tone-volume" => return Ok(Request::ToneVolume { db: gain(object)? }),
        "echo-test" => return Ok(Request::EchoTest),
        "press" | "release" => match object.remove("latch") {
            Some(latch) => latch.as_bool().ok_or(RequestError::Latch)?,
            None => false,
        },
        _ if !is_command(name) => return Err(RequestError::UnknownCommand(name.to_owned())),
        _ => false,
    };
    Ok(Request::Command { command: serde_json::from_value(object.into())?, latch })
}

fn gain(mut object: Map<String, Value>) -> Result<f32, RequestError> {
    object.remove("command");
    let Gain { db } = serde_json::from_value(object.into())?;
    if GAIN_DB.contains(&db) { Ok(db) } else { Err(RequestError::Gain) }
}

/// Asks serde whether a command has this name, so that no second list of names is needed.
fn is_command(name: &str) -> bool {
    let bare = MapDeserializer::new(std::iter::once(("command", name)));
    !matches!(Command::deserialize(bare), Err(NameCheck::Unknown))
}

/// An error that keeps only whether serde found the name unknown.
#[derive(Debug, thiserror::Error)]
enum NameCheck {
    #[error("the name is unknown")]
    Unknown,
    #[error("the arguments are missing")]
    Known,
}

impl serde::de::Error for NameCheck {
    fn custom<T: std::fmt::Display>(_: T) -> NameCheck {
        NameCheck::Known
    }

    fn unknown_variant(_: &str, _: &'static [&'static str]) -> NameCheck {
        NameCheck::Unknown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_command_is_told_from_a_known_one_with_wrong_arguments() {
        let error = |line: &str| read_request(line.as_bytes()).1.unwrap_err();
        assert!(matches!(error(r#"{"command": "shout"}"#), RequestError::UnknownCommand(_)));
        assert!(matches!(error(r#"{"command": "select"}"#), RequestError::Arguments(_)));
        let unknown_value = r#"{"command": "alert-style", "style": "alert-style"}"#;
        assert!(matches!(error(unknown_value), RequestError::Arguments(_)));
    }
}
