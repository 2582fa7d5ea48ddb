//! Long lines of relays, and handsets that move in mid-burst.

use rand::RngExt;
use talkaround_protocol::api::{Command, Event};
use talkaround_voice::RATE;

use super::{RANGE_M, Radio, give_voices};
use crate::bench::{at, give, pause_up_to, run_while_not, took};
use crate::{Topology, World, in_ms, ms, secs};

/// Handsets in one group, `ours`. With `are_relays_members` off, only the first and the last are
/// in it, and those between them cannot open its frames.
fn row(size: usize, are_relays_members: bool, radio: Radio, seed: u64) -> World {
    let user = |who: usize| {
        let is_member = are_relays_members || who == 0 || who == size - 1;
        format!("users.h{who:02}.groups = ['{}']\n", if is_member { "ours" } else { "theirs" })
    };
    let users: String = (0..size).map(user).collect();
    let network = format!("network.channel-kbit-s = {}", radio.kbit_s);
    let fleet = format!(
        "organization = 'Bench'\n{network}\ngroups.ours = {{}}\ngroups.theirs = {{}}\n{users}"
    );
    let mut world = World::of_fleet(&fleet, seed).expect("a row is a valid fleet");
    world.set_air(radio.air(0.0));
    give_voices(&mut world, [0, size - 1]);
    world
}

/// The share of the speech from one end of a line that the other end plays. Each handset is in
/// range of only the next.
pub fn line_percent(size: usize, are_relays_members: bool, radio: Radio, seed: u64) -> f64 {
    let mut world = row(size, are_relays_members, radio, seed);
    let mut east = 0.0;
    let place = |who| {
        east += RANGE_M * world.rng().random_range(0.6..0.8);
        (who, [east, 0.0])
    };
    let places: Vec<_> = (0..size).map(place).collect();
    world.place(places);
    world.set_topology(Topology::Range(RANGE_M));
    world.switch_all_on(ms(500));
    world.run_until(at(20.0));
    world.give_ear(size - 1, false);
    for _ in 0..3 {
        give(&mut world, 0, Command::PRESS);
        world.run_for(secs(5));
        give(&mut world, 0, Command::Release);
        world.run_for(secs(2));
    }
    (100.0 * world.voice(size - 1).tally().decoded as f64 / f64::from(RATE) / 15.0).min(100.0)
}

/// The longest wait for a packet while the talker or the listener steps out of the other's range,
/// with a relay in range of both. Odd seeds move the listener, and in every other pair of seeds
/// the relay is not a member.
pub fn walk_behind_ms(radio: Radio, seed: u64) -> f64 {
    let mut world = row(3, (seed / 2).is_multiple_of(2), radio, seed);
    let (mover, stayer) = if seed.is_multiple_of(2) { (0, 2) } else { (2, 0) };
    world.place([(stayer, [0.0, 0.0]), (1, [0.75 * RANGE_M, 0.0]), (mover, [0.5 * RANGE_M, 0.0])]);
    world.set_topology(Topology::Range(RANGE_M));
    world.switch_all_on(ms(500));
    world.run_until(at(10.0));
    give(&mut world, 0, Command::PRESS);
    world.run_for(secs(2));
    pause_up_to(&mut world, secs(2));
    world.place([(mover, [1.5 * RANGE_M, 0.0])]);
    let end = world.now() + secs(15);
    let mut longest = 0.0f64;
    while world.now() < end {
        let last = world.node(2).last_word;
        let next = run_while_not(&mut world, secs(15), |world| world.node(2).last_word > last);
        longest = longest.max(took(last, next));
    }
    longest
}

/// Two talkers are out of each other's reach, and then a relay is in range of both. Returns the
/// time until one of them gives way.
pub fn talkers_meet_ms(radio: Radio, seed: u64) -> f64 {
    let mut world = row(3, seed.is_multiple_of(2), radio, seed);
    world.set_topology(Topology::chain(3));
    world.switch_all_on(ms(500));
    world.run_until(at(1.0));
    world.partition(&[&[2]]);
    world.run_until(at(18.0));
    give(&mut world, 0, Command::PRESS);
    pause_up_to(&mut world, secs(1));
    give(&mut world, 2, Command::PRESS);
    world.run_for(secs(3));
    pause_up_to(&mut world, secs(1));
    world.partition(&[]);
    let met = world.now();
    let gave_way =
        world.run_to(secs(10), |record| matches!(record.event, Event::FloorRevoked { .. }));
    gave_way.map_or(f64::INFINITY, |at| in_ms(at - met))
}
