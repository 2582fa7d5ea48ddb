//! One entry of a log, at its place on the timeline.

use std::sync::Arc;

use talkaround_protocol::api::audit::Place;
use talkaround_protocol::api::{Event, UNKNOWN_AGE_S};

use super::clocks::Certainty;
use super::item::Moment;
use super::segment::Signer;

#[derive(Clone, Debug)]
pub(super) enum Content {
    /// An event of the control interface, in JSON.
    Event(String),
    Place(Place),
}

/// One event of a timeline, or one point of a track.
#[derive(Clone, Debug)]
pub struct Row {
    pub unix_ms: i64,
    pub certainty: Certainty,
    /// The number that the log gives to this start of its handset.
    pub run_id: u64,
    /// How long the handset had been running.
    pub at: i64,
    /// What the handset's own clock read.
    pub(super) own_unix_ms: Option<i64>,
    /// The index of the run in its timeline.
    pub(super) run: usize,
    /// Tells apart the computers, even those of one user.
    pub(super) handset: usize,
    pub(super) signer: Arc<Signer>,
    pub(super) signed_in: Option<String>,
    pub(super) content: Content,
}

impl Row {
    /// The person at the handset: whoever was signed in, or else its owner.
    pub(super) fn person(&self) -> &str {
        self.signed_in.as_deref().unwrap_or(&self.signer.user)
    }

    pub(super) fn event(&self) -> Option<Event> {
        let Content::Event(json) = &self.content else { return None };
        Some(serde_json::from_str(json).unwrap_or(Event::Unknown))
    }

    /// The time of something that happened at this handset.
    pub(super) fn moment(&self) -> Moment {
        Moment { unix_ms: self.unix_ms, certainty: self.certainty, is_first_seen: false }
    }

    /// The time of something that this handset learnt of when it was this old.
    pub(super) fn moment_before(&self, age_s: u32) -> Moment {
        match age_s {
            UNKNOWN_AGE_S => Moment { is_first_seen: true, ..self.moment() },
            _ => Moment { unix_ms: self.unix_ms - 1000 * i64::from(age_s), ..self.moment() },
        }
    }
}
