//! Users are told the truth: who has answered, who did what, and when nobody hears them.

use talkaround_protocol::api::Unheard;
use talkaround_protocol::{LinkId, Tone};
use talkaround_provisioning::Revocation;
use talkaround_sim::{Air, ms, secs};

use crate::team::Team;

fn set_link(team: &mut Team, who: &str, up: bool) {
    let who = team.index(who);
    team.world
        .with_handset(who, |handset, now| handset.handle_link(now, LinkId::Radio(0), "radio", up));
}

#[test]
fn only_a_person_answers_an_alert_and_the_answer_has_its_own_tone() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.never("ann", "alert-answered");
    assert_eq!(team.tones("ann"), [Tone::Acknowledged]);
    team.refused("bob", "answer-alert user=cat", "no alert of a user \"cat\"");
    team.act("bob", "answer-alert user=ann");
    team.act("bob", "answer-alert user=ann");
    team.wait(secs(2));
    assert_eq!(team.events("ann", "alert-answered user=bob").len(), 1);
    assert_eq!(team.tones("ann"), [Tone::Acknowledged, Tone::AlertAnswered]);
    let [at_bob, at_cat] = ["bob", "cat"].map(|who| team.status(who).alerts.remove(0));
    assert!(at_bob.dismissed && at_bob.answer_delivered && !at_cat.dismissed);
    assert_eq!(at_cat.answered_by, ["bob"]);
    team.restart("ann");
    assert_eq!(team.status("ann").emergency.unwrap().answered_by, ["bob"]);
    team.act("ann", "alert");
    assert_eq!(team.status("ann").emergency.unwrap().answered_by, [""; 0]);
}

#[test]
fn an_answer_is_carried_to_a_sender_who_was_out_of_reach() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.cut_off(&["ann"]);
    team.act("desk", "answer-alert user=ann");
    team.wait(secs(20));
    assert!(!team.status("desk").alerts[0].answer_delivered);
    team.restart("bob");
    team.cut_off(&["ann", "bob"]);
    team.within(secs(5), "ann", "alert-answered user=desk");
}

#[test]
fn dismissing_one_alert_silences_that_one_and_forgets_nothing() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.act("cat", "alert");
    team.crash("ann");
    team.within(secs(31), "bob", "alert-out-of-reach user=ann");
    team.send("bob", "dismiss-alerts user=ann");
    team.expect("bob", "alert-dismissed user=ann");
    team.restart("bob");
    team.forget();
    team.wait(secs(9));
    let alerts = team.status("bob").alerts;
    assert!(alerts.len() == 2 && alerts.iter().all(|it| it.dismissed == (it.alert.user == "ann")));
    assert!(team.count("bob", Tone::Alert) > 1);
    team.send("bob", "dismiss-alerts user=cat");
    team.forget();
    team.wait(secs(9));
    assert_eq!(team.tones("bob"), []);
}

#[test]
fn a_forgotten_alert_is_still_passed_on_and_returns_with_its_sender() {
    for forget in ["forget-alert user=ann", "dismiss-alerts"] {
        let mut team = Team::new("");
        team.cut_off(&["ann", "bob"]);
        team.act("ann", "alert");
        team.refused("bob", "forget-alert user=ann", "heard lately");
        team.crash("ann");
        team.wait(secs(31));
        team.send("bob", forget);
        team.expect("bob", "alert-forgotten user=ann");
        team.restart("bob");
        team.cut_off(&[]);
        team.forget();
        team.within(secs(5), "cat", "alert user=ann");
        team.never("bob", "alert");
        assert!(team.status("bob").alerts.is_empty());
        team.restart("ann");
        team.expect("bob", "alert user=ann");
    }
}

#[test]
fn a_user_is_told_who_cancelled_their_alert_or_signed_them_out() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.act("desk", "cancel-alert user=ann");
    assert_eq!(team.status("ann").alert_cancelled_by.as_deref(), Some("desk"));
    team.act("desk", "sign-out user=ann");
    assert_eq!(team.status("ann").signed_out_by.as_deref(), Some("desk"));
    assert_eq!(team.count("ann", Tone::EndedByAnother), 2);
    team.act("ann", "sign-in user=ann");
    team.act("ann", "alert");
    team.act("ann", "cancel-alert");
    let status = team.status("ann");
    assert_eq!([status.alert_cancelled_by, status.signed_out_by], [None, None]);
    assert_eq!(team.count("ann", Tone::EndedByAnother), 2);
}

#[test]
fn a_press_that_is_heard_gets_no_warning_even_under_loss() {
    let mut team = Team::new("");
    team.cut_off(&["ann", "bob"]);
    team.wait(secs(20));
    team.world.set_air(Air::lossy(0.2));
    for _ in 0..10 {
        team.talk("ann", "press");
        team.wait(secs(10));
        team.act("ann", "release");
    }
    team.never("ann", "nobody-hears");
}

#[test]
fn the_loss_of_the_last_peer_or_the_link_is_heard_and_so_is_each_press_meanwhile() {
    for (reason, within) in [("nobody-in-reach", secs(15)), ("no-link", ms(1100))] {
        let mut team = Team::new("");
        let set_lost = |team: &mut Team, is_lost: bool| match reason {
            "no-link" => set_link(team, "ann", !is_lost),
            _ => team.cut_off(if is_lost { &["ann"] } else { &[] }),
        };
        for _ in 0..2 {
            team.forget();
            set_lost(&mut team, true);
            team.within(within, "ann", &format!("nobody-hears reason={reason}"));
            team.talk("ann", "press");
            assert!(team.status("ann").nobody_hears.is_some());
            team.act("ann", "release");
            assert_eq!(team.events("ann", &format!("nobody-hears reason={reason}")).len(), 2);
            set_lost(&mut team, false);
            team.wait(secs(4));
            let told = [Tone::NobodyHears, Tone::Granted, Tone::NobodyHears, Tone::BackInReach];
            assert_eq!(team.tones("ann"), told);
            assert_eq!(team.status("ann").nobody_hears, None);
        }
    }
}

#[test]
fn a_talker_is_told_when_the_listeners_have_gone_before_presence_notices() {
    for call in [None, Some("call user=bob")] {
        let mut team = Team::new("");
        call.iter().for_each(|call| team.act("ann", call));
        team.cut_off(&["ann"]);
        team.talk("ann", "press");
        team.within(secs(4), "ann", "nobody-hears reason=no-listener");
        team.cut_off(&[]);
        team.wait(secs(2));
        assert_eq!(team.status("ann").nobody_hears, None);
        team.forget();
        team.cut_off(&["ann"]);
        team.within(secs(7), "ann", "nobody-hears reason=no-listener");
    }
}

#[test]
fn handsets_in_reach_that_do_not_listen_to_the_group_count_as_nobody() {
    let mut team = Team::new("groups.solo = {}\nusers.ann.groups = ['solo']");
    team.talk("ann", "press");
    team.expect("ann", "nobody-hears reason=nobody-in-reach");
}

#[test]
fn a_revoked_handset_warns_aloud_and_at_each_press() {
    let mut team = Team::new("");
    team.world.authority().revoke("ann", Revocation::default()).unwrap();
    team.reissue("", "desk");
    let warning = team.within(secs(10), "ann", "warning about=keys").1;
    assert!(warning["message"].as_str().unwrap().contains("revoked"));
    assert_eq!(team.tones("ann"), [Tone::WrongKeys]);
    team.wait(secs(5));
    team.talk("ann", "press call_type=emergency");
    team.expect("ann", "nobody-hears reason=other-keys");
    team.restart("ann");
    team.forget();
    team.within(secs(6), "ann", "warning about=keys");
    ["bob", "cat", "desk"].iter().for_each(|who| team.never(who, "warning"));
}

#[test]
fn a_handset_that_missed_its_groups_new_key_warns_until_the_update_comes() {
    let without_cat = "users.cat.groups = ['aux']";
    let mut team = Team::new("");
    ["bob", "cat", "chief", "desk"].iter().for_each(|who| team.crash(who));
    team.reissue(without_cat, "bob");
    let bob = team.index("bob");
    let updates = std::mem::take(&mut team.world.node_mut(bob).setup.updates);
    team.restart("bob");
    let warning = team.within(secs(6), "ann", "warning about=keys").1;
    assert!(warning["message"].as_str().unwrap().contains("bob has a newer key for ops"));
    team.wait(secs(2));
    assert_eq!(team.status("bob").nobody_hears, Some(Unheard::OtherKeys));
    team.world
        .with_handset(bob, |handset, now| handset.handle_installed(now, Vec::new(), &updates));
    team.within(secs(5), "ann", "recovered about=keys");
    team.wait(secs(4));
    assert_eq!(team.status("bob").nobody_hears, None);
}

#[test]
fn an_ordinary_change_of_keys_gives_no_warning() {
    let mut team = Team::new("");
    team.world.authority().rotate().unwrap();
    team.reissue("", "desk");
    team.wait(secs(20));
    ["ann", "bob", "cat", "chief", "desk"].iter().for_each(|who| team.never(who, "warning"));
}

#[test]
fn dropped_frames_are_counted_by_cause() {
    let mut team = Team::new("users.cat.groups = ['aux']");
    let bob = team.index("bob");
    let dropped = |team: &mut Team, who, cause| {
        team.status(who).dropped_frames.get(cause).copied().unwrap_or(0)
    };
    team.cut_off(&["bob"]);
    team.world.tape();
    team.send("bob", "press");
    // The third and fourth octets name the transmitter, and a handset ignores its own frames.
    let bobs = team.world.tape()[0][2..4].to_vec();
    team.act("bob", "release");
    team.talk("ann", "press");
    team.act("ann", "release");
    let mut tape = team.world.tape();
    tape.retain(|frame| frame[2..4] != bobs);
    assert!(dropped(&mut team, "cat", "no-key") > 10);
    team.wait(secs(3));
    let duplicates = dropped(&mut team, "bob", "duplicate");
    for frame in tape.iter().chain(&tape) {
        team.world.inject(bob, frame.clone());
    }
    team.world.inject(bob, vec![1; 200]);
    // The second octet counts relays.
    let relayed = tape.iter().filter(|frame| frame[1] > 0).count();
    assert_eq!(dropped(&mut team, "bob", "late"), (tape.len() - relayed) as u64);
    assert_eq!(dropped(&mut team, "bob", "duplicate"), duplicates + (tape.len() + relayed) as u64);
    assert_eq!(dropped(&mut team, "bob", "foreign"), 1);
}
