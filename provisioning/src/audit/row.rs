//! What is read out of audit logs: rows of events, and recordings of speech.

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

/// One burst, as one handset sent or heard it.
#[derive(Clone, Debug)]
pub struct Recording {
    pub unix_ms: i64,
    pub handset: String,
    pub talker: String,
    pub(super) packets: Vec<(u32, Vec<u8>)>,
}
