//! A mayday goes to the group, whatever else the user was doing.

use talkaround_protocol::Tone;
use talkaround_protocol::api::{CallTarget, FloorState};
use talkaround_sim::{ms, secs};

use crate::team::{MAYDAY, Team};

#[test]
fn an_emergency_press_ends_a_routine_private_call_and_goes_to_the_group() {
    for (is_peer_dead, is_talking) in [(false, false), (false, true), (true, false), (true, true)] {
        let mut team = Team::new("");
        team.act("bob", "call user=ann");
        if is_peer_dead {
            team.crash("bob");
        }
        if is_talking {
            team.talk("ann", "press");
        }
        team.talk("ann", MAYDAY);
        team.expect("ann", "private-call-ended reason=pre-empted");
        team.expect("cat", "alert user=ann group=ops");
        assert_eq!(team.hears("cat"), ["ann"]);
    }
}

#[test]
fn after_an_alert_in_a_routine_private_call_the_next_press_goes_to_the_group() {
    let mut team = Team::new("");
    team.act("ann", "call user=bob");
    team.act("ann", "alert");
    assert_eq!(team.status("ann").target, Some(CallTarget::Group("ops".into())));
    team.talk("ann", "press");
    assert_eq!(team.hears("cat"), ["ann"]);
}

#[test]
fn an_emergency_private_call_keeps_the_button() {
    for calls in
        [&["call user=bob emergency=true"][..], &["call user=bob", "call user=bob emergency=true"]]
    {
        let mut team = Team::new("");
        calls.iter().for_each(|call| team.act("ann", call));
        for press in ["press", MAYDAY] {
            team.talk("ann", press);
            assert_eq!([team.hears("bob"), team.hears("cat")], [vec!["ann"], vec![]]);
            team.act("ann", "release");
        }
    }
}

#[test]
fn a_routine_call_to_a_user_in_an_emergency_does_not_take_their_button() {
    for (call, goes_on) in [("call user=ann", false), ("call user=ann mode=forced", true)] {
        let mut team = Team::new("");
        team.act("ann", "alert");
        team.act("desk", call);
        team.talk("ann", "press");
        assert_eq!([team.hears("cat"), team.hears("desk")], [["ann"]; 2]);
        assert_eq!(team.status("desk").private_call.is_some(), goes_on);
    }
}

#[test]
fn a_call_in_mid_mayday_does_not_stop_it_and_answering_it_does_not_take_the_button() {
    let mut team = Team::new("");
    team.talk("ann", MAYDAY);
    team.act("bob", "call user=ann");
    team.expect("ann", "private-call-incoming user=bob");
    assert_eq!(team.hears("cat"), ["ann"]);
    team.act("ann", "release");
    team.act("ann", "answer");
    team.talk("ann", "press");
    assert_eq!([team.hears("bob"), team.hears("cat")], [["ann"]; 2]);
    team.act("ann", "release");
    team.talk("bob", "press");
    assert_eq!([team.hears("ann"), team.hears("cat")], [vec!["bob"], vec![]]);
}

#[test]
fn a_user_who_has_left_every_group_can_still_make_a_mayday() {
    let mut team = Team::new("");
    team.send("ann", "deaffiliate group=ops");
    team.send("ann", "deaffiliate group=aux");
    team.refused("ann", "press", "no group");
    team.talk("ann", MAYDAY);
    team.expect("bob", "talker user=ann group=aux call_type=emergency");
    team.expect("bob", "alert user=ann group=aux");
}

#[test]
fn a_user_with_no_group_or_no_sign_in_makes_a_mayday_in_the_call_of_their_alert() {
    let mut team = Team::new("users.ann.groups = []");
    team.talk("ann", MAYDAY);
    team.expect("cat", "talker user=ann alert=ann");
    team.act("ann", "release");
    team.send("bob", "sign-out");
    team.refused("bob", "press", "nobody is signed in");
    team.talk("bob", MAYDAY);
    let alert = team.expect("cat", "alert handset_of=bob");
    assert_eq!(team.hears("cat"), [alert["user"].as_str().unwrap()]);
}

#[test]
fn a_burst_that_becomes_a_mayday_gets_one_fresh_talk_limit() {
    for upgrade in [MAYDAY, "alert"] {
        let mut team = Team::new("groups.ops.talk-limit = '10s'");
        team.talk("ann", "press");
        team.act("bob", "press");
        team.wait(secs(8));
        let upgraded = team.world.now();
        team.send("ann", upgrade);
        team.wait(secs(5));
        team.send("ann", upgrade);
        team.wait(ms(4900));
        assert_eq!(team.hears("cat"), ["ann"]);
        assert_eq!(team.floor("bob"), FloorState::Queued);
        let (cut, _) = team.within(secs(1), "ann", "floor-revoked reason=talk-limit");
        assert_eq!(cut, upgraded + secs(10));
    }
}

#[test]
fn a_press_just_after_the_other_side_ended_a_private_call_stays_off_the_group() {
    for ending in ["hang-up", "sign-out", MAYDAY] {
        let mut team = Team::new("groups.ops.queueing = false");
        team.act("ann", "call user=bob");
        team.act("bob", ending);
        team.forget();
        team.act("ann", "press");
        team.expect("ann", "floor-denied user=bob reason=call-ended");
        assert!(team.tones("ann").contains(&Tone::Denied));
        team.wait(secs(3));
        team.never("cat", "talker user=ann");
        team.send("ann", "release");
        team.send("bob", "release");
        team.wait(ms(100));
        team.talk("ann", "press");
    }
}

#[test]
fn a_press_goes_to_the_group_at_once_if_the_user_knows_that_the_call_is_over() {
    for (ender, next) in [("ann", "press"), ("bob", "press group=ops"), ("bob", MAYDAY)] {
        let mut team = Team::new("");
        team.act("ann", "call user=bob");
        team.act(ender, "hang-up");
        team.talk("ann", next);
        assert_eq!(team.hears("cat"), ["ann"]);
    }
}

#[test]
fn an_emergency_press_in_the_other_partys_emergency_call_goes_to_the_group() {
    let mut team = Team::new("");
    team.act("bob", "call user=ann emergency=true");
    team.talk("ann", MAYDAY);
    team.expect("cat", "alert user=ann group=ops");
    assert_eq!(team.hears("cat"), ["ann"]);
}

#[test]
fn an_alert_in_mid_burst_of_a_routine_private_call_moves_the_burst_to_the_group() {
    let mut team = Team::new("");
    team.act("ann", "call user=bob");
    team.talk("ann", "press");
    team.act("ann", "alert");
    assert_eq!(team.hears("cat"), ["ann"]);
    team.act("ann", "release");
    assert_eq!(team.hears("cat"), [""; 0]);
}

#[test]
fn the_group_gets_the_alert_when_the_user_turns_to_it_after_an_emergency_private_call() {
    let mut team = Team::new("");
    team.act("ann", "call user=bob emergency=true");
    team.crash("bob");
    team.within(secs(16), "ann", "private-call-ended reason=lost");
    team.never("cat", "alert");
    team.act("ann", "press");
    team.expect("ann", "floor-denied user=bob reason=call-ended");
    team.wait(secs(1));
    team.talk("ann", "press");
    team.expect("cat", "alert user=ann group=ops");
}

#[test]
fn an_alert_follows_its_sender_out_of_a_group_that_new_keys_take_away() {
    for (groups, widened_to) in [("['aux']", "aux"), ("[]", "null")] {
        let mut team = Team::new("users.cat.groups = ['aux']\n");
        team.act("ann", "alert");
        team.expect("ann", "alert-acknowledged user=bob");
        team.never("cat", "alert");
        team.reissue(&format!("users.cat.groups = ['aux']\nusers.ann.groups = {groups}\n"), "bob");
        team.within(secs(2), "cat", "alert user=ann");
        team.expect("ann", &format!("alert-widened group={widened_to}"));
        assert_eq!(team.status("bob").alerts.len(), 1);
        team.act("ann", "cancel-alert");
        assert!(team.status("bob").alerts.is_empty() && team.status("cat").alerts.is_empty());
    }
}
