//! Positions and alerts as Cursor-on-Target, for ATAK. It is not encrypted, so it is opt-in.
//!
//! Cursor-on-Target has no retries and its receivers may start late, so whatever stands is
//! repeated.

mod document;

use std::collections::VecDeque;
use std::time::Duration;

use talkaround_protocol::Time;
use talkaround_protocol::api::{AlertInfo, AlertStatus, Event, Status};

use self::document::Person;

const REPEAT_EVERY: Duration = Duration::from_secs(10);
/// A receiver that was out of reach keeps showing an alert, so its end is repeated for this long.
const CANCELLATION_REPEATED: Duration = Duration::from_secs(3600);
const MAX_CANCELLATIONS: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Exporter {
    /// An instant, and what the wall clock read then.
    pub wall_clock: (Time, Duration),
    /// Each with the time of its cancellation, oldest first.
    cancelled: VecDeque<(Time, AlertInfo)>,
    repeat_at: Time,
}

fn person(alert: &AlertInfo) -> Person<'_> {
    Person { user_id: &alert.user_id, alias: &alert.alias }
}

impl Exporter {
    fn date(&self, now: Time) -> Duration {
        let (then, since_1970) = self.wall_clock;
        since_1970 + (now - then)
    }

    /// The document that an event of the handset calls for, if any.
    pub(crate) fn note(&mut self, event: &Event, now: Time) -> Option<Vec<u8>> {
        let date = self.date(now);
        match event {
            Event::Location { user_id, alias, location, .. } => {
                document::position(Person { user_id, alias }, *location, date)
            }
            Event::Talker(talker) => {
                let who = Person { user_id: &talker.user_id, alias: &talker.alias };
                document::position(who, talker.location?, date)
            }
            Event::Alert(alert) | Event::AlertRaised(alert) => {
                self.forget_cancellation(&alert.user_id);
                Some(document::alert(person(alert), alert.location, date))
            }
            Event::AlertCancelled { alert, .. } => {
                self.forget_cancellation(&alert.user_id);
                if self.cancelled.len() == MAX_CANCELLATIONS {
                    self.cancelled.pop_front();
                }
                self.cancelled.push_back((now, alert.clone()));
                // If a newer alert of that user stands, this puts it back on the map at once.
                self.repeat_at = now;
                Some(document::cancellation(person(alert), alert.location, date))
            }
            _ => None,
        }
    }

    fn forget_cancellation(&mut self, user_id: &str) {
        self.cancelled.retain(|(_, alert)| alert.user_id != user_id);
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.repeat_at
    }

    /// The user's own position, every alert that stands, and the recent cancellations.
    pub(crate) fn repeat(&mut self, status: &Status, now: Time) -> Vec<Vec<u8>> {
        self.repeat_at = now + REPEAT_EVERY;
        let date = self.date(now);
        let me = Person { user_id: &status.user_id, alias: &status.alias };
        let mut documents = Vec::new();
        if status.user.is_some()
            && let Some(location) = status.location
        {
            documents.extend(document::position(me, location, date));
        }
        if status.emergency.as_ref().is_some_and(|own| own.alert) {
            self.forget_cancellation(me.user_id);
            documents.push(document::alert(me, status.location, date));
        }
        for AlertStatus { alert, .. } in &status.alerts {
            self.forget_cancellation(&alert.user_id);
            documents.push(document::alert(person(alert), alert.location, date));
        }
        self.cancelled.retain(|(at, _)| now - *at < CANCELLATION_REPEATED);
        for (_, alert) in &self.cancelled {
            // The user may have withheld their location since, and a cancellation needs none.
            documents.push(document::cancellation(person(alert), None, date));
        }
        documents
    }
}
