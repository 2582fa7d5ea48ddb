//! The states of a group call and of its acknowledged set-up.

use std::time::Duration;

use super::setup::SetupProgress;
use super::talkgroup::Talkgroup;
use crate::api::Denial;
use crate::base::time::{ms, secs};
use crate::emergency::cancellations::Cancellations;
use crate::mesh::bench::{Bench, group};
use crate::profile::{AckConditions, AckPolicy, Group, OnTimeout};
use crate::wire::ext::floor::{EffectivePriority, Urgency};

struct Member {
    bench: Bench,
    talkgroup: Talkgroup,
    cancellations: Cancellations,
}

impl Member {
    fn new(user: &str, conditions: AckConditions) -> Member {
        let mut bench = Bench::new(user);
        let acknowledge = AckPolicy { conditions, ..AckPolicy::default() };
        let mut talkgroup =
            bench.run(|view, fx| Talkgroup::new(view, fx, Group { acknowledge, ..group() }));
        talkgroup.affiliated = true;
        Member { bench, talkgroup, cancellations: Cancellations::default() }
    }

    fn pass(&mut self, span: Duration) {
        self.bench.pass(span, |view, fx| {
            self.talkgroup.handle_timeout(view, fx, &mut self.cancellations)
        });
    }

    fn receive(&mut self, from: &mut Member) {
        self.bench.receive(&mut from.bench, |view, fx, frame| {
            self.talkgroup.handle_frame(view, fx, frame, &mut self.cancellations)
        });
        self.pass(Duration::ZERO);
    }

    fn set_up(&mut self, urgency: Urgency) -> SetupProgress {
        self.bench.run(|view, fx| self.talkgroup.advance_setup(view, fx, urgency))
    }
}

fn needing_bob() -> AckConditions {
    AckConditions {
        required: vec!["bob".to_owned()],
        timeout: Some(secs(1)),
        on_timeout: OnTimeout::Abandon,
        ..AckConditions::default()
    }
}

#[test]
fn late_entry_joins_the_talkers_call_which_ends_after_the_hang_time() {
    let [mut alice, mut bob] =
        ["alice", "bob"].map(|user| Member::new(user, AckConditions::default()));
    alice
        .bench
        .run(|view, fx| alice.talkgroup.floor.request(view, fx, EffectivePriority::default()));
    alice.pass(secs(2));
    alice.bench.frames();
    alice.pass(ms(50));
    bob.receive(&mut alice);
    assert!(bob.talkgroup.call.id().is_some());
    assert_eq!(bob.talkgroup.call.id(), alice.talkgroup.call.id());
    bob.pass(secs(19));
    assert_eq!(bob.bench.events(), ["group-active", "call-started", "group-active"]);
    bob.pass(secs(2));
    assert_eq!(bob.bench.events(), ["call-ended idle"]);
}

#[test]
fn set_up_waits_until_the_required_member_has_acknowledged() {
    let [mut alice, mut bob] = ["alice", "bob"].map(|user| Member::new(user, needing_bob()));
    assert!(matches!(alice.set_up(Urgency::Normal), SetupProgress::Waiting));
    bob.receive(&mut alice);
    alice.receive(&mut bob);
    assert!(matches!(alice.set_up(Urgency::Normal), SetupProgress::Ready));
}

#[test]
fn set_up_is_abandoned_at_its_timeout_but_an_emergency_waits_for_nobody() {
    let mut alice = Member::new("alice", needing_bob());
    alice.set_up(Urgency::Normal);
    alice.pass(secs(1));
    assert!(matches!(
        alice.set_up(Urgency::Normal),
        SetupProgress::Failed(Denial::NotAcknowledged)
    ));
    assert!(matches!(alice.set_up(Urgency::Emergency), SetupProgress::Ready));
}
