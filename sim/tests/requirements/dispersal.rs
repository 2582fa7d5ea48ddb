//! A team that stood together has spread out along a line, and its neighbour lists are all stale.

use std::fmt::Write;

use talkaround_protocol::api::{Command, Event};
use talkaround_sim::{Record, Topology, World, ms, secs};

fn just_dispersed(size: usize, seed: u64) -> World {
    let mut fleet = "organization = 'Test'\ngroups.g = {}\n".to_owned();
    (0..size).for_each(|who| _ = writeln!(fleet, "users.h{who:02}.groups = ['g']"));
    let mut world = World::of_fleet(&fleet, seed).unwrap();
    world.switch_all_on(ms(500));
    world.run_for(secs(6));
    // A long line stands two abreast, so that its ends stay within the hop limit.
    let gaps = 1..=if size > 20 { 2 } else { 1 };
    let pairs = gaps.flat_map(|gap| (gap..size).map(move |who| (who - gap, who)));
    world.set_topology(Topology::both_ways(pairs));
    world.clear_log();
    world
}

#[test]
fn an_alert_reaches_the_far_end() {
    for (size, seed) in [(8, 0), (12, 1), (14, 2), (16, 3), (16, 4), (20, 5)] {
        let mut world = just_dispersed(size, seed);
        world.command(0, Command::Alert).unwrap();
        let is_shown = |it: &Record| it.who == size - 1 && matches!(it.event, Event::Alert(_));
        assert!(world.run_to(secs(5), is_shown).is_some(), "{size} handsets, seed {seed}");
    }
}

#[test]
fn speech_reaches_the_far_end_long_before_a_crowds_rare_hellos_have_expired() {
    for (size, seed) in [(20, 0), (28, 1), (36, 2), (40, 3)] {
        let mut world = just_dispersed(size, seed);
        world.command(0, Command::PRESS).unwrap();
        let is_heard = |it: &Record| it.who == size - 1 && matches!(it.event, Event::Talker(_));
        assert!(world.run_to(secs(12), is_heard).is_some(), "{size} handsets, seed {seed}");
    }
}
