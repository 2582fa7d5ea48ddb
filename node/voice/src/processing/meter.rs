//! Measures the level of each block, and the noise floor between words.

use std::collections::VecDeque;

use super::{BLOCK, Block};
use crate::SAMPLES_A_MS;

/// The floor is the quietest moment among this many blocks. Speech has a gap within that time.
const BLOCKS_KEPT: usize = 150;
/// Speech is at least this much louder than the floor.
const ABOVE_FLOOR_DB: f32 = 9.0;
/// A quieter block is digital silence, which says nothing of the microphone's noise.
const SILENCE_DB: f32 = -110.0;
const QUIETEST_SPEECH_DB: f32 = -80.0;
/// The pole of a high-pass filter at about 120 Hz, which keeps rumble and offset out of the level.
const POLE: f32 = 0.984;
/// A block is a pure tone if a sine explains all but this share of its energy.
const TONE_RESIDUE: f32 = 0.0003;

pub(super) struct Reading {
    pub level_db: f32,
    /// The level that has lasted for three blocks, which a click does not.
    pub sustained_db: f32,
    /// The sound is clearly above the floor.
    pub stands_out: bool,
}

#[derive(Default)]
pub(super) struct Meter {
    /// The filter's last input and output.
    filter: (f32, f32),
    /// The power of the last three blocks.
    powers: [f32; 3],
    /// The levels of recent blocks, each averaged with the two before. The newest is first.
    levels_db: VecDeque<f32>,
}

fn decibels(power: f32) -> f32 {
    (10.0 * power.log10()).max(SILENCE_DB)
}

/// Whether a block is a single sine, such as an engineer's test tone. That is neither noise nor
/// speech, and passes as it is.
fn is_tone(block: &Block) -> bool {
    // Each sample of a sine is a fixed multiple of the sum of those 1 ms before and after it.
    let triples = block.windows(2 * SAMPLES_A_MS + 1).step_by(5);
    let pairs = triples.map(|window| (window[SAMPLES_A_MS], window[0] + window[2 * SAMPLES_A_MS]));
    let (middles, both, sums) =
        pairs.fold((0.0, 0.0, 0.0), |(middles, both, sums), (middle, sum)| {
            (middles + middle * middle, both + middle * sum, sums + sum * sum)
        });
    middles > 0.0 && sums - both * both / middles < TONE_RESIDUE * middles
}

impl Meter {
    pub(super) fn read(&mut self, block: &Block) -> Reading {
        let mut energy = 0.0;
        for sample in block {
            let (input, output) = self.filter;
            self.filter = (*sample, POLE * (output + sample - input));
            energy += self.filter.1 * self.filter.1;
        }
        // In silence the filter would decay into subnormal numbers, which are slow.
        if self.filter.1.abs() < 1e-10 {
            self.filter.1 = 0.0;
        }
        let power = energy / BLOCK as f32;
        self.powers = [if is_tone(block) { 0.0 } else { power }, self.powers[0], self.powers[1]];
        let sustained_db = decibels(self.powers.into_iter().fold(f32::MAX, f32::min));
        let mean_db = decibels(self.powers.iter().sum::<f32>() / 3.0);
        self.levels_db.truncate(BLOCKS_KEPT - 1);
        self.levels_db.push_front(if sustained_db > SILENCE_DB { mean_db } else { SILENCE_DB });
        let least_db = self.floor_db().map_or(f32::MAX, |floor| floor + ABOVE_FLOOR_DB);
        Reading {
            level_db: decibels(power),
            sustained_db: mean_db.min(sustained_db + 3.0),
            stands_out: sustained_db > least_db.max(QUIETEST_SPEECH_DB),
        }
    }

    pub(super) fn floor_db(&self) -> Option<f32> {
        self.levels_db.iter().copied().filter(|level| *level > SILENCE_DB).reduce(f32::min)
    }

    /// The lowest level of the newest blocks, once there have been that many.
    pub(super) fn lowest_db(&self, blocks: usize) -> Option<f32> {
        let newest = self.levels_db.iter().take(blocks).copied();
        (self.levels_db.len() >= blocks).then(|| newest.fold(f32::MAX, f32::min))
    }
}
