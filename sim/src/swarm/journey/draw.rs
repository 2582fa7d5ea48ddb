//! The random parts of a journey.

use std::fmt::Write;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_config::Source;
use talkaround_device::Port;
use talkaround_protocol::api::{CallMode, CallType, Command};
use talkaround_provisioning::Fleet;

use crate::swarm::draw::Action;
use crate::swarm::pick;
use crate::{Topology, World};

const PIN: &str = "4821";

/// Something that happens on a journey.
#[derive(Debug)]
pub(super) enum Step {
    Action(Action),
    /// A user calls for help, talks for a moment, and lets go.
    Mayday(usize),
    /// A user presses the group button, which answers an alert on a handset without a screen.
    GroupButton(usize),
    /// The first user calls the second. That call is then cut in some way, just before the second replies.
    CutCall([usize; 2], Action),
}

pub(super) struct Cast {
    pub fleet_text: String,
    pub fleet: Fleet,
    /// In the order of the world's handsets.
    pub users: Vec<User>,
}

/// What the fleet file says of one user, as far as it decides who gets an alert.
pub(super) struct User {
    pub groups: Vec<String>,
    pub is_dispatcher: bool,
    pub alert_user: Option<usize>,
    pub alerts_dispatchers: bool,
    pub widen_to: &'static str,
}

pub(super) fn world(seed: u64) -> (World, Cast) {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed.rotate_left(32));
    let size = pick(rng, &[3, 3, 4, 4, 5, 7]);
    let groups = rng.random_range(1..=3);
    let hop_limit = pick(rng, &[0, 1, 8]);
    let mut text = format!(
        "organization = 'Swarm'\nnetwork = {{ packet-ms = 60, hop-limit = {hop_limit} }}\n"
    );
    for group in 0..groups {
        _ = writeln!(text, "groups.g{group} = {{}}");
    }
    let users: Vec<_> = (0..size).map(|who| user(rng, who, size, groups)).collect();
    for (who, user) in users.iter().enumerate() {
        let kind = if user.is_dispatcher { "dispatcher" } else { "responder" };
        _ = writeln!(text, "[users.u{who}]\ngroups = {:?}", user.groups);
        _ = writeln!(text, "participant-type = '{kind}'\nrelay = {}", rng.random_bool(0.9));
        _ = writeln!(text, "emergency.alert-dispatchers = {}", user.alerts_dispatchers);
        _ = writeln!(text, "emergency.widen-to = '{}'", user.widen_to);
        if rng.random_bool(0.2) {
            _ = writeln!(text, "pin = '{PIN}'");
        }
        if let Some(other) = user.alert_user {
            _ = writeln!(text, "emergency.alert-user = 'u{other}'");
        }
    }
    let source = Source { name: "swarm".to_owned(), text: text.clone() };
    let fleet = Fleet::parse(&source).expect("a drawn fleet is valid");
    let mut world = World::new(&fleet, seed).expect("a drawn fleet can be issued");
    for who in 0..size {
        let (is_worn, equipment) = (rng.random_bool(0.4), &mut world.node_mut(who).equipment);
        (equipment.has_no_screen, equipment.has_buttons) = (is_worn, is_worn);
    }
    (world, Cast { fleet_text: text, fleet, users })
}

fn user(rng: &mut ChaCha8Rng, who: usize, size: usize, groups: usize) -> User {
    let another = (who + rng.random_range(1..size)) % size;
    let member_of = (0..groups).filter(|_| rng.random_bool(0.65));
    User {
        groups: member_of.map(|group| format!("g{group}")).collect(),
        is_dispatcher: rng.random_bool(0.25),
        alert_user: rng.random_bool(0.15).then_some(another),
        alerts_dispatchers: rng.random_bool(0.85),
        widen_to: pick(rng, &["fleet", "fleet", "fleet", "group", "nobody"]),
    }
}

/// Who hears whom, always both ways, and the handsets that are apart from the rest.
pub(super) fn meeting(world: &mut World) -> (Topology, Vec<usize>) {
    let mut order: Vec<usize> = (0..world.size()).collect();
    let rng = world.rng();
    order.shuffle(rng);
    let topology = match rng.random_range(..4u8) {
        0 => Topology::AllInRange,
        1 => Topology::both_ways(order.chunks_exact(2).map(|pair| (pair[0], pair[1]))),
        _ => Topology::both_ways(order.windows(2).map(|pair| (pair[0], pair[1]))),
    };
    let share_apart = pick(rng, &[0.0, 0.3]);
    (topology, order.into_iter().filter(|_| rng.random_bool(share_apart)).collect())
}

pub(super) fn call(callee: usize, emergency: bool) -> Command {
    Command::Call { user: format!("u{callee}"), mode: CallMode::Automatic, emergency }
}

pub(super) fn step(world: &mut World) -> Step {
    let size = world.size();
    let rng = world.rng();
    let who = rng.random_range(..size);
    match rng.random_range(..20u8) {
        0..=2 => Step::Mayday(who),
        3 => Step::GroupButton(who),
        6 => {
            let [caller, third] = [1, 2].map(|ahead| (who + ahead) % size);
            let cut = match rng.random_range(..3u8) {
                0 => Action::Command(caller, Command::HangUp),
                1 => Action::Command(third, call(who, true)),
                _ => Action::Restart(who),
            };
            Step::CutCall([caller, who], cut)
        }
        4 => Step::Action(Action::Port(who, Port::Speaker, rng.random_bool(0.2))),
        5 => Step::Action(if rng.random() {
            Action::AttachPhone(who)
        } else {
            Action::LosePhone(who)
        }),
        _ => Step::Action(action(world)),
    }
}

fn action(world: &mut World) -> Action {
    let size = world.size();
    let rng = world.rng();
    let who = rng.random_range(..size);
    let user = format!("u{}", rng.random_range(..size));
    let group = format!("g{}", rng.random_range(..2u8));
    let command = match rng.random_range(..37u8) {
        0..=2 => return Action::Crash(who),
        3..=6 => return Action::Restart(who),
        7 | 8 => return Action::Rotate(who),
        9..=13 => Command::Alert,
        14 | 15 => Command::Press { call_type: CallType::Emergency, group: None },
        16..=18 => {
            Command::Call { user, mode: CallMode::Automatic, emergency: rng.random_bool(0.3) }
        }
        19 | 20 => Command::CancelAlert { user: None },
        21 => Command::CancelAlert { user: Some(user) },
        22 => Command::DismissAlerts { user: None },
        23 => Command::DismissAlerts { user: Some(user) },
        24 => Command::ForgetAlert { user },
        25 => Command::AnswerAlert { user },
        26 => Command::Deaffiliate { group, user: None },
        27 => Command::Select { group },
        28 => Command::SignOut { user: None },
        29 | 30 => Command::SignIn { user: format!("u{who}"), pin: Some(PIN.to_owned()) },
        31 | 32 => Command::TalkTo { user: Some(user) },
        33 => Command::HangUp,
        34 | 35 => Command::PRESS,
        _ => {
            let lon = rng.random();
            Command::Position { lat: 47.0, lon, altitude_m: None, accuracy_m: None, fixed: false }
        }
    };
    Action::Command(who, command)
}
