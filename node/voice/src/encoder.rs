//! Encodes a microphone's samples into packets.

use std::collections::VecDeque;

use opus::{Application, Bandwidth, Bitrate, Channels, Signal};

use crate::limiter::Limiter;
use crate::settings::{Conditions, EncoderSettings, RedDepth};
use crate::{CodecError, RATE, SAMPLES_A_MS, is_silence, level_db, red};

/// The longest payload. It leaves room in a link frame for the claim, the longest queue and a
/// location.
const MAX_PAYLOAD_OCTETS: usize = 440;
const MAX_FRAME_OCTETS: usize = 400;
/// This many of the shortest frames are as far back as a packet can reach.
const FRAMES_KEPT: usize = 35;
/// Opus's complexity setting. At any higher one, Opus also analyses whether the sound is music.
const COMPLEXITY: i32 = 6;
/// From this bit rate on, a thorough search gains next to nothing, and a quick one halves the work.
const AMPLE_BIT_RATE: i32 = 40_000;
const QUICK_COMPLEXITY: i32 = 1;
/// Opus takes any steady sound for a pause, a whistle or a distress alarm too. So only sound below
/// this level may be left out.
const LOUDEST_PAUSE_DB: f32 = -42.0;
/// Leaving out the gaps between words roughens the next word and saves little. So where airtime is
/// ample, only a pause that has lasted this long is left out.
const LONG_PAUSE: usize = 600 * SAMPLES_A_MS;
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
    /// The samples since the sound was last too loud for a pause.
    quiet_for: usize,
    /// The newest frames of this burst, the latest first.
    recent: VecDeque<Packet>,
    /// The timestamps of the frames that listeners have asked for again.
    requested: Vec<u32>,
}

impl Encoder {
    /// Makes an encoder, which [`Encoder::adapt`] then fits to the link.
    pub fn new() -> Result<Encoder, CodecError> {
        let mut opus = opus::Encoder::new(RATE, Channels::Mono, Application::Voip)?;
        opus.set_signal(Signal::Voice)?;
        opus.set_max_bandwidth(Bandwidth::Wideband)?;
        Ok(Encoder {
            opus,
            red_depth: RedDepth::default(),
            settings: EncoderSettings::under(Conditions::default(), RedDepth::default()),
            limiter: Limiter::default(),
            unsent: Vec::new(),
            timestamp: 0,
            quiet_for: 0,
            recent: VecDeque::new(),
            requested: Vec::new(),
        })
    }

    /// Chooses the packet length, the bit rate and the redundancy for these conditions.
    pub fn adapt(&mut self, conditions: Conditions) {
        self.red_depth.follow(conditions.loss);
        self.settings = EncoderSettings::under(conditions, self.red_depth);
    }

    /// Has the next packets repeat the frames that begin within `samples` of `timestamp`.
    pub fn repeat(&mut self, timestamp: u32, samples: u32) {
        let asked = self.recent.iter().map(|frame| frame.timestamp);
        let is_wanted =
            |start: &u32| start.wrapping_sub(timestamp) < samples || self.requested.contains(start);
        self.requested = asked.filter(is_wanted).collect();
    }

    /// Begins a burst. Nothing of the last one, which may have had other listeners, is repeated.
    pub fn start(&mut self, timestamp: u32) -> Result<(), CodecError> {
        self.unsent.clear();
        self.recent.clear();
        self.requested.clear();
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
            let frames_back = self.take_frames_back();
            packets.push(self.packet(frames_back.into_iter()));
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

    /// The frames that the next packet repeats: the usual ones, and then as many requested ones as
    /// fit, the oldest first.
    fn take_frames_back(&mut self) -> Vec<u32> {
        let mut frames_back = self.settings.repeats.clone();
        let size = |frame: &Packet| red::HEADER_OCTETS + frame.payload.len();
        let usual =
            frames_back.iter().chain(&[0]).filter_map(|back| self.recent.get(*back as usize));
        let mut octets: usize = usual.map(size).sum();
        for (back, frame) in self.recent.iter().enumerate().rev() {
            let is_in_reach =
                self.recent[0].timestamp.wrapping_sub(frame.timestamp) <= red::MAX_OFFSET;
            if !self.requested.contains(&frame.timestamp) {
                continue;
            }
            if is_in_reach && !frames_back.contains(&(back as u32)) {
                octets += size(frame);
                if octets > MAX_PAYLOAD_OCTETS {
                    break;
                }
                frames_back.push(back as u32);
            }
            self.requested.retain(|start| *start != frame.timestamp);
        }
        frames_back.sort_unstable();
        frames_back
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
        let is_quiet = level_db(&self.unsent[..samples]) < LOUDEST_PAUSE_DB;
        self.quiet_for = if is_quiet { self.quiet_for.saturating_add(samples) } else { 0 };
        self.opus
            .set_dtx(self.quiet_for > if bit_rate >= AMPLE_BIT_RATE { LONG_PAUSE } else { 0 })?;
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
