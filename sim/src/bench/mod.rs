//! The measurements behind `docs/performance.md`, all in virtual time and from fixed seeds.

pub mod calls;
pub mod floor;
pub mod incident;
pub mod mesh;
pub mod radio;
pub mod terrain;
pub mod voice;

use std::time::Duration;

use rand::RngExt;
use rand::seq::SliceRandom;
use talkaround_protocol::Time;
use talkaround_protocol::api::{Command, Event};

use crate::scenario::crowd;
use crate::{World, in_ms, secs};

/// This many trials are forks of one world, which spares warming each up for a minute.
const TRIALS_A_WORLD: usize = 25;
const PATIENCE: Duration = secs(5);

/// Equal users in one group, `all`, and whatever `extra` adds to the fleet file. None is switched
/// on.
fn team(size: usize, extra: &str, seed: u64) -> World {
    World::of_fleet(&format!("organization = 'Bench'\n{}{extra}", crowd(size, 1)), seed)
        .expect("a crowd is a valid fleet")
}

fn at(seconds: f64) -> Time {
    Time::ZERO + Duration::from_secs_f64(seconds)
}

fn shuffled(world: &mut World, who: std::ops::Range<usize>) -> Vec<usize> {
    let mut all: Vec<usize> = who.collect();
    all.shuffle(world.rng());
    all
}

fn pause_up_to(world: &mut World, span: Duration) {
    let pause = span.mul_f64(world.rng().random());
    world.run_for(pause);
}

fn give(world: &mut World, who: usize, command: Command) {
    world.command(who, command).expect("a benchmark's commands are allowed");
}

/// Milliseconds from `since` to `until`, or infinity if that never came.
fn took(since: Time, until: Option<Time>) -> f64 {
    until.map_or(f64::INFINITY, |until| in_ms(until - since))
}

/// Milliseconds from now to this handset's grant.
fn to_grant(world: &mut World, who: usize) -> f64 {
    took(
        world.now(),
        world.run_to(PATIENCE, |record| {
            record.who == who && matches!(record.event, Event::FloorGranted { .. })
        }),
    )
}

fn press_to_grant(world: &mut World, who: usize) -> f64 {
    give(world, who, Command::PRESS);
    to_grant(world, who)
}

/// Runs until `done`, but for at most `span`, and tells when that was.
fn run_while_not(
    world: &mut World,
    span: Duration,
    mut done: impl FnMut(&World) -> bool,
) -> Option<Time> {
    let until = world.now() + span;
    while !done(world) {
        if !world.advance(until) {
            return None;
        }
    }
    Some(world.now())
}
