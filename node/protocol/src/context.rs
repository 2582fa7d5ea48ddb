//! What every state machine of a handset reads, and where it puts what it has to say.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha20Rng;

use crate::api::Event;
use crate::directory::Directory;
use crate::ids::Station;
use crate::introductions::Introductions;
use crate::link::Scope;
use crate::link::frame::{Class, MAX_PAYLOAD_OCTETS};
use crate::location::Locator;
use crate::memory::Choices;
use crate::output::{Audio, Output};
use crate::presence::{Pace, Peers};
use crate::profile::{Credential, Profile, Timers};
use crate::time::Time;
use crate::tone::Tone;
use crate::wire::message::{Message, encode};
use crate::wire::monp::UnixTime;

#[derive(Clone)]
pub(crate) struct Context {
    pub now: Time,
    pub me: Station,
    /// When this station began.
    pub started: Time,
    pub credential: Arc<Credential>,
    pub profile: Arc<Profile>,
    pub choices: Choices,
    pub signed_in: bool,
    pub directory: Directory,
    pub introductions: Introductions,
    pub peers: Peers,
    pub pace: Pace,
    pub locator: Locator,
    pub rng: ChaCha20Rng,
    /// The time of day at some instant, if the driver knows it.
    pub wall_clock: Option<(Time, u64)>,
    /// The multicast rate that the radio was set to, if the driver knows it.
    pub radio_kbit_s: Option<u32>,
    pub tones: bool,
    /// Something that must outlast a restart has changed.
    pub memory_changed: bool,
    pub outbox: Vec<Outgoing>,
    pub outputs: VecDeque<Output>,
}

/// The messages of one frame, still to be sealed.
#[derive(Clone)]
pub(crate) struct Outgoing {
    pub scope: Scope,
    pub class: Class,
    pub messages: Vec<Message>,
}

impl Context {
    pub(crate) fn timers(&self) -> &Timers {
        &self.profile.assignment.timers
    }

    /// The multicast rate by which the channel's load is judged.
    pub(crate) fn channel_kbit_s(&self) -> u32 {
        self.radio_kbit_s.unwrap_or(self.profile.assignment.network.channel_kbit_s)
    }

    pub(crate) fn clock_ms(&self) -> u64 {
        (self.now - self.started).as_millis() as u64
    }

    pub(crate) fn send(&mut self, scope: Scope, class: Class, messages: Vec<Message>) {
        self.outbox.push(Outgoing { scope, class, messages });
    }

    /// Sends parts in their order, in as few frames as hold them. No part is split.
    pub(crate) fn send_packed(
        &mut self,
        scope: Scope,
        class: Class,
        parts: impl IntoIterator<Item = Vec<Message>>,
    ) {
        let mut frame = Vec::new();
        let mut frame_octets = 0;
        for part in parts {
            let octets: usize = part.iter().map(|message| encode(message).len()).sum();
            if frame_octets + octets > MAX_PAYLOAD_OCTETS && !frame.is_empty() {
                self.send(scope, class, std::mem::take(&mut frame));
                frame_octets = 0;
            }
            frame.extend(part);
            frame_octets += octets;
        }
        self.send(scope, class, frame);
    }

    pub(crate) fn tell(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(Box::new(event)));
    }

    pub(crate) fn audio(&mut self, audio: Audio) {
        self.outputs.push_back(Output::Audio(audio));
    }

    pub(crate) fn sound(&mut self, tone: Tone) {
        if self.tones || !tone.can_be_silenced() {
            self.audio(Audio::Tone(tone));
        }
    }

    /// A random instant from now until `span` has passed, so that answers do not come all at once.
    pub(crate) fn within(&mut self, span: Duration) -> Time {
        self.now + span.mul_f32(self.rng.random())
    }

    /// The time of day, unless the clock is plainly wrong.
    pub(crate) fn unix_s(&self) -> Option<u64> {
        let (then, unix_s) = self.wall_clock?;
        let now = unix_s.saturating_add((self.now - then).as_secs());
        (now >= self.profile.assignment.issued_unix_s).then_some(now)
    }

    /// For the standard's time fields, which decide nothing here.
    pub(crate) fn unix_time(&self) -> UnixTime {
        UnixTime(self.unix_s().unwrap_or(0))
    }
}
