//! Tries every order of presses, frames and faults for three floors, within bounds.
//!
//! The search goes through time, one instant after another, and merges the runs that have come to
//! the same state. After the last press and fault, the handsets must come to agree. A talker then
//! lets go and they must agree again, until the floor is idle.

#![expect(clippy::disallowed_types, reason = "the search visits the same states in any order")]

mod party;
mod rules;
mod state;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use self::party::Stepper;
use self::state::{State, Story};
use super::Rules;
use crate::base::time::{Time, secs};
use crate::profile::SecondTalker;

#[derive(Clone, Copy, Debug)]
struct Bounds {
    /// The most presses and releases of all users together.
    acts: u8,
    /// The most frames that are lost, come late, or begin a fade.
    faults: u8,
}

#[derive(Debug, Default)]
struct Findings {
    states: usize,
    /// The longest time for which more users talked than the group allows.
    longest_overlap: Duration,
}

/// Panics with the story of the first run that breaks a rule.
fn explore(rules: Rules, bounds: Bounds) -> Findings {
    let mut stepper = Stepper::new();
    let first = State::new(&mut stepper, rules, bounds);
    let mut instants: BTreeMap<Time, HashMap<State, Story>> = BTreeMap::new();
    instants.entry(first.now).or_default().insert(first, Story::default());
    let mut findings = Findings::default();
    while let Some((now, mut seen)) = instants.pop_first() {
        stepper.set_time(now);
        let mut open: Vec<_> =
            seen.iter().map(|(state, story)| (state.clone(), story.clone())).collect();
        while let Some((state, story)) = open.pop() {
            findings.states += 1;
            findings.longest_overlap = findings.longest_overlap.max(state.overlap());
            if let Err(broken) = rules::check(&state, &mut stepper) {
                panic!("{broken}, at {} ms, after:\n{story}", state.elapsed().as_millis());
            }
            for (next, choice) in state.successors(&mut stepper, rules::agree) {
                let story = story.then(&state, choice);
                if next.now > now {
                    instants.entry(next.now).or_default().entry(next).or_insert(story);
                } else if !seen.contains_key(&next) {
                    seen.insert(next.clone(), story.clone());
                    open.push((next, story));
                }
            }
        }
    }
    findings
}

fn explore_each_kind_of_group(bounds: Bounds) {
    let groups = [(0, SecondTalker::None), (2, SecondTalker::None), (1, SecondTalker::Emergency)];
    for (queue_depth, second_talker) in groups {
        let findings = explore(Rules { queue_depth, talk_limit: secs(90), second_talker }, bounds);
        println!("{bounds:?}, queue {queue_depth}, second talker {second_talker:?}: {findings:?}");
        assert!(bounds.faults > 0 || findings.longest_overlap.is_zero());
    }
}

#[test]
fn no_order_of_a_few_presses_and_faults_breaks_a_rule() {
    explore_each_kind_of_group(Bounds { acts: 3, faults: 0 });
    explore_each_kind_of_group(Bounds { acts: 2, faults: 1 });
}

#[test]
#[ignore = "it takes minutes; ./dev explore runs it"]
fn no_order_within_the_full_bounds_breaks_a_rule() {
    for (acts, faults) in [(4, 0), (3, 1), (2, 2)] {
        explore_each_kind_of_group(Bounds { acts, faults });
    }
}
