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
const RECENT_FRAMES: f32 = 8.0;
/// An emergency's queries come well within this time.
const EMERGENCY_LASTS: Duration = secs(5);

#[derive(Clone, Default)]
struct Call {
    /// The session and the counter of the newest frame.
    newest: (u64, u64),
    heard: Time,
    copies_of_newest: u8,
    /// The moving average of the copies that are heard of each frame.
    copies: f32,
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
    /// Counts a copy of a speech frame. `is_known` says that the frame is a duplicate or a replay.
    pub(crate) fn record(&mut self, now: Time, frame: &Frame<'_>, is_known: bool) {
        let Some(key) = frame.key() else { return };
        if frame.header.class != TrafficClass::Speech || is_known && self.calls.get(&key).is_none()
        {
            return;
        }
        let call = self.calls.get_or_insert_with(key, Call::default);
        let (session, counter) = call.newest;
        if is_known || frame.session() == session && frame.counter() <= counter {
            call.copies_of_newest = (call.copies_of_newest + 1).min(MOST_COPIES);
            return;
        }
        if call.copies == 0.0 || now - call.heard > TALKING {
            self.has_news = true;
            call.copies = 1.0;
        } else {
            call.copies += (f32::from(call.copies_of_newest) - call.copies) / RECENT_FRAMES;
        }
        call.newest = (frame.session(), frame.counter());
        call.heard = now;
        call.copies_of_newest = 1;
    }

    /// The transmissions that are heard here for one packet of each call that is talking, apart
    /// from the call with the key `own`.
    pub(super) fn others_copies(&self, now: Time, own: Option<KeyTag>) -> f32 {
        let talking = self
            .calls
            .iter()
            .filter(|(key, call)| Some(**key) != own && now - call.heard <= TALKING);
        talking.map(|(_, call)| call.copies).sum()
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
        let is_heard = |key| self.calls.get(key).is_some_and(|call| now - call.heard <= TALKING);
        self.emergencies
            .iter()
            .any(|(key, (_, is_near))| self.is_emergency(now, *key) && (*is_near || is_heard(key)))
    }
}
