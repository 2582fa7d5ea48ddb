//! The states of a private call, with nothing else of a handset around it.

use std::time::Duration;

use super::PrivateCalls;
use crate::api::{CallEnd, CallMode, PrivateCallState};
use crate::base::time::{Time, ms, secs};
use crate::mesh::bench::Bench;

struct Party {
    bench: Bench,
    calls: PrivateCalls,
}

impl Party {
    fn new(user: &str) -> Party {
        Party { bench: Bench::new(user), calls: PrivateCalls::default() }
    }

    fn pass(&mut self, span: Duration) {
        self.bench.pass(span, |view, fx| self.calls.handle_timeout(view, fx));
    }

    fn receive(&mut self, from: &mut Party) {
        from.pass(Duration::ZERO);
        self.bench.receive(&mut from.bench, |view, fx, frame| {
            self.calls.handle_frame(view, fx, frame, super::Occupation::None)
        });
    }

    fn state(&self) -> Option<PrivateCallState> {
        self.calls.call.as_ref().map(|call| call.status().state)
    }
}

/// Alice has called Bob, who has her invitation.
fn invited(mode: CallMode) -> (Party, Party) {
    let mut alice = Party::new("alice");
    let mut bob = Party::new("bob");
    alice
        .bench
        .run(|view, fx| alice.calls.place(view, fx, &view.local.user_named("bob"), mode, false))
        .unwrap();
    bob.receive(&mut alice);
    (alice, bob)
}

fn connected() -> (Party, Party) {
    let (mut alice, mut bob) = invited(CallMode::Automatic);
    alice.receive(&mut bob);
    bob.receive(&mut alice);
    alice.bench.events();
    bob.bench.events();
    (alice, bob)
}

#[test]
fn a_manual_call_rings_until_it_is_answered_and_both_sides_get_one_key() {
    let (mut alice, mut bob) = invited(CallMode::Manual);
    assert_eq!(alice.state(), Some(PrivateCallState::Calling));
    assert_eq!(bob.state(), Some(PrivateCallState::Ringing));
    assert!(bob.bench.run(|view, fx| bob.calls.answer(view, fx)));
    assert_eq!(bob.state(), Some(PrivateCallState::Connecting));
    alice.receive(&mut bob);
    bob.receive(&mut alice);
    assert_eq!([alice.state(), bob.state()], [Some(PrivateCallState::Active); 2]);
    let keys = [alice, bob].map(|party| party.calls.call.unwrap().key.unwrap());
    assert!(keys[0] == keys[1]);
}

#[test]
fn a_call_that_nobody_receives_ends_as_unreachable() {
    let (mut alice, _) = invited(CallMode::Automatic);
    alice.pass(secs(4));
    assert_eq!(alice.bench.events(), ["private-call-ended unreachable"]);
}

#[test]
fn ringing_ends_when_the_caller_has_gone() {
    let (_, mut bob) = invited(CallMode::Manual);
    bob.pass(secs(4));
    assert_eq!(bob.bench.events(), ["private-call-incoming", "private-call-ended lost"]);
}

#[test]
fn a_release_ends_the_call_and_is_retransmitted_until_it_is_acknowledged() {
    let (mut alice, mut bob) = connected();
    alice.bench.run(|view, fx| alice.calls.hang_up(view, fx, CallEnd::HungUp));
    alice.pass(ms(100));
    assert_eq!(alice.bench.frames().len(), 2);
    alice.pass(ms(60));
    bob.receive(&mut alice);
    assert_eq!(bob.bench.events(), ["private-call-ended hung-up"]);
    alice.receive(&mut bob);
    assert_eq!(alice.bench.run(|view, _| alice.calls.next_deadline(view)), Time::NEVER);
}

#[test]
fn a_call_without_keep_alives_is_lost() {
    let (mut alice, _) = connected();
    alice.pass(secs(15));
    assert_eq!(alice.bench.events(), ["private-call-ended lost"]);
}

#[test]
fn an_upgrade_makes_an_emergency_that_the_other_side_cannot_cancel() {
    let (mut alice, mut bob) = connected();
    alice.bench.run(|view, fx| alice.calls.call.as_mut().unwrap().upgrade(view, fx));
    bob.receive(&mut alice);
    let call = bob.calls.call.as_mut().unwrap();
    assert!(call.is_others_emergency());
    assert!(bob.bench.run(|view, fx| call.cancel_emergency(view, fx)).is_err());
}
