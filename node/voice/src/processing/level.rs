//! Automatic level: the gain that brings a talker's speech to the level of all others.
//!
//! WebRTC's controller moves by 6 dB a second, which is a whole burst for a quiet talker. This one
//! moves as far as the evidence demands, at once, and then holds still.

use std::collections::VecDeque;

/// The level that speech is brought to. Its peaks are then some 6 dB below full scale.
pub(super) const TARGET_DB: f32 = -22.0;
const GAIN_DB: std::ops::RangeInclusive<f32> = -15.0..=36.0;
/// The level is the mean of this many blocks of speech.
const BLOCKS_KEPT: usize = 300;
/// The gain is left alone while it is this near to the right one.
const TOLERANCE_DB: f32 = 2.5;
/// A first syllable can differ from the talker's mean by this much more. The doubt fades with the
/// next constant, in blocks.
const DOUBT_DB: f32 = 15.0;
const DOUBT_FADES: f32 = 40.0;
/// A block this far above the mean shows that the talker has become louder.
const LOUDER_DB: f32 = 16.0;
/// The talker has become quieter if this many blocks in a row are this far below the mean.
const QUIETER_BLOCKS: usize = 80;
const QUIETER_DB: f32 = 6.0;
/// The gain does not raise the noise above this level, or the next one if it will be suppressed.
const LOUDEST_NOISE_DB: f32 = -42.0;
const LOUDEST_SUPPRESSED_NOISE_DB: f32 = -28.0;

#[derive(Default)]
pub(super) struct AutomaticLevel {
    /// The power of recent blocks of speech, the newest first.
    powers: VecDeque<f32>,
    speech_db: Option<f32>,
    gain_db: f32,
}

impl AutomaticLevel {
    pub(super) fn speech_db(&self) -> Option<f32> {
        self.speech_db
    }

    /// The level that noise is compared with. The first sound may be only a breath, so a low level
    /// counts only once it has lasted.
    pub(super) fn reference_db(&self) -> f32 {
        let speech_db = self.speech_db.unwrap_or(TARGET_DB);
        if self.powers.len() < QUIETER_BLOCKS { speech_db.max(TARGET_DB) } else { speech_db }
    }

    pub(super) fn gain_db(&self) -> f32 {
        self.gain_db
    }

    pub(super) fn record_speech(&mut self, level_db: f32) {
        let power = |decibels: f32| 10f32.powf(decibels / 10.0);
        if let Some(mean_db) = self.speech_db {
            let quiet = power(mean_db - QUIETER_DB);
            if level_db > mean_db + LOUDER_DB {
                self.powers.clear();
            } else if self.powers.iter().take(QUIETER_BLOCKS).all(|block| *block < quiet) {
                self.powers.truncate(QUIETER_BLOCKS);
            }
        }
        self.powers.truncate(BLOCKS_KEPT - 1);
        self.powers.push_front(power(level_db));
        let mean = self.powers.iter().sum::<f32>() / self.powers.len() as f32;
        self.speech_db = Some(10.0 * mean.log10());
    }

    pub(super) fn adjust(&mut self, floor_db: Option<f32>, is_suppressed: bool) {
        let Some(speech_db) = self.speech_db else { return };
        let right = TARGET_DB - speech_db;
        let doubt = DOUBT_DB * (-(self.powers.len() as f32) / DOUBT_FADES).exp();
        let loudest_noise =
            if is_suppressed { LOUDEST_SUPPRESSED_NOISE_DB } else { LOUDEST_NOISE_DB };
        let allowed = floor_db.map_or(f32::MAX, |floor| (loudest_noise - floor).max(0.0));
        let least = (right - TOLERANCE_DB - doubt).min(allowed);
        // A boost is taken back at once, because it may have been for a breath. Only evidence makes
        // a talker quieter than they came.
        let most = (right + TOLERANCE_DB).max((right + TOLERANCE_DB + doubt).min(0.0));
        self.gain_db = self.gain_db.max(least).min(most).clamp(*GAIN_DB.start(), *GAIN_DB.end());
    }
}
