//! The mesh layer's machines, each alone.

use std::time::Duration;

use super::bench::{Bench, issued, profile};
use super::floor_timers::FloorTimers;
use super::hello::HelloScheduler;
use super::link_stats::{Demand, LinkStats, Measured};
use super::relay::{Destination, Purpose, Relay};
use super::trees::Trees;
use super::unicast::{Departure, Kind, Origin, Unicast};
use crate::base::ids::{DeviceId, KeyTag, LinkId, ShortAddr};
use crate::base::time::{Time, ms, secs};
use crate::link::send::{Plain, Sender};
use crate::profile::{Profile, Timers};
use crate::wire::ext::hello::{Echo, Hello, Role};
use crate::wire::ext::routing::{Routes, UnicastAck};
use crate::wire::frame::{Datagram, Scope, TrafficClass};

fn timers_on(rtt: Duration, loss: f32) -> FloorTimers {
    let mut link = LinkStats::default();
    let mut timers = FloorTimers::default();
    link.update(
        Measured { rtt, loss, worst_loss: loss, relays: 0, neighbours: 1 },
        Demand { kbit_s: 1000, ..Demand::default() },
        Time::ZERO,
    );
    timers.update(&Timers::default(), &link, Time::ZERO);
    timers
}

#[test]
fn loss_adds_retransmissions_and_delay_widens_the_contention_window() {
    let clean = timers_on(ms(2), 0.0);
    assert_eq!(clean.contention_window, ms(22));
    assert!(timers_on(ms(2), 0.3).c201 > clean.c201);
    assert!(timers_on(ms(400), 0.0).contention_window > ms(400));
}

#[test]
fn t203_allows_for_the_gaps_that_talkers_have_had_lately() {
    let mut timers = timers_on(ms(2), 0.0);
    timers.record_gap(ms(300), Time::ZERO);
    assert_eq!(timers.t203, ms(900));
    for later in [secs(21), secs(42)] {
        timers.record_gap(ms(20), Time::ZERO + later);
    }
    assert_eq!(timers.t203, Timers::default().t203);
}

#[test]
fn a_hello_is_due_at_the_start_at_a_change_and_then_periodically() {
    let mut bench = Bench::new("alice");
    let mut hellos = HelloScheduler::default();
    let mut count = |span, signed_in| {
        bench.pass(span, |view, fx| {
            if hellos.plan(view, fx, Role { signed_in, ..Role::default() }, &Trees::default()) {
                hellos.send(view, fx, &mut Trees::default(), &Hello::default(), Routes::default());
            }
        });
        bench.frames().len()
    };
    assert_eq!([count(ms(500), false), count(ms(500), true), count(secs(2), true)], [1, 1, 1]);
}

#[test]
fn an_alert_is_relayed_unless_enough_copies_are_overheard() {
    for (copies, is_relayed) in [(1, true), (2, false)] {
        let [mut alice, bob] = ["alice", "bob"].map(Bench::new);
        let mut sender = Sender::new(&bob.local, 1);
        let plain = Plain {
            scope: Scope::Fleet,
            class: TrafficClass::Alert,
            payload: &[],
            oldest_serial: 1,
        };
        let datagram =
            Datagram::new(sender.seal(bob.now, &bob.local, &bob.directory, plain).unwrap());
        let frame = sender.link_keys.parse(&datagram).unwrap();
        let mut relay = Relay::default();
        alice.run(|view, fx| {
            relay.consider(
                view,
                fx,
                &frame,
                LinkId::Radio(0),
                Destination::Everyone,
                Purpose::Routine,
            )
        });
        // The sender's own second copy, as by unicast, is no other relay's.
        relay.overhear(&alice.mesh.peers, &frame, LinkId::Radio(0));
        for other in 0..copies {
            let copy = Datagram::new(sender.link_keys.wrap(1, ShortAddr(other), frame.signed));
            let copy = sender.link_keys.parse(&copy).unwrap();
            relay.overhear(&alice.mesh.peers, &copy, LinkId::Radio(0));
        }
        let due = relay.take_due(alice.now + secs(1));
        assert_eq!(due.map(|pending| pending.hops), is_relayed.then_some(1));
    }
}

#[test]
fn an_echo_for_a_neighbour_with_our_short_address_is_not_taken_for_ours() {
    let mut alice = Bench::new("alice");
    let mut hellos = HelloScheduler::default();
    alice.now = alice.now + ms(1234);
    alice.run(|view, fx| {
        hellos.send(view, fx, &mut Trees::default(), &Hello::default(), Routes::default())
    });
    let me = alice.local.node.short();
    let is_ours = |to, clock_ms| hellos.is_own_echo(me, &Echo { to, clock_ms, held_ms: 0 });
    assert!(is_ours(me, 1234));
    assert!(!is_ours(me, 871) && !is_ours(ShortAddr(!me.0), 1234));
}

#[test]
fn a_credential_replaces_only_an_older_one_and_never_a_revoked_one() {
    let mut directory = Bench::new("alice").directory;
    let [bob, carol] = ["bob", "carol"].map(|user| Bench::new(user).local.node.device);
    let is_learnt = [3, 3, 2, 4].map(|serial| directory.learn(&issued("bob", serial, &[])));
    assert_eq!(is_learnt, [true, false, false, true]);
    let mut revoking = Profile { peers: Vec::new(), ..profile("alice") };
    revoking.config.revoked = vec![bob];
    directory.adopt(&revoking);
    assert!(!directory.learn(&issued("bob", 5, &[])));
    assert!(directory.get(bob).is_none() && directory.get(carol).is_some());
}

#[test]
fn requests_for_a_credential_slow_down_and_one_answer_serves_many() {
    let Bench { mut directory, local, now, .. } = Bench::new("alice");
    let stranger = DeviceId(1);
    let asks = (0..1000).filter(|at| directory.should_ask(stranger, now + ms(*at))).count();
    assert_eq!((asks, directory.is_slow_to_learn(stranger)), (10, true));
    assert_eq!([1, 10].map(|after| directory.strangers(now + secs(after))), [1, 0]);
    let answers = [0, 5, 30].map(|at| directory.should_answer(local.node.device, now + ms(at)));
    assert_eq!(answers, [true, false, true]);
}

/// Sends a frame every 20 ms for a second in each of these calls, to one neighbour who acknowledges
/// unicast. Returns how many frames of the first call were multicast.
fn multicast_frames(bench: &mut Bench, unicast: &mut Unicast, calls: &[(KeyTag, Kind)]) -> usize {
    let (link, neighbour) = (LinkId::Radio(0), ShortAddr(7));
    let address = "192.0.2.1:9".parse().unwrap();
    let origin = Origin { address, is_unicast: false, unicast_kbit_s: None };
    let routes = Routes { unicast_port: Some(9), ..Routes::default() };
    unicast.handle_routes(bench.now, neighbour, (link, origin), &routes);
    let mut multicast = 0;
    for _ in 0..50 {
        bench.now = bench.now + ms(20);
        unicast.handle_ack(bench.now, neighbour, UnicastAck { hears_multicast: true });
        for (index, (key, kind)) in calls.iter().enumerate() {
            let departure = Departure {
                dependants: &[],
                link,
                octets: 200,
                key: Some(*key),
                recipients: &[neighbour],
                kind: *kind,
            };
            let copies = bench.run(|view, _| unicast.choose(view, departure));
            multicast += usize::from(index == 0 && copies.multicast);
        }
    }
    multicast
}

#[test]
fn each_call_has_its_own_share_of_multicast_and_its_own_left_out_listeners() {
    let (mut bench, mut unicast) = (Bench::new("alice"), Unicast::default());
    let (ours, other) = (KeyTag(1), KeyTag(2));
    let beside_mayday = [(ours, Kind::Speech), (other, Kind::OpenSpeech)];
    assert_eq!(multicast_frames(&mut bench, &mut unicast, &beside_mayday), 9);
    for (key, multicast) in [(other, 8), (ours, 50)] {
        unicast.handle_report(bench.now, ShortAddr(8), key, 60);
        assert_eq!(multicast_frames(&mut bench, &mut unicast, &[(ours, Kind::Speech)]), multicast);
    }
}

#[test]
fn packets_grow_long_before_the_calls_that_are_beginning_fill_the_channel() {
    let is_overloaded = |others_copies| {
        let measured =
            Measured { rtt: ms(4), loss: 0.0, worst_loss: 0.0, relays: 0, neighbours: 119 };
        let demand =
            Demand { kbit_s: 1000, others_copies, groups_in_crowd: 10, ..Demand::default() };
        let mut link = LinkStats::default();
        link.update(measured, demand, Time::ZERO);
        link.overloaded
    };
    assert!(!is_overloaded(0.0), "a lone talker keeps shorter packets");
    assert!(is_overloaded(3.0));
}
