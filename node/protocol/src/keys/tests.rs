//! The exchange of credentials, and the comparison of keys, each alone.

use super::check::{KeyCheck, Other};
use super::credentials::{CredentialExchange, send_own_credential};
use crate::base::ids::DeviceId;
use crate::base::time::{Time, secs};
use crate::mesh::bench::Bench;
use crate::wire::frame::TrafficClass;

#[test]
fn a_neighbours_answer_cancels_our_own() {
    let [mut alice, mut bob] = ["alice", "bob"].map(Bench::new);
    let mut exchange = CredentialExchange::default();
    alice.run(|view, fx| exchange.plan_answer(view, fx, bob.local.node.device));
    assert_ne!(exchange.next_deadline(), Time::NEVER);
    send_own_credential(&bob.local, &mut bob.fx, TrafficClass::Local, None);
    alice.receive(&mut bob, |_, _, frame| exchange.handle_frame(frame));
    assert_eq!(exchange.next_deadline(), Time::NEVER);
}

#[test]
fn keys_that_differ_for_a_while_are_a_warning_until_a_new_profile_comes() {
    let mut bench = Bench::new("alice");
    let mut check = KeyCheck::default();
    check
        .handle_unreadable_hello(&Other { device: DeviceId(1), user: "bob", serial: 2 }, bench.now);
    bench.pass(secs(3), |view, fx| check.handle_timeout(view, fx));
    assert!(bench.events().is_empty());
    bench.pass(secs(2), |view, fx| check.handle_timeout(view, fx));
    check.reset();
    bench.run(|view, fx| check.handle_timeout(view, fx));
    assert_eq!(bench.events(), ["warning", "recovered"]);
}
