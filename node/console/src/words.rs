//! Events and places in plain words.

use serde_json::Value;
use talkaround_protocol::api::{
    AlertInfo, CallType, EchoResult, EchoVerdict, Event, Location, Status, Unheard,
};
use talkaround_protocol::geo::Point;

/// Makes another user's text into one line that cannot control the terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(talkaround_protocol::api::harmless).collect()
}

/// An age in words that a user takes in at a glance.
pub fn age(seconds: u32) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        _ => format!("{} h", seconds / 3600),
    }
}

/// The distance in metres between two positions, if both are on the earth.
pub fn distance_m(from: Location, to: Location) -> Option<f64> {
    Some(Point::new(from.lat, from.lon)?.distance_m(Point::new(to.lat, to.lon)?))
}

/// The aliases of some users, or "nobody".
pub(crate) fn aliases(status: &Status, users: &[String]) -> String {
    let all: Vec<_> = users.iter().map(|user| status.alias_of(user)).collect();
    if all.is_empty() { "nobody".to_owned() } else { all.join(", ") }
}

/// How far and which way, if our own position is known.
pub(crate) fn bearing(own: Option<Location>, theirs: Location) -> Option<String> {
    let from = Point::new(own?.lat, own?.lon)?;
    let to = Point::new(theirs.lat, theirs.lon)?;
    let degrees = from.bearing(to);
    let point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][(degrees / 45.0).round() as usize % 8];
    let metres = from.distance_m(to);
    let distance = if metres < 2000.0 {
        format!("{metres:.0} m")
    } else {
        format!("{:.1} km", metres / 1000.0)
    };
    Some(format!("{distance} {point} {:03.0}°", degrees.round() % 360.0))
}

/// The way to a position, and its coordinates: `mgrs` if that is given, and otherwise degrees. An old
/// fix says so.
pub(crate) fn place(own: Option<Location>, theirs: Location, mgrs: Option<&str>) -> String {
    const FRESH_S: u32 = 30;
    let coordinates =
        mgrs.map_or_else(|| format!("{:.5}, {:.5}", theirs.lat, theirs.lon), str::to_owned);
    let place =
        bearing(own, theirs).map_or(coordinates.clone(), |way| format!("{way} at {coordinates}"));
    if theirs.age_s < FRESH_S { place } else { format!("{place}, {} ago", age(theirs.age_s)) }
}

pub(crate) fn kind(call_type: CallType) -> String {
    if call_type == CallType::Normal {
        String::new()
    } else {
        format!(" [{}]", call_type.to_string().to_uppercase())
    }
}

/// How old an alert is and how it came, if that is worth saying.
pub(crate) fn provenance(alert: &AlertInfo, status: &Status) -> String {
    const FRESH_S: u32 = 10;
    let is_fresh = alert.age_s < FRESH_S && !alert.second_hand;
    let when = if is_fresh { String::new() } else { format!(", raised {} ago", age(alert.age_s)) };
    match &alert.witness {
        Some(witness) => format!("{when}, second-hand from {}", status.alias_of(witness)),
        None if alert.second_hand => format!("{when}, second-hand"),
        None => when,
    }
}

/// Says in words why nobody hears the user.
pub fn why_unheard(reason: Unheard) -> &'static str {
    match reason {
        Unheard::NoLink => "there is no network link",
        Unheard::NobodyInReach => "nobody who listens is in reach",
        Unheard::OtherKeys => "the others have different keys",
        Unheard::NoListener => "no handset reports that it plays you",
        Unheard::AlertUndelivered => "no handset has your alert yet",
    }
}

/// Says what an echo test found, and what to do about it.
pub fn echo_result(result: &EchoResult) -> String {
    let advice = match result.verdict {
        EchoVerdict::Good => "The level is right.",
        EchoVerdict::Noisy => "The level is right, but it is noisy. Hold the microphone close.",
        EchoVerdict::TooQuiet => "Too quiet. Speak closer, or turn the microphone up.",
        EchoVerdict::TooLoud => "Too loud. Turn the microphone's gain down.",
        EchoVerdict::Clipping => "The microphone clips. Turn it down in the sound settings.",
        EchoVerdict::NoSpeech => "No speech was heard. Is the microphone muted or unplugged?",
        EchoVerdict::Interrupted => "A call or an alert interrupted the test.",
    };
    match result.speech_db.zip(result.sent_db) {
        Some((speech, sent)) => {
            format!("{advice} Speech came at {speech} dB, and goes out at {sent} dB.")
        }
        None => advice.to_owned(),
    }
}

/// Describes an event in a sentence. Returns `None` for one that only a status display needs.
pub fn describe(event: &Event) -> Option<String> {
    describe_in(event, &Status::default())
}

/// An event with the aliases that a status knows, in place of the names of users and groups.
fn with_aliases(event: &Event, status: &Status) -> Option<Event> {
    let mut json = serde_json::to_value(event).ok()?;
    for (key, value) in json.as_object_mut()? {
        let alias_of = match key.as_str() {
            "user" | "by" | "to" | "missing" => Status::alias_of,
            "group" | "groups" => Status::alias_of_group,
            _ => continue,
        };
        let names = match value {
            Value::Array(names) => names.as_mut_slice(),
            name => std::slice::from_mut(name),
        };
        for name in names {
            if let Value::String(name) = name {
                *name = alias_of(status, name).to_owned();
            }
        }
    }
    serde_json::from_value(json).ok()
}

pub(crate) fn describe_in(event: &Event, status: &Status) -> Option<String> {
    let by = |by: &Option<String>| by.as_ref().map(|by| format!(" by {by}")).unwrap_or_default();
    let text = match &with_aliases(event, status)? {
        Event::FloorGranted { on, call_type, .. } => {
            format!("has the floor in {on}{}", kind(*call_type))
        }
        Event::FloorQueued { on, position } => format!("is number {position} in the queue of {on}"),
        Event::FloorDenied { on, reason } => format!("is denied the floor in {on}: {reason}"),
        Event::FloorWarning { seconds_left, .. } => format!("has {seconds_left:.0} s of talk left"),
        Event::FloorRevoked { on, reason } => format!("loses the floor in {on}: {reason}"),
        Event::FloorReleased { on } => format!("lets go in {on}"),
        Event::Overridden { on } => format!("is talked over in {on}"),
        Event::Talker(talker) => {
            format!("hears {} of {}{}", talker.alias, talker.organization, kind(talker.call_type))
        }
        Event::MembersMissing { group, missing } => {
            format!("is not heard in {group} by {}", missing.join(", "))
        }
        Event::AwaitingAcknowledgement { missing, .. } => {
            format!("waits for {}", missing.join(", "))
        }
        Event::AcknowledgementRequested { group, user } => {
            format!("is asked by {user} to acknowledge in {group}")
        }
        Event::AcknowledgementChanged { group, user } => {
            format!("follows new conditions from {user} in {group}")
        }
        Event::PrivateCallIncoming { alias, call_type, .. } => {
            format!("is called by {alias}{}", kind(*call_type))
        }
        Event::PrivateCallDelivered { user, ringing: true } => format!("rings {user}"),
        Event::PrivateCallStarted { user, call_type, .. }
        | Event::PrivateCallChanged { user, call_type } => {
            format!("is in a private call with {user}{}", kind(*call_type))
        }
        Event::PrivateCallEnded { user, reason } => {
            format!("ends the private call with {user}: {reason}")
        }
        Event::AlertRaised(_) => "raises an emergency alert".to_owned(),
        Event::Alert(alert) => format!(
            "gets an ALERT from {}{}{}",
            alert.alias,
            alert.location.map(|at| format!(" at {}", place(None, at, None))).unwrap_or_default(),
            provenance(alert, status)
        ),
        Event::AlertCancelled { alert, by } => {
            format!("sees the alert of {} cancelled by {by}", alert.alias)
        }
        Event::AlertAcknowledged { user } => format!("has delivered the alert to {user}"),
        Event::AlertAnswered { user } => format!("has the alert ANSWERED by {user}"),
        Event::AlertWidened { group } => {
            format!("now alerts {} too", group.as_deref().unwrap_or("the whole fleet"))
        }
        Event::AlertAnswerSent { user } => format!("answers the alert of {user}"),
        Event::AlertDismissed { user } => format!("silences the alert of {user}"),
        Event::AlertForgotten { user } => format!("forgets the alert of {user}"),
        Event::NobodyHears { reason } => format!("is heard by nobody: {}", why_unheard(*reason)),
        Event::AlertOutOfReach { user } => format!("no longer hears the alert of {user}"),
        Event::GroupEmergency { group, call_type, user } => {
            format!("sees {user} declare {call_type} in {group}")
        }
        Event::GroupEmergencyCancelled { group, call_type, by: who, .. } => {
            format!("sees {group} set to {call_type}{}", by(who))
        }
        Event::Text(text) => format!("gets a text from {}: {}", text.alias, text.text),
        Event::TextSent(text) => {
            format!("writes to {}: {}", text.group.as_ref().or(text.to.as_ref())?, text.text)
        }
        Event::UserStatus { user, status } => {
            format!("sees {user} as {}", status.as_deref().unwrap_or("without a status"))
        }
        Event::Gateway { group, user, active: true } => {
            format!("warns: {group} is not private, as {user} is its gateway")
        }
        Event::Gateway { group, user, .. } => {
            format!("no longer has {user} as a gateway of {group}")
        }
        Event::Headset { on: true } => "uses a headset".to_owned(),
        Event::Headset { .. } => "uses its own microphone and speaker".to_owned(),
        Event::Selected { group } => format!("selects {group}"),
        Event::Affiliations { groups, by: who } => {
            let groups = if groups.is_empty() { "no group".to_owned() } else { groups.join(", ") };
            format!("listens to {groups}{}", by(who))
        }
        Event::SignedIn { user } => format!("is signed in as {user}"),
        Event::SignedOut { by: who, .. } => format!("is signed out{}", by(who)),
        Event::Instructed { user, action, error: None, .. } => format!("has had {user} {action}"),
        Event::Instructed { user, action, error: Some(error), .. } => {
            format!("could not have {user} {action}: {error}")
        }
        Event::Path { path } => format!("is on the path: {path}"),
        Event::ProfileUpdated { serial } => format!("takes issue {serial} of its profile"),
        Event::EchoTest(result) => format!("ends its echo test: {}", echo_result(result)),
        Event::Erased => "has erased its keys".to_owned(),
        Event::Warning { message, .. } => format!("warns: {message}"),
        Event::Recovered { about } => format!("has its {about} back"),
        _ => return None,
    };
    Some(plain(&text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_cannot_inject_escape_codes() {
        let event = Event::PrivateCallIncoming {
            user: "x".into(),
            alias: "\x1b[2J\u{9b}A\u{202e}".into(),
            call_type: CallType::Normal,
        };
        assert_eq!(describe(&event).unwrap(), "is called by \u{fffd}[2J\u{fffd}A\u{fffd}");
    }

    #[test]
    fn an_old_position_is_not_shown_as_current() {
        let at = |lat, age_s| Location {
            lat,
            lon: 8.0,
            age_s,
            altitude_m: None,
            accuracy_m: None,
            restricted: false,
        };
        assert_eq!(
            place(Some(at(47.0, 0)), at(46.999, 3), None),
            "111 m S 180° at 46.99900, 8.00000"
        );
        assert_eq!(place(None, at(47.0, 600), None), "47.00000, 8.00000, 10 min ago");
    }
}
