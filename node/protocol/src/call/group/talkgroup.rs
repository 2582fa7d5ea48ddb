//! One group as a handset takes part in it: its floor, its call, its notices and its roll call.

use std::collections::BTreeSet;

use rand::RngExt;

use super::ack_setup::{AckSetupCaller, AckSetupMember};
use super::call::{CallInfo, GroupCall};
use crate::api::{CallEnd, CallTarget, CallType, Denial, Event, FloorState, GroupStatus};
use crate::base::ids::{DeviceId, NameTag, NodeId};
use crate::base::time::{Time, earliest, secs};
use crate::emergency::cancellations::Cancellations;
use crate::emergency::group_state::GroupEmergencyState;
use crate::env::effects::{Effects, Signal};
use crate::floor::arbitration::Contender;
use crate::floor::{Floor, Rules};
use crate::mesh::peers::Peer;
use crate::mesh::view::View;
use crate::profile::{Group, OnTimeout, Recheck, Trigger};
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Monp};

/// A borrowed affiliation outlasts the request for it by this, until the talk begins.
const TEMPORARY_AFFILIATION_LASTS: std::time::Duration = secs(2);

#[derive(Clone)]
pub(crate) struct Talkgroup {
    pub group: Group,
    pub tag: NameTag,
    pub floor: Floor,
    pub emergency: GroupEmergencyState,
    pub affiliated: bool,
    /// A caller needs this user, who is affiliated until that transmission is over.
    temporary_affiliation_until: Option<Time>,
    call: GroupCall,
    /// The conditions were met, or waived by someone's talking.
    confirmed: bool,
    conditions_version: Option<(u32, DeviceId)>,
    pub ack_setup: Option<AckSetupCaller>,
    ack_responders: Vec<AckSetupMember>,
    /// The first talker as of the last tick, and since when.
    burst: Option<(Contender, Time)>,
    urgency: Urgency,
    emitted_missing: Vec<String>,
}

/// Whether a press may go to the floor.
pub(crate) enum SetupProgress {
    Ready,
    Waiting,
    Failed(Denial),
}

fn rules(group: &Group) -> Rules {
    Rules {
        queue_depth: group.queue_depth,
        talk_limit: group.talk_limit,
        second_talker: group.second_talker,
    }
}

/// The parts of a channel that its call's messages tell of, borrowed apart from the call.
macro_rules! call_info {
    ($talkgroup:expr) => {
        &CallInfo {
            group: &$talkgroup.group,
            tag: $talkgroup.tag,
            call_type: $talkgroup.call_type(),
            changer: $talkgroup.emergency.begun_by().last(),
        }
    };
}

impl Talkgroup {
    pub(crate) fn new(fx: &mut Effects, group: Group) -> Talkgroup {
        let tag = NameTag::of(&group.name);
        Talkgroup {
            floor: Floor::new(
                Scope::Group(tag),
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
            tag,
            group,
        }
    }

    /// A new profile changes the rules of a call in progress.
    pub(crate) fn reconfigure(&mut self, group: Group) {
        if group.acknowledge.conditions != self.group.acknowledge.conditions {
            self.emergency.forget_conditions();
            self.confirmed = false;
        }
        (self.floor.rules, self.group) = (rules(&group), group);
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::Group(self.tag)
    }

    pub(crate) fn is_monitored(&self, view: View<'_>) -> bool {
        view.local.signed_in && (self.affiliated || self.temporary_affiliation_until.is_some())
    }

    fn call_type(&self) -> CallType {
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
        if request.is_some_and(|request| request.requires(&view.local.credential.user))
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
                &frame.credential.user,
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
        // A talker's frame starts the call at the next tick, with the talker's own call type.
        if find!(frame, Message::Monp(_) => ()).is_some() {
            self.call.handle_frame(view, fx, call_info!(self), frame, self.burst.is_none());
        }
    }

    /// Asked for as long as a press waits. An emergency waits for nobody.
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
            &view.local.credential.user,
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
        let shortfall = ack_setup.shortfall(view, self.tag);
        if !shortfall.met && view.now < ack_setup.timeout_at {
            self.ack_setup = Some(ack_setup);
            return SetupProgress::Waiting;
        }
        if !shortfall.met {
            self.emit_missing(fx, shortfall.missing);
            if ack_setup.conditions.on_timeout == OnTimeout::Abandon {
                self.end_call(fx, CallEnd::Abandoned);
                return SetupProgress::Failed(Denial::NotAcknowledged);
            }
        }
        self.confirmed = true;
        SetupProgress::Ready
    }

    pub(crate) fn awaited(&self, view: View<'_>) -> Vec<String> {
        self.ack_setup
            .as_ref()
            .map(|ack_setup| ack_setup.shortfall(view, self.tag).missing)
            .unwrap_or_default()
    }

    /// The caller goes ahead without the acknowledgements. Tells whether any were awaited.
    pub(crate) fn proceed(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let missing = self.awaited(view);
        let waiting = self.ack_setup.take().is_some();
        if waiting {
            self.confirmed = true;
            self.emit_missing(fx, missing);
        }
        waiting
    }

    /// The user acknowledges. Tells whether anyone had asked.
    pub(crate) fn acknowledge(&mut self, now: Time) -> bool {
        self.ack_responders
            .iter_mut()
            .filter(|member| member.awaits_user())
            .map(|member| member.acknowledge(now))
            .count()
            > 0
    }

    fn emit_missing(&mut self, fx: &mut Effects, missing: Vec<String>) {
        self.emitted_missing.clone_from(&missing);
        if !missing.is_empty() {
            fx.emit(Event::MembersMissing { group: self.group.name.clone(), missing });
        }
    }

    /// Members that the directory knows, and that presence does not find in the group.
    fn absent_members(&self, view: View<'_>) -> Vec<String> {
        let present = view.peers.all().filter(|peer| peer.in_reach && peer.is_affiliated(self.tag));
        let present: BTreeSet<_> = present
            .map(|peer| &peer.credential.user)
            .chain([&view.local.credential.user])
            .collect();
        self.members(view).into_iter().filter(|member| !present.contains(member)).collect()
    }

    fn members(&self, view: View<'_>) -> Vec<String> {
        let members: BTreeSet<_> =
            view.directory.members(self.tag).map(|member| member.user.clone()).collect();
        members.into_iter().collect()
    }

    pub(crate) fn end_call(&mut self, fx: &mut Effects, reason: CallEnd) {
        self.call.end(fx, &self.group, reason);
        (self.confirmed, self.floor.call_id) = (false, fx.rng().random());
        self.emitted_missing.clear();
    }

    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        self.floor.handle_timeout(view, fx);
        self.emergency.handle_timeout(view, fx, &self.group, self.tag, cancellations);
        self.update_floor(view, fx);
        let version = self.emergency.conditions_version();
        self.confirmed &= std::mem::replace(&mut self.conditions_version, version) == version;
        if std::mem::replace(&mut self.urgency, self.emergency.urgency()) != self.urgency {
            self.recheck(Recheck::PriorityChange);
        }
        self.temporary_affiliation_until
            .take_if(|until| view.now >= *until && self.burst.is_none());
        let in_call = self.call.id().is_some();
        if self.is_monitored(view) {
            self.call.handle_timeout(view, fx, call_info!(self));
            self.send_ack_responses(view, fx);
        } else {
            self.call.end(fx, &self.group, CallEnd::Left);
            self.ack_responders.clear();
        }
        match self.call.id() {
            Some(id) => self.floor.call_id = id,
            None if in_call => self.end_call(fx, CallEnd::Idle),
            None if self.floor.own_state() == FloorState::Idle => self.call = GroupCall::StartStop,
            None => {}
        }
    }

    fn update_floor(&mut self, view: View<'_>, fx: &mut Effects) {
        let first = self.floor.talkers(view)[0];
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
        if let Some((ended, since)) = before.filter(|_| goes_on.is_none()) {
            if view.now - since >= self.group.acknowledge.long_burst {
                self.recheck(Recheck::LongBurst);
            }
            // A required user was affiliated for that burst alone, and must be asked again.
            let required = self.emergency.conditions(&self.group).required;
            let is_elsewhere = |peer: &Peer| {
                peer.in_reach
                    && required.contains(&peer.credential.user)
                    && !peer.is_affiliated(self.tag)
            };
            self.confirmed &= required.is_empty() || !view.peers.all().any(is_elsewhere);
            if ended.node == view.local.node && ended.claim.rank.broadcast {
                self.send_broadcast(view, fx, ended, false);
            }
            self.temporary_affiliation_until = self.temporary_affiliation_until.map(|_| view.now);
        }
        let Some(first) = first.filter(|_| monitored) else { return };
        let credential = self
            .floor
            .remote_talker(first.node)
            .map_or(&view.local.credential, |remote_talker| &remote_talker.credential)
            .clone();
        let new_call = self.call.join_or_continue(
            view,
            fx,
            call_info!(self),
            first.claim.call_id,
            &credential.user,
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

    /// A broadcast call (10.3) lasts for its originator's burst.
    fn send_broadcast(&self, view: View<'_>, fx: &mut Effects, own: Contender, begins: bool) {
        let info = call_info!(self);
        let (call_id, group_id, originator) =
            (own.claim.call_id, info.group_id(view), view.local.credential.user_id());
        let message = if begins {
            let (call_type, sdp) = (CallKind::Broadcast, info.sdp(view, call_id));
            Monp::GroupCallBroadcast { call_id, call_type, originator, group_id, sdp }
        } else {
            Monp::GroupCallBroadcastEnd { call_id, group_id, originator }
        };
        fx.send(self.scope(), TrafficClass::Control, vec![Message::Monp(message)]);
    }

    fn send_ack_responses(&mut self, view: View<'_>, fx: &mut Effects) {
        self.ack_responders.retain(|member| !member.is_over(view.now));
        for index in 0..self.ack_responders.len() {
            let Some(answer) = self.ack_responders[index].take_due(view.now) else { continue };
            let mut messages = vec![Message::AckResponse(answer)];
            if !self.ack_responders[index].awaits_user() {
                let info = call_info!(self);
                messages.push(Message::Monp(Monp::GroupCallAccept {
                    call_id: self.floor.call_id,
                    call_type: info.kind(),
                    group_id: info.group_id(view),
                    sender: view.local.credential.user_id(),
                }));
            }
            if self.ack_responders[index].locate {
                messages.extend(view.location_report(fx).map(Message::Location));
            }
            fx.send(self.scope(), TrafficClass::Control, messages);
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([
            self.floor.next_deadline(view),
            self.emergency.next_deadline(),
            self.call.next_deadline(&self.group),
            self.ack_setup.as_ref().map_or(Time::NEVER, AckSetupCaller::next_deadline),
            earliest(self.ack_responders.iter().map(AckSetupMember::next_deadline)),
            self.temporary_affiliation_until
                .filter(|_| self.burst.is_none())
                .unwrap_or(Time::NEVER),
        ])
    }

    pub(crate) fn status(&self, view: View<'_>) -> GroupStatus {
        let name = |node: NodeId| {
            view.directory
                .get(node.identity)
                .map_or_else(|| "?".to_owned(), |known| known.user.clone())
        };
        let monitored = self.is_monitored(view);
        GroupStatus {
            group: self.group.name.clone(),
            group_id: view.local.credential.uri_of(&self.group.name),
            alias: self.group.alias.clone(),
            priority: self.group.priority,
            affiliated: monitored,
            call_id: self.call.id(),
            call_type: self.call_type(),
            begun_by: self.emergency.begun_by().map(str::to_owned).collect(),
            talkers: self
                .floor
                .talkers(view)
                .iter()
                .flatten()
                .map(|talker| name(talker.node))
                .collect(),
            queue: self.floor.queued().map(|entry| name(entry.node)).collect(),
            members: self.members(view),
            acknowledge: self
                .ack_responders
                .iter()
                .find(|member| member.awaits_user())
                .map(|member| member.caller.clone()),
        }
    }
}
