//! From the microphone's samples to packets.

use std::collections::VecDeque;

use opus::{Application, Bandwidth, Bitrate, Channels, Signal};

use crate::limiter::Limiter;
use crate::protection::{Conditions, Cover, Protection};
use crate::{CodecError, RATE, SAMPLES_A_MS, amplitude, red};

/// Leaves room in a link frame for the claim, the longest queue and a location.
const MAX_PAYLOAD_OCTETS: usize = 440;
const MAX_FRAME_OCTETS: usize = 400;
const FRAMES_KEPT: usize = 16;
/// Above this, Opus also analyses whether the sound is music.
const COMPLEXITY: i32 = 6;
/// From this bit rate on, a thorough search gains next to nothing, and a quick one halves the work.
const AMPLE_BIT_RATE: i32 = 40_000;
const QUICK_COMPLEXITY: i32 = 1;
/// Opus holds back 6.5 ms.
const LOOKAHEAD: usize = 312;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Of its newest frame.
    pub timestamp: u32,
    /// The length of its newest frame.
    pub samples: u32,
    pub payload: Vec<u8>,
}

pub struct Encoder {
    opus: opus::Encoder,
    cover: Cover,
    protection: Protection,
    limiter: Limiter,
    unsent: Vec<f32>,
    timestamp: u32,
    /// The newest frames of this burst, the latest first.
    recent: VecDeque<Packet>,
}

impl Encoder {
    pub fn new() -> Result<Encoder, CodecError> {
        let mut opus = opus::Encoder::new(RATE, Channels::Mono, Application::Voip)?;
        opus.set_signal(Signal::Voice)?;
        opus.set_max_bandwidth(Bandwidth::Wideband)?;
        Ok(Encoder {
            opus,
            cover: Cover::default(),
            protection: Protection::under(Conditions::default(), Cover::default()),
            limiter: Limiter::default(),
            unsent: Vec::new(),
            timestamp: 0,
            recent: VecDeque::new(),
        })
    }

    pub fn adapt(&mut self, conditions: Conditions) {
        self.cover.follow(conditions.loss);
        self.protection = Protection::under(conditions, self.cover);
    }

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

    /// The packets that these samples complete.
    pub fn push(&mut self, samples: &[f32]) -> Result<Vec<Packet>, CodecError> {
        let from = self.unsent.len();
        self.unsent.extend(samples);
        self.limiter.apply(&mut self.unsent[from..]);
        let mut packets = Vec::new();
        while self.unsent.len() >= self.frame_samples() {
            self.encode_frame()?;
            packets.push(self.packet(self.protection.repeats.iter().copied()));
        }
        Ok(packets)
    }

    /// How many more samples the next packet needs.
    pub fn samples_wanted(&self) -> usize {
        self.frame_samples().saturating_sub(self.unsent.len())
    }

    /// The packets that end a burst. No later ones will repeat its last frames, so these do.
    pub fn finish(&mut self) -> Result<Vec<Packet>, CodecError> {
        let padded = (self.unsent.len() + LOOKAHEAD).next_multiple_of(self.frame_samples());
        let mut packets = self.push(&vec![0.0; padded - self.unsent.len()])?;
        let deepest = self.protection.repeats.last().copied().unwrap_or(0);
        packets.extend(self.protection.repeats.iter().map(|_| self.packet(1..=deepest)));
        Ok(packets)
    }

    fn frame_samples(&self) -> usize {
        self.protection.frame_ms as usize * SAMPLES_A_MS
    }

    fn encode_frame(&mut self) -> Result<(), CodecError> {
        let samples = self.frame_samples();
        let bit_rate = self.protection.bit_rate;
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
        Packet { payload: red::pack(&newest.payload, &repeats), ..*newest }
    }
}
