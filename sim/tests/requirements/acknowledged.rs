//! ACK-1 to ACK-7.

use serde_json::json;
use talkaround_protocol::LinkId;
use talkaround_protocol::api::FloorState;
use talkaround_sim::{ms, secs};

use crate::team::Team;

fn asking(conditions: &str, extra: &str) -> Team {
    Team::new(&format!("groups.ops.acknowledge = {{ {conditions} }}\n{extra}"))
}

const BOB_BY_HAND: &str = "required = ['bob'], answer = 'manual', timeout = 'never'";

#[test]
fn the_handset_or_the_person_acknowledges() {
    let mut team = asking("required = ['bob']", "");
    team.talk("ann", "press");
    team.expect("ann", "acknowledged user=bob");

    let mut team = asking(BOB_BY_HAND, "");
    team.send("ann", "press");
    team.expect("bob", "acknowledgement-requested user=ann");
    team.wait(secs(20));
    assert_eq!(team.status("ann").floor.missing, ["bob"]);
    assert_eq!(team.world.traffic().speech_sent, 0);
    team.send("bob", "acknowledge");
    team.expect("ann", "floor-granted");
}

#[test]
fn audio_waits_for_a_minimum_for_named_users_or_for_an_area() {
    let area = "areas.ridge = { centre = [47.0, 8.0], radius-m = 500 }";
    for condition in ["minimum = 4", "required = ['bob']", "area = 'ridge'"] {
        let key = condition.split(' ').next().unwrap();
        for by in ["presence", "acknowledgement"] {
            let conditions =
                format!("{condition}, {key}-by = '{by}', answer = 'manual', timeout = 'never'");
            let mut team = asking(&conditions, area);
            team.place("bob", [100.0, 0.0]);
            ["cat", "chief", "desk"].iter().for_each(|who| team.place(who, [900.0, 0.0]));
            team.wait(secs(2));
            // An area asks only for those who are known to be in it, so absence holds nothing up.
            let is_away = by == "presence" && key != "area";
            if is_away {
                team.cut_off(&["bob"]);
                team.wait(secs(30));
            }
            team.send("ann", "press");
            team.wait(secs(1));
            if is_away {
                assert_eq!(team.floor("ann"), FloorState::Waiting, "{conditions}");
                assert_eq!(team.world.traffic().speech_sent, 0);
                team.cut_off(&[]);
                team.within(secs(10), "ann", "floor-granted");
            } else if by == "acknowledgement" {
                assert_eq!(team.floor("ann"), FloorState::Waiting, "{conditions}");
                let others = if key == "minimum" { &["cat", "chief", "desk"][..] } else { &[] };
                others.iter().for_each(|who| team.act(who, "acknowledge"));
                assert_eq!(team.status("ann").floor.missing, ["bob"], "{conditions}");
                team.act("bob", "acknowledge");
            }
            assert_eq!(team.floor("ann"), FloorState::Granted, "{conditions}");
        }
    }
}

#[test]
fn a_named_user_is_affiliated_for_the_transmission_alone() {
    let mut team = asking("required = ['bob']", "users.bob.affiliated = ['aux']");
    team.talk("ann", "press");
    team.wait(secs(5));
    assert_eq!(team.hears("bob"), ["ann"]);
    team.act("ann", "release");
    assert!(!team.status("bob").groups[0].affiliated);
    team.talk("ann", "press");
    assert_eq!(team.hears("bob"), ["ann"]);
}

#[test]
fn at_the_timeout_the_call_proceeds_or_is_abandoned_and_the_missing_are_named() {
    for (then, outcome) in
        [("proceed", "floor-granted"), ("abandon", "floor-denied reason=not-acknowledged")]
    {
        let mut team = asking(
            &format!("required = ['bob', 'cat'], timeout = '2s', on-timeout = '{then}'"),
            "",
        );
        team.crash("cat");
        team.send("ann", "press");
        let pressed = team.world.now();
        let (at, event) = team.within(secs(3), "ann", "members-missing");
        assert_eq!((at - pressed, &event["missing"]), (secs(2), &json!(["cat"])));
        team.expect("ann", outcome);
    }
}

#[test]
fn the_caller_can_go_ahead_and_an_emergency_never_waits() {
    for command in ["proceed", "press call_type=emergency"] {
        let mut team = asking(BOB_BY_HAND, "");
        team.act("ann", "press");
        assert_eq!(team.floor("ann"), FloorState::Waiting);
        team.talk("ann", command);
    }
}

#[test]
fn the_groups_owner_sets_the_conditions_for_everyone() {
    let mut team = Team::new("groups.ops.owners = ['cat']");
    let set = r#"set-acknowledgement group=ops required=["bob"] timeout_s=1 on_timeout=abandon"#;
    team.refused("ann", set, "only an owner");
    team.cut_off(&["ann"]);
    team.act("cat", set);
    team.crash("cat");
    team.crash("bob");
    team.cut_off(&[]);
    team.within(secs(30), "ann", "acknowledgement-changed user=cat");
    team.send("ann", "press");
    team.within(secs(2), "ann", "floor-denied reason=not-acknowledged");
}

#[test]
fn conditions_are_checked_again_after_a_long_burst_or_a_change_of_priority_or_path() {
    let causes = ["long-burst", "priority-change", "path-change"];
    for (listed, happens) in causes.into_iter().flat_map(|one| causes.map(|other| (one, other))) {
        let mut team =
            asking(&format!("{BOB_BY_HAND}, recheck = ['{listed}'], long-burst = '2s'"), "");
        team.act("ann", "press");
        team.act("bob", "acknowledge");
        match happens {
            "long-burst" => team.wait(secs(2)),
            "priority-change" => team.act("ann", "press call_type=imminent-peril"),
            _ => {}
        }
        team.act("ann", "release");
        for up in [false, true].into_iter().filter(|_| happens == "path-change") {
            team.world.with_handset(team.index("ann"), |handset, now| {
                handset.handle_link(now, LinkId::Radio(0), "radio", up);
            });
        }
        team.send("ann", "press");
        team.wait(ms(500));
        let expected = if listed == happens { FloorState::Waiting } else { FloorState::Granted };
        assert_eq!(team.floor("ann"), expected, "{listed} is listed, and {happens} happens");
    }
}

#[test]
fn new_conditions_apply_in_mid_call_and_the_later_of_owner_and_fleet_file_counts() {
    let fleet = |conditions| {
        format!(
            "groups.ops.owners = ['cat']\ngroups.ops.acknowledge = {{ answer = 'manual', timeout = 'never', {conditions} }}"
        )
    };
    let awaited = |team: &mut Team| {
        team.wait(secs(5));
        team.act("ann", "press");
        let missing = team.status("ann").floor.missing;
        _ = team.try_send("ann", "proceed");
        team.wait(ms(300));
        team.act("ann", "release");
        missing
    };
    let mut team = Team::new(&fleet(""));
    assert_eq!(awaited(&mut team), [""; 0]);
    team.act("cat", r#"set-acknowledgement group=ops required=["bob"]"#);
    team.reissue(&fleet(""), "desk");
    assert_eq!(awaited(&mut team), ["bob"]);
    team.reissue(&fleet("required = ['chief']"), "desk");
    assert_eq!(awaited(&mut team), ["chief"]);
}
