//! Gives each set of tied runs its time of day, and says how sure that is.
//!
//! GPS is believed. Otherwise each handset has one vote, however often it was restarted, and the
//! largest number of clocks that agree wins. Last, a handset's runs must keep the order of its log.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use talkaround_protocol::api::TimeSource;

use super::segment::Reading;
use super::ties::Ties;
use super::timeline::Run;

/// Clocks that differ by no more than this agree.
const AGREE_MS: i64 = 60_000;
/// A clock that is later than the issue by more than this loses a tied vote.
const PLAUSIBLE_MS: i64 = 366 * 86_400 * 1000;
/// A clock that is read at one start and again at the next may seem to go back by this much.
const READING_SLACK_MS: i64 = 2000;

/// What a time of day rests on. The surer is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// One clock, or clocks that contradict each other.
    Unconfirmed,
    /// The clocks of several handsets, which agree.
    Agreed,
    Gps,
}

impl Certainty {
    pub(super) fn name(self) -> &'static str {
        match self {
            Certainty::Unconfirmed => "unconfirmed",
            Certainty::Agreed => "agreed",
            Certainty::Gps => "gps",
        }
    }
}

/// The time of day at which a set's common clock began.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub unix_ms: i64,
    pub certainty: Certainty,
}

/// What one run's clock says of its set's origin.
#[derive(Clone, Copy)]
struct Vote {
    unix_ms: i64,
    handset: usize,
    /// The clock read no less than the date of its profile's issue.
    is_possible: bool,
    is_plausible: bool,
    has_battery: bool,
}

/// How strong some agreeing votes are. The fields are compared in this order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Support {
    is_possible: bool,
    handsets: usize,
    has_battery: bool,
    is_plausible: bool,
}

impl Support {
    fn of(votes: &[Vote]) -> Support {
        Support {
            is_possible: votes.iter().any(|vote| vote.is_possible),
            handsets: votes.iter().map(|vote| vote.handset).collect::<BTreeSet<_>>().len(),
            has_battery: votes.iter().any(|vote| vote.has_battery),
            is_plausible: votes.iter().any(|vote| vote.is_plausible),
        }
    }
}

struct Clocks<'a> {
    runs: &'a [Run<'a>],
    ties: &'a Ties,
    /// The origin of each run whose set is settled.
    origins: Vec<Option<Origin>>,
}

/// The origin of each run. `orders` has the runs of each log, as they followed one another.
pub(super) fn origins(runs: &[Run], ties: &Ties, orders: &[Vec<usize>]) -> Vec<Origin> {
    let mut clocks = Clocks { runs, ties, origins: vec![None; runs.len()] };
    let mut places = vec![Vec::new(); runs.len()];
    for order in orders {
        for (index, run) in order.iter().enumerate() {
            places[*run].push((&order[..index], &order[index + 1..]));
        }
    }
    // The surest sets are settled first, so that a doubtful clock never moves a better one.
    let mut sets: Vec<_> = ties.sets.iter().map(|set| (clocks.elect(set), set)).collect();
    sets.sort_by_key(|((origin, support), set)| {
        (Reverse((origin.certainty, *support)), set.iter().min().copied())
    });
    for ((mut origin, support), set) in sets {
        let neighbours =
            || set.iter().flat_map(|run| places[*run].iter().map(|(from, to)| (*run, *from, *to)));
        let elected_ms = origin.unix_ms;
        if origin.certainty == Certainty::Unconfirmed && !support.has_battery {
            let carried = neighbours().find_map(|(run, before, after)| {
                let from_before = before.last().and_then(|it| clocks.carried(*it, run, true));
                from_before.or(after.first().and_then(|it| clocks.carried(*it, run, false)))
            });
            origin.unix_ms = carried.unwrap_or(elected_ms);
        }
        if origin.certainty != Certainty::Gps {
            let latest = neighbours().filter_map(|(run, _, after)| clocks.latest(run, after)).min();
            let earliest = neighbours().filter_map(|(run, before, _)| clocks.earliest(run, before));
            origin.unix_ms =
                earliest.fold(origin.unix_ms.min(latest.unwrap_or(i64::MAX)), i64::max);
        }
        if (origin.unix_ms - elected_ms).abs() > AGREE_MS {
            origin.certainty = Certainty::Unconfirmed;
        }
        origin.unix_ms = origin.unix_ms.clamp(-1 << 52, 1 << 52);
        set.iter().for_each(|run| clocks.origins[*run] = Some(origin));
    }
    let mut origins: Vec<_> = clocks.origins.into_iter().flatten().collect();
    orders.iter().for_each(|order| keep_in_order(order, runs, ties, &mut origins));
    origins
}

/// Moves apart the runs of one log that overlap a little, as a tie by late frames makes them. The
/// shorter run has had fewer frames, so it gives way.
fn keep_in_order(order: &[usize], runs: &[Run], ties: &Ties, origins: &mut [Origin]) {
    let mut part = |pair: &[usize], moves_later: bool| {
        let time = |run: usize, at| origins[run].unix_ms + ties.common(run, at);
        let overlap_ms = time(pair[0], runs[pair[0]].last_at) + 1 - time(pair[1], 0);
        match overlap_ms {
            1..=AGREE_MS if moves_later => origins[pair[1]].unix_ms += overlap_ms,
            1..=AGREE_MS => origins[pair[0]].unix_ms -= overlap_ms,
            _ => {}
        }
    };
    order.windows(2).for_each(|pair| part(pair, runs[pair[1]].last_at < runs[pair[0]].last_at));
    order.windows(2).rev().for_each(|pair| part(pair, false));
}

impl Clocks<'_> {
    fn origin_by(&self, run: usize, reading: &Reading) -> i64 {
        reading.unix_ms - self.ties.common(run, reading.at)
    }

    fn vote(&self, index: usize) -> Option<Vote> {
        let run = &self.runs[index];
        let vote = |reading: &Reading| Vote {
            unix_ms: self.origin_by(index, reading),
            handset: run.handset,
            is_possible: reading.unix_ms >= run.issued_ms,
            is_plausible: (0..=PLAUSIBLE_MS).contains(&(reading.unix_ms - run.issued_ms)),
            has_battery: false,
        };
        // A clock that was set during the run counts with its best reading, and the latest of those.
        let best =
            run.readings.iter().map(vote).max_by_key(|it| (it.is_possible, it.is_plausible))?;
        let has_battery = run.readings.iter().any(|reading| {
            reading.source.is_some() && (vote(reading).unix_ms - best.unix_ms).abs() <= AGREE_MS
        });
        Some(Vote { has_battery, ..best })
    }

    fn elect(&self, set: &[usize]) -> (Origin, Support) {
        let by_gps = |run: &usize| {
            let mut readings = self.runs[*run].readings.iter();
            Some(self.origin_by(*run, readings.rfind(|it| it.source == Some(TimeSource::Gps))?))
        };
        let mut fixes: Vec<_> = set.iter().filter_map(by_gps).collect();
        fixes.sort_unstable();
        if let Some(&unix_ms) = fixes.get(fixes.len() / 2) {
            return (Origin { unix_ms, certainty: Certainty::Gps }, Support::default());
        }
        let mut votes: Vec<_> = set.iter().filter_map(|run| self.vote(*run)).collect();
        votes.sort_by_key(|vote| vote.unix_ms);
        let agreeing_from = |first: usize| {
            let end = votes.partition_point(|it| it.unix_ms <= votes[first].unix_ms + AGREE_MS);
            (Support::of(&votes[first..end]), first..end)
        };
        // Of equals the latest wins, because a clock without a battery falls behind.
        let camps: Vec<_> = (0..votes.len()).map(agreeing_from).collect();
        let Some((support, won)) =
            camps.iter().max_by_key(|(it, camp)| (*it, camp.end, camp.len()))
        else {
            return (Origin { unix_ms: 0, certainty: Certainty::Unconfirmed }, Support::default());
        };
        // Boards that were switched off and on together agree on a wrong time, so a clock with a
        // battery that contradicts them leaves doubt.
        let is_contested = camps.iter().any(|(rival, camp)| {
            (camp.end <= won.start || camp.start >= won.end)
                && (rival == support
                    || rival.is_possible && rival.has_battery && !support.has_battery)
        });
        let is_agreed = support.is_possible && support.handsets > 1 && !is_contested;
        let certainty = if is_agreed { Certainty::Agreed } else { Certainty::Unconfirmed };
        let mut handsets = BTreeSet::new();
        let one_each: Vec<_> =
            votes[won.clone()].iter().filter(|vote| handsets.insert(vote.handset)).collect();
        (Origin { unix_ms: one_each[one_each.len() / 2].unix_ms, certainty }, *support)
    }

    /// The time of day at some point of a run whose set is settled.
    fn settled(&self, run: usize, at: i64) -> Option<i64> {
        Some(self.origins[run]?.unix_ms + self.ties.common(run, at))
    }

    /// The origin that `run` has if its clock was as wrong as in the settled run next to it. A clock
    /// that moved between the two by as much as its error may have been put right.
    fn carried(&self, settled: usize, run: usize, is_after: bool) -> Option<i64> {
        let [known, own] = [settled, run].map(|run| &self.runs[run]);
        let [known_at, own_at] = if is_after { [known.last_at, 0] } else { [0, own.last_at] };
        let (known_ms, own_ms) = (known.own_time(known_at)?, own.own_time(own_at)?);
        let error_ms = self.settled(settled, known_at)? - known_ms;
        let pause_ms = if is_after { own_ms - known_ms } else { known_ms - own_ms };
        (error_ms.abs() > AGREE_MS
            && (-READING_SLACK_MS..error_ms.abs() - AGREE_MS).contains(&pause_ms))
        .then(|| own_ms + error_ms - self.ties.common(run, own_at))
    }

    /// The earliest origin that puts a run after those that its log has `before` it.
    fn earliest(&self, run: usize, before: &[usize]) -> Option<i64> {
        let last = before.iter().rposition(|it| self.origins[*it].is_some())?;
        let end = self.settled(before[last], self.runs[before[last]].last_at)?;
        Some(end + self.room_for(&before[last + 1..]) - self.ties.common(run, 0))
    }

    /// The latest origin that puts a run before those that its log has `after` it.
    fn latest(&self, run: usize, after: &[usize]) -> Option<i64> {
        let next = after.iter().position(|it| self.origins[*it].is_some())?;
        let end = self.settled(after[next], 0)? - self.room_for(&after[..next]);
        Some(end - self.ties.common(run, self.runs[run].last_at))
    }

    fn room_for(&self, runs: &[usize]) -> i64 {
        runs.iter().fold(1, |room, run| (room + self.runs[*run].last_at + 1).min(1 << 50))
    }
}
