//! A handset that is used by its buttons alone.

use talkaround_device::{Input, Purpose};
use talkaround_protocol::Tone;
use talkaround_protocol::api::FloorState;
use talkaround_sim::{ms, secs};

use crate::team::Team;

#[test]
fn the_floor_is_held_while_any_talk_button_is() {
    let mut team = Team::with_ann_worn("");
    team.set_button("ann", Purpose::Talk, true);
    team.act("ann", "press");
    team.set_button("ann", Purpose::Talk, false);
    assert_eq!(team.hears("bob"), ["ann"]);
    assert!(team.node("ann").lamps.talk && team.node("bob").lamps.receive);
    team.act("ann", "release");
    assert_eq!(team.floor("ann"), FloorState::Idle);
    team.wait(secs(1));
    assert!(!team.node("ann").lamps.talk && !team.node("bob").lamps.receive);
}

#[test]
fn a_knock_on_the_emergency_button_raises_no_alert_and_a_hold_does() {
    let mut team = Team::with_ann_worn("");
    team.tap("ann", Purpose::Emergency);
    team.never("bob", "alert");
    team.set_button("ann", Purpose::Emergency, true);
    team.expect("bob", "alert user=ann");
    team.expect("ann", "alert-acknowledged");
    assert_eq!(team.tones("ann"), [Tone::Acknowledged]);
    assert!(team.node("ann").lamps.alert && team.node("bob").lamps.alert);
}

#[test]
fn a_button_that_is_stuck_through_a_restart_does_nothing() {
    let mut team = Team::with_ann_worn("");
    team.crash("ann");
    team.set_button("ann", Purpose::Talk, true);
    team.set_button("ann", Purpose::Emergency, true);
    team.restart("ann");
    team.wait(secs(5));
    team.never("bob", "talker");
    team.never("bob", "alert");
}

#[test]
fn the_talk_button_answers_a_call_that_rings_but_not_in_an_emergency() {
    for is_in_emergency in [false, true] {
        let mut team = Team::with_ann_worn("");
        if is_in_emergency {
            team.act("ann", "alert");
        }
        team.act("bob", "call user=ann mode=manual");
        team.set_button("ann", Purpose::Talk, true);
        team.wait(secs(1));
        assert_eq!(team.hears("bob"), ["ann"]);
        assert_eq!(team.hears("cat").len(), usize::from(is_in_emergency));
    }
}

#[test]
fn the_group_button_announces_each_group_and_is_refused_during_a_burst() {
    let mut team = Team::with_ann_worn("");
    team.tap("ann", Purpose::Group);
    team.set_button("ann", Purpose::Talk, true);
    team.tap("ann", Purpose::Group);
    team.expect("bob", "talker user=ann group=aux");
    assert_eq!(team.count("ann", Tone::Denied), 1);
    team.set_button("ann", Purpose::Talk, false);
    team.tap("ann", Purpose::Group);
    assert_eq!(team.node("ann").announcements, ["Auxiliary", "Operations"]);
}

#[test]
fn the_group_button_ends_a_private_call_and_stays_in_its_group() {
    let mut team = Team::with_ann_worn("");
    team.act("bob", "call user=ann mode=manual");
    team.tap("ann", Purpose::Talk);
    assert!(team.status("bob").private_call.is_some());
    team.tap("ann", Purpose::Group);
    assert!(team.status("bob").private_call.is_none());
    assert_eq!(team.node("ann").announcements, ["Operations"]);
}

#[test]
fn the_volume_buttons_cannot_silence_a_handset_and_their_setting_outlasts_a_restart() {
    let mut team = Team::with_ann_worn("");
    (0..10).for_each(|_| team.tap("ann", Purpose::VolumeDown));
    assert_eq!((team.count("ann", Tone::CallStart), team.count("ann", Tone::Denied)), (8, 2));
    team.tap("ann", Purpose::VolumeUp);
    team.restart("ann");
    assert_eq!(team.status("ann").devices.volume_db, -21.0);
}

#[test]
fn a_user_whose_alert_stands_hears_that_they_have_walked_out_of_reach() {
    let mut team = Team::with_ann_worn("");
    team.act("ann", "alert");
    team.cut_off(&["ann"]);
    team.wait(secs(60));
    team.forget();
    team.set_button("ann", Purpose::Emergency, true);
    team.wait(ms(1000));
    assert_eq!(team.tones("ann"), [Tone::NobodyHears]);
}

#[test]
fn another_version_of_the_fleet_is_warned_of_aloud_but_not_at_each_meeting() {
    let mut team = Team::with_ann_worn("");
    for tones in [1, 0] {
        team.forget();
        team.world.input(team.index("ann"), Input::OtherVersion(u8::MAX));
        team.expect("ann", "warning about=version");
        assert!(team.status("ann").devices.warnings["version"].contains("Upgrade this handset"));
        team.within(secs(31), "ann", "recovered about=version");
        assert_eq!(team.count("ann", Tone::WrongKeys), tones);
    }
}
