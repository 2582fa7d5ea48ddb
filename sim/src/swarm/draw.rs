//! The random parts of a swarm run.

use std::fmt::Write;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::api::{AckSettings, CallMode, CallType, Command, Timeout};
use talkaround_provisioning::Fleet;
use talkaround_provisioning::text::Source;

use crate::{Air, EPOCH_S, Fades, Topology, World, ms};

pub(super) struct Cast {
    pub fleet_text: String,
    pub fleet: Fleet,
    groups: usize,
    /// How likely an action is to be something other than the talk button.
    variety: f64,
}

pub(super) fn pick<T: Clone>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices.choose(rng).expect("there is a choice").clone()
}

pub(super) fn world(seed: u64) -> (World, Cast) {
    let rng = &mut ChaCha8Rng::seed_from_u64(!seed);
    let users = pick(rng, &[2, 3, 3, 4, 4, 5, 7]);
    let groups = pick(rng, &[1, 1, 2]);
    let mut text =
        format!("organization = 'Swarm'\nnetwork.packet-ms = {}\n", pick(rng, &[20, 60, 60, 60]));
    for group in 0..groups {
        let second =
            pick(rng, &["none", "none", "none", "priority", "emergency", "not-two-dispatchers"]);
        let queueing = rng.random_bool(0.75);
        let depth = pick(rng, &[1, 2, 8]);
        let limit = pick(rng, &["1s", "90s", "90s", "90s"]);
        _ = writeln!(
            text,
            "[groups.g{group}]\nsecond-talker = '{second}'\nqueueing = {queueing}\nqueue-depth = {depth}\ntalk-limit = '{limit}'"
        );
        _ = writeln!(
            text,
            "priority = {}\nhang-time = '{}'",
            pick(rng, &[0, 0, 200]),
            pick(rng, &["1s", "10min"])
        );
        if rng.random_bool(0.15) {
            _ = writeln!(text, "emergency-timeout = '2s'");
        }
        if rng.random_bool(0.15) {
            let timeout = pick(rng, &["300ms", "never"]);
            let then = pick(rng, &["proceed", "abandon"]);
            let answer = pick(rng, &["automatic", "manual"]);
            _ = writeln!(
                text,
                "acknowledge = {{ minimum = 1, required = ['u0'], timeout = '{timeout}', on-timeout = '{then}', answer = '{answer}' }}"
            );
        }
    }
    let all_groups: Vec<_> = (0..groups).map(|group| format!("g{group}")).collect();
    for user in 0..users {
        let kind = pick(rng, &["responder", "responder", "dispatcher"]);
        let priority = pick(rng, &[100, 100, 100, 150, 200]);
        let rights = pick(rng, &["", "", "'system-call', 'listen-to-both'"]);
        let answer = pick(rng, &["automatic", "manual"]);
        _ = writeln!(
            text,
            "[users.u{user}]\ngroups = {all_groups:?}\nparticipant-type = '{kind}'\npriority = {priority}\nrights = [{rights}]\nanswer = '{answer}'"
        );
    }
    let fleet = Fleet::parse(&Source { name: "swarm".to_owned(), text: text.clone() })
        .expect("a drawn fleet is valid");
    let world = World::new(&fleet, seed).expect("a drawn fleet can be issued");
    (world, Cast { fleet_text: text, fleet, groups, variety: pick(rng, &[0.0, 0.3, 0.6]) })
}

pub(super) fn air(world: &mut World) -> Air {
    let rng = world.rng();
    Air {
        delay: ms(pick(rng, &[1, 2, 2, 20])),
        jitter: ms(pick(rng, &[0, 0, 5, 40])),
        reorders: rng.random_bool(0.5),
        loss: pick(rng, &[0.0, 0.1, 0.3, 0.6]),
        duplication: pick(rng, &[0.0, 0.0, 0.2]),
        fades: rng.random_bool(0.2).then(|| Fades { share: 0.2, mean: ms(pick(rng, &[60, 400])) }),
        power_save: rng.random_bool(0.1).then_some([ms(100), ms(300)]),
        kbit_s: rng.random_bool(0.25).then_some(1000),
        ..Air::default()
    }
}

pub(super) fn topology(world: &mut World) -> Topology {
    let size = world.size();
    match world.rng().random_range(..5u8) {
        0 => Topology::chain(size),
        // Each direction is drawn by itself, so that some links go one way only.
        1 => Topology::Links(
            (0..size)
                .flat_map(|from| (0..size).map(move |to| (from, to)))
                .filter(|_| world.rng().random_bool(0.65))
                .collect(),
        ),
        _ => Topology::AllInRange,
    }
}

#[derive(Debug)]
pub(super) enum Action {
    Command(usize, Command),
    Crash(usize),
    Restart(usize),
    Clock(usize, i64),
    Partition(Vec<usize>),
    Air(Air),
    Topology(Topology),
    /// All keys change, and one handset gets the new bundle.
    Rotate(usize),
}

pub(super) fn action(world: &mut World, cast: &Cast) -> Action {
    let size = world.size();
    let who = world.rng().random_range(..size);
    match world.rng().random_range(..40u8) {
        0 => Action::Crash(who),
        1 | 2 => Action::Restart(who),
        3 => Action::Clock(who, pick(world.rng(), &[0, EPOCH_S + 400_000_000, EPOCH_S - 3600])),
        4..=6 => Action::Partition((0..size).filter(|_| world.rng().random_bool(0.4)).collect()),
        7 => Action::Air(air(world)),
        8 => Action::Topology(topology(world)),
        9 if world.rng().random_bool(cast.variety / 2.0) => Action::Rotate(who),
        _ => Action::Command(who, command(world.rng(), size, cast)),
    }
}

fn command(rng: &mut ChaCha8Rng, size: usize, cast: &Cast) -> Command {
    if !rng.random_bool(cast.variety) {
        return pick(rng, &[Command::PRESS, Command::PRESS, Command::Release]);
    }
    let user = format!("u{}", rng.random_range(..size));
    let group = format!("g{}", rng.random_range(..cast.groups));
    let other = rng.random_bool(0.3).then(|| user.clone());
    let call_type = pick(
        rng,
        &[CallType::Emergency, CallType::ImminentPeril, CallType::Broadcast, CallType::System],
    );
    let call = Command::Call {
        user: user.clone(),
        mode: pick(rng, &[CallMode::Automatic, CallMode::Manual, CallMode::Forced]),
        emergency: rng.random_bool(0.2),
    };
    let choices = [
        Command::Press { call_type, group: None },
        Command::Press { call_type, group: Some(group.clone()) },
        Command::QueuePosition,
        Command::Select { group: group.clone() },
        Command::Affiliate { group: group.clone(), user: other.clone() },
        Command::Deaffiliate { group: group.clone(), user: other.clone() },
        call.clone(),
        call,
        Command::Answer,
        Command::Reject,
        Command::HangUp,
        Command::Alert,
        Command::Alert,
        Command::CancelAlert { user: other.clone() },
        Command::CancelEmergency { group: None },
        Command::Acknowledge,
        Command::Proceed,
        Command::SetAcknowledgement(AckSettings {
            group,
            minimum: Some(rng.random_range(..2)),
            timeout_s: Some(Timeout::Seconds(0.3)),
            ..AckSettings::default()
        }),
        Command::DismissAlerts,
        Command::ShareLocation { on: rng.random() },
        Command::Position {
            lat: 47.0,
            lon: rng.random(),
            altitude_m: None,
            accuracy_m: None,
            fixed: false,
        },
        Command::SignOut { user: other },
        Command::SignIn { user, pin: None },
    ];
    pick(rng, &choices)
}

impl Action {
    pub(super) fn apply(self, world: &mut World, fleet: &Fleet) {
        match self {
            // A handset may refuse a random command, which breaks no rule.
            Action::Command(who, command) => _ = world.command(who, command),
            Action::Crash(who) => world.crash(who),
            Action::Restart(who) => {
                world.crash(who);
                world.switch_on(who);
            }
            Action::Clock(who, unix_s) => world.set_clock(who, unix_s),
            Action::Partition(side) => world.partition(&[&side]),
            Action::Air(air) => world.set_air(air),
            Action::Topology(topology) => world.set_topology(topology),
            Action::Rotate(who) => world
                .authority()
                .rotate()
                .and_then(|()| world.issue(fleet, who))
                .expect("a drawn fleet can be issued"),
        }
    }
}
