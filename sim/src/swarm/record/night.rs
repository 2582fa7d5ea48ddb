//! An incident of the kind that is hard to record: long bursts that are cut, repeated alerts,
//! handsets that come back late, and clocks that are wrong.

use rand::RngExt;
use talkaround_protocol::api::{CallMode, Command};

use crate::swarm::cast::{Cast, user_name};
use crate::swarm::draw::Action;
use crate::swarm::{Narrator, pick};
use crate::{Air, EPOCH_S, Topology, World, ms};

/// A user answered an alert, and their handset was showing this press of it.
pub(super) struct Answer {
    pub who: usize,
    pub id: Option<u32>,
}

pub(super) fn play(world: &mut World, cast: &Cast, tell: Narrator<'_>) -> Vec<Answer> {
    tell(world, &|| "an incident begins, for the record".to_owned());
    world.set_air(Air::default());
    world.set_topology(Topology::AllInRange);
    let size = world.size();
    let [casualty, slow] = [(); 2].map(|()| world.rng().random_range(..size));
    let mut answers = Vec::new();
    for _ in 0..world.rng().random_range(6..16) {
        let [who, other] = [(); 2].map(|()| world.rng().random_range(..size));
        let user = user_name(casualty);
        let mishap = [Action::Crash(other), Action::Restart(other), Action::Partition(vec![other])];
        let steps = match world.rng().random_range(..14u8) {
            0..=2 => {
                let mishap = mishap.into_iter().nth(world.rng().random_range(..4));
                let [press, release] = [Command::PRESS, Command::Release];
                let steps = [Action::Command(who, press)].into_iter().chain(mishap);
                steps.chain([Action::Command(who, release)]).collect()
            }
            3..=5 => vec![Action::Command(casualty, Command::Alert)],
            6 | 7 => {
                let shown = world.status(who).into_iter().flat_map(|status| status.alerts);
                let shown: Vec<_> = shown.filter(|it| it.alert.user == user).collect();
                tell(world, &|| format!("{} answers the alert of {user}", user_name(who)));
                if world.command(who, Command::AnswerAlert { user }).is_ok() {
                    answers.extend(shown.iter().map(|it| Answer { who, id: it.alert.id }));
                }
                Vec::new()
            }
            8 if cast.users[who].is_dispatcher => {
                vec![Action::Command(who, Command::CancelAlert { user: Some(user) })]
            }
            8 => vec![Action::Command(casualty, Command::CancelAlert { user: None })],
            9 => vec![Action::Partition(vec![who])],
            10 => vec![Action::Partition(Vec::new()), Action::Restart(who)],
            11 => {
                let behind_s = EPOCH_S + (world.now().as_micros() / 1_000_000) as i64 - 3 * 3600;
                vec![Action::Clock(slow, behind_s), Action::Restart(slow), Action::Restart(slow)]
            }
            12 => {
                let (text, user) = (world.rng().random::<u64>().to_string(), Some(user));
                let user = user.filter(|_| world.rng().random());
                vec![Action::Command(who, Command::Text { text, group: None, user })]
            }
            _ => {
                let (user, mode) = (user_name(other), CallMode::Manual);
                let call = Command::Call { user, mode, emergency: false };
                let reply = pick(world.rng(), &[Command::Reject, Command::Answer]);
                vec![Action::Command(who, call), Action::Command(other, reply)]
            }
        };
        for step in steps {
            tell(world, &|| format!("{step:?}"));
            let is_in_a_burst = (0..size).any(|who| world.state.checker.is_held(who))
                || matches!(step, Action::Command(_, Command::PRESS));
            step.apply(world, || cast.fleet());
            let pause = if is_in_a_burst { ms(2500) } else { ms(500) };
            let pause = pause.mul_f64(world.rng().random_range(0.1..1.0));
            world.run_for(pause);
        }
    }
    tell(world, &|| "everyone comes back".to_owned());
    world.partition(&[]);
    (0..size).for_each(|who| world.switch_on(who));
    world.run_for(ms(3000));
    answers
}
