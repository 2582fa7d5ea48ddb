//! Three floors on links that lose chosen frames.

use std::time::Duration;

use super::Party;
use crate::api::{FloorState, TalkerEnd};
use crate::base::time::{ms, secs};
use crate::env::output::Packet;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::floor::Subtype;
use crate::wire::message::{Incoming, Message, find};

const ALICE: usize = 0;
const BOB: usize = 1;
const THIRD: usize = 2;

struct Trio([Party; 3]);

fn subtype(frame: &Incoming) -> Option<Subtype> {
    find!(frame, Message::Floor(message) => message.subtype)
}

fn always(_: usize, _: usize) -> bool {
    true
}

impl Trio {
    /// Alice has been talking for a second, and all have heard her.
    fn new(third: &str, queue_depth: u8) -> Trio {
        let mut trio = Trio(["alice", "bob", third].map(|user| Party::new(user, queue_depth)));
        trio.0[ALICE].request();
        trio.pass(secs(1), always);
        trio.0[ALICE].bench.events();
        trio
    }

    /// The same, with these users queued in this order.
    fn with_queue(queued: &[usize]) -> Trio {
        let mut trio = Trio::new("carol", 4);
        for who in queued {
            trio.0[*who].request();
            trio.pass(ms(100), always);
            assert_eq!(trio.0[*who].bench.events(), ["floor-queued"]);
        }
        trio
    }

    /// `hears` takes a sender and a receiver. Returns the sender and kind of each floor message.
    fn pass(
        &mut self,
        span: Duration,
        hears: impl Fn(usize, usize) -> bool,
    ) -> Vec<(usize, Subtype)> {
        let mut sent = Vec::new();
        for _ in 0..span.as_millis() {
            self.0.iter_mut().for_each(|party| party.pass(ms(1)));
            let frames = self.0.each_mut().map(|party| party.bench.frames());
            for (from, frames) in frames.iter().enumerate() {
                sent.extend(frames.iter().filter_map(subtype).map(|subtype| (from, subtype)));
                for to in (0..3).filter(|to| *to != from && hears(from, *to)) {
                    frames.iter().for_each(|frame| self.0[to].take(frame));
                }
            }
        }
        sent
    }

    fn release(&mut self, who: usize) {
        let Party { bench, floor } = &mut self.0[who];
        bench.run(|view, fx| floor.release(view, fx, false));
    }

    fn talker_heard_by(&mut self, who: usize) -> Option<usize> {
        let Party { bench, floor } = &mut self.0[who];
        let talker = bench.run(|view, _| floor.arbitrator(view))?;
        self.0.iter().position(|party| party.bench.local.node == talker.node)
    }

    fn position(&mut self, who: usize) -> Option<u8> {
        let Party { bench, floor } = &mut self.0[who];
        bench.run(|view, _| floor.status(view).position)
    }

    fn states(&self) -> [FloorState; 3] {
        self.0.each_ref().map(|party| party.floor.own_state())
    }
}

fn count(sent: &[(usize, Subtype)], wanted: (usize, Subtype)) -> usize {
    sent.iter().filter(|one| **one == wanted).count()
}

#[test]
fn a_request_that_the_talker_cannot_hear_is_denied_after_a_wait() {
    let mut trio = Trio::new("carol", 4);
    trio.0[BOB].request();
    trio.pass(ms(2400), |from, _| from != BOB);
    assert_eq!(trio.0[BOB].floor.own_state(), FloorState::Requesting);
    trio.pass(ms(800), |from, _| from != BOB);
    assert_eq!(trio.0[BOB].bench.events(), ["floor-denied no-answer"]);
}

#[test]
fn a_queued_user_who_is_no_longer_heard_loses_their_place() {
    let mut trio = Trio::with_queue(&[BOB]);
    trio.pass(secs(6), |from, _| from != BOB);
    assert_eq!(trio.0[ALICE].floor.queued().count(), 1);
    trio.pass(ms(1500), |from, _| from != BOB);
    assert_eq!(trio.0[ALICE].floor.queued().count(), 0);
}

#[test]
fn the_others_move_up_when_a_queued_user_lets_go() {
    let mut trio = Trio::with_queue(&[BOB, THIRD]);
    assert_eq!([trio.position(BOB), trio.position(THIRD)], [Some(1), Some(2)]);
    trio.release(BOB);
    trio.pass(ms(2), always);
    assert_eq!(trio.position(THIRD), Some(1));
    trio.pass(secs(2), always);
    assert_eq!(trio.0[THIRD].bench.events(), ["floor-queued"]);
}

#[test]
fn a_user_whose_every_release_was_lost_leaves_the_queue_once_heard_again() {
    let mut trio = Trio::with_queue(&[BOB, THIRD]);
    trio.release(BOB);
    trio.pass(ms(200), |from, _| from != BOB);
    assert_eq!(trio.position(THIRD), Some(2));
    trio.pass(ms(100), always);
    assert_eq!(trio.position(THIRD), Some(1));
    assert_eq!(count(&trio.pass(secs(1), always), (BOB, Subtype::Release)), 0);
}

#[test]
fn the_second_in_the_queue_leaves_the_first_time_to_follow_a_dead_talker() {
    for [first, second] in [[BOB, THIRD], [THIRD, BOB]] {
        let mut trio = Trio::with_queue(&[first, second]);
        let mut sent = Vec::new();
        for _ in 0..1000 {
            if !trio.0[first].floor.is_talking() {
                sent.extend(trio.pass(ms(1), |from, to| from != ALICE && to != ALICE));
            }
        }
        assert!(trio.0[first].floor.is_talking());
        assert_eq!(count(&sent, (second, Subtype::Request)), 0);
    }
}

#[test]
fn a_denial_for_another_user_is_not_taken() {
    let mut trio = Trio::new("carol", 0);
    trio.0[BOB].request();
    trio.0[THIRD].request();
    trio.pass(ms(10), |from, _| from != THIRD);
    assert_eq!(trio.states(), [FloorState::Granted, FloorState::Taken, FloorState::Requesting]);
}

#[test]
fn a_release_is_repeated_and_so_is_a_grant_until_its_user_is_heard() {
    let copies = usize::from(Trio::new("carol", 4).0[ALICE].bench.floor_timers().c205);
    let after_release = |queued: &[usize], is_bob_heard: bool| {
        let mut trio = Trio::with_queue(queued);
        trio.release(ALICE);
        trio.pass(ms(200), |from, _| from != BOB || is_bob_heard)
    };
    assert_eq!(count(&after_release(&[], true), (ALICE, Subtype::Release)), copies);
    assert_eq!(count(&after_release(&[BOB], false), (ALICE, Subtype::Granted)), copies);
    assert_eq!(count(&after_release(&[BOB], true), (ALICE, Subtype::Granted)), 1);
}

#[test]
fn a_grant_for_a_user_who_has_let_go_passes_on_at_once() {
    let mut trio = Trio::with_queue(&[BOB, THIRD]);
    trio.release(BOB);
    trio.pass(ms(100), |from, _| from != BOB);
    trio.release(ALICE);
    trio.pass(ms(35), always);
    assert_eq!(trio.states(), [FloorState::Taken, FloorState::Taken, FloorState::Granted]);
}

#[test]
fn a_grant_for_an_earlier_press_is_not_taken() {
    let mut trio = Trio::with_queue(&[BOB]);
    trio.release(BOB);
    trio.0[BOB].request();
    trio.release(ALICE);
    trio.pass(ms(5), |from, _| from != BOB);
    assert_eq!(trio.0[BOB].floor.own_state(), FloorState::Requesting);
}

#[test]
fn a_grant_is_not_taken_beside_a_talker_whom_the_granter_cannot_hear() {
    let mut trio = Trio::with_queue(&[BOB]);
    let only_bob_hears_both = |from, to| from == BOB || to == BOB;
    trio.pass(secs(1), |from, to| from != THIRD && to != THIRD);
    trio.0[THIRD].request();
    trio.pass(ms(100), only_bob_hears_both);
    assert_eq!(trio.states(), [FloorState::Granted, FloorState::Queued, FloorState::Granted]);
    trio.release(ALICE);
    trio.pass(ms(200), only_bob_hears_both);
    assert_eq!(trio.0[BOB].bench.events(), [""; 0]);
}

#[test]
fn a_queued_user_whose_press_becomes_a_mayday_overrides_the_talker() {
    let mut trio = Trio::with_queue(&[BOB]);
    let Party { bench, floor } = &mut trio.0[BOB];
    let rank = EffectivePriority { urgency: Urgency::Emergency, broadcast: false, priority: 100 };
    bench.run(|view, fx| floor.set_rank(view, fx, rank));
    trio.pass(ms(10), always);
    assert_eq!(trio.talker_heard_by(THIRD), Some(BOB));
    let alice = trio.0[ALICE].bench.local.node;
    assert_eq!(trio.0[THIRD].floor.why_ended(alice, 1), TalkerEnd::Overridden);
}

#[test]
fn a_talker_who_meets_a_better_one_is_told_which_way_they_lost() {
    for (third, loser, event) in
        [("chief", ALICE, "floor-revoked overridden"), ("carol", THIRD, "floor-revoked collision")]
    {
        let mut trio = Trio::new(third, 4);
        trio.pass(secs(1), |_, _| false);
        trio.0[THIRD].request();
        trio.pass(ms(100), |_, _| false);
        trio.0[THIRD].bench.events();
        trio.pass(ms(100), always);
        assert_eq!(trio.0[loser].bench.events(), [event]);
    }
}

#[test]
fn a_listener_who_missed_the_hand_over_turns_to_the_new_talker_at_once() {
    let mut trio = Trio::with_queue(&[BOB]);
    trio.release(ALICE);
    trio.pass(ms(5), |from, to| (from, to) != (ALICE, THIRD));
    assert_eq!(trio.talker_heard_by(THIRD), Some(BOB));
}

#[test]
fn a_modified_talker_gains_no_time_by_new_bursts_while_an_equal_waits() {
    for (queued, is_heard) in [(&[][..], true), (&[BOB], false)] {
        let mut trio = Trio::with_queue(queued);
        for _ in 0..3 {
            trio.pass(ms(3400), always);
            let Party { bench, floor } = &mut trio.0[ALICE];
            bench.run(|view, fx| floor.begin_burst_anew(view, fx));
        }
        trio.pass(ms(5), always);
        assert_eq!(trio.talker_heard_by(THIRD) == Some(ALICE), is_heard, "{queued:?}");
    }
}

#[test]
fn speech_that_is_not_played_yet_is_kept_briefly_and_then_only_the_newest() {
    for (packets, kept) in [(15, 15), (30, 1)] {
        let mut trio = Trio::new("carol", 4);
        for timestamp in (0..packets).map(|number| number * 960) {
            let packet = Packet {
                timestamp,
                samples: 960,
                is_silent: false,
                payload: vec![0],
                frame_octets: 1,
            };
            let Party { bench, floor } = &mut trio.0[ALICE];
            bench.run(|view, fx| floor.speak(view, fx, packet, Duration::ZERO));
            trio.pass(ms(20), always);
        }
        let alice = trio.0[ALICE].bench.local.node;
        let talker = trio.0[BOB].floor.remote_talker_mut(alice).unwrap();
        let unplayed: Vec<_> = std::iter::from_fn(|| talker.take_unplayed()).collect();
        assert_eq!(unplayed.len(), kept);
        assert_eq!(unplayed[0].rtp.marker, kept > 1);
    }
}
