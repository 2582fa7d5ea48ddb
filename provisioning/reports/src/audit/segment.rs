//! What is kept in memory of a segment: who signed it, its clocks, and where its speech lies.

use std::collections::BTreeMap;
use std::sync::Arc;

use talkaround_protocol::DeviceId;
use talkaround_protocol::api::TimeSource;
use talkaround_store::audit::{Entry, Fact, Series};

use super::recording::frames_of;
use super::source::{Source, Stretch};

/// Limits a time from a log, so that no sum of such times can overflow.
pub(super) fn clamped(ms: u64) -> i64 {
    ms.min(1 << 48) as i64
}

/// The profile that signed a segment.
#[derive(Debug)]
pub(super) struct Signer {
    pub user: String,
    pub alias: String,
    pub device: DeviceId,
    pub issued_ms: i64,
}

/// A reading of the time of day.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub at: i64,
    pub unix_ms: i64,
    /// With none, this is the computer's clock, and nothing vouches for it.
    pub source: Option<TimeSource>,
}

/// The part of a recording that is in one segment.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub burst: u64,
    pub talker: String,
    pub at: i64,
    /// How much speech it holds, without what was lost.
    pub samples: i64,
    pub records: Stretch,
}

/// Times in `at` and `last_at` are milliseconds since the handset started.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub source: Source,
    pub signer: Arc<Signer>,
    pub series: Series,
    pub number: u64,
    pub run: u64,
    pub records: Stretch,
    pub entries: usize,
    pub last_at: i64,
    /// Each session that was heard, when that was, and when it would have begun.
    pub sessions: Vec<(u64, i64, i64)>,
    pub readings: Vec<Reading>,
    pub pieces: Vec<Piece>,
    /// For each series, the number below which the size cap has removed segments.
    pub pruned: [u64; 2],
}

/// Fills in a [`Segment`] from its batches.
pub(super) struct Survey {
    segment: Segment,
    pieces: BTreeMap<u64, (Piece, Frames)>,
}

/// The timestamp and the length of each frame of speech, repeats included.
type Frames = Vec<(u32, i64)>;

impl Survey {
    pub(super) fn new(segment: Segment) -> Survey {
        Survey { segment, pieces: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, record: &Stretch, batch: Vec<Entry>) {
        let segment = &mut self.segment;
        segment.entries += batch.len();
        for Entry { at_ms, fact } in batch {
            let at = clamped(at_ms);
            segment.last_at = segment.last_at.max(at);
            let reading = |unix_ms, source| Reading { at, unix_ms: clamped(unix_ms), source };
            match fact {
                Fact::Session { session, clock_ms } => {
                    segment.sessions.push((session, at, at - clamped(clock_ms)))
                }
                Fact::Clock { unix_ms } => segment.readings.push(reading(unix_ms, None)),
                Fact::SureClock { unix_ms, source } => {
                    segment.readings.push(reading(unix_ms, Some(source)))
                }
                Fact::Pruned { series, below } => {
                    let pruned = &mut segment.pruned[series as usize];
                    *pruned = below.max(*pruned);
                }
                Fact::Speech { burst, user: talker, timestamp, payload } => {
                    let (piece, frames) = self.pieces.entry(burst).or_insert_with(|| {
                        let records = record.clone();
                        (Piece { burst, talker, at, samples: 0, records }, Vec::new())
                    });
                    piece.records.until = record.until;
                    frames.extend(frames_of(timestamp, &payload).map(|(at, _, span)| (at, span)));
                }
                _ => {}
            }
        }
    }

    pub(super) fn finish(mut self) -> Segment {
        let measured = |(piece, mut frames): (Piece, Frames)| {
            frames.sort_unstable();
            frames.dedup_by_key(|(at, _)| *at);
            Piece { samples: frames.iter().map(|(_, length)| length).sum(), ..piece }
        };
        self.segment.pieces = self.pieces.into_values().map(measured).collect();
        self.segment.sessions.shrink_to_fit();
        self.segment
    }
}
