//! Counts the talkers that use the channel here, whether or not we can open their frames.

use std::time::Duration;

use crate::base::bounded_map::BoundedMap;
use crate::base::ids::KeyTag;
use crate::base::time::{Time, ms, secs};
use crate::wire::frame::{Frame, TrafficClass};

/// A call counts as talking for this long after its last speech frame.
const TALKING: Duration = ms(500);
/// Replayed copies must not pass for a crowd of relays.
const MOST_COPIES: u8 = 6;
const REPEATED_WITHIN: Duration = ms(100);
const REQUEST_REPEATS: u8 = 2;
const RECENT_FRAMES: f32 = 8.0;
/// An emergency's queries come well within this time.
const EMERGENCY_LASTS: Duration = secs(5);

#[derive(Clone, Copy, Default)]
struct Call {
    /// The session and the counter of the newest frame.
    newest: (u64, u64),
    /// When the last frame came that was checked.
    proven_at: Time,
    /// How many frames in a row have come quickly from one sender.
    repeats: u8,
    since: Time,
    talked: Option<Time>,
    copies_of_newest: u8,
    /// The moving average of the copies that are heard of each frame.
    copies: f32,
}

impl Call {
    fn is_talking(&self, now: Time) -> bool {
        self.talked.is_some_and(|at| now - at <= TALKING)
    }

    fn begin_frame(&mut self, frame: &Frame<'_>) {
        self.copies += (f32::from(self.copies_of_newest) - self.copies) / RECENT_FRAMES;
        self.newest = (frame.session(), frame.counter());
        self.copies_of_newest = 1;
    }
}

#[derive(Clone, Default)]
pub(crate) struct Load {
    calls: BoundedMap<KeyTag, Call, 64>,
    /// The keys of emergency calls, each with the time of its last query and whether it is near.
    emergencies: BoundedMap<KeyTag, (Time, bool), 16>,
    /// A call has begun to talk since the estimates were last made.
    pub has_news: bool,
}

impl Load {
    /// Counts a new, authentic frame of a call.
    pub(crate) fn record(&mut self, now: Time, key: KeyTag, frame: &Frame<'_>) {
        let call = self.calls.get_or_insert_with(key, Call::default);
        let is_repeated =
            frame.session() == call.newest.0 && now - call.proven_at <= REPEATED_WITHIN;
        call.repeats = if is_repeated { call.repeats.saturating_add(1) } else { 0 };
        call.proven_at = now;
        let is_speech = frame.header.class == TrafficClass::Speech;
        // Signalling that is repeated quickly is a request for the floor, and speech will follow.
        if !call.is_talking(now) && (is_speech || call.repeats >= REQUEST_REPEATS) {
            self.has_news = true;
            *call =
                Call { since: now, talked: Some(now), copies: 1.0, copies_of_newest: 1, ..*call };
        }
        if is_speech {
            call.talked = Some(now);
            call.begin_frame(frame);
        } else if !call.is_talking(now) {
            call.newest = (frame.session(), frame.counter());
        }
    }

    /// Counts a frame that is not checked, because it is a duplicate or is of no use to anyone here.
    /// Anyone could have sent it, so it only tells how many copies a known call has.
    pub(crate) fn record_unchecked(&mut self, frame: &Frame<'_>) {
        let call = frame.key().and_then(|key| self.calls.get_mut(&key));
        let Some(call) = call.filter(|call| call.newest.0 == frame.session()) else { return };
        match frame.header.class {
            TrafficClass::Speech if frame.counter() > call.newest.1 => call.begin_frame(frame),
            TrafficClass::Speech => {
                call.copies_of_newest = (call.copies_of_newest + 1).min(MOST_COPIES)
            }
            _ => {}
        }
    }

    /// Whether a frame must be checked, to prove that its call is still talking.
    pub(crate) fn needs_proof(&self, now: Time, frame: &Frame<'_>) -> bool {
        let call = frame.key().and_then(|key| self.calls.get(&key));
        frame.header.class == TrafficClass::Speech
            && call.is_none_or(|call| now - call.proven_at >= TALKING / 2)
    }

    /// The transmissions that are heard here for one packet of each call that is talking, apart
    /// from the call with the key `own`.
    pub(super) fn others_copies(&self, now: Time, own: Option<KeyTag>) -> f32 {
        let talking =
            self.calls.iter().filter(|(key, call)| Some(**key) != own && call.is_talking(now));
        talking.map(|(_, call)| call.copies).sum()
    }

    /// As [`Load::others_copies`], for only the calls that keep the channel before `own` does. Those
    /// are the emergencies, and then the calls that began first.
    pub(super) fn seniors_copies(&self, now: Time, own: Option<KeyTag>, own_since: Time) -> f32 {
        let is_senior =
            |key: KeyTag, call: &Call| call.since < own_since || self.is_emergency(now, key);
        let seniors = self.calls.iter().filter(|(key, call)| {
            Some(**key) != own && call.is_talking(now) && is_senior(**key, call)
        });
        seniors.map(|(_, call)| call.copies).sum()
    }

    pub(crate) fn record_emergency(&mut self, now: Time, key: KeyTag, is_near: bool) {
        self.has_news |= !self.is_emergency(now, key);
        self.emergencies.insert(key, (now, is_near));
    }

    pub(crate) fn is_emergency(&self, now: Time, key: KeyTag) -> bool {
        self.emergencies.get(&key).is_some_and(|(at, _)| now - *at < EMERGENCY_LASTS)
    }

    /// Whether an emergency call needs the channel here, or where our frames would collide with it.
    pub(super) fn has_emergency_nearby(&self, now: Time) -> bool {
        let is_heard = |key| self.calls.get(key).is_some_and(|call| call.is_talking(now));
        self.emergencies
            .iter()
            .any(|(key, (_, is_near))| self.is_emergency(now, *key) && (*is_near || is_heard(key)))
    }
}
