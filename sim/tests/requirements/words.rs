//! The words of a mayday travel with its alert, and speech that reached a handset is not thrown away.

use talkaround_device::Port;
use talkaround_protocol::api::HeardBurst;
use talkaround_sim::{ms, secs};

use crate::team::{APART, MAYDAY, Team};

fn words(team: &mut Team, who: &str) -> HeardBurst {
    let status = team.status(who);
    status.heard.into_iter().find(|burst| Some(burst.id) == status.alerts[0].words).unwrap()
}

#[test]
fn another_teams_handset_carries_the_words_through_a_restart_to_a_dispatcher_who_then_hears_them() {
    let mut team = Team::new(&format!("{APART}users.ann.emergency.widen-to = 'group'"));
    team.give_speech("ann");
    team.cut_off(&["ann", "cat"]);
    team.talk("ann", MAYDAY);
    team.wait(secs(5));
    team.crash("ann");
    team.wait(secs(1));
    team.restart("cat");
    team.cut_off(&["cat", "desk"]);
    team.world.give_ear(team.index("desk"), true);
    team.within(secs(10), "desk", "catch-up user=ann");
    let carried = words(&mut team, "desk");
    assert!(
        carried.carried && carried.replaying && (4.0..5.4).contains(&carried.length_s),
        "{carried:?}"
    );
    team.send("desk", "dismiss-alerts");
    team.wait(secs(6));
    let played = team.world.voice(team.index("desk")).played.as_ref().unwrap();
    let last_seconds = &played[played.len() - 5 * 48_000..];
    assert!(talkaround_voice::level_db(last_seconds) > -35.0);
    assert!(!words(&mut team, "desk").unheard);
    assert_eq!(team.events("desk", "catch-up").len(), 1);
    assert_eq!(team.status("cat").heard, []);
}

#[test]
fn a_long_mayday_is_cut_to_twenty_seconds_and_then_the_gossip_stops() {
    let mut team = Team::new("");
    team.cut_off(&["ann", "bob"]);
    team.say("ann", MAYDAY, secs(15));
    team.cut_off(&["ann", "cat"]);
    team.say("ann", "press", secs(40));
    team.crash("ann");
    team.cut_off(&[]);
    team.wait(secs(40));
    for who in ["bob", "cat", "chief", "desk"] {
        assert!((18.0..=20.0).contains(&words(&mut team, who).length_s), "{who}");
    }
    team.world.tape();
    team.wait(secs(30));
    assert!(team.world.tape().iter().all(|frame| frame.len() < 700));
}

#[test]
fn words_that_were_heard_live_are_not_played_again() {
    let mut team = Team::new(APART);
    team.say("ann", MAYDAY, secs(4));
    team.wait(secs(5));
    for who in ["bob", "desk"] {
        team.never(who, "catch-up");
        assert!(!words(&mut team, who).unheard);
    }
}

#[test]
fn a_second_mayday_is_played_after_the_first_and_before_any_chatter() {
    let mut team = Team::new(APART.replace("users.desk.groups = []", "").as_str());
    team.talk("ann", MAYDAY);
    team.act("bob", "press");
    team.say("cat", MAYDAY, secs(3));
    team.wait(secs(1));
    team.act("ann", "release");
    team.expect("desk", "catch-up user=cat");
    team.wait(secs(1));
    assert_eq!(team.hears("desk"), [""; 0]);
    team.wait(secs(3));
    assert_eq!(team.hears("desk"), ["bob"]);
    assert!(team.status("desk").heard.iter().all(|burst| burst.unheard == (burst.user == "bob")));
}

#[test]
fn a_short_call_in_another_group_is_played_once_the_speaker_is_free() {
    let mut team = Team::new("");
    team.talk("ann", "press");
    team.say("bob", "press group=aux", ms(1200));
    let is_unheard =
        |team: &mut Team| team.status("cat").heard.iter().any(|it| it.user == "bob" && it.unheard);
    assert!(is_unheard(&mut team));
    team.act("ann", "release");
    team.within(secs(2), "cat", "catch-up user=bob");
    team.wait(secs(2));
    assert!(!is_unheard(&mut team));
}

#[test]
fn a_mayday_that_met_a_dead_speaker_is_played_when_that_works_again() {
    let mut team = Team::new("");
    team.world.set_port(team.index("bob"), Port::Speaker, false);
    team.say("ann", MAYDAY, secs(2));
    team.wait(secs(60));
    team.never("bob", "catch-up");
    team.world.attach_phone(team.index("bob")).unwrap();
    team.expect("bob", "catch-up user=ann");
}
