//! One line from a control connection.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde::de::value::MapDeserializer;
use serde_json::{Map, Value};
use talkaround_protocol::api::{CallTarget, Command};

use crate::coordinates::parse_position;
use crate::gains::{GAIN_DB, Gain};

const HEADSET_RATES: std::ops::RangeInclusive<u32> = 8000..=48_000;
const USUAL_HEADSET_RATE: u32 = 16_000;

/// What one line from a control connection asks for.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// A command for the protocol core. A latched press outlasts its connection.
    Command {
        command: Command,
        latch: bool,
    },
    Status,
    Gain {
        gain: Gain,
        db: f32,
    },
    EchoTest,
    /// Plays a burst again, and by default the last.
    Replay {
        id: Option<u32>,
    },
    StopReplay,
    Tracks,
    /// The last texts of a conversation or of all, up to the one that has the ID `before`.
    Texts {
        with: Option<CallTarget>,
        before: Option<String>,
    },
    Battery {
        percent: Option<u8>,
    },
    /// Makes this connection the microphone and the speaker, at this rate, or ends that.
    Headset {
        rate: Option<u32>,
    },
    /// A piece of the headset's microphone's sound.
    Sound(Vec<f32>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Replay {
    id: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Texts {
    group: Option<String>,
    user: Option<String>,
    before: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Battery {
    percent: Option<u8>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Headset {
    on: bool,
    rate: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Sound {
    pcm: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Decibels {
    db: f32,
}

/// Why a line cannot be understood.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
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
    #[error("rate must be from {} to {}", HEADSET_RATES.start(), HEADSET_RATES.end())]
    Rate,
    #[error("pcm must be 16-bit samples in Base64")]
    Pcm,
    #[error("percent must be from 0 to 100")]
    Percent,
    #[error("a conversation is of a group or with a user, not both")]
    Conversation,
    #[error("{0}")]
    Position(&'static str),
    #[error("latch must be true or false")]
    Latch,
    #[error("every connection gets all events without asking")]
    Watch,
}

/// Reads a line. Returns the command's name if it has one, and what it asks.
pub fn parse_request(line: &[u8]) -> (Option<String>, Result<Request, RequestError>) {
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
        "volume" => return gain(Gain::Volume, object),
        "mic-gain" => return gain(Gain::Microphone, object),
        "tone-volume" => return gain(Gain::Tones, object),
        "echo-test" => return Ok(Request::EchoTest),
        "replay" => return Ok(Request::Replay { id: arguments::<Replay>(object)?.id }),
        "stop-replay" => return Ok(Request::StopReplay),
        "tracks" => return Ok(Request::Tracks),
        "texts" => return texts(arguments(object)?),
        "position" if let Some(text) = object.remove("text") => {
            let [lat, lon] = parse_position(text.as_str().unwrap_or_default())
                .map_err(RequestError::Position)?;
            object.extend([("lat".to_owned(), lat.into()), ("lon".to_owned(), lon.into())]);
            false
        }
        "battery" => return battery(arguments(object)?),
        "headset" => return headset(arguments(object)?),
        "sound" => return sound(arguments(object)?),
        "press" | "release" => match object.remove("latch") {
            Some(latch) => latch.as_bool().ok_or(RequestError::Latch)?,
            None => false,
        },
        _ if !is_command(name) => return Err(RequestError::UnknownCommand(name.to_owned())),
        _ => false,
    };
    Ok(Request::Command { command: serde_json::from_value(object.into())?, latch })
}

fn arguments<T: DeserializeOwned>(mut object: Map<String, Value>) -> Result<T, RequestError> {
    object.remove("command");
    Ok(serde_json::from_value(object.into())?)
}

fn texts(Texts { group, user, before }: Texts) -> Result<Request, RequestError> {
    if group.is_some() && user.is_some() {
        return Err(RequestError::Conversation);
    }
    Ok(Request::Texts { with: group.map(CallTarget::Group).or(user.map(CallTarget::User)), before })
}

fn battery(Battery { percent }: Battery) -> Result<Request, RequestError> {
    if percent > Some(100) { Err(RequestError::Percent) } else { Ok(Request::Battery { percent }) }
}

fn headset(Headset { on, rate }: Headset) -> Result<Request, RequestError> {
    let rate = rate.unwrap_or(USUAL_HEADSET_RATE);
    if HEADSET_RATES.contains(&rate) {
        Ok(Request::Headset { rate: on.then_some(rate) })
    } else {
        Err(RequestError::Rate)
    }
}

fn sound(Sound { pcm }: Sound) -> Result<Request, RequestError> {
    let octets = data_encoding::BASE64.decode(pcm.as_bytes()).map_err(|_| RequestError::Pcm)?;
    let (samples, []) = octets.as_chunks() else { return Err(RequestError::Pcm) };
    Ok(Request::Sound(
        samples.iter().map(|sample| f32::from(i16::from_le_bytes(*sample)) / 32768.0).collect(),
    ))
}

fn gain(gain: Gain, object: Map<String, Value>) -> Result<Request, RequestError> {
    let Decibels { db } = arguments(object)?;
    if GAIN_DB.contains(&db) { Ok(Request::Gain { gain, db }) } else { Err(RequestError::Gain) }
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
        let error = |line: &str| parse_request(line.as_bytes()).1.unwrap_err();
        assert!(matches!(error(r#"{"command": "shout"}"#), RequestError::UnknownCommand(_)));
        assert!(matches!(error(r#"{"command": "select"}"#), RequestError::Arguments(_)));
        let unknown_value = r#"{"command": "alert-style", "style": "alert-style"}"#;
        assert!(matches!(error(unknown_value), RequestError::Arguments(_)));
    }
}
