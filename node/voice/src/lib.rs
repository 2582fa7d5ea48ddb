//! Speech with no I/O: an [`Encoder`] makes packets of what a microphone hears, and a [`Player`]
//! makes sound of the packets that arrive. All sound is mono, at [`RATE`].

mod delay;
mod encoder;
mod limiter;
mod player;
mod protection;
mod red;
mod resample;
mod stream;
mod stretch;
mod tones;
pub mod wav;

use std::time::Duration;

pub use encoder::{Encoder, Packet};
pub use player::{Arrival, Player};
pub use protection::{Conditions, Loss};
pub use red::frames;
pub use resample::Resampler;
pub use stream::{Tally, frame_length};

/// Samples in a second.
pub const RATE: u32 = 48_000;
const SAMPLES_A_MS: usize = RATE as usize / 1000;

#[derive(Debug, thiserror::Error)]
#[error("the Opus codec failed: {0}")]
pub struct CodecError(#[from] opus::Error);

/// How many samples last so long.
pub fn samples_in(span: Duration) -> usize {
    (span.as_micros() * u128::from(RATE) / 1_000_000) as usize
}

/// The factor of a gain in decibels.
fn amplitude(decibels: f32) -> f32 {
    10f32.powf(decibels / 20.0)
}

fn rms(samples: &[f32]) -> f32 {
    (samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len().max(1) as f32).sqrt()
}

/// In decibels below full scale, down to -90.
pub fn level_db(samples: &[f32]) -> f32 {
    (20.0 * rms(samples).log10()).max(-90.0)
}
