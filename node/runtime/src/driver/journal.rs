//! Chooses what goes into the audit log.

use std::collections::HashMap;
use std::time::Duration;

use talkaround_protocol::api::Event;
use talkaround_protocol::{Audio, Output, Time};
use talkaround_provisioning::audit::{Entry, Fact};

use crate::clock;
use crate::storage::{Job, Writer};

/// Often enough to follow the drift of two clocks, and seldom enough to spare a memory card.
const ANCHOR_EVERY: Duration = Duration::from_secs(300);
const MAX_ANCHORED: usize = 256;
const CLOCK_JUMP_MS: u64 = 1000;
/// Events in a second, and in a burst, beyond which a flood is counted and not written.
const EVENT_RATE: f32 = 50.0;
const EVENT_BURST: f32 = 1000.0;

pub(super) struct Auditor {
    began: Time,
    anchored: HashMap<u64, Time>,
    /// The wall clock less our own, as last logged.
    clock_offset_ms: Option<u64>,
    allowance: (f32, Time),
    own_bursts: u64,
}

impl Auditor {
    pub(super) fn new(began: Time) -> Auditor {
        Auditor {
            began,
            anchored: HashMap::new(),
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
            Event::AlertRaised(_) | Event::AlertCancelled { .. } | Event::EmergencyState { .. }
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
            Output::Heard { mark, clock_ms } => {
                return self.anchor(mark.session, *clock_ms, now, writer);
            }
            _ if !record => return,
            Output::Event(event) if matches!(**event, Event::FloorGranted { .. }) => {
                return self.own_bursts += 1;
            }
            // Own bursts are numbered above all streams.
            Output::Audio(Audio::Sent(packet)) => (
                self.own_bursts << 32,
                user.unwrap_or_default().to_owned(),
                packet.timestamp,
                &packet.payload,
            ),
            Output::Audio(Audio::Play(speech)) => (
                speech.stream.into(),
                speech.credential.user.clone(),
                speech.timestamp,
                &speech.payload,
            ),
            _ => return,
        };
        self.write(Fact::Speech { burst, user, timestamp, payload: payload.clone() }, now, writer);
    }

    fn anchor(&mut self, session: u64, clock_ms: u64, now: Time, writer: &mut Writer) {
        if self.anchored.get(&session).is_some_and(|at| now - *at < ANCHOR_EVERY) {
            return;
        }
        self.anchored.retain(|_, at| now - *at < ANCHOR_EVERY);
        if self.anchored.len() < MAX_ANCHORED {
            self.anchored.insert(session, now);
            self.write(Fact::Session { session, clock_ms }, now, writer);
        }
    }
}
