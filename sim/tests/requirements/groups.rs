//! OFF-1, and GRP-1 to GRP-8.

use std::fmt::Write;

use serde_json::json;
use talkaround_protocol::Tone;
use talkaround_protocol::api::FloorState;
use talkaround_sim::{ms, secs};

use crate::team::Team;

#[test]
fn calls_work_the_instant_that_handsets_are_switched_on() {
    let mut team = Team::cold("");
    team.world.switch_all_on(ms(0));
    team.talk("ann", "press");
    assert_eq!(team.hears("bob"), ["ann"]);
    team.send("cat", "call user=desk");
    team.expect("desk", "private-call-started user=cat");
}

#[test]
fn a_user_talks_to_their_own_groups_and_no_other() {
    let mut team = Team::new("users.cat.groups = ['aux']");
    team.refused("cat", "press group=ops", "not a member");
    team.talk("ann", "press");
    team.expect("bob", "talker user=ann group=ops");
    team.never("cat", "talker");
}

#[test]
fn the_call_tone_can_be_turned_off_but_not_for_emergencies() {
    let mut team = Team::cold("");
    let cat = team.index("cat");
    team.world.node_mut(cat).setup.options.no_tones = true;
    let mut team = team.met();
    team.send("bob", "call-tone on=false");
    team.talk("ann", "press");
    assert_eq!(["desk", "bob", "cat"].map(|who| team.tones(who).len()), [1, 0, 0]);
    for call_type in ["imminent-peril", "emergency"] {
        team.forget();
        team.act("ann", &format!("press call_type={call_type}"));
        assert!(["bob", "cat"].iter().all(|who| team.tones(who).contains(&Tone::Emergency)));
    }
}

#[test]
fn scanning_follows_priority_and_the_users_choice() {
    let mut team = Team::new("groups.aux.priority = 9");
    team.talk("ann", "press");
    team.talk("bob", "press group=aux");
    team.expect("cat", "group-active group=aux active=true");
    assert_eq!(team.hears("cat"), ["bob"]);
    team.act("desk", "select group=ops");
    assert_eq!(team.hears("desk"), ["ann"]);
    team.act("bob", "release");
    assert!(team.hears("cat").is_empty(), "it waits for a reply");
    team.wait(secs(2));
    assert_eq!(team.hears("cat"), ["ann"]);
}

#[test]
fn sixty_four_groups_are_monitored() {
    let names: Vec<_> = (0..64).map(|number| format!("g{number}")).collect();
    let mut extra = format!("users.ann.groups = {names:?}\nusers.bob.groups = {names:?}\n");
    names.iter().for_each(|name| _ = writeln!(extra, "groups.{name} = {{}}"));
    let mut team = Team::new(&(extra + "timers.scan-hold = '0s'"));
    for name in &names {
        team.send("ann", &format!("press group={name}"));
        team.expect("bob", &format!("talker group={name}"));
        team.send("ann", "release");
    }
}

#[test]
fn a_member_joins_a_call_in_progress_however_they_come_to_it() {
    let mut team = Team::new("groups.aux.priority = 9\nusers.dan = {}");
    team.cut_off(&["bob"]);
    team.crash("cat");
    team.send("desk", "deaffiliate group=ops");
    team.act("chief", "call user=dan");
    team.talk("dan", "press");
    team.talk("ann", "press");
    assert_eq!(["bob", "desk", "chief"].map(|who| team.hears(who).concat()), ["", "", "dan"]);
    team.cut_off(&[]);
    team.restart("cat");
    team.send("desk", "affiliate group=ops");
    team.send("chief", "hang-up");
    team.wait(ms(25));
    assert_eq!(["bob", "cat", "desk", "chief"].map(|who| team.hears(who)), [["ann"]; 4]);
}

#[test]
fn a_late_listener_learns_who_talks_and_where() {
    let mut team = Team::new("");
    team.cut_off(&["bob"]);
    team.place("ann", [0.0, 0.0]);
    team.talk("ann", "press");
    team.cut_off(&[]);
    let talker = team.expect("bob", "talker location.lat=47.0 location.lon=8.0");
    assert_eq!(
        ["user_id", "alias", "organization", "group_id", "group_alias"].map(|key| &talker[key]),
        ["sip:ann@ridge.example", "Engine 1", "Ridge Fire", "sip:ops@ridge.example", "Operations"]
    );
}

#[test]
fn the_caller_is_told_who_is_missing() {
    let mut team = Team::new("");
    team.crash("cat");
    team.send("desk", "deaffiliate group=ops");
    team.within(secs(15), "ann", "presence user=cat in_reach=false");
    team.talk("ann", "press");
    assert_eq!(team.expect("ann", "members-missing")["missing"], json!(["cat", "desk"]));
    let peers = team.status("ann").peers;
    assert!(peers.iter().any(|peer| peer.user == "cat" && peer.heard_s >= 10));
    assert!(peers.iter().any(|peer| peer.user == "desk" && peer.groups == ["aux"]));
}

#[test]
fn only_the_originator_talks_in_a_broadcast_and_a_system_call_outranks_a_mayday() {
    let mut team = Team::new("users.desk.rights = ['system-call']");
    team.refused("ann", "press call_type=broadcast", "broadcast");
    team.talk("desk", "press call_type=broadcast");
    team.act("chief", "press");
    team.expect("chief", "floor-denied reason=receive-only");
    team.talk("ann", "press call_type=emergency");
    team.act("desk", "release");
    team.talk("desk", "press call_type=system");
    team.expect("ann", "floor-revoked reason=overridden");
    team.expect("bob", "talker user=desk call_type=system");
}

#[test]
fn a_system_call_still_outranks_a_mayday_when_its_talker_has_an_emergency() {
    let mut team = Team::new("users.desk.rights = ['system-call']");
    team.talk("desk", "press call_type=system");
    team.act("desk", "press call_type=emergency");
    team.act("ann", "alert");
    assert_eq!(team.hears("bob"), ["desk"]);
    team.never("bob", "talker user=desk call_type=emergency");
}

#[test]
fn talker_and_listeners_agree_on_the_limit_when_it_changes_in_mid_burst() {
    let mut team = Team::new("groups.ops.talk-limit = '4s'");
    team.talk("desk", "press call_type=broadcast");
    team.wait(secs(6));
    team.talk("desk", "press call_type=emergency");
    team.wait(secs(6));
    assert_eq!(team.hears("bob"), ["desk"], "a mayday that began as a broadcast");

    let mut team = Team::new("");
    team.talk("ann", "press");
    team.reissue("groups.ops.talk-limit = '8s'", "desk");
    team.within(secs(9), "ann", "floor-revoked reason=talk-limit");
}

#[test]
fn a_call_ends_after_its_idle_time() {
    let mut team = Team::new("groups.ops.hang-time = '25s'");
    team.talk("ann", "press");
    team.send("ann", "release");
    let released = team.world.now();
    let (ended, _) = team.within(secs(27), "bob", "call-ended group=ops reason=idle");
    assert_eq!((ended - released).as_secs_f32().round(), 25.0);
    team.wait(secs(30));
    assert_eq!(team.events("bob", "call-started").len(), 1);
    assert_eq!(team.floor("bob"), FloorState::Idle);
}

#[test]
fn the_talker_sees_how_many_hear_them() {
    let mut team = Team::new("");
    team.world.set_air(talkaround_sim::Air::lossy(0.2));
    team.talk("ann", "press");
    team.wait(secs(8));
    let hearing = team.status("ann").floor.hearing.unwrap();
    assert_eq!(hearing.listeners, 4);
    assert!((15..30).contains(&hearing.worst_loss_percent), "{hearing:?}");
}
