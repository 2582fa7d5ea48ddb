//! The third part of each seed, which tests what handsets remember.
//!
//! A small team writes texts and moves about, in parties that meet and part. Handsets are killed, lie
//! switched off for minutes or for months, and get wrong clocks. One user has two handsets, and two
//! users share one. `rule` says what each must then show, and what it must not.

mod rule;

use std::fmt::Write;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_config::Source;
use talkaround_protocol::api::{Command, TimeSource};
use talkaround_provisioning::Fleet;

use self::rule::{Rule, User};
use super::{Narrator, Violation, pick};
use crate::{Air, EPOCH_S, World, ms, secs};

/// Handsets that are together for this long must have exchanged all their texts.
const MEETING: Duration = secs(25);
/// The last user has no handset of their own, and signs in on the first.
const GUEST: &str = "v";

#[derive(Debug)]
enum Step {
    Command(usize, Command),
    Move(usize),
    Crash(usize),
    Restart(usize),
    Clock(usize, i64),
    Gps(usize),
    /// Every handset lies switched off for this long.
    Cupboard(Duration),
}

fn draw_world(seed: u64) -> (World, Vec<User>, String) {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed.rotate_left(16));
    let names = (0..rng.random_range(2..5)).map(|who| format!("u{who}")).chain([GUEST.to_owned()]);
    let user = |name| User {
        name,
        groups: pick(rng, &[&["g0"][..], &["g0"], &["g1"], &["g0", "g1"]]),
        is_dispatcher: rng.random_bool(0.3),
        is_for_dispatchers: rng.random_bool(0.25),
    };
    let users: Vec<_> = names.map(user).collect();
    let mut text = "organization = 'Swarm'\ngroups = { g0 = {}, g1 = {} }\n".to_owned();
    for User { name, groups, is_dispatcher, is_for_dispatchers } in &users {
        let kind = if *is_dispatcher { "dispatcher" } else { "responder" };
        let visible_to = if *is_for_dispatchers { "dispatchers" } else { "groups" };
        let handsets = if name == "u1" { rng.random_range(1..=2) } else { 1 };
        _ = writeln!(text, "[users.{name}]\ngroups = {groups:?}\nparticipant-type = '{kind}'");
        _ = writeln!(text, "location.visible-to = '{visible_to}'\nhandsets = {handsets}");
    }
    let fleet = Fleet::parse(&Source { name: "swarm".to_owned(), text: text.clone() });
    let mut world =
        World::new(&fleet.expect("a drawn fleet is valid"), seed).expect("it can be issued");
    let guests = world.node(world.size() - 1).setup.profiles.clone();
    world.node_mut(0).setup.profiles.extend(guests);
    (world, users, text)
}

fn draw_step(world: &mut World, users: &[User], number: usize) -> Step {
    let handsets = world.size() - 1;
    let now_s = EPOCH_S + world.now().as_micros() as i64 / 1_000_000;
    let rng = world.rng();
    let who = rng.random_range(..handsets);
    let text = format!("the words of text {number} end here");
    let command = match rng.random_range(..24u8) {
        0 => return Step::Crash(who),
        1..=4 => return Step::Restart(who),
        5 | 6 => return Step::Clock(who, pick(rng, &[0, EPOCH_S, now_s + 3 * 86_400, now_s])),
        7 => return Step::Gps(who),
        8 => return Step::Cupboard(secs(pick(rng, &[60, 3600, 90 * 86_400]))),
        9..=11 => return Step::Move(who),
        12 => Command::SignOut { user: None },
        13 | 14 => {
            let user = pick(rng, &["u0", GUEST]).to_owned();
            return Step::Command(0, Command::SignIn { user, pin: None });
        }
        15 => Command::Alert,
        16..=18 => Command::Text { text, group: None, user: None },
        _ => Command::Text { text, group: None, user: Some(pick(rng, users).name) },
    };
    Step::Command(who, command)
}

pub(super) fn play(seed: u64, tell: Narrator<'_>) -> (World, Result<(), Violation>) {
    let (mut world, users, fleet_text) = draw_world(seed);
    tell(&world, &|| fleet_text.clone());
    let outcome = pass_night(&mut world, &users, tell);
    let outcome = world.violations().into_iter().next().map(Violation).map_or(outcome, Err);
    (world, outcome)
}

fn pass_night(world: &mut World, users: &[User], tell: Narrator<'_>) -> Result<(), Violation> {
    let handsets = world.size() - 1;
    let mut rule = Rule::new(users, handsets);
    (0..handsets).for_each(|who| world.switch_on(who));
    for leg in 0..world.rng().random_range(2..4) {
        let air = Air::lossy(pick(world.rng(), &[0.0, 0.3]));
        world.set_air(air);
        for number in 0..world.rng().random_range(2..9) {
            let pause = ms(2000).mul_f64(world.rng().random::<f64>().powi(2));
            world.run_for(pause);
            let step = draw_step(world, users, leg * 10 + number);
            tell(world, &|| format!("{step:?}"));
            act(world, &mut rule, step)?;
            rule.check_screens(world)?;
        }
        let apart: Vec<_> = (0..handsets).filter(|_| world.rng().random_bool(0.4)).collect();
        tell(world, &|| format!("the air clears, with {apart:?} apart"));
        world.partition(&[&apart]);
        world.set_air(Air::default());
        world.run_for(MEETING);
        rule.check_meeting(world, &apart)?;
        rule.check_screens(world)?;
    }
    Ok(())
}

fn act(world: &mut World, rule: &mut Rule<'_>, step: Step) -> Result<(), Violation> {
    match step {
        Step::Command(who, command) => _ = world.command(who, command),
        Step::Move(who) => {
            let (lat, lon) = (47.0, rule.note_move(world));
            _ = world.command(
                who,
                Command::Position { lat, lon, altitude_m: None, accuracy_m: None, fixed: false },
            );
        }
        Step::Clock(who, unix_s) => world.set_clock(who, unix_s),
        Step::Gps(who) => world.tell_true_time(who, TimeSource::Gps),
        Step::Crash(who) => rule.crash(world, who),
        Step::Restart(who) => rule.restart(world, who)?,
        Step::Cupboard(span) => {
            let handsets = 0..world.size() - 1;
            handsets.clone().for_each(|who| rule.crash(world, who));
            let stopped_s = EPOCH_S + world.now().as_micros() as i64 / 1_000_000;
            world.run_for(span);
            for who in handsets {
                // A board without a battery goes on from the last time that it saved.
                if world.rng().random_bool(0.5) {
                    world.set_clock(who, stopped_s);
                }
                world.switch_on(who);
            }
        }
    }
    Ok(())
}
