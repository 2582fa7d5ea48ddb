//! Chooses the one call that is played, and tells the user who is talking in it.

use std::sync::Arc;

use crate::api::{Event, Location, Talker, TalkerEnd};
use crate::base::ids::{GroupId, NodeId};
use crate::base::time::Time;
use crate::call::{Calls, Target};
use crate::env::effects::Effects;
use crate::env::output::{Audio, Missing, Speech};
use crate::floor::arbitration::Contender;
use crate::floor::talkers::RemoteTalker;
use crate::mesh::view::View;
use crate::profile::Right;
use crate::wire::ext::floor::{Nack, Urgency};

/// Orders the active calls, of which the greatest is played. Fields compare in the order written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Precedence {
    urgency: Urgency,
    /// Among emergencies, a private one comes first.
    private_emergency: bool,
    /// The user talks in this call, or has selected it by hand.
    chosen: bool,
    priority: u8,
    private: bool,
    selected: bool,
    /// Between calls that are otherwise equal, the one that is playing goes on.
    current: bool,
}

#[derive(Clone)]
struct Playing {
    target: Target,
    node: NodeId,
    burst: u8,
    stream: u32,
    group: Option<Arc<str>>,
    last_emitted: Talker,
}

#[derive(Clone, Default)]
pub(crate) struct Scanner {
    current: Option<Target>,
    /// While the current call is silent, the scanner stays on it until this time, in case someone
    /// replies.
    hold_until: Option<Time>,
    pub chosen: Option<GroupId>,
    playing: Vec<Playing>,
    streams: u32,
}

impl Scanner {
    pub(crate) fn is_playing(&self) -> bool {
        !self.playing.is_empty()
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.hold_until.unwrap_or(Time::NEVER)
    }
}

impl Scanner {
    fn choose_call(
        &mut self,
        view: View<'_>,
        calls: &Calls,
        held: Option<Target>,
    ) -> Option<Target> {
        let mut best: Option<(Precedence, Target, bool)> = None;
        let mut consider = |precedence: Precedence, target, active| {
            if best.is_none_or(|(so_far, ..)| precedence > so_far) {
                best = Some((precedence, target, active));
            }
        };
        let hold_until = self.hold_until.unwrap_or(view.now + view.timers().scan_hold);
        let is_held = |target| self.current == Some(target) && view.now < hold_until;
        let talkgroups = if view.local.signed_in { &calls.talkgroups[..] } else { &[] };
        for talkgroup in talkgroups {
            let target = Target::Group(talkgroup.id);
            let first = talkgroup.floor.arbitrator(view);
            let current = self.current == Some(target);
            if first.is_none() && !is_held(target) {
                continue;
            }
            // A silent call that is held has normal urgency, so that it never keeps out an
            // emergency elsewhere.
            let urgency = first.map_or(Urgency::Normal, |first| first.claim.rank.urgency);
            // A mayday is heard even in a group that the user has left.
            if talkgroup.is_monitored(view) || urgency >= Urgency::Emergency {
                let precedence = Precedence {
                    urgency,
                    private_emergency: false,
                    chosen: self.chosen == Some(talkgroup.id) || held == Some(target),
                    priority: talkgroup.group.priority,
                    private: false,
                    selected: calls.selected(view.local) == Some(talkgroup.id),
                    current,
                };
                consider(precedence, target, first.is_some());
            }
        }
        if let Some(call) = calls.private.call.as_ref().filter(|call| call.is_ongoing()) {
            let target = Target::Private(call.number);
            let first = call.floor.arbitrator(view);
            let emergency =
                first.is_some_and(|first| first.claim.rank.urgency >= Urgency::SharedEmergency);
            let precedence = Precedence {
                urgency: if emergency {
                    Urgency::Emergency
                } else {
                    call.urgency().min(Urgency::ImminentPeril)
                },
                private_emergency: emergency,
                chosen: held == Some(target),
                priority: call.priority,
                private: true,
                selected: false,
                current: false,
            };
            // A call that nobody hangs up must not keep the groups from being heard.
            let active = first.is_some() || precedence.chosen;
            if active || is_held(target) {
                consider(precedence, target, active);
            }
        }

        self.current = best.map(|(_, target, _)| target);
        let silent = best.is_some_and(|(.., active)| !active);
        self.hold_until = silent.then_some(hold_until);
        if self.chosen.map(Target::Group) != self.current {
            self.chosen = None;
        }
        self.current
    }

    /// Chooses the call, and plays its talkers. `held` is the call that the button is down for.
    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        held: Option<Target>,
    ) {
        let target = self.choose_call(view, calls, held);
        let audible = target.map_or([None, None], |target| audible(view, calls, target));
        let is_audible = |playing: &Playing| {
            let same = |talker: &Contender| {
                (talker.node, talker.claim.burst) == (playing.node, playing.burst)
            };
            Some(playing.target) == target && audible.iter().flatten().any(same)
        };
        while let Some(index) = self.playing.iter().position(|playing| !is_audible(playing)) {
            let playing = self.playing.remove(index);
            stop_playing(view, fx, calls, playing, target);
        }
        let Some(target) = target else { return };
        for talker in audible.into_iter().flatten() {
            self.play(view, fx, calls, target, talker);
        }
        let scope = target.scope();
        if let Some(floor) = calls.floor_mut(target) {
            let [first, _] = audible;
            floor.reports.listen(view, fx, scope, first.map(|talker| talker.node));
        }
    }

    fn play(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        target: Target,
        talker: Contender,
    ) {
        let Some(remote_talker) =
            calls.floor(target).and_then(|floor| floor.remote_talker(talker.node))
        else {
            return;
        };
        let member = remote_talker.member.clone();
        let index = self.playing.iter().position(|playing| playing.node == talker.node);
        let place = |location: Option<Location>| location.map(|at| (at.lat, at.lon));
        let changed = index.is_none_or(|index| {
            let last_emitted = &self.playing[index].last_emitted;
            last_emitted.call_type != talker.claim.rank.call_type()
                || place(last_emitted.location) != place(location_of(view, talker.node))
        });
        if changed {
            let last_emitted = describe_talker(view, calls, target, remote_talker);
            fx.emit(Event::Talker(last_emitted.clone()));
            if let Some(index) = index {
                self.playing[index].last_emitted = last_emitted;
            } else {
                self.streams = self.streams.wrapping_add(1);
                let node = talker.node;
                let burst = talker.claim.burst;
                let stream = self.streams;
                let group = last_emitted.group.as_deref().map(Arc::from);
                self.playing.push(Playing { target, node, burst, stream, group, last_emitted });
            }
        }
        let Playing { stream, ref group, .. } =
            self.playing[index.unwrap_or(self.playing.len() - 1)];
        let Some(floor) = calls.floor_mut(target) else { return };
        while let Some(unplayed) =
            floor.remote_talker_mut(talker.node).and_then(RemoteTalker::take_unplayed)
        {
            let reception = floor.reports.reception(view, talker.node);
            fx.audio(Audio::Play(Speech {
                stream,
                talker: talker.node.ssrc.0,
                member: member.clone(),
                group: group.clone(),
                timestamp: unplayed.rtp.timestamp,
                payload: unplayed.rtp.payload,
                held_back: view.now - unplayed.due,
                reception,
                can_be_repeated: floor.repairs.is_possible(view, target.scope()),
            }));
        }
    }

    /// Asks the talker of a stream for speech that the player lacks.
    pub(crate) fn ask_for(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        missing: Missing,
    ) {
        if let Some(playing) = self.playing.iter().find(|playing| playing.stream == missing.stream)
            && let Some(floor) = calls.floor_mut(playing.target)
        {
            let samples = u16::try_from(missing.samples).unwrap_or(u16::MAX);
            let nack = Nack { about: playing.node.ssrc, timestamp: missing.timestamp, samples };
            floor.repairs.ask(view, fx, playing.target.scope(), nack);
        }
    }

    pub(crate) fn talkers_played(&self, view: View<'_>, calls: &Calls) -> Vec<Talker> {
        let described = |playing: &Playing| {
            Some(describe_talker(
                view,
                calls,
                playing.target,
                calls.floor(playing.target)?.remote_talker(playing.node)?,
            ))
        };
        self.playing.iter().filter_map(described).collect()
    }
}

/// The talkers of a call whom this user is to hear.
fn audible(view: View<'_>, calls: &Calls, target: Target) -> [Option<Contender>; 2] {
    let [first, second] = calls.floor(target).map_or([None, None], |floor| floor.talkers(view));
    let second = if view.local.member.may(Right::ListenToBoth) { second } else { None };
    [first, second].map(|talker| talker.filter(|talker| talker.node != view.local.node))
}

fn stop_playing(
    view: View<'_>,
    fx: &mut Effects,
    calls: &mut Calls,
    playing: Playing,
    now_playing: Option<Target>,
) {
    let Playing { target, node, burst, stream, last_emitted, .. } = playing;
    let mut reason = TalkerEnd::Released;
    let mut figures = Default::default();
    if let Some(floor) = calls.floor_mut(target) {
        figures = floor.reports.figures(node);
        let goes_on = floor.arbitrator(view).is_some_and(|first| first.node == node);
        reason = if goes_on && now_playing != Some(target) {
            TalkerEnd::Switched
        } else {
            floor.why_ended(node, burst)
        };
        if floor.arbitrator(view).is_none_or(|first| first.node == node)
            || now_playing != Some(target)
        {
            floor.reports.stop_listening();
        }
    }
    let cut = matches!(reason, TalkerEnd::Overridden | TalkerEnd::Switched);
    fx.audio(Audio::EndStream { stream, cut });
    fx.emit(Event::TalkerEnded {
        user: last_emitted.user,
        group: last_emitted.group,
        reason,
        figures,
    });
}

fn location_of(view: View<'_>, node: NodeId) -> Option<Location> {
    Some(view.peers.get(node)?.position.as_ref()?.shown(view.now))
}

fn describe_talker(
    view: View<'_>,
    calls: &Calls,
    target: Target,
    remote_talker: &RemoteTalker,
) -> Talker {
    let member = &remote_talker.member;
    let contender = remote_talker.contender;
    let group = if let Target::Group(group_id) = target {
        calls.talkgroup(group_id).map(|talkgroup| &talkgroup.group)
    } else {
        None
    };
    Talker {
        user: member.name(),
        user_id: member.uri(),
        alias: member.alias(),
        organization: member.organization(),
        participant_type: member.participant_type(),
        priority: contender.claim.rank.priority,
        group: group.map(|group| group.name.clone()),
        group_id: group.map(|group| member.uri_of(&group.name)),
        group_alias: group.map(|group| group.alias.clone()),
        call_type: contender.claim.rank.call_type(),
        location: location_of(view, contender.node),
        hops: remote_talker.hops.saturating_add(1),
    }
}
