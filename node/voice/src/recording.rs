//! A burst that is kept in memory, to be played again.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::decoder::{CONCEAL_STEP, FrameDecoder, frame_length};
use crate::{CodecError, RATE, red};

/// A recording keeps this much of a burst, from its start.
const LONGEST: i64 = 120 * RATE as i64;
const MAX_OCTETS: usize = 1 << 20;
/// The first packet to arrive need not have the burst's first frame.
const EARLIEST: i64 = -(RATE as i64);

/// The frames of one burst, without their redundant copies.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    first_timestamp: Option<u32>,
    /// The frames by their start, in samples since the first packet.
    frames: BTreeMap<i64, Vec<u8>>,
    octets: usize,
}

impl Recording {
    /// Keeps the frames of a packet that are new.
    pub fn push(&mut self, timestamp: u32, payload: &[u8]) {
        self.first_timestamp.get_or_insert(timestamp);
        let at = self.place(timestamp);
        red::frames(payload)
            .into_iter()
            .for_each(|(offset, frame)| self.keep(at - i64::from(offset), frame));
    }

    /// Keeps an Opus frame after all the others.
    pub fn append(&mut self, frame: &[u8]) {
        self.keep(self.span().end, frame);
    }

    fn keep(&mut self, start: i64, frame: &[u8]) {
        let has_room = self.octets < MAX_OCTETS && (EARLIEST..LONGEST).contains(&start);
        if has_room && !self.frames.contains_key(&start) && frame_length(frame).is_some() {
            // A frame's place in the map costs more than the shortest frames do.
            self.octets += frame.len() + size_of::<(i64, Vec<u8>)>();
            self.frames.insert(start, frame.to_vec());
        }
    }

    /// Where a packet's timestamp lies in the recording, in samples.
    pub fn place(&self, timestamp: u32) -> i64 {
        (timestamp.wrapping_sub(self.first_timestamp.unwrap_or(timestamp)) as i32).into()
    }

    /// Where the first frame begins and the last one ends, in samples.
    pub fn span(&self) -> Range<i64> {
        let ends = self.frames.first_key_value().zip(self.frames.last_key_value());
        ends.map_or(0..0, |((first, _), (last, frame))| {
            *first..last + frame_length(frame).unwrap_or(0)
        })
    }

    /// The frames that begin within a span.
    pub fn part(&self, span: Range<i64>) -> Recording {
        let mut part = Recording::default();
        self.frames.range(span).for_each(|(start, frame)| part.keep(*start, frame));
        part
    }

    /// Each frame as the payload of a packet, with its timestamp.
    pub fn packets(&self) -> impl Iterator<Item = (u32, Vec<u8>)> {
        self.frames.iter().map(|(start, frame)| (*start as u32, red::pack(frame, &[])))
    }

    /// How long the recording plays.
    pub fn length(&self) -> Duration {
        let Range { start, end } = self.span();
        Duration::from_secs((end - start) as u64) / RATE
    }
}

/// Decodes a recording as it is played.
pub(crate) struct Playback {
    recording: Arc<Recording>,
    decoder: FrameDecoder,
    cursor: Option<i64>,
    ready: Vec<f32>,
}

impl Playback {
    pub(crate) fn new(recording: Arc<Recording>) -> Result<Playback, CodecError> {
        Ok(Playback { recording, decoder: FrameDecoder::new()?, cursor: None, ready: Vec::new() })
    }

    /// Adds the next sound to `out`. Returns whether any is left.
    pub(crate) fn mix_into(&mut self, out: &mut [f32]) -> bool {
        while self.ready.len() < out.len()
            && let Some((start, frame)) =
                self.recording.frames.range(self.cursor.unwrap_or(EARLIEST)..).next()
        {
            let cursor = self.cursor.unwrap_or(*start);
            let sound = if cursor == *start {
                self.decoder.decode(cursor, frame.clone())
            } else {
                let mut made_up = self.decoder.conceal();
                made_up.truncate(CONCEAL_STEP.min((start - cursor) as usize));
                made_up
            };
            self.cursor = Some(cursor + sound.len() as i64);
            self.ready.extend(sound);
        }
        let count = self.ready.len().min(out.len());
        out.iter_mut().zip(self.ready.drain(..count)).for_each(|(out, sample)| *out += sample);
        count == out.len()
    }
}
