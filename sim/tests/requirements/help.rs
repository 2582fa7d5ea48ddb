//! A call for help stays open until a person answers, and whoever is shown it can talk with it.

use talkaround_device::{Port, Purpose};
use talkaround_protocol::Tone;
use talkaround_protocol::api::{CallTarget, FloorState};
use talkaround_sim::{Topology, ms, secs};

use crate::team::{APART, MAYDAY, Team};

#[test]
fn a_delivered_alert_widens_after_twenty_seconds_unless_someone_answers_who_can_help() {
    for is_casualty in [false, true] {
        let mut team = Team::new(APART);
        let raised = team.world.now();
        team.act("ann", "alert");
        if is_casualty {
            team.act("bob", "alert");
            team.act("bob", "answer-alert user=ann");
        }
        assert_eq!(team.within(secs(21), "ann", "alert-widened").0, raised + secs(20));
        team.expect("cat", "alert user=ann");
        assert!(team.status("ann").emergency.unwrap().unanswered);
        team.wait(secs(20));
        assert_eq!([Tone::Unanswered, Tone::AlertAnswered].map(|it| team.count("ann", it)), [2, 0]);
        team.act("cat", "answer-alert user=ann");
        team.wait(secs(60));
        assert_eq!([Tone::Unanswered, Tone::AlertAnswered].map(|it| team.count("ann", it)), [2, 1]);
    }
}

#[test]
fn an_answered_alert_opens_again_when_its_rescuer_needs_help_too() {
    let mut team = Team::new(APART);
    team.act("ann", "alert");
    team.act("bob", "answer-alert user=ann");
    team.wait(secs(60));
    team.never("cat", "alert");
    team.send("bob", "alert");
    team.within(secs(21), "cat", "alert user=ann");
}

#[test]
fn an_unanswered_alert_widens_even_after_its_senders_handset_has_died() {
    for (widen_to, is_shown) in [("fleet", true), ("group", false)] {
        let mut team = Team::new(&format!("{APART}users.ann.emergency.widen-to = '{widen_to}'"));
        team.place("ann", [0.0, 0.0]);
        team.say("ann", MAYDAY, secs(2));
        team.crash("ann");
        team.wait(secs(15));
        team.never("cat", "alert");
        team.wait(secs(10));
        let alerts = team.status("cat").alerts;
        assert_eq!(
            alerts.iter().any(|it| it.words.is_some() && it.alert.location.is_some()),
            is_shown
        );
        assert_eq!(alerts.len(), usize::from(is_shown));
    }
}

#[test]
fn a_handset_at_which_nobody_can_notice_is_no_delivery_and_no_listener() {
    for is_gateway in [false, true] {
        let team = Team::cold(&format!("{APART}users.bob.rights = ['gateway']"));
        let mut team = team
            .equipped("bob", |it| {
                (it.gateway, it.has_no_screen) = (is_gateway.then(|| "ops".into()), true)
            })
            .met();
        team.world.set_port(team.index("bob"), Port::Speaker, is_gateway);
        team.crash("desk");
        team.act("ann", "text text=hello");
        team.say("ann", MAYDAY, ms(4200));
        team.expect("bob", "text");
        for claim in ["alert-acknowledged", "listeners", "text-delivered"] {
            assert_eq!(team.events("ann", claim), []);
        }
        team.within(secs(1), "cat", "alert user=ann");
    }
}

#[test]
fn a_dispatcher_outside_the_group_hears_a_mayday_through_relays_and_talks_with_the_casualty() {
    let mut team = Team::cold(APART);
    team.world.set_topology(Topology::chain(5));
    let mut team = team.met();
    team.talk("ann", MAYDAY);
    team.expect("desk", "talker user=ann alert=ann call_type=emergency");
    team.within(secs(3), "ann", "listeners listeners=2");
    team.act("ann", "release");
    assert_eq!(team.events("bob", "talker").len(), 1);
    team.act("desk", "talk-to user=ann");
    team.expect("ann", "alert-answered user=desk");
    for _ in 0..2 {
        team.forget();
        team.say("desk", "press", secs(5));
        team.expect("ann", "talker user=desk alert=ann");
        team.never("desk", "nobody-hears");
        team.never("cat", "talker");
        team.restart("desk");
        team.wait(secs(4));
    }
    team.act("desk", "talk-to");
    assert_eq!(team.status("desk").target, None);
}

#[test]
fn a_rescuer_is_told_when_the_casualty_does_not_hear_although_others_do() {
    let mut team = Team::new(APART);
    team.act("ann", "alert");
    team.act("desk", "talk-to user=ann");
    team.crash("ann");
    team.talk("desk", "press");
    team.expect("bob", "talker user=desk");
    team.within(secs(4), "desk", "nobody-hears reason=not-by-casualty");
}

#[test]
fn a_dispatcher_whom_the_fleet_file_leaves_out_hears_nothing() {
    let mut team = Team::new(&format!(
        "{APART}users.ann.emergency = {{ alert-dispatchers = false, widen-to = 'group' }}"
    ));
    team.say("ann", MAYDAY, secs(30));
    team.never("desk", "talker");
    assert_eq!(team.status("desk").heard, []);
}

#[test]
fn a_handset_that_is_revoked_in_mid_emergency_drops_out_of_its_call() {
    let mut team = Team::new(APART);
    team.act("ann", "alert");
    team.world.authority().revoke("desk", Default::default()).unwrap();
    team.reissue(APART, "bob");
    team.within(secs(5), "ann", "profile-updated");
    team.act("bob", "talk-to user=ann");
    team.forget();
    team.say("bob", "press", secs(1));
    team.say("ann", "press", secs(1));
    team.expect("ann", "talker user=bob");
    team.never("desk", "talker");
}

#[test]
fn the_group_button_of_a_handset_without_a_screen_answers_and_turns_to_the_casualty_and_back() {
    let mut team = Team::with_ann_worn("");
    team.act("cat", "alert");
    team.world.set_port(team.index("ann"), Port::Speaker, false);
    (0..2).for_each(|_| team.tap("ann", Purpose::Group));
    team.never("cat", "alert-answered");
    team.world.set_port(team.index("ann"), Port::Speaker, true);
    team.forget();
    team.tap("ann", Purpose::Group);
    team.expect("cat", "alert-answered user=ann");
    assert_eq!(team.status("ann").target, Some(CallTarget::Alert("cat".into())));
    team.tap("ann", Purpose::Group);
    assert_eq!(team.status("ann").target, Some(CallTarget::Group("ops".into())));
    assert_eq!(team.node("ann").announcements, ["Engine 3", "Operations"]);
}

#[test]
fn a_mayday_or_an_imminent_peril_leaves_any_private_call_but_the_users_own_emergency_call() {
    for press in [MAYDAY, "press call_type=imminent-peril"] {
        let mut team = Team::new("");
        team.act("bob", "call user=ann emergency=true");
        team.say("bob", "press", secs(2));
        team.never("cat", "talker");
        assert!(team.status("desk").alerts[0].words.is_none());
        team.talk("ann", press);
        team.expect("cat", "talker user=ann");
    }
}

#[test]
fn casualties_keep_a_rescuer_from_the_floor_for_one_turn_each_and_then_wait_only_briefly() {
    let mut team = Team::new("");
    team.talk("ann", MAYDAY);
    team.act("desk", "press");
    team.act("bob", MAYDAY);
    for casualty in ["ann", "bob"] {
        team.wait(secs(25));
        assert_eq!(team.hears("cat"), [casualty]);
        team.act(casualty, "release");
        team.act(casualty, "press");
        assert_eq!(team.floor(casualty), FloorState::Queued);
    }
    team.wait(secs(18));
    assert_eq!(team.hears("cat"), ["desk"]);
    team.within(secs(3), "desk", "floor-revoked reason=overridden");
}

#[test]
fn a_locked_handset_sounds_an_alert_and_tells_no_more() {
    let mut team = Team::new("users.bob.pin = '4821'");
    team.say("ann", MAYDAY, secs(9));
    let status = team.status("bob");
    assert_eq!((team.count("bob", Tone::Alert), status.locked_alerts), (3, 1));
    assert!(status.alerts.is_empty() && status.heard.is_empty());
    team.never("bob", "alert");
    team.act("bob", "dismiss-alerts");
    team.wait(secs(9));
    assert_eq!((team.count("bob", Tone::Alert), team.status("bob").locked_alerts), (3, 1));
    team.act("bob", r#"sign-in user=bob pin="4821""#);
    team.expect("bob", "catch-up user=ann");
}

#[test]
fn whoever_signs_in_keeps_the_alert_and_the_words_that_had_no_name() {
    for user in ["ann", "bob"] {
        let mut team = Team::cold("");
        let profiles = team.node("bob").setup.profiles.clone();
        team.world.node_mut(team.index("ann")).setup.profiles.extend(profiles);
        let mut team = team.met();
        team.crash("bob");
        team.send("ann", "sign-out");
        team.say("ann", MAYDAY, secs(3));
        team.act("ann", &format!("sign-in user={user}"));
        team.never("ann", "emergency-state active=false");
        team.wait(secs(4));
        let alerts = team.status("cat").alerts;
        let shown: Vec<_> =
            alerts.iter().map(|it| (it.alert.user.as_str(), it.words.is_some())).collect();
        assert_eq!(shown, [(user, true)]);
    }
}

#[test]
fn an_alert_has_the_last_position_after_a_restart_and_although_sharing_is_off() {
    for (visible_to, has_position) in [("groups", true), ("nobody", false)] {
        let mut team = Team::new(&format!("users.ann.location.visible-to = '{visible_to}'"));
        team.clocks_jump = false;
        team.send("ann", "share-location on=false");
        team.send("ann", "position lat=47.5 lon=8");
        team.crash("ann");
        team.wait(secs(100));
        team.restart("ann");
        assert_eq!(team.status("ann").location, None);
        team.send("ann", "alert");
        for (who, event) in [("ann", "alert-raised"), ("bob", "alert")] {
            let location = &team.expect(who, event)["location"];
            assert_eq!(location["age_s"].as_u64().is_some_and(|age| age >= 99), has_position);
        }
    }
}

#[test]
fn the_siren_neither_cuts_a_replay_nor_sounds_into_the_users_microphone() {
    let mut team = Team::new(APART);
    team.say("ann", MAYDAY, secs(12));
    team.act("bob", "replay");
    team.forget();
    team.wait(secs(10));
    assert!(team.status("bob").heard[0].replaying && team.tones("bob").is_empty());
    team.talk("bob", "press");
    team.act("desk", "alert");
    team.wait(secs(9));
    assert_eq!(team.count("bob", Tone::Alert), 0);
    team.act("bob", "release");
    assert_eq!(team.count("bob", Tone::Alert), 1);
}

#[test]
fn the_end_of_an_emergency_takes_its_mark_off_the_group_whoever_ends_it() {
    for (by, is_dead) in [("ann", false), ("desk", false), ("desk", true)] {
        let mut team = Team::new(APART);
        team.say("ann", MAYDAY, secs(1));
        team.act("ann", "alert");
        if is_dead {
            team.crash("ann");
        }
        team.act(by, "cancel-alert user=ann");
        team.expect("bob", "group-emergency-cancelled group=ops call_type=normal");
    }
}

#[test]
fn calling_again_and_again_does_not_put_the_widening_off() {
    let mut team = Team::new(APART);
    for _ in 0..3 {
        team.send("ann", "alert");
        team.wait(secs(6));
    }
    team.never("cat", "alert");
    team.within(secs(2), "cat", "alert user=ann");
    assert_eq!(team.count("ann", Tone::Unanswered), 1);
}

#[test]
fn a_private_mayday_stays_private_if_it_is_answered_and_opens_if_nobody_is_there() {
    for is_answered in [true, false] {
        let mut team = Team::new(APART);
        team.act("ann", "call user=cat emergency=true");
        if is_answered {
            team.act("cat", "talk-to user=ann");
        }
        team.wait(secs(25));
        assert_eq!(team.count("ann", Tone::Redirected), usize::from(!is_answered));
        team.talk("ann", "press");
        assert_eq!((team.hears("cat").len(), team.hears("bob").is_empty()), (1, is_answered));
    }
}

#[test]
fn nobody_takes_over_an_alert_that_has_a_name() {
    let mut team = Team::cold("");
    let profiles = team.node("bob").setup.profiles.clone();
    team.world.node_mut(team.index("ann")).setup.profiles.extend(profiles);
    let mut team = team.met();
    ["alert", "sign-out", "alert"].into_iter().for_each(|command| team.act("ann", command));
    team.refused("ann", "sign-in user=bob", "emergency state");
}
