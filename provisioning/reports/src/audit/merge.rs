//! Puts several handsets' logs on one timeline, whatever their clocks said.
//!
//! Every frame tells how long its sender has been running, so two runs that heard the same session
//! are tied together to within the link's delay. Each set of runs that is tied together then takes
//! its time of day from the median of its plausible clocks.

use std::collections::BTreeMap;

use talkaround_protocol::api::audit::FIRST_CATCH_UP;
use talkaround_store::audit::{Entry, Fact};

use super::row::{Recording, Row};
use super::verify::{Log, Segment};

/// A clock that is later than the issue by more than this is not believed while another is sane.
const PLAUSIBLE_MS: i64 = 366 * 86_400 * 1000;
/// Over this long, two clocks drift apart by a few milliseconds at most.
const NO_DRIFT_MS: i64 = 60_000;

/// The events and recordings of several handsets, on one clock.
#[derive(Clone, Debug, Default)]
pub struct Timeline {
    pub rows: Vec<Row>,
    pub recordings: Vec<Recording>,
}

#[derive(Default)]
struct Run<'a> {
    segments: Vec<&'a Segment>,
    /// For each session heard: when by this run's clock it was heard, and when it would have begun.
    sessions: BTreeMap<u64, Vec<(i64, i64)>>,
    /// When the wall clock was read, and the time of day at which that puts the run's start.
    clocks: Vec<(i64, i64)>,
}

impl Run<'_> {
    fn entries(&self) -> impl Iterator<Item = (&Segment, &Entry)> {
        self.segments
            .iter()
            .flat_map(|segment| segment.entries.iter().map(move |entry| (*segment, entry)))
    }
}

/// The last of the samples at or before `at`, or else the first.
fn nearest(samples: &[(i64, i64)], at: i64) -> Option<i64> {
    samples
        .get(samples.partition_point(|(when, _)| *when <= at).saturating_sub(1))
        .map(|(_, value)| *value)
}

/// Corrects each sample by a quicker one soon after, since a frame can come late but never early.
fn mend(samples: &mut [(i64, i64)]) {
    for index in (1..samples.len()).rev() {
        let (at, began) = samples[index];
        let earlier = &mut samples[index - 1];
        if at - earlier.0 < NO_DRIFT_MS {
            earlier.1 = earlier.1.min(began);
        }
    }
}

/// How a run's clock maps to that of the run it is tied to: through a session that both heard.
#[derive(Clone, Copy)]
struct Tie {
    to: u64,
    session: u64,
}

struct Runs<'a> {
    all: BTreeMap<u64, Run<'a>>,
    ties: BTreeMap<u64, Tie>,
}

impl<'a> Runs<'a> {
    fn gather(logs: &'a [Log]) -> Runs<'a> {
        let mut all: BTreeMap<u64, Run<'a>> = BTreeMap::new();
        for segment in logs.iter().flat_map(|log| &log.segments) {
            let run = all.entry(segment.run).or_default();
            // Two copies of one folder must not double every row.
            if run.segments.iter().any(|known| known.entries == segment.entries) {
                continue;
            }
            run.segments.push(segment);
            for Entry { at_ms, fact } in &segment.entries {
                let at = clamped(*at_ms);
                match fact {
                    Fact::Session { session, clock_ms } => run
                        .sessions
                        .entry(*session)
                        .or_default()
                        .push((at, at - clamped(*clock_ms))),
                    Fact::Clock { unix_ms } => run.clocks.push((at, clamped(*unix_ms) - at)),
                    _ => {}
                }
            }
        }
        all.values_mut().flat_map(|run| run.sessions.values_mut()).for_each(|heard| mend(heard));
        Runs { all, ties: BTreeMap::new() }
    }

    /// Ties each run to the first of its set, by the shortest chain. Returns the sets.
    fn tie(&mut self) -> Vec<Vec<u64>> {
        let mut hearers: BTreeMap<u64, Vec<u64>> = BTreeMap::new();
        for (id, run) in &self.all {
            run.sessions.keys().for_each(|session| hearers.entry(*session).or_default().push(*id));
        }
        let mut sets = Vec::new();
        for root in self.all.keys() {
            if self.ties.contains_key(root) {
                continue;
            }
            let mut set = vec![*root];
            let mut done = 0;
            while let Some(&to) = set.get(done) {
                for &session in self.all[&to].sessions.keys() {
                    for other in hearers.remove(&session).unwrap_or_default() {
                        if other != *root && !self.ties.contains_key(&other) {
                            self.ties.insert(other, Tie { to, session });
                            set.push(other);
                        }
                    }
                }
                done += 1;
            }
            sets.push(set);
        }
        sets
    }

    /// Converts a time of one run to the clock of the first run of its set. Using the nearest
    /// sample of each tie takes out the drift between the clocks.
    fn common(&self, mut run: u64, mut at: i64) -> i64 {
        while let Some(Tie { to, session }) = self.ties.get(&run).copied() {
            let in_session = at - nearest(&self.all[&run].sessions[&session], at).unwrap_or(0);
            let there = &self.all[&to].sessions[&session];
            at = in_session + nearest(there, in_session + there[0].1).unwrap_or(0);
            run = to;
        }
        at
    }

    /// The time of day at which a set's common clock began.
    fn origin(&self, set: &[u64]) -> i64 {
        let mut votes: Vec<(u8, i64)> = Vec::new();
        for (id, run) in set.iter().map(|id| (id, &self.all[id])) {
            let issued = run
                .segments
                .iter()
                .map(|segment| clamped(segment.issued_unix_s.saturating_mul(1000)))
                .max()
                .unwrap_or(0);
            let doubt = |(at, start): &(i64, i64)| match at + start - issued {
                ..0 => 2,
                0..=PLAUSIBLE_MS => 0,
                _ => 1,
            };
            // A clock that was corrected during the run counts with its most plausible reading, and
            // the latest of those.
            let best = run.clocks.iter().rev().min_by_key(|clock| doubt(clock));
            votes.extend(
                best.map(|clock @ (at, start)| (doubt(clock), at + start - self.common(*id, *at))),
            );
        }
        votes.sort();
        let trusted = votes.iter().take_while(|(doubt, _)| *doubt == votes[0].0).count();
        votes.get(trusted.saturating_sub(1) / 2).map_or(0, |(_, origin)| *origin)
    }
}

/// Limits a time from a log, so that no sum of such times can overflow.
fn clamped(ms: u64) -> i64 {
    ms.min(1 << 48) as i64
}

impl Timeline {
    /// Aligns the logs' clocks, and merges their entries.
    pub fn merge(logs: &[Log]) -> Timeline {
        let mut runs = Runs::gather(logs);
        let mut timeline = Timeline::default();
        for set in runs.tie() {
            let origin = runs.origin(&set);
            for (id, run) in set.iter().map(|id| (*id, &runs.all[id])) {
                let mut bursts: BTreeMap<u64, Recording> = BTreeMap::new();
                for (segment, Entry { at_ms, fact }) in run.entries() {
                    let at = clamped(*at_ms);
                    let handset = segment.handset.clone();
                    let unix_ms = origin + runs.common(id, at);
                    match fact {
                        Fact::Event { user, json } => timeline.rows.push(Row {
                            unix_ms,
                            own_unix_ms: nearest(&run.clocks, at).map(|start| start + at),
                            handset,
                            signed_in: user.clone(),
                            event: serde_json::from_str(json).unwrap_or_default(),
                        }),
                        Fact::Speech { burst, user, timestamp, payload } => {
                            let new = || Recording {
                                unix_ms,
                                handset,
                                talker: user.clone(),
                                packets: Vec::new(),
                                is_catch_up: *burst >= FIRST_CATCH_UP,
                            };
                            bursts
                                .entry(*burst)
                                .or_insert_with(new)
                                .packets
                                .push((*timestamp, payload.clone()));
                        }
                        _ => {}
                    }
                }
                timeline.recordings.extend(bursts.into_values());
            }
        }
        timeline.rows.sort_by_key(|row| row.unix_ms);
        timeline.recordings.sort_by_key(|recording| recording.unix_ms);
        timeline
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_frame_that_came_late_does_not_put_hearing_before_talking() {
        let event = || Fact::Event { user: None, json: "{}".to_owned() };
        let session = |clock_ms| Fact::Session { session: 7, clock_ms };
        let log = |run, handset: &str, facts: Vec<(u64, Fact)>| {
            let entries = facts.into_iter().map(|(at_ms, fact)| Entry { at_ms, fact }).collect();
            let segment = Segment { handset: handset.to_owned(), issued_unix_s: 0, run, entries };
            Log { folder: handset.into(), findings: Vec::new(), segments: vec![segment] }
        };
        let rows = Timeline::merge(&[
            log(1, "talker", vec![(0, session(0)), (1500, event())]),
            log(2, "hearer", vec![(1100, session(0)), (1505, event()), (2102, session(2100))]),
        ])
        .rows;
        assert_eq!((rows[0].handset.as_str(), rows[1].unix_ms - rows[0].unix_ms), ("talker", 3));
    }
}
