//! The small phrases of which the rest of the view is made.

use talkaround_protocol::api::{CallType, Status, UNKNOWN_AGE_S, harmless};

/// More users than this are counted instead of named.
pub(crate) const MOST_NAMED: usize = 3;
const LOW_BATTERY_PERCENT: u8 = 20;

/// Makes another user's text into one line that cannot control the terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(harmless).collect()
}

/// The facts that there is something to say about.
pub(crate) fn known(facts: impl IntoIterator<Item = Option<String>>) -> Vec<String> {
    facts.into_iter().flatten().filter(|fact| !fact.is_empty()).collect()
}

/// Facts as one line.
pub(crate) fn joined<'a>(facts: impl IntoIterator<Item = &'a String>) -> String {
    facts.into_iter().map(String::as_str).collect::<Vec<_>>().join(" · ")
}

/// Makes a phrase fit to begin a line.
pub(crate) fn capitalised(phrase: &str) -> String {
    let mut rest = phrase.chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}

/// An age in words that a user takes in at a glance.
pub(crate) fn age(seconds: u32) -> String {
    match seconds {
        UNKNOWN_AGE_S => "an unknown time".to_owned(),
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

pub(crate) fn ago(seconds: u32) -> String {
    if seconds == UNKNOWN_AGE_S {
        "at an UNKNOWN TIME".to_owned()
    } else {
        format!("{} ago", age(seconds))
    }
}

/// The aliases of some users, or "nobody".
pub(crate) fn aliases(status: &Status, users: &[String]) -> String {
    let all: Vec<_> = users.iter().map(|user| status.alias_of(user)).collect();
    if all.is_empty() { "nobody".to_owned() } else { all.join(", ") }
}

/// The aliases of a few users. Many are counted instead, as so many `things`.
pub(crate) fn named_or_counted(status: &Status, users: &[String], things: &str) -> String {
    if users.len() > MOST_NAMED {
        format!("{} {things}", users.len())
    } else {
        aliases(status, users)
    }
}

/// A name from the control interface, such as `hung-up`, as ordinary words.
pub(crate) fn spoken(name: impl ToString) -> String {
    name.to_string().replace('-', " ")
}

/// What follows the name of a call or a talker, if the call is not an ordinary one.
pub(crate) fn kind(call_type: CallType) -> String {
    if call_type == CallType::Normal {
        String::new()
    } else {
        format!(" [{}]", spoken(call_type).to_uppercase())
    }
}

pub(crate) fn battery(percent: u8) -> String {
    format!("battery {percent} %{}", if percent < LOW_BATTERY_PERCENT { " (LOW)" } else { "" })
}
