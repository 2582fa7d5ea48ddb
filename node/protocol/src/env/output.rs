//! What a handset asks of its driver.

use std::sync::Arc;
use std::time::Duration;

use super::saved::SavedState;
use super::tone::Tone;
use crate::api::Event;
use crate::base::crypto::Signed;
use crate::base::ids::{LinkId, ReplayMark};
use crate::base::loss::Reception;
use crate::base::time::Time;
use crate::profile::{Credential, Profile, ProfileUpdate};
use crate::wire::frame::TrafficClass;

#[derive(Clone, Debug)]
pub enum Output {
    Transmit(Transmit),
    /// Boxed, since it is the largest by far, and the others come with every frame.
    Event(Box<Event>),
    Audio(Audio),
    /// Store this, and hand it to the next start.
    Remember(Box<SavedState>),
    /// Store this before acting on what follows, and hand all such marks to the next start.
    Heard {
        mark: ReplayMark,
        /// How long that session had lasted, by which logs of several handsets can be aligned.
        clock_ms: u64,
        /// When that was so. The frame may have waited since.
        at: Time,
    },
    /// A newer profile came over the air.
    StoreProfile(Box<Profile>),
    /// Other handsets' parcels, to carry on after a restart.
    StoreParcels(Vec<Signed<ProfileUpdate>>),
    /// The authority says that this handset is lost: delete every profile, and stop.
    Erase,
    Captured(Captured),
}

#[derive(Clone, Debug)]
pub struct Transmit {
    pub link: LinkId,
    pub class: TrafficClass,
    pub bytes: Vec<u8>,
}

impl Transmit {
    /// Whether it is another handset's frame, passed on.
    pub fn is_relayed(&self) -> bool {
        self.bytes.get(1).is_some_and(|hops| *hops > 0)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Audio {
    /// Encode from now on, and hand in each packet with this number.
    StartCapture {
        take: u32,
    },
    /// Hand in what is left of the take, then call `handle_capture_finished`.
    FinishCapture {
        take: u32,
    },
    StopCapture,
    /// What the speech to come must be fit for.
    Adapt(Conditions),
    /// A packet of the user's own went on the air.
    Sent(Packet),
    Play(Speech),
    /// No more will come. What is buffered plays out, unless another talker has cut in.
    EndStream {
        stream: u32,
        cut: bool,
    },
    Tone(Tone),
}

/// Encoded speech, which the protocol does not look into.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Of its newest frame, at 48 kHz.
    pub timestamp: u32,
    /// The length of its newest frame.
    pub samples: u32,
    pub payload: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Speech {
    /// One burst of one talker.
    pub stream: u32,
    /// The same for all bursts of one handset, until it restarts.
    pub talker: u32,
    pub credential: Arc<Credential>,
    pub timestamp: u32,
    pub payload: Vec<u8>,
    /// How long it waited in the two handsets, which says nothing about the link.
    pub held_back: Duration,
    pub reception: Reception,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Conditions {
    /// The worst that listeners report, or a guess until one has.
    pub reception: Reception,
    /// Relays or other talkers need the channel too.
    pub crowded: bool,
    /// The channel cannot carry the present packets.
    pub congested: bool,
    pub packet_ms: Option<u8>,
}

/// An opened message of the standard, as a UDP payload.
#[derive(Clone, Debug)]
pub struct Captured {
    pub ssrc: u32,
    pub port: u16,
    pub bytes: Vec<u8>,
}
