//! Takes noise out of speech, by the mean of two suppressors.
//!
//! RNNoise (nnnoiseless) is a small neural network, and WebRTC's suppressor (sonora) is a Wiener
//! filter. They make different mistakes, so their mean is understood better than either.

use std::f32::consts::PI;

use nnnoiseless::DenoiseState;
use sonora_ns::config::SuppressionLevel;
use sonora_ns::noise_suppressor::NoiseSuppressor;

use super::{BLOCK, Block};

/// Both suppressors take samples in the range of 16-bit integers.
const FULL_SCALE: f32 = 32768.0;
/// The Wiener filter works at a third of our rate, which is all that wideband speech has.
const FACTOR: usize = 3;
/// The rate is converted with a filter of our own, because the two results must agree to the sample.
/// RNNoise delays by a block. The Wiener filter delays by 288 samples, and each conversion by half
/// of these taps, which comes to the same.
const TAPS: usize = BLOCK - 288 + 1;
const CUTOFF: f32 = 7600.0 / crate::RATE as f32;

pub(super) struct Denoised {
    /// The block before the one that was given, without its noise.
    pub sound: Block,
    /// The energy that the network alone left of that block.
    pub network_energy: f32,
    pub speech_probability: f32,
}

pub(super) struct Denoiser {
    network: Box<DenoiseState<'static>>,
    wiener: NoiseSuppressor,
    taps: [f32; TAPS],
    /// The end of the last block, before and after the Wiener filter.
    input: Vec<f32>,
    output: Vec<f32>,
}

pub(super) fn energy(block: &Block) -> f32 {
    block.iter().map(|sample| sample * sample).sum()
}

/// A low-pass filter: a sinc in a Hann window.
fn tap(index: usize) -> f32 {
    let from_middle = index as f32 - (TAPS / 2) as f32;
    let sinc = if index == TAPS / 2 {
        2.0 * CUTOFF
    } else {
        (2.0 * PI * CUTOFF * from_middle).sin() / (PI * from_middle)
    };
    sinc * (PI * from_middle / TAPS as f32).cos().powi(2)
}

impl Denoiser {
    pub(super) fn new() -> Denoiser {
        Denoiser {
            network: DenoiseState::new(),
            wiener: NoiseSuppressor::with_level(SuppressionLevel::K21dB),
            taps: std::array::from_fn(tap),
            input: vec![0.0; TAPS - 1],
            output: vec![0.0; BLOCK + TAPS - 1],
        }
    }

    pub(super) fn process(&mut self, block: &Block) -> Denoised {
        let scaled = block.map(|sample| sample * FULL_SCALE);
        let mut by_network = [0.0; BLOCK];
        let speech_probability = self.network.process_frame(&mut by_network, &scaled);
        let by_filter = self.filter(&scaled);
        Denoised {
            sound: std::array::from_fn(|index| {
                (by_network[index] + by_filter[index]) / 2.0 / FULL_SCALE
            }),
            network_energy: energy(&by_network) / FULL_SCALE / FULL_SCALE,
            speech_probability,
        }
    }

    fn filter(&mut self, block: &Block) -> Block {
        self.input.extend(block);
        let mut narrow: [f32; BLOCK / FACTOR] = std::array::from_fn(|index| {
            self.input[index * FACTOR..]
                .iter()
                .zip(&self.taps)
                .map(|(sample, tap)| sample * tap)
                .sum()
        });
        self.input.drain(..BLOCK);
        self.wiener.analyze(&narrow);
        self.wiener.process(&mut narrow);
        for (index, sample) in narrow.into_iter().enumerate() {
            for (out, tap) in self.output[index * FACTOR..].iter_mut().zip(&self.taps) {
                *out += sample * tap * FACTOR as f32;
            }
        }
        let wide = std::array::from_fn(|index| self.output[index]);
        self.output.drain(..BLOCK);
        self.output.resize(BLOCK + TAPS - 1, 0.0);
        wide
    }
}
