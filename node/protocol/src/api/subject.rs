//! What a warning is about.

use std::str::FromStr;

use strum::{Display, EnumString};

/// What a warning is about. Each has one warning at a time, and prints as the event's `about`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Display, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Subject {
    Microphone,
    Speaker,
    /// The microphone in use gives only silence.
    #[strum(to_string = "muted")]
    Silence,
    #[strum(to_string = "microphone level")]
    Clipping,
    #[strum(to_string = "muted microphone")]
    MutedMicrophone,
    #[strum(to_string = "muted speaker")]
    MutedSpeaker,
    Headset,
    #[strum(to_string = "button {0}")]
    Button(String),
    #[strum(to_string = "lamp {0}")]
    Lamp(String),
    Gpsd,
    /// The list of the machine's network interfaces.
    #[strum(to_string = "link")]
    Interfaces,
    #[strum(to_string = "link {0}")]
    Radio(u8),
    Libp2p,
    Gateway,
    Cot,
    Keys,
    Version,
    /// Another handset uses this one's key.
    #[strum(to_string = "identity")]
    Twin,
    Frame,
    Installation,
    /// The stored state could not be read at the start.
    Forgotten,
    State,
    /// The state has been written, but may not outlast a power cut.
    Sync,
    /// The disk does not keep up.
    Disk,
    Profile,
    #[strum(to_string = "parcels")]
    Updates,
    Audit,
    #[strum(to_string = "replay record")]
    ReplayMarks,
    Erase,
    Capture,
}

impl Subject {
    /// Reads the `about` of an event or of a status.
    pub fn of(about: &str) -> Option<Subject> {
        match about.split_once(' ') {
            Some(("button", name)) => Some(Subject::Button(name.to_owned())),
            Some(("lamp", name)) => Some(Subject::Lamp(name.to_owned())),
            Some(("link", index)) => index.parse().ok().map(Subject::Radio),
            _ => Subject::from_str(about).ok(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subject_is_read_as_it_is_printed() {
        for about in
            ["libp2p", "muted", "muted speaker", "link", "link 3", "button a key 7", "lamp x"]
        {
            assert_eq!(Subject::of(about).unwrap().to_string(), about);
        }
        assert_eq!(Subject::of("link up"), None);
    }
}
