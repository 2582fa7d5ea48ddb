//! The second half of each seed, which tests that alerts get through.
//!
//! A fleet of several groups is split and joined in one way after another, so that an alert often
//! has to be carried. Meanwhile handsets crash and restart, and their users call, dismiss and
//! cancel. After each leg of the journey, `rule` says who must have which alert by now.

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
/// An alert that reaches nobody has widened twice by this time.
const WIDENED_WITHIN: Duration = secs(11);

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
            let action = draw::action(world);
            tell(world, &|| format!("{action:?}"));
            rule.act(world, action, &cast.fleet);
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
    let contact = CONTACT + CONTACT_PER_HANDSET * world.size() as u32;
    if rule.has_undelivered_alert(world) && world.rng().random_bool(0.5) {
        world.run_for(WIDENED_WITHIN);
        rule.widen_undelivered_alerts(world);
    }
    world.run_for(contact);
    rule.check_delivery(world)
}
