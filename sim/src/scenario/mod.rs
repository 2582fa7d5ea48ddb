//! Scenarios: TOML files that say who is where, what the air is like, and who does what when.

mod expectation;
mod file;
mod load;

use std::path::Path;
use std::time::Duration;

use talkaround_config::Source;
use talkaround_device::{Port, Purpose, Request};
use talkaround_protocol::Time;
use talkaround_protocol::api::{Command, CommandError};
use talkaround_provisioning::{Fleet, Revocation};
use talkaround_store::Error;

use self::expectation::Expectation;
use self::file::Phone;
pub(crate) use self::load::crowd;
use crate::users::{STEP, Talkers, Walker, walk};
use crate::{Air, Summary, Topology, World};

enum Action {
    Request(usize, Request),
    Button { who: usize, purpose: Purpose, is_down: bool },
    Port { who: usize, port: Port, works: bool },
    Phone(usize, Phone),
    SwitchOn(usize),
    Crash(usize),
    Clock(usize, i64),
    Move(usize, [f64; 2]),
    Partition(Vec<Vec<usize>>),
    Radio(Air, Topology),
    Revoke { user: String, install_on: usize },
    Issue { fleet: Box<Fleet>, install_on: usize },
}

/// A scenario, ready to run.
pub struct Scenario {
    name: String,
    seed: u64,
    duration: Duration,
    fleet: Fleet,
    world: World,
    /// The actions that are still to come, with the next one last.
    actions: Vec<(Time, Action)>,
    talkers: Option<Talkers>,
    walkers: Vec<Walker>,
    expectations: Vec<Expectation>,
}

impl Scenario {
    /// Reads a scenario file. `seed` replaces the file's, and `keep_sound` keeps what the handsets
    /// play.
    pub fn read(path: &Path, seed: Option<u64>, keep_sound: bool) -> Result<Scenario, Error> {
        Scenario::parse(
            &Source::read(path)?,
            path.parent().unwrap_or(Path::new("")),
            seed,
            keep_sound,
        )
    }

    /// How long the scenario runs, in virtual time.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// Runs the scenario to its end. `progress` is called with the virtual time that has passed.
    pub fn run(mut self, mut progress: impl FnMut(Duration)) -> (Summary, World) {
        let end = Time::ZERO + self.duration;
        let mut step_at = Time::ZERO + STEP;
        let mut refusals = Vec::new();
        loop {
            while let Some((_, action)) = self.actions.pop_if(|(at, _)| *at <= self.world.now()) {
                refusals.extend(self.act(action).err().map(|error| error.to_string()));
            }
            if let Some(talkers) = &mut self.talkers {
                talkers.act(&mut self.world);
            }
            if self.world.now() >= step_at {
                walk(&mut self.walkers, &mut self.world);
                progress(step_at - Time::ZERO);
                step_at = step_at + STEP;
            }
            if self.world.now() >= end {
                break;
            }
            let next = [
                self.actions.last().map(|(at, _)| *at),
                self.talkers.as_ref().map(Talkers::next_at),
            ];
            self.world.run_until(next.into_iter().flatten().fold(step_at.min(end), Time::min));
        }
        let unmet = self
            .expectations
            .iter()
            .filter_map(|expectation| expectation.unmet(&self.world))
            .collect();
        (Summary::of(&self.world, self.name, self.seed, refusals, unmet), self.world)
    }

    fn act(&mut self, action: Action) -> Result<(), ActionError> {
        let world = &mut self.world;
        let at_s = (world.now() - Time::ZERO).as_secs_f64();
        let refused = |world: &World, who, error| ActionError::Command {
            at_s,
            user: world.node(who).name.clone(),
            error,
        };
        match action {
            // A handset that crashed during a `talk` has no button to release.
            Action::Request(who, Request::Command { command: Command::Release, .. })
                if !world.is_on(who) => {}
            Action::Request(who, request) => {
                world.request(who, request).map_err(|error| refused(world, who, error))?
            }
            Action::Button { who, purpose, is_down } => world.set_button(who, purpose, is_down),
            Action::Port { who, port, works } => world.set_port(who, port, works),
            Action::Phone(who, Phone::Attach) => {
                world.attach_phone(who).map_err(|error| refused(world, who, error))?
            }
            Action::Phone(who, Phone::Detach) => {
                world.detach_phone(who).map_err(|error| refused(world, who, error))?
            }
            Action::Phone(who, Phone::Lose) => world.lose_phone(who),
            Action::SwitchOn(who) => world.switch_on(who),
            Action::Crash(who) => world.crash(who),
            Action::Clock(who, unix_s) => world.set_clock(who, unix_s),
            Action::Move(who, position) => world.place([(who, position)]),
            Action::Partition(sides) => {
                world.partition(&sides.iter().map(Vec::as_slice).collect::<Vec<_>>())
            }
            Action::Radio(air, topology) => {
                world.set_air(air);
                world.set_topology(topology);
            }
            Action::Revoke { user, install_on } => {
                let revoked = world.authority().revoke(&user, Revocation::default());
                return revoked
                    .and_then(|()| world.issue(&self.fleet, install_on))
                    .map_err(|error| ActionError::Issue { at_s, error });
            }
            Action::Issue { fleet, install_on } => {
                self.fleet = *fleet;
                let issued = world.issue(&self.fleet, install_on);
                return issued.map_err(|error| ActionError::Issue { at_s, error });
            }
        }
        Ok(())
    }
}

/// A step of a scenario that was refused.
#[derive(Debug, thiserror::Error)]
enum ActionError {
    #[error("{at_s:.3} s, {user}: {error}")]
    Command { at_s: f64, user: String, error: CommandError },
    #[error("{at_s:.3} s: {error}")]
    Issue { at_s: f64, error: talkaround_store::Error },
}
