//! The checks that a frame passes on its way into a whole handset.

use std::time::Duration;

use super::{Handset, Setup};
use crate::api::{Command, Event};
use crate::base::ids::{LinkId, ShortAddr};
use crate::base::time::{Time, ms, secs};
use crate::env::output::{Output, ToStore};
use crate::mesh::bench::profile;
use crate::mesh::{Mesh, Relaying};
use crate::profile::Profile;
use crate::wire::frame::Datagram;

const RADIO: LinkId = LinkId::Radio(0);

fn start(profile: Profile, seed: u8) -> Handset {
    let setup = Setup { profiles: vec![profile], ..Setup::default() };
    let mut handset = Handset::new(Time::ZERO, setup, [seed; 32]).unwrap();
    handset.handle_link(Time::ZERO, RADIO, "radio", true);
    handset
}

/// Runs a handset until `until`, and takes its frames and events.
fn run(handset: &mut Handset, until: Time) -> (Vec<Vec<u8>>, Vec<Event>) {
    while handset.next_deadline() <= until {
        handset.handle_timeout(handset.next_deadline());
    }
    let (mut frames, mut events) = (Vec::new(), Vec::new());
    while let Some(output) = handset.poll_output() {
        match output {
            Output::Transmit(frame) => frames.push(frame.bytes),
            Output::Event(event) => events.push(*event),
            Output::Warning(subject, Some(message)) => {
                events.push(Event::Warning { about: subject.to_string(), message })
            }
            _ => {}
        }
    }
    (frames, events)
}

fn give(handset: &mut Handset, now: Time, frames: &[Vec<u8>]) -> Vec<Event> {
    run(handset, now);
    frames
        .iter()
        .for_each(|bytes| handset.handle_frame(now, RADIO, &Datagram::new(bytes.clone()), None));
    run(handset, now).1
}

fn has_talker(events: &[Event]) -> bool {
    events.iter().any(|event| matches!(event, Event::Talker(_)))
}

fn dropped(handset: &mut Handset, cause: &str) -> u64 {
    handset.status(handset.now).dropped_frames.get(cause).copied().unwrap_or(0)
}

const NOW: Time = Time::from_micros(5_000_000);

/// Alice, the frames with which she began, and one frame of her talk.
fn talking_alice() -> (Handset, Vec<Vec<u8>>, Vec<u8>) {
    let mut alice = start(profile("alice"), 1);
    let (greetings, _) = run(&mut alice, NOW.before(ms(500)));
    alice.handle_command(NOW.before(ms(500)), Command::PRESS).unwrap();
    let talk = run(&mut alice, NOW).0.pop().unwrap();
    (alice, greetings, talk)
}

#[test]
fn a_frame_with_a_good_hop_tag_and_a_bad_signature_is_dropped_and_displaces_nothing() {
    let (alice, _, talk) = talking_alice();
    let link_keys = &alice.link.sender.link_keys;
    let genuine = Datagram::new(talk.clone());
    let mut signed = link_keys.parse(&genuine).unwrap().signed.to_vec();
    *signed.last_mut().unwrap() ^= 1;
    let mut bob = start(profile("bob"), 2);
    assert!(give(&mut bob, NOW, &[link_keys.wrap(0, ShortAddr(0), &signed)]).is_empty());
    assert_eq!(dropped(&mut bob, "bad-signature"), 1);
    assert!(has_talker(&give(&mut bob, NOW, &[talk])));
}

#[test]
fn a_strangers_frame_waits_a_second_for_their_credential() {
    for (wait, is_played) in [(ms(300), true), (ms(1100), false)] {
        let (_, greetings, talk) = talking_alice();
        let mut bob = start(Profile { peers: Vec::new(), ..profile("bob") }, 2);
        assert!(!has_talker(&give(&mut bob, NOW, &[talk])));
        assert_eq!(has_talker(&give(&mut bob, NOW + wait, &greetings)), is_played, "{wait:?}");
        assert_eq!(dropped(&mut bob, "unknown-sender"), u64::from(!is_played));
    }
}

#[test]
fn only_the_newest_frames_of_strangers_wait() {
    let (mut alice, ..) = talking_alice();
    let frames = run(&mut alice, NOW + secs(8)).0;
    let mut bob = start(Profile { peers: Vec::new(), ..profile("bob") }, 2);
    give(&mut bob, NOW, &frames[..150]);
    assert_eq!(dropped(&mut bob, "unknown-sender"), 150 - 128);
}

#[test]
fn a_handsets_own_frames_are_ignored_but_a_clones_are_warned_of() {
    let is_warning = |event: &Event| matches!(event, Event::Warning { .. });
    let (mut alice, _, talk) = talking_alice();
    let talk = [talk];
    assert!(give(&mut alice, NOW, &talk).is_empty());
    assert!(give(&mut start(profile("alice"), 2), NOW, &talk).iter().any(is_warning));
    assert!(!give(&mut start(profile("bob"), 2), NOW, &talk).iter().any(is_warning));
}

/// Starts a handset whose short address is that of `other`.
fn namesake(user: &str, other: &Handset) -> Handset {
    let mut handset = start(profile(user), 9);
    run(&mut handset, Time::ZERO);
    handset.change_session(other.link.sender.session ^ (1 << 20));
    handset
}

/// Lets a row of handsets run, in which each hears only the next and the one before.
fn run_row(row: &mut [Handset], span: Duration) -> Vec<Event> {
    let start = row.iter().map(|handset| handset.now).max().unwrap();
    let mut events = Vec::new();
    for now in (1..=span.as_millis() as u64 / 5).map(|step| start + ms(5 * step)) {
        for from in 0..row.len() {
            let (frames, told) = run(&mut row[from], now);
            events.extend(told);
            for (_, to) in row.iter_mut().enumerate().filter(|(to, _)| to.abs_diff(from) == 1) {
                for bytes in &frames {
                    to.handle_frame(now, RADIO, &Datagram::new(bytes.clone()), None);
                }
            }
        }
    }
    events
}

fn address(handset: &Handset) -> ShortAddr {
    handset.local().node.short()
}

#[test]
fn of_two_with_one_address_the_idle_one_draws_another_and_the_talker_goes_on() {
    let mut alice = start(profile("alice"), 1);
    let (shared, bob) = (address(&alice), namesake("bob", &alice));
    assert_eq!(address(&bob), shared);
    alice.handle_command(Time::ZERO, Command::PRESS).unwrap();
    let mut row = [alice, bob];
    let events = run_row(&mut row, secs(8));
    assert_eq!(address(&row[0]), shared);
    assert_ne!(address(&row[1]), shared);
    assert!(has_talker(&events));
    let is_noticed = |event: &Event| {
        matches!(
            event,
            Event::TalkerEnded { .. }
                | Event::Presence { in_reach: false, .. }
                | Event::Warning { .. }
        )
    };
    assert_eq!(events.iter().find(|event| is_noticed(event)), None);
}

#[test]
fn a_shared_address_is_found_through_a_neighbour_who_does_not_relay() {
    let alice = start(profile("alice"), 1);
    let bob = namesake("bob", &alice);
    let mut between = start(profile("carol"), 3);
    between.mesh = Mesh::new(Relaying::Never);
    between.handle_link(Time::ZERO, RADIO, "radio", true);
    let mut row = [alice, between, bob];
    run_row(&mut row, secs(6));
    assert_ne!(address(&row[0]), address(&row[2]));
}

#[test]
fn a_new_session_is_logged_with_the_clock_that_its_frames_carry() {
    let mut alice = start(profile("alice"), 1);
    run(&mut alice, NOW);
    alice.step(NOW, |alice| alice.change_session(7));
    let (mut logged, mut sent) = (None, None);
    while let Some(output) = alice.poll_output() {
        match output {
            Output::Store(ToStore::Mark { mark, clock_ms, .. }) if mark.session == 7 => {
                logged = Some(clock_ms)
            }
            Output::Transmit(frame) => sent = Some(Datagram::new(frame.bytes)),
            _ => {}
        }
    }
    let sent = sent.unwrap();
    let sent = alice.link.sender.link_keys.parse(&sent).unwrap();
    assert_eq!((sent.session(), Some(sent.header.clock_ms)), (7, logged));
}
