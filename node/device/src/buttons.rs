//! What each hardware button does, and who holds the talk button.

use std::collections::BTreeSet;

use talkaround_protocol::Handset;
use talkaround_protocol::api::{Command, PrivateCallState};

use crate::gain_control::VOLUME_STEP_DB;
use crate::input::{ClientId, Purpose};

/// One of the things that a press of a button does.
pub(crate) enum Act {
    Command(Command),
    Refuse,
    AnnounceGroup,
    StepVolume { db: f32 },
}

#[derive(Clone, Default)]
pub(crate) struct Buttons {
    /// The group that the group button joined, and that it leaves again at its next press.
    joined: Option<String>,
}

impl Buttons {
    pub(crate) fn press(
        &mut self,
        handset: &Handset,
        purpose: Purpose,
        has_no_screen: bool,
    ) -> Vec<Act> {
        match purpose {
            Purpose::Talk if has_no_screen && answers_call(handset) => {
                vec![Act::Command(Command::Answer), Act::Command(Command::PRESS)]
            }
            Purpose::Talk => vec![Act::Command(Command::PRESS)],
            Purpose::Emergency => vec![Act::Command(Command::Alert)],
            Purpose::Group if has_no_screen && let Some(acts) = deal_with_alert(handset) => acts,
            Purpose::Group => self.select_next_group(handset, has_no_screen),
            Purpose::VolumeUp => vec![Act::StepVolume { db: VOLUME_STEP_DB }],
            Purpose::VolumeDown => vec![Act::StepVolume { db: -VOLUME_STEP_DB }],
        }
    }

    /// Steps through all of the user's groups. One that they did not listen to before is left
    /// again. During a private call, the button ends that call and returns to the selected group.
    fn select_next_group(&mut self, handset: &Handset, has_no_screen: bool) -> Vec<Act> {
        // A burst stays with the group in which it began, so a change now would mislead.
        if handset.floor_state().is_pressing() {
            return vec![Act::Refuse];
        } else if handset.private_call_state().is_some() {
            return vec![Act::Command(Command::HangUp), Act::AnnounceGroup];
        }
        let groups = handset.groups();
        let selected = groups.iter().position(|group| group.is_selected);
        let Some(next) = groups.get(selected.map_or(0, |index| (index + 1) % groups.len())) else {
            return vec![Act::Refuse];
        };
        let mut acts = vec![Act::Command(Command::Select { group: next.name.to_owned() })];
        let joined = (!next.is_affiliated).then(|| next.name.to_owned());
        if let Some(group) = std::mem::replace(&mut self.joined, joined)
            && selected.is_some_and(|index| groups[index].name == group)
            && group != next.name
        {
            acts.push(Act::Command(Command::Deaffiliate { group, user: None }));
        }
        // Without a screen, every change of group is announced in any case.
        acts.extend((!has_no_screen).then_some(Act::AnnounceGroup));
        acts
    }
}

/// Without a screen, the group button answers an alert that sounds, and turns the talk button to its
/// sender. Its next press turns that back. On a locked handset it can only silence the siren.
fn deal_with_alert(handset: &Handset) -> Option<Vec<Act>> {
    let sounding =
        handset.alerts().into_iter().find(|shown| !shown.dismissed && handset.sounds_alerts());
    let command = match sounding {
        _ if handset.floor_state().is_pressing() => return None,
        Some(shown) if shown.can_talk && !handset.is_in_emergency() => {
            Command::TalkTo { user: Some(shown.alert.user) }
        }
        Some(shown) => Command::AnswerAlert { user: shown.alert.user },
        None if handset.has_sounding_alert() && handset.user().is_none() => {
            Command::DismissAlerts { user: None }
        }
        None if handset.turned_to().is_some() && handset.private_call_state().is_none() => {
            return Some(vec![Act::Command(Command::TalkTo { user: None }), Act::AnnounceGroup]);
        }
        None => return None,
    };
    Some(vec![Act::Command(command)])
}

/// Without a screen, the talk button also answers a private call that rings. In an emergency it
/// stays with the group.
fn answers_call(handset: &Handset) -> bool {
    handset.private_call_state() == Some(PrivateCallState::Ringing)
        && !handset.floor_state().is_pressing()
        && !handset.is_in_emergency()
}

/// The clients that hold the talk button. The floor is held while any of them does.
#[derive(Clone, Default)]
pub(crate) struct Holders {
    holding: BTreeSet<ClientId>,
    /// Those who still hold after the floor was denied or taken away.
    spent: BTreeSet<ClientId>,
    /// The press outlasts the client that made it.
    is_latched: bool,
}

impl Holders {
    pub(crate) fn press(&mut self, client: ClientId, latch: bool) {
        self.is_latched = latch;
        if !latch {
            self.holding.insert(client);
        }
    }

    pub(crate) fn is_pressed(&self) -> bool {
        self.is_latched || !self.holding.is_empty() || !self.spent.is_empty()
    }

    /// One client lets go. Returns whether it was holding.
    pub(crate) fn let_go(&mut self, client: ClientId) -> bool {
        self.holding.remove(&client) | self.spent.remove(&client)
    }

    pub(crate) fn is_held(&self) -> bool {
        !self.holding.is_empty()
    }

    /// Forgets a client. Returns whether the button must be released, because that client was its
    /// last holder.
    pub(crate) fn remove(&mut self, client: ClientId) -> bool {
        self.let_go(client) && !self.is_held() && !self.is_latched
    }

    /// The floor was denied or taken away, so those who still hold must not keep a later press
    /// down.
    pub(crate) fn press_failed(&mut self) {
        self.spent.append(&mut self.holding);
    }
}
