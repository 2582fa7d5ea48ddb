//! One talkgroup as a handset takes part in it: its floor, its call, its emergency state and its
//! acknowledged set-up.

use rand::RngExt;

use super::ack_setup::{AckSetupCaller, AckSetupMember};
use super::call::GroupCall;
use super::call_info;
use crate::api::{CallEnd, CallTarget, CallType, Event, FloorState, GroupStatus};
use crate::base::ids::{DeviceId, GroupId, NodeId};
use crate::base::time::{Time, earliest, secs};
use crate::emergency::cancellations::Cancellations;
use crate::emergency::group_state::GroupEmergencyState;
use crate::env::effects::{Effects, Signal};
use crate::floor::arbitration::Contender;
use crate::floor::{Floor, Rules};
use crate::mesh::peers::Peer;
use crate::mesh::view::View;
use crate::profile::{Group, Recheck, Trigger};
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Monp};

/// A temporary affiliation lasts this long after the caller's request, so that it holds until the
/// talk begins.
const TEMPORARY_AFFILIATION_LASTS: std::time::Duration = secs(2);

#[derive(Clone)]
pub(crate) struct Talkgroup {
    pub group: Group,
    pub id: GroupId,
    pub floor: Floor,
    pub emergency: GroupEmergencyState,
    pub affiliated: bool,
    /// Set while the user is affiliated only because a caller requires them. It ends with that
    /// caller's burst.
    temporary_affiliation_until: Option<Time>,
    pub(super) call: GroupCall,
    /// The conditions of acknowledged set-up were met, or were waived because someone talked.
    pub(super) confirmed: bool,
    conditions_version: Option<(u32, DeviceId)>,
    pub ack_setup: Option<AckSetupCaller>,
    pub(super) ack_responders: Vec<AckSetupMember>,
    /// The arbitrator at the last step, and when their burst began.
    pub(super) burst: Option<(Contender, Time)>,
    urgency: Urgency,
    pub(super) emitted_missing: Vec<String>,
}

fn rules(group: &Group) -> Rules {
    Rules {
        queue_depth: group.queue_depth,
        talk_limit: group.talk_limit,
        second_talker: group.second_talker,
    }
}

impl Talkgroup {
    pub(crate) fn new(view: View<'_>, fx: &mut Effects, group: Group) -> Talkgroup {
        let group_id = view.local.group_named(&group.name);
        Talkgroup {
            floor: Floor::new(
                Scope::Group(group_id),
                CallTarget::Group(group.name.clone()),
                rules(&group),
                fx,
            ),
            emergency: GroupEmergencyState::default(),
            affiliated: false,
            temporary_affiliation_until: None,
            call: GroupCall::StartStop,
            confirmed: false,
            conditions_version: None,
            ack_setup: None,
            ack_responders: Vec::new(),
            burst: None,
            urgency: Urgency::Normal,
            emitted_missing: Vec::new(),
            id: group_id,
            group,
        }
    }

    /// Takes the group's rules from a new profile. They apply to a call in progress too.
    pub(crate) fn reconfigure(&mut self, group: Group) {
        if group.acknowledge.conditions != self.group.acknowledge.conditions {
            self.emergency.forget_conditions();
            self.confirmed = false;
        }
        self.floor.rules = rules(&group);
        self.group = group;
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::Group(self.id)
    }

    pub(crate) fn is_monitored(&self, view: View<'_>) -> bool {
        view.local.signed_in && (self.affiliated || self.temporary_affiliation_until.is_some())
    }

    pub(super) fn call_type(&self) -> CallType {
        self.burst
            .map_or(self.emergency.urgency().call_type(), |(first, _)| first.claim.rank.call_type())
    }

    pub(crate) fn recheck(&mut self, cause: Recheck) {
        self.confirmed &= !self.group.acknowledge.recheck.contains(&cause);
    }

    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        self.emergency.handle_frame(view, fx, &self.group, frame, cancellations);
        self.floor.handle_frame(view, fx, frame, self.emergency.urgency());
        let request = find!(frame, Message::AckRequest(request) => request);
        if request.is_some_and(|request| request.required.contains(&view.local.member.user.id))
            && !self.affiliated
        {
            self.temporary_affiliation_until = Some(view.now + TEMPORARY_AFFILIATION_LASTS);
        }
        if !self.is_monitored(view) {
            return;
        }
        if let Some(request) = request {
            self.call.join_or_continue(
                view,
                fx,
                call_info!(self),
                request.call_id,
                &frame.sender.user,
            );
            AckSetupMember::handle_frame(
                &mut self.ack_responders,
                view,
                fx,
                &self.group,
                frame,
                request,
            );
        }
        if let Some((ack_setup, answer)) =
            self.ack_setup.as_mut().zip(find!(frame, Message::AckResponse(answer) => answer))
        {
            ack_setup.handle_frame(fx, &self.group, frame, *answer);
        }
        // A talker's frame needs no handling here. The next phase starts the call from the floor,
        // with the talker's call type.
        if find!(frame, Message::Monp(_) => ()).is_some() {
            self.call.handle_frame(view, fx, call_info!(self), frame, self.burst.is_none());
        }
    }

    pub(crate) fn end_call(&mut self, view: View<'_>, fx: &mut Effects, reason: CallEnd) {
        self.call.end(view, fx, &self.group, reason);
        self.confirmed = false;
        self.floor.call_id = fx.rng().random();
        self.emitted_missing.clear();
    }

    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        self.floor.handle_timeout(view, fx);
        self.emergency.handle_timeout(view, fx, &self.group, self.id, cancellations);
        self.update_floor(view, fx);
        let version = self.emergency.conditions_version();
        if version != self.conditions_version {
            self.conditions_version = version;
            self.confirmed = false;
        }
        if self.emergency.urgency() != self.urgency {
            self.urgency = self.emergency.urgency();
            self.recheck(Recheck::PriorityChange);
        }
        self.temporary_affiliation_until
            .take_if(|until| view.now >= *until && self.burst.is_none());
        let in_call = self.call.id().is_some();
        if self.is_monitored(view) {
            self.call.handle_timeout(view, fx, call_info!(self));
            self.send_ack_responses(view, fx);
        } else {
            self.call.end(view, fx, &self.group, CallEnd::Left);
            self.ack_responders.clear();
        }
        match self.call.id() {
            Some(id) => self.floor.call_id = id,
            None if in_call => self.end_call(view, fx, CallEnd::Idle),
            None if self.floor.own_state() == FloorState::Idle => {
                self.call.set_state(view, &self.group, GroupCall::StartStop)
            }
            None => {}
        }
    }

    /// Starts, joins or continues the call according to who has the floor.
    fn update_floor(&mut self, view: View<'_>, fx: &mut Effects) {
        let first = self.floor.arbitrator(view);
        let same = |(old, _): &(Contender, Time)| {
            first.is_some_and(|new| (new.node, new.claim.burst) == (old.node, old.claim.burst))
        };
        let before = self.burst;
        let goes_on = before.filter(same);
        self.burst = first.map(|first| (first, goes_on.map_or(view.now, |(_, since)| since)));
        let monitored = self.is_monitored(view);
        if before.is_some() != first.is_some() && monitored {
            fx.emit(Event::GroupActive { group: self.group.name.clone(), active: first.is_some() });
        }
        if goes_on.is_none()
            && let Some((ended, since)) = before
        {
            if view.now - since >= self.group.acknowledge.long_burst {
                self.recheck(Recheck::LongBurst);
            }
            // A required user may have been affiliated for that burst alone, and must then be asked
            // again.
            let required = self.emergency.conditions(&self.group).required;
            let is_elsewhere = |peer: &Peer| {
                peer.in_reach
                    && required.iter().any(|name| view.local.user_named(name) == peer.member.user)
                    && !peer.is_affiliated(self.id)
            };
            self.confirmed &= required.is_empty() || !view.peers.all().any(is_elsewhere);
            if ended.node == view.local.node && ended.claim.rank.broadcast {
                self.send_broadcast(view, fx, ended, false);
            }
            if let Some(until) = &mut self.temporary_affiliation_until {
                *until = view.now;
            }
        }
        let Some(first) = first else { return };
        if !monitored {
            return;
        }
        let member = self
            .floor
            .remote_talker(first.node)
            .map_or(&view.local.member, |remote_talker| &remote_talker.member)
            .clone();
        let new_call = self.call.join_or_continue(
            view,
            fx,
            call_info!(self),
            first.claim.call_id,
            &member.user,
        );
        if goes_on.is_some() {
            return;
        }
        self.confirmed = true;
        if first.node != view.local.node {
            return;
        }
        if first.claim.rank.broadcast {
            self.send_broadcast(view, fx, first, true);
        } else if new_call {
            self.call.announce_now(view);
        }
        if new_call {
            fx.signal(Signal::LocationTrigger(Trigger::CallStart));
        }
        let missing = self.absent_members(view);
        if missing != self.emitted_missing && self.emergency.conditions(&self.group).ask_nothing() {
            self.emit_missing(fx, missing);
        }
    }

    /// Announces the start or the end of a broadcast call (TS 24.379 10.3), which lasts for its
    /// originator's burst.
    fn send_broadcast(&self, view: View<'_>, fx: &mut Effects, own: Contender, begins: bool) {
        let info = call_info!(self);
        let call_id = own.claim.call_id;
        let group_id = info.group_uri(view);
        let originator = view.local.member.uri();
        let message = if begins {
            let call_type = CallKind::Broadcast;
            let sdp = info.sdp(view, call_id);
            Monp::GroupCallBroadcast { call_id, call_type, originator, group_id, sdp }
        } else {
            Monp::GroupCallBroadcastEnd { call_id, group_id, originator }
        };
        fx.send(self.scope(), TrafficClass::Control, vec![Message::Monp(message)]);
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([
            self.floor.next_deadline(view),
            self.emergency.next_deadline(),
            self.call.next_deadline(&self.group),
            self.ack_setup.as_ref().map_or(Time::NEVER, AckSetupCaller::next_deadline),
            earliest(self.ack_responders.iter().map(AckSetupMember::next_deadline)),
            match self.burst {
                None => self.temporary_affiliation_until.unwrap_or(Time::NEVER),
                Some(_) => Time::NEVER,
            },
        ])
    }

    pub(crate) fn status(&self, view: View<'_>) -> GroupStatus {
        let name = |node: NodeId| {
            view.directory.get(node.device).map_or_else(|| "?".to_owned(), |known| known.name())
        };
        let monitored = self.is_monitored(view);
        GroupStatus {
            group: self.group.name.clone(),
            group_id: view.local.member.uri_of(&self.group.name),
            alias: self.group.alias.clone(),
            priority: self.group.priority,
            affiliated: monitored,
            call_id: self.call.id(),
            call_type: self.call_type(),
            begun_by: self.emergency.begun_by().map(|user| user.name.clone()).collect(),
            talkers: self
                .floor
                .talkers(view)
                .iter()
                .flatten()
                .map(|talker| name(talker.node))
                .collect(),
            queue: self.floor.queued().map(|entry| name(entry.node)).collect(),
            members: self.members(view),
            gateways: Vec::new(),
            acknowledge: self
                .ack_responders
                .iter()
                .find(|member| member.awaits_user())
                .map(|member| member.caller.name.clone()),
        }
    }
}
