//! Events in words: a sentence for the log, and a short notice for those that the user must see.

use talkaround_protocol::api::{CallTarget, Event, Revocation, Status, Unheard};

use super::banners::provenance;
use super::floor::casualty;
use super::places::{Coordinates, whereabouts};
use super::reasons::{echo_result, why_denied, why_revoked, why_unheard};
use super::words::{aliases, kind, named_or_counted, plain, spoken};

/// A notice holds this many characters of a text.
const LONGEST_EXCERPT: usize = 80;

/// Describes an event in a sentence that lacks its subject, which is the handset. Returns `None`
/// for one that only a status display needs.
pub fn describe(event: &Event) -> Option<String> {
    sentence(event, &Status::default())
}

/// The same as [`describe`], with the aliases that a status knows for users and groups.
pub(crate) fn sentence(event: &Event, status: &Status) -> Option<String> {
    let topics = [about_floor, about_calls, about_emergencies, about_people, about_handset];
    topics.iter().find_map(|topic| topic(event, status)).map(|text| plain(&text))
}

/// What a console that has no log shows for a few seconds.
pub(crate) fn notice(event: &Event, status: &Status) -> Option<String> {
    Some(match event {
        Event::PrivateCallEnded { user, reason } => {
            format!("The call with {} has ended: {}", status.alias_of(user), spoken(reason))
        }
        Event::MembersMissing { missing, .. } => {
            format!("Not heard by {}", named_or_counted(status, missing, "members"))
        }
        Event::Instructed { user, error: Some(error), .. } => {
            format!("{}: {error}", status.alias_of(user))
        }
        Event::Affiliations { by: Some(by), .. } => {
            format!("{} has changed your groups", status.alias_of(by))
        }
        Event::CatchUp { user, .. } => {
            format!("Playing what {} said earlier", casualty(user, status))
        }
        Event::EchoTest(result) => echo_result(result),
        Event::Text(text) => match text.text.char_indices().nth(LONGEST_EXCERPT) {
            Some((end, _)) => format!("{}: {}…", text.alias, &text.text[..end]),
            None => format!("{}: {}", text.alias, text.text),
        },
        _ => return None,
    })
}

/// Names the user who did something, if another did.
fn done_by(user: &Option<String>, status: &Status) -> String {
    user.as_ref().map(|user| format!(" by {}", status.alias_of(user))).unwrap_or_default()
}

fn about_floor(event: &Event, status: &Status) -> Option<String> {
    let call = |on: &CallTarget| match on {
        CallTarget::Group(group) => status.alias_of_group(group).to_owned(),
        CallTarget::User(user) => status.alias_of(user).to_owned(),
        CallTarget::Alert(user) => format!("the alert of {}", casualty(user, status)),
    };
    Some(match event {
        Event::FloorGranted { on, call_type, .. } => {
            format!("has the floor in {}{}", call(on), kind(*call_type))
        }
        Event::FloorQueued { on, position } => {
            format!("is number {position} in the queue of {}", call(on))
        }
        Event::FloorDenied { on, reason } => {
            format!("is denied the floor in {}: {}", call(on), why_denied(*reason))
        }
        Event::FloorWarning { seconds_left, .. } => format!("has {seconds_left:.0} s of talk left"),
        Event::FloorRevoked { on, reason: Revocation::Overridden } => {
            format!("loses the floor in {}: overridden", call(on))
        }
        Event::FloorRevoked { on, reason } => {
            format!("loses the floor in {}: {}", call(on), why_revoked(*reason))
        }
        Event::FloorReleased { on } => format!("lets go in {}", call(on)),
        Event::Overridden { on } => format!("is talked over in {}", call(on)),
        Event::Target { target: Some(on) } => format!("now talks in {}", call(on)),
        Event::Target { target: None } => "now has nowhere to talk".to_owned(),
        Event::CatchUp { user, .. } => {
            format!("plays what {} said earlier", casualty(user, status))
        }
        Event::NobodyHears { reason: Unheard::AlertUnanswered } => {
            "has no answer to the alert yet".to_owned()
        }
        Event::NobodyHears { reason } => format!("is heard by nobody: {}", why_unheard(*reason)),
        Event::Talker(talker) => {
            format!("hears {} of {}{}", talker.alias, talker.organization, kind(talker.call_type))
        }
        _ => return None,
    })
}

fn about_calls(event: &Event, status: &Status) -> Option<String> {
    let (name, group_name) = (|user| status.alias_of(user), |group| status.alias_of_group(group));
    Some(match event {
        Event::MembersMissing { group, missing } => {
            format!("is not heard in {} by {}", group_name(group), aliases(status, missing))
        }
        Event::AwaitingAcknowledgement { missing, .. } if missing.is_empty() => {
            "waits for members to acknowledge".to_owned()
        }
        Event::AwaitingAcknowledgement { missing, .. } => {
            format!("waits for {}", aliases(status, missing))
        }
        Event::AcknowledgementRequested { group, user } => {
            format!("is asked by {} to acknowledge in {}", name(user), group_name(group))
        }
        Event::AcknowledgementChanged { group, user } => {
            format!("follows new conditions from {} in {}", name(user), group_name(group))
        }
        Event::PrivateCallIncoming { alias, call_type, .. } => {
            format!("is called by {alias}{}", kind(*call_type))
        }
        Event::PrivateCallDelivered { user, ringing: true } => format!("rings {}", name(user)),
        Event::PrivateCallStarted { user, call_type, .. }
        | Event::PrivateCallChanged { user, call_type } => {
            format!("is in a private call with {}{}", name(user), kind(*call_type))
        }
        Event::PrivateCallEnded { user, reason } => {
            format!("ends the private call with {}: {}", name(user), spoken(reason))
        }
        _ => return None,
    })
}

fn about_emergencies(event: &Event, status: &Status) -> Option<String> {
    let (name, group_name) = (|user| status.alias_of(user), |group| status.alias_of_group(group));
    Some(match event {
        Event::AlertRaised(_) => "raises an emergency alert".to_owned(),
        Event::Alert(alert) => {
            let place = whereabouts(None, alert.location, &None, Coordinates::Degrees).join(", ");
            let at = if place.is_empty() { "" } else { " at " };
            let how = provenance(alert, status).join(", ");
            format!("gets an ALERT from {}{at}{place}, {how}", alert.alias)
        }
        Event::AlertCancelled { alert, by } => {
            format!("sees the alert of {} cancelled by {}", alert.alias, name(by))
        }
        Event::AlertAcknowledged { user } => format!("has delivered the alert to {}", name(user)),
        Event::AlertAnswered { user } => format!("has the alert ANSWERED by {}", name(user)),
        Event::AlertWidened { group } => {
            format!("now alerts {} too", group.as_deref().map_or("the whole fleet", group_name))
        }
        Event::AlertAnswerSent { user } => format!("answers the alert of {}", name(user)),
        Event::AlertDismissed { user } => format!("silences the alert of {}", name(user)),
        Event::AlertForgotten { user } => format!("forgets the alert of {}", name(user)),
        Event::AlertOutOfReach { user } => format!("no longer hears the alert of {}", name(user)),
        Event::GroupEmergency { group, call_type, user } => {
            format!("sees {} declare {} in {}", name(user), spoken(call_type), group_name(group))
        }
        Event::GroupEmergencyCancelled { group, call_type, by, .. } => {
            format!(
                "sees {} set to {}{}",
                group_name(group),
                spoken(call_type),
                done_by(by, status)
            )
        }
        _ => return None,
    })
}

fn about_people(event: &Event, status: &Status) -> Option<String> {
    let (name, group_name) = (|user| status.alias_of(user), |group| status.alias_of_group(group));
    Some(match event {
        Event::Text(text) => format!("gets a text from {}: {}", text.alias, text.text),
        Event::TextSent(text) => {
            let to = text.group.as_deref().map(group_name).or(text.to.as_deref().map(name))?;
            format!("writes to {to}: {}", text.text)
        }
        Event::UserStatus { user, status } => {
            format!("sees {} as {}", name(user), status.as_deref().unwrap_or("without a status"))
        }
        Event::Gateway { group, user, active: true } => {
            format!("warns: {} is not private, as {} is its gateway", group_name(group), name(user))
        }
        Event::Gateway { group, user, active: false } => {
            format!("no longer has {} as a gateway of {}", name(user), group_name(group))
        }
        Event::Instructed { user, action, error: None, .. } => {
            format!("has had {} {action}", name(user))
        }
        Event::Instructed { user, action, error: Some(error), .. } => {
            format!("could not have {} {action}: {error}", name(user))
        }
        _ => return None,
    })
}

fn about_handset(event: &Event, status: &Status) -> Option<String> {
    Some(match event {
        Event::Headset { on: true } => "uses a headset".to_owned(),
        Event::Headset { on: false } => "uses its own microphone and speaker".to_owned(),
        Event::Selected { group } => format!("selects {}", status.alias_of_group(group)),
        Event::Affiliations { groups, by } => {
            let groups: Vec<_> = groups.iter().map(|group| status.alias_of_group(group)).collect();
            let groups = if groups.is_empty() { "no group".to_owned() } else { groups.join(", ") };
            format!("listens to {groups}{}", done_by(by, status))
        }
        Event::SignedIn { user } => format!("is signed in as {}", status.alias_of(user)),
        Event::SignedOut { by, .. } => format!("is signed out{}", done_by(by, status)),
        Event::Path { path } => format!("is on the path: {path}"),
        Event::ProfileUpdated { serial } => format!("takes issue {serial} of its profile"),
        Event::EchoTest(result) => format!("ends its echo test: {}", echo_result(result)),
        Event::Erased => "has erased its keys".to_owned(),
        Event::Warning { message, .. } => format!("warns: {message}"),
        Event::Recovered { about } => format!("has its {about} back"),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::api::CallType;

    use super::*;
    use crate::view::examples::incident;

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
    fn a_user_and_a_group_of_one_name_keep_their_own_aliases() {
        let event = Event::AcknowledgementRequested { group: "ann".into(), user: "ann".into() };
        let told = sentence(&event, &incident());
        assert_eq!(told.unwrap(), "is asked by Ann to acknowledge in Annex");
    }
}
