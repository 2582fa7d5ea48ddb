//! Scenarios: TOML files that say who is where, what the air is like, and who does what when.

mod file;
mod load;

use std::path::Path;
use std::time::Duration;

use serde_json::Value;
use talkaround_config::Source;
use talkaround_protocol::Time;
use talkaround_protocol::api::Command;
use talkaround_provisioning::{Fleet, Revocation};
use talkaround_store::Error;

pub(crate) use self::load::crowd;
use crate::users::{STEP, Talkers, Walker, walk};
use crate::{Air, Summary, Topology, World};
use talkaround_protocol::api::CommandError;

enum Action {
    Command(usize, Command),
    SwitchOn(usize),
    Crash(usize),
    Clock(usize, i64),
    Move(usize, [f64; 2]),
    Partition(Vec<Vec<usize>>),
    Radio(Air, Topology),
    Revoke { user: String, install_on: usize },
    Issue { fleet: Box<Fleet>, install_on: usize },
}

struct Expectation {
    line: usize,
    who: usize,
    fields: serde_json::Map<String, Value>,
    within: (Time, Time),
    never: bool,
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
        match action {
            // A handset that crashed during a `talk` has no button to release.
            Action::Command(who, Command::Release) if !world.is_on(who) => {}
            Action::Command(who, command) => {
                return world.command(who, command).map_err(|refusal| ActionError::Command {
                    at_s,
                    user: world.node(who).name.clone(),
                    refusal,
                });
            }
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

impl Expectation {
    /// Finds a field that this kind of event does not have. An expectation of `never` would
    /// otherwise always be met.
    fn misspelt(&self, world: &World) -> Option<&String> {
        let events =
            world.log().iter().filter_map(|record| serde_json::to_value(&record.event).ok());
        let kind: Vec<_> =
            events.filter(|event| event.get("event") == self.fields.get("event")).collect();
        self.fields
            .keys()
            .find(|key| !kind.is_empty() && kind.iter().all(|event| event.get(key).is_none()))
    }

    fn unmet(&self, world: &World) -> Option<String> {
        if let Some(field) = self.misspelt(world) {
            return Some(format!("line {}: no such event had a field `{field}`", self.line));
        }
        let (from, until) = self.within;
        let mut theirs = world
            .log()
            .iter()
            .filter(|record| record.who == self.who && (from..=until).contains(&record.at));
        let found = theirs.find(|record| {
            let event = serde_json::to_value(&record.event).unwrap_or_default();
            self.fields.iter().all(|(key, value)| event.get(key) == Some(value))
        });
        let name = &world.node(self.who).name;
        let event = Value::Object(self.fields.clone());
        match (found, self.never) {
            (None, false) => {
                Some(format!("line {}: {name} had no {event} in that time", self.line))
            }
            (Some(record), true) => Some(format!(
                "line {}: {name} had {event} at {:.3} s",
                self.line,
                (record.at - Time::ZERO).as_secs_f64()
            )),
            _ => None,
        }
    }
}

/// A step of a scenario that was refused.
#[derive(Debug, thiserror::Error)]
enum ActionError {
    #[error("{at_s:.3} s, {user}: {refusal}")]
    Command { at_s: f64, user: String, refusal: CommandError },
    #[error("{at_s:.3} s: {error}")]
    Issue { at_s: f64, error: talkaround_store::Error },
}
