//! The words of a mayday, which are kept and carried with its alert.
//!
//! A casualty's handset cuts them into parts, which it seals with the emergency's key and signs. Every
//! handset keeps the first and the newest of those, so all who meet come to hold the same.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Alert, AlertTable, Alerts};
use crate::base::crypto::{Secret, Signed, to_postcard};
use crate::base::ids::KeyTag;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::env::output::{Audio, MaydayWords, Packet};
use crate::mesh::view::View;
use crate::wire::ext::words::{Spoken, WordsPart};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};
use crate::wire::rtp::SAMPLES_A_MS;

const PURPOSE: &str = "mayday words 1";
/// A part is kept if less than this comes before it, or after it. That makes 20 s at most.
const KEPT_AT_EACH_END_MS: u32 = 9000;
const LONGEST_PART_MS: u16 = 1000;
/// A shorter part counts as this long, which limits their number.
const SHORTEST_PART_MS: u16 = 100;
/// The speech in a part, and the whole of one. With these, a part fits a frame.
const SPEECH_OCTETS: usize = 820;
const MAX_PART_OCTETS: usize = 1000;
/// What a frame takes beside its own octets.
const FRAME_HEADER_OCTETS: usize = 2;
/// A pause is cut to this, to leave room for words.
const LONGEST_PAUSE_MS: u32 = 300;
/// A handset holds the words of this many alerts, besides its own.
const MAX_ALERTS_WITH_WORDS: usize = 16;
/// An inventory lists this many runs of parts for one alert.
const MAX_RUNS: usize = 4;
/// Words are stored, offered and played once no more have come for this long, or at the latest
/// after the next constant.
const SETTLE: Duration = ms(600);
const STORE_EVERY: Duration = secs(5);
/// A power cut may have lost the last parts, so a restart skips this many numbers.
const SKIPPED_AT_RESTART: u16 = 64;

#[derive(Clone)]
struct Part {
    signed: Signed<WordsPart>,
    length_ms: u16,
    /// The speech, once it has been opened.
    spoken: Option<Arc<Spoken>>,
}

#[derive(Clone, Default)]
pub(super) struct Words {
    /// The tag of the key that the parts are sealed with.
    key: Option<KeyTag>,
    parts: BTreeMap<u16, Part>,
    next_index: u16,
    settles_at: Option<Time>,
    /// When the oldest part came that has not been stored.
    unstored_since: Option<Time>,
}

/// The part that the user is speaking.
#[derive(Clone, Default)]
pub(super) struct Recorder {
    spoken: Spoken,
    length_ms: u16,
    octets: usize,
    pause_ms: u32,
}

impl Part {
    fn open(&mut self, key: &Secret) -> Option<Arc<Spoken>> {
        if self.spoken.is_none() {
            let plain = key.unseal(PURPOSE, &self.signed.unverified()?.sealed)?;
            self.spoken = postcard::from_bytes(&plain).ok().map(Arc::new);
        }
        self.spoken.clone()
    }

    fn weight_ms(&self) -> u32 {
        self.length_ms.max(SHORTEST_PART_MS).into()
    }
}

impl Words {
    pub(super) fn restore(saved: Vec<Signed<WordsPart>>) -> Words {
        let mut words = Words::default();
        for signed in saved {
            if let Some(content) = signed.unverified() {
                words.hold(signed, &content, None);
            }
        }
        words.next_index = words.next_index.saturating_add(SKIPPED_AT_RESTART);
        words
    }

    pub(super) fn save(&self) -> Vec<Signed<WordsPart>> {
        self.parts.values().map(|part| part.signed.clone()).collect()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Live streams are numbered upwards from zero, so words have the highest bit set.
    pub(super) fn id(&self) -> Option<u32> {
        self.key.map(|tag| tag.0 | 1 << 31)
    }

    fn weight_ms(&self) -> u32 {
        self.parts.values().map(Part::weight_ms).sum()
    }

    fn hold(
        &mut self,
        signed: Signed<WordsPart>,
        content: &WordsPart,
        spoken: Option<Arc<Spoken>>,
    ) {
        self.key = Some(content.key);
        self.next_index = self.next_index.max(content.index.saturating_add(1));
        self.parts.insert(content.index, Part { signed, length_ms: content.length_ms, spoken });
        let (mut before, mut after) = (0, self.weight_ms());
        self.parts.retain(|_, part| {
            after -= part.weight_ms();
            let is_kept = before.min(after) < KEPT_AT_EACH_END_MS;
            before += part.weight_ms();
            is_kept
        });
    }

    fn note_change(&mut self, now: Time) {
        self.settles_at = Some(now + SETTLE);
        self.unstored_since.get_or_insert(now);
    }

    /// Seals, signs and holds a part of the user's own.
    fn add_own(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: &Secret,
        (spoken, length_ms): (Arc<Spoken>, u16),
    ) -> Option<Signed<WordsPart>> {
        let index = Some(self.next_index).filter(|index| *index < u16::MAX)?;
        let sealed = key.sealing_key().seal(PURPOSE, &to_postcard(&*spoken), fx.rng())?;
        let content =
            WordsPart { sender: view.local.node.device, key: key.tag(), index, length_ms, sealed };
        let signed = Signed::new(&content, &view.local.profile.secret.signing_key());
        self.hold(signed.clone(), &content, Some(spoken));
        self.note_change(view.now);
        Some(signed)
    }

    /// The user's own words under this key, which is another once their profile is.
    pub(super) fn under(mut self, view: View<'_>, fx: &mut Effects, key: &Secret) -> Words {
        if self.key.is_none_or(|tag| tag == key.tag()) {
            self.parts.values_mut().for_each(|part| _ = part.open(key));
            return self;
        }
        let mut words = Words::default();
        for part in self.parts.into_values() {
            _ = part
                .spoken
                .and_then(|spoken| words.add_own(view, fx, key, (spoken, part.length_ms)));
        }
        words
    }

    /// Drops the words unless they are sealed with this key.
    pub(super) fn keep_only(&mut self, key: Option<KeyTag>) {
        if self.key != key {
            *self = Words::default();
        }
    }

    /// Has the device given the words, if there are any.
    pub(super) fn tell_anew(&mut self, at: Time) {
        if !self.is_empty() {
            self.settles_at = Some(at);
        }
    }

    /// The runs of parts that an inventory lists.
    pub(super) fn runs(&self) -> Vec<(u16, u16)> {
        let indices: Vec<_> = self.parts.keys().copied().collect();
        let runs = indices.chunk_by(|one, next| one + 1 == *next);
        runs.map(|run| (run[0], run[run.len() - 1])).take(MAX_RUNS).collect()
    }

    /// The parts that are in none of these runs.
    pub(super) fn beyond(&self, runs: &[(u16, u16)]) -> impl Iterator<Item = u16> {
        let is_listed =
            |index: &u16| runs.iter().any(|(first, last)| (first..=last).contains(&index));
        self.parts.keys().copied().filter(move |index| !is_listed(index))
    }

    pub(super) fn message(&self, index: u16) -> Option<Message> {
        self.parts.get(&index).map(|part| Message::Words(part.signed.clone()))
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.settles_at.unwrap_or(Time::NEVER)
    }
}

/// Whether there is room for the words of one more alert.
pub(super) fn takes_words(table: &AlertTable) -> bool {
    table.values().filter(|alert| !alert.words.is_empty()).count() < MAX_ALERTS_WITH_WORDS
}

impl Alert {
    fn tell_words(&mut self, view: View<'_>, fx: &mut Effects) {
        let Some(key) = self.key.as_ref().filter(|_| self.is_on_display(view)) else { return };
        let Some(id) = self.words.id() else { return };
        let parts = self.words.parts.iter_mut();
        let parts = parts.filter_map(|(index, part)| Some((*index, part.open(key)?))).collect();
        fx.audio(Audio::Words(Box::new(MaydayWords {
            id,
            alert: self.info(view),
            parts,
            is_old: self.words.unstored_since.is_none()
                && self.shown.as_ref().is_some_and(|shown| shown.is_dismissed),
        })));
    }
}

impl Alerts {
    /// Keeps a packet of the user's mayday.
    pub(crate) fn record_words(&mut self, view: View<'_>, fx: &mut Effects, packet: &Packet) {
        // A burst's last frame is sent several times.
        if self.recorder.octets > 0 && self.recorder.spoken.timestamps.1 == packet.timestamp {
            return;
        }
        let length_ms = packet.samples / SAMPLES_A_MS;
        let pause_ms =
            if packet.is_silent { self.recorder.pause_ms.saturating_add(length_ms) } else { 0 };
        let frame = &packet.payload[packet.payload.len().saturating_sub(packet.frame_octets)..];
        let octets = frame.len() + FRAME_HEADER_OCTETS;
        let is_full = self.recorder.octets + octets > SPEECH_OCTETS
            || u32::from(self.recorder.length_ms) + length_ms > LONGEST_PART_MS.into();
        if is_full || pause_ms > LONGEST_PAUSE_MS {
            self.end_part(view, fx);
        }
        let recorder = &mut self.recorder;
        recorder.pause_ms = pause_ms;
        if pause_ms > LONGEST_PAUSE_MS
            || octets > SPEECH_OCTETS
            || length_ms > LONGEST_PART_MS.into()
        {
            return;
        }
        let first =
            if recorder.octets == 0 { packet.timestamp } else { recorder.spoken.timestamps.0 };
        recorder.spoken.talker = view.local.node.ssrc.0;
        recorder.spoken.timestamps = (first, packet.timestamp);
        recorder.spoken.frames.push(frame.to_vec());
        recorder.length_ms += length_ms as u16;
        recorder.octets += octets;
    }

    /// Ends the part that the user is speaking. The neighbours get it at once, because this handset
    /// may not outlive the burst.
    pub(crate) fn end_part(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.recorder.octets == 0 {
            return;
        }
        let Recorder { spoken, length_ms, .. } = std::mem::take(&mut self.recorder);
        let Some((&emergency_id, _)) = self.table.iter().find(|(_, alert)| alert.is_own) else {
            return;
        };
        let is_answered = self.is_answered(emergency_id);
        let Some(Alert { key: Some(key), words, .. }) = self.table.get_mut(&emergency_id) else {
            return;
        };
        // A conversation with a rescuer is not worth carrying to the whole fleet.
        if is_answered && words.weight_ms() >= 2 * KEPT_AT_EACH_END_MS {
            return;
        }
        if let Some(signed) = words.add_own(view, fx, key, (Arc::new(spoken), length_ms))
            && !view.link.saturated
        {
            fx.send(Scope::Fleet, TrafficClass::Local, vec![Message::Words(signed)]);
        }
    }

    pub(super) fn take_words(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        for message in &frame.messages {
            if let Message::Words(signed) = message {
                self.take_part(view, fx, signed);
            }
        }
    }

    fn take_part(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        signed: &Signed<WordsPart>,
    ) -> Option<()> {
        let content = signed.unverified().filter(|content| {
            signed.octets() <= MAX_PART_OCTETS && content.length_ms <= LONGEST_PART_MS
        })?;
        let has_room = takes_words(&self.table);
        let (emergency_id, alert) = self.table.iter_mut().find(|(_, alert)| {
            let key = alert.record.as_ref().and_then(|record| record.content.key.as_ref());
            alert.sender.device == content.sender && key.is_some_and(|key| key.tag == content.key)
        })?;
        self.gossip.overhear_words(view, fx, *emergency_id, content.index);
        let is_news = !alert.words.parts.contains_key(&content.index);
        if is_news && (has_room || !alert.words.is_empty()) {
            signed.verify(&alert.sender.keys().verifying)?;
            alert.words.hold(signed.clone(), &content, None);
            alert.words.note_change(view.now);
        }
        Some(())
    }

    pub(super) fn settle_words(&mut self, view: View<'_>, fx: &mut Effects) {
        for alert in self.table.values_mut() {
            let has_settled = alert.words.settles_at.take_if(|at| view.now >= *at).is_some();
            if has_settled {
                alert.tell_words(view, fx);
            }
            let is_due = |since: &mut Time| has_settled || view.now - *since >= STORE_EVERY;
            if alert.words.unstored_since.take_if(is_due).is_some() {
                fx.save_state();
                self.gossip.announce_news(view, fx);
            }
        }
    }
}
