//! The states of one floor, with nothing else of a handset around it.

mod lossy;

use std::time::Duration;

use super::{Floor, Rules};
use crate::api::{CallTarget, FloorState};
use crate::base::time::{Time, ms, secs};
use crate::mesh::bench::{Bench, GROUP, group_id};
use crate::profile::SecondTalker;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::frame::Scope;
use crate::wire::message::Incoming;

struct Party {
    bench: Bench,
    floor: Floor,
}

impl Party {
    fn new(user: &str, queue_depth: u8) -> Party {
        let mut bench = Bench::new(user);
        let rules = Rules { queue_depth, talk_limit: secs(10), second_talker: SecondTalker::None };
        let on = CallTarget::Group(GROUP.to_owned());
        let floor = Floor::new(Scope::Group(group_id()), on, rules, &mut bench.fx);
        Party { bench, floor }
    }

    fn request(&mut self) {
        self.bench.run(|view, fx| {
            let rank = EffectivePriority { priority: view.own_priority(), ..Default::default() };
            self.floor.request(view, fx, rank);
        });
    }

    fn pass(&mut self, span: Duration) {
        self.bench.pass(span, |view, fx| self.floor.handle_timeout(view, fx));
    }

    fn take(&mut self, frame: &Incoming) {
        self.bench.run(|view, fx| self.floor.handle_frame(view, fx, frame, Urgency::Normal));
        self.pass(Duration::ZERO);
    }

    fn receive(&mut self, from: &mut Party) {
        self.bench.receive(&mut from.bench, |view, fx, frame| {
            self.floor.handle_frame(view, fx, frame, Urgency::Normal)
        });
        self.pass(Duration::ZERO);
    }
}

/// Alice has the floor, and she and `user` have heard each other since `user` asked for it.
fn contest(user: &str, queue_depth: u8) -> (Party, Party) {
    let mut alice = Party::new("alice", queue_depth);
    let mut other = Party::new(user, queue_depth);
    alice.request();
    alice.pass(ms(100));
    alice.bench.events();
    other.receive(&mut alice);
    assert_eq!(other.floor.own_state(), FloorState::Taken);
    other.request();
    alice.receive(&mut other);
    other.receive(&mut alice);
    (alice, other)
}

#[test]
fn an_idle_floor_is_taken_when_the_contention_window_ends() {
    let mut alice = Party::new("alice", 4);
    alice.request();
    alice.pass(alice.bench.floor_timers().contention_window - ms(1));
    assert_eq!(alice.floor.own_state(), FloorState::Requesting);
    assert_eq!(alice.bench.frames().len(), usize::from(alice.bench.floor_timers().c201));
    alice.pass(ms(1));
    assert_eq!(alice.bench.events(), ["floor-granted"]);
}

#[test]
fn a_queued_user_gets_the_floor_at_the_release() {
    let (mut alice, mut bob) = contest("bob", 4);
    assert_eq!(bob.floor.own_state(), FloorState::Queued);
    alice.bench.run(|view, fx| alice.floor.release(view, fx, false));
    bob.receive(&mut alice);
    assert_eq!(bob.bench.events(), ["floor-queued", "floor-granted"]);
}

#[test]
fn a_request_is_denied_if_the_group_has_no_queue() {
    let (_, mut bob) = contest("bob", 0);
    assert_eq!(bob.bench.events(), ["floor-denied busy"]);
}

#[test]
fn a_higher_priority_preempts_the_talker() {
    let (mut alice, chief) = contest("chief", 4);
    assert_eq!(alice.bench.events(), ["floor-revoked overridden"]);
    assert_eq!(chief.floor.own_state(), FloorState::Granted);
}

#[test]
fn a_queued_user_takes_the_floor_when_the_talker_vanishes() {
    let (_, mut bob) = contest("bob", 4);
    bob.pass(secs(1));
    assert_eq!(bob.floor.own_state(), FloorState::Granted);
}

#[test]
fn a_talker_is_warned_and_then_stopped_at_the_talk_limit() {
    let mut alice = Party::new("alice", 4);
    alice.request();
    alice.pass(secs(11));
    assert_eq!(
        alice.bench.events(),
        ["floor-granted", "floor-warning", "floor-revoked talk-limit"]
    );
}

#[test]
fn a_mirrored_queue_is_dropped_by_its_own_deadline() {
    let (mut alice, _) = contest("bob", 4);
    let mut carol = Party::new("carol", 4);
    alice.pass(ms(100));
    carol.receive(&mut alice);
    assert_eq!(carol.floor.queued().count(), 1);
    while let deadline = carol.bench.run(|view, _| carol.floor.next_deadline(view))
        && deadline != Time::NEVER
    {
        carol.bench.now = deadline;
        carol.pass(Duration::ZERO);
    }
    assert_eq!(carol.floor.queued().count(), 0);
}

#[test]
fn a_late_copy_of_a_dead_talkers_last_frame_does_not_bring_them_back() {
    // The first delay leaves Alice superseded, and the second outlasts T203.
    for delay in [ms(300), ms(600)] {
        let [mut alice, mut bob, mut carol] = ["alice", "bob", "carol"].map(|it| Party::new(it, 4));
        alice.request();
        alice.pass(secs(2));
        let frames = alice.bench.frames();
        let (last, earlier) = frames.split_last().unwrap();
        for listener in [&mut bob, &mut carol] {
            listener.bench.now = alice.bench.now;
            earlier.iter().for_each(|frame| listener.take(frame));
        }
        bob.request();
        bob.pass(delay);
        carol.receive(&mut bob);
        for listener in [&mut bob, &mut carol] {
            listener.take(last);
            let talker = listener.bench.run(|view, _| listener.floor.arbitrator(view)).unwrap();
            assert_ne!(talker.node, alice.bench.local.node, "after {delay:?}");
        }
        assert_eq!(bob.bench.events(), ["floor-granted"]);

        alice.pass(delay);
        bob.receive(&mut alice);
        assert_eq!(bob.bench.events(), ["floor-revoked collision"], "a live Alice is senior");
    }
}
