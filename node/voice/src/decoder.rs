//! Decodes one burst's frames, and conceals the time in which none is at hand.

use std::collections::VecDeque;

use opus::{Channels, Decoder};

use crate::{CodecError, RATE, SAMPLES_A_MS, is_silence, time_scale};

pub(crate) const CONCEAL_STEP: usize = 10 * SAMPLES_A_MS;
/// Concealment stops after this long, by when it has faded to silence.
const LONGEST_CONCEALMENT: usize = 200 * SAMPLES_A_MS;
const LONGEST_FRAME: usize = 120 * SAMPLES_A_MS;
/// A decoder that is given this much of the past has forgotten how it began.
const HISTORY: i64 = 240 * SAMPLES_A_MS as i64;

pub(crate) struct FrameDecoder {
    opus: Decoder,
    /// The frames that were decoded last, each with its start. The newest is last.
    history: VecDeque<(i64, Vec<u8>)>,
    /// Where the last frame ended.
    end: Option<i64>,
    concealed_for: usize,
}

impl FrameDecoder {
    pub(crate) fn new() -> Result<FrameDecoder, CodecError> {
        let opus = Decoder::new(RATE, Channels::Mono)?;
        Ok(FrameDecoder { opus, history: VecDeque::new(), end: None, concealed_for: 0 })
    }

    pub(crate) fn is_concealing(&self) -> bool {
        self.concealed_for > 0
    }

    /// Whether the last frame began a pause, so that the talker may leave out those that follow.
    pub(crate) fn is_in_silence(&self) -> bool {
        self.history.back().is_some_and(|(_, frame)| is_silence(frame))
    }

    /// Makes up one step of sound.
    pub(crate) fn conceal(&mut self) -> Vec<f32> {
        let is_audible = self.concealed_for < LONGEST_CONCEALMENT;
        self.concealed_for += CONCEAL_STEP;
        if is_audible { run(&mut self.opus, &[], CONCEAL_STEP) } else { vec![0.0; CONCEAL_STEP] }
    }

    pub(crate) fn decode(&mut self, start: i64, frame: Vec<u8>) -> Vec<f32> {
        let was_waiting = self.is_concealing() && self.end == Some(start) && !self.is_in_silence();
        let made_up = was_waiting.then(|| self.undo_concealment());
        let mut sound = run(&mut self.opus, &frame, frame_length(&frame).unwrap_or(0) as usize);
        if let Some(made_up) = made_up {
            let seam = time_scale::cross_fade(&made_up, &sound);
            sound[..seam.len()].copy_from_slice(&seam);
        }
        self.concealed_for = 0;
        self.end = Some(start + sound.len() as i64);
        self.history.retain(|(earlier, _)| (1..=HISTORY).contains(&(start - earlier)));
        self.history.push_back((start, frame));
        sound
    }

    /// Opus predicts each frame from the sound before it, so a frame that comes late would be
    /// spoilt by what was made up meanwhile. This decodes the real past again. Returns how the
    /// made-up sound would have gone on.
    fn undo_concealment(&mut self) -> Vec<f32> {
        let made_up = self.conceal();
        if self.opus.reset_state().is_ok() {
            for (_, frame) in &self.history {
                run(&mut self.opus, frame, frame_length(frame).unwrap_or(0) as usize);
            }
        }
        made_up
    }
}

/// Decodes plain Opus packets as they come, for sound that is to be encoded again.
pub struct PlainDecoder {
    opus: Decoder,
    next: Option<u32>,
}

impl PlainDecoder {
    /// Makes a decoder for one source.
    pub fn new() -> Result<PlainDecoder, CodecError> {
        Ok(PlainDecoder { opus: Decoder::new(RATE, Channels::Mono)?, next: None })
    }

    /// Returns a packet's sound, after made-up sound for the packets that were lost before it.
    /// A packet that is late, a copy or not Opus gives `None`.
    pub fn push(&mut self, timestamp: u32, packet: &[u8]) -> Option<Vec<f32>> {
        let samples = frame_length(packet)? as usize;
        let gap = self.next.map_or(0, |next| i64::from(timestamp.wrapping_sub(next) as i32));
        // Some senders' timestamps are off by the codec's delay, so only a whole packet back is late.
        if (-i64::from(RATE)..=-(samples as i64)).contains(&gap) {
            return None;
        }
        let lost = gap.clamp(0, 2 * LONGEST_CONCEALMENT as i64) as usize / CONCEAL_STEP;
        let mut sound: Vec<f32> =
            (0..lost).flat_map(|_| run(&mut self.opus, &[], CONCEAL_STEP)).collect();
        sound.extend(run(&mut self.opus, packet, samples));
        self.next = Some(timestamp.wrapping_add(samples as u32));
        Some(sound)
    }
}

/// Decodes a frame, or conceals if it is empty. A frame that Opus refuses gives silence.
fn run(opus: &mut Decoder, frame: &[u8], samples: usize) -> Vec<f32> {
    let mut sound = vec![0.0; samples];
    if opus.decode_float(frame, &mut sound, false).is_err() {
        sound.fill(0.0);
    }
    sound
}

/// The samples of an Opus frame, or `None` if it is not one.
pub fn frame_length(frame: &[u8]) -> Option<i64> {
    if frame.is_empty() {
        return None;
    }
    let samples = opus::packet::get_nb_samples(frame, RATE).ok()?;
    (1..=LONGEST_FRAME).contains(&samples).then_some(samples as i64)
}
