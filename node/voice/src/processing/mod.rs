//! Makes a microphone's sound fit to send: at an even level, and without steady noise.
//!
//! The sound is taken in blocks of 10 ms. Packets are multiples of that, so only the noise
//! suppressor adds delay. What has been learnt of the talker and the noise outlasts a burst.

mod checks;
mod denoiser;
mod level;
mod meter;
mod suppressor;

use self::checks::Checks;
pub use self::checks::MicrophoneFault;
use self::level::{AutomaticLevel, TARGET_DB};
use self::meter::Meter;
use self::suppressor::Suppressor;
use crate::{SAMPLES_A_MS, amplitude, level_db};

const BLOCK: usize = 10 * SAMPLES_A_MS;
/// The user's gain raises automatic level by at most this much. A larger gain is taken to make up
/// for a quiet microphone, which automatic level does too, so the two are not added.
const MOST_LIFT_DB: f32 = 6.0;

/// No block goes out more than this above the level that is aimed for. It stops a shout in the
/// moment before automatic level has noticed it.
const CREST_DB: f32 = 14.0;

type Block = [f32; BLOCK];

/// What has been measured of the microphone, before any gain. Levels are in decibels below full
/// scale.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Levels {
    /// The level of the talker's speech, once some has been heard.
    pub speech_db: Option<f32>,
    /// The level between their words.
    pub noise_db: Option<f32>,
    /// The gain that is applied now, with the user's own.
    pub gain_db: f32,
    /// There is enough noise to suppress.
    pub is_noisy: bool,
    pub fault: Option<MicrophoneFault>,
}

/// Processes one microphone's sound.
pub struct Processor {
    /// Without this, the sound is only measured and given the user's gain.
    is_on: bool,
    user_gain_db: f32,
    /// The factor that the last block ended with.
    factor: f32,
    waiting: Vec<f32>,
    meter: Meter,
    level: AutomaticLevel,
    /// The level that was forgotten. It comes back if the burst that was judged alone had no speech.
    forgotten_level: Option<AutomaticLevel>,
    judges_next_burst_alone: bool,
    suppressor: Suppressor,
    checks: Checks,
}

impl Processor {
    /// With `is_on` false, there is neither automatic level nor noise suppression.
    pub fn new(is_on: bool) -> Processor {
        Processor {
            is_on,
            user_gain_db: 0.0,
            factor: 1.0,
            waiting: Vec::new(),
            meter: Meter::default(),
            level: AutomaticLevel::default(),
            forgotten_level: None,
            judges_next_burst_alone: false,
            suppressor: Suppressor::default(),
            checks: Checks::default(),
        }
    }

    /// Sets the user's gain, which moves the level that is aimed for.
    pub fn set_gain_db(&mut self, decibels: f32) {
        self.user_gain_db = decibels;
    }

    /// Begins a burst. No sound of the last one comes out after this.
    pub fn start(&mut self) {
        if !std::mem::take(&mut self.judges_next_burst_alone) {
            self.recall_level();
        }
        self.waiting.clear();
        self.suppressor.start();
        self.checks.start();
        self.factor = amplitude(self.gain_db());
    }

    /// Forgets what was measured of the talker, so that the next burst is judged alone.
    pub fn forget(&mut self) {
        self.recall_level();
        *self = Processor {
            user_gain_db: self.user_gain_db,
            forgotten_level: Some(std::mem::take(&mut self.level)),
            judges_next_burst_alone: true,
            ..Processor::new(self.is_on)
        };
    }

    fn recall_level(&mut self) {
        if let Some(level) = self.forgotten_level.take()
            && self.level.speech_db().is_none()
        {
            self.level = level;
        }
    }

    /// The number of samples that wait for their block to be complete.
    pub fn samples_waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Takes samples, and returns those of the blocks that they complete.
    pub fn push(&mut self, samples: &[f32]) -> Vec<f32> {
        // A sample that is not a number would corrupt every filter for good.
        let sane = |sample: &f32| if sample.is_finite() { sample.clamp(-4.0, 4.0) } else { 0.0 };
        self.waiting.extend(samples.iter().map(sane));
        let rest = self.waiting.split_off(self.waiting.len() / BLOCK * BLOCK);
        let mut sound = std::mem::replace(&mut self.waiting, rest);
        for block in sound.as_chunks_mut().0 {
            self.measure(block);
            self.change(block);
        }
        sound
    }

    /// Returns the sound that is still held back at the end of a burst.
    pub fn finish(&mut self) -> Vec<f32> {
        let mut sound = std::mem::take(&mut self.waiting);
        let length = sound.len() + self.suppressor.delay();
        sound.resize(length.next_multiple_of(BLOCK), 0.0);
        sound.as_chunks_mut().0.iter_mut().for_each(|block| self.change(block));
        sound.truncate(length);
        sound
    }

    /// The present measurements.
    pub fn levels(&self) -> Levels {
        Levels {
            speech_db: self.level.speech_db(),
            noise_db: self.meter.floor_db(),
            gain_db: self.gain_db(),
            is_noisy: self.suppressor.is_noisy(),
            fault: self.checks.fault(),
        }
    }

    fn measure(&mut self, block: &Block) {
        let reading = self.meter.read(block);
        self.suppressor.judge(&self.meter, self.level.reference_db());
        let is_speech = reading.stands_out && self.suppressor.may_be_speech();
        if is_speech {
            self.level.record_speech(reading.sustained_db);
        }
        self.level.adjust(self.meter.floor_db(), self.suppressor.is_noisy());
        self.checks.record(block, reading.level_db, is_speech);
    }

    fn change(&mut self, block: &mut Block) {
        let ceiling_db = TARGET_DB + CREST_DB + self.user_gain_db.max(0.0);
        let most = if self.is_on { amplitude(ceiling_db - level_db(block)) } else { f32::MAX };
        let from = self.factor.min(most);
        self.factor = amplitude(self.gain_db()).min(most);
        let step = (self.factor - from) / BLOCK as f32;
        for (index, sample) in block.iter_mut().enumerate() {
            *sample *= from + step * index as f32;
        }
        if self.is_on {
            self.suppressor.apply(block);
        }
    }

    fn gain_db(&self) -> f32 {
        if !self.is_on {
            return self.user_gain_db;
        }
        let automatic = self.level.gain_db();
        (automatic + self.user_gain_db.min(MOST_LIFT_DB))
            .max(automatic.min(0.0) + self.user_gain_db)
    }
}
