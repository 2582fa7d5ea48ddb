//! Outsiders who record and alter frames, and members who have modified their handsets.

use std::collections::BTreeSet;

use talkaround_protocol::api::FloorState;
use talkaround_protocol::crypto::{Secret, Signed};
use talkaround_protocol::profile::{Credential, Profile, Right};
use talkaround_sim::{Topology, ms, secs};

use crate::team::Team;

/// Cat's handset believes a credential and rules of its own making.
fn modified(extra: &str, change: impl FnOnce(&mut Credential, &mut Profile)) -> Team {
    let mut team = Team::cold(extra);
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
            (credential.priority, credential.serial) = (255, 9);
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
fn a_modified_handset_cannot_pose_as_another() {
    let mut team = modified("", |credential, _| {
        (credential.user, credential.alias, credential.serial) =
            ("chief".into(), "Chief".into(), 9);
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
        profile.assignment.groups[0].talk_limit = secs(3600);
    });
    team.talk("cat", "press");
    team.act("ann", "press");
    team.within(secs(4), "bob", "talker-ended user=cat reason=talk-limit");
    team.expect("ann", "floor-granted");
    team.expect("bob", "talker user=ann");
}

#[test]
fn recorded_frames_do_nothing_when_played_again_even_after_a_kill() {
    let mut team = Team::new("");
    team.world.tape();
    team.talk("ann", "press call_type=emergency");
    ["release", "cancel-alert", "cancel-emergency", "call user=bob", "hang-up"]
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
    let (frame, bob) = (team.world.tape().remove(0), team.index("bob"));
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
    let (ann, mut nonces, mut frames) = (team.index("ann"), BTreeSet::new(), 0);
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
