//! Stored names, made fit to show.

use talkaround_protocol::api::harmless;

/// Makes text safe to show in a terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c == '\n' || c == '\t' { c } else { harmless(c) }).collect()
}
