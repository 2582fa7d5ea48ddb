//! Who takes part: the fleet, where its handsets are, and which of them encode and play speech.

use std::fmt::Write;
use std::sync::Arc;

use talkaround_config::{ConfigError, Source};
use talkaround_protocol::Time;
use talkaround_provisioning::Fleet;
use talkaround_store::{Error, files};
use talkaround_voice::wav;
use toml::Spanned;

use super::{Loader, Timed};
use crate::scenario::Action;
use crate::scenario::file::CrowdTable;
use crate::users::{Route, Walker, somewhere};
use crate::{SPEECH, World, ms};

const MAX_HANDSETS: usize = 2000;
const WALKING_M_S: f64 = 1.4;
/// Decoding is the slowest part of a run, so in a crowd larger than this only the last handset
/// plays speech.
const ALL_HAVE_EARS: usize = 8;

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
    /// The number of handsets and of groups in the scenario's crowd.
    fn crowd_size(&self) -> (usize, usize) {
        let table = self.file.crowd.as_ref().map(Spanned::get_ref);
        table.map_or((0, 1), |CrowdTable { count, groups, .. }| {
            (*count, groups.unwrap_or(1).clamp(1, MAX_HANDSETS))
        })
    }

    pub(super) fn with_crowd(&self, mut fleet: Source) -> Source {
        if let (count @ 1.., groups) = self.crowd_size() {
            fleet.text = format!("{}\n{}", fleet.text, crowd(count, groups));
        }
        fleet
    }

    /// A fleet file that is written inside the scenario. It is padded, so that a mistake in it is
    /// shown at its line of the scenario.
    pub(super) fn inline(&self, text: &Spanned<String>) -> Source {
        let padding = "\n".repeat(self.source.line_of(text.span().start));
        Source { name: self.source.name.clone(), text: padding + text.get_ref() }
    }

    pub(super) fn fleet(&self) -> Result<Fleet, Error> {
        let file = self.file;
        let name = self.source.name.clone();
        let (count, groups) = self.crowd_size();
        if let Some(table) = file.crowd.as_ref()
            && count > MAX_HANDSETS
        {
            return Err(self
                .mistake(table, format!("a scenario can have at most {MAX_HANDSETS} handsets"))
                .into());
        }
        let source = match (&file.fleet, &file.fleet_file) {
            (Some(_), Some(path)) => {
                return Err(self.mistake(path, "give `fleet` or `fleet-file`, not both").into());
            }
            (None, Some(path)) => Source::read(&self.folder.join(path.get_ref()))?,
            (Some(text), None) => self.inline(text),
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
        let fleet = Fleet::parse(&self.with_crowd(source))?;
        if !(1..=MAX_HANDSETS).contains(&fleet.handsets()) {
            return Err(self
                .source
                .mistake(0..0, format!("a scenario needs from 1 to {MAX_HANDSETS} handsets"))
                .advise("add [handsets.NAME], a [crowd] or a `fleet`")
                .into());
        }
        Ok(fleet)
    }

    pub(super) fn handsets(
        &self,
        world: &mut World,
    ) -> Result<(Vec<Walker>, Vec<Timed>), ConfigError> {
        let mut walkers = Vec::new();
        let mut off = Vec::new();
        let mut places = Vec::new();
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
            let is_worn = table.screen == Some(false);
            let equipment = &mut world.node_mut(who).equipment;
            (equipment.has_no_screen, equipment.has_buttons) = (is_worn, is_worn);
            for other in self.all(&table.profiles, world)? {
                let profile = world.node(other).setup.profiles[0].clone();
                let setup = &mut world.node_mut(who).setup;
                setup.user = setup.profiles[0].credential.unverified().map(|own| own.user);
                setup.profiles.push(profile);
                off.push(other);
            }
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
        // The handsets are switched on over some time, as a real crowd's would be.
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

    pub(super) fn voices(&self, world: &mut World, keep_sound: bool) -> Result<(), Error> {
        // Speech is not encoded if no handset plays it.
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
}
