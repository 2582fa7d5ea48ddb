//! Chooses the one call that is played, and tells the user who is talking in it.

use super::{Handset, Target};
use crate::api::{Event, Talker, TalkerEnd};
use crate::floor::{Claimant, Holder, Urgency};
use crate::ids::{NameTag, Station};
use crate::link::Scope;
use crate::output::{Audio, Speech};
use crate::profile::Right;
use crate::time::Time;

/// Greater is played. Fields compare in the order written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Precedence {
    urgency: Urgency,
    /// Among emergencies, a private one comes first.
    private_emergency: bool,
    /// The user talks here, or has turned to it by hand.
    chosen: bool,
    priority: u8,
    private: bool,
    selected: bool,
    /// Between equals, what is playing goes on.
    current: bool,
}

#[derive(Clone)]
struct Playing {
    target: Target,
    station: Station,
    burst: u8,
    stream: u32,
    told: Talker,
}

#[derive(Clone, Default)]
pub(super) struct Scanner {
    current: Option<Target>,
    /// The current group is silent, and is kept until then for a reply.
    hold_until: Option<Time>,
    pub chosen: Option<NameTag>,
    playing: Vec<Playing>,
    streams: u32,
}

impl Scanner {
    pub(super) fn is_playing(&self) -> bool {
        !self.playing.is_empty()
    }

    pub(super) fn deadline(&self) -> Time {
        self.hold_until.unwrap_or(Time::NEVER)
    }
}

impl Handset {
    fn choose_call(&mut self) -> Option<Target> {
        let (cx, scanner) = (&self.cx, &self.scanner);
        let mut best: Option<(Precedence, Target, bool)> = None;
        let mut consider = |precedence: Precedence, target, active| {
            if best.is_none_or(|(so_far, ..)| precedence > so_far) {
                best = Some((precedence, target, active));
            }
        };
        let is_held = |target| {
            scanner.current == Some(target) && scanner.hold_until.is_none_or(|until| cx.now < until)
        };
        for channel in self.channels.iter().filter(|_| cx.signed_in) {
            let target = Target::Group(channel.tag);
            let first = channel.floor.talkers(cx)[0];
            let current = scanner.current == Some(target);
            if first.is_none() && !is_held(target) {
                continue;
            }
            // A hold never keeps out an emergency elsewhere.
            let urgency = first.map_or(Urgency::Normal, |first| first.claim.rank.urgency);
            // A mayday is heard even in a group that the user has left.
            if channel.is_monitored(cx) || urgency >= Urgency::Emergency {
                let precedence = Precedence {
                    urgency,
                    private_emergency: false,
                    chosen: scanner.chosen == Some(channel.tag)
                        || self.button.target() == Some(target),
                    priority: channel.group.priority,
                    private: false,
                    selected: self.selected() == Some(channel.tag),
                    current,
                };
                consider(precedence, target, first.is_some());
            }
        }
        if let Some(call) = self.private.call.as_ref().filter(|call| call.is_ongoing()) {
            let target = Target::Private(call.number);
            let first = call.floor.talkers(cx)[0];
            let emergency =
                first.is_some_and(|first| first.claim.rank.urgency >= Urgency::SharedEmergency);
            let precedence = Precedence {
                urgency: if emergency {
                    Urgency::Emergency
                } else {
                    call.urgency().min(Urgency::ImminentPeril)
                },
                private_emergency: emergency,
                chosen: self.button.target() == Some(target),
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
        let hold = cx.timers().scan_hold;
        let scanner = &mut self.scanner;
        scanner.current = best.map(|(_, target, _)| target);
        let silent = best.is_some_and(|(.., active)| !active);
        scanner.hold_until = silent.then(|| scanner.hold_until.unwrap_or(self.cx.now + hold));
        scanner.chosen.take_if(|chosen| scanner.current != Some(Target::Group(*chosen)));
        scanner.current
    }

    /// The talkers of a call whom this user is to hear.
    fn audible(&self, target: Target) -> [Option<Claimant>; 2] {
        let [first, second] =
            self.floor(target).map_or([None, None], |floor| floor.talkers(&self.cx));
        let second = second.filter(|_| self.cx.credential.may(Right::ListenToBoth));
        [first, second].map(|talker| talker.filter(|talker| talker.station != self.cx.me))
    }

    pub(super) fn scan(&mut self) {
        let target = self.choose_call();
        let audible = target.map_or([None, None], |target| self.audible(target));
        let is_audible = |playing: &Playing| {
            let same = |talker: &Claimant| {
                (talker.station, talker.claim.burst) == (playing.station, playing.burst)
            };
            Some(playing.target) == target && audible.iter().flatten().any(same)
        };
        while let Some(index) = self.scanner.playing.iter().position(|playing| !is_audible(playing))
        {
            let playing = self.scanner.playing.remove(index);
            self.stop_playing(playing, target);
        }
        let Some(target) = target else { return };
        for talker in audible.into_iter().flatten() {
            self.play(target, talker);
        }
        let scope = if let Target::Group(tag) = target { Scope::Group(tag) } else { Scope::Call };
        if let Some((floor, cx)) = self.floor_mut(target) {
            floor.reports.listen(cx, scope, audible[0].map(|talker| talker.station));
        }
    }

    fn stop_playing(&mut self, playing: Playing, now_playing: Option<Target>) {
        let Playing { target, station, burst, stream, told } = playing;
        let (mut reason, mut figures) = (TalkerEnd::Released, Default::default());
        if let Some((floor, cx)) = self.floor_mut(target) {
            figures = floor.reports.figures(station);
            let goes_on = floor.talkers(cx)[0].is_some_and(|first| first.station == station);
            reason = if goes_on && now_playing != Some(target) {
                TalkerEnd::Switched
            } else {
                floor.why_ended(station, burst)
            };
            if floor.talkers(cx)[0].is_none_or(|first| first.station == station)
                || now_playing != Some(target)
            {
                floor.reports.stop_listening();
            }
        }
        let cut = matches!(reason, TalkerEnd::Overridden | TalkerEnd::Switched);
        self.cx.audio(Audio::EndStream { stream, cut });
        self.cx.tell(Event::TalkerEnded { user: told.user, group: told.group, reason, figures });
    }

    fn play(&mut self, target: Target, talker: Claimant) {
        let Some(holder) = self.floor(target).and_then(|floor| floor.holder(talker.station)) else {
            return;
        };
        let credential = holder.credential.clone();
        let index =
            self.scanner.playing.iter().position(|playing| playing.station == talker.station);
        let place = |location: Option<crate::api::Location>| location.map(|at| (at.lat, at.lon));
        let changed = index.is_none_or(|index| {
            let told = &self.scanner.playing[index].told;
            told.call_type != talker.claim.rank.call_type()
                || place(told.location) != place(self.location_of(talker.station))
        });
        if changed {
            let told = self.describe_talker(target, holder);
            self.cx.tell(Event::Talker(told.clone()));
            if let Some(index) = index {
                self.scanner.playing[index].told = told;
            } else {
                self.scanner.streams = self.scanner.streams.wrapping_add(1);
                let (station, burst, stream) =
                    (talker.station, talker.claim.burst, self.scanner.streams);
                self.scanner.playing.push(Playing { target, station, burst, stream, told });
            }
        }
        let stream = index.map_or(self.scanner.streams, |index| self.scanner.playing[index].stream);
        let Some((floor, cx)) = self.floor_mut(target) else { return };
        while let Some(unplayed) = floor.holder_mut(talker.station).and_then(Holder::take_unplayed)
        {
            let reception = floor.reports.reception(cx, talker.station);
            cx.audio(Audio::Play(Speech {
                stream,
                talker: talker.station.ssrc.0,
                credential: credential.clone(),
                timestamp: unplayed.rtp.timestamp,
                payload: unplayed.rtp.payload,
                held_back: cx.now - unplayed.due,
                reception,
            }));
        }
    }

    fn location_of(&self, station: Station) -> Option<crate::api::Location> {
        Some(self.cx.peers.get(station)?.sighting.as_ref()?.shown(self.cx.now))
    }

    fn describe_talker(&self, target: Target, holder: &Holder) -> Talker {
        let (credential, claimant) = (&holder.credential, holder.claimant);
        let group = if let Target::Group(tag) = target {
            self.channel(tag).map(|channel| &channel.group)
        } else {
            None
        };
        Talker {
            user: credential.user.clone(),
            user_id: credential.user_id(),
            alias: credential.alias.clone(),
            organization: credential.organization.clone(),
            participant_type: credential.participant_type.clone(),
            priority: claimant.claim.rank.priority,
            group: group.map(|group| group.name.clone()),
            group_id: group.map(|group| credential.uri_of(&group.name)),
            group_alias: group.map(|group| group.alias.clone()),
            call_type: claimant.claim.rank.call_type(),
            location: self.location_of(claimant.station),
            hops: holder.hops.saturating_add(1),
        }
    }

    pub(super) fn talkers_played(&self) -> Vec<Talker> {
        let described = |playing: &Playing| {
            Some(self.describe_talker(
                playing.target,
                self.floor(playing.target)?.holder(playing.station)?,
            ))
        };
        self.scanner.playing.iter().filter_map(described).collect()
    }
}
