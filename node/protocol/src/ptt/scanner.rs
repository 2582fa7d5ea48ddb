//! Chooses the one call that is played, and tells the user who is talking in it. The speech of the
//! other calls is put out too, to be kept.

use std::sync::Arc;

use crate::api::{Event, Location, Talker, TalkerEnd};
use crate::base::ids::{GroupId, NodeId};
use crate::base::time::Time;
use crate::call::{Calls, Target};
use crate::env::effects::Effects;
use crate::env::local::Replay;
use crate::env::output::{Audio, Missing, Speech};
use crate::floor::Floor;
use crate::floor::arbitration::Contender;
use crate::floor::talkers::RemoteTalker;
use crate::floor::talkers::Unplayed;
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

/// One burst of another user, whether it is played or only kept.
#[derive(Clone)]
struct Stream {
    id: u32,
    target: Target,
    node: NodeId,
    burst: u8,
    heading: Arc<Talker>,
}

#[derive(Clone)]
struct Playing {
    stream: Stream,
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
    /// The calls in which someone talks who should be heard.
    active: Vec<Target>,
    /// The bursts of those calls. One keeps its number when the scanner turns to it or away.
    streams: Vec<Stream>,
    last_stream: u32,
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
        self.active.clear();
        let mut consider = |precedence: Precedence, target, active: bool| {
            // What rescuers say is of passing interest to those who are not dealing with the alert.
            if active
                && (precedence.urgency > Urgency::Normal || !matches!(target, Target::Alert(_)))
            {
                self.active.push(target);
            }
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

        for call in calls.alerts.iter().filter(|call| call.is_audible()) {
            let casualty = call.casualty.device;
            let target = Target::Alert(casualty);
            let first = call.floor.arbitrator(view);
            let is_party = call.is_own || view.local.preferences.turned_to == Some(casualty);
            let urgent = first.filter(|first| is_party || first.node.device == casualty);
            let precedence = Precedence {
                urgency: urgent.map_or(Urgency::Normal, |first| first.claim.rank.urgency),
                private_emergency: false,
                chosen: is_party && first.is_some() || held == Some(target),
                priority: 0,
                private: false,
                selected: false,
                current: self.current == Some(target),
            };
            if first.is_some() || is_party && is_held(target) {
                consider(precedence, target, first.is_some());
            }
        }
        let is_routine = |it: &Precedence| {
            matches!(it.urgency, Urgency::Normal | Urgency::SharedEmergency) && !it.chosen
        };
        best.take_if(|(it, ..)| {
            view.local.attention.replay == Some(Replay::Mayday) && is_routine(it)
        });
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
        let is_audible = |Playing { stream, .. }: &Playing| {
            let same = |talker: &Contender| {
                (talker.node, talker.claim.burst) == (stream.node, stream.burst)
            };
            Some(stream.target) == target && audible.iter().flatten().any(same)
        };
        while let Some(index) = self.playing.iter().position(|playing| !is_audible(playing)) {
            let playing = self.playing.remove(index);
            stop_playing(view, fx, calls, playing, target);
        }
        self.streams.retain(|stream| {
            let talkers = calls.floor(stream.target).map_or([None, None], |it| it.talkers(view));
            talkers
                .iter()
                .flatten()
                .any(|it| (it.node, it.claim.burst) == (stream.node, stream.burst))
        });
        for index in 0..self.active.len() {
            if Some(self.active[index]) != target {
                self.keep(view, fx, calls, self.active[index]);
            }
        }
        let Some(target) = target else { return };
        for talker in audible.into_iter().flatten() {
            self.play(view, fx, calls, target, talker);
        }
        let turns = (target.scope(), calls.audience(view, target));
        if let Some(floor) = calls.floor_mut(target) {
            let [first, _] = audible;
            floor.reports.listen(view, fx, turns, first.map(|talker| talker.node));
        }
    }

    fn stream_of(
        &mut self,
        view: View<'_>,
        calls: &Calls,
        target: Target,
        talker: &RemoteTalker,
    ) -> Stream {
        let Contender { node, claim, .. } = talker.contender;
        if let Some(known) = self.streams.iter().find(|it| (it.target, it.node) == (target, node)) {
            return known.clone();
        }
        self.last_stream = self.last_stream.wrapping_add(1);
        let heading = Arc::new(describe_talker(view, calls, target, talker));
        let stream = Stream { id: self.last_stream, target, node, burst: claim.burst, heading };
        self.streams.push(stream.clone());
        stream
    }

    /// Puts out the speech of a call that is not played.
    fn keep(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        target: Target,
    ) -> Option<()> {
        let [first, _] = audible(view, calls, target);
        let node = first?.node;
        let packets = calls.floor_mut(target)?.remote_talker_mut(node)?.note_unplayed();
        let floor = calls.floor(target)?;
        let talker = floor.remote_talker(node)?;
        for unplayed in packets {
            let stream = self.stream_of(view, calls, target, talker);
            fx.audio(Audio::Keep(stream.speech(view, floor, talker, unplayed)));
        }
        Some(())
    }

    fn play(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        target: Target,
        Contender { node, claim, .. }: Contender,
    ) -> Option<()> {
        let talker = calls.floor(target)?.remote_talker(node)?;
        let stream = self.stream_of(view, calls, target, talker);
        let index = self.playing.iter().position(|playing| playing.stream.node == node);
        let place = |location: Option<Location>| location.map(|at| (at.lat, at.lon));
        let changed = index.is_none_or(|index| {
            let last_emitted = &self.playing[index].last_emitted;
            last_emitted.call_type != claim.rank.call_type()
                || place(last_emitted.location) != place(location_of(view, node))
        });
        if changed {
            let last_emitted = describe_talker(view, calls, target, talker);
            fx.emit(Event::Talker(last_emitted.clone()));
            match index {
                Some(index) => self.playing[index].last_emitted = last_emitted,
                None => self.playing.push(Playing { stream: stream.clone(), last_emitted }),
            }
        }
        let floor = calls.floor_mut(target)?;
        while let Some(unplayed) = floor.remote_talker_mut(node)?.take_unplayed() {
            fx.audio(Audio::Play(stream.speech(view, floor, floor.remote_talker(node)?, unplayed)));
        }
        Some(())
    }

    /// Asks the talker of a stream for speech that the player lacks.
    pub(crate) fn ask_for(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        missing: Missing,
    ) {
        if let Some(Playing { stream: playing, .. }) =
            self.playing.iter().find(|playing| playing.stream.id == missing.stream)
            && let Some(floor) = calls.floor_mut(playing.target)
        {
            let samples = u16::try_from(missing.samples).unwrap_or(u16::MAX);
            let nack = Nack { about: playing.node.ssrc, timestamp: missing.timestamp, samples };
            floor.repairs.ask(view, fx, playing.target.scope(), nack);
        }
    }

    pub(crate) fn talkers_played(&self, view: View<'_>, calls: &Calls) -> Vec<Talker> {
        let described = |Playing { stream: playing, .. }: &Playing| {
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

impl Stream {
    fn speech(
        &self,
        view: View<'_>,
        floor: &Floor,
        talker: &RemoteTalker,
        unplayed: Unplayed,
    ) -> Speech {
        Speech {
            stream: self.id,
            talker: self.node.ssrc.0,
            member: talker.member.clone(),
            heading: self.heading.clone(),
            is_mayday: talker.contender.claim.rank.is_mayday(),
            timestamp: unplayed.rtp.timestamp,
            payload: unplayed.rtp.payload,
            held_back: view.now - unplayed.due,
            reception: floor.reports.reception(view, self.node),
            can_be_repeated: floor.repairs.is_possible(view, self.target.scope()),
        }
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
    let Playing { stream: Stream { id: stream, target, node, burst, .. }, last_emitted } = playing;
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
    Some(view.peers.get(node)?.position.as_ref()?.shown(view.local, view.now))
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
    let call = if let Target::Alert(casualty) = target { calls.alert(casualty) } else { None };
    // Whoever talks on a casualty's handset need not be signed in, and goes by the alert's name.
    let named = call.filter(|call| call.casualty.device == member.device).map(|call| &call.alert);
    Talker {
        user: named.map_or_else(|| member.name(), |alert| alert.user.clone()),
        user_id: named.map_or_else(|| member.uri(), |alert| alert.user_id.clone()),
        alias: named.map_or_else(|| member.alias(), |alert| alert.alias.clone()),
        alert: call.map(|call| call.alert.user.clone()),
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
