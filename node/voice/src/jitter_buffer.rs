//! The jitter buffer of one burst. All times are in samples.
//!
//! It aims to play each frame just as its last useful redundant copy would have arrived. It reaches
//! that delay by stretching or shortening pauses, or pitch periods if no pause comes. It never
//! skips a frame that it has.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::decoder::{self, FrameDecoder, frame_length};
use crate::delay::{Jitter, MinTransit};
use crate::pauses::Pauses;
use crate::repair::{Holdings, Repairs};
use crate::settings::{Loss, RedDepth};
use crate::{CodecError, SAMPLES_A_MS, is_silence, red, samples_in, time_scale};

/// A packet of speech, as it comes to a listener.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    /// When the packet arrived, on the clock that [`Player::fill`](crate::Player::fill) is given, less any time that the
    /// talker held it back.
    pub at: Duration,
    /// Identifies one burst.
    pub stream: u32,
    pub talker: u32,
    pub timestamp: u32,
    pub payload: &'a [u8],
    pub loss: Loss,
    /// The talker can be asked for frames that are lost.
    pub can_be_repeated: bool,
}

/// A span of a stream that the talker should be asked to send again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Missing {
    pub timestamp: u32,
    pub samples: u32,
}

const MS: i64 = SAMPLES_A_MS as i64;
/// The delay allows this much for the scheduling of the two computers.
const MARGIN: i64 = 4 * MS;
/// The buffer waits at least this long, because either computer stalls for nearly that long now and
/// then.
const LEAST_WAIT: i64 = 12 * MS;
const CONCEAL_STEP: i64 = decoder::CONCEAL_STEP as i64;
const MAX_FRAMES: usize = 256;
/// A timestamp this far from the rest starts the buffer anew.
const JUMP: i64 = 10_000 * MS;
/// The delay is corrected once it is off by this much in a pause, or by the next constant in
/// speech.
const SLACK_IN_PAUSE: i64 = 2 * MS;
const TOO_EARLY_IN_SPEECH: i64 = 50 * MS;
const TOO_LATE_IN_SPEECH: i64 = 250 * MS;
/// When no pause has come for this long, speech is shortened for the next constant's smaller error.
const PAUSE_AWAITED: usize = 6000 * SAMPLES_A_MS;
const TOO_LATE_WITHOUT_PAUSE: i64 = 10 * MS;
/// The buffer falls no further behind than this to wait for a frame that it has asked for.
const LATEST_REPAIR: i64 = 350 * MS;
/// Speech is time-scaled at most this often, so that it runs at most about a tenth fast or slow.
const STRETCH_EVERY: i64 = 70 * MS;
/// Within a burst's first packets, this many, a quicker one shows that the earlier ones were late.
const SETTLING_PACKETS: usize = 25;

/// What became of the speech that a player was given, in samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PlayoutStats {
    pub decoded: u64,
    /// The samples that were lost or too late, with all of their redundant copies.
    pub missed: u64,
    /// The timestamp that is now being played, if any.
    pub playing: Option<u32>,
}

pub(crate) struct JitterBuffer {
    decoder: FrameDecoder,
    /// The frames that wait, by a timestamp that does not wrap.
    frames: BTreeMap<i64, Vec<u8>>,
    newest: Option<i64>,
    /// The timestamp of the next frame to decode; `None` until playing starts.
    cursor: Option<i64>,
    ready: VecDeque<f32>,
    played: Vec<f32>,
    min_transit: MinTransit,
    pub jitter: Jitter,
    packets: usize,
    frame: i64,
    red_depth: RedDepth,
    /// How long the buffer waits for redundant copies.
    depth: i64,
    /// How far back the last packet's redundant frames reached.
    offered: i64,
    repairs: Repairs,
    pauses: Pauses,
    stretched_at: i64,
    pub ended: bool,
    pub tally: PlayoutStats,
}

impl JitterBuffer {
    pub(crate) fn new(jitter: Jitter) -> Result<JitterBuffer, CodecError> {
        Ok(JitterBuffer {
            decoder: FrameDecoder::new()?,
            frames: BTreeMap::new(),
            newest: None,
            cursor: None,
            ready: VecDeque::new(),
            played: Vec::new(),
            min_transit: MinTransit::default(),
            jitter,
            packets: 0,
            frame: 0,
            red_depth: RedDepth::default(),
            depth: 0,
            offered: 0,
            repairs: Repairs::default(),
            pauses: Pauses::default(),
            stretched_at: 0,
            ended: false,
            tally: PlayoutStats::default(),
        })
    }

    /// Takes a packet, and returns the frames that the talker should be asked for.
    pub(crate) fn insert(&mut self, arrival: Arrival<'_>) -> Option<Missing> {
        let Arrival { timestamp, loss, .. } = arrival;
        let arrived = samples_in(arrival.at) as i64;
        let frames = red::frames(arrival.payload);
        let length = frame_length(frames.last()?.1)?;
        let offered = frames.iter().map(|(offset, _)| i64::from(*offset)).max().unwrap_or(0);
        let from_newest =
            |newest: i64| newest + i64::from(timestamp.wrapping_sub(newest as u32) as i32);
        let at = self.newest.map_or(timestamp.into(), from_newest);
        if self.newest.is_some_and(|newest| (at - newest).abs() > JUMP) {
            self.frames.clear();
            self.newest = None;
            self.cursor = None;
            self.min_transit = MinTransit::default();
            self.packets = 0;
        }
        if self.newest.is_none_or(|newest| at > newest) {
            self.newest = Some(at);
            self.frame = length;
            self.red_depth.follow(loss);
            let needed = self
                .red_depth
                .repeats((length / MS).max(1) as u32)
                .last()
                .map_or(0, |back| i64::from(*back) * length);
            // A burst's first packets carry no redundancy yet, so what they offer does not limit
            // the depth.
            self.depth = if self.packets < SETTLING_PACKETS { needed } else { needed.min(offered) };
        }
        if !self.frames.contains_key(&at) {
            self.time(arrived, arrived - (at + length));
        }
        for (offset, frame) in frames {
            let start = at - i64::from(offset);
            if self.cursor.is_none_or(|cursor| start >= cursor)
                && self.frames.len() < MAX_FRAMES
                && frame_length(frame).is_some()
            {
                self.frames.entry(start).or_insert_with(|| frame.to_vec());
            }
        }
        // A packet with a requested frame reaches further back than the usual ones do.
        let depth = std::mem::replace(&mut self.offered, offered).min(offered);
        if !arrival.can_be_repeated {
            return None;
        }
        let cursor = self.cursor.or(self.frames.keys().next().copied())?;
        let holdings = Holdings {
            frames: &self.frames,
            cursor: (cursor, self.decoder.is_in_silence()),
            newest: self.newest?,
            depth,
        };
        let lost = self.repairs.review(arrived, &holdings)?;
        Some(Missing { timestamp: lost.start as u32, samples: (lost.end - lost.start) as u32 })
    }

    fn time(&mut self, arrived: i64, transit: i64) {
        if let Some(before) = self
            .min_transit
            .get()
            .filter(|before| transit < *before && self.packets < SETTLING_PACKETS)
        {
            self.jitter.raise_newest(self.packets, before - transit);
        }
        self.min_transit.note(transit, arrived);
        self.jitter.note(transit - self.min_transit.get().unwrap_or(transit));
        self.packets += 1;
    }

    /// The delay to aim for, from a sample's timestamp to its playing.
    fn target(&self) -> i64 {
        // The two waits are overlapped a little. The oldest redundant copy is seldom needed, and is
        // seldom also in one of the most delayed packets.
        let overlap = (self.jitter.spread() / 2).min(self.depth / 16);
        let wait = self.jitter.spread() + self.depth - overlap;
        self.min_transit.get().unwrap_or(0) + self.frame + (wait + MARGIN).max(LEAST_WAIT)
    }

    /// The samples that have been played, or `None` while the first is still to come.
    pub(crate) fn played_for(&self) -> Option<u64> {
        self.cursor.map(|_| self.tally.decoded + self.tally.missed)
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.ended && self.frames.is_empty() && self.ready.is_empty()
    }

    /// Adds the sound that begins at `now` to `out`.
    pub(crate) fn mix_into(&mut self, now: i64, out: &mut [f32]) {
        while self.ready.len() < out.len()
            && self.produce(now + self.ready.len() as i64, out.len() - self.ready.len())
        {}
        self.tally.playing = match self.cursor {
            Some(cursor) if !self.decoder.is_concealing() => {
                Some((cursor - self.ready.len() as i64) as u32)
            }
            _ => None,
        };
        let count = self.ready.len().min(out.len());
        out.iter_mut().zip(self.ready.drain(..count)).for_each(|(out, sample)| *out += sample);
    }

    /// Appends some sound that is to be played at `at`. Returns whether any was still to come.
    fn produce(&mut self, at: i64, wanted: usize) -> bool {
        let next = self.frames.keys().next().copied();
        let has_more = next.is_some() || !self.ended;
        let cursor = if has_more { self.cursor.or(next) } else { None };
        let Some(cursor) = cursor else {
            return false;
        };
        let late = at - cursor - self.target();
        if self.cursor.is_none() && late < 0 {
            self.ready.extend(std::iter::repeat_n(0.0, wanted.min(late.unsigned_abs() as usize)));
            return true;
        }
        self.cursor = Some(cursor);
        let may_wait = !self.ended && late < LATEST_REPAIR;
        let awaited = match next {
            Some(next) if may_wait => self.repairs.awaited(at, next, self.frame),
            _ => None,
        };
        match awaited.or(next).map(|start| start - cursor) {
            Some(..=0) if next.is_some_and(|next| next <= cursor) => self.decode(at, late),
            Some(..=0) => self.conceal(),
            Some(gap)
                if self.decoder.is_in_silence()
                    || self.frames.values().next().is_some_and(|frame| is_silence(frame)) =>
            {
                self.cross_silence(gap, late);
            }
            // Concealment has already filled the time of the missing frames, so they are passed
            // over.
            Some(gap) if late >= CONCEAL_STEP || self.ended && self.decoder.is_concealing() => {
                self.pass_over(if self.ended {
                    gap
                } else {
                    gap.min(late / CONCEAL_STEP * CONCEAL_STEP)
                });
            }
            Some(gap) => {
                self.conceal();
                // If playing is ahead of its target, concealing without advancing gives a redundant
                // copy time to arrive.
                if late > -CONCEAL_STEP {
                    self.pass_over(gap.min(CONCEAL_STEP));
                }
            }
            None => self.conceal(),
        }
        true
    }

    /// Crosses frames that were never sent, and comes out at the very delay that is aimed for.
    fn cross_silence(&mut self, gap: i64, late: i64) {
        if late > 0 {
            let passed = gap.min(late);
            self.cursor = self.cursor.map(|cursor| cursor + passed);
            self.tally.decoded += passed as u64;
        } else {
            self.conceal();
            let excess = (CONCEAL_STEP - (gap - late)).max(0) as usize;
            self.ready.truncate(self.ready.len() - excess);
        }
    }

    fn pass_over(&mut self, samples: i64) {
        self.cursor = self.cursor.map(|cursor| cursor + samples);
        self.tally.missed += samples as u64;
    }

    fn conceal(&mut self) {
        let sound = self.decoder.conceal();
        self.append(sound);
    }

    fn decode_next(&mut self) -> Vec<f32> {
        let Some((start, frame)) = self.frames.pop_first() else { return Vec::new() };
        let sound = self.decoder.decode(start, frame);
        self.cursor = Some(start + sound.len() as i64);
        self.tally.decoded += sound.len() as u64;
        sound
    }

    fn decode(&mut self, at: i64, late: i64) {
        let mut sound = self.decode_next();
        let may_stretch = at - self.stretched_at >= STRETCH_EVERY;
        let follows = self.frames.keys().next().copied() == self.cursor;
        let too_late_in_speech = if self.pauses.speech_for > PAUSE_AWAITED {
            TOO_LATE_WITHOUT_PAUSE
        } else {
            TOO_LATE_IN_SPEECH
        };
        if late > too_late_in_speech
            && may_stretch
            && follows
            && sound.len() < time_scale::LONGEST_PERIOD + time_scale::OVERLAP
        {
            sound.extend(self.decode_next());
        }
        let is_pause = self.pauses.is_pause(&sound);
        let (too_late, too_early) = match (is_pause, may_stretch) {
            (true, _) => (SLACK_IN_PAUSE, SLACK_IN_PAUSE),
            (false, true) => (too_late_in_speech, TOO_EARLY_IN_SPEECH),
            (false, false) => (i64::MAX, i64::MAX),
        };
        let changed = if late > too_late {
            time_scale::shorten(&mut sound, late as usize, is_pause)
        } else if -late > too_early && !self.ended {
            time_scale::lengthen(&mut sound, &self.played, -late as usize, is_pause)
        } else {
            0
        };
        if changed > 0 {
            self.stretched_at = at;
        }
        self.append(sound);
    }

    fn append(&mut self, sound: Vec<f32>) {
        self.played.extend(&sound);
        self.played.drain(..self.played.len().saturating_sub(time_scale::LONGEST_PERIOD));
        self.ready.extend(sound);
    }
}
