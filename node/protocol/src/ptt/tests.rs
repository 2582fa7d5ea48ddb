//! The states of the talk button, the scanner and the coverage warning, over real calls.

use std::time::Duration;

use super::Ptt;
use super::coverage::Reach;
use crate::api::{CallTarget, CallType, CommandError, Path};
use crate::base::time::{ms, secs};
use crate::call::{Calls, Target};
use crate::emergency::cancellations::Cancellations;
use crate::env::output::Packet;
use crate::keys::check::KeyCheck;
use crate::mesh::bench::{Bench, GROUP, group_id};
use crate::wire::message::{Incoming, Message, find};

struct User {
    bench: Bench,
    calls: Calls,
    ptt: Ptt,
}

fn target() -> Target {
    Target::Group(group_id())
}

impl User {
    fn new(user: &str) -> User {
        let mut bench = Bench::new(user);
        let mut calls = Calls::default();
        bench.run(|view, fx| calls.apply_profile(view, fx));
        User { bench, calls, ptt: Ptt::default() }
    }

    fn press(&mut self) -> Result<(), CommandError> {
        let button = &mut self.ptt.button;
        self.bench
            .run(|view, fx| button.prepare_press(view, fx, &mut self.calls, CallType::Normal))?;
        button.press(
            self.bench.now,
            target(),
            CallTarget::Group(GROUP.to_owned()),
            CallType::Normal,
        );
        Ok(())
    }

    fn pass(&mut self, span: Duration) {
        let Ptt { button, scanner, .. } = &mut self.ptt;
        self.bench.pass(span, |view, fx| {
            self.calls.handle_timeout(view, fx, &mut Cancellations::default());
            button.handle_timeout(view, fx, &mut self.calls, &Default::default(), true);
            scanner.handle_timeout(view, fx, &mut self.calls, button.target());
        });
    }

    fn release(&mut self) {
        self.bench.run(|view, fx| self.ptt.button.release(view, fx, &mut self.calls));
    }
}

#[test]
fn speech_from_before_the_grant_is_sent_at_the_grant() {
    let mut alice = User::new("alice");
    alice.press().unwrap();
    alice.pass(ms(1));
    let packet =
        Packet { timestamp: 0, samples: 480, is_silent: false, payload: vec![1], frame_octets: 1 };
    alice.bench.run(|view, fx| alice.ptt.button.handle_speech(view, fx, 1, packet));
    let has_speech = |frames: Vec<Incoming>| {
        frames.iter().any(|frame| find!(frame, Message::Rtp(_) => ()).is_some())
    };
    alice.pass(ms(1));
    assert!(!has_speech(alice.bench.frames()));
    alice.pass(ms(100));
    assert!(has_speech(alice.bench.frames()));
}

#[test]
fn a_release_keeps_the_floor_until_the_last_packet_has_come() {
    let mut alice = User::new("alice");
    alice.press().unwrap();
    alice.pass(ms(100));
    alice.release();
    assert!(alice.ptt.button.is_finishing() && alice.calls.floor(target()).unwrap().is_talking());
    alice.pass(ms(40));
    assert_eq!(alice.ptt.button.target(), None);
    assert!(!alice.calls.floor(target()).unwrap().is_talking());
}

#[test]
fn after_the_talk_limit_the_button_must_be_released_first() {
    let mut alice = User::new("alice");
    alice.press().unwrap();
    alice.pass(secs(11));
    assert!(alice.press().is_err());
    alice.release();
    assert!(alice.press().is_ok());
}

#[test]
fn the_scanner_plays_a_talker_until_they_are_lost() {
    let [mut alice, mut bob] = ["alice", "bob"].map(User::new);
    alice.press().unwrap();
    alice.pass(ms(100));
    let talkgroup = &mut bob.calls.talkgroups[0];
    bob.bench.receive(&mut alice.bench, |view, fx, frame| {
        talkgroup.handle_frame(view, fx, frame, &mut Cancellations::default())
    });
    bob.pass(ms(1));
    assert!(bob.ptt.scanner.is_playing());
    bob.pass(secs(1));
    assert!(bob.bench.events().contains(&"talker-ended lost".to_owned()));
}

#[test]
fn a_talker_with_nobody_in_reach_is_told_once() {
    let mut alice = User::new("alice");
    alice.press().unwrap();
    alice.pass(ms(100));
    alice.bench.events();
    let reach = Reach {
        path: Path::Direct,
        key_check: &KeyCheck::default(),
        in_emergency: false,
        audience: 0,
    };
    alice.bench.pass(secs(5), |view, fx| {
        alice.ptt.coverage.handle_timeout(view, fx, reach, &alice.calls, Some(target()))
    });
    assert_eq!(alice.bench.events(), ["nobody-hears nobody-in-reach"]);
}
