//! Chooses what goes into the audit log.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use talkaround_protocol::api::Event;
use talkaround_protocol::api::audit::{Entry, FIRST_CATCH_UP, Fact};
use talkaround_protocol::{Audio, Handset, Time};
use talkaround_voice::Recording;

use crate::effects::Effects;
use crate::output::Output;

/// A session's clock is logged this often. That follows the drift of two clocks, and still spares a
/// memory card.
const ANCHOR_EVERY: Duration = Duration::from_secs(300);
const MEND_EVERY: Duration = Duration::from_secs(1);
const QUICKER_MS: i64 = 3;
const MAX_ANCHORED: usize = 256;
const CLOCK_JUMP_MS: u64 = 1000;
/// This many events a second are logged, after a first burst. Any more are only counted.
const EVENT_RATE: f32 = 50.0;
const EVENT_BURST: f32 = 1000.0;
/// Losses of contact have an allowance of their own, so that a crowd cannot use up the events'. Its
/// burst lets a handset lose a whole crowd twice.
const LOSS_RATE: f32 = 0.2;
const LOSS_BURST: f32 = 400.0;
const MAX_LOST: usize = 2048;

#[derive(Clone)]
pub(crate) struct AuditFilter {
    began: Time,
    anchors: Anchors,
    /// The wall clock less the monotonic clock, as it was last logged.
    clock_offset_ms: Option<u64>,
    events: Allowance,
    losses: Allowance,
    /// The users whose loss was logged, and who have not returned.
    lost: BTreeSet<String>,
    /// The most listeners that were logged for the user's present burst.
    most_listeners: u16,
    own_bursts: u64,
    catch_ups: u64,
}

impl AuditFilter {
    pub(crate) fn new(began: Time) -> AuditFilter {
        AuditFilter {
            began,
            anchors: Anchors::default(),
            clock_offset_ms: None,
            events: Allowance::new(EVENT_RATE, EVENT_BURST, began),
            losses: Allowance::new(LOSS_RATE, LOSS_BURST, began),
            lost: BTreeSet::new(),
            most_listeners: 0,
            own_bursts: 0,
            catch_ups: 0,
        }
    }

    pub(crate) fn write(&self, now: Time, fx: &mut Effects, fact: Fact) {
        fx.output(Output::Audit(Entry { at_ms: (now - self.began).as_millis() as u64, fact }));
    }

    pub(crate) fn log_clock(&mut self, now: Time, fx: &mut Effects, since_1970: Duration) {
        let unix_ms = since_1970.as_millis() as u64;
        let offset = unix_ms.wrapping_sub((now - self.began).as_millis() as u64);
        if self.clock_offset_ms.is_none_or(|logged| {
            (offset.wrapping_sub(logged) as i64).unsigned_abs() > CLOCK_JUMP_MS
        }) {
            self.clock_offset_ms = Some(offset);
            self.write(now, fx, Fact::Clock { unix_ms });
        }
    }

    pub(crate) fn log_event(
        &mut self,
        now: Time,
        fx: &mut Effects,
        handset: &Handset,
        event: &Event,
    ) {
        if matches!(event, Event::FloorGranted { .. }) {
            (self.own_bursts, self.most_listeners) = (self.own_bursts + 1, 0);
        }
        let has_room = match event {
            Event::Location { .. } | Event::GroupActive { .. } => return,
            Event::Listeners { hearing, .. } if hearing.listeners <= self.most_listeners => return,
            Event::Listeners { hearing, .. } => {
                self.most_listeners = hearing.listeners;
                self.events.take(now)
            }
            // Only a return after a loss is news, and the loss has paid for it.
            Event::Presence { user, in_reach: true } if !self.lost.remove(user) => return,
            Event::Presence { in_reach: true, .. } => true,
            Event::Presence { user, in_reach: false } => {
                let has_room = self.lost.len() < MAX_LOST && self.losses.take(now);
                self.lost.extend(has_room.then(|| user.clone()));
                has_room
            }
            Event::AlertRaised(_)
            | Event::AlertCancelled { .. }
            | Event::AlertAnswered { .. }
            | Event::AlertAnswerSent { .. }
            | Event::AlertWidened { .. }
            | Event::AlertDismissed { .. }
            | Event::AlertForgotten { .. }
            | Event::EmergencyState { .. } => true,
            _ => self.events.take(now),
        };
        if has_room {
            let json = serde_json::to_string(event).expect("an event serialises");
            self.write(now, fx, Fact::Event { user: handset.user().map(str::to_owned), json });
        } else {
            fx.output(Output::AuditSkipped);
        }
    }

    /// Logs how long a session had lasted when its frame arrived `at` some time, if that is news.
    pub(crate) fn log_session(
        &mut self,
        now: Time,
        fx: &mut Effects,
        session: u64,
        clock_ms: u64,
        at: Time,
    ) {
        if self.anchors.admit(session, clock_ms, at) {
            // Entries must keep their order, so the time for which the frame waited is added to its
            // clock reading.
            let clock_ms = clock_ms.saturating_add((now - at).as_millis() as u64);
            self.write(now, fx, Fact::Session { session, clock_ms });
        }
    }

    /// Records speech, if the profile asks for that.
    pub(crate) fn log_speech(&self, now: Time, fx: &mut Effects, handset: &Handset, audio: &Audio) {
        let (burst, user, timestamp, payload) = match audio {
            _ if !handset.profile().config.audit.record_speech => return,
            // The user's own bursts get numbers above those of all received streams.
            Audio::Sent(packet) => {
                let user = handset.user().unwrap_or_default().to_owned();
                (self.own_bursts << 32, user, packet.timestamp, &packet.payload)
            }
            Audio::Play(speech) => {
                (speech.stream.into(), speech.member.name(), speech.timestamp, &speech.payload)
            }
            _ => return,
        };
        self.write(now, fx, Fact::Speech { burst, user, timestamp, payload: payload.clone() });
    }

    /// Records missed speech as it is played. This may be all that is left of a mayday.
    pub(crate) fn log_catch_up(
        &mut self,
        now: Time,
        fx: &mut Effects,
        handset: &Handset,
        user: &str,
        speech: &Recording,
    ) {
        if !handset.profile().config.audit.record_speech {
            return;
        }
        let burst = FIRST_CATCH_UP + self.catch_ups;
        self.catch_ups += 1;
        for (timestamp, payload) in speech.packets() {
            self.write(now, fx, Fact::Speech { burst, user: user.to_owned(), timestamp, payload });
        }
    }
}

/// Lets things through at some rate a second, after a first burst.
#[derive(Clone)]
struct Allowance {
    rate: f32,
    burst: f32,
    left: f32,
    at: Time,
}

impl Allowance {
    fn new(rate: f32, burst: f32, at: Time) -> Allowance {
        Allowance { rate, burst, left: burst, at }
    }

    fn take(&mut self, now: Time) -> bool {
        let left = (self.left + (now - self.at).as_secs_f32() * self.rate).min(self.burst);
        let is_allowed = left >= 1.0;
        (self.left, self.at) = (left - f32::from(is_allowed), now);
        is_allowed
    }
}

/// For each session, when its clock was last logged, and how far behind ours it then seemed.
#[derive(Clone, Default)]
struct Anchors(BTreeMap<u64, (Time, i64)>);

impl Anchors {
    /// Whether to log a clock reading. One is logged from time to time, and whenever it shows that
    /// the last one was delayed.
    fn admit(&mut self, session: u64, clock_ms: u64, at: Time) -> bool {
        let behind_ms = (at.as_micros() / 1000).wrapping_sub(clock_ms) as i64;
        if let Some((logged, before_ms)) = self.0.get(&session) {
            let is_quicker = behind_ms.saturating_add(QUICKER_MS) < *before_ms;
            if at - *logged < if is_quicker { MEND_EVERY } else { ANCHOR_EVERY } {
                return false;
            }
        }
        self.0.retain(|other, (logged, _)| *other != session && at - *logged < ANCHOR_EVERY);
        self.0.len() < MAX_ANCHORED && self.0.insert(session, (at, behind_ms)).is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_logged_again_when_a_frame_shows_that_the_last_came_late() {
        let mut anchors = Anchors::default();
        let mut logs = |sent, heard: u64| anchors.admit(7, sent, Time::from_micros(heard * 1000));
        assert!(logs(0, 1100) && !logs(1200, 1201), "at most one a second");
        assert!(logs(2200, 2201));
        assert!(!logs(4000, 4000) && !logs(6000, 6900));
        assert!(logs(303_000, 303_900));
    }
}
