//! Speech from one handset to another over the field rig's channels, with no sound cards.

use std::time::Duration;

use talkaround_protocol::api::Command;
use talkaround_reports::TextTable;
use talkaround_voice::{RATE, samples_in};

use super::{at, give, team};
use crate::{Air, Distribution, SPEECH, in_ms, ms};

/// What a listener heard of one burst, and what it cost.
pub struct Heard {
    /// What the listener played, from the instant that the first word was said.
    pub sound: Vec<f32>,
    pub played_percent: f64,
    pub mouth_to_ear_ms: Distribution,
    /// The share of the channel's time that was used, at 1 and at 6 Mbit/s.
    pub airtime_percent: [f64; 2],
}

/// How the speech is said.
#[derive(Clone, Copy, Debug)]
pub struct Manner {
    /// How long the two handsets have been on before the press.
    pub met_for: Duration,
    /// The silence between the press and the first word.
    pub lead: Duration,
    /// There is no automatic level and no noise suppression.
    pub is_raw: bool,
}

/// The first burst between two handsets.
pub fn say(speech: &[f32], manner: Manner, air: &Air, seed: u64) -> Heard {
    let mut world = team(2, "", seed);
    world.node_mut(1).setup.options.no_tones = true;
    world.set_air(air.clone());
    let said =
        [&vec![0.0; samples_in(manner.lead)], speech, &vec![0.0; RATE as usize]].concat().into();
    if manner.is_raw {
        world.give_raw_speech(0, said);
    } else {
        world.give_speech(0, said);
    }
    world.give_ear(1, true);
    world.switch_all_on(ms(100));
    world.run_until(at(manner.met_for.as_secs_f64() + (seed % 97) as f64 / 1000.0));
    give(&mut world, 0, Command::PRESS);
    world.run_for(manner.lead);
    let began = world.now();
    let before = world.voice(1).tally();
    let airtime = world.traffic().airtime;
    let delays = world.voice(1).mouth_to_ear.len();
    let length = Duration::from_secs(speech.len() as u64) / RATE;
    world.run_for(length);
    let airtime_percent = [0, 1].map(|rate| {
        100.0 * (world.traffic().airtime[rate] - airtime[rate]).div_duration_f64(length)
    });
    give(&mut world, 0, Command::Release);
    world.run_for(ms(1000));
    let voice = world.voice(1);
    let tally = world.voice(1).tally();
    let decoded = (tally.decoded - before.decoded) as f64;
    let missed = (tally.missed - before.missed) as f64;
    Heard {
        sound: voice.played.iter().flatten().skip(samples_in(began - at(0.0))).copied().collect(),
        played_percent: 100.0 * decoded / (decoded + missed),
        mouth_to_ear_ms: voice.mouth_to_ear[delays..].iter().map(|delay| in_ms(*delay)).collect(),
        airtime_percent,
    }
}

/// The three built-in sentences, with pauses between.
pub fn sentences() -> Vec<f32> {
    let pause = vec![0.0; RATE as usize / 3];
    SPEECH
        .iter()
        .flat_map(|clip| talkaround_voice::wav::decode(clip))
        .flat_map(|sentence| [sentence, pause.clone()])
        .flatten()
        .collect()
}

/// Measures speech on the channels that are named, or with none on all. `keep` is given the
/// channel's name, the seed, and what was heard.
pub fn table(
    speech: &[f32],
    manner: Manner,
    channels: &[String],
    seeds: u64,
    mut keep: impl FnMut(&str, u64, &[f32]),
) -> TextTable {
    let mut grid = TextTable::new(&[
        "Channel",
        "Speech played",
        "Mouth to ear, median",
        "Airtime at 1 Mbit/s",
        "At 6 Mbit/s",
    ]);
    for (name, air) in Air::of_the_rig() {
        if !channels.is_empty() && !channels.iter().any(|channel| channel == name) {
            continue;
        }
        let runs: Vec<Heard> = (0..seeds).map(|seed| say(speech, manner, &air, seed)).collect();
        (0..).zip(&runs).for_each(|(seed, heard)| keep(name, seed, &heard.sound));
        let mean = |figure: &dyn Fn(&Heard) -> f64| {
            runs.iter().map(figure).sum::<f64>() / runs.len() as f64
        };
        grid.row([
            name.to_owned(),
            format!("{:.1} %", mean(&|heard| heard.played_percent)),
            format!("{:.0} ms", mean(&|heard| heard.mouth_to_ear_ms.percentile(50.0))),
            format!("{:.1} %", mean(&|heard| heard.airtime_percent[0])),
            format!("{:.1} %", mean(&|heard| heard.airtime_percent[1])),
        ]);
    }
    grid
}
