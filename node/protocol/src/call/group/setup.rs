//! A talkgroup's part in acknowledged call set-up: it holds a press back until the members have
//! acknowledged, and acknowledges for this user.

use std::collections::BTreeSet;

use super::ack_setup::AckSetupCaller;
use super::call_info;
use super::talkgroup::Talkgroup;
use crate::api::{CallEnd, Denial, Event};
use crate::base::time::Time;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::{Member, OnTimeout};
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::TrafficClass;
use crate::wire::message::Message;
use crate::wire::monp::Monp;

/// Whether a call's set-up lets a press request the floor yet.
pub(crate) enum SetupProgress {
    Ready,
    Waiting,
    Failed(Denial),
}

impl Talkgroup {
    /// Goes on with the set-up, and is called for as long as a press waits. An emergency call needs
    /// no acknowledgements, so it is ready at once.
    pub(crate) fn advance_setup(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        urgency: Urgency,
    ) -> SetupProgress {
        let conditions = self.emergency.conditions(&self.group);
        if self.confirmed || conditions.ask_nothing() || urgency >= Urgency::SharedEmergency {
            self.ack_setup = None;
            self.call.probe(view, fx, call_info!(self));
            return SetupProgress::Ready;
        }
        let mut ack_setup =
            self.ack_setup.take().unwrap_or_else(|| AckSetupCaller::new(view, fx, conditions));
        self.call.join_or_continue(
            view,
            fx,
            call_info!(self),
            self.floor.call_id,
            &view.local.member.user,
        );
        if let Some((request, first)) = ack_setup.round(view, fx, &self.group, self.floor.call_id) {
            let mut messages = if first {
                self.call.announcement(view, call_info!(self), true)
            } else {
                Vec::new()
            };
            messages.push(Message::AckRequest(request));
            fx.send(self.scope(), TrafficClass::Control, messages);
        }
        let shortfall = ack_setup.shortfall(view, self.id);
        if !shortfall.met && view.now < ack_setup.timeout_at {
            self.ack_setup = Some(ack_setup);
            return SetupProgress::Waiting;
        }
        if !shortfall.met {
            self.emit_missing(fx, shortfall.missing);
            if ack_setup.conditions.on_timeout == OnTimeout::Abandon {
                self.end_call(view, fx, CallEnd::Abandoned);
                return SetupProgress::Failed(Denial::NotAcknowledged);
            }
        }
        self.confirmed = true;
        SetupProgress::Ready
    }

    pub(crate) fn awaited(&self, view: View<'_>) -> Vec<String> {
        self.ack_setup
            .as_ref()
            .map(|ack_setup| ack_setup.shortfall(view, self.id).missing)
            .unwrap_or_default()
    }

    /// Lets the caller talk without the missing acknowledgements. Returns whether any were awaited.
    pub(crate) fn proceed(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let missing = self.awaited(view);
        let waiting = self.ack_setup.take().is_some();
        if waiting {
            self.confirmed = true;
            self.emit_missing(fx, missing);
        }
        waiting
    }

    /// Acknowledges on the user's behalf. Returns whether any caller had asked for that.
    pub(crate) fn acknowledge(&mut self, now: Time) -> bool {
        self.ack_responders
            .iter_mut()
            .filter(|member| member.awaits_user())
            .map(|member| member.acknowledge(now))
            .count()
            > 0
    }

    pub(super) fn emit_missing(&mut self, fx: &mut Effects, missing: Vec<String>) {
        self.emitted_missing.clone_from(&missing);
        if !missing.is_empty() {
            fx.emit(Event::MembersMissing { group: self.group.name.clone(), missing });
        }
    }

    /// The members that the directory lists, but who are out of reach or not affiliated to the
    /// group.
    pub(super) fn absent_members(&self, view: View<'_>) -> Vec<String> {
        let present = view.peers.all().filter(|peer| peer.in_reach && peer.is_affiliated(self.id));
        let present: BTreeSet<_> =
            present.map(|peer| &peer.member.user).chain([&view.local.member.user]).collect();
        names(view.directory.members(self.id).filter(|member| !present.contains(&member.user)))
    }

    pub(super) fn members(&self, view: View<'_>) -> Vec<String> {
        names(view.directory.members(self.id))
    }

    pub(super) fn send_ack_responses(&mut self, view: View<'_>, fx: &mut Effects) {
        self.ack_responders.retain(|member| !member.is_over(view.now));
        for index in 0..self.ack_responders.len() {
            let Some(answer) = self.ack_responders[index].take_due(view.now) else { continue };
            let mut messages = vec![Message::AckResponse(answer)];
            if !self.ack_responders[index].awaits_user() {
                let info = call_info!(self);
                messages.push(Message::Monp(Monp::GroupCallAccept {
                    call_id: self.floor.call_id,
                    call_type: info.kind(),
                    group_id: info.group_uri(view),
                    sender: view.local.member.uri(),
                }));
            }
            if self.ack_responders[index].locate {
                messages.extend(view.location_report(fx).map(Message::Location));
            }
            fx.send(self.scope(), TrafficClass::Control, messages);
        }
    }
}

/// Each user's name once, in order.
fn names<'a>(members: impl Iterator<Item = &'a Member>) -> Vec<String> {
    members.map(Member::name).collect::<BTreeSet<_>>().into_iter().collect()
}
