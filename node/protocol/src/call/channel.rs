//! One group as a handset takes part in it: its floor, its call, its notices and its roll call.

use std::collections::BTreeSet;

use rand::RngExt;

use super::group::{About, GroupCall};
use super::roll::{Asked, RollCall};
use crate::api::{CallEnd, CallType, Denial, Event, FloorState, GroupStatus, On};
use crate::context::Context;
use crate::emergency::board::Board;
use crate::emergency::cancellations::Cancellations;
use crate::floor::{Claimant, Floor, Rules, Urgency};
use crate::ids::{Identity, NameTag};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::presence::Peer;
use crate::profile::{Group, OnTimeout, Recheck, Trigger};
use crate::time::{Time, earliest, secs};
use crate::wire::message::{Message, find};
use crate::wire::monp::Monp;

/// A borrowed affiliation outlasts the request for it by this, until the talk begins.
const BORROWED_FOR: std::time::Duration = secs(2);

#[derive(Clone)]
pub(crate) struct Channel {
    pub group: Group,
    pub tag: NameTag,
    pub floor: Floor,
    pub board: Board,
    pub affiliated: bool,
    /// A caller needs this user, who is affiliated until that transmission is over.
    borrowed_until: Option<Time>,
    call: GroupCall,
    /// The conditions were met, or waived by someone's talking.
    confirmed: bool,
    conditions_version: Option<(u32, Identity)>,
    pub roll: Option<RollCall>,
    asked: Vec<Asked>,
    /// The first talker as of the last tick, and since when.
    burst: Option<(Claimant, Time)>,
    urgency: Urgency,
    told_missing: Vec<String>,
}

/// Whether a press may go to the floor.
pub(crate) enum Gate {
    Open,
    Waiting,
    Shut(Denial),
}

fn rules(group: &Group) -> Rules {
    Rules {
        queue_depth: group.queue_depth,
        talk_limit: group.talk_limit,
        second_talker: group.second_talker,
    }
}

/// The parts of a channel that its call's messages tell of, borrowed apart from the call.
macro_rules! about {
    ($channel:expr) => {
        &About {
            group: &$channel.group,
            tag: $channel.tag,
            call_type: $channel.call_type(),
            changer: $channel.board.begun_by().last(),
        }
    };
}

impl Channel {
    pub(crate) fn new(cx: &mut Context, group: Group) -> Channel {
        let tag = NameTag::of(&group.name);
        Channel {
            floor: Floor::new(Scope::Group(tag), On::Group(group.name.clone()), rules(&group), cx),
            board: Board::default(),
            affiliated: false,
            borrowed_until: None,
            call: GroupCall::StartStop,
            confirmed: false,
            conditions_version: None,
            roll: None,
            asked: Vec::new(),
            burst: None,
            urgency: Urgency::Normal,
            told_missing: Vec::new(),
            tag,
            group,
        }
    }

    /// A new profile changes the rules of a call in progress.
    pub(crate) fn reconfigure(&mut self, group: Group) {
        if group.acknowledge.conditions != self.group.acknowledge.conditions {
            self.board.forget_conditions();
            self.confirmed = false;
        }
        (self.floor.rules, self.group) = (rules(&group), group);
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::Group(self.tag)
    }

    pub(crate) fn is_monitored(&self, cx: &Context) -> bool {
        cx.signed_in && (self.affiliated || self.borrowed_until.is_some())
    }

    fn call_type(&self) -> CallType {
        self.burst
            .map_or(self.board.urgency().call_type(), |(first, _)| first.claim.rank.call_type())
    }

    pub(crate) fn recheck(&mut self, cause: Recheck) {
        self.confirmed &= !self.group.acknowledge.recheck.contains(&cause);
    }

    pub(crate) fn hear(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        self.board.hear(cx, &self.group, frame, cancellations);
        self.floor.hear(cx, frame, self.board.urgency());
        let request = find!(frame, Message::RollRequest(request) => request);
        if request.is_some_and(|request| request.requires(&cx.credential.user)) && !self.affiliated
        {
            self.borrowed_until = Some(cx.now + BORROWED_FOR);
        }
        if !self.is_monitored(cx) {
            return;
        }
        if let Some(request) = request {
            self.call.follow(cx, about!(self), request.call_id, &frame.credential.user);
            Asked::hear(&mut self.asked, cx, &self.group, frame, request);
        }
        if let Some((roll, answer)) =
            self.roll.as_mut().zip(find!(frame, Message::RollAnswer(answer) => answer))
        {
            roll.hear(cx, &self.group, frame, *answer);
        }
        // A talker's frame starts the call at the next tick, with the talker's own call type.
        if find!(frame, Message::Monp(_) => ()).is_some() {
            self.call.hear(cx, about!(self), frame, self.burst.is_none());
        }
    }

    /// Asked for as long as a press waits. An emergency waits for nobody.
    pub(crate) fn gate(&mut self, cx: &mut Context, urgency: Urgency) -> Gate {
        let conditions = self.board.conditions(&self.group);
        if self.confirmed || conditions.ask_nothing() || urgency >= Urgency::SharedEmergency {
            self.roll = None;
            self.call.probe(cx, about!(self));
            return Gate::Open;
        }
        let mut roll = self.roll.take().unwrap_or_else(|| RollCall::new(cx, conditions));
        self.call.follow(cx, about!(self), self.floor.call_id, &cx.credential.clone().user);
        if let Some((request, first)) = roll.round(cx, &self.group, self.floor.call_id) {
            let mut messages =
                if first { self.call.announcement(cx, about!(self), true) } else { Vec::new() };
            messages.push(Message::RollRequest(request));
            cx.send(self.scope(), Class::Control, messages);
        }
        let shortfall = roll.shortfall(cx, self.tag);
        if !shortfall.met && cx.now < roll.timeout_at {
            self.roll = Some(roll);
            return Gate::Waiting;
        }
        if !shortfall.met {
            self.tell_missing(cx, shortfall.missing);
            if roll.conditions.on_timeout == OnTimeout::Abandon {
                self.end_call(cx, CallEnd::Abandoned);
                return Gate::Shut(Denial::NotAcknowledged);
            }
        }
        self.confirmed = true;
        Gate::Open
    }

    pub(crate) fn awaited(&self, cx: &Context) -> Vec<String> {
        self.roll.as_ref().map(|roll| roll.shortfall(cx, self.tag).missing).unwrap_or_default()
    }

    /// The caller goes ahead without the acknowledgements. Tells whether any were awaited.
    pub(crate) fn proceed(&mut self, cx: &mut Context) -> bool {
        let missing = self.awaited(cx);
        let waiting = self.roll.take().is_some();
        if waiting {
            self.confirmed = true;
            self.tell_missing(cx, missing);
        }
        waiting
    }

    /// The user acknowledges. Tells whether anyone had asked.
    pub(crate) fn acknowledge(&mut self, now: Time) -> bool {
        self.asked
            .iter_mut()
            .filter(|asked| asked.awaits_user())
            .map(|asked| asked.acknowledge(now))
            .count()
            > 0
    }

    fn tell_missing(&mut self, cx: &mut Context, missing: Vec<String>) {
        self.told_missing.clone_from(&missing);
        if !missing.is_empty() {
            cx.tell(Event::MembersMissing { group: self.group.name.clone(), missing });
        }
    }

    /// Members that the directory knows, and that presence does not find in the group.
    fn absent_members(&self, cx: &Context) -> Vec<String> {
        let present = cx.peers.all().filter(|peer| peer.in_reach && peer.is_affiliated(self.tag));
        let present: BTreeSet<_> =
            present.map(|peer| &peer.credential.user).chain([&cx.credential.user]).collect();
        self.members(cx).into_iter().filter(|member| !present.contains(member)).collect()
    }

    fn members(&self, cx: &Context) -> Vec<String> {
        let members: BTreeSet<_> =
            cx.directory.members(self.tag).map(|member| member.user.clone()).collect();
        members.into_iter().collect()
    }

    pub(crate) fn end_call(&mut self, cx: &mut Context, reason: CallEnd) {
        self.call.end(cx, &self.group, reason);
        (self.confirmed, self.floor.call_id) = (false, cx.rng.random());
        self.told_missing.clear();
    }

    pub(crate) fn tick(&mut self, cx: &mut Context, cancellations: &mut Cancellations) {
        self.floor.tick(cx);
        self.board.tick(cx, &self.group, self.tag, cancellations);
        self.follow_floor(cx);
        let version = self.board.conditions_version();
        self.confirmed &= std::mem::replace(&mut self.conditions_version, version) == version;
        if std::mem::replace(&mut self.urgency, self.board.urgency()) != self.urgency {
            self.recheck(Recheck::PriorityChange);
        }
        self.borrowed_until.take_if(|until| cx.now >= *until && self.burst.is_none());
        let in_call = self.call.id().is_some();
        if self.is_monitored(cx) {
            self.call.tick(cx, about!(self));
            self.answer_rolls(cx);
        } else {
            self.call.end(cx, &self.group, CallEnd::Left);
            self.asked.clear();
        }
        match self.call.id() {
            Some(id) => self.floor.call_id = id,
            None if in_call => self.end_call(cx, CallEnd::Idle),
            None if self.floor.own_state() == FloorState::Idle => self.call = GroupCall::StartStop,
            None => {}
        }
    }

    fn follow_floor(&mut self, cx: &mut Context) {
        let first = self.floor.talkers(cx)[0];
        let same = |(old, _): &(Claimant, Time)| {
            first
                .is_some_and(|new| (new.station, new.claim.burst) == (old.station, old.claim.burst))
        };
        let before = self.burst;
        let goes_on = before.filter(same);
        self.burst = first.map(|first| (first, goes_on.map_or(cx.now, |(_, since)| since)));
        let monitored = self.is_monitored(cx);
        if before.is_some() != first.is_some() && monitored {
            cx.tell(Event::GroupActive { group: self.group.name.clone(), active: first.is_some() });
        }
        if let Some((ended, since)) = before.filter(|_| goes_on.is_none()) {
            if cx.now - since >= self.group.acknowledge.long_burst {
                self.recheck(Recheck::LongBurst);
            }
            // A required user was affiliated for that burst alone, and must be asked again.
            let required = self.board.conditions(&self.group).required;
            let is_elsewhere = |peer: &Peer| {
                peer.in_reach
                    && required.contains(&peer.credential.user)
                    && !peer.is_affiliated(self.tag)
            };
            self.confirmed &= required.is_empty() || !cx.peers.all().any(is_elsewhere);
            if ended.station == cx.me && ended.claim.rank.broadcast {
                self.send_broadcast(cx, ended, false);
            }
            self.borrowed_until = self.borrowed_until.map(|_| cx.now);
        }
        let Some(first) = first.filter(|_| monitored) else { return };
        let credential = self
            .floor
            .holder(first.station)
            .map_or(&cx.credential, |holder| &holder.credential)
            .clone();
        let new_call = self.call.follow(cx, about!(self), first.claim.call_id, &credential.user);
        if goes_on.is_some() {
            return;
        }
        self.confirmed = true;
        if first.station != cx.me {
            return;
        }
        if first.claim.rank.broadcast {
            self.send_broadcast(cx, first, true);
        } else if new_call {
            self.call.announce_now(cx);
        }
        if new_call {
            cx.locator.fire(Trigger::CallStart);
        }
        let missing = self.absent_members(cx);
        if missing != self.told_missing && self.board.conditions(&self.group).ask_nothing() {
            self.tell_missing(cx, missing);
        }
    }

    /// A broadcast call (10.3) lasts for its originator's burst.
    fn send_broadcast(&self, cx: &mut Context, own: Claimant, begins: bool) {
        let about = about!(self);
        let (call_id, group_id, originator) =
            (own.claim.call_id, about.group_id(cx), cx.credential.user_id());
        let message = if begins {
            let (call_type, sdp) = (crate::wire::monp::CallKind::Broadcast, about.sdp(cx, call_id));
            Monp::GroupCallBroadcast { call_id, call_type, originator, group_id, sdp }
        } else {
            Monp::GroupCallBroadcastEnd { call_id, group_id, originator }
        };
        cx.send(self.scope(), Class::Control, vec![Message::Monp(message)]);
    }

    fn answer_rolls(&mut self, cx: &mut Context) {
        self.asked.retain(|asked| !asked.is_over(cx.now));
        for index in 0..self.asked.len() {
            let Some(answer) = self.asked[index].take_due(cx.now) else { continue };
            let mut messages = vec![Message::RollAnswer(answer)];
            if !self.asked[index].awaits_user() {
                let about = about!(self);
                messages.push(Message::Monp(Monp::GroupCallAccept {
                    call_id: self.floor.call_id,
                    call_type: about.kind(),
                    group_id: about.group_id(cx),
                    sender: cx.credential.user_id(),
                }));
            }
            if self.asked[index].locate {
                messages.extend(cx.location_report().map(Message::Location));
            }
            cx.send(self.scope(), Class::Control, messages);
        }
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        earliest([
            self.floor.deadline(cx),
            self.board.deadline(),
            self.call.deadline(&self.group),
            self.roll.as_ref().map_or(Time::NEVER, RollCall::deadline),
            earliest(self.asked.iter().map(Asked::deadline)),
            self.borrowed_until.filter(|_| self.burst.is_none()).unwrap_or(Time::NEVER),
        ])
    }

    pub(crate) fn status(&self, cx: &Context) -> GroupStatus {
        let name = |station: crate::ids::Station| {
            cx.directory
                .get(station.identity)
                .map_or_else(|| "?".to_owned(), |known| known.user.clone())
        };
        let monitored = self.is_monitored(cx);
        GroupStatus {
            group: self.group.name.clone(),
            group_id: cx.credential.uri_of(&self.group.name),
            alias: self.group.alias.clone(),
            priority: self.group.priority,
            affiliated: monitored,
            call_id: self.call.id(),
            call_type: self.call_type(),
            begun_by: self.board.begun_by().map(str::to_owned).collect(),
            talkers: self
                .floor
                .talkers(cx)
                .iter()
                .flatten()
                .map(|talker| name(talker.station))
                .collect(),
            queue: self.floor.waiters().map(|waiter| name(waiter.station)).collect(),
            members: self.members(cx),
            acknowledge: self
                .asked
                .iter()
                .find(|asked| asked.awaits_user())
                .map(|asked| asked.caller.clone()),
        }
    }
}
