//! The lines that only a page gets or sends. All others are those of the control socket.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::json;
use talkaround_protocol::api::{Event, Status};
use ts_rs::TS;

use crate::view::floor::Setback;
use crate::view::places::Coordinates;
use crate::view::{View, events};

/// The status's long lists, which the view retells. Sending them twice would hold up a phone's
/// sound, so the page gets the status without them.
pub(super) const RETOLD: [&str; 5] = ["peers", "texts", "conversations", "heard", "aliases"];

/// A line that the bridge adds for the page.
#[derive(Serialize, TS)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub(super) enum News<'a> {
    /// It takes the place of the reply to `status`.
    View {
        #[serde(serialize_with = "without_retold")]
        #[ts(type = "PageStatus")]
        status: &'a Status,
        view: &'a View,
    },
    /// It follows an event that the user must see.
    Notice { text: String },
    /// It follows an event that the talk button must tell of.
    Setback(Setback),
    /// A user has signed in on this page, and this is the token of their own link.
    Token { token: String },
}

/// A line by which the page chooses how its views are written.
#[derive(Deserialize, TS)]
pub(super) struct Choices {
    pub coordinates: Coordinates,
}

fn without_retold<S: Serializer>(status: &&Status, serializer: S) -> Result<S::Ok, S::Error> {
    let mut fields = json!(status);
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|name, _| !RETOLD.contains(&name.as_str()));
    }
    fields.serialize(serializer)
}

/// Reads the reply to `status`. Returns the status, and the line that the page gets for it.
pub(super) fn of_status(reply: &str, style: Coordinates) -> Option<(Status, String)> {
    let status = serde_json::from_str(reply).ok()?;
    let view = View::of(&status, style);
    let line = serde_json::to_string(&News::View { status: &status, view: &view }).ok()?;
    Some((status, line))
}

/// The line that the page gets after an event, if there is one.
pub(super) fn of_event(event: &Event, status: &Status) -> Option<String> {
    let notice = || events::notice(event, status).map(|text| News::Notice { text });
    serde_json::to_string(&Setback::of(event).map(News::Setback).or_else(notice)?).ok()
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::api::{KeyAge, PeerStatus};

    use super::*;
    use crate::view::examples::{at, incident};

    #[test]
    fn a_large_fleets_view_takes_little_more_of_a_phones_link_than_its_status() {
        let mut status = incident();
        for number in 0..200 {
            let (user, alias) = (format!("user{number}"), format!("Rescuer {number}"));
            status.aliases.insert(user.clone(), alias.clone());
            status.peers.push(PeerStatus {
                user,
                alias,
                in_reach: true,
                signed_in: true,
                heard_s: 1,
                hops: 1,
                loss_percent: Some(0),
                round_trip_ms: Some(12),
                groups: vec!["search".into()],
                location: at(47.001_234_5, 8.001_234_5, 3),
                keys: KeyAge::Same,
                mgrs: Some("32T MT 23974 05760".into()),
                status: None,
                battery_percent: Some(80),
            });
        }
        let reply = serde_json::to_string(&status).unwrap();
        let (_, line) = of_status(&reply, Coordinates::Degrees).unwrap();
        assert!(line.len() < reply.len() * 5 / 4, "{} for {}", line.len(), reply.len());
    }
}
