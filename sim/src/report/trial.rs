//! The records that handsets keep in a field trial, and the page that merges them.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use talkaround_protocol::api::BurstFigures;
use talkaround_provisioning::Error;
use talkaround_provisioning::text::Source;

use super::{TextTable, page, plot};
use crate::Distribution;

/// The version of the format of a trial's record.
pub const VERSION: u32 = 1;
/// A longer round trip than this is left out, because one of the two handsets restarted its clock
/// in between.
const LONGEST_ROUND_TRIP_MS: f64 = 4000.0;

/// One line of JSON in a record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "record", rename_all = "kebab-case")]
pub enum Line {
    Trial {
        version: u32,
        user: String,
    },
    /// A press of the button. `access_ms` is null if it was queued or denied.
    Pressed {
        at_s: f64,
        access_ms: Option<f64>,
        talked: bool,
    },
    Heard {
        at_s: f64,
        talker: String,
        hops: u8,
        distance_m: Option<f64>,
        #[serde(flatten)]
        figures: BurstFigures,
    },
}

struct Burst {
    hops: u8,
    distance_m: Option<f64>,
    figures: BurstFigures,
}

impl Burst {
    fn loss_percent(&self) -> f64 {
        100.0 * f64::from(self.figures.lost)
            / (f64::from(self.figures.packets) + f64::from(self.figures.lost))
    }
}

/// The merged records of a field trial.
#[derive(Default)]
pub struct Trial {
    /// Each user's presses: the access time, and whether they talked.
    presses: BTreeMap<String, Vec<(Option<f64>, bool)>>,
    /// The bursts that were heard, by talker and listener.
    bursts: BTreeMap<(String, String), Vec<Burst>>,
}

fn shown(value: f64, decimals: usize) -> String {
    if value.is_finite() { format!("{value:.decimals$}") } else { "-".to_owned() }
}

impl Trial {
    /// Adds the record in a file.
    pub fn read(&mut self, path: &Path) -> Result<(), Error> {
        self.add(&Source::read(path)?)
    }

    /// Adds a record that is in memory.
    pub fn add(&mut self, source: &Source) -> Result<(), Error> {
        let mut own = None;
        let mut offset = 0;
        for text in source.text.split_inclusive('\n') {
            let span = offset..offset + text.len();
            offset = span.end;
            match (serde_json::from_str(text), &own) {
                (Ok(Line::Trial { version, .. }), _) if version > VERSION => {
                    return Err(Error::Newer {
                        path: source.name.clone().into(),
                        version,
                        known: VERSION,
                    });
                }
                (Ok(Line::Trial { user, .. }), _) => {
                    self.presses.entry(user.clone()).or_default();
                    own = Some(user);
                }
                (Ok(Line::Pressed { access_ms, talked, .. }), Some(own)) => {
                    self.presses.entry(own.clone()).or_default().push((access_ms, talked))
                }
                (Ok(Line::Heard { talker, hops, distance_m, figures, .. }), Some(own)) => {
                    self.bursts.entry((talker, own.clone())).or_default().push(Burst {
                        hops,
                        distance_m,
                        figures,
                    });
                }
                // An unfinished last line is ignored, because a flat battery may have cut it.
                (Err(_), _) if text.trim().is_empty() || own.is_some() && !text.ends_with('\n') => {
                }
                _ => {
                    return Err(source
                        .mistake(span, "this is not a line of a trial's record")
                        .advise("give the files that `talkaround trial` wrote")
                        .into());
                }
            }
        }
        own.map(drop).ok_or_else(|| {
            Error::refused(
                format!("{} is empty", source.name),
                "give the files that `talkaround trial` wrote",
            )
        })
    }

    /// The one-way delays, as half the round trip. Each burst is paired with the one in the other
    /// direction at the same point of the trial.
    fn delays_ms(&self, (talker, listener): &(String, String)) -> Vec<f64> {
        let there = &self.bursts[&(talker.clone(), listener.clone())];
        let back =
            self.bursts.get(&(listener.clone(), talker.clone())).map_or(&[][..], Vec::as_slice);
        let delay = |(index, burst): (usize, &Burst)| {
            let other = back
                .get(index * back.len() / there.len())
                .filter(|other| other.figures.packets > 0 && burst.figures.packets > 0);
            let round_trip = other.map(|other| burst.figures.transit_ms + other.figures.transit_ms);
            round_trip
                .filter(|ms| ms.abs() < LONGEST_ROUND_TRIP_MS)
                .map_or(f64::NAN, |ms| ms.max(0.0) / 2.0)
        };
        there.iter().enumerate().map(delay).collect()
    }

    /// A table of each user's presses, and one of each pair of talker and listener.
    pub fn grids(&self) -> [TextTable; 2] {
        let mut access = TextTable::new(&[
            "Handset",
            "Presses",
            "Talked",
            "Access, median ms",
            "Access, 95 % ms",
        ]);
        for (user, presses) in &self.presses {
            let times: Distribution =
                presses.iter().filter_map(|(access_ms, _)| *access_ms).collect();
            access.row([
                user.clone(),
                presses.len().to_string(),
                self.talked(user).to_string(),
                shown(times.percentile(50.0), 1),
                shown(times.percentile(95.0), 1),
            ]);
        }
        let mut pairs = TextTable::new(&[
            "Talker to listener",
            "Bursts heard",
            "Packets lost, %",
            "Delay, ms",
            "Hops",
            "Distance, m",
        ]);
        let median = |values: &mut dyn Iterator<Item = f64>| {
            values.filter(|value| value.is_finite()).collect::<Distribution>().percentile(50.0)
        };
        let talkers: std::collections::BTreeSet<_> =
            self.presses.keys().chain(self.bursts.keys().map(|(talker, _)| talker)).collect();
        for pair in talkers.iter().flat_map(|talker| {
            self.presses
                .keys()
                .filter(move |listener| listener != talker)
                .map(|listener| ((*talker).clone(), listener.clone()))
        }) {
            let bursts = self.bursts.get(&pair).map_or(&[][..], Vec::as_slice);
            let sum = |part: fn(&BurstFigures) -> u32| {
                bursts.iter().map(|burst| f64::from(part(&burst.figures))).sum::<f64>()
            };
            let delays = if bursts.is_empty() { Vec::new() } else { self.delays_ms(&pair) };
            let of = if self.presses.contains_key(&pair.0) {
                format!(" of {}", self.talked(&pair.0))
            } else {
                String::new()
            };
            pairs.row([
                format!("{} to {}", pair.0, pair.1),
                format!("{}{of}", bursts.len()),
                shown(
                    100.0 * sum(|figures| figures.lost)
                        / (sum(|figures| figures.lost) + sum(|figures| figures.packets)),
                    1,
                ),
                shown(median(&mut delays.into_iter()), 1),
                shown(median(&mut bursts.iter().map(|burst| f64::from(burst.hops))), 0),
                shown(median(&mut bursts.iter().filter_map(|burst| burst.distance_m)), 0),
            ]);
        }
        [access, pairs]
    }

    fn talked(&self, user: &str) -> usize {
        self.presses
            .get(user)
            .map_or(0, |presses| presses.iter().filter(|(_, talked)| *talked).count())
    }

    /// The trial as a page that needs no other file.
    pub fn to_html(&self) -> String {
        let all: Vec<(&Burst, f64)> = self
            .bursts
            .iter()
            .flat_map(|(pair, bursts)| bursts.iter().zip(self.delays_ms(pair)))
            .collect();
        let finite = |values: &mut dyn Iterator<Item = f64>| {
            values.filter(|value| value.is_finite()).collect::<Distribution>()
        };
        let distributions = [
            plot::cumulative(
                "Press to grant, ms",
                &finite(
                    &mut self.presses.values().flatten().filter_map(|(access_ms, _)| *access_ms),
                ),
            ),
            plot::cumulative(
                "Packets lost in a burst, %",
                &finite(&mut all.iter().map(|(burst, _)| burst.loss_percent())),
            ),
            plot::cumulative(
                "Delay on the air, ms",
                &finite(&mut all.iter().map(|(_, delay)| *delay)),
            ),
        ];
        let against = |label, value: fn(&Burst, f64) -> f64| {
            plot::scatter(
                ["Distance, m", label],
                all.iter()
                    .filter_map(|(burst, delay)| Some((burst.distance_m?, value(burst, *delay)))),
            )
        };
        let by_distance = [
            against("Packets lost, %", |burst, _| burst.loss_percent()),
            against("Delay, ms", |_, delay| delay),
            against("Hops", |burst, _| burst.hops.into()),
        ]
        .concat();
        let by_distance = if by_distance.is_empty() {
            "<p>No positions were known.</p>".to_owned()
        } else {
            by_distance
        };
        let [access, pairs] = self.grids().map(|grid| grid.to_html());
        let body = format!(
            "<h2>Access</h2>{access}<h2>Each pair</h2>{pairs}<h2>Distributions</h2><div class=plots>{}</div><h2>Against distance</h2><div class=plots>{by_distance}</div>",
            distributions.concat()
        );
        let facts = format!(
            "{} handsets, {} bursts heard. Delay is half the round trip between two handsets, without sound cards or the jitter buffer.",
            self.presses.len(),
            all.len()
        );
        page("Field trial", &facts, &body)
    }
}
