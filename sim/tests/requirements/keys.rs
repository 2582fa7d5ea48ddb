//! Updates that spread: revocation, erasure, new members and planned changes of key.

use talkaround_protocol::api::{FloorState, KeyAge};
use talkaround_provisioning::Revocation;
use talkaround_sim::{Topology, World, ms, secs};

use crate::team::{Team, fleet};

#[test]
fn a_revocation_spreads_from_one_handset_while_a_call_goes_on() {
    let mut team = Team::new("");
    team.crash("chief");
    team.talk("ann", "press");
    team.world.authority().revoke("cat", Revocation::default()).unwrap();
    team.reissue("", "desk");
    for who in ["ann", "bob"] {
        team.within(secs(5), who, "profile-updated serial=2");
    }
    team.within(secs(1), "cat", "talker-ended user=ann");
    assert_eq!((team.floor("ann"), team.hears("bob")), (FloorState::Granted, vec!["ann".into()]));
    team.act("ann", "release");
    team.act("cat", "press call_type=emergency");
    team.never("bob", "talker user=cat");
    team.never("bob", "alert");

    ["desk", "ann"].iter().for_each(|who| team.crash(who));
    team.restart("bob");
    team.restart("chief");
    team.within(secs(5), "chief", "profile-updated serial=2");
}

#[test]
fn a_lost_handset_erases_its_keys_when_it_is_heard_again() {
    let mut team = Team::new("");
    team.cut_off(&["cat"]);
    let lost = Revocation { erase: true, ..Revocation::default() };
    team.world.authority().revoke("cat", lost).unwrap();
    team.reissue("", "desk");
    team.wait(secs(60));
    team.cut_off(&[]);
    team.within(secs(5), "cat", "erased");
    assert!(team.world.node(team.index("cat")).setup.profiles.is_empty());
}

#[test]
fn a_changed_profile_applies_without_a_restart_and_an_old_one_rolls_nothing_back() {
    let mut team = Team::new("");
    team.reissue("users.bob.priority = 250", "desk");
    let old = team.world.node(team.index("desk")).setup.updates.clone();
    team.within(secs(5), "bob", "profile-updated serial=2");
    team.talk("chief", "press");
    team.talk("bob", "press");
    team.reissue("", "desk");
    team.within(secs(5), "bob", "profile-updated serial=3");
    team.world.with_handset(team.index("bob"), |bob, now| bob.handle_installed(now, vec![], &old));
    team.wait(secs(5));
    let status = team.status("bob");
    assert_eq!((status.serial, status.priority), (3, 100));
}

#[test]
fn a_planned_change_of_key_strands_nobody() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.world.authority().rotate().unwrap();
    team.reissue("", "ann");
    assert!(team.status("ann").peers.iter().all(|peer| peer.keys == KeyAge::Older));
    team.within(secs(5), "bob", "profile-updated");
    team.wait(secs(5));
    team.act("ann", "release");
    for who in ["bob", "cat", "chief"] {
        assert_eq!(team.events(who, "talker-ended lost=0 reason=released").len(), 1, "{who}");
    }
}

#[test]
fn a_handset_issued_later_is_heard_from_its_first_word() {
    let mut team = Team::cold("users.zoe = {}");
    let zoe = team.index("zoe");
    // The same seed is the same authority, which here has yet to hear of her.
    let before = World::new(&fleet(""), 7).unwrap();
    (0..zoe).for_each(|who| team.world.node_mut(who).setup = before.node(who).setup.clone());
    team.cut_off(&["zoe"]);
    let mut team = team.met();
    team.cut_off(&[]);
    team.send("zoe", "press");
    team.wait(ms(1001));
    team.send("zoe", "release");
    team.expect("bob", "talker-ended user=zoe packets=50 lost=0");
}

#[test]
fn cloned_handsets_both_work_and_are_told_of_each_other() {
    let mut team = Team::cold("");
    let ann = team.index("ann");
    let cat = team.index("cat");
    team.world.node_mut(cat).setup = team.world.node(ann).setup.clone();
    team.world.switch_all_on(ms(100));
    team.within(secs(3), "ann", "warning about=identity");
    for clone in ["ann", "cat"] {
        team.talk(clone, "press");
        assert_eq!(team.hears("bob"), ["ann"]);
        team.act(clone, "release");
    }
}

#[test]
fn a_private_call_ends_when_any_handset_that_has_its_key_is_revoked() {
    let two = "users.bob.handsets = 2";
    let mut team = Team::new(two);
    team.act("ann", "call user=bob");
    team.expect("bob+2", "private-call-started");
    let second = Revocation { handset: Some(2), ..Revocation::default() };
    team.world.authority().revoke("bob", second).unwrap();
    team.reissue(two, "ann");
    team.expect("ann", "private-call-ended reason=lost");
    team.act("ann", "call user=bob");
    team.talk("ann", "press");
    assert_eq!([team.hears("bob").len(), team.hears("bob+2").len()], [1, 0]);
}

#[test]
fn a_strangers_credential_goes_from_neighbour_to_neighbour_and_nothing_is_flooded() {
    let mut team = Team::cold("");
    (0..5).for_each(|who| team.world.node_mut(who).setup.profiles[0].peers.clear());
    team.world.set_topology(Topology::chain(5));
    team.crash("ann");
    (1..5).for_each(|who| team.world.switch_on(who));
    team.wait(secs(10));
    team.world.tape();
    team.restart("ann");
    team.send("ann", "press");
    team.wait(ms(1001));
    team.send("ann", "release");
    team.expect("desk", "talker-ended user=ann lost=0");
    // A handset's first frame is its introduction, and shows the tag of the key that all are under.
    let tape = team.world.tape();
    let tag = &tape[0][12..16];
    let introductions = tape.iter().filter(|frame| frame[..20].windows(4).any(|four| four == tag));
    let relays: Vec<_> = introductions.map(|frame| frame[1]).collect();
    assert!(relays.len() > 4 && relays.iter().all(|relays| *relays == 0), "{relays:?}");
}

#[test]
fn a_groups_emergency_outlasts_its_authors_membership_and_reaches_a_latecomer() {
    let mut team = Team::new("");
    team.talk("ann", "press group=ops call_type=emergency");
    team.reissue("users.ann.groups = ['aux']", "desk");
    team.within(secs(5), "ann", "profile-updated");
    team.within(secs(5), "bob", "profile-updated");
    team.world.wipe(team.index("bob"));
    team.forget();
    team.restart("bob");
    team.within(secs(10), "bob", "group-emergency user=ann group=ops");
}

#[test]
fn a_groups_emergency_ends_when_the_handset_that_began_it_is_revoked() {
    let mut team = Team::new("");
    team.talk("ann", "press call_type=emergency");
    assert_eq!(team.status("bob").groups[0].begun_by, ["ann"]);
    team.world.authority().revoke("ann", Revocation::default()).unwrap();
    team.reissue("", "desk");
    team.within(secs(5), "bob", "group-emergency-cancelled user=ann call_type=normal");
    assert_eq!(team.status("bob").alerts.len(), 1, "someone may still need help");
}
