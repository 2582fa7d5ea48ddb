//! Finds the pauses in received speech, where the delay can change unnoticed.

use crate::{RATE, SAMPLES_A_MS, rms};

/// A pause is this much quieter than the loudest recent frame.
const PAUSE_LEVEL: f32 = 0.06;
/// In noise, a pause is no louder than this many times the quietest recent frame, and still this
/// much quieter than the loudest.
const ABOVE_NOISE: f32 = 1.8;
const PAUSE_LEVEL_IN_NOISE: f32 = 0.35;
const SILENT: f32 = 0.0005;
/// The quiet must have lasted this long, because words have quiet moments too.
const SHORTEST_PAUSE: usize = 180 * SAMPLES_A_MS;
/// The loudest and the quietest level are forgotten with these time constants, in seconds.
const LOUDEST_FADES_S: f32 = 8.0;
const QUIETEST_FADES_S: f32 = 1.5;

#[derive(Default)]
pub(crate) struct Pauses {
    loudest: f32,
    quietest: Option<f32>,
    quiet_for: usize,
    /// The samples since the last pause.
    pub speech_for: usize,
}

impl Pauses {
    /// Takes the next sound, and returns whether it is in a pause.
    pub(crate) fn is_pause(&mut self, sound: &[f32]) -> bool {
        let level = rms(sound);
        let seconds = sound.len() as f32 / RATE as f32;
        self.loudest = level.max(self.loudest * (1.0 - seconds / LOUDEST_FADES_S));
        let risen =
            self.quietest.map_or(level, |quietest| quietest * (1.0 + seconds / QUIETEST_FADES_S));
        let quietest = *self.quietest.insert(risen.min(level).max(SILENT));
        let in_noise = (quietest * ABOVE_NOISE).min(self.loudest * PAUSE_LEVEL_IN_NOISE);
        let is_quiet = level < (self.loudest * PAUSE_LEVEL).max(in_noise).max(SILENT);
        self.quiet_for = if is_quiet { self.quiet_for + sound.len() } else { 0 };
        let is_pause = self.quiet_for >= SHORTEST_PAUSE || is_quiet && self.loudest < SILENT;
        self.speech_for = if is_pause { 0 } else { self.speech_for + sound.len() };
        is_pause
    }
}
