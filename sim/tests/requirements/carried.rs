//! An alert outlives its sender and finds someone.

use talkaround_protocol::Tone;
use talkaround_protocol::api::AlertStatus;
use talkaround_protocol::api::UNKNOWN_AGE_S;
use talkaround_provisioning::Revocation;
use talkaround_sim::{Air, Topology, ms, secs};

use crate::team::Team;

/// Ann and Bob are in `ops`, and Cat, the chief and the dispatcher in `aux` alone.
const TWO_TEAMS: &str = "users.ann.groups = ['ops']\nusers.bob.groups = ['ops']
    users.cat.groups = ['aux']\nusers.chief.groups = ['aux']\nusers.desk.groups = ['aux']\n";

#[track_caller]
fn only_alert(team: &mut Team, who: &str) -> AlertStatus {
    let mut alerts = team.status(who).alerts;
    assert_eq!(alerts.len(), 1, "{who} shows {alerts:?}");
    alerts.remove(0)
}

fn with_true_clocks(extra: &str) -> Team {
    let mut team = Team::new(extra);
    team.clocks_jump = false;
    team
}

#[test]
fn an_alert_is_carried_through_a_restart_with_its_age_and_position() {
    let mut team = with_true_clocks("");
    team.place("ann", [0.0, 0.0]);
    team.cut_off(&["ann", "bob"]);
    team.wait(secs(10));
    team.act("ann", "alert");
    assert!(!only_alert(&mut team, "bob").alert.second_hand);
    team.crash("ann");
    team.crash("bob");
    team.wait(secs(600));
    team.restart("bob");
    team.forget();
    team.within(secs(3), "bob", "alert user=ann");
    assert!(team.tones("bob").contains(&Tone::Alert));
    team.cut_off(&[]);
    team.within(secs(4), "cat", "alert user=ann second_hand=true witness=null location.lat=47.0");
    let shown = only_alert(&mut team, "cat");
    assert!((600..610).contains(&shown.alert.age_s) && !shown.in_reach, "{shown:?}");
    assert!((610..620).contains(&shown.alert.location.unwrap().age_s), "{shown:?}");
}

#[test]
fn a_handset_without_a_clock_shows_a_stored_age_as_unknown_until_it_hears_a_peer_that_stayed_on() {
    let mut team = with_true_clocks("");
    team.act("ann", "alert");
    team.crash("ann");
    team.wait(secs(200));
    team.crash("bob");
    team.wait(secs(300));
    team.world.set_clock(team.index("bob"), 0);
    team.restart("bob");
    assert_eq!(only_alert(&mut team, "bob").alert.age_s, UNKNOWN_AGE_S);
    team.wait(secs(3));
    assert!((502..=505).contains(&only_alert(&mut team, "bob").alert.age_s));
}

#[test]
fn a_member_of_another_group_carries_an_alert_unseen_to_a_dispatcher() {
    let mut team = Team::new(TWO_TEAMS);
    team.place("ann", [0.0, 0.0]);
    team.cut_off(&["ann", "bob", "cat"]);
    team.act("ann", "alert");
    team.crash("ann");
    team.crash("bob");
    team.wait(secs(1));
    team.restart("cat");
    team.cut_off(&[]);
    team.within(secs(5), "desk", "alert user=ann group=ops second_hand=true location.lat=47.0");
    team.never("cat", "alert");
    team.never("chief", "alert");
    let (_, stored) =
        team.node("cat").setup.saved.0.iter().find(|(key, _)| key.starts_with("alert/")).unwrap();
    assert!(stored.contains(r#""position":null"#));
}

#[test]
fn a_cancelled_alert_comes_back_to_nobody_from_a_handset_that_was_off() {
    let mut team = Team::new("");
    team.crash("chief");
    team.act("ann", "alert");
    team.crash("bob");
    // Far more emergencies follow than are remembered one by one.
    for _ in 0..100 {
        team.act("ann", "alert");
        team.act("ann", "cancel-alert");
    }
    team.crash("ann");
    team.crash("desk");
    team.restart("cat");
    team.restart("chief");
    team.wait(secs(5));
    team.forget();
    team.restart("bob");
    team.within(secs(2), "bob", "alert-cancelled user=ann by=ann");
    team.wait(secs(30));
    for who in ["bob", "cat", "chief"] {
        team.never(who, "alert");
        assert!(!team.tones(who).contains(&Tone::Alert) && team.status(who).alerts.is_empty());
    }
}

#[test]
fn a_cancellation_outlasts_a_restart_and_the_revocation_of_its_author() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.crash("bob");
    team.act("desk", "cancel-alert user=ann");
    team.world.authority().revoke("desk", Revocation::default()).unwrap();
    team.reissue("", "cat");
    team.wait(secs(5));
    team.restart("cat");
    team.reissue("", "bob");
    team.restart("bob");
    team.forget();
    team.wait(secs(20));
    team.never("cat", "alert");
    assert!(team.status("bob").alerts.is_empty());
}

#[test]
fn each_press_sounds_again_and_no_earlier_cancellation_ends_it() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.act("bob", "dismiss-alerts user=ann");
    team.cut_off(&["desk"]);
    team.act("desk", "cancel-alert user=ann");
    team.wait(secs(10));
    team.forget();
    team.act("ann", "alert");
    team.expect("bob", "alert user=ann age_s=0");
    assert_eq!(team.tones("bob"), [Tone::Alert]);
    assert!(!only_alert(&mut team, "bob").dismissed);
    team.cut_off(&[]);
    team.within(secs(3), "desk", "alert user=ann");
    team.wait(secs(10));
    team.never("ann", "alert-cancelled");
    team.never("bob", "alert-cancelled");
    team.act("ann", "cancel-alert");
    assert!(["bob", "desk"].iter().all(|who| team.status(who).alerts.is_empty()));
}

#[test]
fn an_alert_after_a_wiped_disk_is_not_ended_by_the_cancellations_before_it() {
    let mut team = Team::new("");
    team.act("ann", "alert");
    team.act("ann", "cancel-alert");
    team.world.wipe(team.index("ann"));
    team.restart("ann");
    team.act("ann", "alert");
    team.wait(secs(10));
    assert!(only_alert(&mut team, "bob").in_reach);
}

#[test]
fn the_last_position_outlasts_the_senders_restart_without_a_fix() {
    let mut team = with_true_clocks("");
    team.cut_off(&["cat"]);
    team.send("ann", "position lat=54.5 lon=-3.2");
    team.act("ann", "alert");
    team.crash("ann");
    team.wait(secs(300));
    team.world.set_clock(team.index("ann"), 0);
    team.restart("ann");
    team.wait(secs(3));
    let kept = only_alert(&mut team, "bob").alert.location.unwrap();
    assert!(kept.lat == 54.5 && kept.age_s >= 300, "{kept:?}");
    team.act("ann", "alert");
    assert!(only_alert(&mut team, "bob").alert.location.unwrap().age_s >= 300);
    team.cut_off(&[]);
    team.within(secs(3), "cat", "alert user=ann location.lat=54.5");
}

#[test]
fn a_dispatcher_outside_the_group_follows_the_senders_position() {
    let mut team = Team::new(TWO_TEAMS);
    team.place("ann", [0.0, 0.0]);
    team.send("ann", "alert");
    team.expect("desk", "alert user=ann second_hand=false location.lat=47.0");
    team.expect("ann", "alert-acknowledged user=desk");
    team.send("ann", "position lat=47.01 lon=8");
    team.within(secs(3), "desk", "alert user=ann location.lat=47.01");
}

#[test]
fn a_restricted_position_stays_restricted_in_a_carried_alert() {
    let mut team = Team::new("users.ann.location.visible-to = 'dispatchers'");
    team.place("ann", [0.0, 0.0]);
    team.cut_off(&["ann", "bob"]);
    team.act("ann", "alert");
    team.crash("ann");
    team.cut_off(&[]);
    team.within(secs(4), "cat", "alert user=ann location=null");
    team.within(secs(4), "desk", "alert user=ann location.restricted=true");
}

#[test]
fn an_alert_that_reaches_nobody_widens_to_the_group_and_the_fleet_after_five_seconds() {
    let mut team = Team::new(&format!("{TWO_TEAMS}users.ann.emergency.alert-user = 'chief'"));
    team.cut_off(&["ann", "cat"]);
    let pressed = team.world.now();
    team.send("ann", "alert");
    assert_eq!(team.within(secs(6), "ann", "alert-widened group=ops").0, pressed + secs(5));
    team.expect("ann", "alert-widened group=null");
    assert!(team.within(secs(1), "cat", "alert user=ann second_hand=false").0 >= pressed + secs(5));
    team.expect("ann", "alert-acknowledged user=cat");
}

#[test]
fn an_alert_that_was_answered_does_not_widen() {
    let mut team = Team::new(TWO_TEAMS);
    team.act("ann", "alert");
    team.send("desk", "answer-alert user=ann");
    team.wait(secs(30));
    team.never("ann", "alert-widened");
    team.never("cat", "alert");
}

#[test]
fn the_fleet_file_can_turn_off_widening_and_the_dispatchers_copy() {
    for (widen_to, steps) in [("nobody", 0), ("group", 1)] {
        let mut team = Team::new(&format!(
            "{TWO_TEAMS}users.ann.emergency.alert-user = 'chief'
            defaults.emergency = {{ widen-to = '{widen_to}', alert-dispatchers = false }}"
        ));
        team.cut_off(&["ann", "cat", "desk"]);
        team.send("ann", "alert");
        team.wait(secs(30));
        assert_eq!(team.events("ann", "alert-widened").len(), steps);
        team.never("cat", "alert");
        team.never("desk", "alert");
        team.expect("ann", "nobody-hears reason=alert-undelivered");
    }
}

#[test]
fn no_hop_limit_stops_an_alert_its_delivery_its_answer_or_its_end() {
    let users: String = (10..40).map(|number| format!("users.z{number} = {{}}\n")).collect();
    let mut team = Team::cold(&format!("{users}network.hop-limit = 2"));
    team.world.set_topology(Topology::chain(team.world.size()));
    let mut team = team.met();
    team.send("ann", "alert");
    team.expect("z39", "alert user=ann second_hand=false");
    team.within(secs(3), "ann", "alert-acknowledged user=z39");
    team.send("z39", "answer-alert user=ann");
    team.expect("ann", "alert-answered user=z39");
    team.send("ann", "cancel-alert");
    team.expect("z39", "alert-cancelled user=ann");
}

#[test]
fn a_listener_with_an_old_fix_does_not_discard_a_nearby_alert() {
    let mut team = Team::new(&format!("{TWO_TEAMS}users.ann.emergency.nearby-m = 300"));
    team.send("cat", "position lat=48 lon=8");
    team.wait(secs(120));
    team.send("chief", "position lat=48 lon=8");
    team.send("ann", "position lat=47 lon=8");
    team.send("ann", "alert");
    team.expect("cat", "alert user=ann");
    team.never("chief", "alert");
}

#[test]
fn an_alert_is_passed_on_between_handsets_whose_keys_differ() {
    let mut team = Team::new("");
    team.cut_off(&["ann", "bob"]);
    team.act("ann", "alert");
    team.crash("ann");
    for _ in 0..2 {
        team.world.authority().rotate().unwrap();
        team.reissue("", "cat");
    }
    // Cat alone has the new keys, and has lost the updates for the others.
    let cat = team.index("cat");
    ["cat", "chief", "desk"].iter().for_each(|who| team.crash(who));
    team.world.node_mut(cat).setup.updates.clear();
    team.restart("cat");
    team.cut_off(&[]);
    team.within(secs(5), "cat", "alert user=ann second_hand=true");
    assert_eq!(team.status("bob").serial, 1);
}

#[test]
fn whoever_signs_in_is_shown_the_alerts_that_came_meanwhile() {
    let mut team = Team::new("");
    team.act("bob", "sign-out");
    team.act("ann", "alert");
    team.crash("ann");
    team.never("bob", "alert");
    team.send("bob", "sign-in user=bob");
    team.within(secs(2), "bob", "alert user=ann");
}

#[test]
fn many_alerts_all_reach_a_latecomer_under_loss_and_then_the_gossip_stops() {
    let users: String = (10..70).map(|number| format!("users.z{number} = {{}}\n")).collect();
    let mut team = Team::cold(&users);
    team.restart("bob");
    for number in 10..70 {
        let sender = format!("z{number}");
        team.restart(&sender);
        team.act(&sender, "alert");
        team.crash(&sender);
    }
    team.world.set_air(Air::lossy(0.3));
    team.restart("cat");
    team.wait(secs(30));
    assert_eq!(team.status("cat").alerts.len(), 60);
    team.world.set_air(Air::default());
    team.wait(secs(90));
    team.world.tape();
    team.wait(secs(20));
    let hellos_at_most = 2 * secs(20).as_millis() / ms(1700).as_millis() + 2;
    assert!(team.world.tape().len() as u128 <= hellos_at_most);
}

#[test]
fn the_longest_alert_fits_its_frames() {
    let long = |letter: &str| letter.repeat(32);
    let groups = ["a", "b", "c", "d"].map(long);
    let tables: String = groups.iter().map(|group| format!("groups.{group} = {{}}\n")).collect();
    let mut team = Team::new(&format!(
        "{tables}users.ann.groups = {groups:?}\nusers.ann.emergency.alert-user = 'cat'
        users.cat.handsets = 8"
    ));
    team.send("ann", "position lat=-89 lon=-179 altitude_m=-30000 accuracy_m=60000");
    team.cut_off(&["ann"]);
    for group in &groups {
        team.send("ann", &format!("select group={group}"));
        team.act("ann", "press call_type=emergency");
        team.act("ann", "release");
    }
    team.cut_off(&[]);
    team.within(secs(3), "desk", "alert user=ann location.lat=-89.0");
    team.never("ann", "warning");
}

#[test]
fn a_dispatcher_who_was_away_gets_the_position_at_which_the_fixes_stopped() {
    let mut team = Team::new(TWO_TEAMS);
    team.send("ann", "position lat=47 lon=8");
    team.act("ann", "alert");
    team.cut_off(&["ann"]);
    team.send("ann", "position lat=47.01 lon=8");
    team.wait(secs(15));
    team.cut_off(&[]);
    team.within(secs(3), "desk", "alert user=ann location.lat=47.01");
}

#[test]
fn an_alert_pressed_in_one_group_after_another_reaches_the_last() {
    let groups: Vec<_> = (0..12).map(|number| format!("g{number}")).collect();
    let tables: String = groups.iter().map(|group| format!("groups.{group} = {{}}\n")).collect();
    let mut team =
        Team::new(&format!("{tables}users.ann.groups = {groups:?}\nusers.bob.groups = ['g11']"));
    for group in &groups {
        assert!(team.events("bob", "alert").is_empty());
        team.send("ann", &format!("select group={group}"));
        team.act("ann", "alert");
    }
    team.expect("bob", "alert user=ann group=g11");
}

#[test]
fn any_one_frame_of_an_alert_is_enough_to_carry_it_and_to_learn_of_its_end() {
    for (from_ms, is_cancelled) in
        [0, 15, 50, 120, 400].into_iter().zip([false, true].into_iter().cycle())
    {
        let mut team = Team::new("");
        team.crash("chief");
        team.crash("desk");
        let [ann, bob, cat] = ["ann", "bob", "cat"].map(|who| team.index(who));
        team.world.partition(&[&[ann], &[cat]]);
        team.send("ann", "alert");
        team.wait(ms(from_ms));
        team.world.partition(&[&[cat]]);
        team.within(secs(10), "bob", "alert user=ann");
        team.world.partition(&[&[ann], &[cat]]);
        if is_cancelled {
            team.send("ann", "cancel-alert");
        }
        team.wait(secs(90));
        team.world.partition(&[&[ann]]);
        team.within(secs(6), "cat", "alert user=ann");
        team.world.partition(&[&[ann, bob]]);
        team.wait(secs(6));
        assert_eq!(team.status("bob").alerts.is_empty(), is_cancelled);
    }
}
