//! Checks a scenario file and builds its world.

mod cast;
mod radio;
mod steps;

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use talkaround_config::{ConfigError, Source};
use talkaround_protocol::Time;
use talkaround_store::Error;
use toml::Spanned;

pub(crate) use self::cast::crowd;
use super::file::{Name, Number, ScenarioFile};
use super::{Action, Scenario};
use crate::users::Talkers;
use crate::{Air, Topology, World, secs};

const VERSION: u32 = 1;
const LONGEST: Duration = Duration::from_secs(86_400);

type Timed = (Time, Action);

struct Loader<'a> {
    source: &'a Source,
    folder: &'a Path,
    file: &'a ScenarioFile,
}

impl Scenario {
    /// Reads a scenario from its text. Files that it names are looked for in `folder`.
    pub fn parse(
        source: &Source,
        folder: &Path,
        seed: Option<u64>,
        keep_sound: bool,
    ) -> Result<Scenario, Error> {
        let file: ScenarioFile = source.parse_versioned_toml(VERSION)?;
        let loader = Loader { source, folder, file: &file };
        if let Some(duration) =
            file.duration.as_ref().filter(|duration| duration.get_ref().0 > LONGEST)
        {
            return Err(loader.mistake(duration, "a scenario can last at most a day").into());
        }
        let fleet = loader.fleet()?;
        let seed = seed.or(file.seed).unwrap_or(1);
        let mut world = World::new(&fleet, seed)?;
        let mut radio =
            loader.radio(&file.radio, &(Air::default(), Topology::AllInRange), &world)?;
        world.set_air(radio.0.clone());
        world.set_topology(radio.1.clone());
        let (walkers, mut actions) = loader.handsets(&mut world)?;
        loader.voices(&mut world, keep_sound)?;
        let mut steps: Vec<_> = file.at.iter().collect();
        steps.sort_by_key(|step| step.get_ref().time.0);
        let duration = file.duration.as_ref().map_or(secs(30), |duration| duration.get_ref().0);
        for step in steps {
            if step.get_ref().time.0 > duration {
                return Err(loader
                    .mistake(step, "this step comes after the scenario's `duration`")
                    .into());
            }
            actions.extend(loader.step(step, &mut radio, &world)?);
        }
        actions.sort_by_key(|(at, _)| *at);
        actions.reverse();
        let talkers = file.random_talk.as_ref().map(|table| {
            let who = table
                .who
                .as_ref()
                .map_or(Ok((0..world.size()).collect()), |names| loader.all(names, &world))?;
            let pause = table.pause.map_or(secs(10) * who.len() as u32, |span| span.0);
            Ok::<_, ConfigError>(Talkers::new(
                &mut world,
                who,
                pause,
                table.hold.map_or(secs(4), |span| span.0),
            ))
        });
        Ok(Scenario {
            name: file.name.clone().unwrap_or_else(|| {
                Path::new(&source.name)
                    .file_stem()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned()
            }),
            duration,
            talkers: talkers.transpose()?,
            expectations: file
                .expect
                .iter()
                .map(|table| loader.expectation(table, &world))
                .collect::<Result<_, _>>()?,
            seed,
            fleet,
            world,
            actions,
            walkers,
        })
    }
}

impl Loader<'_> {
    fn mistake<T>(&self, at: &Spanned<T>, message: impl std::fmt::Display) -> ConfigError {
        self.source.mistake(at.span(), message)
    }

    fn number(
        &self,
        value: &Number,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, ConfigError> {
        match value {
            Some(number) if !range.contains(number.get_ref()) => Err(self.mistake(
                number,
                format!("{number} is not between {} and {}", range.start(), range.end()),
            )),
            _ => Ok(value.as_ref().map(|number| *number.get_ref())),
        }
    }

    fn named(&self, name: &str, at: &Name, world: &World) -> Result<usize, ConfigError> {
        let known = (0..world.size()).map(|who| world.node(who).name.as_str());
        world.find(name).ok_or_else(|| {
            self.mistake(at, format!("there is no handset `{name}`")).suggest(name, known)
        })
    }

    fn all(&self, names: &[Name], world: &World) -> Result<Vec<usize>, ConfigError> {
        names.iter().map(|name| self.named(name.get_ref(), name, world)).collect()
    }
}
