//! What a handset asks of its driver.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::rows::Changes;
use super::tone::Tone;
use crate::api::audit::Fact;
use crate::api::{AlertInfo, Talker};
use crate::api::{Event, Subject};
use crate::base::crypto::Signed;
use crate::base::ids::{LinkId, ReplayMark};
use crate::base::loss::Reception;
use crate::base::time::Time;
use crate::profile::{Member, Profile, ProfileUpdate};
use crate::wire::ext::words::Spoken;
use crate::wire::frame::TrafficClass;

/// Something that the driver must do.
#[derive(Clone, Debug)]
pub enum Output {
    Transmit(Transmit),
    /// An event for the user. It is boxed because it is by far the largest variant, and the others
    /// come with every frame.
    Event(Box<Event>),
    Audio(Audio),
    /// A warning begins or changes, or with no message it ends.
    Warning(Subject, Option<String>),
    Store(ToStore),
    /// Something for the audit log that is no event.
    Audit(Fact),
    Captured(Captured),
}

/// Something that the driver must store, and hand to the next start.
#[derive(Clone, Debug)]
pub enum ToStore {
    Rows(Changes),
    /// The driver must store this mark at once.
    Mark {
        mark: ReplayMark,
        /// How long the sender's session had lasted, by which the logs of several handsets can be
        /// aligned.
        clock_ms: u64,
        /// When the frame arrived. It may have waited for a key since.
        at: Time,
    },
    /// A newer profile, which came over the air.
    Profile(Box<Profile>),
    /// The updates for other handsets, which are passed on after a restart too.
    Updates(Vec<Signed<ProfileUpdate>>),
    /// The authority says that this handset is lost. The driver must delete every profile, and
    /// stop.
    Erase,
}

/// A frame that the driver must send on a link.
#[derive(Clone, Debug)]
pub struct Transmit {
    pub link: LinkId,
    pub class: TrafficClass,
    pub bytes: Vec<u8>,
    /// The one neighbour to send the frame to. With `None`, it is multicast.
    pub to: Option<SocketAddr>,
}

impl Transmit {
    /// Whether this is another handset's frame, which we relay.
    pub fn is_relayed(&self) -> bool {
        self.bytes.get(1).is_some_and(|hops| *hops > 0)
    }
}

/// Something that the driver must do with the microphone or the speaker.
#[derive(Clone, Debug, PartialEq)]
pub enum Audio {
    /// The driver must encode the microphone from now on, and hand in each packet with this number.
    StartCapture {
        take: u32,
    },
    /// The driver must hand in the rest of the speech, and then call `handle_capture_finished`.
    FinishCapture {
        take: u32,
    },
    StopCapture,
    /// The encoder must adapt to these conditions of the link.
    Adapt(Conditions),
    /// A listener has lost this span of the user's speech, so the encoder must send it again.
    Repeat {
        timestamp: u32,
        samples: u32,
    },
    /// A packet of the user's own went on the air.
    Sent(Packet),
    Play(Speech),
    /// This speech is for the user, but something else has the speaker.
    Keep(Speech),
    /// All the words that this handset now holds with an alert.
    Words(Box<MaydayWords>),
    /// No more of this stream will come. What is buffered plays out, unless another talker has cut
    /// in.
    EndStream {
        stream: u32,
        cut: bool,
    },
    Tone(Tone),
}

/// Encoded speech, which the protocol does not look into.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The RTP timestamp of the packet's newest frame, at 48 kHz.
    pub timestamp: u32,
    /// The length in samples of the packet's newest frame.
    pub samples: u32,
    /// The packet holds only the silence of a pause, and need not be sent.
    pub is_silent: bool,
    pub payload: Vec<u8>,
    /// The length of the newest frame, with which the payload ends.
    pub frame_octets: usize,
}

/// A packet of another user's speech that is to be played.
#[derive(Clone, Debug, PartialEq)]
pub struct Speech {
    /// Identifies one burst of one talker.
    pub stream: u32,
    /// Identifies the talker's handset, until it restarts.
    pub talker: u32,
    pub member: Arc<Member>,
    /// The talker and their call, as they were when the burst began.
    pub heading: Arc<Talker>,
    /// The talker is in the emergency state.
    pub is_mayday: bool,
    pub timestamp: u32,
    pub payload: Vec<u8>,
    /// How long the packet waited in the two handsets. That time is not the link's delay.
    pub held_back: Duration,
    pub reception: Reception,
    /// The talker can be asked for speech that is lost.
    pub can_be_repeated: bool,
}

/// The words that travel with an alert.
#[derive(Clone, Debug, PartialEq)]
pub struct MaydayWords {
    /// Identifies the words of this emergency. No live stream has such an ID.
    pub id: u32,
    pub alert: AlertInfo,
    /// The parts in their order, each with its number.
    pub parts: Vec<(u16, Arc<Spoken>)>,
    /// The user dealt with the alert before the handset restarted.
    pub is_old: bool,
}

/// A span of a stream that the player lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Missing {
    pub stream: u32,
    pub timestamp: u32,
    pub samples: u32,
}

/// What the encoder must know of the link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Conditions {
    /// The worst reception that listeners report, or a guess until one has.
    pub reception: Reception,
    /// Relays or other talkers need the channel too.
    pub crowded: bool,
    /// The channel cannot carry the present packets.
    pub congested: bool,
    /// Set if the channel is overloaded. Packets must then be as long as can be, and have no more
    /// than this payload.
    pub payload_octets: Option<u16>,
    pub packet_ms: Option<u8>,
}

/// An opened message of the standard, as a UDP payload.
#[derive(Clone, Debug)]
pub struct Captured {
    pub ssrc: u32,
    pub port: u16,
    pub bytes: Vec<u8>,
}
