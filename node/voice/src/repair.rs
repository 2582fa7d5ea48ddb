//! Asks the talker again for frames that were lost with all their redundant copies.
//!
//! The player has by then been concealing for as long as the fade lasted. It waits a round trip
//! more, plays the words late, and catches up in the next pause. All times are in samples.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::decoder::frame_length;
use crate::{SAMPLES_A_MS, is_silence};

const MS: i64 = SAMPLES_A_MS as i64;
/// A packet can repeat no older frame than this (RFC 2198), less the time that a request takes.
const OLDEST: i64 = 300 * MS;
/// Concealment hides a shorter gap better than a wait would. A longer one takes a syllable.
const SHORTEST_GAP: i64 = 100 * MS;
const ASK_AGAIN: i64 = 40 * MS;
const MOST_ASKS: u8 = 3;
/// An answer comes with the talker's next packet. It is awaited for that packet, and this long.
const PATIENCE: i64 = 40 * MS;

struct Asked {
    frames: Range<i64>,
    at: i64,
    times: u8,
}

#[derive(Default)]
pub(crate) struct Repairs {
    asked: Option<Asked>,
}

/// Where a buffer stands, once a packet has been put into it.
pub(crate) struct Holdings<'a> {
    pub frames: &'a BTreeMap<i64, Vec<u8>>,
    /// The start of the next frame to play, and whether the one before it began a pause.
    pub cursor: (i64, bool),
    pub newest: i64,
    /// How far back the packets' redundant frames reach.
    pub depth: i64,
}

impl Holdings<'_> {
    /// The span of the frames that no later packet will bring.
    fn lost(&self) -> Option<Range<i64>> {
        let (mut end, mut is_in_silence) = self.cursor;
        let mut lost: Option<Range<i64>> = None;
        for (start, frame) in self.frames.range(..=self.newest - self.depth) {
            // A talker sends little in a pause, but the packet that ends one repeats its silence.
            let is_pause = is_in_silence && (is_silence(frame) || self.depth == 0);
            if start - end >= SHORTEST_GAP && !is_pause {
                lost = Some(lost.map_or(end, |lost| lost.start)..*start);
            }
            end = start + frame_length(frame).unwrap_or(0);
            is_in_silence = is_silence(frame);
        }
        lost.map(|lost| lost.start.max(self.newest - OLDEST)..lost.end)
            .filter(|lost| !lost.is_empty())
    }
}

impl Repairs {
    /// Returns the frames to ask for now.
    pub(crate) fn review(&mut self, now: i64, holdings: &Holdings<'_>) -> Option<Range<i64>> {
        let frames = holdings.lost()?;
        let mut times = 0;
        if let Some(asked) = self.asked.as_mut().filter(|asked| frames.end <= asked.frames.end) {
            // The answer has begun to come, a few frames in each packet.
            if frames.start > asked.frames.start && frames.start > holdings.newest - OLDEST {
                asked.frames.start = frames.start;
                asked.at = now;
            }
            if now - asked.at < ASK_AGAIN || asked.times == MOST_ASKS {
                return None;
            }
            times = asked.times;
        }
        self.asked = Some(Asked { frames: frames.clone(), at: now, times: times + 1 });
        Some(frames)
    }

    /// The first frame before `next` that is worth waiting for, with packets of this length.
    pub(crate) fn awaited(&self, now: i64, next: i64, packet: i64) -> Option<i64> {
        let asked = self.asked.as_ref()?;
        (now - asked.at < PATIENCE + packet && asked.frames.start < next)
            .then_some(asked.frames.start)
    }
}
