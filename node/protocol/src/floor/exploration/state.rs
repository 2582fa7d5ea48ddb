//! Three floors and the frames between them, with everything that can happen next.

use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use super::Bounds;
use super::party::{Hashed, Input, Party, Stepper, USERS};
use crate::base::time::{Time, earliest, ms};
use crate::floor::Rules;
use crate::profile::SecondTalker;
use crate::wire::ext::floor::Urgency;
use crate::wire::message::Incoming;

const DELAY: Duration = ms(2);
/// A late frame is held up by this much more, so that the next copy or two overtake it.
const LATE_BY: Duration = ms(13);
/// A fade takes every frame of one link for this long, which is more than a round of requests.
const FADE: Duration = ms(60);
/// Users act at these instants, which fall before, within and after a first user's contention.
const ACTS_AT_MS: [u64; 6] = [0, 1, 10, 24, 27, 50];
/// Faults can strike until this time, by which the last act has had its answer.
const FAULTS_END: Duration = ms(80);
/// The handsets must agree this soon after the start, and after each later release. It leaves room
/// for T203, which ends a burst whose every Floor Release was lost.
const AGREE_WITHIN: Duration = ms(900);

#[derive(Clone, PartialEq, Eq, Hash)]
struct InFlight {
    arrives: Time,
    from: usize,
    to: usize,
    frame: Hashed<Incoming>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct State {
    pub now: Time,
    began: Time,
    pub parties: [Hashed<Party>; 3],
    in_flight: Vec<InFlight>,
    /// Each fading link's sender and receiver, and when its fade ends.
    fades: Vec<(usize, usize, Time)>,
    acts_left: u8,
    faults_left: u8,
    overlap_since: Option<Time>,
    pub agree_by: Time,
}

/// Something that a user or the air did.
#[derive(Clone, Copy, Debug)]
pub(super) enum Choice {
    Press,
    Mayday,
    Release,
    Lost,
    Late,
    Fade,
}

/// A choice, the handset that it happened to, and the sender of the frame if there was one.
type Chosen = Option<(Choice, usize, Option<usize>)>;

/// The choices that led to a state, for the message of a failure.
#[derive(Clone, Default)]
pub(super) struct Story(Rc<Vec<(Duration, Chosen)>>);

impl Story {
    pub(super) fn then(&self, state: &State, chosen: Chosen) -> Story {
        match chosen {
            Some(_) => Story(Rc::new([&self.0[..], &[(state.elapsed(), chosen)]].concat())),
            None => self.clone(),
        }
    }
}

impl fmt::Display for Story {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, (choice, who, from)) in self.0.iter().filter_map(|(at, it)| Some((at, (*it)?))) {
            let from = from.map_or(String::new(), |from| format!(" from {}", USERS[from]));
            writeln!(formatter, "{at:?}: {} {choice:?}{from}", USERS[who])?;
        }
        Ok(())
    }
}

impl State {
    pub(super) fn new(stepper: &mut Stepper, rules: Rules, bounds: Bounds) -> State {
        let now = stepper.now();
        State {
            now,
            began: now,
            parties: [0, 1, 2].map(|who| stepper.idle(who, rules)),
            in_flight: Vec::new(),
            fades: Vec::new(),
            acts_left: bounds.acts,
            faults_left: bounds.faults,
            overlap_since: None,
            agree_by: now + AGREE_WITHIN,
        }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.now - self.began
    }

    /// How long more users have been talking than the group allows.
    pub(super) fn overlap(&self) -> Duration {
        self.overlap_since.map_or(Duration::ZERO, |since| self.now - since)
    }

    /// Whether the acts and faults are over, and no frame is on its way.
    fn is_quiet(&self) -> bool {
        (self.acts_left, self.faults_left) == (0, 0)
            && self.fades.is_empty()
            && self.in_flight.is_empty()
    }

    /// Steps of different handsets at one instant cannot affect each other, so one order is enough.
    fn next_to_step(&self) -> Option<usize> {
        (0..USERS.len()).find(|who| {
            self.parties[*who].deadline <= self.now || self.arrivals(*who).next().is_some()
        })
    }

    fn arrivals(&self, who: usize) -> impl Iterator<Item = usize> {
        (0..self.in_flight.len()).filter(move |index| {
            self.in_flight[*index].to == who && self.in_flight[*index].arrives == self.now
        })
    }

    /// The states that can follow. `agree` says whether the handsets of a quiet state agree.
    pub(super) fn successors(
        &self,
        stepper: &mut Stepper,
        agree: fn(&State, &mut Stepper) -> bool,
    ) -> Vec<(State, Chosen)> {
        let mut next = Vec::new();
        if let Some(who) = self.next_to_step() {
            if self.parties[who].deadline <= self.now {
                next.push((self.clone().given(stepper, who, Input::Timeout), None));
            }
            self.arrivals(who).for_each(|index| self.add_fates(stepper, index, &mut next));
        } else if self.is_quiet() && agree(self, stepper) {
            next.extend(self.with_a_button_let_go(stepper).map(|state| (state, None)));
        } else {
            self.add_acts(stepper, &mut next);
            next.extend(self.at_next_instant().map(|state| (state, None)));
        }
        next
    }

    /// Adds what can become of a frame that is about to arrive.
    fn add_fates(&self, stepper: &mut Stepper, index: usize, next: &mut Vec<(State, Chosen)>) {
        let mut lost = self.clone();
        let in_flight = lost.in_flight.remove(index);
        let InFlight { from, to, .. } = in_flight;
        if self.fades.iter().any(|fade| (fade.0, fade.1) == (from, to)) {
            return next.push((lost, None));
        }
        next.push((lost.clone().given(stepper, to, Input::Frame(in_flight.frame.clone())), None));
        if self.faults_left > 0 {
            lost.faults_left -= 1;
            let (mut late, mut faded) = (lost.clone(), lost.clone());
            late.send(InFlight { arrives: self.now + LATE_BY, ..in_flight });
            faded.fades.push((from, to, self.now + FADE));
            let fates = [(lost, Choice::Lost), (late, Choice::Late), (faded, Choice::Fade)];
            next.extend(fates.map(|(state, choice)| (state, Some((choice, to, Some(from))))));
        }
    }

    fn add_acts(&self, stepper: &mut Stepper, next: &mut Vec<(State, Chosen)>) {
        if self.acts_left == 0 || !self.act_times().any(|at| at == self.now) {
            return;
        }
        for (who, party) in self.parties.iter().enumerate() {
            let acts = match party.button {
                Some(_) => vec![(Input::Release, Choice::Release)],
                None => vec![
                    (Input::Press(Urgency::Normal), Choice::Press),
                    (Input::Press(Urgency::Emergency), Choice::Mayday),
                ],
            };
            for (input, choice) in acts {
                let state = State { acts_left: self.acts_left - 1, ..self.clone() };
                next.push((state.given(stepper, who, input), Some((choice, who, None))));
            }
        }
    }

    fn act_times(&self) -> impl Iterator<Item = Time> {
        ACTS_AT_MS.iter().map(|at| self.began + ms(*at))
    }

    /// The run ends once nobody talks, because the rules then demand that nobody waits.
    fn with_a_button_let_go(&self, stepper: &mut Stepper) -> Option<State> {
        let who = self.parties.iter().position(|party| party.floor.is_talking())?;
        let state = State { agree_by: self.now + AGREE_WITHIN, ..self.clone() };
        Some(state.given(stepper, who, Input::Release))
    }

    fn at_next_instant(&self) -> Option<State> {
        // A run that begins later is only a copy of one that begins now.
        if self.now == self.began && self.in_flight.is_empty() {
            return None;
        }
        let deadlines = self.parties.iter().map(|party| party.deadline);
        let arrivals = self.in_flight.iter().map(|in_flight| in_flight.arrives);
        let next_act = self.act_times().find(|at| self.acts_left > 0 && *at > self.now);
        if self.acts_left > 0 && next_act.is_none() {
            return Some(State { acts_left: 0, ..self.clone() });
        }
        let mut state = self.clone();
        let fade_ends = self.fades.iter().map(|(.., until)| *until);
        let faults_end = (self.faults_left > 0).then_some(self.began + FAULTS_END);
        let instants = deadlines.chain(arrivals).chain(fade_ends).chain(next_act).chain(faults_end);
        state.now = earliest(instants).min(self.agree_by);
        state.fades.retain(|(.., until)| state.now < *until);
        if state.elapsed() >= FAULTS_END {
            state.faults_left = 0;
        }
        Some(state)
    }

    fn given(mut self, stepper: &mut Stepper, who: usize, input: Input) -> State {
        let (party, frames) = stepper.step(who, &self.parties[who], input);
        let allowed = if party.floor.rules.second_talker == SecondTalker::None { 1 } else { 2 };
        self.parties[who] = party;
        for frame in frames {
            for to in (0..USERS.len()).filter(|to| *to != who) {
                self.send(InFlight {
                    arrives: self.now + DELAY,
                    from: who,
                    to,
                    frame: frame.clone(),
                });
            }
        }
        let talkers = self.parties.iter().filter(|party| party.floor.is_talking()).count();
        self.overlap_since = (talkers > allowed).then(|| self.overlap_since.unwrap_or(self.now));
        self
    }

    /// Keeps the frames sorted, so that equal states compare as equal.
    fn send(&mut self, in_flight: InFlight) {
        let key = |it: &InFlight| (it.arrives, it.to, it.frame.digest());
        let index = self.in_flight.partition_point(|other| key(other) < key(&in_flight));
        self.in_flight.insert(index, in_flight);
    }
}
