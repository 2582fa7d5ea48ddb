//! Notices a microphone that is dead or overdriven.

use super::Block;

/// A microphone is dead after this many blocks without a sound, counted across presses.
const DEAD_AFTER: u32 = 400;
/// No live microphone is this quiet, even between words.
const NO_SIGNAL_DB: f32 = -96.0;
/// A steady sound below this level is only the hiss of an input with nothing plugged in.
const HISS_DB: f32 = -60.0;
/// A block is clipped if this many of its samples are at this level.
const CLIPPED_SAMPLES: usize = 6;
const CLIPPED_LEVEL: f32 = 0.97;
/// Each clipped block adds this to a count, and each other block of speech takes one off. So the
/// count grows while more than one block in twenty is clipped.
const CLIPPED_WEIGHT: u32 = 20;
const CLIPPING_FROM: u32 = 200;

/// What is wrong with a microphone's sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MicrophoneFault {
    /// It gives silence or a faint hiss, and no speech.
    Dead,
    /// Its signal reaches full scale, which no later gain can undo.
    Clipping,
}

#[derive(Default)]
pub(super) struct Checks {
    dead_blocks: u32,
    /// This burst has had speech, so a faint hiss is only the talker's pause.
    has_spoken: bool,
    clipped: u32,
    is_clipping: bool,
}

impl Checks {
    pub(super) fn start(&mut self) {
        self.has_spoken = false;
    }

    pub(super) fn record(&mut self, block: &Block, level_db: f32, is_speech: bool) {
        self.has_spoken |= is_speech;
        let is_dead = level_db < if self.has_spoken { NO_SIGNAL_DB } else { HISS_DB };
        self.dead_blocks = if is_dead { self.dead_blocks.saturating_add(1) } else { 0 };
        if block.iter().filter(|sample| sample.abs() >= CLIPPED_LEVEL).count() >= CLIPPED_SAMPLES {
            self.clipped = (self.clipped + CLIPPED_WEIGHT).min(CLIPPING_FROM);
        } else if is_speech {
            self.clipped = self.clipped.saturating_sub(1);
        }
        self.is_clipping = self.clipped == CLIPPING_FROM || self.is_clipping && self.clipped > 0;
    }

    pub(super) fn fault(&self) -> Option<MicrophoneFault> {
        if self.dead_blocks > DEAD_AFTER {
            Some(MicrophoneFault::Dead)
        } else {
            self.is_clipping.then_some(MicrophoneFault::Clipping)
        }
    }
}
