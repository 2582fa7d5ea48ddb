//! A dispatcher's instructions to another user's handsets.

use std::time::Duration;

use rand::RngExt;

use crate::api::{CommandError, Event};
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{DeviceId, NodeId};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::Right;
use crate::wire::ext::remote::{Action, Instruction, Objection, Outcome};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};

const REPEAT_EVERY: Duration = ms(100);
const PATIENCE: Duration = secs(4);
const MAX_OPEN: usize = 32;

#[derive(Clone)]
struct Open {
    instruction: Instruction,
    user: String,
    unanswered: Vec<DeviceId>,
    /// The instruction has succeeded if it has on any of the user's handsets.
    result: Result<(), Objection>,
    next: Time,
    until: Time,
}

#[derive(Clone, Default)]
pub(crate) struct Remote {
    open: Vec<Open>,
    /// The instructions that were applied, so that a retransmitted one is answered again but not
    /// applied again.
    applied: BoundedMap<(NodeId, u32), Outcome, 32>,
}

impl Remote {
    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.open.retain_mut(|open| {
            if open.unanswered.is_empty() || view.now >= open.until {
                let (action, group) = match open.instruction.action.clone() {
                    Action::Affiliate(group) => ("affiliate", Some(group)),
                    Action::Deaffiliate(group) => ("deaffiliate", Some(group)),
                    Action::SignOut => ("sign-out", None),
                };
                let error = open.result.err().map(|objection| objection.to_string());
                fx.emit(Event::Instructed {
                    user: open.user.clone(),
                    action: action.to_owned(),
                    group,
                    error,
                });
                return false;
            }
            if view.now >= open.next {
                open.next = view.now + REPEAT_EVERY.max(view.link.rtt);
                for handset in &open.unanswered {
                    fx.send(
                        Scope::Unicast(*handset),
                        TrafficClass::Control,
                        vec![Message::Instruction(open.instruction.clone())],
                    );
                }
            }
            true
        });
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.open.iter().map(|open| open.next))
    }
}

impl Remote {
    pub(crate) fn instruct(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: String,
        action: Action,
    ) -> Result<(), CommandError> {
        view.local.require(Right::ManageUsers)?;
        let unanswered = view.directory.handsets_of(view.local.user_named(&user).id);
        let too_long = matches!(&action, Action::Affiliate(group) | Action::Deaffiliate(group) if group.len() > 255);
        if unanswered.is_empty() {
            return Err(CommandError::UnknownUser(user));
        } else if too_long {
            return Err(CommandError::Unfit("no group has so long a name"));
        } else if self.open.len() == MAX_OPEN {
            return Err(CommandError::Unfit(
                "too many instructions await an answer; try again shortly",
            ));
        }
        let instruction = Instruction { id: fx.rng().random(), action };
        let now = view.now;
        let result = Err(Objection::NoAnswer);
        self.open.push(Open {
            instruction,
            user,
            unanswered,
            result,
            next: now,
            until: now + PATIENCE,
        });
        Ok(())
    }

    /// Takes the outcome of an instruction of ours, or an instruction for this handset. Returns
    /// the action that the handset must carry out, if the instruction is new and allowed.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
    ) -> Option<Action> {
        let from = frame.node.device;
        if let Some(outcome) = find!(frame, Message::Outcome(outcome) => outcome)
            && let Some(open) = self.open.iter_mut().find(|open| open.instruction.id == outcome.id)
            && open.unanswered.contains(&from)
        {
            open.unanswered.retain(|handset| *handset != from);
            open.result = open.result.or(outcome.result);
        }
        let Instruction { id, action } = find!(frame, Message::Instruction(it) => it)?;
        let key = (frame.node, *id);
        let known = self.applied.get(&key).copied();
        let outcome =
            known.unwrap_or_else(|| Outcome { id: *id, result: check(view, fx, frame, action) });
        self.applied.insert(key, outcome);
        fx.send(frame.scope, TrafficClass::Control, vec![Message::Outcome(outcome)]);
        (known.is_none() && outcome.result.is_ok()).then(|| action.clone())
    }
}

/// Checks that the sender may give this instruction, and that it can be carried out.
fn check(
    view: View<'_>,
    fx: &mut Effects,
    frame: &Incoming,
    action: &Action,
) -> Result<(), Objection> {
    if !frame.sender.may(Right::ManageUsers) {
        let error = "gave an instruction without the right to".to_owned();
        fx.emit(Event::Refused { user: frame.sender.name(), error });
        return Err(Objection::NoRight);
    }
    if !view.local.signed_in {
        return Err(Objection::SignedOut);
    }
    match action {
        Action::Affiliate(name) | Action::Deaffiliate(name)
            if !view.local.profile.config.groups.iter().any(|group| group.name == *name) =>
        {
            Err(Objection::NotAMember)
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::bench::Bench;

    #[test]
    fn an_instruction_is_applied_once_however_often_it_comes_and_its_outcome_is_told() {
        let [mut chief, mut bob] = ["chief", "bob"].map(Bench::new);
        let mut giver = Remote::default();
        let mut taker = Remote::default();
        chief.run(|view, fx| giver.instruct(view, fx, "bob".to_owned(), Action::SignOut)).unwrap();
        chief.pass(ms(250), |view, fx| giver.handle_timeout(view, fx));
        let mut actions = Vec::new();
        bob.receive(&mut chief, |view, fx, frame| {
            actions.push(taker.handle_frame(view, fx, frame))
        });
        assert_eq!(actions, [Some(Action::SignOut), None, None]);
        chief.receive(&mut bob, |view, fx, frame| _ = giver.handle_frame(view, fx, frame));
        chief.run(|view, fx| giver.handle_timeout(view, fx));
        assert_eq!(chief.events(), ["instructed"]);
    }
}
