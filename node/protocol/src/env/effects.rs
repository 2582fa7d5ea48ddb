//! Where every state machine puts its results: frames, events, audio and signals.

use std::collections::VecDeque;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;

use super::output::{Audio, Output, ToStore};
use super::rows::{Changes, to_json};
use super::tone::Tone;
use crate::api::{Event, Subject};
use crate::base::ids::{DeviceId, NodeId, ShortAddr};
use crate::base::time::Time;
use crate::profile::Trigger;
use crate::wire::ext::location::LocationReport;
use crate::wire::frame::{MAX_PAYLOAD_OCTETS, Scope, TrafficClass};
use crate::wire::message;
use crate::wire::message::Message;

/// A change that a state machine asks of a lower layer, which it can read but cannot change.
///
/// The handset applies signals after each phase of a step. Applying one raises no other.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Signal {
    /// Something happened that the profile may want the user's position sent for.
    LocationTrigger(Trigger),
    /// A signature of this handset cannot be checked, so the neighbours must be asked for its key.
    NeedCredential(DeviceId),
    /// A peer's alert says where the peer is.
    PeerLocation(NodeId, LocationReport),
    /// A talker was silent for this long and then went on, which the floor timers must allow for.
    TalkerGap(Duration),
}

/// The messages of one frame that is still to be sealed.
#[derive(Clone, Debug)]
pub(crate) struct Outgoing {
    pub scope: Scope,
    pub class: TrafficClass,
    pub delivery: Delivery,
    pub messages: Vec<Message>,
}

/// What the sender of a frame knows of how it must travel, beyond its scope and its class.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Delivery {
    Usual,
    /// A hello, or a part of its routes.
    Hello,
    /// Routes which say that multicast has failed, and which must therefore go by unicast too.
    Lifeline,
    /// The frame crosses the whole mesh to find a path.
    Search,
    /// These neighbours may no longer hear our multicast, and must get the frame.
    ToLost(Vec<ShortAddr>),
    /// Only this neighbour needs the frame, if it is sending us unicast.
    Reply(ShortAddr),
    /// The frame is for this neighbour alone, and only while it is sending us unicast.
    Ack(ShortAddr),
}

/// State machines only add to this. The handset alone takes from it.
#[derive(Clone)]
pub(crate) struct Effects {
    rng: ChaCha20Rng,
    /// With this off, only the tones that cannot be silenced are played.
    plays_all_tones: bool,
    must_save: bool,
    changed_rows: Changes,
    signals: Vec<Signal>,
    outbox: Vec<Outgoing>,
    outputs: VecDeque<Output>,
}

impl Effects {
    pub(crate) fn new(seed: [u8; 32], plays_all_tones: bool) -> Effects {
        Effects {
            rng: ChaCha20Rng::from_seed(seed),
            plays_all_tones,
            must_save: false,
            changed_rows: Changes::new(),
            signals: Vec::new(),
            outbox: Vec::new(),
            outputs: VecDeque::new(),
        }
    }

    pub(crate) fn send(&mut self, scope: Scope, class: TrafficClass, messages: Vec<Message>) {
        self.send_by(Delivery::Usual, scope, class, messages);
    }

    pub(crate) fn send_by(
        &mut self,
        delivery: Delivery,
        scope: Scope,
        class: TrafficClass,
        messages: Vec<Message>,
    ) {
        self.outbox.push(Outgoing { scope, class, delivery, messages });
    }

    /// Sends parts in their order, in as few frames as hold them. No part is split.
    pub(crate) fn send_packed(
        &mut self,
        scope: Scope,
        class: TrafficClass,
        parts: impl IntoIterator<Item = Vec<Message>>,
    ) {
        let mut messages = Vec::new();
        let mut frame_octets = 0;
        for part in parts {
            let octets: usize = part.iter().map(|one| message::encode(one).len()).sum();
            if frame_octets + octets > MAX_PAYLOAD_OCTETS && !messages.is_empty() {
                self.send(scope, class, std::mem::take(&mut messages));
                frame_octets = 0;
            }
            messages.extend(part);
            frame_octets += octets;
        }
        self.send(scope, class, messages);
    }

    pub(crate) fn output(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.output(Output::Event(Box::new(event)));
    }

    pub(crate) fn warn(&mut self, subject: Subject, message: String) {
        self.output(Output::Warning(subject, Some(message)));
    }

    pub(crate) fn end_warning(&mut self, subject: Subject) {
        self.output(Output::Warning(subject, None));
    }

    pub(crate) fn store(&mut self, item: ToStore) {
        self.output(Output::Store(item));
    }

    pub(crate) fn audio(&mut self, audio: Audio) {
        self.output(Output::Audio(audio));
    }

    pub(crate) fn play_tone(&mut self, tone: Tone) {
        if self.plays_all_tones || !tone.can_be_silenced() {
            self.audio(Audio::Tone(tone));
        }
    }

    /// Does something that the user is not told of. Frames still go out.
    pub(crate) fn quietly(&mut self, work: impl FnOnce(&mut Effects)) {
        let before = self.outputs.len();
        work(self);
        let is_told = |output: &Output| {
            matches!(output, Output::Event(_) | Output::Audio(Audio::Tone(_) | Audio::Sent(_)))
        };
        let new = self.outputs.split_off(before);
        self.outputs.extend(new.into_iter().filter(|output| !is_told(output)));
    }

    pub(crate) fn signal(&mut self, signal: Signal) {
        self.signals.push(signal);
    }

    /// Has one row stored at the end of this step.
    pub(crate) fn save_row(&mut self, key: String, value: &impl serde::Serialize) {
        self.changed_rows.insert(key, Some(to_json(value)));
    }

    pub(crate) fn delete_row(&mut self, key: String) {
        self.changed_rows.insert(key, None);
    }

    /// Has the account, the alerts and the calendar stored at the end of this step.
    pub(crate) fn save_state(&mut self) {
        self.must_save = true;
    }

    pub(crate) fn rng(&mut self) -> &mut ChaCha20Rng {
        &mut self.rng
    }

    /// A random instant from `now` until `span` has passed, so that replies do not come all at
    /// once.
    pub(crate) fn random_time_within(&mut self, now: Time, span: Duration) -> Time {
        now + span.mul_f32(self.rng.random())
    }
}

/// These methods are for the handset, which carries the effects out.
impl Effects {
    pub(crate) fn take_signals(&mut self) -> Vec<Signal> {
        std::mem::take(&mut self.signals)
    }

    pub(crate) fn has_outgoing(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub(crate) fn take_outgoing(&mut self) -> Vec<Outgoing> {
        std::mem::take(&mut self.outbox)
    }

    pub(crate) fn take_must_save(&mut self) -> bool {
        std::mem::take(&mut self.must_save)
    }

    pub(crate) fn take_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub(crate) fn change_rows(&mut self, changes: Changes) {
        self.changed_rows.extend(changes);
    }

    pub(crate) fn has_changed_rows(&self) -> bool {
        !self.changed_rows.is_empty()
    }

    /// Puts the changed rows before every event, so that what a user has been told survives a kill.
    pub(crate) fn output_rows(&mut self) {
        let rows = std::mem::take(&mut self.changed_rows);
        let is_rows = |output: &&mut Output| matches!(output, Output::Store(ToStore::Rows(_)));
        match self.outputs.iter_mut().find(is_rows) {
            Some(Output::Store(ToStore::Rows(earlier))) => earlier.extend(rows),
            _ => self.outputs.push_front(Output::Store(ToStore::Rows(rows))),
        }
    }
}
