//! Makes links uneven: the shadows of the ground, radios that differ, and fading.
//!
//! Each gain is a function of a seed, the places and the time. It therefore uses none of the world's
//! random numbers, and a benchmark can look it up afterwards.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;

/// Shadows are a sum of this many waves, whose lengths are of the order of `SHADOW_M`.
const WAVES: usize = 16;
const SHADOW_M: f64 = 25.0;
/// Radios differ by this share of the shadowing, both as transmitters and as receivers.
const OF_RADIOS: f64 = 0.25;
/// Fading keeps its level for one step, and takes `STEPS_A_FADE` to move to an unrelated one.
const STEP_US: u64 = 20_000;
const STEPS_A_FADE: u64 = 8;

/// The standard deviations of a link's gain, in decibels.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unevenness {
    /// From place to place.
    pub shadowing_db: f64,
    /// From moment to moment.
    pub fading_db: f64,
}

#[derive(Clone, Default)]
pub(crate) struct Ground {
    unevenness: Unevenness,
    seed: u64,
    /// Each wave's number along the two coordinates of both ends, and its phase.
    waves: Vec<([f64; 4], f64)>,
}

/// Draws from the standard normal distribution, by Box and Muller's method.
fn normal(rng: &mut ChaCha8Rng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos()
}

fn of_decibels(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

impl Ground {
    pub(crate) fn new(unevenness: Unevenness, seed: u64) -> Ground {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let wave = |_| ([(); 4].map(|()| normal(rng) / SHADOW_M), TAU * rng.random::<f64>());
        let count = if unevenness.shadowing_db > 0.0 { WAVES } else { 0 };
        Ground { unevenness, seed, waves: (0..count).map(wave).collect() }
    }

    /// Two normal numbers, which are the same whenever the three keys are.
    fn drawn(&self, keys: [u64; 3]) -> [f64; 2] {
        let [a, b, c] = keys;
        let seed = [self.seed, a, b, c].map(u64::to_le_bytes);
        let rng = &mut ChaCha8Rng::from_seed(seed.as_flattened().try_into().expect("32 octets"));
        [normal(rng), normal(rng)]
    }

    /// The lasting gain of a link between two radios at these places.
    pub(super) fn shadowing(&self, (from, to): (usize, usize), a: [f64; 2], b: [f64; 2]) -> f64 {
        if self.waves.is_empty() {
            return 1.0;
        }
        let waves = |[x, y]: [f64; 2], [u, v]: [f64; 2]| -> f64 {
            let at =
                |([k, l, m, n], phase): &([f64; 4], f64)| k * x + l * y + m * u + n * v + phase;
            self.waves.iter().map(|wave| at(wave).cos()).sum()
        };
        // The ground's shadow is the same in both directions, and needs some distance to fall.
        let apart = 1.0 - (-(a[0] - b[0]).hypot(a[1] - b[1]) / SHADOW_M).exp();
        let of_ground = apart * (waves(a, b) + waves(b, a)) / (WAVES as f64).sqrt();
        let of_radio = |who: usize| self.drawn([u64::MAX, who as u64, 0]);
        let of_radios = OF_RADIOS * (of_radio(from)[0] + of_radio(to)[1]);
        of_decibels(self.unevenness.shadowing_db * (of_ground + of_radios))
    }

    /// The number of the step of fading at a time, if there is fading.
    pub(super) fn step_at(&self, now: Time) -> Option<u64> {
        (self.unevenness.fading_db > 0.0).then(|| now.as_micros() / STEP_US)
    }

    /// The passing gain of a link in one step, which is the same in both directions.
    pub(super) fn fading(&self, (from, to): (usize, usize), step: u64) -> f64 {
        let (one, other) = (from.min(to) as u64, from.max(to) as u64);
        let step = step + one + other;
        let level = |fade| self.drawn([one, other, fade])[0];
        // The weights' squares add up to one, so the spread is the same at every step.
        let (next, last) =
            (TAU / 4.0 * (step % STEPS_A_FADE) as f64 / STEPS_A_FADE as f64).sin_cos();
        let fade = step / STEPS_A_FADE;
        of_decibels(self.unevenness.fading_db * (last * level(fade) + next * level(fade + 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deviation_db(gains: impl Iterator<Item = f64>) -> f64 {
        let squares: Vec<_> = gains.map(|gain| (10.0 * gain.log10()).powi(2)).collect();
        (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
    }

    #[test]
    fn links_differ_by_place_by_direction_and_by_the_moment_as_much_as_was_asked() {
        let ground = |seed| Ground::new(Unevenness { shadowing_db: 6.0, fading_db: 3.0 }, seed);
        let (here, there) = ([0.0; 2], [90.0, 20.0]);
        let forth = |seed| ground(seed).shadowing((0, 1), here, there);
        let back = |seed| ground(seed).shadowing((1, 0), there, here);
        let a_step_on = |seed| ground(seed).shadowing((0, 1), [1.0, 0.0], there);
        let over_seeds = |gain: &dyn Fn(u64) -> f64| deviation_db((0..2000).map(gain));
        assert!((5.6..6.8).contains(&over_seeds(&forth)));
        assert!((2.6..3.4).contains(&over_seeds(&|seed| forth(seed) / back(seed))));
        assert!(over_seeds(&|seed| forth(seed) / a_step_on(seed)) < 0.5);
        assert!((2.7..3.3).contains(&over_seeds(&|step| ground(1).fading((0, 1), step))));
    }
}
