//! Plays signal tones, one after another.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use crate::{RATE, SAMPLES_A_MS};

const LEVEL: f32 = 0.2;
/// Each note fades in and out over this many samples, or it would click.
const EDGE: usize = 4 * SAMPLES_A_MS;
/// At most this many notes wait, because a tone that comes seconds after its cause only misleads.
const MAX_NOTES: usize = 16;

#[derive(Default)]
pub(crate) struct Tones {
    /// The pitch in hertz, the length in samples and the gain of each note.
    notes: VecDeque<(f32, usize, f32)>,
    position: usize,
}

impl Tones {
    pub(crate) fn add(&mut self, notes: &[(u16, u16)], gain: f32) {
        self.notes.extend(
            notes
                .iter()
                .map(|(hertz, ms)| (f32::from(*hertz), usize::from(*ms) * SAMPLES_A_MS, gain)),
        );
        let excess = self.notes.len().saturating_sub(MAX_NOTES);
        if excess > 0 {
            self.notes.drain(1..=excess);
        }
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.notes.is_empty()
    }

    pub(crate) fn mix_into(&mut self, out: &mut [f32], ducking: f32) {
        for sample in out {
            let Some(&(hertz, length, gain)) = self.notes.front() else { return };
            let from_edge = self.position.min(length.saturating_sub(self.position)).min(EDGE);
            *sample += gain * ducking * LEVEL * from_edge as f32 / EDGE as f32
                * (TAU * hertz * self.position as f32 / RATE as f32).sin();
            self.position += 1;
            if self.position >= length {
                self.notes.pop_front();
                self.position = 0;
            }
        }
    }
}
