//! Judges what people are told, against what has really become of their words and alerts.
//!
//! - "Delivered", "answered" and "heard by N" must be true.
//! - Words that a user means for a private call must be played to nobody else.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use talkaround_device::{Output, Port};
use talkaround_protocol::Time;
use talkaround_protocol::api::{AlertInfo, CallTarget, Event};

use super::World;
use crate::{ms, secs};

/// A claim may be this much older than its cause, which allows for bad air and for stalls.
const CLAIM_LAGS: Duration = secs(8);
/// A user who is told that a call has ended needs this long to take that in.
const REACTION: Duration = ms(1500);

/// What is known of the person at one handset. It outlasts a crash.
#[derive(Clone, Default)]
pub(super) struct Person {
    /// The handsets whose alerts they have been shown, by their owners.
    alerts_of: BTreeSet<String>,
    answered: BTreeSet<String>,
    /// When they could last have noticed an alert.
    attentive_at: Option<Time>,
    /// The talkers who are being played, and when each could last be heard.
    playing: BTreeSet<String>,
    heard_at: BTreeMap<String, Time>,
    granted_at: Time,
    /// The users to whom they have talked in private.
    confidants: BTreeSet<String>,
    is_casualty: bool,
    /// The user with whom they take themselves to be in a private call, and until when.
    belief: Option<(String, Time)>,
    /// The user for whom they have pressed the button.
    meant_for: Option<String>,
}

fn owner(alert: &AlertInfo) -> &String {
    alert.handset_of.as_ref().unwrap_or(&alert.user)
}

/// Whether a talker or an alert under this name may be the user's. One that has nobody signed in
/// has a name of its own.
fn may_be(name: &str, user: &str) -> bool {
    name == user || name.starts_with("temporary-")
}

impl Person {
    /// An ordinary press, with the button up before it.
    pub(super) fn press(&mut self, now: Time) {
        let belief = self.belief.as_ref().filter(|(_, until)| now < *until && !self.is_casualty);
        self.meant_for = belief.map(|(user, _)| user.clone());
    }

    /// The user has done something else, for which they have looked at their handset.
    pub(super) fn look(&mut self) {
        self.belief.take_if(|(_, until)| *until != Time::NEVER);
        self.meant_for = None;
    }

    /// The handset has started, and the user learns that any call is over.
    pub(super) fn restart(&mut self, now: Time) {
        self.playing.clear();
        self.end_belief(now);
    }

    fn end_belief(&mut self, now: Time) {
        self.belief.iter_mut().for_each(|(_, until)| *until = (*until).min(now + REACTION));
    }

    fn note(&mut self, now: Time, event: &Event, has_no_screen: bool) {
        match event {
            Event::Alert(alert) => _ = self.alerts_of.insert(owner(alert).clone()),
            Event::AlertAnswerSent { user } => _ = self.answered.insert(user.clone()),
            Event::Talker(talker) => _ = self.playing.insert(talker.user.clone()),
            Event::TalkerEnded { user, .. } => _ = self.playing.remove(user),
            Event::EmergencyState { active } => {
                (self.is_casualty, self.meant_for) = (*active, None)
            }
            Event::FloorGranted { on, .. } => {
                self.granted_at = now;
                if let CallTarget::User(user) = on {
                    self.confidants.insert(user.clone());
                }
            }
            // Without a screen, the next press answers the call.
            Event::PrivateCallIncoming { .. } if has_no_screen => self.look(),
            Event::PrivateCallStarted { user, .. } => {
                self.belief.take_if(|(old, until)| now >= *until || old == user);
                self.belief.get_or_insert((user.clone(), Time::NEVER));
            }
            Event::PrivateCallEnded { .. } => self.end_belief(now),
            Event::SignedIn { .. } | Event::SignedOut { .. } | Event::FloorDenied { .. } => {
                self.meant_for = None
            }
            _ => {}
        }
    }
}

impl World {
    /// Takes each output of a handset that is on.
    pub(super) fn judge(&mut self, who: usize, output: &Output) {
        let (now, node) = (self.state.now, &mut self.state.nodes[who]);
        // A handset cannot know at once that its phone has gone.
        let can_hear = node.parts.uses_phone || node.parts.works(Port::Speaker);
        let (has_no_screen, person) = (node.equipment.has_no_screen, &mut node.person);
        if let Output::Event(event) = output {
            person.note(now, event, has_no_screen);
        }
        if node.equipment.gateway.is_none() && matches!(output, Output::Transmit(_)) {
            person.attentive_at =
                (can_hear || !has_no_screen).then_some(now).or(person.attentive_at);
            for talker in person.playing.iter().filter(|_| can_hear) {
                person.heard_at.insert(talker.clone(), now);
            }
        }
        if let Output::Event(event) = output
            && let Some(untruth) = self.untruth(who, event)
        {
            self.state.checker.violate(now, who, untruth);
        }
    }

    fn untruth(&self, who: usize, event: &Event) -> Option<String> {
        let (now, node) = (self.state.now, self.node(who));
        let own = node.device.as_ref()?.owner();
        let others = || self.state.nodes.iter().filter(|other| other.name != node.name);
        let of = |user: &str| -> Vec<&Person> {
            others().filter(|other| other.has_profile_of(user)).map(|other| &other.person).collect()
        };
        match event {
            Event::AlertAcknowledged { user } => {
                let could_notice = |person: &&Person| {
                    (person.alerts_of.contains(own) || person.alerts_of.contains(&node.name))
                        && person.attentive_at.is_some_and(|at| now - at <= CLAIM_LAGS)
                };
                let is_true = user != own && of(user).iter().any(could_notice);
                (!is_true)
                    .then(|| format!("it says delivered to {user}, who could not notice the alert"))
            }
            Event::AlertAnswered { user } => {
                let has_answered =
                    |person: &&Person| person.answered.iter().any(|name| may_be(name, own));
                (!of(user).iter().any(has_answered))
                    .then(|| format!("it says answered by {user}, who did not"))
            }
            Event::Listeners { hearing, .. } => {
                let has_heard = |(name, at): (&String, &Time)| {
                    (may_be(name, own) || *name == node.name)
                        && *at + CLAIM_LAGS >= node.person.granted_at
                };
                let hearers =
                    others().filter(|other| other.person.heard_at.iter().any(has_heard)).count();
                (usize::from(hearing.listeners) > hearers).then(|| {
                    format!("it says heard by {}, but {hearers} could hear", hearing.listeners)
                })
            }
            Event::FloorGranted { on, .. } => {
                let user = node
                    .person
                    .meant_for
                    .as_ref()
                    .filter(|user| !matches!(on, CallTarget::User(to) if to == *user))?;
                Some(format!("words that were meant for {user} alone went to {on}"))
            }
            Event::Talker(talker) if talker.call().is_none() && talker.user != own => {
                let is_for_us =
                    of(&talker.user).iter().any(|person| person.confidants.contains(own));
                (!is_for_us).then(|| {
                    format!("it plays private words of {} that were for another", talker.user)
                })
            }
            _ => None,
        }
    }
}
