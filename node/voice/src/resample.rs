//! Converts between our rate and a device's or a file's.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Async, FixedAsync, Resampler as _, SincInterpolationParameters, WindowFunction};

const RATES: std::ops::RangeInclusive<u32> = 4000..=384_000;
/// The filter is short, because half of its length is delay.
const FILTER_LENGTH: usize = 64;

/// Converts mono sound from one sample rate to another.
pub struct Resampler {
    /// The converter, or `None` if the rates are the same.
    inner: Option<Async<f32>>,
    waiting: Vec<f32>,
}

impl Resampler {
    /// Returns `None` if either rate is outside the range of sound devices.
    pub fn new(from: u32, to: u32) -> Option<Resampler> {
        if !RATES.contains(&from) || !RATES.contains(&to) {
            return None;
        }
        let filter = SincInterpolationParameters::new(FILTER_LENGTH, WindowFunction::Blackman2);
        let ratio = f64::from(to) / f64::from(from);
        let chunk = from as usize / 1000;
        let inner =
            (from != to).then(|| Async::new_sinc(ratio, 1.0, &filter, chunk, 1, FixedAsync::Input));
        Some(Resampler { inner: inner.transpose().ok()?, waiting: Vec::new() })
    }

    /// Converts `samples`, and appends to `out` all the sound that they complete.
    pub fn push(&mut self, samples: &[f32], out: &mut Vec<f32>) {
        let Some(inner) = &mut self.inner else { return out.extend(samples) };
        self.waiting.extend(samples);
        let chunk = inner.input_frames_next();
        for input in self.waiting.chunks_exact(chunk) {
            let from = out.len();
            let room = inner.output_frames_max();
            out.resize(from + room, 0.0);
            let buffers = InterleavedSlice::new(input, 1, chunk)
                .ok()
                .zip(InterleavedSlice::new_mut(&mut out[from..], 1, room).ok());
            let done = buffers.and_then(|(input, mut output)| {
                inner.process_into_buffer(&input, &mut output, None).ok()
            });
            out.truncate(from + done.map_or(0, |(_, written)| written));
        }
        self.waiting.drain(..self.waiting.len() / chunk * chunk);
    }
}
