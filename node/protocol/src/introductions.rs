//! Credentials that a handset lacks. It asks its neighbours alone: whoever relayed a frame has
//! checked it, and so has its sender's. Flooding every handset's question would jam a large fleet.

use std::time::Duration;

use crate::context::Context;
use crate::ids::Identity;
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::time::{Time, earliest, ms};
use crate::wire::message::Message;

const MAX_ERRANDS: usize = 64;
/// Each neighbour's share of the time over which questions or answers are spread, so that the
/// first silences the rest.
const SLOT: Duration = ms(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Errand {
    Ask,
    Answer,
}

#[derive(Clone, Default)]
pub(crate) struct Introductions(Vec<(Time, Errand, Identity)>);

impl Introductions {
    pub(crate) fn deadline(&self) -> Time {
        earliest(self.0.iter().map(|(at, ..)| *at))
    }
}

impl Context {
    pub(crate) fn ask_who(&mut self, identity: Identity) {
        if !self.directory.is_revoked(identity) && self.directory.should_ask(identity, self.now) {
            self.plan_errand(Errand::Ask, identity);
        }
    }

    fn plan_errand(&mut self, errand: Errand, about: Identity) {
        let rivals = if about == self.me.identity { 0 } else { self.peers.direct };
        let at = self.within(SLOT * rivals);
        let errands = &mut self.introductions.0;
        let is_planned = errands.iter().any(|(_, kind, whom)| (*kind, *whom) == (errand, about));
        if !is_planned && errands.len() < MAX_ERRANDS {
            errands.push((at, errand, about));
        }
    }

    pub(crate) fn hear_introductions(&mut self, frame: &Incoming) {
        for message in &frame.messages {
            match message {
                Message::Credential(signed) if !self.introductions.0.is_empty() => {
                    let told = signed.unverified().map(|credential| credential.keys.identity());
                    self.introductions.0.retain(|(.., whom)| Some(*whom) != told);
                }
                Message::WhoIs(asked) => {
                    self.introductions
                        .0
                        .retain(|(_, kind, whom)| (*kind, whom) != (Errand::Ask, asked));
                    if self.directory.should_answer(*asked, self.now) {
                        self.plan_errand(Errand::Answer, *asked);
                    }
                }
                _ => {}
            }
        }
    }

    pub(crate) fn tick_introductions(&mut self) {
        while let Some(index) = self.introductions.0.iter().position(|(at, ..)| *at <= self.now) {
            let (_, errand, whom) = self.introductions.0.remove(index);
            let (class, message) = match errand {
                // The link may work one way only, so a question that stays open takes every path.
                // In a crowd it is rather the channel that is full, and a flood would keep it so.
                Errand::Ask if self.directory.is_slow_to_learn(whom) && !self.is_in_crowd() => {
                    (Class::Control, Some(Message::WhoIs(whom)))
                }
                Errand::Ask => (Class::Local, Some(Message::WhoIs(whom))),
                Errand::Answer if whom == self.me.identity => (Class::Local, None),
                Errand::Answer => {
                    (Class::Local, self.directory.signed(whom).map(Message::Credential))
                }
            };
            self.introduce(class, message);
        }
    }

    /// Sends our credential, which lets a stranger check whatever goes with it.
    pub(crate) fn introduce(&mut self, class: Class, along: Option<Message>) {
        let ours = Message::Credential(self.profile.credential.clone());
        self.send(Scope::Link, class, [ours].into_iter().chain(along).collect());
    }
}
