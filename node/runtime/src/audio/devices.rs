//! Lists the sound devices, and finds those that a user's name for one means.

use cpal::traits::{DeviceTrait, HostTrait};

use super::pulse::{self, ServerError};
use super::stream::Direction;

const SERVER_PREFIX: &str = "pulseaudio:";
/// ALSA's device that discards what is played and records silence.
const ALSA_NULL: &str = "alsa:null";

/// A sound device that `--mic` or `--speaker` can name.
#[derive(Clone, Debug, serde::Serialize)]
pub struct DeviceInfo {
    /// The name that `--mic` and `--speaker` take.
    pub name: String,
    pub description: String,
    pub microphone: bool,
    pub speaker: bool,
    pub default: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DeviceError {
    #[error("there is no sound card")]
    NoCard,
    #[error("the sound server has no real one, so none seems to be plugged in")]
    OnlyDummies,
    #[error("the sound server does not answer; restart it")]
    ServerFrozen,
    #[error("the sound server has stopped; start it again")]
    ServerGone,
    #[error("there is no such device as {0:?}; plug it in, or see `talkaround devices`")]
    Missing(String),
    #[error("{device} cannot be opened: {cause}")]
    Card { device: String, cause: cpal::Error },
    #[error("{device} cannot be opened: {cause}")]
    Server { device: String, cause: ServerError },
}

/// The device that a user has asked for.
#[derive(Clone, Debug)]
pub(crate) struct Wanted {
    /// The name that the user gave, or `None` for the system's default.
    pub name: Option<String>,
    pub direction: Direction,
    /// A card that returns shows in ALSA before the server has it, and must be left to the server.
    pub was_on_server: bool,
}

impl Wanted {
    pub(crate) fn new(name: Option<String>, direction: Direction) -> Wanted {
        Wanted { name, direction, was_on_server: false }
    }

    /// Whether the name is one of ALSA's, such as `hw:1,0`.
    fn names_a_card(&self) -> bool {
        self.name
            .as_ref()
            .is_some_and(|name| name.contains(':') && !name.starts_with(SERVER_PREFIX))
    }
}

pub(super) enum Device {
    Server(pulse::Device),
    Direct(cpal::Device),
}

fn name_of(device: &cpal::Device) -> String {
    device.id().map_or_else(|_| device.to_string(), |id| id.to_string())
}

fn fits(device: &cpal::Device, direction: Direction) -> bool {
    match direction {
        Direction::In => device.supports_input(),
        Direction::Out => device.supports_output(),
    }
}

fn default_card(direction: Direction) -> Option<cpal::Device> {
    match direction {
        Direction::In => cpal::default_host().default_input_device(),
        Direction::Out => cpal::default_host().default_output_device(),
    }
}

fn cards() -> Vec<cpal::Device> {
    cpal::default_host().devices().into_iter().flatten().collect()
}

/// The microphones and speakers of the sound server, and then the cards themselves.
pub fn list_devices() -> Vec<DeviceInfo> {
    let _quiet = quiet_alsa();
    let on_server = pulse::devices().ok();
    let defaults = [Direction::In, Direction::Out]
        .map(|direction| default_card(direction).map(|card| name_of(&card)));
    let cards = cards().into_iter().map(|card| DeviceInfo {
        default: on_server.is_none() && defaults.contains(&Some(name_of(&card))),
        name: name_of(&card),
        description: card.to_string(),
        microphone: fits(&card, Direction::In),
        speaker: fits(&card, Direction::Out),
    });
    let real =
        on_server.iter().flatten().filter(|device| device.is_real).map(|device| DeviceInfo {
            name: format!("{SERVER_PREFIX}{}", device.name),
            description: device.description.clone(),
            microphone: device.direction == Direction::In,
            speaker: device.direction == Direction::Out,
            default: device.is_default,
        });
    let is_usable =
        |device: &DeviceInfo| (device.microphone || device.speaker) && device.name != ALSA_NULL;
    real.chain(cards).filter(is_usable).collect()
}

/// Keeps ALSA from printing its errors to standard error, on this thread, until the result is
/// dropped.
pub(super) fn quiet_alsa() -> impl Sized {
    #[cfg(target_os = "linux")]
    alsa::Output::local_error_handler().ok()
}

/// The devices to try, in turn. A sound server comes first, because it owns the cards.
///
/// A monitor, a dummy sink and ALSA's null are found only by their exact names.
pub(super) fn find(wanted: &Wanted) -> Result<Vec<Device>, DeviceError> {
    let mut on_server = match pulse::devices() {
        // ALSA's default would lead to the same server, and then hide its mute switch from us.
        Err(error) if error.is_timeout() && !wanted.names_a_card() => {
            return Err(DeviceError::ServerFrozen);
        }
        listed => listed.ok(),
    };
    if let Some(devices) = &mut on_server {
        devices.retain(|device| device.direction == wanted.direction);
    }
    let Some(name) = &wanted.name else { return find_default(on_server, wanted.direction) };
    let has_server = on_server.is_some();
    let on_server = on_server.unwrap_or_default();
    let bare = name.strip_prefix(SERVER_PREFIX).unwrap_or(name);
    if let Some(device) = on_server.iter().find(|device| device.name == bare) {
        return Ok(vec![Device::Server(device.clone())]);
    }
    let mut cards = cards();
    cards.retain(|card| fits(card, wanted.direction));
    let exact = cards_named(name, &cards);
    if !exact.is_empty() {
        return Ok(exact);
    }
    let is_described =
        |description: &str| description.to_lowercase().contains(&name.to_lowercase());
    if let Some(device) =
        on_server.iter().find(|device| device.is_real && is_described(&device.description))
    {
        return Ok(vec![Device::Server(device.clone())]);
    }
    let described =
        cards.iter().filter(|card| name_of(card) != ALSA_NULL && is_described(&card.to_string()));
    let found: Vec<_> = described.cloned().map(Device::Direct).collect();
    if found.is_empty() || has_server && wanted.was_on_server {
        return Err(DeviceError::Missing(name.clone()));
    }
    Ok(found)
}

/// Blames the sound server for a failure if it had the device, and has gone.
pub(super) fn root_cause(failure: DeviceError, wanted: &Wanted) -> DeviceError {
    let may_be_gone = wanted.was_on_server && !matches!(failure, DeviceError::ServerFrozen);
    if may_be_gone && matches!(pulse::devices(), Err(ServerError::Absent)) {
        DeviceError::ServerGone
    } else {
        failure
    }
}

fn find_default(
    on_server: Option<Vec<pulse::Device>>,
    direction: Direction,
) -> Result<Vec<Device>, DeviceError> {
    let Some(mut devices) = on_server else {
        return Ok(vec![Device::Direct(default_card(direction).ok_or(DeviceError::NoCard)?)]);
    };
    // With no microphone as its default, the server offers the monitor of a loudspeaker.
    devices.retain(|device| device.is_real);
    let chosen = devices.iter().find(|device| device.is_default).or(devices.first());
    Ok(vec![Device::Server(chosen.ok_or(DeviceError::OnlyDummies)?.clone())])
}

/// The cards that have this exact name, in any of ALSA's spellings.
fn cards_named(name: &str, cards: &[cpal::Device]) -> Vec<Device> {
    let bare = name.strip_prefix("alsa:").unwrap_or(name);
    let mut spellings = vec![bare.to_owned()];
    spellings.extend(alsa_spellings(bare, card_index));
    let has_name = |card: &&cpal::Device, spelling: &str| {
        let own = name_of(card);
        own == spelling || own.split_once(':').is_some_and(|(_, rest)| rest == spelling)
    };
    let found =
        spellings.iter().filter_map(|spelling| cards.iter().find(|card| has_name(card, spelling)));
    found.cloned().map(Device::Direct).collect()
}

/// How ALSA lists a device that a user wrote as `hw:1,0`, `plughw:Headset` or the like.
///
/// For `hw` the same card's `plughw` comes last. It converts the samples for a card whose only
/// format cpal lacks, such as packed 24-bit.
fn alsa_spellings(name: &str, index_of: impl Fn(&str) -> Option<i32>) -> Vec<String> {
    let Some((plugin, arguments)) = name.split_once(':') else { return Vec::new() };
    let (card, device) = arguments.split_once(',').unwrap_or((arguments, "0"));
    let card = card.trim().trim_start_matches("CARD=");
    let device = device.trim().trim_start_matches("DEV=");
    let mut spellings = vec![format!("{plugin}:CARD={card},DEV={device}")];
    if device == "0" {
        spellings.push(format!("{plugin}:CARD={card}"));
    }
    if let Some(index) = index_of(card) {
        spellings.push(format!("{plugin}:CARD={index},DEV={device}"));
        if plugin == "hw" {
            spellings.push(format!("plughw:CARD={index},DEV={device}"));
        }
    }
    spellings
}

/// The number of the card that has this ID or number.
#[cfg(target_os = "linux")]
fn card_index(card: &str) -> Option<i32> {
    let card = alsa::Card::from_str(&std::ffi::CString::new(card).ok()?).ok()?;
    Some(card.get_index())
}

#[cfg(not(target_os = "linux"))]
fn card_index(_: &str) -> Option<i32> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn alsas_usual_names_lead_to_the_card_and_then_to_its_converter() {
        let spellings =
            |name| alsa_spellings(name, |card| ["2", "Headset"].contains(&card).then_some(2));
        for name in ["hw:2,0", "hw:2", "hw:Headset,0", "hw:CARD=Headset", "hw:CARD=Headset,DEV=0"] {
            assert!(
                spellings(name)
                    .ends_with(&["hw:CARD=2,DEV=0", "plughw:CARD=2,DEV=0"].map(String::from))
            );
        }
        assert_eq!(
            spellings("plughw:Headset,1"),
            ["plughw:CARD=Headset,DEV=1", "plughw:CARD=2,DEV=1"]
        );
        assert!(spellings("sysdefault:Headset").contains(&"sysdefault:CARD=Headset".to_owned()));
        assert!(spellings("USB").is_empty());
    }
}
