//! A whole incident: many teams on one channel, long lines of relays, and people on the move.

pub mod moves;
pub mod teams;

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use talkaround_reports::TextTable;

use self::teams::{Layout, Outcome};
use crate::{Air, Distribution, RadioModel, SPEECH, World, secs};

const RANGE_M: f64 = 100.0;
const MODELS: [RadioModel; 2] = [RadioModel::Disc, RadioModel::Wifi];

/// The radio model of a measurement, and its multicast rate.
#[derive(Clone, Copy, Debug)]
pub struct Radio {
    pub model: RadioModel,
    pub kbit_s: u32,
}

impl Radio {
    fn air(self, loss: f64) -> Air {
        Air { model: self.model, kbit_s: Some(self.kbit_s), ..Air::lossy(loss) }
    }
}

fn give_voices(world: &mut World, talkers: impl IntoIterator<Item = usize>) {
    for who in talkers {
        let clip = talkaround_voice::wav::decode(SPEECH[who % SPEECH.len()]);
        world.give_speech(who, Arc::from(clip.expect("the built-in speech is a WAV file")));
    }
}

/// About a thousand handsets in 83 teams and a command group, with 20 talking.
pub const THOUSAND: Layout =
    Layout { has_command: true, quiet_for: secs(60), rounds: 2, ..Layout::new(83, 100.0, 19) };
/// More groups talk in one spot than a 1 Mbit/s channel can carry, and then one has a mayday.
pub const OVERLOAD: Layout = Layout { has_mayday: true, rounds: 1, ..Layout::new(16, 0.0, 16) };

const INCIDENTS: [(Layout, u32, &str); 5] = [
    (Layout::new(4, 100.0, 2), 1000, "90 %, 2.5, 300 ms"),
    (Layout::new(4, 100.0, 4), 1000, "90 %, 2.5, 300 ms"),
    (Layout::new(9, 100.0, 3), 1000, "90 %, 2.5, 300 ms"),
    (Layout::new(16, 100.0, 8), 6000, "97 %, 2.5, 300 ms"),
    (Layout::new(9, 150.0, 6), 6000, "97 %, 4"),
];

/// How often [`table`] reports progress.
pub const STEPS: usize = INCIDENTS.len() + 6;

fn runs(layout: Layout, radio: Radio, seeds: Range<u64>) -> Vec<Outcome> {
    seeds.into_par_iter().map(|seed| teams::run(layout, radio, seed)).collect()
}

fn each(outcomes: &[Outcome], figure: impl Fn(&Outcome) -> f64) -> Distribution {
    outcomes.iter().map(figure).collect()
}

fn pooled(outcomes: &[Outcome], samples: impl Fn(&Outcome) -> &Distribution) -> Distribution {
    outcomes.iter().flat_map(|outcome| samples(outcome).sorted()).copied().collect()
}

/// The worst listener in the median layout and in the worst one, the copies, and the grant.
fn capacity(outcomes: &[Outcome]) -> String {
    let worst = each(outcomes, |outcome| outcome.played_percent.percentile(0.0));
    format!(
        "{:.1} % ({:.1}), {:.1}, {:.0} ms",
        worst.percentile(50.0),
        worst.percentile(0.0),
        each(outcomes, |outcome| outcome.copies).percentile(50.0),
        pooled(outcomes, |outcome| &outcome.grant_ms).percentile(95.0)
    )
}

/// Measures each row of the table of incidents, on this many layouts from `first_seed` on.
pub fn table(first_seed: u64, layouts: u64, progress: impl Fn()) -> TextTable {
    let seeds = |count: u64| first_seed..first_seed.saturating_add(count);
    let mut grid = TextTable::new(&["Measure", "Target", "Disc", "802.11"]);
    let mut row = |name: &str, target: &str, cell: &dyn Fn(RadioModel) -> String| {
        grid.row([name.to_owned(), target.to_owned()].into_iter().chain(MODELS.map(cell)));
        progress();
    };
    let on_both_rates = |model,
                         trials,
                         figure: &(dyn Fn(Radio, u64) -> f64 + Sync)|
     -> Distribution {
        let one = |seed| [1000, 6000].map(|kbit_s| figure(Radio { model, kbit_s }, seed));
        seeds(trials).into_par_iter().flat_map_iter(one).collect::<Vec<_>>().into_iter().collect()
    };
    for (layout, kbit_s, target) in INCIDENTS {
        let Layout { teams, talkers, sector_m, .. } = layout;
        let name = format!(
            "{} handsets, {talkers} talkers, {} Mbit/s, sectors of {sector_m} m",
            teams * 12,
            kbit_s / 1000
        );
        row(&name, target, &|model| {
            capacity(&runs(layout, Radio { model, kbit_s }, seeds(layouts)))
        });
    }
    row(
        "Ten groups in one spot, 1 Mbit/s: worst listener, mouth to ear",
        "97 %, 300 ms",
        &|model| {
            let outcomes = runs(
                Layout::new(10, 0.0, 10),
                Radio { model, kbit_s: 1000 },
                seeds(layouts.div_ceil(3)),
            );
            let delay = pooled(&outcomes, |outcome| &outcome.mouth_to_ear_ms).percentile(95.0);
            format!(
                "{:.1} %, {delay:.0} ms",
                pooled(&outcomes, |outcome| &outcome.played_percent).percentile(0.0)
            )
        },
    );
    row(
        "Sixteen groups and a mayday: its worst listener, the others', presses refused",
        "-",
        &|model| {
            let outcome = teams::run(OVERLOAD, Radio { model, kbit_s: 1000 }, first_seed);
            let [mayday, all] = [&outcome.foremost_played_percent, &outcome.played_percent]
                .map(|all| all.percentile(0.0));
            format!("{mayday:.1} %, {all:.1} %, {}", outcome.refused)
        },
    );
    row("A line of 24: the far end, worst", "90 %", &|model| {
        let line = |radio, seed: u64| moves::line_percent(24, seed.is_multiple_of(2), radio, seed);
        format!("{:.1} %", on_both_rates(model, layouts, &line).percentile(0.0))
    });
    row("Walking behind a relay: longest gap, 95 %", "300 ms", &|model| {
        format!(
            "{:.0} ms",
            on_both_rates(model, layouts * 4, &moves::walk_behind_ms).percentile(95.0)
        )
    });
    row("Two talkers meet through a relay, 95 %", "300 ms", &|model| {
        format!(
            "{:.0} ms",
            on_both_rates(model, layouts * 10, &moves::talkers_meet_ms).percentile(95.0)
        )
    });
    let thousands: Vec<_> = MODELS
        .par_iter()
        .map(|model| teams::run(THOUSAND, Radio { model: *model, kbit_s: 6000 }, first_seed))
        .collect();
    row(
        "997 handsets, 20 talkers, 6 Mbit/s: listeners who play 97 %, slowest grant, alert",
        "95 %, 300 ms, 1,000 ms",
        &|model| {
            let outcome = &thousands[usize::from(model == RadioModel::Wifi)];
            let played = outcome.played_percent.sorted();
            let served = played.iter().filter(|percent| **percent >= 97.0).count() as f64
                / played.len() as f64;
            let alert_ms = outcome.alert_ms.unwrap_or(f64::INFINITY);
            format!(
                "{:.1} %, {:.0} ms, {alert_ms:.0} ms",
                100.0 * served,
                outcome.grant_ms.percentile(100.0)
            )
        },
    );
    grid
}
