//! Draws a fleet, a terrain, faults and users' actions from a seed. Safety is checked throughout;
//! then the faults stop, and the handsets must come to agree, through relays too. Some of those
//! fleets keep audit logs, whose `record` must match what happened. Each seed also draws a
//! `journey`, which tests that alerts get through, and a `night` of texts, clocks and sign-outs.

mod agreement;
mod cast;
mod draw;
mod journey;
mod night;
pub mod record;
mod terrain;

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use talkaround_protocol::api::Command;

use self::cast::Cast;
use self::terrain::Terrain;
use crate::{Summary, World, ms, secs};

fn pick<T: Clone>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices.choose(rng).expect("there is a choice").clone()
}

/// The handsets must agree within this time. A private call whose other side has crashed takes the
/// longest to clear.
const AGREE_WITHIN: Duration = secs(40);

/// A seed in which the handsets broke a rule.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Failure {
    pub seed: u64,
    pub what: String,
}

/// A rule that the handsets broke, in words for whoever replays the seed.
#[derive(Debug)]
struct Violation(String);

/// Tries each seed, on all cores. `progress` is called after each.
pub fn run(seeds: std::ops::Range<u64>, progress: impl Fn() + Sync) -> Vec<Failure> {
    let attempt = |seed| {
        let all = || PARTS.into_iter().try_for_each(|part| part(seed, &mut |_, _| ()).1);
        let outcome =
            std::panic::catch_unwind(all).unwrap_or(Err(Violation("it panicked".to_owned())));
        progress();
        outcome.err().map(|Violation(what)| Failure { seed, what })
    };
    seeds.into_par_iter().filter_map(attempt).collect()
}

/// One seed, with everything that was done and told in it. The story is that of the part that
/// fails, and otherwise that of the first.
pub fn replay(seed: u64) -> (Summary, Vec<String>) {
    let failing = PARTS.into_iter().find(|part| part(seed, &mut |_, _| ()).1.is_err());
    let mut story = Vec::new();
    let (world, outcome) =
        failing.unwrap_or(play)(seed, &mut |world, what| story.push((world.now(), what())));
    let told = |record: &crate::Record| {
        format!(
            "  {} {}",
            world.node(record.who).name,
            serde_json::to_string(&record.event).unwrap_or_default()
        )
    };
    story.extend(world.log().iter().map(|record| (record.at, told(record))));
    story.sort_by_key(|(at, _)| *at);
    let story = story
        .into_iter()
        .map(|(at, what)| format!("{:8.3} {what}", at.as_micros() as f64 / 1e6))
        .collect();
    // The summary lists the checker's own violations already.
    let unmet = match outcome {
        Err(Violation(what)) if world.violations().is_empty() => vec![what],
        _ => Vec::new(),
    };
    (Summary::of(&world, format!("Swarm seed {seed}"), seed, Vec::new(), unmet), story)
}

type Narrator<'a> = &'a mut dyn FnMut(&World, &dyn Fn() -> String);
type Part = fn(u64, Narrator<'_>) -> (World, Result<(), Violation>);

const PARTS: [Part; 3] = [play, journey::play, night::play];

fn play(seed: u64, tell: Narrator<'_>) -> (World, Result<(), Violation>) {
    let mut cast = Cast::draw(seed);
    let mut world = World::new(&cast.fleet(), seed).expect("a drawn fleet can be issued");
    tell(&world, &|| cast.fleet_text());
    for who in 0..world.size() {
        let is_worn = world.rng().random_bool(0.4);
        let equipment = &mut world.node_mut(who).equipment;
        (equipment.has_no_screen, equipment.has_buttons) = (is_worn, is_worn);
    }
    record::equip(&mut world, seed);
    let mut terrain = Terrain::draw(&mut world);
    suffer_faults(&mut world, &mut cast, &mut terrain, tell);
    end_faults(&mut world, &cast, &terrain, tell);
    let outcome = settle(&mut world, &cast, agreement::while_held).and_then(|()| {
        tell(&world, &|| "everyone lets go".to_owned());
        for who in 0..world.size() {
            _ = world.command(who, Command::Release);
            draw::BUTTONS.into_iter().for_each(|purpose| world.set_button(who, purpose, false));
        }
        settle(&mut world, &cast, agreement::at_rest)
    });
    let outcome = outcome.and_then(|()| record::check(&mut world, &cast, tell));
    let outcome = world.violations().into_iter().next().map(Violation).map_or(outcome, Err);
    (world, outcome)
}

fn suffer_faults(world: &mut World, cast: &mut Cast, terrain: &mut Terrain, tell: Narrator<'_>) {
    let air = terrain.bad_air(world);
    let topology = terrain.topology(world);
    tell(world, &|| format!("{air:?} {topology:?}"));
    world.set_air(air);
    world.set_topology(topology);
    world.switch_all_on(ms(100));
    // The faults begin either after the handsets have met, or while they are still meeting.
    let calm = if world.rng().random_bool(0.7) { ms(3200) } else { ms(50) };
    terrain.pass(world, calm);
    // Walkers need seconds to leave each other's range.
    let longest_pause = if terrain.has_walkers() { ms(2000) } else { ms(500) };
    for _ in 0..world.rng().random_range(4..24) + world.size() / 4 {
        let pause = pick(world.rng(), &[ms(2), ms(30), ms(150), longest_pause]);
        let pause = pause.mul_f64(world.rng().random());
        terrain.pass(world, pause);
        let action = draw::action(world, cast, terrain);
        tell(world, &|| format!("{action:?}"));
        action.apply(world, || cast.fleet());
    }
}

fn end_faults(world: &mut World, cast: &Cast, terrain: &Terrain, tell: Narrator<'_>) {
    let air = terrain.good_air(world);
    let topology = terrain.connected_topology(world, &cast.trusted());
    tell(world, &|| format!("the faults stop: {air:?} {topology:?}"));
    world.set_air(air);
    world.set_topology(topology);
    world.partition(&[]);
    (0..world.size()).for_each(|who| world.switch_on(who));
    while (0..world.size()).any(|who| world.is_stalled(who)) {
        world.run_for(ms(100));
    }
}

/// Waits until the handsets agree, and have done so at two looks in a row.
fn settle(
    world: &mut World,
    cast: &Cast,
    check: fn(&mut World, &Cast) -> Result<(), Violation>,
) -> Result<(), Violation> {
    let until = world.now() + AGREE_WITHIN;
    let mut pause = ms(120);
    let mut agreed = false;
    loop {
        world.run_for(pause);
        match check(world, cast) {
            Ok(()) if agreed => return Ok(()),
            Err(disagreement) if world.now() >= until => return Err(disagreement),
            outcome => agreed = outcome.is_ok(),
        }
        pause = if agreed { ms(120) } else { (pause * 3 / 2).min(secs(1)) };
    }
}
