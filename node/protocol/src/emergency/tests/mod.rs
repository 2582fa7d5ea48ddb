//! The states of alerts and of a group's emergency, with no calls around them.

mod forged;

use std::time::Duration;

use super::Emergencies;
use super::alerts::SpeechNow;
use super::cancellations::Cancellations;
use super::group_state::GroupEmergencyState;
use crate::base::time::{ms, secs};
use crate::mesh::bench::{Bench, GROUP, group, group_id};
use crate::wire::ext::emergency::EmergencyKind;
use crate::wire::ext::floor::Urgency;

struct User {
    bench: Bench,
    state: Emergencies,
}

impl User {
    fn new(user: &str) -> User {
        User { bench: Bench::new(user), state: Emergencies::default() }
    }

    fn raise(&mut self) {
        let Emergencies { own, cancellations, .. } = &mut self.state;
        self.bench
            .run(|view, fx| own.raise(view, fx, Some(GROUP.to_owned()), Vec::new(), cancellations));
    }

    fn pass(&mut self, span: Duration) {
        let Emergencies { own, alerts, cancellations } = &mut self.state;
        self.bench.pass(span, |view, fx| {
            own.handle_timeout(view, fx, alerts, cancellations, None);
            alerts.update(view, fx, cancellations);
            alerts.handle_timeout(view, fx, SpeechNow::None);
            cancellations.handle_timeout(view, fx);
        });
    }

    fn receive(&mut self, from: &mut User) {
        from.pass(Duration::ZERO);
        self.bench
            .receive(&mut from.bench, |view, fx, frame| self.state.handle_frame(view, fx, frame));
        self.pass(Duration::ZERO);
    }
}

/// Alice has raised an alert, and `user` has been shown it.
fn alerted(user: &str) -> (User, User) {
    let mut alice = User::new("alice");
    let mut other = User::new(user);
    alice.raise();
    other.receive(&mut alice);
    assert_eq!(alice.bench.events(), ["emergency-state", "alert-raised"]);
    assert_eq!(other.bench.events(), ["alert"]);
    (alice, other)
}

#[test]
fn an_alert_is_delivered_then_answered_then_cancelled() {
    let (mut alice, mut bob) = alerted("bob");
    alice.receive(&mut bob);
    assert_eq!(alice.bench.events(), ["alert-acknowledged"]);
    bob.bench.run(|view, fx| bob.state.alerts.answer(view, fx, "alice")).unwrap();
    alice.receive(&mut bob);
    assert_eq!(alice.bench.events(), ["alert-answered"]);
    alice.bench.run(|view, fx| alice.state.own.cancel(view, fx, &mut alice.state.cancellations));
    bob.bench.events();
    bob.receive(&mut alice);
    assert_eq!(bob.bench.events(), ["alert-cancelled"]);
}

#[test]
fn an_undelivered_alert_widens_to_the_fleet_and_its_user_is_reminded() {
    let (mut alice, _) = alerted("bob");
    let reminder = "nobody-hears alert-undelivered";
    for (wait, expected) in [(5, vec!["alert-widened", reminder]), (20, vec![reminder])] {
        for (span, is_overdue) in [(secs(wait) - ms(1), false), (ms(1), true)] {
            alice.pass(span);
            let Emergencies { own, alerts, .. } = &mut alice.state;
            assert_eq!(alice.bench.run(|view, _| own.is_overdue(view, alerts)), is_overdue);
        }
        alice.bench.run(|view, fx| alice.state.own.widen(view, fx, None, false));
        assert_eq!(alice.bench.events(), expected);
    }
}

#[test]
fn only_a_user_with_the_right_cancels_anothers_alert() {
    for (user, may_cancel) in [("bob", false), ("chief", true)] {
        let (mut alice, mut other) = alerted(user);
        let Emergencies { alerts, cancellations, .. } = &mut other.state;
        let result = other.bench.run(|view, fx| alerts.cancel(view, fx, "alice", cancellations));
        alice.receive(&mut other);
        assert_eq!(result.is_ok(), may_cancel);
        assert_eq!(alice.state.is_active(), !may_cancel);
    }
}

#[test]
fn an_imminent_peril_lapses_but_an_emergency_stands() {
    for (kind, afterwards) in [
        (EmergencyKind::ImminentPeril, Urgency::Normal),
        (EmergencyKind::Emergency, Urgency::SharedEmergency),
    ] {
        let mut bench = Bench::new("alice");
        let mut state = GroupEmergencyState::default();
        let group = group();
        let cancellations = Cancellations::default();
        bench.run(|view, fx| state.begin(view, fx, &group, kind, None));
        assert!(state.urgency() > Urgency::Normal);
        bench.pass(secs(30), |view, fx| {
            state.handle_timeout(view, fx, &group, group_id(), &cancellations)
        });
        assert_eq!(state.urgency(), afterwards);
    }
}
