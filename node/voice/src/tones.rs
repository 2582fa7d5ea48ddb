//! Plays signal tones, one after another.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use crate::{RATE, SAMPLES_A_MS};

const LEVEL: f32 = 0.2;
/// Each note fades in and out over this many samples, or it would click.
const EDGE: usize = 4 * SAMPLES_A_MS;
/// At most this many notes wait, because a tone that comes seconds after its cause only misleads.
const MAX_NOTES: usize = 16;

#[derive(Clone, Copy)]
struct Note {
    hertz: f32,
    samples: usize,
    gain: f32,
    is_alarm: bool,
}

#[derive(Default)]
pub(crate) struct Tones {
    notes: VecDeque<Note>,
    position: usize,
}

impl Tones {
    pub(crate) fn add(&mut self, notes: &[(u16, u16)], gain: f32, is_alarm: bool) {
        self.notes.extend(notes.iter().map(|&(hertz, ms)| Note {
            hertz: hertz.into(),
            samples: usize::from(ms) * SAMPLES_A_MS,
            gain,
            is_alarm,
        }));
        let excess = self.notes.len().saturating_sub(MAX_NOTES);
        if excess > 0 {
            self.notes.drain(1..=excess);
        }
    }

    /// Drops the notes of alarms. One that is sounding fades out.
    pub(crate) fn end_alarms(&mut self) {
        let sounding = self.notes.pop_front();
        self.notes.retain(|note| !note.is_alarm);
        if let Some(mut note) = sounding {
            if note.is_alarm {
                note.samples = note.samples.min(self.position + EDGE);
            }
            self.notes.push_front(note);
        }
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.notes.is_empty()
    }

    pub(crate) fn mix_into(&mut self, out: &mut [f32], ducking: f32) {
        for sample in out {
            let Some(&Note { hertz, samples: length, gain, .. }) = self.notes.front() else {
                return;
            };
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
