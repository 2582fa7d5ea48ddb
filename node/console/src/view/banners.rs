//! What needs the user's attention, the most urgent first.

use talkaround_protocol::api::{
    AlertInfo, AlertStatus, CallTarget, Command, EchoTest, OwnEmergency, PrivateCallState, Status,
};
use talkaround_protocol::profile::{AlertStyle, Right};

use super::item::{Action, Deed, Item, Look, offered};
use super::places::{Coordinates, Place, whereabouts};
use super::words::{age, ago, aliases, kind, known, named_or_counted};

/// A sender that has been silent for this long has missed several repeats.
const SILENT_S: u32 = 10;
/// The key of the banner for the user's own emergency.
pub(crate) const OWN_EMERGENCY: &str = "own";

pub(crate) fn banners(status: &Status, style: Coordinates) -> Vec<Item> {
    let own = status.emergency.iter().map(|own| own_emergency(own, status));
    let alerts = alerts_in_order(status).into_iter().map(|shown| alert(shown, status, style));
    own.chain(alerts)
        .chain(locked_alerts(status))
        .chain(requests(status))
        .chain(warnings(status))
        .collect()
}

/// An alert that nobody has answered comes before those that are being dealt with.
pub(crate) fn alerts_in_order(status: &Status) -> Vec<&AlertStatus> {
    let mut alerts: Vec<_> = status.alerts.iter().collect();
    alerts.sort_by_key(|shown| !shown.answered_by.is_empty());
    alerts
}

/// Counts the alerts and the warnings.
pub(crate) fn tally(status: &Status) -> Vec<String> {
    let counted = |count: usize, thing: &str| match count {
        0 => None,
        1 => Some(format!("1 {thing}")),
        _ => Some(format!("{count} {thing}S")),
    };
    known([
        counted(status.alerts.len(), "ALERT"),
        counted(status.devices.warnings.len(), "WARNING"),
    ])
}

/// The user whose handset an alert comes from.
pub(crate) fn holder(alert: &AlertInfo) -> &str {
    alert.handset_of.as_ref().unwrap_or(&alert.user)
}

/// The command that stops the siren of one user's alert.
pub(crate) fn silence(user: String) -> Command {
    Command::DismissAlerts { user: Some(user) }
}

/// How old an alert is, and how it came.
pub(crate) fn provenance(alert: &AlertInfo, status: &Status) -> Vec<String> {
    let second_hand = match &alert.witness {
        Some(witness) => Some(format!("second-hand from {}", status.alias_of(witness))),
        None => alert.second_hand.then(|| "second-hand".to_owned()),
    };
    known([Some(format!("raised {}", ago(alert.age_s))), second_hand])
}

fn own_emergency(own: &OwnEmergency, status: &Status) -> Item {
    let progress = if !own.alert {
        "No alert was sent".to_owned()
    } else if !own.unanswered {
        format!("ANSWERED by {}", aliases(status, &own.answered_by))
    } else if !own.answered_by.is_empty() {
        format!("Seen only by {}, who needs help too.", aliases(status, &own.answered_by))
    } else if own.acknowledged_by.is_empty() {
        "NOT DELIVERED YET".to_owned()
    } else {
        let reached = named_or_counted(status, &own.acknowledged_by, "handsets");
        format!("Delivered to {reached}. Nobody has answered yet.")
    };
    let cancel = Action::send("Cancel my emergency", Command::CancelAlert { user: None }, status);
    Item {
        key: OWN_EMERGENCY.to_owned(),
        title: "YOUR EMERGENCY".to_owned(),
        facts: vec![progress],
        more: Vec::new(),
        look: Look::Alarm,
        actions: vec![cancel.key('C')],
    }
}

fn alert(shown: &AlertStatus, status: &Status, style: Coordinates) -> Item {
    let alert = &shown.alert;
    let mut facts = whereabouts(status.location, alert.location, &shown.mgrs, style);
    if facts.is_empty() {
        facts.push("Position unknown".to_owned());
    } else if alert.location_restored {
        facts.push("position from before a restart".to_owned());
    }
    facts.extend(alert.group.iter().map(|group| format!("in {}", status.alias_of_group(group))));
    if alert.second_hand || alert.age_s >= SILENT_S {
        facts.extend(provenance(alert, status));
    }
    let is_silent = !shown.in_reach || shown.heard_s >= SILENT_S;
    let untold = if shown.answer_delivered { "" } else { " (sender not told yet)" };
    let answered = (!shown.answered_by.is_empty())
        .then(|| format!("answered by {}{untold}", aliases(status, &shown.answered_by)));
    let is_sounding = !shown.dismissed && status.alert_style == AlertStyle::Siren;
    Item {
        key: format!("alert {}", alert.user),
        title: format!("ALERT from {}", alert.alias),
        facts,
        more: known([is_silent.then(|| format!("NOT HEARD FOR {}", age(shown.heard_s))), answered]),
        look: if is_sounding { Look::Flashing } else { Look::Alarm },
        actions: alert_actions(shown, status, style),
    }
}

fn locked_alerts(status: &Status) -> Option<Item> {
    let silence = Action::send("Silence", Command::DismissAlerts { user: None }, status);
    (status.locked_alerts > 0).then(|| Item {
        key: "locked alerts".to_owned(),
        title: "SOMEONE NEEDS HELP".to_owned(),
        facts: vec!["Sign in to see who and where".to_owned()],
        more: Vec::new(),
        look: Look::Alarm,
        actions: vec![silence.key('d')],
    })
}

/// Whether the talk button has been turned to this alert's sender.
pub(crate) fn is_turned_to(shown: &AlertStatus, status: &Status) -> bool {
    matches!(&status.target, Some(CallTarget::Alert(user)) if *user == shown.alert.user)
}

fn alert_actions(shown: &AlertStatus, status: &Status, style: Coordinates) -> Vec<Action> {
    let user = || shown.alert.user.clone();
    let send = |label, command| Action::send(label, command, status);
    let has_answered = status.user.as_ref().is_some_and(|own| shown.answered_by.contains(own));
    let place = Place::of(shown.alert.location, &shown.mgrs, style);
    offered([
        send("Answer", Command::AnswerAlert { user: user() }).key('A').only_if(!has_answered),
        send("Talk to them", Command::TalkTo { user: Some(user()) })
            .key('V')
            .only_if(shown.can_talk && status.emergency.is_none() && !is_turned_to(shown, status)),
        shown.words.map(|id| Action::new("Play their words", Deed::Replay(id)).key('P')),
        send("Silence", silence(user())).key('d').only_if(!shown.dismissed),
        place.clone().map(|place| Action::new("Map", Deed::ShowOnMap(place))),
        place.map(|place| Action::new("Copy", Deed::Copy(place))),
        send("Forget", Command::ForgetAlert { user: user() }).key('F').only_if(!shown.in_reach),
        send("Cancel it", Command::CancelAlert { user: Some(user()) })
            .only_if(status.rights.contains(&Right::CancelAlerts)),
    ])
}

fn notice(title: String, fact: &str, actions: Vec<Action>) -> Item {
    let facts = known([Some(fact.to_owned())]);
    Item { key: format!("{title} {fact}"), title, facts, actions, ..Item::default() }
}

/// What other users have done to this one, or ask of them.
fn requests(status: &Status) -> Vec<Item> {
    let send = |label, command, key| Action::send(label, command, status).key(key);
    let mut items = Vec::new();
    if let Some(by) = &status.alert_cancelled_by {
        let title = format!("{} cancelled your alert", status.alias_of(by));
        let again = vec![Action::new("Raise it again", Deed::RaiseAlert).key('E')];
        items.push(notice(title, "If you still need help, raise the emergency again.", again));
    }
    if let Some(by) = &status.signed_out_by {
        items.push(notice(format!("{} signed you out", status.alias_of(by)), "", vec![]));
    }
    if let Some(call) = &status.private_call
        && call.state == PrivateCallState::Ringing
    {
        let title = format!("{} calls you{}", status.alias_of(&call.user), kind(call.call_type));
        let actions =
            vec![send("Answer", Command::Answer, 'y'), send("Reject", Command::Reject, 'n')];
        items.push(notice(title, "", actions));
    }
    for group in &status.groups {
        if let Some(user) = &group.acknowledge {
            let title = format!("{} asks you to acknowledge", status.alias_of(user));
            let actions = vec![send("Acknowledge", Command::Acknowledge, 'y')];
            items.push(notice(title, &group.alias, actions));
        }
    }
    items.extend(status.devices.echo_test.map(|test| {
        let step = match test {
            EchoTest::Recording => "Speak now. Nothing is sent.",
            EchoTest::Playing => "This is how you sound.",
        };
        notice("Echo test".to_owned(), step, vec![])
    }));
    items
}

/// What stays wrong until someone mends it: the handset's warnings, and groups that are not private.
fn warnings(status: &Status) -> impl Iterator<Item = Item> {
    let warnings = status.devices.warnings.iter().map(|(about, message)| Item {
        key: format!("warning {about}"),
        ..notice("WARNING".to_owned(), message, vec![])
    });
    let open = status.groups.iter().filter(|group| !group.gateways.is_empty()).map(|group| {
        let gateways = aliases(status, &group.gateways);
        let fact = format!("{gateways} passes its speech on to an open channel.");
        notice(format!("{} is not private", group.alias), &fact, vec![])
    });
    open.chain(warnings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::examples::incident;

    #[test]
    fn unanswered_alerts_come_before_answered_ones_and_then_calls_and_warnings() {
        let banners = banners(&incident(), Coordinates::Degrees);
        let titles: Vec<_> = banners.iter().map(|banner| banner.title.as_str()).collect();
        let alerts = ["ALERT from Bea", "ALERT from Cal", "ALERT from Ann"];
        assert_eq!(titles, [&alerts[..], &["Ann calls you", "WARNING"]].concat());
    }

    #[test]
    fn the_card_explains_each_state_of_the_users_own_alert() {
        let card = include_str!("../../../../docs/card.md");
        let ann = || vec!["ann".to_owned()];
        for (acknowledged_by, answered_by, words) in [
            (vec![], vec![], "NOT DELIVERED YET"),
            (ann(), vec![], "Delivered"),
            (ann(), ann(), "ANSWERED"),
        ] {
            let unanswered = answered_by.is_empty();
            let own = OwnEmergency { alert: true, acknowledged_by, answered_by, unanswered };
            assert!(own_emergency(&own, &incident()).facts[0].starts_with(words), "{words}");
            assert!(card.contains(&format!("| {words} |")), "{words}");
        }
    }
}
