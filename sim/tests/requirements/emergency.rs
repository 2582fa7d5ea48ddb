//! EMG-1 to EMG-10.

use serde_json::json;
use talkaround_protocol::Tone;
use talkaround_protocol::api::{CallType, FloorState};
use talkaround_sim::secs;

use crate::team::Team;

const MAYDAY: &str = "press call_type=emergency";

#[test]
fn an_emergency_call_starts_or_upgrades_on_the_selected_or_a_dedicated_group() {
    let mut team = Team::new(
        "users.bob.emergency = { group = 'aux', alert-with-call = false }
        users.cat.without = ['emergency-call']",
    );
    team.refused("cat", MAYDAY, "emergency-call");
    team.talk("ann", "press");
    team.act("ann", MAYDAY);
    team.expect("desk", "talker user=ann group=ops call_type=emergency");
    team.expect("desk", "alert user=ann");
    team.act("ann", "release");
    team.talk("bob", MAYDAY);
    team.expect("desk", "talker user=bob group=aux call_type=emergency");
    team.never("desk", "alert user=bob");
}

#[test]
fn the_emergency_state_outlasts_a_kill_and_marks_every_call_until_cancelled() {
    for entry in ["alert", MAYDAY, "call user=cat emergency=true"] {
        let mut team = Team::new("");
        team.send("ann", entry);
        team.expect("ann", "emergency-state active=true");
        team.restart("ann");
        team.talk("ann", "press group=aux");
        team.expect("bob", "talker user=ann call_type=emergency");
        team.act("ann", "release");
        team.act("ann", "cancel-alert");
        team.restart("ann");
        assert_eq!(team.status("ann").emergency, None);
    }
    let mut team = Team::new("");
    team.act("cat", "call user=desk");
    team.talk("ann", "press");
    ["ann", "cat"].iter().for_each(|who| team.send(who, "alert"));
    team.expect("bob", "talker user=ann call_type=emergency");
    team.expect("desk", "private-call-changed call_type=emergency");
}

#[test]
fn an_emergency_pre_empts_all_but_system_calls_and_other_emergencies() {
    let mut team = Team::new("groups.aux.priority = 255\nusers.dan = {}");
    team.talk("chief", "press group=aux");
    team.act("bob", "call user=cat");
    team.talk("bob", "press");
    team.send("desk", "deaffiliate group=ops");
    team.talk("ann", MAYDAY);
    assert_eq!(["cat", "desk", "dan"].map(|who| team.hears(who)), [["ann"]; 3]);
    team.act("dan", MAYDAY);
    assert_eq!(team.floor("dan"), FloorState::Queued);
    team.act("bob", "call user=cat emergency=true");
    assert_eq!(team.hears("cat"), ["bob"]);
}

#[test]
fn members_are_told_of_the_emergency_and_who_began_it() {
    let mut team = Team::new("");
    team.cut_off(&["cat"]);
    team.talk("ann", MAYDAY);
    team.expect("bob", "group-emergency group=ops call_type=emergency user=ann");
    team.crash("ann");
    team.cut_off(&[]);
    team.within(secs(5), "cat", "group-emergency user=ann");
}

#[test]
fn a_group_stays_in_emergency_and_remembers_all_who_began_one() {
    let mut team = Team::new("");
    for who in ["ann", "bob"] {
        team.talk(who, MAYDAY);
        team.act(who, "release");
    }
    team.wait(secs(60));
    team.restart("cat");
    assert_eq!(team.status("cat").groups[0].begun_by, ["ann", "bob"]);
    team.talk("chief", "press");
    team.expect("cat", "talker user=chief call_type=emergency");
    team.talk("ann", "press");
    team.expect("chief", "floor-revoked reason=overridden");
    team.act("ann", "release");
    team.refused("cat", "cancel-emergency", "cancel-emergencies");
    team.act("bob", "cancel-emergency");
    assert_eq!(team.status("cat").groups[0].begun_by, ["ann"]);
    team.act("desk", "cancel-emergency");
    assert_eq!(team.status("cat").groups[0].call_type, CallType::Normal);
}

#[test]
fn an_alert_says_who_and_where_and_goes_where_the_profile_says() {
    let mut team = Team::new(
        "users.bob.emergency.alert-group = 'aux'
        users.bob.affiliated = ['ops']
        users.cat.emergency.alert-user = 'desk'",
    );
    team.place("ann", [0.0, 0.0]);
    ["ann", "bob", "cat"].iter().for_each(|who| team.send(who, "alert"));
    let alert = team.expect("chief", "alert user=ann location.lat=47.0");
    assert_eq!(
        ["user_id", "group_id", "organization"].map(|key| &alert[key]),
        ["sip:ann@ridge.example", "sip:ops@ridge.example", "Ridge Fire"]
    );
    team.expect("chief", "alert user=bob group=aux location=null");
    assert_eq!(team.expect("bob", "affiliations")["groups"], json!(["ops", "aux"]));
    team.expect("desk", "alert user=cat");
    team.never("chief", "alert user=cat");
    team.send("chief", "call user=desk emergency=true");
    team.expect("desk", "alert user=chief");
    team.never("ann", "alert user=chief");
}

#[test]
fn an_alert_is_acknowledged_and_it_and_its_end_reach_those_who_were_away() {
    let mut team = Team::new("");
    team.cut_off(&["cat"]);
    team.act("ann", "alert");
    assert_eq!(team.status("ann").emergency.unwrap().acknowledged_by, ["bob", "chief", "desk"]);
    team.wait(secs(60));
    team.cut_off(&[]);
    team.within(secs(3), "ann", "alert-acknowledged user=cat");
    team.cut_off(&["cat"]);
    team.refused("bob", "cancel-alert user=ann", "cancel-alerts");
    team.send("desk", "cancel-alert user=ann");
    team.expect("ann", "emergency-state active=false");
    team.within(secs(31), "cat", "alert-out-of-reach user=ann");
    team.cut_off(&[]);
    team.within(secs(5), "cat", "alert-cancelled user=ann by=desk");
}

#[test]
fn an_alert_reaches_everyone_nearby_whatever_their_groups() {
    let mut team = Team::new(
        "users.ann.groups = ['ops']\nusers.ann.emergency.nearby-m = 300\nusers.bob.groups = ['aux']\nusers.cat.groups = ['aux']",
    );
    [("ann", 0.0), ("bob", 250.0), ("cat", 350.0)]
        .iter()
        .for_each(|(who, east)| team.place(who, [*east, 0.0]));
    team.send("ann", "alert");
    team.expect("bob", "alert user=ann");
    team.never("cat", "alert");
    assert!(
        team.status("cat").peers.iter().all(|peer| peer.user != "ann" || peer.location.is_none())
    );
}

#[test]
fn an_alert_works_with_nobody_signed_in() {
    let mut team = Team::new("");
    team.act("ann", "sign-out");
    team.refused("ann", "press", "nobody is signed in");
    team.send("ann", "alert");
    let alert = team.expect("bob", "alert handset_of=ann");
    assert!(alert["user"].as_str().unwrap().starts_with("temporary-"));
}

#[test]
fn the_user_chooses_an_alert_style_within_policy() {
    let mut team = Team::new("users.desk.emergency.alert-styles = ['silent']");
    team.refused("bob", "alert-style style=silent", "does not allow");
    team.send("bob", "alert-style style=tone");
    team.send("ann", "alert");
    team.wait(secs(10));
    team.send("cat", "dismiss-alerts");
    team.wait(secs(10));
    assert_eq!(
        ["cat", "bob", "desk"].map(|who| team.tones(who)),
        [3, 1, 0].map(|n| vec![Tone::Alert; n])
    );
    assert_eq!(team.status("desk").alerts.len(), 1);
}

#[test]
fn imminent_peril_ranks_between_and_marks_the_group_with_no_alert() {
    let mut team = Team::new("");
    team.talk("chief", "press");
    team.talk("ann", "press call_type=imminent-peril");
    team.expect("bob", "group-emergency call_type=imminent-peril user=ann");
    team.never("bob", "alert");
    assert_eq!(team.status("ann").emergency, None);
    team.talk("cat", MAYDAY);
    team.act("cat", "release");
    team.act("cat", "cancel-emergency");
    assert_eq!(team.status("bob").groups[0].call_type, CallType::ImminentPeril);
    team.act("ann", "cancel-emergency");
    assert_eq!(team.status("bob").groups[0].call_type, CallType::Normal);
}

#[test]
fn a_further_emergency_call_alerts_its_own_audience() {
    let mut team = Team::new("");
    team.crash("bob");
    team.send("ann", "call user=bob emergency=true");
    team.within(secs(4), "ann", "private-call-ended");
    team.never("cat", "alert");
    team.send("ann", "press call_type=emergency");
    team.expect("cat", "alert user=ann");
}

#[test]
fn a_groups_emergency_times_out_and_a_restart_does_not_revive_it() {
    let mut team = Team::new("groups.ops.emergency-timeout = '10s'");
    team.talk("ann", "press call_type=emergency");
    team.act("ann", "release");
    team.crash("cat");
    team.restart("bob");
    team.forget();
    team.within(secs(4), "bob", "group-emergency user=ann");
    team.within(secs(11), "bob", "group-emergency-cancelled by=null");
    team.wait(secs(2));
    team.restart("cat");
    team.wait(secs(1));
    assert_eq!(team.status("cat").groups[0].begun_by, [""; 0]);
}

#[test]
fn the_users_own_other_handset_acknowledges_nothing() {
    let mut team = Team::new("users.ann.handsets = 2");
    team.cut_off(&["ann", "ann+2"]);
    team.send("ann", "alert");
    team.never("ann", "alert-acknowledged");
    assert_eq!(team.status("ann").emergency.unwrap().acknowledged_by, [""; 0]);
    team.cut_off(&[]);
    team.within(secs(5), "ann", "alert-acknowledged user=bob");
}
