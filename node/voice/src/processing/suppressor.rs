//! Suppresses noise, but only while there is some.
//!
//! Suppression adds 10 ms of delay and roughens clean speech, so quiet surroundings bypass it.
//! Clean speech can go on for over a second without a gap, so a high floor only raises a
//! suspicion. The denoiser then runs unheard, and engages if it finds something to remove.

use std::collections::VecDeque;

use super::denoiser::{Denoiser, energy};
use super::meter::Meter;
use super::{BLOCK, Block};

/// The floor is high if the sound never falls this far below the speech.
const HIGH_FLOOR_DB: f32 = 21.0;
/// It is quiet again once the sound falls this far below the speech.
const LOW_FLOOR_DB: f32 = 25.0;
/// A floor is the lowest level among this many blocks.
const FLOOR_BLOCKS: usize = 15;
/// Noise is suspected when the floor has been high for this many blocks, and for the next
/// constant's blocks when nothing is known of a microphone.
const SUSPECT_BLOCKS: usize = 150;
const FIRST_BLOCKS: usize = 200;
/// It is noisy once the network has left less than this share of this many blocks' energy.
const MOSTLY_NOISE: f32 = 0.25;
const NOISY_FROM: u8 = 6;
/// The denoiser is given this many earlier blocks when it starts, so that it knows the noise.
const WARM_UP_BLOCKS: usize = 20;
const SPEECH_PROBABILITY: f32 = 0.5;

#[derive(Default)]
pub(super) struct Suppressor {
    is_noisy: bool,
    is_suspected: bool,
    blocks_judged: usize,
    /// The blocks that were mostly noise, since the floor has been high.
    noise_blocks: u8,
    was_mostly_noise: bool,
    speech_probability: f32,
    denoiser: Option<Denoiser>,
    /// The recent blocks of this burst, the newest last.
    recent: VecDeque<Block>,
    /// The sound comes out one block late. That lasts until the burst ends, so that nothing is cut.
    is_delayed: bool,
    /// The last block ended as the denoiser gave it.
    was_wet: bool,
}

impl Suppressor {
    pub(super) fn is_noisy(&self) -> bool {
        self.is_noisy
    }

    /// The number of samples that are held back.
    pub(super) fn delay(&self) -> usize {
        if self.is_delayed { BLOCK } else { 0 }
    }

    /// Whether the last block may have been speech, and not a gust.
    pub(super) fn may_be_speech(&self) -> bool {
        !self.is_noisy || self.speech_probability >= SPEECH_PROBABILITY
    }

    pub(super) fn start(&mut self) {
        self.recent.clear();
        self.is_delayed = false;
        self.was_wet = false;
    }

    pub(super) fn judge(&mut self, meter: &Meter, speech_db: f32) {
        let depth_db = |blocks| Some(speech_db - meter.lowest_db(blocks)?);
        let is_high = |blocks| depth_db(blocks).is_some_and(|depth| depth < HIGH_FLOOR_DB);
        self.blocks_judged = self.blocks_judged.saturating_add(1);
        self.is_suspected = self.blocks_judged < FIRST_BLOCKS || is_high(SUSPECT_BLOCKS);
        let was_mostly_noise = std::mem::take(&mut self.was_mostly_noise);
        self.noise_blocks = if is_high(FLOOR_BLOCKS) {
            self.noise_blocks.saturating_add(was_mostly_noise.into())
        } else {
            0
        };
        if self.noise_blocks >= NOISY_FROM {
            self.is_noisy = true;
        } else if depth_db(FLOOR_BLOCKS).is_some_and(|depth| depth > LOW_FLOOR_DB) {
            self.is_noisy = false;
        }
    }

    pub(super) fn apply(&mut self, block: &mut Block) {
        let input = *block;
        let before = self.recent.back().copied();
        let denoised = self.denoise(&input, before.as_ref());
        if self.recent.len() == WARM_UP_BLOCKS {
            self.recent.pop_front();
        }
        self.recent.push_back(input);
        if self.is_delayed {
            *block = before.unwrap_or([0.0; BLOCK]);
        }
        let Some(denoised) = denoised else { return };
        if !self.is_noisy && !self.was_wet {
            return;
        }
        let from = f32::from(std::mem::replace(&mut self.was_wet, self.is_noisy));
        for (index, sample) in block.iter_mut().enumerate() {
            let wet = from + (f32::from(self.is_noisy) - from) * index as f32 / BLOCK as f32;
            *sample += (denoised[index] - *sample) * wet;
        }
        self.is_delayed = true;
        // The denoiser still held the end of the last burst, which may have had other listeners.
        if before.is_none() {
            block.fill(0.0);
        }
    }

    /// Runs the denoiser if it is needed, and returns the block before this one without its noise.
    fn denoise(&mut self, input: &Block, before: Option<&Block>) -> Option<Block> {
        if !self.is_noisy && !self.is_suspected && !self.was_wet {
            self.denoiser = None;
            return None;
        }
        let denoiser = self.denoiser.get_or_insert_with(|| {
            let mut denoiser = Denoiser::new();
            self.recent.iter().for_each(|earlier| _ = denoiser.process(earlier));
            denoiser
        });
        let denoised = denoiser.process(input);
        self.speech_probability = denoised.speech_probability;
        self.was_mostly_noise =
            before.is_some_and(|before| denoised.network_energy < energy(before) * MOSTLY_NOISE);
        Some(denoised.sound)
    }
}
