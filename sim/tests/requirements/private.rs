//! PRV-1 to PRV-5.

use talkaround_protocol::Tone;
use talkaround_sim::{Air, secs};

use crate::team::Team;

const BOB_ANSWERS: &str = "users.bob.answer = 'manual'";

#[test]
fn a_private_call_has_a_floor_and_the_callers_priority() {
    let mut team = Team::new("");
    team.send("chief", "call user=bob");
    team.expect("bob", "private-call-started user=chief priority=200");
    team.talk("chief", "press");
    team.act("bob", "press");
    team.expect("bob", "floor-queued user=chief position=1");
    team.act("chief", "release");
    assert_eq!(team.hears("chief"), ["bob"]);
    team.never("desk", "talker");
    team.send("bob", "hang-up");
    team.expect("chief", "private-call-ended user=bob reason=hung-up");
}

#[test]
fn audio_flows_once_the_handset_or_the_person_has_answered() {
    for (extra, call) in [(BOB_ANSWERS, "call user=bob"), ("", "call user=bob mode=manual")] {
        let mut team = Team::new(extra);
        team.send("ann", call);
        team.send("ann", "press");
        team.expect("bob", "private-call-incoming user=ann");
        team.never("ann", "floor-granted");
        assert_eq!(team.tones("bob"), [Tone::Ringing]);
        team.send("bob", "answer");
        team.expect("bob", "talker user=ann group=null");
    }
    let mut team = Team::new("");
    team.send("ann", "call user=bob");
    team.talk("ann", "press");
    assert_eq!(team.hears("bob"), ["ann"]);
}

#[test]
fn only_an_authorised_caller_forces_an_answer() {
    let mut team = Team::new(BOB_ANSWERS);
    team.refused("ann", "call user=bob mode=forced", "force-answer");
    team.send("desk", "call user=bob mode=forced");
    team.expect("bob", "private-call-started user=desk");
}

#[test]
fn the_caller_learns_of_delivery_rejection_busy_and_absence() {
    let mut team = Team::new(BOB_ANSWERS);
    team.send("ann", "call user=bob");
    team.expect("ann", "private-call-delivered user=bob ringing=true");
    team.send("cat", "call user=bob");
    team.expect("cat", "private-call-ended reason=busy");
    team.send("bob", "reject");
    team.expect("ann", "private-call-ended reason=rejected");
    team.send("ann", "call user=bob");
    team.within(secs(31), "ann", "private-call-ended reason=no-answer");
    team.crash("cat");
    team.send("ann", "call user=cat");
    team.within(secs(4), "ann", "private-call-ended reason=unreachable");
    team.never("ann", "private-call-delivered user=cat");
}

#[test]
fn a_private_emergency_ends_by_right_or_by_timeout() {
    let mut team = Team::new("timers.tfp8 = '20s'");
    team.send("ann", "call user=bob emergency=true");
    team.expect("bob", "private-call-started call_type=emergency");
    team.refused("bob", "cancel-emergency", "cancel-emergencies");
    team.act("cat", "call user=desk");
    team.send("cat", "call user=desk emergency=true");
    team.expect("desk", "private-call-changed call_type=emergency");
    team.send("desk", "cancel-emergency");
    team.expect("cat", "private-call-changed call_type=normal");
    team.never("bob", "private-call-changed");
    team.within(secs(20), "bob", "private-call-changed call_type=normal");
}

#[test]
fn set_up_survives_a_fade_of_a_second_at_any_point() {
    for fade_after_ms in 0..8 {
        let mut team = Team::new("");
        team.send("ann", "call user=bob");
        team.wait(talkaround_sim::ms(fade_after_ms));
        team.world.set_air(Air::lossy(1.0));
        team.wait(secs(1));
        team.world.set_air(Air::default());
        team.expect("ann", "private-call-started");
        team.expect("bob", "private-call-started");
    }
}

#[test]
fn first_words_that_overtake_the_calls_key_are_kept_for_it() {
    let mut team = Team::new("");
    team.send("ann", "call user=bob");
    team.send("ann", "press");
    // Bob has accepted by now. The key comes with Ann's acknowledgement.
    team.wait(talkaround_sim::ms(3));
    team.cut_off(&["bob"]);
    team.world.tape();
    team.wait(talkaround_sim::ms(300));
    assert!(team.events("bob", "private-call-started").is_empty());
    for frame in team.world.tape().into_iter().rev() {
        team.world.inject(team.index("bob"), frame);
    }
    assert_eq!(team.hears("bob"), ["ann"]);
}

#[test]
fn a_profile_limits_whom_its_user_may_call() {
    let mut team = Team::new("users.ann.may-call = ['desk']");
    team.refused("ann", "call user=bob", "does not let you call");
    team.send("ann", "call user=desk");
    team.expect("desk", "private-call-started");
}

#[test]
fn each_private_call_has_a_fresh_key() {
    let mut team = Team::new("");
    let mut key_tag = || {
        team.act("ann", "call user=bob");
        team.talk("ann", "press");
        team.world.tape();
        team.wait(talkaround_sim::ms(40));
        let speech = team.world.tape().into_iter().find(|frame| frame[4] == 0).unwrap();
        team.act("ann", "release");
        team.act("ann", "hang-up");
        // Past the hop fields, the class, the sender, the serial, two octets of clock and a kind.
        speech[13..17].to_vec()
    };
    assert_ne!(key_tag(), key_tag());
}

#[test]
fn both_sides_agree_when_an_upgrade_and_its_cancellation_overtake_each_other() {
    let base = Team::new("");
    for (seed, last) in (0..40).zip(["alert", "cancel-alert"].into_iter().cycle()) {
        let mut team = Team::cold("");
        team.world = base.world.fork(seed);
        team.act("ann", "call user=bob");
        team.world.set_air(Air {
            jitter: talkaround_sim::ms(40),
            reorders: true,
            ..Air::default()
        });
        for command in ["alert", "cancel-alert", "alert", last] {
            team.send("ann", command);
        }
        team.wait(secs(5));
        let [ann, bob] = ["ann", "bob"].map(|who| team.status(who).private_call.unwrap().call_type);
        assert_eq!(ann, bob, "seed {seed}");
    }
}

#[test]
fn a_mayday_does_not_wait_for_a_private_call_to_be_answered() {
    let mayday = "press call_type=emergency";
    for commands in [&[mayday][..], &["press", mayday], &["alert", "press"]] {
        let mut team = Team::new(BOB_ANSWERS);
        team.act("ann", "call user=bob");
        commands.iter().for_each(|command| team.act("ann", command));
        assert_eq!(team.hears("cat"), ["ann"], "{commands:?}");
        team.expect("cat", "alert user=ann");
        team.expect("bob", "private-call-ended");
    }
}

#[test]
fn a_silent_private_call_lets_the_groups_be_heard() {
    let mut team = Team::new("");
    team.act("ann", "call user=bob");
    team.talk("ann", "press");
    team.talk("cat", "press");
    team.act("ann", "release");
    assert_eq!(team.hears("bob"), [""; 0], "it is held for a reply");
    team.within(secs(5), "bob", "talker user=cat");
    team.talk("ann", "press");
    assert_eq!(team.hears("bob"), ["ann"]);
}
