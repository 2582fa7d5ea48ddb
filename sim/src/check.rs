//! Watches every handset from outside, in every run, for what must never happen.

use std::collections::BTreeSet;
use std::time::Duration;

use talkaround_device::{ClientId, Output, ToMicrophone, ToSpeaker};
use talkaround_protocol::api::{CallTarget, CallType, Event, Subject};
use talkaround_protocol::profile::{Profile, Right, SecondTalker};
use talkaround_protocol::{Time, Tone, TrafficClass};

/// A press must be answered within this time. It is more than a request waits on the slowest link
/// for a talker who cannot hear it.
const ANSWER_WITHIN: Duration = Duration::from_secs(12);
/// A talker whose microphone is dead must hear the fault tone this often, even with a stall between.
const WARN_WITHIN: Duration = Duration::from_secs(7);
/// A gateway must take an outside talker to have finished after this long without a packet.
const OUTSIDE_PAUSE: Duration = crate::ms(500);
const MAX_VIOLATIONS: usize = 100;

#[derive(Clone, Default)]
struct Watched {
    /// The clients and buttons that hold the talk button.
    holders: BTreeSet<ClientId>,
    unanswered_since: Option<Time>,
    /// Until when a gateway may hold the button for an outside talker.
    outside_until: Time,
    /// The user has been told that their call rings, and a press waits for the answer.
    rings: bool,
    /// Until when the grant may last.
    granted_until: Option<Time>,
    /// The group in which the last grant was given.
    granted_in: Option<String>,
    /// Bursts that are being played.
    streams: BTreeSet<u32>,
    /// Until when a replay or an echo test plays its recording.
    recording_until: Time,
    has_dead_microphone: bool,
    has_headset: bool,
    /// Since when the user has talked into a dead microphone without a fault tone.
    unwarned_since: Option<Time>,
    /// The group of the last talker event.
    group: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Checker {
    handsets: Vec<Watched>,
    pub violations: Vec<(Time, usize, String)>,
}

impl Checker {
    pub(crate) fn new(handsets: usize) -> Checker {
        Checker { handsets: vec![Watched::default(); handsets], violations: Vec::new() }
    }

    pub(crate) fn violate(&mut self, now: Time, who: usize, what: impl Into<String>) {
        if self.violations.len() < MAX_VIOLATIONS {
            self.violations.push((now, who, what.into()));
        }
    }

    pub(crate) fn forget(&mut self, who: usize) {
        self.handsets[who] = Watched::default();
    }

    pub(crate) fn pressed(&mut self, who: usize, client: ClientId, now: Time) {
        let watched = &mut self.handsets[who];
        if watched.holders.insert(client) && watched.holders.len() == 1 {
            watched.unanswered_since = (!watched.rings).then_some(now);
        }
    }

    pub(crate) fn released(&mut self, who: usize, client: ClientId) {
        self.handsets[who].holders.remove(&client);
        self.handsets[who].unanswered_since = None;
    }

    pub(crate) fn heard_outside(&mut self, who: usize, now: Time) {
        self.handsets[who].outside_until = now + OUTSIDE_PAUSE;
    }

    pub(crate) fn is_held(&self, who: usize) -> bool {
        !self.handsets[who].holders.is_empty()
    }

    pub(crate) fn awaits_answer(&self, who: usize) -> bool {
        self.handsets[who].unanswered_since.is_some()
    }

    /// Each handset that has the floor of a group, with that group.
    pub(crate) fn talkers(&self) -> impl Iterator<Item = (usize, &str)> {
        self.handsets.iter().enumerate().filter_map(|(who, watched)| {
            watched.granted_until.and(watched.granted_in.as_deref()).map(|group| (who, group))
        })
    }

    pub(crate) fn look(&mut self, now: Time) {
        for who in 0..self.handsets.len() {
            if self.handsets[who]
                .unanswered_since
                .take_if(|since| now - *since > ANSWER_WITHIN)
                .is_some()
            {
                self.violate(now, who, "a press got no answer");
            }
            if self.handsets[who]
                .unwarned_since
                .take_if(|since| now - *since > WARN_WITHIN)
                .is_some()
            {
                self.violate(now, who, "its user talked into a dead microphone, and was not told");
            }
        }
    }

    pub(crate) fn observe(&mut self, now: Time, who: usize, profile: &Profile, output: &Output) {
        let watched = &mut self.handsets[who];
        let group = |name: &str| profile.config.groups.iter().find(|group| group.name == name);
        let is_up = watched.holders.is_empty() && now >= watched.outside_until;
        let violation = match output {
            Output::Transmit(frame)
                if frame.class == TrafficClass::Speech && !frame.is_relayed() =>
            {
                match watched.granted_until {
                    None => Some("it sent speech without a grant"),
                    Some(_) if is_up => Some("it sent speech after the release"),
                    Some(until) => (now > until).then_some("it sent speech past the talk limit"),
                }
            }
            Output::Microphone(ToMicrophone::Start { take: 1.. }) => {
                watched.holders.is_empty().then_some("it opened the microphone with the button up")
            }
            Output::Speaker(ToSpeaker::Recording(recording)) => {
                watched.recording_until =
                    now + recording.as_ref().map_or(Duration::ZERO, |it| it.length());
                None
            }
            Output::Speaker(ToSpeaker::Play(_)) if now < watched.recording_until => {
                Some("it played a recording over live speech")
            }
            Output::Speaker(ToSpeaker::Tone(Tone::Fault)) => {
                watched.unwarned_since = None;
                None
            }
            Output::Speaker(ToSpeaker::Tone(Tone::Denied)) => {
                watched.unanswered_since = None;
                None
            }
            Output::Speaker(ToSpeaker::Play(speech))
                if watched.streams.insert(speech.stream) && watched.streams.len() > 1 =>
            {
                let two_talk = watched
                    .group
                    .as_deref()
                    .and_then(group)
                    .is_some_and(|group| group.second_talker != SecondTalker::None);
                let hears_both =
                    profile.credential.unverified().is_some_and(|own| own.may(Right::ListenToBoth));
                (watched.streams.len() > 2 || !two_talk || !hears_both)
                    .then_some("it played more talkers than it may")
            }
            Output::Speaker(ToSpeaker::EndStream { stream, .. }) => {
                watched.streams.remove(stream);
                None
            }
            Output::Event(event) if let Event::FloorGranted { on, call_type, .. } = &**event => {
                let limited = !matches!(
                    call_type,
                    CallType::Broadcast | CallType::System | CallType::Emergency
                );
                let limit = if let CallTarget::Group(name) = on {
                    if limited { group(name) } else { None }
                } else {
                    None
                };
                watched.granted_until = Some(
                    now + limit
                        .map_or(profile.config.timers.tfb1.max(crate::secs(3600)), |group| {
                            group.talk_limit
                        }),
                );
                watched.granted_in =
                    if let CallTarget::Group(name) = on { Some(name.clone()) } else { None };
                watched.unanswered_since = None;
                is_up.then_some("it took the floor with the button up")
            }
            Output::Event(event) => {
                match &**event {
                    Event::Warning { about, .. } | Event::Recovered { about }
                        if Subject::of(about) == Some(Subject::Microphone) =>
                    {
                        watched.has_dead_microphone = matches!(**event, Event::Warning { .. })
                    }
                    // A press ends with the headset if the handset has no microphone of its own.
                    Event::Headset { on } => {
                        (watched.has_headset, watched.unanswered_since) = (*on, None)
                    }
                    Event::Talker(talker) => watched.group.clone_from(&talker.group),
                    Event::FloorReleased { .. } | Event::FloorRevoked { .. } => {
                        watched.granted_until = None
                    }
                    Event::FloorQueued { .. } | Event::FloorDenied { .. } => {
                        watched.unanswered_since = None
                    }
                    // This wait is not limited, because it is the user's own choice and they have
                    // been told of it.
                    Event::AwaitingAcknowledgement { .. } => watched.unanswered_since = None,
                    Event::PrivateCallDelivered { ringing: true, .. } => {
                        (watched.unanswered_since, watched.rings) = (None, true)
                    }
                    Event::PrivateCallStarted { .. } | Event::PrivateCallEnded { .. } => {
                        watched.rings = false
                    }
                    _ => {}
                }
                None
            }
            _ => None,
        };
        let is_unheard =
            watched.has_dead_microphone && !watched.has_headset && watched.granted_until.is_some();
        watched.unwarned_since = is_unheard.then(|| watched.unwarned_since.unwrap_or(now));
        violation.into_iter().for_each(|what| self.violate(now, who, what));
    }
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::{LinkId, Transmit};

    use super::*;
    use crate::{World, secs};

    /// What the checker says of one handset that does these things, a second apart.
    fn verdict(press: bool, outputs: &[Output]) -> Vec<String> {
        let world = World::of_fleet(
            "organization = 'x'\n[groups.g]\ntalk-limit = '2s'\n[users.a]\ngroups = ['g']",
            1,
        )
        .unwrap();
        let mut checker = Checker::new(1);
        if press {
            checker.pressed(0, 0, Time::ZERO);
        }
        for (second, output) in outputs.iter().enumerate() {
            checker.observe(
                Time::ZERO + secs(second as u64),
                0,
                &world.node(0).setup.profiles[0],
                output,
            );
        }
        checker.look(Time::ZERO + secs(60));
        checker.violations.into_iter().map(|(.., what)| what).collect()
    }

    #[test]
    fn the_checker_catches_each_kind_of_fault_and_passes_a_good_burst() {
        let speech = Output::Transmit(Transmit {
            to: None,
            link: LinkId::Radio(0),
            class: TrafficClass::Speech,
            bytes: vec![1, 0],
        });
        let on = CallTarget::Group("g".to_owned());
        let grant = Output::Event(Box::new(Event::FloorGranted {
            on: on.clone(),
            call_type: CallType::Normal,
            location: None,
        }));
        let release = Output::Event(Box::new(Event::FloorReleased { on }));
        assert!(verdict(true, &[grant.clone(), speech.clone(), release.clone()]).is_empty());
        let start = Output::Microphone(ToMicrophone::Start { take: 1 });
        assert_eq!(verdict(false, &[start]), ["it opened the microphone with the button up"]);
        let dead = Event::Warning { about: "microphone".to_owned(), message: String::new() };
        assert_eq!(
            verdict(true, &[Output::Event(Box::new(dead)), grant.clone()]),
            ["its user talked into a dead microphone, and was not told"]
        );
        assert_eq!(verdict(true, &[]), ["a press got no answer"]);
        assert_eq!(
            verdict(true, &[grant.clone(), release, speech.clone()]),
            ["it sent speech without a grant"]
        );
        assert_eq!(
            verdict(false, &[grant.clone(), speech.clone()]),
            ["it took the floor with the button up", "it sent speech after the release"]
        );
        assert_eq!(
            verdict(true, &[grant, speech.clone(), speech.clone(), speech]),
            ["it sent speech past the talk limit"]
        );
    }
}
