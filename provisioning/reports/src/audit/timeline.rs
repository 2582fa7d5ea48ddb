//! Puts several handsets' logs on one timeline, and reads its rows in order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use talkaround_store::Error;
use talkaround_store::audit::{Entry, Fact, Series};

use super::clocks::{self, Certainty, Origin};
use super::log::Log;
use super::recording::Recording;
use super::row::{Content, Row};
use super::segment::{Reading, Segment, clamped};
use super::source::Stretch;
use super::ties::{Heard, Ties, nearest};

/// One start of a handset, until its end. Its times are milliseconds since that start.
#[derive(Default)]
pub(super) struct Run<'a> {
    id: u64,
    /// Tells apart the computers, even those of one user.
    pub handset: usize,
    segments: BTreeMap<(Series, u64), &'a Segment>,
    pub issued_ms: i64,
    pub last_at: i64,
    pub readings: Vec<Reading>,
    /// When the computer's clock was read, and the time of day at which that puts the run's start.
    own_starts: Vec<(i64, i64)>,
}

impl Run<'_> {
    /// What the computer's clock read at some point of the run.
    pub(super) fn own_time(&self, at: i64) -> Option<i64> {
        nearest(&self.own_starts, at).map(|start| start + at)
    }

    /// Sums up the segments, and returns the sessions that they heard.
    fn survey(&mut self) -> Heard {
        let mut heard = Heard::new();
        for segment in self.segments.values() {
            self.issued_ms = self.issued_ms.max(segment.signer.issued_ms);
            self.last_at = self.last_at.max(segment.last_at);
            self.readings.extend(&segment.readings);
            for (session, at, began) in &segment.sessions {
                heard.entry(*session).or_default().push((*at, *began));
            }
        }
        let own = self.readings.iter().filter(|reading| reading.source.is_none());
        self.own_starts = own.map(|it| (it.at, it.unix_ms - it.at)).collect();
        heard
    }
}

/// The runs in these logs, and for each log the order of its own.
fn gather(logs: &[Log]) -> (Vec<Run<'_>>, Vec<Vec<usize>>) {
    let (mut runs, mut orders) = (Vec::<Run>::new(), Vec::new());
    let mut indices: BTreeMap<u64, usize> = BTreeMap::new();
    for (number, log) in logs.iter().enumerate() {
        // Two copies of one folder must not double every row, nor have two votes.
        let known = log.segments.iter().find_map(|segment| indices.get(&segment.run));
        let handset = known.map_or(number, |run| runs[*run].handset);
        let mut order = Vec::new();
        for segment in &log.segments {
            let index = *indices.entry(segment.run).or_insert_with(|| {
                runs.push(Run { id: segment.run, handset, ..Run::default() });
                runs.len() - 1
            });
            let kept =
                runs[index].segments.entry((segment.series, segment.number)).or_insert(segment);
            if segment.entries > kept.entries {
                *kept = segment;
            }
            order.extend((segment.series == Series::Log).then_some(index));
        }
        order.dedup();
        orders.push(order);
    }
    (runs, orders)
}

/// The events and recordings of several handsets, on one clock.
pub struct Timeline<'a> {
    pub(super) logs: &'a [Log],
    pub(super) runs: Vec<Run<'a>>,
    /// In the order of their times.
    pub(super) recordings: Vec<Recording<'a>>,
    ties: Ties,
    origins: Vec<Origin>,
}

impl<'a> Timeline<'a> {
    /// Aligns the logs' clocks.
    pub fn merge(logs: &'a [Log]) -> Timeline<'a> {
        let (mut runs, orders) = gather(logs);
        let ties = Ties::of(runs.iter_mut().map(Run::survey).collect());
        let origins = clocks::origins(&runs, &ties, &orders);
        let mut timeline = Timeline { logs, runs, recordings: Vec::new(), ties, origins };
        let mut recordings = Vec::new();
        for (index, run) in timeline.runs.iter().enumerate() {
            let mut bursts: BTreeMap<u64, Recording> = BTreeMap::new();
            for segment in run.segments.values().copied() {
                for piece in &segment.pieces {
                    let new = || Recording::new(index, timeline.time(index, piece.at));
                    bursts.entry(piece.burst).or_insert_with(new).add(segment, piece);
                }
            }
            recordings.extend(bursts.into_values());
        }
        recordings.sort_by_key(|recording| recording.unix_ms);
        timeline.recordings = recordings;
        timeline
    }

    /// The time of day at some point of a run.
    pub(super) fn time(&self, run: usize, at: i64) -> i64 {
        self.origins[run].unix_ms + self.ties.common(run, at)
    }

    /// The times at which a run began and ended.
    pub(super) fn span_of(&self, run: usize) -> (i64, i64) {
        (self.time(run, 0), self.time(run, self.runs[run].last_at))
    }

    /// The times at which the logs begin and end, unless they are empty.
    pub fn span(&self) -> Option<(i64, i64)> {
        let spans = (0..self.runs.len()).map(|run| self.span_of(run));
        spans.reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)))
    }

    /// Whether the handsets were running at any time between these two.
    pub fn covers(&self, from_ms: i64, until_ms: i64) -> bool {
        let mut spans = (0..self.runs.len()).map(|run| self.span_of(run));
        spans.any(|(from, until)| from < until_ms && until >= from_ms)
    }

    /// The users whose handsets have unconfirmed times between these two.
    pub fn unconfirmed(&self, from_ms: i64, until_ms: i64) -> BTreeSet<&'a str> {
        let is_in_doubt = |run: &usize| {
            let (from, until) = self.span_of(*run);
            self.origins[*run].certainty == Certainty::Unconfirmed
                && from < until_ms
                && until >= from_ms
        };
        let runs = (0..self.runs.len()).filter(is_in_doubt);
        let segments = runs.flat_map(|run| self.runs[run].segments.values().copied());
        segments.map(|segment| segment.signer.user.as_str()).collect()
    }

    /// Whether any handset recorded speech.
    pub fn has_recordings(&self) -> bool {
        !self.recordings.is_empty()
    }

    /// Reads the logs again, and gives their rows in the order of their times.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row, Error>> {
        let cursor = |run: &Run<'a>| {
            let of_the_log = run.segments.values().filter(|it| it.series == Series::Log);
            let segments = of_the_log.rev().map(|it| (*it, it.records.clone())).collect();
            Cursor { segments, entries: Vec::new().into_iter(), next: None }
        };
        let mut cursors: Vec<_> = self.runs.iter().map(cursor).collect();
        // A run is first read when its start is due, so that few are in memory at once.
        let mut due: BinaryHeap<_> =
            (0..self.runs.len()).map(|run| Reverse((self.time(run, 0), run))).collect();
        std::iter::from_fn(move || {
            loop {
                let Reverse((unix_ms, run)) = due.pop()?;
                let row = cursors[run].next.take();
                match cursors[run].read(self, run) {
                    Ok(Some(mut next)) => {
                        // A new sample of a tie may move a clock back a little.
                        next.unix_ms = next.unix_ms.max(unix_ms);
                        due.push(Reverse((next.unix_ms, run)));
                        cursors[run].next = Some(Box::new(next));
                    }
                    Ok(None) => {}
                    Err(error) => return Some(Err(error)),
                }
                if let Some(row) = row {
                    return Some(Ok(*row));
                }
            }
        })
    }
}

/// How far one run's log has been read.
struct Cursor<'a> {
    /// What is left of each segment, with the present one last.
    segments: Vec<(&'a Segment, Stretch)>,
    entries: std::vec::IntoIter<Entry>,
    next: Option<Box<Row>>,
}

impl Cursor<'_> {
    fn read(&mut self, timeline: &Timeline, run: usize) -> Result<Option<Row>, Error> {
        while let Some((segment, left)) = self.segments.last_mut() {
            for Entry { at_ms, fact } in self.entries.by_ref() {
                let (signed_in, content) = match fact {
                    Fact::Event { user, json } => (user, Content::Event(json)),
                    Fact::Place(place) => (None, Content::Place(place)),
                    _ => continue,
                };
                let (at, of_run) = (clamped(at_ms), &timeline.runs[run]);
                return Ok(Some(Row {
                    unix_ms: timeline.time(run, at),
                    certainty: timeline.origins[run].certainty,
                    run_id: of_run.id,
                    at,
                    own_unix_ms: of_run.own_time(at),
                    run,
                    handset: of_run.handset,
                    signer: segment.signer.clone(),
                    signed_in,
                    content,
                }));
            }
            let entries = left.take(&segment.source)?;
            if entries.is_none() {
                self.segments.pop();
            }
            self.entries = entries.unwrap_or_default().into_iter();
        }
        Ok(None)
    }
}
