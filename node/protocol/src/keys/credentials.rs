//! Fetches the credentials that this handset lacks, and supplies those that neighbours lack.
//!
//! A handset asks only its neighbours. Whoever relayed a frame has checked it, and so has its
//! sender's credential. Flooding every handset's questions would jam a large fleet.

use std::time::Duration;

use crate::base::ids::DeviceId;
use crate::base::time::{Time, earliest, ms};
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::mesh::view::View;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

const MAX_PLANNED: usize = 64;
/// Questions and answers are spread over this much time for each neighbour, so that the first one
/// to be sent cancels the rest.
const SLOT: Duration = ms(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Question,
    Answer,
}

#[derive(Clone, Copy)]
struct PendingReply {
    at: Time,
    kind: Kind,
    about: DeviceId,
}

#[derive(Clone, Default)]
pub(crate) struct CredentialExchange {
    planned: Vec<PendingReply>,
}

impl CredentialExchange {
    pub(crate) fn plan_question(&mut self, view: View<'_>, fx: &mut Effects, about: DeviceId) {
        self.plan(view, fx, Kind::Question, about);
    }

    pub(crate) fn plan_answer(&mut self, view: View<'_>, fx: &mut Effects, about: DeviceId) {
        self.plan(view, fx, Kind::Answer, about);
    }

    fn plan(&mut self, view: View<'_>, fx: &mut Effects, kind: Kind, about: DeviceId) {
        let rivals = if about == view.local.node.device { 0 } else { view.peers.direct };
        let at = fx.random_time_within(view.now, SLOT * rivals);
        let is_planned =
            self.planned.iter().any(|other| other.kind == kind && other.about == about);
        if !is_planned && self.planned.len() < MAX_PLANNED {
            self.planned.push(PendingReply { at, kind, about });
        }
    }

    /// Cancels the questions and answers that another handset's frame has made needless.
    pub(crate) fn handle_frame(&mut self, frame: &Incoming) {
        for message in &frame.messages {
            match message {
                Message::Credential(signed) if !self.planned.is_empty() => {
                    let supplied = signed.unverified().map(|credential| credential.keys.device());
                    self.planned.retain(|planned| Some(planned.about) != supplied);
                }
                Message::WhoIs(asked) => self
                    .planned
                    .retain(|planned| planned.kind != Kind::Question || planned.about != *asked),
                _ => {}
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        while let Some(index) = self.planned.iter().position(|planned| planned.at <= view.now) {
            let PendingReply { kind, about, .. } = self.planned.remove(index);
            let (class, message) = match kind {
                // The link may work one way only, so a question that stays open is relayed. In a
                // crowd the likelier cause is a full channel, which relaying would keep full.
                Kind::Question if view.directory.is_slow_to_learn(about) && !view.is_in_crowd() => {
                    (TrafficClass::Control, Some(Message::WhoIs(about)))
                }
                Kind::Question => (TrafficClass::Local, Some(Message::WhoIs(about))),
                Kind::Answer if about == view.local.node.device => (TrafficClass::Local, None),
                Kind::Answer => {
                    (TrafficClass::Local, view.directory.signed(about).map(Message::Credential))
                }
            };
            send_own_credential(view.local, fx, class, message);
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.planned.iter().map(|planned| planned.at))
    }
}

/// Sends our credential, which lets a stranger check the message that goes with it.
pub(crate) fn send_own_credential(
    local: &Local,
    fx: &mut Effects,
    class: TrafficClass,
    along: Option<Message>,
) {
    let ours = Message::Credential(local.profile.credential.clone());
    fx.send(Scope::Bootstrap, class, [ours].into_iter().chain(along).collect());
}
