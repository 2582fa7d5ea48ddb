//! First words on a lossy link, and words that a fade has taken.

use std::sync::Arc;

use talkaround_protocol::api::Command;
use talkaround_sim::{Air, Fades, SPEECH, Topology, World, ms, secs};
use talkaround_voice::{RATE, wav};

use crate::team::Team;

fn speech_without_pauses() -> Arc<[f32]> {
    wav::decode(SPEECH[0]).unwrap().into_iter().filter(|sample| *sample != 0.0).collect()
}

/// Ann has a voice and Cat an ear. With `is_relayed`, only Bob hears them both.
fn pair(air: Air, is_relayed: bool) -> Team {
    let mut team = Team::cold("");
    let [ann, bob, cat] = ["ann", "bob", "cat"].map(|who| team.index(who));
    if is_relayed {
        team.world.set_topology(Topology::both_ways([(ann, bob), (bob, cat)]));
    }
    team.world.set_air(air);
    team.world.give_speech(ann, speech_without_pauses());
    team.world.give_ear(cat, false);
    let mut team = team.met();
    team.wait(secs(40));
    team
}

fn missed_ms(team: &Team) -> u64 {
    team.world.voice(team.index("cat")).tally().missed * 1000 / u64::from(RATE)
}

fn black_out(team: &mut Team, millis: u64) {
    let air = team.world.air().clone();
    team.world.set_air(Air::lossy(1.0));
    team.wait(ms(millis));
    team.world.set_air(air);
}

#[test]
fn a_syllable_that_a_fade_takes_is_sent_again_and_played() {
    for (is_relayed, press) in [
        (false, "press"),
        (true, "press"),
        (true, "press call_type=emergency"),
        (false, "call user=cat"),
    ] {
        let mut team = pair(Air::default(), is_relayed);
        team.act("ann", press);
        team.act("ann", "press");
        for _ in 0..2 {
            team.wait(secs(8));
            black_out(&mut team, 260);
        }
        team.wait(secs(2));
        assert!(missed_ms(&team) <= 20, "{press}, {is_relayed}: {} ms", missed_ms(&team));
    }
}

#[test]
fn a_link_that_has_lost_hellos_bridges_a_fade_in_the_first_words() {
    let fades = Some(Fades { share: 0.3, mean: ms(60) });
    let mut team = pair(Air { fades, ..Air::default() }, false);
    team.world.set_air(Air::default());
    team.send("ann", "press");
    team.wait(ms(200));
    black_out(&mut team, 90);
    team.wait(secs(1));
    assert_eq!(missed_ms(&team), 0);
}

#[test]
fn a_first_burst_on_a_clean_link_has_its_shortest_packets_within_the_time_for_measuring() {
    for seed in 0..12 {
        let fleet = "organization = 'Pair'\ndefaults.groups = ['ops']\n[groups.ops]\n\
                     [users.ann]\n[users.bob]";
        let mut world = World::of_fleet(fleet, seed).unwrap();
        world.give_speech(0, speech_without_pauses());
        world.switch_all_on(ms(100));
        world.run_for(secs(5));
        world.command(0, Command::PRESS).unwrap();
        world.run_for(ms(1600));
        let before = world.traffic().speech_sent;
        world.run_for(ms(200));
        assert_eq!(world.traffic().speech_sent - before, 20, "seed {seed}");
    }
}
