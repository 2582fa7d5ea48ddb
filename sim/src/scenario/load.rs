//! Checks a scenario file and builds its world.

use std::fmt::Write;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::Time;
use talkaround_protocol::api::Command;
use talkaround_provisioning::text::{Mistake, Source, Span};
use talkaround_provisioning::{Error, Fleet, files};
use talkaround_voice::wav;
use toml::Spanned;

use super::file::{
    CrowdTable, ExpectTable, Name, Number, Power, RadioTable, ScenarioFile, StepTable,
};
use super::{Action, Expectation, Scenario};
use crate::users::{Route, Talkers, Walker, somewhere};
use crate::{Air, EPOCH_S, Fades, SPEECH, Topology, World, ms, secs};

const VERSION: u32 = 1;
const MAX_HANDSETS: usize = 2000;
const LONGEST: Duration = Duration::from_secs(86_400);
const WALKING_M_S: f64 = 1.4;
/// Decoding is the dearest part of a run, so in a larger crowd only the last handset has an ear.
const ALL_HAVE_EARS: usize = 8;

type Timed = (Time, Action);

struct Loader<'a> {
    source: &'a Source,
    folder: &'a Path,
    file: &'a ScenarioFile,
}

impl Scenario {
    /// Files that it names are looked for in `folder`.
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
        let (fleet, seed) = (loader.fleet()?, seed.or(file.seed).unwrap_or(1));
        let mut world = World::new(&fleet, seed)?;
        let mut radio =
            loader.radio(&file.radio, &(Air::default(), Topology::AllInRange), &world)?;
        world.set_air(radio.0.clone());
        world.set_topology(radio.1.clone());
        let (walkers, mut actions) = loader.handsets(&mut world)?;
        loader.voices(&mut world, keep_sound)?;
        let mut steps: Vec<_> = file.at.iter().collect();
        steps.sort_by_key(|step| step.get_ref().time.0);
        for step in steps {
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
            Ok::<_, Mistake>(Talkers::new(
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
            duration: file.duration.as_ref().map_or(secs(30), |duration| duration.get_ref().0),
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

fn crowd_name(number: usize, count: usize) -> String {
    format!("h{number:0width$}", width = count.to_string().len())
}

/// The users of a crowd, dealt into its groups, as fleet file text.
pub(crate) fn crowd(count: usize, groups: usize) -> String {
    let group = |number: usize| {
        if groups == 1 { "all".to_owned() } else { format!("g{}", number % groups + 1) }
    };
    let mut text: String =
        (0..groups).map(|number| format!("[groups.{}]\n", group(number))).collect();
    (0..count).for_each(|number| {
        _ = writeln!(
            text,
            "[users.{}]\ngroups = [\"{}\"]",
            crowd_name(number + 1, count),
            group(number)
        )
    });
    text
}

impl Loader<'_> {
    fn mistake<T>(&self, at: &Spanned<T>, message: impl std::fmt::Display) -> Mistake {
        self.source.mistake(at.span(), message)
    }

    fn number(&self, value: &Number, range: RangeInclusive<f64>) -> Result<Option<f64>, Mistake> {
        match value {
            Some(number) if !range.contains(number.get_ref()) => Err(self.mistake(
                number,
                format!("{number} is not between {} and {}", range.start(), range.end()),
            )),
            _ => Ok(value.as_ref().map(|number| *number.get_ref())),
        }
    }

    fn named(&self, name: &str, at: &Name, world: &World) -> Result<usize, Mistake> {
        let known = (0..world.size()).map(|who| world.node(who).name.as_str());
        world.find(name).ok_or_else(|| {
            self.mistake(at, format!("there is no handset `{name}`")).suggest(name, known)
        })
    }

    fn all(&self, names: &[Name], world: &World) -> Result<Vec<usize>, Mistake> {
        names.iter().map(|name| self.named(name.get_ref(), name, world)).collect()
    }

    fn fleet(&self) -> Result<Fleet, Error> {
        let (file, name) = (self.file, self.source.name.clone());
        let crowd_table = file.crowd.as_ref().map(Spanned::get_ref);
        let (count, groups) = crowd_table.map_or((0, 1), |CrowdTable { count, groups, .. }| {
            (*count, groups.unwrap_or(1).clamp(1, MAX_HANDSETS))
        });
        if let Some(table) = file.crowd.as_ref().filter(|_| count > MAX_HANDSETS) {
            return Err(self
                .mistake(table, format!("a scenario can have at most {MAX_HANDSETS} handsets"))
                .into());
        }
        let mut source = match (&file.fleet, &file.fleet_file) {
            (Some(_), Some(path)) => {
                return Err(self.mistake(path, "give `fleet` or `fleet-file`, not both").into());
            }
            (None, Some(path)) => Source::read(&self.folder.join(path.get_ref()))?,
            // Padded, so that a mistake in it is shown at its line of the scenario.
            (Some(text), None) => Source {
                name,
                text: "\n".repeat(self.source.line_of(text.span().start)) + text.get_ref(),
            },
            (None, None) => {
                let own = file.handsets.keys().filter(|name| {
                    !(1..=count).any(|number| crowd_name(number, count) == *name.get_ref())
                });
                let group = if groups == 1 { "all" } else { "g1" };
                let users: String = own
                    .map(|name| {
                        format!(
                            "[users.{}]\ngroups = [\"{group}\"]\n",
                            toml::Value::from(name.get_ref().as_str())
                        )
                    })
                    .collect();
                Source {
                    name,
                    text: format!(
                        "organization = \"Simulation\"\n{users}{}",
                        if count == 0 { "[groups.all]\n" } else { "" }
                    ),
                }
            }
        };
        if count > 0 {
            source.text = format!("{}\n{}", source.text, crowd(count, groups));
        }
        let fleet = Fleet::parse(&source)?;
        if !(1..=MAX_HANDSETS).contains(&fleet.handsets()) {
            return Err(self
                .source
                .mistake(0..0, format!("a scenario needs from 1 to {MAX_HANDSETS} handsets"))
                .advise("add [handsets.NAME], a [crowd] or a `fleet`")
                .into());
        }
        Ok(fleet)
    }

    /// What a table leaves out stays as it was.
    fn radio(
        &self,
        table: &RadioTable,
        (air, topology): &(Air, Topology),
        world: &World,
    ) -> Result<(Air, Topology), Mistake> {
        let span = |value: Option<Span>, old| value.map_or(old, |span| span.0.min(secs(60)));
        let old_fades = air.fades.unwrap_or(Fades { share: 0.0, mean: ms(60) });
        let fades = Fades {
            share: self.number(&table.faded, 0.0..=0.99)?.unwrap_or(old_fades.share),
            mean: span(table.fade, old_fades.mean).max(ms(1)),
        };
        let power_save = match table.power_save.as_ref().map(|spans| (spans, &spans.get_ref()[..]))
        {
            None => air.power_save,
            Some((_, [])) => None,
            Some((_, [shortest, longest])) if ms(1) <= shortest.0 && shortest.0 <= longest.0 => {
                Some([shortest.0, longest.0])
            }
            Some((at, _)) => {
                return Err(self
                    .mistake(at, "give the shortest and the longest time between clumps")
                    .advise("such as [\"100ms\", \"300ms\"]"));
            }
        };
        let air = Air {
            delay: span(table.delay, air.delay),
            jitter: span(table.jitter, air.jitter),
            reorders: table.reorder.unwrap_or(air.reorders),
            loss: self
                .number(&table.loss, 0.0..=1.0)
                .map_err(|mistake| mistake.advise("write 0.3 for 30 %"))?
                .unwrap_or(air.loss),
            duplication: self.number(&table.duplication, 0.0..=1.0)?.unwrap_or(air.duplication),
            fades: Some(fades).filter(|fades| fades.share >= 1e-6),
            power_save,
            kbit_s: table.kbit_s.or(air.kbit_s).filter(|kbit_s| *kbit_s > 0),
        };
        let topology = match (&table.links, self.number(&table.range_m, 0.0..=1e7)?, &table.range_m)
        {
            (Some(_), _, Some(range)) => {
                return Err(self.mistake(range, "give `range-m` or `links`, not both"));
            }
            (Some(links), ..) => Topology::Links(
                links
                    .iter()
                    .map(|link| self.link(link, world))
                    .collect::<Result<Vec<_>, _>>()?
                    .into_iter()
                    .flatten()
                    .collect(),
            ),
            (None, metres, _) => metres.map_or(topology.clone(), Topology::Range),
        };
        Ok((air, topology))
    }

    fn link(&self, link: &Name, world: &World) -> Result<Vec<(usize, usize)>, Mistake> {
        match link.get_ref().split_whitespace().collect::<Vec<_>>()[..] {
            [from, arrow @ ("-" | ">"), to] => {
                let (from, to) = (self.named(from, link, world)?, self.named(to, link, world)?);
                Ok(if arrow == ">" { vec![(from, to)] } else { vec![(from, to), (to, from)] })
            }
            _ => Err(self
                .mistake(link, "this is not a link")
                .advise("write \"alice - bob\", or \"alice > bob\" for one way")),
        }
    }

    /// `1970`, an offset such as `+3years` or `-2h`, or a time of day such as `08:30`.
    fn clock(&self, text: &Name) -> Result<i64, Mistake> {
        let seconds = |span: &str| {
            humantime::parse_duration(span).ok().map(|span| span.as_secs().min(1 << 40) as i64)
        };
        let unix_s = match text.get_ref().as_str() {
            "1970" => Some(0),
            fast if fast.starts_with('+') => seconds(&fast[1..]).map(|offset| EPOCH_S + offset),
            slow if slow.starts_with('-') => seconds(&slow[1..]).map(|offset| EPOCH_S - offset),
            time => time
                .split_once(':')
                .and_then(|(hours, minutes)| seconds(&format!("{hours}h {minutes}min")))
                .map(|offset| EPOCH_S + offset),
        };
        unix_s.ok_or_else(|| {
            self.mistake(text, "this is not a clock")
                .advise("write \"1970\", \"+3years\", \"-2h\" or \"08:30\"")
        })
    }

    fn handsets(&self, world: &mut World) -> Result<(Vec<Walker>, Vec<Timed>), Mistake> {
        let (mut walkers, mut off, mut places) = (Vec::new(), Vec::new(), Vec::new());
        if let Some(CrowdTable { count, area_m: Some(area), speed_m_s, .. }) =
            self.file.crowd.as_ref().map(Spanned::get_ref)
        {
            let speed = self.number(speed_m_s, 0.0..=1000.0)?.filter(|speed| *speed > 0.0);
            for who in (1..=*count)
                .filter_map(|number| world.find(&crowd_name(number, *count)))
                .collect::<Vec<_>>()
            {
                places.push((who, somewhere(*area, world)));
                walkers.extend(speed.map(|speed_m_s| Walker {
                    who,
                    speed_m_s,
                    route: Route::Roam(*area),
                    goal: None,
                }));
            }
        }
        for (name, table) in &self.file.handsets {
            let who = self.named(name.get_ref(), name, world)?;
            places.extend(table.position.map(|position| (who, position)));
            off.extend(table.off.then_some(who));
            let speed_m_s = self.number(&table.speed_m_s, 0.001..=1000.0)?.unwrap_or(WALKING_M_S);
            walkers.extend((!table.route.is_empty()).then(|| Walker {
                who,
                speed_m_s,
                route: Route::Points(table.route.clone()),
                goal: None,
            }));
            world.node_mut(who).clock_rate +=
                self.number(&table.drift_ppm, -10_000.0..=10_000.0)?.unwrap_or(0.0) / 1e6;
            table
                .clock
                .as_ref()
                .map(|clock| self.clock(clock))
                .transpose()?
                .into_iter()
                .for_each(|unix_s| world.set_clock(who, unix_s));
        }
        if !places.is_empty() {
            world.place(places);
        }
        // A crowd does not find its switches in the same instant.
        let spread = ms(10) * world.size() as u32;
        let on = (0..world.size()).filter(|who| !off.contains(who));
        Ok((
            walkers,
            on.map(|who| {
                (
                    Time::ZERO + spread.mul_f64(who as f64 / world.size() as f64),
                    Action::SwitchOn(who),
                )
            })
            .collect(),
        ))
    }

    fn voices(&self, world: &mut World, keep_sound: bool) -> Result<(), Error> {
        // What nobody decodes need not be encoded.
        if self.file.ears.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        let built_in: Vec<Arc<[f32]>> =
            SPEECH.iter().flat_map(|clip| wav::decode(clip)).map(Arc::from).collect();
        (0..world.size())
            .for_each(|who| world.give_speech(who, built_in[who % built_in.len()].clone()));
        for (name, path) in self
            .file
            .handsets
            .iter()
            .filter_map(|(name, table)| Some((name, table.speech.as_ref()?)))
        {
            let sound = wav::decode(&files::read(&self.folder.join(path.get_ref()), 256)?)
                .map_err(|error| self.mistake(path, error))?;
            let sound = Some(sound)
                .filter(|sound| !sound.is_empty())
                .ok_or_else(|| self.mistake(path, "this file has no sound"))?;
            world.give_speech(self.named(name.get_ref(), name, world)?, sound.into());
        }
        let usual = if world.size() <= ALL_HAVE_EARS { 0 } else { world.size() - 1 }..world.size();
        for who in
            self.file.ears.as_ref().map_or(Ok(usual.collect()), |names| self.all(names, world))?
        {
            world.give_ear(who, keep_sound);
        }
        Ok(())
    }

    fn step(
        &self,
        at: &Spanned<StepTable>,
        radio: &mut (Air, Topology),
        world: &World,
    ) -> Result<Vec<Timed>, Mistake> {
        let (step, mut actions) = (at.get_ref(), Vec::new());
        let who = || {
            step.who
                .as_ref()
                .ok_or_else(|| self.mistake(at, "this step needs `who`"))
                .and_then(|name| self.named(name.get_ref(), name, world))
        };
        if let Some(table) = &step.radio {
            *radio = self.radio(table, radio, world)?;
            actions.push(Action::Radio(radio.0.clone(), radio.1.clone()));
        }
        if let Some(sides) = &step.partition {
            actions.push(Action::Partition(
                sides.iter().map(|side| self.all(side, world)).collect::<Result<_, _>>()?,
            ));
        }
        match step.power {
            Some(Power::On) => actions.push(Action::SwitchOn(who()?)),
            Some(Power::Crash) => actions.push(Action::Crash(who()?)),
            Some(Power::Restart) => {
                actions.extend([Action::Crash(who()?), Action::SwitchOn(who()?)])
            }
            None => {}
        }
        if let Some(clock) = &step.clock {
            actions.push(Action::Clock(who()?, self.clock(clock)?));
        }
        if let Some(position) = step.move_to {
            actions.push(Action::Move(who()?, position));
        }
        if let Some(user) = &step.revoke {
            self.named(user.get_ref(), user, world)?;
            actions.push(Action::Revoke { user: user.get_ref().clone(), install_on: who()? });
        }
        if let Some(send) = &step.send {
            let bare = send.get_ref().as_str().map(|name| serde_json::json!({ "command": name }));
            let command = bare
                .map_or_else(|| serde_json::to_value(send.get_ref()), Ok)
                .and_then(serde_json::from_value);
            actions.push(Action::Command(
                who()?,
                command.map_err(|error| self.source.unknown(send.span(), &error.to_string()))?,
            ));
        }
        let (time, presses) = (
            Time::ZERO + step.time.0,
            matches!(actions.last(), Some(Action::Command(_, Command::Press { .. }))),
        );
        let mut timed: Vec<_> = actions.into_iter().map(|action| (time, action)).collect();
        if let Some(Span(length)) = step.talk {
            timed.extend((!presses).then_some((time, Action::Command(who()?, Command::PRESS))));
            timed.push((time + length, Action::Command(who()?, Command::Release)));
        }
        Some(timed)
            .filter(|timed| !timed.is_empty())
            .ok_or_else(|| self.mistake(at, "this step does nothing"))
    }

    fn expectation(
        &self,
        at: &Spanned<ExpectTable>,
        world: &World,
    ) -> Result<Expectation, Mistake> {
        let table = at.get_ref();
        let fields = table
            .event
            .as_ref()
            .and_then(|event| serde_json::to_value(event).ok()?.as_object().cloned());
        let (name, fields) = table
            .who
            .as_ref()
            .zip(fields)
            .ok_or_else(|| self.mistake(at, "an expectation needs `who` and `event`"))?;
        let within = (
            Time::ZERO + table.after.0,
            table.before.map_or(Time::NEVER, |before| Time::ZERO + before.0),
        );
        Ok(Expectation {
            line: self.source.line_of(at.span().start),
            who: self.named(name.get_ref(), name, world)?,
            fields,
            within,
            never: table.never,
        })
    }
}
