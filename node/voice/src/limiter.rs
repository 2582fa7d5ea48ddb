//! Keeps sound below full scale without clipping it, and adds no delay.

const CEILING: f32 = 0.95;
/// The gain recovers with a time constant of 50 ms.
const RECOVERY: f32 = 1.0 / 2400.0;

#[derive(Clone, Debug)]
pub(crate) struct Limiter {
    reduction: f32,
    /// The gain that is applied before limiting.
    pub gain: f32,
}

impl Default for Limiter {
    fn default() -> Limiter {
        Limiter { reduction: 1.0, gain: 1.0 }
    }
}

impl Limiter {
    pub(crate) fn apply(&mut self, samples: &mut [f32]) {
        for sample in samples {
            // A sample that is not a number becomes silence, because it would corrupt the codec's
            // state for good.
            let wanted =
                Some(*sample * self.gain).filter(|wanted| wanted.is_finite()).unwrap_or(0.0);
            self.reduction += (1.0 - self.reduction) * RECOVERY;
            if wanted.abs() * self.reduction > CEILING {
                self.reduction = CEILING / wanted.abs();
            }
            *sample = wanted * self.reduction;
        }
    }
}
