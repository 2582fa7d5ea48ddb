//! A dispatcher's instructions to another user's handsets.

use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::Handset;
use crate::api::{Event, Refusal};
use crate::context::Context;
use crate::ids::{Identity, NameTag, Station};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::Right;
use crate::table::Table;
use crate::time::{Time, earliest, ms, secs};
use crate::wire::message::{Message, find};

const REPEAT_EVERY: Duration = ms(100);
const PATIENCE: Duration = secs(4);
const MAX_OPEN: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Action {
    Affiliate(String),
    Deaffiliate(String),
    SignOut,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Instruction {
    id: u32,
    action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    id: u32,
    result: Result<(), Objection>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
enum Objection {
    #[error("their handset does not grant you the right")]
    NoRight,
    #[error("they are not a member of that group")]
    NotAMember,
    #[error("they are not signed in")]
    SignedOut,
    #[error("their handset did not answer")]
    NoAnswer,
}

#[derive(Clone)]
struct Open {
    instruction: Instruction,
    user: String,
    unanswered: Vec<Identity>,
    /// Success on any handset counts.
    result: Result<(), Objection>,
    next: Time,
    until: Time,
}

#[derive(Clone, Default)]
pub(super) struct Remote {
    open: Vec<Open>,
    /// So that a repeat is answered again but not obeyed again.
    obeyed: Table<(Station, u32), Outcome, 32>,
}

impl Remote {
    pub(super) fn tick(&mut self, cx: &mut Context) {
        self.open.retain_mut(|open| {
            if open.unanswered.is_empty() || cx.now >= open.until {
                let (action, group) = match open.instruction.action.clone() {
                    Action::Affiliate(group) => ("affiliate", Some(group)),
                    Action::Deaffiliate(group) => ("deaffiliate", Some(group)),
                    Action::SignOut => ("sign-out", None),
                };
                let error = open.result.err().map(|objection| objection.to_string());
                cx.tell(Event::Instructed {
                    user: open.user.clone(),
                    action: action.to_owned(),
                    group,
                    error,
                });
                return false;
            }
            if cx.now >= open.next {
                open.next = cx.now + REPEAT_EVERY.max(cx.pace.round_trip);
                for handset in &open.unanswered {
                    cx.send(
                        Scope::Pair(*handset),
                        Class::Control,
                        vec![Message::Instruction(open.instruction.clone())],
                    );
                }
            }
            true
        });
    }

    pub(super) fn deadline(&self) -> Time {
        earliest(self.open.iter().map(|open| open.next))
    }
}

impl Handset {
    pub(super) fn instruct(&mut self, user: String, action: Action) -> Result<(), Refusal> {
        self.require(Right::ManageUsers)?;
        let unanswered = self.cx.directory.handsets_of(&user);
        let too_long = matches!(&action, Action::Affiliate(group) | Action::Deaffiliate(group) if group.len() > 255);
        if unanswered.is_empty() {
            return Err(Refusal::UnknownUser(user));
        } else if too_long {
            return Err(Refusal::Unfit("no group has so long a name"));
        } else if self.remote.open.len() == MAX_OPEN {
            return Err(Refusal::Unfit("too many instructions await an answer; try again shortly"));
        }
        let (instruction, now) = (Instruction { id: self.cx.rng.random(), action }, self.cx.now);
        let result = Err(Objection::NoAnswer);
        self.remote.open.push(Open {
            instruction,
            user,
            unanswered,
            result,
            next: now,
            until: now + PATIENCE,
        });
        Ok(())
    }

    pub(super) fn hear_remote(&mut self, frame: &Incoming) {
        let from = frame.station.identity;
        if let Some(outcome) = find!(frame, Message::Outcome(outcome) => outcome)
            && let Some(open) =
                self.remote.open.iter_mut().find(|open| open.instruction.id == outcome.id)
            && open.unanswered.contains(&from)
        {
            open.unanswered.retain(|handset| *handset != from);
            open.result = open.result.or(outcome.result);
        }
        let Some(Instruction { id, action }) = find!(frame, Message::Instruction(it) => it) else {
            return;
        };
        let key = (frame.station, *id);
        let known = self.remote.obeyed.get(&key).copied();
        let outcome =
            known.unwrap_or_else(|| Outcome { id: *id, result: self.obey(frame, action) });
        self.remote.obeyed.insert(key, outcome);
        self.cx.send(frame.scope, Class::Control, vec![Message::Outcome(outcome)]);
    }

    fn obey(&mut self, frame: &Incoming, action: &Action) -> Result<(), Objection> {
        let by = frame.credential.user.clone();
        if !frame.credential.may(Right::ManageUsers) {
            self.cx.tell(Event::Refused {
                user: by,
                error: "gave an instruction without the right to".to_owned(),
            });
            return Err(Objection::NoRight);
        } else if !self.cx.signed_in {
            return Err(Objection::SignedOut);
        }
        match action {
            Action::SignOut => self.sign_out(Some(by)),
            Action::Affiliate(group) | Action::Deaffiliate(group) => {
                let tag = self.channel(NameTag::of(group)).ok_or(Objection::NotAMember)?.tag;
                self.set_affiliation(tag, matches!(action, Action::Affiliate(_)), Some(by));
            }
        }
        Ok(())
    }
}
