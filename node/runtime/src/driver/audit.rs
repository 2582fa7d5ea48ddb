//! Chooses what goes into the audit log.

use std::collections::HashMap;
use std::time::Duration;

use talkaround_protocol::api::Event;
use talkaround_protocol::{Audio, Output, Time};
use talkaround_store::audit::{Entry, Fact};

use crate::clock;
use crate::storage::{Job, Writer};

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

pub(super) struct AuditFilter {
    began: Time,
    anchors: Anchors,
    /// The wall clock less the monotonic clock, as it was last logged.
    clock_offset_ms: Option<u64>,
    allowance: (f32, Time),
    own_bursts: u64,
}

impl AuditFilter {
    pub(super) fn new(began: Time) -> AuditFilter {
        AuditFilter {
            began,
            anchors: Anchors::default(),
            clock_offset_ms: None,
            allowance: (EVENT_BURST, began),
            own_bursts: 0,
        }
    }

    fn write(&self, fact: Fact, now: Time, writer: &mut Writer) {
        writer.send(Job::Audit(Entry { at_ms: (now - self.began).as_millis() as u64, fact }));
    }

    pub(super) fn read_clock(&mut self, now: Time, writer: &mut Writer) {
        let unix_ms = clock::since_1970().as_millis() as u64;
        let offset = unix_ms.wrapping_sub((now - self.began).as_millis() as u64);
        if self.clock_offset_ms.is_none_or(|logged| {
            (offset.wrapping_sub(logged) as i64).unsigned_abs() > CLOCK_JUMP_MS
        }) {
            self.clock_offset_ms = Some(offset);
            self.write(Fact::Clock { unix_ms }, now, writer);
        }
    }

    pub(super) fn log(
        &mut self,
        event: &Event,
        json: &str,
        user: Option<&str>,
        now: Time,
        writer: &mut Writer,
    ) {
        if matches!(
            event,
            Event::Listeners { .. }
                | Event::Location { .. }
                | Event::Presence { .. }
                | Event::GroupActive { .. }
        ) {
            return;
        }
        let allowance = (self.allowance.0 + (now - self.allowance.1).as_secs_f32() * EVENT_RATE)
            .min(EVENT_BURST);
        let vital = matches!(
            event,
            Event::AlertRaised(_)
                | Event::AlertCancelled { .. }
                | Event::AlertAnswered { .. }
                | Event::AlertAnswerSent { .. }
                | Event::AlertDismissed { .. }
                | Event::AlertForgotten { .. }
                | Event::EmergencyState { .. }
        );
        self.allowance = ((allowance - 1.0).max(0.0), now);
        if allowance >= 1.0 || vital {
            self.write(
                Fact::Event { user: user.map(str::to_owned), json: json.to_owned() },
                now,
                writer,
            );
        } else {
            writer.send(Job::Dropped(1));
        }
    }

    pub(super) fn note(
        &mut self,
        output: &Output,
        user: Option<&str>,
        record: bool,
        now: Time,
        writer: &mut Writer,
    ) {
        let (burst, user, timestamp, payload) = match output {
            &Output::Heard { mark, clock_ms, at } => {
                if self.anchors.admit(mark.session, clock_ms, at) {
                    // Entries must keep their order, so the time for which the frame waited is
                    // added to its clock reading.
                    let clock_ms = clock_ms.saturating_add((now - at).as_millis() as u64);
                    self.write(Fact::Session { session: mark.session, clock_ms }, now, writer);
                }
                return;
            }
            _ if !record => return,
            Output::Event(event) if matches!(**event, Event::FloorGranted { .. }) => {
                return self.own_bursts += 1;
            }
            // The user's own bursts get numbers above those of all received streams.
            Output::Audio(Audio::Sent(packet)) => (
                self.own_bursts << 32,
                user.unwrap_or_default().to_owned(),
                packet.timestamp,
                &packet.payload,
            ),
            Output::Audio(Audio::Play(speech)) => {
                (speech.stream.into(), speech.member.name(), speech.timestamp, &speech.payload)
            }
            _ => return,
        };
        self.write(Fact::Speech { burst, user, timestamp, payload: payload.clone() }, now, writer);
    }
}

/// For each session, when its clock was last logged, and how far behind ours it then seemed.
#[derive(Default)]
struct Anchors(HashMap<u64, (Time, i64)>);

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
