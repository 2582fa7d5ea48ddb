//! What is read out of audit logs: rows of events, and recordings of speech.

use talkaround_protocol::api::Event;

/// One event of a timeline.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub unix_ms: i64,
    /// What the handset's own clock read at the time of the event.
    pub own_unix_ms: Option<i64>,
    /// The user whose profile signed the log.
    pub handset: String,
    pub signed_in: Option<String>,
    pub event: serde_json::Map<String, serde_json::Value>,
}

impl Row {
    /// The person at the handset: whoever was signed in, or else its owner.
    pub(super) fn person(&self) -> &str {
        self.signed_in.as_deref().unwrap_or(&self.handset)
    }

    pub(super) fn parsed(&self) -> Event {
        serde_json::from_value(self.event.clone().into()).unwrap_or(Event::Unknown)
    }
}

/// One burst, as one handset sent or heard it.
#[derive(Clone, Debug)]
pub struct Recording {
    pub unix_ms: i64,
    pub handset: String,
    pub talker: String,
    pub(super) packets: Vec<(u32, Vec<u8>)>,
    /// The speech was missed, and is recorded as it was played later.
    pub(super) is_catch_up: bool,
}

impl Recording {
    pub(super) fn is_caught_up_in(&self, row: &Row) -> bool {
        self.is_catch_up && self.handset == row.handset && self.unix_ms == row.unix_ms
    }
}
