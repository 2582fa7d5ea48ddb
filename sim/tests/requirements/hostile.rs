//! Outsiders who record and alter frames, and members who have modified their handsets.

use std::collections::BTreeSet;

use talkaround_protocol::api::FloorState;
use talkaround_protocol::crypto::{Secret, Signed};
use talkaround_protocol::profile::{Credential, Profile, Right};
use talkaround_provisioning::Revocation;
use talkaround_sim::{Topology, ms, secs};

use crate::team::Team;

/// Cat's handset believes a credential and rules of its own making.
fn modified(extra: &str, change: impl FnOnce(&mut Credential, &mut Profile)) -> Team {
    modify(Team::cold(extra), change)
}

fn modify(mut team: Team, change: impl FnOnce(&mut Credential, &mut Profile)) -> Team {
    let cat = team.index("cat");
    let profile = &mut team.world.node_mut(cat).setup.profiles[0];
    let mut credential = profile.credential.unverified().unwrap();
    change(&mut credential, profile);
    let forger = Secret::from_slice(&[9; 32]).unwrap().signing_key();
    profile.authority = forger.verifying_key();
    profile.credential = Signed::new(&credential, &forger);
    team.met()
}

#[test]
fn a_modified_handset_gains_nothing_by_claiming_more() {
    let mut team = modified(
        "users.cat.without = ['private-call']\nusers.cat.priority = 99",
        |credential, _| {
            credential.priority = 255;
            credential.serial = 9;
            credential.rights = Right::ALL.into_iter().collect();
        },
    );
    team.talk("ann", "press");
    for press in ["press", "press call_type=system", "press call_type=broadcast"] {
        team.act("cat", press);
        assert_eq!(team.hears("bob"), ["ann"], "{press}");
        team.act("cat", "release");
    }
    team.act("chief", "alert");
    team.act("cat", "cancel-alert user=chief");
    team.expect("bob", "refused user=cat");
    team.act("cat", "sign-out user=bob");
    team.act("cat", "call user=bob mode=forced");
    for event in ["alert-cancelled", "signed-out", "private-call-started"] {
        team.never("bob", event);
    }
    assert!(team.status("chief").emergency.is_some());
}

#[test]
fn a_leaked_key_lets_no_outsider_talk_or_begin_an_emergency_in_the_group() {
    let team = Team::cold("users.cat.groups = ['aux']");
    let bobs = team.world.node(team.index("bob")).setup.profiles[0].clone();
    let mut team = modify(team, |credential, profile| {
        credential.groups = bobs.credential.unverified().unwrap().groups;
        profile.config.groups = bobs.config.groups;
    });
    team.talk("cat", "press group=ops call_type=emergency");
    team.never("bob", "talker");
    team.never("bob", "group-emergency");
    assert!(team.status("bob").dropped_frames["not-a-member"] > 0);
}

#[test]
fn a_modified_handset_cannot_pose_as_another() {
    let mut team = modified("", |credential, _| {
        credential.user = "chief".into();
        credential.alias = "Chief".into();
        credential.serial = 9;
    });
    team.talk("cat", "press");
    team.act("cat", "alert");
    team.expect("bob", "talker user=cat");
    team.expect("bob", "alert user=cat user_id=sip:cat@ridge.example");
    team.never("bob", "talker user=chief");
}

#[test]
fn listeners_enforce_the_talk_limit_on_a_talker_who_ignores_it() {
    let mut team = modified("groups.ops.talk-limit = '3s'", |_, profile| {
        profile.config.groups[0].talk_limit = secs(3600);
    });
    team.talk("cat", "press");
    team.act("ann", "press");
    team.within(secs(4), "bob", "talker-ended user=cat reason=talk-limit");
    team.expect("ann", "floor-granted");
    team.expect("bob", "talker user=ann");
}

#[test]
fn a_talker_who_keeps_others_waiting_and_goes_on_without_asking_gets_no_fresh_talk_limit() {
    for someone_asked in [false, true] {
        let mut team = modified("groups.ops.talk-limit = '3s'", |_, profile| {
            profile.config.groups[0].queue_depth = 0;
        });
        team.talk("cat", "press");
        team.wait(ms(1500));
        if someone_asked {
            team.act("ann", "press");
        }
        team.send("cat", "release");
        team.wait(ms(50));
        // Nobody hears Cat's request, as if her handset had sent none.
        team.cut_off(&["cat"]);
        team.talk("cat", "press");
        team.cut_off(&[]);
        team.wait(secs(2));
        let cut_off = team.events("bob", "talker-ended user=cat reason=talk-limit");
        assert_eq!(cut_off.len(), usize::from(someone_asked));
    }
}

#[test]
fn grants_to_someone_who_never_talks_do_not_block_the_floor() {
    for pressed_before in [false, true] {
        let mut team = modified("", |_, profile| {
            profile.config.timers.t205 = ms(15);
            profile.config.timers.c205 = 255;
        });
        team.talk("cat", "press");
        team.act("bob", "press");
        if pressed_before {
            team.act("ann", "press");
        }
        team.crash("bob");
        team.send("cat", "release");
        team.wait(ms(50));
        team.send("ann", "press");
        team.expect("ann", "floor-granted");
    }
}

#[test]
fn recorded_frames_do_nothing_when_played_again_even_after_a_kill() {
    let mut team = Team::new("");
    team.world.tape();
    team.talk("ann", "press call_type=emergency");
    ["release", "cancel-alert", "call user=bob", "hang-up"]
        .iter()
        .for_each(|command| team.act("ann", command));
    let tape = team.world.tape();
    team.cut_off(&["bob"]);
    for restart in [false, true] {
        if restart {
            team.restart("bob");
        }
        team.wait(secs(20));
        team.forget();
        tape.iter().for_each(|frame| team.world.inject(team.index("bob"), frame.clone()));
        let bob = team.index("bob");
        assert_eq!(team.world.log().iter().find(|r| r.who == bob).map(|r| &r.event), None);
        assert_eq!(team.floor("bob"), FloorState::Idle);
    }
}

#[test]
fn a_frame_altered_in_any_bit_is_dropped_and_does_not_suppress_the_true_one() {
    let mut team = Team::new("");
    team.world.set_topology(Topology::chain(5));
    team.wait(secs(20));
    team.cut_off(&["ann"]);
    team.world.tape();
    team.send("ann", "alert");
    let frame = team.world.tape().remove(0);
    let bob = team.index("bob");
    team.crash("ann");
    for bit in 0..frame.len() * 8 {
        let mut altered = frame.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        team.world.inject(bob, altered);
    }
    assert_eq!(team.status("bob").foreign_frames, frame.len() as u64 * 8);
    team.never("bob", "alert");
    team.world.inject(bob, frame);
    team.expect("desk", "alert user=ann");
}

#[test]
fn a_wiped_or_restored_handset_is_heard_and_repeats_no_nonce() {
    let mut team = Team::new("");
    let ann = team.index("ann");
    let mut nonces = BTreeSet::new();
    let mut frames = 0;
    let backup = team.world.node(ann).setup.clone();
    for round in 0..20 {
        team.world.wipe(ann);
        if round % 2 == 0 {
            team.world.node_mut(ann).setup = backup.clone();
        }
        team.world.switch_on(ann);
        team.wait(ms(200));
        team.world.tape();
        team.talk("ann", "press");
        assert_eq!(team.hears("bob"), ["ann"]);
        team.act("ann", "release");
        // SFrame's key ID and counter, in her own frames of speech.
        for frame in team.world.tape().iter().filter(|frame| frame[1] == 0 && frame[4] == 0) {
            nonces.insert(frame[17..27].to_vec());
            frames += 1;
        }
    }
    assert!(frames >= 20 * 14);
    assert_eq!(nonces.len(), frames);
}

#[test]
fn a_thief_who_offers_an_update_and_never_sends_it_holds_off_no_revocation() {
    const LINK_SCOPE: u8 = 4;
    const STOCK: u8 = 21;
    let mut team = Team::new("");
    let credential = &team.world.node(team.index("bob")).setup.profiles[0].credential;
    let bob = credential.unverified().unwrap().keys.device();
    let offer = [&[7, STOCK, 1][..], &bob.0.to_be_bytes(), &[99]].concat();
    ["ann", "chief"].iter().for_each(|who| team.crash(who));
    team.world.authority().revoke("cat", Revocation::default()).unwrap();
    team.reissue("", "desk");
    for _ in 0..8000 {
        team.world.with_handset(team.index("cat"), |cat, _| cat.fuzz_send(LINK_SCOPE, bob, &offer));
        team.wait(ms(1));
    }
    assert_eq!(team.status("bob").serial, 2);
}

#[test]
fn frames_from_invented_senders_draw_few_answers() {
    let mut team = Team::new("");
    team.world.tape();
    team.talk("ann", "press");
    team.act("ann", "release");
    let frame = team.world.tape().remove(0);
    let bob = team.index("bob");
    let mut signed = frame[4..frame.len() - 8].to_vec();
    team.cut_off(&["bob"]);
    for sender in 0..1000u32 {
        signed[1..5].copy_from_slice(&sender.to_be_bytes());
        let junk = team.world.with_handset(bob, |bob, _| bob.fuzz_tag(0, &signed)).unwrap();
        team.world.inject(bob, junk.bytes().to_vec());
        team.wait(ms(1));
    }
    assert!((1..70).contains(&team.world.tape().len()));
}

#[test]
fn a_member_who_cancels_much_does_not_bring_back_anothers_emergency() {
    let mut team = Team::new("");
    team.talk("ann", "press call_type=emergency");
    team.cut_off(&["chief"]);
    for command in ["release", "cancel-alert"] {
        team.act("ann", command);
    }
    team.crash("ann");
    for command in ["alert", "cancel-alert"].iter().cycle().take(600) {
        team.send("cat", command);
        team.wait(ms(10));
    }
    team.forget();
    team.cut_off(&[]);
    team.talk("chief", "press");
    team.within(secs(15), "chief", "group-emergency-cancelled");
    team.never("bob", "group-emergency");
}

#[test]
fn a_handset_that_takes_no_update_keeps_no_other_group_on_its_old_key() {
    let elsewhere = "users.cat.groups = ['aux']";
    let mut team = modified(elsewhere, |_, _| ());
    let key_tag = |team: &mut Team| {
        team.talk("ann", "press");
        team.world.tape();
        team.act("ann", "release");
        team.world.tape()[0][13..17].to_vec()
    };
    let old = key_tag(&mut team);
    assert_eq!(key_tag(&mut team), old);
    team.world.authority().rotate().unwrap();
    team.reissue(elsewhere, "ann");
    team.wait(secs(5));
    assert_ne!(key_tag(&mut team), old);
}
