//! FLR-1 to FLR-8.

use talkaround_protocol::Tone;
use talkaround_protocol::api::FloorState;
use talkaround_sim::{Air, EPOCH_S, Fades, ms, secs};

use crate::team::Team;

#[test]
fn a_press_is_granted_queued_or_denied() {
    let mut team = Team::new("groups.aux.queueing = false\ngroups.ops.queue-depth = 1");
    team.talk("ann", "press");
    team.act("bob", "press");
    team.expect("bob", "floor-queued group=ops position=1");
    team.act("cat", "press");
    team.expect("cat", "floor-denied group=ops reason=queue-full");
    team.talk("desk", "press group=aux");
    team.act("cat", "press group=aux");
    team.expect("cat", "floor-denied group=aux reason=busy");
    for (who, tone) in [("ann", Tone::Granted), ("bob", Tone::Queued), ("cat", Tone::Denied)] {
        assert!(team.tones(who).contains(&tone), "{who}");
    }
}

#[test]
fn of_equals_who_press_together_one_talks_and_nobody_starves() {
    let mut team = Team::new("");
    let equals = ["ann", "bob", "cat"];
    for _ in 0..9 {
        equals.iter().for_each(|who| team.send(who, "press"));
        team.wait(ms(200));
        let (talks, wait): (Vec<_>, Vec<_>) =
            equals.into_iter().partition(|who| team.floor(who) == FloorState::Granted);
        assert_eq!(talks.len(), 1);
        wait.iter().chain(&talks).for_each(|who| team.act(who, "release"));
    }
    assert_eq!(equals.map(|who| team.events(who, "floor-granted").len()), [3; 3]);
}

#[test]
fn a_higher_priority_overrides_and_the_talker_is_told() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.talk("chief", "press");
    team.expect("ann", "floor-revoked reason=overridden");
    assert!(team.tones("ann").contains(&Tone::Overridden));
    assert_eq!([team.hears("ann"), team.hears("bob")], [["chief"]; 2]);
    team.act("bob", "press");
    assert_eq!(team.floor("chief"), FloorState::Granted);
}

#[test]
fn the_talk_limit_warns_first_and_needs_a_release() {
    let mut team = Team::new("groups.ops.talk-limit = '10s'");
    team.talk("ann", "press");
    let [granted, warned, revoked] =
        ["floor-granted", "floor-warning", "floor-revoked reason=talk-limit"]
            .map(|event| team.within(secs(11), "ann", event).0);
    assert_eq!([warned - granted, revoked - granted], [secs(7), secs(10)]);
    assert!(team.tones("ann").contains(&Tone::TimeRunningOut));
    team.refused("ann", "press", "release the button first");
    team.act("ann", "release");
    team.talk("ann", "press");
}

#[test]
fn the_queue_is_ordered_by_urgency_then_priority_then_arrival() {
    let mut team = Team::new("users.desk.rights = ['system-call']\nusers.dan.alias = 'Dan'");
    team.talk("desk", "press");
    team.act("desk", "release");
    team.talk("dan", "press call_type=emergency");
    for who in ["bob", "ann", "chief"] {
        team.act(who, "press");
    }
    team.act("cat", "press call_type=emergency");
    assert_eq!(team.status("desk").groups[0].queue, ["cat", "chief", "bob", "ann"]);
    let mut talker = "dan";
    for next in ["cat", "chief", "bob", "ann"] {
        team.act(std::mem::replace(&mut talker, next), "release");
        assert_eq!(team.hears("desk"), [next]);
    }
}

#[test]
fn priority_is_raised_only_inside_the_jurisdiction_and_on_duty() {
    let mut team = Team::new(
        "areas.ridge = { centre = [47.0, 8.0], radius-m = 500 }
        users.bob.raised-priority = { priority = 150, area = 'ridge', hours = '08:00-20:00' }",
    );
    team.clocks_jump = false;
    let noon = EPOCH_S + 12 * 3600;
    let night = EPOCH_S + 23 * 3600;
    let unknown = 0;
    for (east, clock, talker) in
        [(100.0, noon, "bob"), (900.0, noon, "ann"), (100.0, night, "ann"), (100.0, unknown, "bob")]
    {
        team.place("bob", [east, 0.0]);
        team.world.set_clock(team.index("bob"), clock);
        team.talk("ann", "press");
        team.act("bob", "press");
        assert_eq!(team.hears("cat"), [talker], "{east} m at {clock}");
        team.act("bob", "release");
        team.act("ann", "release");
    }
}

#[test]
fn a_queued_user_withdraws_asks_their_place_and_is_told_their_turn() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.act("bob", "press");
    team.act("cat", "press");
    team.expect("cat", "floor-queued position=2");
    team.act("bob", "release");
    team.expect("cat", "floor-queued position=1");
    team.forget();
    team.send("cat", "queue-position");
    team.expect("cat", "floor-queued position=1");
    team.send("ann", "release");
    team.expect("cat", "floor-granted");
    team.never("bob", "floor-granted");
}

#[test]
fn an_overridden_talker_may_go_on_and_only_authorised_listeners_hear_both() {
    let mut team = Team::new("groups.ops.second-talker = 'priority'");
    team.talk("ann", "press");
    team.talk("chief", "press");
    team.expect("ann", "overridden");
    assert_eq!(team.floor("ann"), FloorState::Granted);
    assert_eq!(team.hears("desk"), ["ann", "chief"]);
    assert_eq!(team.hears("bob"), ["chief"]);
    team.act("chief", "release");
    assert_eq!(team.hears("bob"), ["ann"]);
    team.forget();
    team.talk("chief", "press");
    team.expect("ann", "overridden");
}

#[test]
fn after_two_overrides_the_rule_picks_the_second_talker() {
    let users = "users.desk.priority = 150
        users.top = { priority = 250, participant-type = 'dispatcher' }
        users.cat.rights = ['listen-to-both']";
    for (rule, second) in [("priority", "desk"), ("not-two-dispatchers", "ann")] {
        let mut team = Team::new(&format!("groups.ops.second-talker = '{rule}'\n{users}"));
        ["ann", "desk", "top"].iter().for_each(|who| team.talk(who, "press"));
        assert_eq!(team.hears("cat"), [second, "top"], "{rule}");
        let talking = ["ann", "desk"].map(|who| team.floor(who) == FloorState::Granted);
        assert_eq!(talking, [second == "ann", second == "desk"]);
    }
    // The chief has the higher priority and Ann the more urgent call, so the rules disagree.
    let rights = "users.top.priority = 250\nusers.cat.rights = ['listen-to-both']";
    for (rule, second) in [("priority", "chief"), ("emergency", "ann")] {
        let mut team = Team::new(&format!("groups.ops.second-talker = '{rule}'\n{rights}"));
        team.talk("chief", "press");
        team.talk("ann", "press call_type=emergency");
        team.talk("top", "press call_type=emergency");
        let talking = ["ann", "chief"].map(|who| team.floor(who) == FloorState::Granted);
        assert_eq!(talking, [second == "ann", second == "chief"], "{rule}");
        assert_eq!(team.hears("cat"), [second, "top"], "{rule}");
    }
}

#[test]
fn a_talker_has_the_one_participant_type_of_their_credential() {
    let mut team = Team::new("");
    for (who, kind) in [("ann", "responder"), ("desk", "dispatcher")] {
        team.talk(who, "press");
        team.expect("bob", &format!("talker user={who} participant_type={kind}"));
        team.act(who, "release");
    }
}

#[test]
fn the_queue_outlives_its_talker() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.act("bob", "press");
    team.act("cat", "press");
    team.crash("ann");
    team.expect("bob", "floor-granted");
    team.expect("cat", "floor-queued position=1");
    team.never("cat", "floor-granted");
}

#[test]
fn two_calls_merge_and_one_talker_remains() {
    let mut team = Team::cold("");
    team.cut_off(&["bob", "cat"]);
    let mut team = team.met();
    team.talk("ann", "press");
    team.wait(secs(2));
    team.talk("bob", "press");
    team.cut_off(&[]);
    team.expect("bob", "floor-revoked reason=collision");
    team.wait(ms(100));
    assert_eq!(team.hears("cat"), ["ann"]);
    assert_eq!(team.status("cat").groups[0].call_id, team.status("ann").groups[0].call_id);
}

#[test]
fn a_live_talker_is_not_taken_for_dead_under_power_save_or_fades() {
    let clumps = Air { power_save: Some([ms(100), ms(300)]), ..Air::default() };
    let fades = Air { fades: Some(Fades { share: 0.1, mean: ms(60) }), ..Air::default() };
    for air in [clumps, fades] {
        let mut team = Team::cold("");
        team.world.set_air(air);
        let mut team = team.met();
        team.send("ann", "press");
        team.within(secs(2), "bob", "talker user=ann");
        team.send("bob", "press");
        team.wait(secs(25));
        team.never("bob", "floor-granted");
        team.never("cat", "talker-ended");
    }
}
