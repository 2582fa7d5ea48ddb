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
    team.send("desk", "dismiss-alerts");
    team.wait(secs(5));
    let carried = words(&mut team, "desk");
    assert!(carried.carried && (4.0..5.4).contains(&carried.length_s), "{carried:?}");
    let played = team.world.voice(team.index("desk")).played.as_ref().unwrap();
    let last_seconds = &played[played.len() - 5 * 48_000..];
    assert!(talkaround_voice::level_db(last_seconds) > -35.0);
    team.wait(secs(1));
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

#[test]
fn the_words_of_a_cancelled_emergency_are_not_those_of_the_next() {
    let mut team = Team::new("");
    team.talk("ann", MAYDAY);
    team.act("desk", "cancel-alert user=ann");
    team.act("ann", "release");
    team.act("ann", "alert");
    team.wait(secs(3));
    assert_eq!(team.status("bob").alerts[0].words, None);
}

/// Cat has come in reach of Ann's mayday of eight seconds, and begins to hear it.
fn catching_up() -> Team {
    let mut team = Team::new("");
    team.cut_off(&["cat"]);
    team.say("ann", MAYDAY, secs(8));
    team.cut_off(&[]);
    team.within(secs(10), "cat", "catch-up user=ann");
    team
}

#[test]
fn missed_words_give_way_to_an_imminent_peril_but_not_to_chatter_even_if_they_were_asked_for() {
    for (press, is_live) in
        [("press group=aux", false), ("press group=aux call_type=imminent-peril", true)]
    {
        let mut team = catching_up();
        team.act("cat", "replay");
        team.talk("bob", press);
        assert_eq!(team.hears("cat").len(), usize::from(is_live));
        team.act("bob", "release");
        assert!(words(&mut team, "cat").unheard);
        team.wait(secs(12));
        assert!(team.status("cat").heard.iter().all(|burst| !burst.unheard));
    }
}

#[test]
fn missed_words_go_on_from_where_the_casualtys_live_words_cut_them_off() {
    let mut team = catching_up();
    for _ in 0..3 {
        team.wait(secs(5));
        team.say("ann", "press", secs(1));
    }
    assert!(!words(&mut team, "cat").unheard);
}

#[test]
fn the_words_of_a_new_emergency_are_played_although_the_last_alert_was_forgotten() {
    let mut team = Team::new("");
    team.say("ann", MAYDAY, secs(3));
    team.cut_off(&["ann"]);
    team.wait(secs(35));
    team.act("cat", "forget-alert user=ann");
    team.act("ann", "cancel-alert");
    team.say("ann", MAYDAY, secs(2));
    team.cut_off(&[]);
    team.within(secs(8), "cat", "catch-up user=ann");
}
