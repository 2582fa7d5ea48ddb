//! What a device asks of its driver.

use std::sync::Arc;

use serde::Serialize;
use talkaround_protocol::api::Event;
use talkaround_protocol::api::audit::Entry;
use talkaround_protocol::{Captured, Conditions, Speech, ToStore, Tone, Transmit};
use talkaround_voice::Recording;

use crate::announcement::Announcement;
use crate::input::ClientId;

/// Something that the driver must do.
#[derive(Clone, Debug)]
pub enum Output {
    Transmit(Transmit),
    /// An event for every client.
    Event(Box<Event>),
    /// This is for the microphone in use.
    Microphone(ToMicrophone),
    /// This is for the speaker in use.
    Speaker(ToSpeaker),
    /// From here on, this client is the microphone and the speaker, at this sample rate.
    UseHeadset {
        client: ClientId,
        rate: u32,
    },
    /// From here on, the device's own microphone and speaker are in use.
    UseOwnPorts,
    /// An event for one client alone.
    TellHeadset(ClientId, HeadsetEvent),
    /// The driver must make the sound of this, and hand it in.
    Announce(Announcement),
    Lamps(Lamps),
    /// A packet of the user's speech has gone on the air.
    Sent {
        timestamp: u32,
        samples: u32,
    },
    /// A datagram for the gateway's channel.
    Outside(Vec<u8>),
    /// A document of Cursor-on-Target.
    Cot(Vec<u8>),
    Audit(Entry),
    /// An event was left out of the audit log, because there are too many.
    AuditSkipped,
    Store(ToStore),
    Captured(Captured),
}

/// Something that a microphone must do.
#[derive(Clone, Debug)]
pub enum ToMicrophone {
    /// Encode the sound from now on, and hand in each packet with this number.
    Start {
        take: u32,
    },
    /// Hand in the rest of the speech, and then say that the capture has finished.
    Finish,
    Stop,
    Adapt(Conditions),
    /// A listener has lost this span of speech, so the next packets must repeat it.
    Repeat {
        timestamp: u32,
        samples: u32,
    },
    Gain {
        db: f32,
    },
    /// What was measured no longer counts.
    ForgetLevels,
    /// A piece of a headset's sound.
    Sound(Vec<f32>),
}

/// Something that a speaker must do.
#[derive(Clone, Debug)]
pub enum ToSpeaker {
    Play(Speech),
    /// No more of this stream will come. What is buffered plays out, unless it is `cut`.
    EndStream {
        stream: u32,
        cut: bool,
    },
    Tone(Tone),
    /// Play this sound in place of any announcement that is still playing.
    Announce(Vec<f32>),
    /// Play this recording in place of any earlier one, or with `None` stop that.
    Recording(Option<Arc<Recording>>),
    /// The microphone opens, and would pick up the rest of a siren or an announcement.
    MakeWay,
    /// Another speaker takes over.
    CutSpeech,
    Volume {
        db: f32,
    },
    ToneVolume {
        db: f32,
    },
}

impl ToSpeaker {
    /// Whether this begins a sound, which a speaker that is out of order must not keep for later.
    pub fn makes_sound(&self) -> bool {
        match self {
            ToSpeaker::Play(_) | ToSpeaker::Tone(_) | ToSpeaker::Announce(_) => true,
            ToSpeaker::Recording(recording) => recording.is_some(),
            _ => false,
        }
    }
}

/// What only the headset is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub enum HeadsetEvent {
    /// Its microphone is wanted, or no longer is. Any button may be the one that was pressed.
    Capture {
        on: bool,
    },
    HeadsetDropped,
}

/// Which lamps are lit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lamps {
    pub talk: bool,
    pub receive: bool,
    pub alert: bool,
}
