//! What each listener heard and missed of each talker.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::geo::Point;

use super::clocks;
use super::record::{Heard, LATEST_END_S, Press, Run};

/// A longer round trip than this is left out, because one of the two handsets restarted its clock
/// in between.
const LONGEST_ROUND_TRIP_MS: f64 = 4000.0;
/// A listener must have recorded for this long after a burst, or it could not have noted its end.
const TIME_TO_NOTE_S: f64 = 0.3;

/// A burst that a listener heard or should have heard.
pub(super) struct Outcome {
    pub is_heard: bool,
    /// Where the talker and the listener were.
    pub places: Option<[Point; 2]>,
    pub distance_m: Option<f64>,
    pub loss_percent: f64,
}

pub(super) struct Pair<'a> {
    pub talker: &'a str,
    pub listener: &'a str,
    /// The talker's bursts while the listener was recording, if the talker's record is here.
    pub spoken: Option<usize>,
    pub outcomes: Vec<Outcome>,
    /// What the listener noted. A burst that it lost and found again is here twice.
    pub heard: Vec<&'a Heard>,
    /// The one-way delay of each of `heard`, or NaN.
    pub delays_ms: Vec<f64>,
    /// Whether both were ever recording at the same time.
    pub have_common_span: bool,
}

/// The share of packets that were lost, or NaN if none were counted.
pub(super) fn loss_percent(heard: &[&Heard]) -> f64 {
    let lost: f64 = heard.iter().map(|one| f64::from(one.figures.lost)).sum();
    let received: f64 = heard.iter().map(|one| f64::from(one.figures.packets)).sum();
    100.0 * lost / (lost + received)
}

/// A run, and when it began on the common clock.
type Placed<'a> = (&'a Run, f64);

/// What became of a burst, if the listener could have heard it. The talker's next burst began at
/// `next_s`, and the listener's run began at `later_s`, both on the talker's clock.
fn outcome(
    (talker, press): (&Run, &Press),
    next_s: f64,
    (listener, later_s): Placed,
) -> Option<Outcome> {
    let until_s = press.released_s.unwrap_or(talker.end_s()).max(press.at_s);
    let noted = press.at_s - later_s..next_s.min(until_s + LATEST_END_S) - later_s;
    let is_mute = talker.here(press.at_s).is_some_and(|here| here.is_mute);
    let is_of_it = |heard: &&Heard| {
        heard.talker == talker.user
            && (heard.figures.packets > 0 || is_mute)
            && noted.contains(&heard.at_s)
    };
    let heard: Vec<_> = listener.heard.iter().filter(is_of_it).collect();
    let group = |run: &Run, at_s| run.here(at_s).and_then(|here| here.group.clone());
    let was_listening = noted.start >= 0.0
        && until_s + TIME_TO_NOTE_S - later_s <= listener.end_s()
        && [noted.start, until_s - later_s].iter().all(|at_s| {
            group(listener, *at_s).is_some_and(|own| group(talker, press.at_s) == Some(own))
        });
    if heard.is_empty() && !was_listening {
        return None;
    }
    let middle_s = f64::midpoint(press.at_s, until_s);
    let places = talker.position(middle_s).zip(listener.position(middle_s - later_s));
    Some(Outcome {
        is_heard: !heard.is_empty(),
        places: places.map(Into::into),
        distance_m: places
            .map(|(from, to)| from.distance_m(to))
            .or(heard.first().and_then(|heard| heard.distance_m)),
        loss_percent: if heard.is_empty() { 100.0 } else { loss_percent(&heard) },
    })
}

fn outcomes(talkers: &[Placed], listeners: &[Placed]) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for (talker, start_s) in talkers {
        let mut presses = talker.presses.iter().filter(|press| press.talked).peekable();
        while let Some(press) = presses.next() {
            let next_s = presses.peek().map_or(f64::INFINITY, |next| next.at_s);
            outcomes.extend(listeners.iter().find_map(|(listener, listeners_start_s)| {
                outcome((talker, press), next_s, (listener, listeners_start_s - start_s))
            }));
        }
    }
    outcomes
}

fn heard_of<'a>(talker: &str, listeners: &[Placed<'a>]) -> Vec<&'a Heard> {
    listeners
        .iter()
        .flat_map(|(run, _)| &run.heard)
        .filter(|heard| heard.talker == talker)
        .collect()
}

/// The one-way delays, as half the round trip. Each burst is paired with the one in the other
/// direction at the same point of the trial.
fn delays_ms(there: &[&Heard], back: &[&Heard]) -> Vec<f64> {
    let delay = |(index, burst): (usize, &&Heard)| {
        back.get(index * back.len() / there.len())
            .filter(|other| other.figures.packets > 0 && burst.figures.packets > 0)
            .map(|other| burst.figures.transit_ms + other.figures.transit_ms)
            .filter(|round_trip_ms| round_trip_ms.abs() < LONGEST_ROUND_TRIP_MS)
            .map_or(f64::NAN, |round_trip_ms| round_trip_ms.max(0.0) / 2.0)
    };
    there.iter().enumerate().map(delay).collect()
}

impl<'a> Pair<'a> {
    fn new([talker, listener]: [&'a str; 2], [talkers, listeners]: [&[Placed<'a>]; 2]) -> Pair<'a> {
        let heard = heard_of(talker, listeners);
        let is_timed = !talkers.is_empty()
            && !talkers.iter().chain(listeners).any(|(run, _)| run.is_untimed());
        let (outcomes, spoken) = if is_timed {
            let outcomes = outcomes(talkers, listeners);
            let spoken = outcomes.len();
            (outcomes, Some(spoken))
        } else {
            let as_noted = |heard: &&Heard| Outcome {
                is_heard: true,
                places: None,
                distance_m: heard.distance_m,
                loss_percent: loss_percent(&[heard]),
            };
            let presses = talkers.iter().flat_map(|(run, _)| &run.presses);
            let spoken = presses.filter(|press| press.talked).count();
            (heard.iter().map(as_noted).collect(), (!talkers.is_empty()).then_some(spoken))
        };
        let overlap = |(one, start_s): &Placed, (other, others_start_s): &Placed| {
            (start_s + one.end_s()).min(others_start_s + other.end_s())
                > start_s.max(*others_start_s)
        };
        Pair {
            talker,
            listener,
            spoken,
            outcomes,
            delays_ms: delays_ms(&heard, &heard_of(listener, talkers)),
            heard,
            have_common_span: !is_timed
                || talkers.iter().any(|one| listeners.iter().any(|other| overlap(one, other))),
        }
    }

    /// Every talker with every other handset that has a record, in the order of their names.
    pub(super) fn all(runs: &'a [Run]) -> Vec<Pair<'a>> {
        let mut by_user: BTreeMap<&str, Vec<Placed>> = BTreeMap::new();
        for placed @ (run, _) in runs.iter().zip(clocks::starts_s(runs)) {
            by_user.entry(&run.user).or_default().push(placed);
        }
        let heard = runs.iter().flat_map(|run| &run.heard).map(|heard| heard.talker.as_str());
        let talkers: BTreeSet<_> = by_user.keys().copied().chain(heard).collect();
        let mut pairs = Vec::new();
        for talker in talkers {
            let own = by_user.get(talker).map_or(&[][..], Vec::as_slice);
            for (listener, theirs) in by_user.iter().filter(|(listener, _)| **listener != talker) {
                pairs.push(Pair::new([talker, listener], [own, theirs]));
            }
        }
        pairs
    }

    pub(super) fn bursts_heard(&self) -> usize {
        self.outcomes.iter().filter(|outcome| outcome.is_heard).count()
    }
}
