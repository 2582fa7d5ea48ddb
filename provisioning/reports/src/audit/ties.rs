//! Ties the clocks of runs together, whatever time of day they showed.
//!
//! A *run* lasts from a start of a handset to its end. Every frame tells how long its sender has
//! been running, so two runs that heard the same session are tied to within the link's delay.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// Over this long, two clocks drift apart by a few milliseconds at most.
const NO_DRIFT_MS: i64 = 60_000;

/// Two ties that differ by less than this are as good as each other.
const ALIKE_MS: i64 = 50;
/// A round trip says how late its frames can have been. These stand in for it where one run only
/// heard the other, and where both only heard a third.
const ONE_WAY_DOUBT_MS: i64 = 1000;
const SECOND_HAND_DOUBT_MS: i64 = 2000;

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

/// Who sent and who heard each session.
#[derive(Default)]
struct Air {
    senders: BTreeMap<u64, usize>,
    hearers: BTreeMap<u64, Vec<usize>>,
    /// The sessions that each run sent.
    sent: Vec<Vec<u64>>,
}

impl Air {
    fn of(heard: &[Heard]) -> Air {
        let mut air = Air { sent: vec![Vec::new(); heard.len()], ..Air::default() };
        for (run, sessions) in heard.iter().enumerate() {
            for (session, samples) in sessions {
                air.hearers.entry(*session).or_default().push(run);
                // A run's own sessions count from its start.
                if samples[0].1.abs() <= 1 && *air.senders.entry(*session).or_insert(run) == run {
                    air.sent[run].push(*session);
                }
            }
        }
        air
    }

    /// The runs that heard this one.
    fn hearers_of(&self, run: usize) -> impl Iterator<Item = Tie> {
        let of = |&session: &u64| self.hearers[&session].iter().map(move |&to| Tie { to, session });
        self.sent[run].iter().flat_map(of)
    }

    /// The runs that sent these sessions.
    fn senders_of(&self, heard: &Heard) -> impl Iterator<Item = Tie> {
        heard.keys().filter_map(|&session| Some(Tie { to: *self.senders.get(&session)?, session }))
    }
}

/// Where a tied run starts on the common clock, and how many ties lead there.
type Placed = Option<(i64, usize)>;

impl Ties {
    /// Ties the runs into sets. The surest ties are made first.
    pub(super) fn of(mut heard: Vec<Heard>) -> Ties {
        heard.iter_mut().flat_map(Heard::values_mut).for_each(|samples| mend(samples));
        let air = Air::of(&heard);
        let mut unvisited = air.hearers.clone();
        // The run that heard most goes first, which keeps the chains short.
        let mut roots: Vec<_> = (0..heard.len()).collect();
        roots.sort_by_key(|run| Reverse(heard[*run].len()));
        let mut placed: Vec<Placed> = vec![None; heard.len()];
        let mut this = Ties { ties: vec![None; heard.len()], heard, sets: Vec::new() };
        for root in roots {
            let (mut set, mut next) = (Vec::new(), BinaryHeap::from([Reverse((0, root, root))]));
            while let Some(Reverse((_, run, to))) = next.pop() {
                if placed[run].is_some() {
                    continue;
                }
                let second_hand = || {
                    let session = middle_session(&this.heard[run], &this.heard[to])?;
                    (run != root).then_some(Tie { to, session })
                };
                let tie = this.first_hand(run, &air, &placed).or_else(second_hand);
                placed[run] = tie.map_or(Some((0, 0)), |tie| this.place_by(run, tie, &placed));
                this.ties[run] = tie;
                set.push(run);
                let direct = air.hearers_of(run).chain(air.senders_of(&this.heard[run]));
                let direct = direct.map(|tie| (this.doubt(run, tie.to, &air), tie.to));
                let shared = this.heard[run].keys().filter_map(|it| unvisited.remove(it)).flatten();
                let all = direct.chain(shared.map(|other| (SECOND_HAND_DOUBT_MS, other)));
                let new = all.filter(|(_, other)| placed[*other].is_none());
                next.extend(new.map(|(doubt, other)| Reverse((doubt, other, run))));
            }
            this.sets.extend((!set.is_empty()).then_some(set));
        }
        this
    }

    /// How wrong a tie between two runs may be, of which at least one heard the other.
    fn doubt(&self, one: usize, other: usize, air: &Air) -> i64 {
        let began = |hearer: usize, sender: usize| {
            air.sent[sender].iter().filter_map(|it| Some(self.heard[hearer].get(it)?[0].1)).min()
        };
        let round_trip = began(one, other).zip(began(other, one)).map(|(there, back)| there + back);
        round_trip.map_or(ONE_WAY_DOUBT_MS, i64::abs)
    }

    fn place_by(&self, run: usize, Tie { to, session }: Tie, placed: &[Placed]) -> Placed {
        let (start, depth) = placed[to]?;
        let offset = self.heard[to][&session][0].1 - self.heard[run][&session][0].1;
        Some(((start + offset).clamp(-1 << 50, 1 << 50), depth + 1))
    }

    /// The best tie to a placed run that heard this one, or that this one heard. A late frame puts
    /// its sender too late and its hearer too early, so the extreme of each side is its best. The
    /// side on which more runs agree is taken.
    fn first_hand(&self, run: usize, air: &Air, placed: &[Placed]) -> Option<Tie> {
        let best = |ties: &mut dyn Iterator<Item = Tie>, sign: i64| {
            let placing = |tie| self.place_by(run, tie, placed).map(|it| (sign * it.0, it.1, tie));
            let mut all: Vec<_> = ties.filter_map(placing).collect();
            let extreme = all.iter().map(|(start, ..)| *start).min()?;
            all.retain(|(start, ..)| *start <= extreme + ALIKE_MS);
            let shortest = all.iter().min_by_key(|(start, depth, _)| (*depth, *start))?;
            Some((all.len(), shortest.2))
        };
        let sides =
            [best(&mut air.hearers_of(run), 1), best(&mut air.senders_of(&self.heard[run]), -1)];
        sides.into_iter().flatten().max_by_key(|(agreeing, _)| *agreeing).map(|(_, tie)| tie)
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Each run sends the session of its own index. `heard` has a session, when it was heard, and
    /// how long it had lasted.
    fn run(index: u64, heard: &[(u64, i64, i64)]) -> Heard {
        let mut all = Heard::from([(index, vec![(0, 0)])]);
        for (session, at, clock) in heard {
            all.entry(*session).or_default().push((*at, at - clock));
        }
        all
    }

    #[test]
    fn a_first_frame_that_came_late_does_not_put_hearing_before_talking() {
        let ties = Ties::of(vec![run(0, &[]), run(1, &[(0, 1100, 0), (0, 4102, 4100)])]);
        assert_eq!(ties.common(1, 1505) - ties.common(0, 1500), 3);
    }

    #[test]
    fn a_run_is_not_tied_by_a_hearer_that_had_stalled() {
        let stalled = run(0, &[(1, 102, 100), (2, 8000, 0)]);
        let ties = Ties::of(vec![stalled, run(1, &[(0, 102, 100), (2, 5002, 0)]), run(2, &[])]);
        assert!((ties.common(2, 0) - ties.common(1, 5000)).abs() < 10);
    }
}
