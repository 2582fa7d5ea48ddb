//! Makes speech longer or shorter by one pitch period, which the ear does not notice.

use std::ops::RangeInclusive;

use crate::SAMPLES_A_MS;

/// The number of samples that are compared, and then cross-faded.
pub(crate) const OVERLAP: usize = 5 * SAMPLES_A_MS;
pub(crate) const LONGEST_PERIOD: usize = 15 * SAMPLES_A_MS;
const SHORTEST_PERIOD: usize = 5 * SAMPLES_A_MS / 2;
const ALIKE: f32 = 0.9;
/// Only every third sample is compared, which misses nothing of wideband speech.
const STEP: usize = 3;

/// The period among `periods` at which `shifted` is most like `head`, if it is like enough.
fn best_period<'a>(
    head: &[f32],
    periods: RangeInclusive<usize>,
    shifted: impl Fn(usize) -> &'a [f32],
) -> Option<usize> {
    let likeness = |period: usize| {
        let pairs = head.iter().zip(shifted(period)).step_by(STEP);
        let (both, first, second) = pairs.fold((0.0, 0.0, 0.0), |(both, first, second), (a, b)| {
            (both + a * b, first + a * a, second + b * b)
        });
        (period, 2.0 * both / (first + second + f32::MIN_POSITIVE))
    };
    let best = periods.map(likeness).max_by(|a, b| a.1.total_cmp(&b.1));
    best.filter(|(_, likeness)| *likeness >= ALIKE).map(|(period, _)| period)
}

pub(crate) fn cross_fade(from: &[f32], to: &[f32]) -> Vec<f32> {
    let mix = |(index, (from, to)): (usize, (&f32, &f32))| {
        from + (to - from) * index as f32 / OVERLAP as f32
    };
    from.iter().zip(to).take(OVERLAP).enumerate().map(mix).collect()
}

/// Cuts at most `most` samples from the start of `sound`: any number in a pause, else one period.
pub(crate) fn shorten(sound: &mut Vec<f32>, most: usize, is_pause: bool) -> usize {
    let Some(room) = sound.len().checked_sub(OVERLAP) else { return 0 };
    let longest = most.min(room);
    let periods = SHORTEST_PERIOD..=longest.min(LONGEST_PERIOD);
    let cut = if is_pause {
        Some(longest)
    } else {
        best_period(&sound[..OVERLAP], periods, |period| &sound[period..])
    };
    let Some(cut) = cut else { return 0 };
    let seam = cross_fade(sound, &sound[cut..]);
    sound.splice(..cut + OVERLAP, seam);
    cut
}

/// Plays the end of `played` once more before `sound`: about `wanted` samples in a pause, else one
/// period.
pub(crate) fn lengthen(
    sound: &mut Vec<f32>,
    played: &[f32],
    wanted: usize,
    is_pause: bool,
) -> usize {
    if sound.len() < OVERLAP {
        return 0;
    }
    let joined = [played, &sound[..OVERLAP]].concat();
    let earlier = |period: usize| &joined[played.len() - period..];
    let periods = SHORTEST_PERIOD..=played.len().min(LONGEST_PERIOD);
    let again = if is_pause {
        Some(wanted.min(played.len()))
    } else {
        best_period(&sound[..OVERLAP], periods, earlier)
    };
    let Some(again) = again else { return 0 };
    let mut seam = cross_fade(sound, earlier(again));
    seam.extend(&earlier(again)[OVERLAP..]);
    sound.splice(..OVERLAP, seam);
    again
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: usize = 400;

    fn voiced(samples: std::ops::Range<usize>) -> Vec<f32> {
        samples.map(|n| (n as f32 * std::f32::consts::TAU / PERIOD as f32).sin()).collect()
    }

    fn is_voiced_from(sound: &[f32], start: usize) -> bool {
        sound.iter().zip(voiced(start..start + sound.len())).all(|(a, b)| (a - b).abs() < 1e-3)
    }

    #[test]
    fn a_vowel_loses_or_gains_exactly_one_period_and_keeps_its_pitch() {
        let mut shorter = voiced(1000..2000);
        assert_eq!(shorten(&mut shorter, 700, false), PERIOD);
        assert!(shorter.len() == 600 && is_voiced_from(&shorter, 1000));

        let mut longer = voiced(1000..2000);
        assert_eq!(lengthen(&mut longer, &voiced(280..1000), 700, false), PERIOD);
        assert!(longer.len() == 1400 && is_voiced_from(&longer, 1000));
    }

    #[test]
    fn an_onset_is_left_alone() {
        let mut onset = [vec![0.0; 300], voiced(0..660)].concat();
        assert_eq!(shorten(&mut onset, 700, false), 0);
    }
}
