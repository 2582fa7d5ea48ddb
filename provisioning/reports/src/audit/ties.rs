//! Ties the clocks of runs together, whatever time of day they showed.
//!
//! A *run* lasts from a start of a handset to its end. Every frame tells how long its sender has
//! been running, so two runs that heard the same session are tied to within the link's delay.

use std::collections::BTreeMap;

/// Over this long, two clocks drift apart by a few milliseconds at most.
const NO_DRIFT_MS: i64 = 60_000;

/// For each session that a run heard: when by the run's clock it was heard, and when it would have
/// begun.
pub(super) type Heard = BTreeMap<u64, Vec<(i64, i64)>>;

/// The last of the samples at or before `at`, or else the first.
pub(super) fn nearest(samples: &[(i64, i64)], at: i64) -> Option<i64> {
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
    to: usize,
    session: u64,
}

/// Runs go by their index.
pub(super) struct Ties {
    heard: Vec<Heard>,
    ties: Vec<Option<Tie>>,
    /// The runs that are tied together. The first of each set gives it its common clock.
    pub sets: Vec<Vec<usize>>,
}

impl Ties {
    /// Ties each run to the first of its set, by the shortest chain.
    pub(super) fn of(mut heard: Vec<Heard>) -> Ties {
        heard.iter_mut().flat_map(Heard::values_mut).for_each(|samples| mend(samples));
        let mut hearers: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
        for (run, sessions) in heard.iter().enumerate() {
            sessions.keys().for_each(|session| hearers.entry(*session).or_default().push(run));
        }
        // The run that heard most goes first, which keeps the chains short.
        let mut roots: Vec<_> = (0..heard.len()).collect();
        roots.sort_by_key(|run| std::cmp::Reverse(heard[*run].len()));
        let (mut ties, mut sets) = (vec![None; heard.len()], Vec::new());
        let mut is_placed = vec![false; heard.len()];
        for root in roots {
            if std::mem::replace(&mut is_placed[root], true) {
                continue;
            }
            let (mut set, mut done) = (vec![root], 0);
            while let Some(&to) = set.get(done) {
                for other in heard[to].keys().filter_map(|it| hearers.remove(it)).flatten() {
                    if !std::mem::replace(&mut is_placed[other], true) {
                        let session = middle_session(&heard[other], &heard[to]);
                        ties[other] = session.map(|session| Tie { to, session });
                        set.push(other);
                    }
                }
                done += 1;
            }
            sets.push(set);
        }
        Ties { heard, ties, sets }
    }

    /// Converts a time of one run to the common clock of its set. Using the nearest sample of each
    /// tie takes out the drift between the clocks.
    pub(super) fn common(&self, mut run: usize, mut at: i64) -> i64 {
        while let Some(Tie { to, session }) = self.ties[run] {
            let in_session = at - nearest(&self.heard[run][&session], at).unwrap_or(0);
            let there = &self.heard[to][&session];
            at = in_session + nearest(there, in_session + there[0].1).unwrap_or(0);
            // A long chain of absurd logs must not overflow.
            (run, at) = (to, at.clamp(-1 << 50, 1 << 50));
        }
        at
    }
}

/// Of the sessions that two runs heard, the one that gives the median offset between them. One
/// whose only frame came late would give an extreme offset.
fn middle_session(one: &Heard, other: &Heard) -> Option<u64> {
    let offset = |(session, samples): (&u64, &Vec<(i64, i64)>)| {
        Some((samples[0].1 - other.get(session)?[0].1, *session))
    };
    let mut offsets: Vec<_> = one.iter().filter_map(offset).collect();
    offsets.sort_unstable();
    offsets.get(offsets.len() / 2).map(|(_, session)| *session)
}
