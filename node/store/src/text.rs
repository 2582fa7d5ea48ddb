//! Stored names and times, made fit to show.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use talkaround_protocol::api::harmless;

/// Makes text safe to show in a terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c == '\n' || c == '\t' { c } else { harmless(c) }).collect()
}

/// Converts a Unix time, and limits it to the year 9999, which is as far as RFC 3339 goes.
pub fn date(since_1970: Duration) -> SystemTime {
    UNIX_EPOCH + since_1970.min(Duration::from_secs(253_402_300_799))
}
