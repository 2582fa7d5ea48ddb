//! Where the talk button goes, who talks, and what has become of the user's press.

use serde::Serialize;
use talkaround_protocol::api::{
    CallTarget, CallType, Command, Event, FloorState, FloorStatus, PrivateCallState, Revocation,
    Status, Subject, Talker,
};
use ts_rs::TS;

use super::item::{Action, Item, offered};
use super::people::WEAK_LOSS_PERCENT;
use super::places::{Coordinates, whereabouts};
use super::reasons::{why_denied, why_revoked, why_unheard};
use super::words::{aliases, capitalised, kind, known};

/// A talk limit this long is as good as none, and is not counted down.
const ENDLESS_S: f32 = 3600.0;
const HOLD: &str = "Hold to talk";

/// The call that the talk button goes to.
#[derive(Debug, Serialize, TS)]
pub(crate) struct Floor {
    pub target: String,
    /// The user's part in the call.
    pub state: &'static str,
    /// The same, as it stands on a talk button.
    pub button: &'static str,
    pub facts: Vec<String>,
    /// The share of the user's talk time that has gone.
    pub time_used: Option<f32>,
    /// The warning that nobody would hear a press, with its cause.
    pub unheard: Option<String>,
    /// The talkers who are being played, each with their whereabouts.
    pub talkers: Vec<Item>,
    /// What stands in the place of the talkers while there are none.
    pub quiet: &'static str,
    pub actions: Vec<Action>,
}

impl Floor {
    pub(crate) fn of(status: &Status, style: Coordinates) -> Floor {
        let floor = &status.floor;
        let (state, button, facts) = state(status);
        let is_talking = floor.state == FloorState::Granted;
        let quiet = match (is_calling(status), is_talking) {
            (true, _) => "Calling…",
            (false, false) if status.heard.iter().any(|burst| burst.replaying) => {
                "Playing what was said earlier"
            }
            (false, true) => state,
            (false, false) => "Nobody is talking",
        };
        let unheard = status.nobody_hears.map(why_unheard).or(why_mute(status));
        Floor {
            target: target(status),
            state,
            button,
            facts,
            time_used: talk_time(floor).filter(|_| is_talking).map(|(used, all)| used / all),
            unheard: unheard.map(|why| format!("NOBODY HEARS YOU: {why}")),
            talkers: status.talkers.iter().map(|it| talker(it, status, style)).collect(),
            quiet,
            actions: actions(status),
        }
    }
}

/// The alias of the sender of an alert, who may have nobody signed in.
pub(crate) fn casualty<'a>(user: &'a str, status: &'a Status) -> &'a str {
    let shown = status.alerts.iter().find(|shown| shown.alert.user == user);
    shown.map_or(status.alias_of(user), |shown| &shown.alert.alias)
}

/// Why a turn would carry no sound, if that is so.
fn why_mute(status: &Status) -> Option<&'static str> {
    let has = |subject: Subject| status.devices.warnings.contains_key(&subject.to_string());
    match status.devices.microphone {
        _ if status.target.is_none() => None,
        None => Some("there is no microphone"),
        Some(_) => (has(Subject::Silence) || has(Subject::MutedMicrophone))
            .then_some("the microphone gives no sound"),
    }
}

fn is_calling(status: &Status) -> bool {
    status.private_call.as_ref().is_some_and(|call| call.state == PrivateCallState::Calling)
}

fn target(status: &Status) -> String {
    match (&status.target, &status.private_call) {
        (Some(CallTarget::User(user)), Some(call)) => {
            format!("Private call with {}{}", status.alias_of(user), kind(call.call_type))
        }
        (Some(CallTarget::Group(name)), _) => {
            let group = status.groups.iter().find(|group| group.group == *name);
            let call_type = group.map(|group| group.call_type).unwrap_or_default();
            format!("{}{}", status.alias_of_group(name), kind(call_type))
        }
        (Some(CallTarget::Alert(_)), _) if status.emergency.is_some() => {
            "Everyone who has your alert".to_owned()
        }
        (Some(CallTarget::Alert(user)), _) => {
            format!("{} and all who have their alert", casualty(user, status))
        }
        _ if status.user.is_none() => "Nobody is signed in".to_owned(),
        _ => "No group is selected".to_owned(),
    }
}

/// The seconds that the user has talked and may talk, if there is a limit.
fn talk_time(floor: &FloorStatus) -> Option<(f32, f32)> {
    floor.talked_s.zip(floor.limit_s.filter(|limit| *limit < ENDLESS_S))
}

/// The state, the same on a button, and the facts that go with it.
fn state(status: &Status) -> (&'static str, &'static str, Vec<String>) {
    let floor = &status.floor;
    match floor.state {
        _ if status.user.is_none() && status.target.is_none() => {
            let fact = "You hear nobody, but alerts sound and you can raise one";
            ("Signed out", "Sign in to talk", vec![fact.to_owned()])
        }
        FloorState::Idle if is_calling(status) => {
            ("Calling", HOLD, vec!["No answer yet".to_owned()])
        }
        FloorState::Idle => (
            "Floor free",
            HOLD,
            known([status.talkers.is_empty().then(|| "Nobody is talking".to_owned())]),
        ),
        FloorState::Taken => {
            let here = status.talkers.iter().filter(|talker| !is_elsewhere(talker, status));
            let names = here.map(|talker| talker.alias.as_str()).collect::<Vec<_>>().join(", ");
            let names = if names.is_empty() { "Someone" } else { &names };
            ("Floor taken", HOLD, vec![format!("{names} is talking")])
        }
        FloorState::Waiting if floor.missing.is_empty() => {
            ("Waiting", "Waiting", vec!["No answer yet".to_owned()])
        }
        FloorState::Waiting => {
            let fact = format!("No answer yet from {}", aliases(status, &floor.missing));
            ("Waiting", "Waiting", vec![fact])
        }
        FloorState::Requesting => ("Asking for the floor", "Asking…", Vec::new()),
        FloorState::Queued => {
            let place = floor.position.map(|position| format!("You are number {position}"));
            ("Queued", "Queued", known([place]))
        }
        FloorState::Granted if why_mute(status).is_some() => {
            ("Nothing is sent", "NO MICROPHONE", Vec::new())
        }
        FloorState::Granted => {
            let hearing = floor.hearing.unwrap_or_default();
            let loss = hearing.worst_loss_percent;
            let facts = known([
                talk_time(floor)
                    .map(|(used, all)| format!("{} s left", (all - used).ceil() as u32)),
                Some(format!("heard by {}", hearing.listeners)),
                (loss >= WEAK_LOSS_PERCENT).then(|| "your signal is weak for some".to_owned()),
            ]);
            ("You are talking", "Talking", facts)
        }
    }
}

/// Whether a talker is in another call than the one that the talk button goes to.
fn is_elsewhere(talker: &Talker, status: &Status) -> bool {
    status.target != Some(talker.call().unwrap_or_else(|| CallTarget::User(talker.user.clone())))
}

fn talker(talker: &Talker, status: &Status, style: Coordinates) -> Item {
    // Only a peer's position has a grid reference, so it is preferred to the talker's own.
    let peer = status.peers.iter().find(|peer| peer.user == talker.user && peer.location.is_some());
    let (location, mgrs) = peer.map_or((talker.location, &None), |it| (it.location, &it.mgrs));
    let group = talker.group_alias.as_ref().filter(|_| is_elsewhere(talker, status));
    let mut facts = known([
        group.map(|group| format!("in {group}")),
        talker
            .alert
            .as_ref()
            .filter(|user| **user != talker.user)
            .map(|user| format!("to {}", casualty(user, status))),
    ]);
    facts.extend(whereabouts(status.location, location, mgrs, style));
    facts.extend(known([Some(talker.organization.clone())]));
    Item {
        key: talker.user.clone(),
        title: format!("▶ {}{}", talker.alias, kind(talker.call_type)),
        facts,
        ..Item::default()
    }
}

fn actions(status: &Status) -> Vec<Action> {
    let send = |label, command| Action::send(label, command, status);
    let call = status.private_call.as_ref();
    offered([
        send("Hang up", Command::HangUp)
            .key('h')
            .only_if(call.is_some_and(|call| call.state != PrivateCallState::Ringing)),
        send("End emergency", Command::CancelEmergency { group: None })
            .key('X')
            .only_if(call.is_some_and(|call| call.call_type == CallType::Emergency)),
        send("Back to my group", Command::TalkTo { user: None }).key('b').only_if(
            matches!(status.target, Some(CallTarget::Alert(_))) && status.emergency.is_none(),
        ),
        send("Proceed", Command::Proceed).key('p').only_if(!status.floor.missing.is_empty()),
    ])
}

/// What a talk button says when a press has gone wrong.
#[derive(Debug, Serialize, TS)]
pub(crate) struct Setback {
    pub button: &'static str,
    pub why: String,
    /// The user may go on talking.
    pub has_floor: bool,
}

impl Setback {
    pub(crate) fn of(event: &Event) -> Option<Setback> {
        let (button, why) = match *event {
            Event::FloorDenied { reason, .. } => ("Denied", why_denied(reason)),
            Event::FloorRevoked { reason: reason @ Revocation::Overridden, .. } => {
                ("Overridden", why_revoked(reason))
            }
            Event::FloorRevoked { reason, .. } => ("Cut off", why_revoked(reason)),
            Event::Overridden { .. } => ("Overridden", "someone more urgent is talking too"),
            _ => return None,
        };
        let has_floor = matches!(event, Event::Overridden { .. });
        Some(Setback { button, why: capitalised(why), has_floor })
    }
}
