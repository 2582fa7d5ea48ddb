//! LOC-1 to LOC-5.

use talkaround_protocol::LinkId;
use talkaround_sim::{Air, World, ms, secs};

use crate::team::Team;

fn updates(team: &mut Team, seconds: u64) -> usize {
    team.wait(secs(seconds));
    let count = team.events("bob", "location user=ann").len();
    team.forget();
    count
}

/// Ann is in one group, so that each update is one event, and stands at the origin.
fn tracked(extra: &str) -> Team {
    let mut team = Team::new(&format!("users.ann.groups = ['ops']\n{extra}"));
    team.place("ann", [0.0, 0.0]);
    updates(&mut team, 2);
    team
}

#[test]
fn a_location_is_precise_and_has_its_age() {
    let mut team = Team::new("");
    team.send("ann", "position lat=-33.8567844 lon=151.2152967 altitude_m=58 accuracy_m=4");
    team.wait(secs(90));
    team.talk("ann", "press");
    team.expect(
        "bob",
        "talker location.lat=-33.8567844 location.lon=151.2152967 location.altitude_m=58 \
         location.accuracy_m=4 location.age_s=90",
    );
}

#[test]
fn a_talkers_location_is_the_current_one() {
    let mut team = tracked("");
    team.talk("ann", "press");
    team.send("ann", "position lat=47.0001 lon=8");
    team.expect("bob", "talker user=ann location.lat=47.0001");
}

#[test]
fn the_administrator_and_the_user_decide_who_sees_a_location() {
    let mut team = Team::new(
        "users.ann.location.visible-to = 'dispatchers'\nusers.cat.without = ['withhold-location']",
    );
    team.refused("cat", "share-location on=false", "withhold-location");
    team.send("chief", "share-location on=false");
    for who in ["ann", "chief"] {
        team.place(who, [0.0, 0.0]);
        team.talk(who, "press call_type=emergency");
        team.act(who, "release");
    }
    team.expect("desk", "alert user=ann location.lat=47.0 location.restricted=true");
    team.expect("bob", "alert user=ann location=null");
    team.expect("bob", "alert user=chief location.lat=47.0");
    team.never("bob", "talker user=ann location.lat=47.0");
    for (who, of) in [("bob", "ann"), ("bob", "chief"), ("desk", "chief")] {
        team.never(who, &format!("location user={of}"));
    }
}

#[test]
fn an_alert_brings_its_position_to_everyone_whom_it_is_for_and_who_is_not_in_the_group() {
    let apart = "users.ann.groups = ['ops']\nusers.bob.groups = ['aux']\n";
    for reason in [
        "users.ann.emergency.alert-user = 'bob'",
        "users.ann.emergency.nearby-m = 300",
        "users.bob.participant-type = 'dispatcher'",
        "users.bob.participant-type = 'dispatcher'\nusers.bob.without = ['see-restricted-locations']",
    ] {
        let mut team = Team::new(&format!("{apart}{reason}"));
        team.place("ann", [0.0, 0.0]);
        team.place("bob", [100.0, 0.0]);
        // Cat carries the alert, so Bob has nothing but its record to learn the position from.
        team.cut_off(&["bob"]);
        team.act("ann", "alert");
        team.crash("ann");
        team.cut_off(&[]);
        team.within(secs(10), "bob", "alert user=ann location.lat=47.0");
    }
}

#[test]
fn each_listed_trigger_sends_an_update_and_no_other_does() {
    let causes: [(&str, &[&str]); 6] = [
        ("sign-in", &["sign-out", "sign-in user=ann"]),
        ("path-change", &[]),
        ("call-start", &["press"]),
        ("alert", &["alert"]),
        ("emergency-call", &["press call_type=emergency"]),
        ("imminent-peril-call", &["press call_type=imminent-peril"]),
    ];
    for (trigger, commands) in causes {
        for on in [format!("'{trigger}'"), String::new()] {
            let mut team = tracked(&format!("users.ann.location.triggers.on = [{on}]"));
            commands.iter().for_each(|command| team.send("ann", command));
            for up in [false, true].into_iter().filter(|_| commands.is_empty()) {
                team.world.with_handset(team.index("ann"), |handset, now| {
                    handset.handle_link(now, LinkId::Radio(0), "radio", up);
                });
            }
            assert_eq!(updates(&mut team, 3) > 0, !on.is_empty(), "{trigger} with [{on}]");
        }
    }
    let mut team = tracked("users.ann.location.triggers = { distance-m = 50, interval = '20s' }");
    assert_eq!(updates(&mut team, 60), 3);
    for (east, expected) in [(49.0, 0), (51.0, 1)] {
        team.place("ann", [east, 0.0]);
        assert_eq!(updates(&mut team, 2), expected);
    }
}

#[test]
fn other_triggers_apply_in_an_emergency_in_an_area_and_after_an_update() {
    let policy = "areas.mine = { centre = [47.0, 8.0], radius-m = 100 }
        users.ann.location.in-areas.mine.interval = '10s'
        users.ann.location.in-emergency.interval = '2s'
        users.ann.location.triggers.interval = ";
    let mut team = tracked(&format!("{policy}'1h'"));
    assert_eq!(updates(&mut team, 30), 3);
    team.place("ann", [500.0, 0.0]);
    assert_eq!(updates(&mut team, 30), 0);
    team.send("ann", "alert");
    assert_eq!(updates(&mut team, 29), 15);
    team.send("ann", "cancel-alert");
    team.reissue(&format!("users.ann.groups = ['ops']\n{policy}'5s'"), "desk");
    updates(&mut team, 5);
    assert_eq!(updates(&mut team, 30), 6);
}

#[test]
fn a_crowds_routine_updates_keep_to_a_share_of_the_channel_and_an_emergencys_do_not_wait() {
    let users: String =
        (0..35).map(|number| format!("users.u{number}.groups = ['ops']\n")).collect();
    let policy = "defaults.location.triggers.interval = '1s'\nusers.ann.groups = ['ops']\n";
    let mut team = Team::cold(&format!("{policy}{users}"));
    team.world.set_air(Air { kbit_s: Some(1000), ..Air::default() });
    team.world.place((0..40).map(|who| (who, [0.0, 0.0])));
    team.world.switch_all_on(ms(100));
    let airtime = |world: &World| world.traffic().airtime[0];
    team.wait(secs(10));
    let before = airtime(&team.world);
    team.wait(secs(30));
    let share = (airtime(&team.world) - before).div_duration_f32(secs(30));
    assert!(share < 0.08, "{share}");
    let age_s = |team: &mut Team| {
        let peers = team.status("bob").peers;
        peers.iter().find(|peer| peer.user == "ann").unwrap().location.unwrap().age_s
    };
    team.send("ann", "alert");
    for _ in 0..5 {
        team.place("ann", [0.0, 0.0]);
        team.wait(ms(1010));
        assert!(age_s(&mut team) <= 1);
    }
}
