//! What a driver tells a device, apart from frames and requests.

use std::time::Duration;

use serde::Deserialize;
use talkaround_protocol::api::{Command, Subject, TimeSource};
use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::{Profile, ProfileUpdate};
use talkaround_protocol::{LinkId, Missing, Packet};
use talkaround_voice::{Levels, MicrophoneFault};

/// Identifies a control connection or a hardware button, either of which can hold the talk button.
pub type ClientId = u64;

/// What a hardware button is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    Talk,
    Emergency,
    Group,
    VolumeUp,
    VolumeDown,
}

/// The device's own microphone or speaker, as opposed to a headset's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Port {
    Microphone,
    Speaker,
}

impl Port {
    /// What a warning that the port is missing is about.
    pub fn subject(self) -> Subject {
        match self {
            Port::Microphone => Subject::Microphone,
            Port::Speaker => Subject::Speaker,
        }
    }

    /// What a warning that the computer has muted the port is about.
    pub fn muted_subject(self) -> Subject {
        match self {
            Port::Microphone => Subject::MutedMicrophone,
            Port::Speaker => Subject::MutedSpeaker,
        }
    }
}

/// How far a driver has come with a port.
#[derive(Clone, Debug)]
pub enum PortState {
    Opening,
    /// The sound card or file of this name is in use.
    Open(String),
    /// The port cannot be used, for this cause.
    Failed(String),
}

/// Something that has happened around a device.
#[derive(Clone, Debug)]
pub enum Input {
    /// A hardware button counts as pressed, as its [`Contact`](crate::Contact) says.
    ButtonPressed {
        client: ClientId,
        purpose: Purpose,
    },
    TalkButtonReleased {
        client: ClientId,
    },
    /// A client has connected, which may show the user what happens.
    Connected {
        client: ClientId,
    },
    /// A connection has ended, or a button has been unplugged.
    Gone {
        client: ClientId,
    },
    /// A command from something that cannot read a reply, such as a GPS receiver.
    Command(Command),
    /// A packet of the capture of this number.
    Speech {
        take: u32,
        packet: Packet,
    },
    /// The last packet of a capture has been handed in, and this was measured of the microphone.
    CaptureFinished {
        take: u32,
        levels: Levels,
    },
    /// The sound of the microphone in use has this fault, or no longer has any.
    MicrophoneFault(Option<MicrophoneFault>),
    Port(Port, PortState),
    /// The player lacks some speech.
    Missing(Missing),
    /// The sound of an announcement is ready to be played.
    Announcement(Vec<f32>),
    /// A datagram on the gateway's channel.
    Outside(Vec<u8>),
    /// The gateway's channel is open, or cannot be opened for this cause.
    GatewayChannel(Result<(), String>),
    /// A radio is up while its interface is, and the infrastructure while a peer on it answers.
    Link {
        link: LinkId,
        name: String,
        up: bool,
    },
    /// The port on which a radio receives unicast, if it does.
    UnicastPort {
        link: LinkId,
        port: Option<u16>,
    },
    /// The rate at which the radios send multicast, if the driver knows it.
    MulticastRate {
        kbit_s: Option<u32>,
    },
    /// A sidelink has met a handset of the fleet whose link frame is of this other version.
    OtherVersion(u8),
    /// What the wall clock reads, right or wrong.
    WallClock {
        since_1970: Duration,
    },
    /// The time of day by a source that can be trusted.
    SureClock {
        since_1970: Duration,
        source: TimeSource,
    },
    Battery {
        percent: Option<u8>,
    },
    /// A bundle has been installed while the device runs.
    Installed {
        profiles: Vec<Profile>,
        updates: Vec<Signed<ProfileUpdate>>,
    },
    /// A warning begins or changes, or with no message it ends.
    Warning(Subject, Option<String>),
    /// The driver is about to stop, so the others must be told that a burst or a call is over.
    Stopping,
}
