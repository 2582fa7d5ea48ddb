//! Speech with no I/O: an [`Encoder`] makes packets of what a microphone hears, and a [`Player`]
//! makes sound of the packets that arrive. All sound is mono, at [`RATE`].

mod decoder;
mod delay;
mod encoder;
mod jitter_buffer;
mod limiter;
mod pauses;
mod player;
mod processing;
mod recording;
mod red;
mod repair;
mod resample;
mod settings;
mod time_scale;
mod tones;
pub mod wav;

use std::time::Duration;

pub use decoder::{PlainDecoder, frame_length};
pub use encoder::{Encoder, Packet};
pub use jitter_buffer::{Arrival, Missing, PlayoutStats};
pub use player::Player;
pub use processing::{Levels, MicrophoneFault, Processor};
pub use recording::Recording;
pub use red::frames;
pub use resample::Resampler;
pub use settings::{Conditions, Loss};

/// The number of samples in a second.
pub const RATE: u32 = 48_000;
const SAMPLES_A_MS: usize = RATE as usize / 1000;

/// A failure of the Opus library.
#[derive(Debug, thiserror::Error)]
#[error("the Opus codec failed: {0}")]
pub struct CodecError(#[from] opus::Error);

/// The number of samples in this span of time.
pub fn samples_in(span: Duration) -> usize {
    (span.as_micros() * u128::from(RATE) / 1_000_000) as usize
}

/// The factor of a gain in decibels.
fn amplitude(decibels: f32) -> f32 {
    10f32.powf(decibels / 20.0)
}

/// Whether an Opus frame is one of those that stand for a pause (DTX), which need not be sent.
fn is_silence(frame: &[u8]) -> bool {
    frame.len() <= 2
}

fn rms(samples: &[f32]) -> f32 {
    (samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len().max(1) as f32).sqrt()
}

/// The level of some sound, in decibels below full scale, down to -90.
pub fn level_db(samples: &[f32]) -> f32 {
    (20.0 * rms(samples).log10()).max(-90.0)
}
