//! Calls across relays.

use talkaround_protocol::api::{Command, Event};
use talkaround_sim::{Air, Topology, World, ms, secs};

use crate::team::Team;

/// Ann, Bob, Cat, the chief and the desk stand in a line, each in range of the next alone.
fn chain(extra: &str) -> Team {
    let mut team = Team::cold(extra);
    team.world.set_topology(Topology::chain(5));
    team.world.set_air(Air { kbit_s: Some(6000), ..Air::lossy(0.05) });
    let mut team = team.met();
    team.wait(secs(15));
    team
}

#[test]
fn floor_queue_private_calls_and_emergencies_work_across_relays_without_the_key() {
    let mut team = chain("users.bob.groups = ['aux']\nusers.cat.groups = ['aux']");
    team.talk("ann", "press");
    team.expect("desk", "talker user=ann hops=4");
    team.act("desk", "press");
    team.expect("desk", "floor-queued position=1");
    team.act("ann", "release");
    team.expect("ann", "talker user=desk");
    team.act("desk", "release");
    team.act("ann", "call user=desk");
    team.talk("ann", "press");
    team.expect("desk", "talker user=ann group=null");
    team.send("ann", "alert");
    team.expect("ann", "alert-acknowledged user=desk");
    team.never("cat", "talker");
}

#[test]
fn relaying_stops_at_the_hop_limit_or_where_it_is_turned_off() {
    for extra in ["network.hop-limit = 1", "users.cat.relay = false"] {
        let mut team = chain(extra);
        team.talk("ann", "press call_type=emergency");
        team.expect("cat", "talker user=ann");
        team.never("chief", "talker");
    }
}

#[test]
fn a_ring_of_one_way_links_carries_the_floor_both_ways() {
    let mut team = Team::cold("");
    team.world.set_topology(Topology::Links((0..5).map(|from| (from, (from + 1) % 5)).collect()));
    let mut team = team.met();
    team.wait(secs(30));
    team.talk("ann", "press");
    team.expect("desk", "talker user=ann");
    team.send("bob", "press");
    team.expect("bob", "floor-queued position=1");
    team.send("ann", "release");
    team.expect("ann", "talker user=bob");
}

fn crowd(size: usize, seed: u64) -> World {
    let users: String = (0..size).map(|number| format!("users.u{number} = {{}}\n")).collect();
    let fleet = format!("organization = 'x'\ndefaults.groups = ['a']\ngroups.a = {{}}\n{users}");
    World::of_fleet(&fleet, seed).unwrap()
}

#[test]
fn a_meshed_crowd_of_strangers_does_not_flood_its_first_hellos_positions_or_questions() {
    let mut world = crowd(100, 1);
    (0..100).for_each(|who| world.node_mut(who).setup.profiles[0].peers.clear());
    world.set_air(Air { kbit_s: Some(6000), ..Air::default() });
    world.set_topology(Topology::Range(100.0));
    world.place((0..100).map(|who| (who, [who % 10, who / 10].map(|step| step as f64 * 30.0))));
    world.tape();
    world.switch_all_on(ms(500));
    world.run_for(secs(4));
    // The second octet counts relays, and the fifth is the class, of which the last is not relayed.
    let floods = world.tape().iter().filter(|frame| frame[1] == 0 && frame[4] != 3).count();
    assert!(floods <= 20, "{floods}");
}

#[test]
fn a_crowd_that_is_switched_on_together_raises_no_storm_of_relays() {
    for (seed, kbit_s) in [(1, None), (2, Some(1000))] {
        let mut world = crowd(64, seed);
        world.set_air(Air { kbit_s, ..Air::default() });
        world.switch_all_on(ms(640));
        world.command(0, Command::PRESS).unwrap();
        for most_relays in [2, 1, 1, 1, 1] {
            let before = world.traffic().clone();
            world.run_for(secs(4));
            let sent = world.traffic().speech_sent - before.speech_sent;
            let relayed = world.traffic().speech_relayed - before.speech_relayed;
            assert!(
                sent >= 60 && relayed <= most_relays * sent,
                "{relayed} for {sent}, {kbit_s:?}"
            );
        }
    }
}

#[test]
fn a_lone_press_in_a_far_flung_group_waits_one_way_and_rivals_at_its_ends_never_both_talk() {
    const LAST: usize = 11;
    let hop = ms(12);
    let mut line = crowd(LAST + 1, 1);
    line.set_topology(Topology::chain(LAST + 1));
    line.set_air(Air { delay: hop, ..Air::default() });
    line.switch_all_on(ms(500));
    line.run_for(secs(60));
    let pressed = line.now();
    let grants = |world: &World| -> Vec<_> {
        let granted =
            world.log().iter().filter(|record| matches!(record.event, Event::FloorGranted { .. }));
        granted.map(|record| record.at - pressed).collect()
    };
    let mut alone = line.fork(0);
    alone.command(0, Command::PRESS).unwrap();
    alone.run_for(secs(1));
    let one_way = hop * LAST as u32;
    assert!((one_way..one_way * 2).contains(&grants(&alone)[0]), "{:?}", grants(&alone));
    for later_ms in (0..400).step_by(10) {
        let mut world = line.fork(later_ms);
        world.command(0, Command::PRESS).unwrap();
        world.run_for(ms(later_ms));
        world.command(LAST, Command::PRESS).unwrap();
        world.run_for(secs(2));
        assert_eq!(grants(&world).len(), 1, "with {later_ms} ms between the presses");
    }
}
