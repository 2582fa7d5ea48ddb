//! The echo test and the replay, which have the microphone and the speaker only while it is quiet.

use talkaround_protocol::Tone;
use talkaround_sim::secs;

use crate::team::Team;

#[test]
fn an_echo_test_judges_the_microphone_and_sends_nothing() {
    let mut team = Team::new("");
    team.give_speech("ann");
    team.send("ann", "echo-test");
    team.within(secs(10), "ann", "echo-test verdict=good");
    assert_eq!(team.tones("ann"), [Tone::Granted, Tone::Acknowledged]);
    team.never("bob", "talker");
}

#[test]
fn whatever_is_live_ends_an_echo_test() {
    let live = [
        ("bob", "press"),
        ("bob", "alert"),
        ("bob", "call user=ann mode=manual"),
        ("ann", "alert"),
        ("ann", "sign-out"),
    ];
    for (who, command) in live {
        let mut team = Team::new("");
        team.act("ann", "echo-test");
        assert!(team.world.is_capturing(team.index("ann")));
        team.act(who, command);
        team.expect("ann", "echo-test verdict=interrupted");
        assert!(!team.world.is_capturing(team.index("ann")), "{command}");
    }
}

#[test]
fn a_replay_gives_way_to_a_talker_and_is_not_there_for_the_next_user() {
    let mut team = Team::new("");
    team.give_speech("bob");
    team.talk("bob", "press");
    team.refused("ann", "replay", "someone is talking");
    team.wait(secs(3));
    team.act("bob", "release");
    team.wait(secs(1));
    team.act("ann", "replay");
    let is_replaying =
        |team: &mut Team| team.status("ann").heard.iter().any(|burst| burst.replaying);
    assert!(is_replaying(&mut team));
    team.talk("bob", "press");
    assert!(!is_replaying(&mut team));
    team.act("bob", "release");
    team.act("ann", "sign-out");
    team.act("ann", "sign-in user=ann");
    assert_eq!(team.status("ann").heard, []);
}
