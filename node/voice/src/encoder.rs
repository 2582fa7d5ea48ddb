//! Encodes a microphone's samples into packets.

use std::collections::VecDeque;

use opus::{Application, Bandwidth, Bitrate, Channels, Signal};

use crate::limiter::Limiter;
use crate::settings::{Conditions, EncoderSettings, RedDepth};
use crate::{CodecError, RATE, SAMPLES_A_MS, amplitude, is_silence, red};

/// The longest payload. It leaves room in a link frame for the claim, the longest queue and a
/// location.
const MAX_PAYLOAD_OCTETS: usize = 440;
const MAX_FRAME_OCTETS: usize = 400;
const FRAMES_KEPT: usize = 16;
/// Opus's complexity setting. At any higher one, Opus also analyses whether the sound is music.
const COMPLEXITY: i32 = 6;
/// From this bit rate on, a thorough search gains next to nothing, and a quick one halves the work.
const AMPLE_BIT_RATE: i32 = 40_000;
const QUICK_COMPLEXITY: i32 = 1;
/// The samples that Opus holds back, which are 6.5 ms.
const LOOKAHEAD: usize = 312;

/// One packet of encoded speech, with its redundant frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The RTP timestamp of the packet's newest frame.
    pub timestamp: u32,
    /// The length in samples of the packet's newest frame.
    pub samples: u32,
    /// The packet holds only the silence of a pause, which an earlier packet has begun.
    pub is_silent: bool,
    pub payload: Vec<u8>,
}

/// Encodes one microphone's speech as Opus with redundancy.
pub struct Encoder {
    opus: opus::Encoder,
    red_depth: RedDepth,
    settings: EncoderSettings,
    limiter: Limiter,
    unsent: Vec<f32>,
    timestamp: u32,
    /// The newest frames of this burst, the latest first.
    recent: VecDeque<Packet>,
}

impl Encoder {
    /// Makes an encoder, which [`Encoder::adapt`] then fits to the link.
    pub fn new() -> Result<Encoder, CodecError> {
        let mut opus = opus::Encoder::new(RATE, Channels::Mono, Application::Voip)?;
        opus.set_signal(Signal::Voice)?;
        opus.set_dtx(true)?;
        opus.set_max_bandwidth(Bandwidth::Wideband)?;
        Ok(Encoder {
            opus,
            red_depth: RedDepth::default(),
            settings: EncoderSettings::under(Conditions::default(), RedDepth::default()),
            limiter: Limiter::default(),
            unsent: Vec::new(),
            timestamp: 0,
            recent: VecDeque::new(),
        })
    }

    /// Chooses the packet length, the bit rate and the redundancy for these conditions.
    pub fn adapt(&mut self, conditions: Conditions) {
        self.red_depth.follow(conditions.loss);
        self.settings = EncoderSettings::under(conditions, self.red_depth);
    }

    /// Sets the gain that is applied before encoding.
    pub fn set_gain_db(&mut self, decibels: f32) {
        self.limiter.gain = amplitude(decibels);
    }

    /// Begins a burst. Nothing of the last one, which may have had other listeners, is repeated.
    pub fn start(&mut self, timestamp: u32) -> Result<(), CodecError> {
        self.unsent.clear();
        self.recent.clear();
        self.timestamp = timestamp;
        Ok(self.opus.reset_state()?)
    }

    /// Takes samples, and returns the packets that they complete.
    pub fn push(&mut self, samples: &[f32]) -> Result<Vec<Packet>, CodecError> {
        let from = self.unsent.len();
        self.unsent.extend(samples);
        self.limiter.apply(&mut self.unsent[from..]);
        let mut packets = Vec::new();
        while self.unsent.len() >= self.frame_samples() {
            self.encode_frame()?;
            packets.push(self.packet(self.settings.repeats.iter().copied()));
        }
        Ok(packets)
    }

    /// How many more samples the next packet needs.
    pub fn samples_wanted(&self) -> usize {
        self.frame_samples().saturating_sub(self.unsent.len())
    }

    /// Returns the packets that end a burst. They add the redundant copies of its last frames,
    /// which no later packet would carry.
    pub fn finish(&mut self) -> Result<Vec<Packet>, CodecError> {
        let padded = (self.unsent.len() + LOOKAHEAD).next_multiple_of(self.frame_samples());
        let mut packets = self.push(&vec![0.0; padded - self.unsent.len()])?;
        let deepest = self.settings.repeats.last().copied().unwrap_or(0);
        packets.extend(self.settings.repeats.iter().map(|_| self.packet(1..=deepest)));
        Ok(packets)
    }

    fn frame_samples(&self) -> usize {
        self.settings.frame_ms as usize * SAMPLES_A_MS
    }

    fn encode_frame(&mut self) -> Result<(), CodecError> {
        let samples = self.frame_samples();
        let bit_rate = self.settings.bit_rate;
        self.opus.set_bitrate(Bitrate::Bits(bit_rate))?;
        self.opus.set_complexity(if bit_rate >= AMPLE_BIT_RATE {
            QUICK_COMPLEXITY
        } else {
            COMPLEXITY
        })?;
        let payload = self.opus.encode_vec_float(&self.unsent[..samples], MAX_FRAME_OCTETS)?;
        self.unsent.drain(..samples);
        self.recent.truncate(FRAMES_KEPT - 1);
        self.recent.push_front(Packet {
            timestamp: self.timestamp,
            samples: samples as u32,
            is_silent: false,
            payload,
        });
        self.timestamp = self.timestamp.wrapping_add(samples as u32);
        Ok(())
    }

    fn packet(&self, frames_back: impl Iterator<Item = u32>) -> Packet {
        let newest = &self.recent[0];
        let mut octets = 1 + newest.payload.len();
        let mut repeats: Vec<_> = frames_back
            .filter_map(|back| self.recent.get(back as usize))
            .take_while(|frame| {
                octets += red::HEADER_OCTETS + frame.payload.len();
                octets <= MAX_PAYLOAD_OCTETS
            })
            .map(|frame| (newest.timestamp.wrapping_sub(frame.timestamp), frame.payload.as_slice()))
            .collect();
        repeats.reverse();
        let is_silent = self.recent.get(1).is_some_and(|before| is_silence(&before.payload))
            && is_silence(&newest.payload)
            && repeats.iter().all(|(_, frame)| is_silence(frame));
        Packet { is_silent, payload: red::pack(&newest.payload, &repeats), ..*newest }
    }
}
