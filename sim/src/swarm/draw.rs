//! What happens in a swarm run: the faults, and the acts of the users and the authority.

use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use talkaround_device::{Port, Purpose, Request};
use talkaround_protocol::api::{AckSettings, CallMode, CallType, Command, Timeout};
use talkaround_provisioning::{Fleet, Revocation};

use super::cast::{Cast, group_name, user_name};
use super::pick;
use super::terrain::Terrain;
use crate::{Air, EPOCH_S, Topology, World, ms};

#[derive(Debug)]
pub(super) enum Action {
    Command(usize, Command),
    Request(usize, Request),
    /// A hardware button goes down, or up.
    Button(usize, Purpose, bool),
    /// A microphone or a speaker works again, or dies.
    Port(usize, Port, bool),
    AttachPhone(usize),
    LosePhone(usize),
    Crash(usize),
    Restart(usize),
    Stall(usize, Duration),
    Clock(usize, i64),
    Partition(Vec<usize>),
    Air(Air),
    Topology(Topology),
    /// All keys change, and one handset gets the new bundle.
    Rotate(usize),
    Revoke {
        who: usize,
        erase: bool,
        install_on: usize,
    },
    /// A user has been taken out of a group in the fleet file, and one handset gets the new bundle.
    Reissue(usize),
}

/// Draws an action. What it changes in the fleet is changed in `cast` at once.
pub(super) fn action(world: &mut World, cast: &mut Cast, terrain: &Terrain) -> Action {
    let size = world.size();
    let who = world.rng().random_range(..size);
    match world.rng().random_range(..50u8) {
        0 => Action::Crash(who),
        1 | 2 => Action::Restart(who),
        3 if !world.is_stalled(who) => {
            Action::Clock(who, pick(world.rng(), &[0, EPOCH_S + 400_000_000, EPOCH_S - 3600]))
        }
        4..=6 => Action::Partition((0..size).filter(|_| world.rng().random_bool(0.4)).collect()),
        7 => Action::Air(terrain.bad_air(world)),
        8 => Action::Topology(terrain.topology(world)),
        9 => Action::Stall(who, ms(pick(world.rng(), &[60, 500, 3000]))),
        10 if world.rng().random_bool(cast.variety)
            && !cast.users[who].is_revoked
            && !world.is_stalled(who) =>
        {
            new_issue(world.rng(), cast, who)
        }
        11..=18 if world.rng().random_bool(cast.variety) => handle_equipment(world.rng(), who),
        _ => Action::Command(who, command(world.rng(), cast)),
    }
}

pub(super) const BUTTONS: [Purpose; 5] =
    [Purpose::Talk, Purpose::Emergency, Purpose::Group, Purpose::VolumeUp, Purpose::VolumeDown];
const PORTS: [Port; 2] = [Port::Microphone, Port::Speaker];

fn handle_equipment(rng: &mut ChaCha8Rng, who: usize) -> Action {
    match rng.random_range(..12u8) {
        0..=2 => Action::Button(who, Purpose::Talk, rng.random_bool(0.7)),
        3..=5 => Action::Button(who, pick(rng, &BUTTONS), rng.random_bool(0.7)),
        6 | 7 => Action::Port(who, pick(rng, &PORTS), rng.random_bool(0.3)),
        8 => Action::AttachPhone(who),
        9 => Action::LosePhone(who),
        _ => Action::Request(who, pick(rng, &[Request::EchoTest, Request::Replay { id: None }])),
    }
}

fn new_issue(rng: &mut ChaCha8Rng, cast: &mut Cast, install_on: usize) -> Action {
    let trusted = cast.trusted();
    let who = pick(rng, &trusted);
    let user = &mut cast.users[who];
    match rng.random_range(..3u8) {
        0 if who != install_on && trusted.len() > 2 => {
            user.is_revoked = true;
            Action::Revoke { who, erase: rng.random(), install_on }
        }
        1 if who != 0 && user.groups.len() > 1 => {
            user.groups.pop_first();
            Action::Reissue(install_on)
        }
        _ => Action::Rotate(install_on),
    }
}

fn command(rng: &mut ChaCha8Rng, cast: &Cast) -> Command {
    if !rng.random_bool(cast.variety) {
        return pick(rng, &[Command::PRESS, Command::PRESS, Command::Release]);
    }
    let user = user_name(rng.random_range(..cast.users.len()));
    let group = group_name(rng.random_range(..cast.groups));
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
        Command::DismissAlerts { user: None },
        Command::AnswerAlert { user: user.clone() },
        Command::TalkTo { user: Some(user.clone()) },
        Command::TalkTo { user: other.clone() },
        Command::Text { text: rng.random::<u64>().to_string(), group: None, user: other.clone() },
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
    pub(super) fn apply(self, world: &mut World, fleet: impl Fn() -> Fleet) {
        let issue = |world: &mut World, install_on| {
            world.issue(&fleet(), install_on).expect("a drawn fleet can be issued")
        };
        match self {
            // A handset may refuse a random command, which breaks no rule.
            Action::Command(who, command) => _ = world.command(who, command),
            Action::Request(who, request) => _ = world.request(who, request),
            Action::Button(who, purpose, is_down) => world.set_button(who, purpose, is_down),
            Action::Port(who, port, works) => world.set_port(who, port, works),
            Action::AttachPhone(who) => _ = world.attach_phone(who),
            Action::LosePhone(who) => world.lose_phone(who),
            Action::Crash(who) => world.crash(who),
            Action::Restart(who) => {
                world.crash(who);
                world.switch_on(who);
            }
            Action::Stall(who, span) => world.stall(who, span),
            Action::Clock(who, unix_s) => world.set_clock(who, unix_s),
            Action::Partition(side) => world.partition(&[&side]),
            Action::Air(air) => world.set_air(air),
            Action::Topology(topology) => world.set_topology(topology),
            Action::Rotate(install_on) => {
                world.authority().rotate().expect("all keys can be changed");
                issue(world, install_on);
            }
            Action::Revoke { who, erase, install_on } => {
                let how = Revocation { erase, ..Revocation::default() };
                world.authority().revoke(&user_name(who), how).expect("the user has a handset");
                issue(world, install_on);
            }
            Action::Reissue(install_on) => issue(world, install_on),
        }
    }
}
