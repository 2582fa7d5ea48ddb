//! The second half of each seed, which tests that alerts get through.
//!
//! A fleet of several groups is split and joined in one way after another, so that an alert often
//! has to be carried. Meanwhile handsets crash, speakers die and phones are lost. Users call, answer,
//! dismiss, cancel and sign out, and some never answer. After each leg of the journey, `rule` says who must have which alert by now.

mod draw;
mod rule;

use std::time::Duration;

use rand::RngExt;
use talkaround_protocol::api::Command;

use self::rule::Rule;
use super::Narrator;
use crate::swarm::Violation;
use crate::{Air, Topology, World, ms, secs};

/// A meeting counts as a path if it lasts this long, and `CONTACT_PER_HANDSET` for each handset.
const CONTACT: Duration = secs(4);
const CONTACT_PER_HANDSET: Duration = ms(700);
/// Words follow their alert, and take this much longer for each handset.
const WORDS_PER_HANDSET: Duration = ms(1200);

pub(super) fn play(seed: u64, tell: Narrator<'_>) -> (World, Result<(), Violation>) {
    let (mut world, cast) = draw::world(seed);
    tell(&world, &|| cast.fleet_text.clone());
    let outcome = travel(&mut world, &cast, tell);
    let outcome = world.violations().into_iter().next().map(Violation).map_or(outcome, Err);
    (world, outcome)
}

fn travel(world: &mut World, cast: &draw::Cast, tell: Narrator<'_>) -> Result<(), Violation> {
    let mut rule = Rule::new(&cast.users);
    world.switch_all_on(ms(100));
    for _ in 0..world.rng().random_range(2..5) {
        let air = Air::lossy([0.0, 0.1, 0.3, 0.6][world.rng().random_range(..4usize)]);
        tell(world, &|| format!("{air:?}"));
        world.set_air(air);
        regroup(world, tell);
        for _ in 0..world.rng().random_range(1..7) {
            let pause = ms(900).mul_f64(world.rng().random::<f64>().powi(3));
            world.run_for(pause);
            let step = draw::step(world);
            tell(world, &|| format!("{step:?}"));
            rule.act(world, step, &cast.fleet);
        }
        (0..world.size()).for_each(|who| _ = world.command(who, Command::Release));
        if world.rng().random_bool(0.5) {
            regroup(world, tell);
        }
        stay(world, &mut rule, tell)?;
    }
    tell(world, &|| "everyone meets".to_owned());
    world.set_topology(Topology::AllInRange);
    world.partition(&[]);
    (0..world.size()).for_each(|who| world.switch_on(who));
    rule.have_all_met = true;
    stay(world, &mut rule, tell)?;
    rule.check_cancelled_are_gone(world)
}

fn regroup(world: &mut World, tell: Narrator<'_>) {
    let (topology, side) = draw::meeting(world);
    tell(world, &|| format!("{topology:?}, with {side:?} apart"));
    world.set_topology(topology);
    world.partition(&[&side]);
}

/// Leaves everyone where they are on good air, for long enough to count as a path, and checks.
fn stay(world: &mut World, rule: &mut Rule<'_>, tell: Narrator<'_>) -> Result<(), Violation> {
    tell(world, &|| "the air clears".to_owned());
    world.set_air(Air::default());
    let per_handset =
        CONTACT_PER_HANDSET + if rule.has_words() { WORDS_PER_HANDSET } else { Duration::ZERO };
    if rule.has_open_alert() && world.rng().random_bool(0.3) {
        world.run_for(rule::WIDENED_WITHIN);
    }
    let since = world.now();
    world.run_for(CONTACT + per_handset * world.size() as u32);
    rule.check_delivery(world, since)
}
