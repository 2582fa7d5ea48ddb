//! The records that handsets keep in a field trial, and the tables and page that merge them.

mod clocks;
mod map;
mod page;
mod pairs;
mod record;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use talkaround_config::{Source, listed};
use talkaround_store::Error;

use crate::page::fixed;
use crate::spreadsheet::to_csv;
use crate::stats::Distribution;
use crate::table::TextTable;
use pairs::{Pair, loss_percent};
use record::Run;
pub use record::{Line, VERSION};

/// The headings of the figures that [`figures`] gives.
const FIGURES: [&str; 6] = [
    "Packets lost, %",
    "Delay, ms",
    "Hops",
    "Distance, m",
    "Furthest heard, m",
    "Nearest missed, m",
];

/// The merged records of a field trial.
#[derive(Default)]
pub struct Trial {
    runs: Vec<Run>,
    /// Each file that repeats another, with that other.
    copies: BTreeSet<(String, String)>,
}

fn shown(value: f64, decimals: usize) -> Option<String> {
    value.is_finite().then(|| fixed(value, decimals))
}

fn or_dash(cell: Option<String>) -> String {
    cell.unwrap_or_else(|| "-".to_owned())
}

fn figures(pair: &Pair) -> [Option<String>; FIGURES.len()] {
    let distances = |is_heard: bool| {
        let outcomes = pair.outcomes.iter().filter(move |outcome| outcome.is_heard == is_heard);
        outcomes.filter_map(|outcome| outcome.distance_m)
    };
    [
        shown(loss_percent(&pair.heard), 1),
        shown(Distribution::of_finite(pair.delays_ms.clone()).percentile(50.0), 1),
        shown(
            Distribution::of_finite(pair.heard.iter().map(|heard| heard.hops.into()))
                .percentile(50.0),
            0,
        ),
        shown(Distribution::of_finite(distances(true).chain(distances(false))).percentile(50.0), 0),
        shown(distances(true).fold(f64::NAN, f64::max), 0),
        shown(distances(false).fold(f64::NAN, f64::min), 0),
    ]
}

impl Trial {
    /// Adds the record in a file.
    pub fn read(&mut self, path: &Path) -> Result<(), Error> {
        self.add(&Source::read(path)?)
    }

    /// Adds a record that is in memory. What has been added before is not counted again.
    pub fn add(&mut self, source: &Source) -> Result<(), Error> {
        for run in Run::all_in(source)? {
            match self.runs.iter_mut().find(|known| known.is_copy_of(&run)) {
                Some(known) => {
                    self.copies.insert((run.file.clone(), known.file.clone()));
                    if run.len() > known.len() {
                        *known = run;
                    }
                }
                None => self.runs.push(run),
            }
        }
        Ok(())
    }

    fn users(&self) -> BTreeSet<&str> {
        self.runs.iter().map(|run| run.user.as_str()).collect()
    }

    /// What would make the figures mislead, as sentences.
    pub fn warnings(&self) -> Vec<String> {
        let copy = |(file, first): &(String, String)| {
            if file == first {
                format!("{file} was given twice. It is counted once.")
            } else {
                format!("{file} repeats {first}. What both hold is counted once.")
            }
        };
        let mut warnings: Vec<_> = self.copies.iter().map(copy).collect();
        warnings.extend(self.of_groups());
        let pairs = Pair::all(&self.runs);
        let apart =
            pairs.iter().filter(|pair| !pair.have_common_span && pair.talker < pair.listener);
        let apart: Vec<_> =
            apart.map(|pair| format!("{} with {}", pair.talker, pair.listener)).collect();
        if !apart.is_empty() {
            warnings.push(format!(
                "These handsets never recorded at the same time, so they have no figures: {}. If they \
                 did, a clock was wrong. Begin the next trial with all handsets in range of each other.",
                listed(&apart)
            ));
        }
        let users_with = |has: fn(&Run) -> bool| {
            let users = self.runs.iter().filter(|run| has(run)).map(|run| &run.user);
            Vec::from_iter(users.collect::<BTreeSet<_>>())
        };
        let mute = users_with(|run| run.track.iter().any(|here| here.is_mute));
        if !mute.is_empty() {
            warnings.push(format!(
                "These handsets had no microphone: {}. Their bursts show whether they were in \
                 reach, but not how much speech would have been lost.",
                listed(&mute)
            ));
        }
        let untimed = users_with(Run::is_untimed);
        if !untimed.is_empty() {
            warnings.push(format!(
                "An earlier version of talkaround made records of {}. All their bursts count, even \
                 while the other handset was not recording, and their misses have no distance.",
                listed(&untimed)
            ));
        }
        warnings
    }

    fn of_groups(&self) -> Option<String> {
        let mut users: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for run in &self.runs {
            for group in run.track.iter().filter_map(|here| here.group.as_deref()) {
                users.entry(group).or_default().insert(&run.user);
            }
        }
        let on_group = |(group, users): (&&str, &BTreeSet<&str>)| {
            format!("{} on {group}", listed(&Vec::from_iter(users)))
        };
        (users.len() > 1).then(|| {
            format!(
                "The handsets were on different groups: {}. A burst on another group is not counted \
                 as missed. Select one group on all of them.",
                users.iter().map(on_group).collect::<Vec<_>>().join("; ")
            )
        })
    }

    /// A table of each user's presses, and one of each pair of talker and listener.
    pub fn tables(&self) -> [TextTable; 2] {
        let mut access = TextTable::new(&[
            "Handset",
            "Presses",
            "Talked",
            "Access, median ms",
            "Access, 95 % ms",
        ]);
        for user in self.users() {
            let runs = self.runs.iter().filter(|run| run.user == user);
            let presses: Vec<_> = runs.flat_map(|run| &run.presses).collect();
            let times = Distribution::of_finite(presses.iter().filter_map(|press| press.access_ms));
            access.row([
                user.to_owned(),
                presses.len().to_string(),
                presses.iter().filter(|press| press.talked).count().to_string(),
                or_dash(shown(times.percentile(50.0), 1)),
                or_dash(shown(times.percentile(95.0), 1)),
            ]);
        }
        let mut table =
            TextTable::new(&[&["Talker to listener", "Bursts heard"], &FIGURES[..]].concat());
        for pair in Pair::all(&self.runs) {
            let of = pair.spoken.map(|spoken| format!(" of {spoken}")).unwrap_or_default();
            let names = format!("{} to {}", pair.talker, pair.listener);
            let heard = format!("{}{of}", pair.bursts_heard());
            table.row([names, heard].into_iter().chain(figures(&pair).map(or_dash)));
        }
        [access, table]
    }

    /// The table of pairs for a spreadsheet. A figure that is not known is an empty cell.
    pub fn to_csv(&self) -> Vec<u8> {
        let headings =
            ["Talker", "Listener", "Bursts spoken", "Bursts heard"].iter().chain(&FIGURES);
        let row = |pair: Pair| {
            let counts = [pair.spoken, Some(pair.bursts_heard())];
            [pair.talker, pair.listener]
                .map(|name| Some(name.to_owned()))
                .into_iter()
                .chain(counts.map(|count| count.map(|count| count.to_string())))
                .chain(figures(&pair))
                .map(Option::unwrap_or_default)
                .collect()
        };
        let headings = headings.map(|heading| (*heading).to_owned()).collect();
        to_csv(std::iter::once(headings).chain(Pair::all(&self.runs).into_iter().map(row)))
    }
}
