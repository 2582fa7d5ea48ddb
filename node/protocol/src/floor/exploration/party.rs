//! One handset's floor in the search, and the steps that it takes.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::rc::Rc;

use crate::api::CallTarget;
use crate::base::ids::NodeId;
use crate::base::time::Time;
use crate::env::effects::{Effects, Signal};
use crate::floor::{Floor, Rules};
use crate::mesh::bench::{Bench, GROUP, group_id, secret};
use crate::mesh::floor_timers::FloorTimers;
use crate::mesh::view::View;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::frame::Scope;
use crate::wire::message::Incoming;

pub(super) const USERS: [&str; 3] = ["alice", "bob", "carol"];

/// A shared value that is compared by a hash of its debug form, so that no field can be forgotten.
pub(super) struct Hashed<T> {
    digest: u128,
    value: Rc<T>,
}

impl<T> Hashed<T> {
    fn new(text: String, value: T) -> Hashed<T> {
        let digest = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
        let digest = u128::from_be_bytes(*digest.as_ref().first_chunk().unwrap());
        Hashed { digest, value: Rc::new(value) }
    }

    pub(super) fn digest(&self) -> u128 {
        self.digest
    }
}

impl<T> Clone for Hashed<T> {
    fn clone(&self) -> Self {
        Hashed { digest: self.digest, value: self.value.clone() }
    }
}

impl<T> PartialEq for Hashed<T> {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl<T> Eq for Hashed<T> {}

impl<T> Hash for Hashed<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.digest.hash(hasher);
    }
}

impl<T> Deref for Hashed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

#[derive(Clone, Debug)]
pub(super) struct Party {
    pub floor: Floor,
    timers: FloorTimers,
    frames_sent: u64,
    /// The urgency of the press, while the button is down.
    pub button: Option<Urgency>,
    pub deadline: Time,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Input {
    Press(Urgency),
    Release,
    Timeout,
    Frame(Hashed<Incoming>),
}

/// A party after an input, and the frames that it sent.
type Outcome = (Hashed<Party>, Vec<Hashed<Incoming>>);

/// Runs the parties' floors. Many states share a party, so each step of an instant is taken once.
pub(super) struct Stepper {
    benches: [Bench; 3],
    outcomes: HashMap<(usize, Hashed<Party>, Input), Outcome>,
}

impl Stepper {
    pub(super) fn new() -> Stepper {
        Stepper { benches: USERS.map(Bench::new), outcomes: HashMap::new() }
    }

    pub(super) fn now(&self) -> Time {
        self.benches[0].now
    }

    pub(super) fn set_time(&mut self, now: Time) {
        self.benches.iter_mut().for_each(|bench| bench.now = now);
        self.outcomes.clear();
    }

    pub(super) fn node(&self, who: usize) -> NodeId {
        self.benches[who].local.node
    }

    pub(super) fn idle(&mut self, who: usize, rules: Rules) -> Hashed<Party> {
        let bench = &mut self.benches[who];
        let on = CallTarget::Group(GROUP.to_owned());
        let party = Party {
            floor: Floor::new(Scope::Group(group_id()), on, rules, &mut bench.fx),
            timers: bench.floor_timers().clone(),
            frames_sent: 0,
            button: None,
            deadline: Time::NEVER,
        };
        Hashed::new(format!("{party:?}"), party)
    }

    /// The talkers of the group, as one party sees them.
    pub(super) fn talkers(&mut self, who: usize, party: &Party) -> Vec<NodeId> {
        let talkers = self.benches[who].run(|view, _| party.floor.talkers(view));
        talkers.into_iter().flatten().map(|talker| talker.node).collect()
    }

    pub(super) fn step(&mut self, who: usize, party: &Hashed<Party>, input: Input) -> Outcome {
        let bench = &mut self.benches[who];
        let outcome = self.outcomes.entry((who, party.clone(), input));
        outcome
            .or_insert_with_key(|(_, party, input)| step(bench, Party::clone(party), input))
            .clone()
    }
}

/// Takes an input and then runs the timers, as a handset's step does.
fn step(bench: &mut Bench, mut party: Party, input: &Input) -> Outcome {
    // Each user always draws the same tie-break. Any user may press first, so that loses no order.
    bench.fx = Effects::new(*secret(&bench.local.member.user.name).expose(), true);
    bench.frames_sent = party.frames_sent;
    bench.run(|view, fx| {
        let Party { floor, timers, button, deadline, .. } = &mut party;
        let before = View { floor_timers: timers, ..view };
        match input {
            Input::Press(urgency) => {
                *button = Some(*urgency);
                let priority = view.own_priority();
                let rank = EffectivePriority { urgency: *urgency, broadcast: false, priority };
                floor.request(before, fx, rank);
            }
            Input::Release => {
                *button = None;
                floor.release(before, fx, false);
            }
            Input::Frame(frame) => floor.handle_frame(before, fx, frame, Urgency::Normal),
            Input::Timeout => {}
        }
        for signal in fx.take_signals() {
            if let Signal::TalkerGap(gap) = signal {
                timers.record_gap(gap, view.now);
            }
        }
        let after = View { floor_timers: timers, ..view };
        floor.handle_timeout(after, fx);
        *deadline = floor.next_deadline(after);
    });
    let hashed = |frame: Incoming| {
        Hashed::new(
            format!("{:?}", (frame.node, frame.counter, frame.clock_ms, &frame.messages)),
            frame,
        )
    };
    let frames = bench.frames().into_iter().map(hashed).collect();
    party.frames_sent = bench.frames_sent;
    (Hashed::new(format!("{party:?}"), party), frames)
}
