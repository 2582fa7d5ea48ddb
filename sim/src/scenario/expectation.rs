//! What a scenario expects a user to be told, or never to be told.

use serde_json::{Map, Value};
use talkaround_protocol::{Time, Tone};

use crate::World;

pub(super) enum Expected {
    /// An event that has at least these fields.
    Event(Map<String, Value>),
    Tone(Tone),
}

pub(super) struct Expectation {
    pub line: usize,
    pub who: usize,
    pub expected: Expected,
    pub within: (Time, Time),
    pub never: bool,
}

/// Finds a field that this kind of event does not have. An expectation of `never` would otherwise
/// always be met.
fn misspelt<'a>(fields: &'a Map<String, Value>, world: &World) -> Option<&'a String> {
    let events = world.log().iter().filter_map(|record| serde_json::to_value(&record.event).ok());
    let kind: Vec<_> = events.filter(|event| event.get("event") == fields.get("event")).collect();
    fields.keys().find(|key| !kind.is_empty() && kind.iter().all(|event| event.get(key).is_none()))
}

/// Finds a user or a group that the fleet does not have, for the same reason.
fn unknown<'a>(fields: &'a Map<String, Value>, world: &World) -> Option<(&'a str, &'a str)> {
    let profiles = || (0..world.size()).flat_map(|who| &world.node(who).setup.profiles);
    let is_known = |kind, name: &str| {
        profiles().any(|profile| match kind {
            "group" => profile.config.groups.iter().any(|group| group.name == name),
            _ => profile.verified_credential().is_some_and(|it| it.user == name),
        })
    };
    [("user", "user"), ("by", "user"), ("to", "user"), ("group", "group")]
        .into_iter()
        .filter_map(|(key, kind)| Some((kind, fields.get(key)?.as_str()?)))
        .find(|(kind, name)| !is_known(kind, name))
}

impl Expectation {
    /// Says how the expectation was not met, if it was not.
    pub(super) fn unmet(&self, world: &World) -> Option<String> {
        let (line, node) = (self.line, world.node(self.who));
        let is_within = |at: Time| (self.within.0..=self.within.1).contains(&at);
        let (found, what) = match &self.expected {
            Expected::Event(fields) => {
                if let Some(field) = misspelt(fields, world) {
                    return Some(format!("line {line}: no such event had a field `{field}`"));
                }
                if let Some((kind, name)) = unknown(fields, world).filter(|_| self.never) {
                    return Some(format!("line {line}: there is no {kind} `{name}`"));
                }
                let mut theirs = world
                    .log()
                    .iter()
                    .filter(|record| record.who == self.who && is_within(record.at));
                let found = theirs.find(|record| {
                    let event = serde_json::to_value(&record.event).unwrap_or_default();
                    fields.iter().all(|(key, value)| event.get(key) == Some(value))
                });
                (found.map(|record| record.at), Value::Object(fields.clone()).to_string())
            }
            Expected::Tone(tone) => {
                let found = node.tones.iter().find(|(at, heard)| heard == tone && is_within(*at));
                (found.map(|(at, _)| *at), format!("tone {}", serde_json::json!(tone)))
            }
        };
        let name = &node.name;
        match (found, self.never) {
            (None, false) => Some(format!("line {line}: {name} had no {what} in that time")),
            (Some(at), true) => Some(format!(
                "line {line}: {name} had {what} at {:.3} s",
                (at - Time::ZERO).as_secs_f64()
            )),
            _ => None,
        }
    }
}
