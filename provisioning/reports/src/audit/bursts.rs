//! Joins what the talker and each listener logged of one press of the button.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::{CallTarget, CallType};

use super::item::{Ending, Item, Reach, Speech, To, What};
use super::names::Names;
use super::sightings::{Sighting, is_same_call, more_urgent};
use super::timeline::Timeline;

/// Delay on the air and the error of the clocks may put a listener this far from the talker.
const SLACK_MS: i64 = 1000;
/// A listener that stalled may play speech this late.
const LONGEST_DELAY_MS: i64 = 4000;
/// A tie by an ordinary frame makes a packet seem to come at most this long before it was sent.
const EARLIEST_MS: i64 = 50;
/// A fit that ignores the packets' delay counts as worse by this much.
const AS_LOGGED_MS: i64 = 200;
/// A handset logs its clock this often, so it had stopped by this long after its last entry.
const LONGEST_UNLOGGED_MS: i64 = 300_000;
/// A listener who missed less than this heard the whole burst, as far as logs can tell.
const UNNOTICED_MS: i64 = 600;
/// A listener that stalled logs an end however late, so that counts against a burst only this much.
const MOST_FOR_OVERHANG_MS: i64 = 300;
/// A sighting is compared with this many of its talker's bursts.
const NEAREST: usize = 16;

/// One press of the button, from all logs.
pub(super) struct Burst<'a> {
    /// The talker's own is the first, if it is here.
    pub sightings: Vec<&'a Sighting>,
    pub until_ms: i64,
    /// While nothing says that the burst has ended, the latest time at which it may have.
    may_last_until_ms: Option<i64>,
}

impl<'a> Burst<'a> {
    pub(super) fn first(&self) -> &'a Sighting {
        self.sightings[0]
    }

    pub(super) fn call_type(&self) -> CallType {
        self.sightings.iter().map(|it| it.call_type).fold(CallType::Normal, more_urgent)
    }

    /// Whether the talker's log says where it ended.
    fn has_known_end(&self) -> bool {
        self.first().is_own && self.first().ending != Ending::LogEnds
    }

    /// How far a listener's sighting is from this burst, if it can be of it at all.
    fn distance(&self, sighting: &Sighting, names: &Names) -> Option<i64> {
        let first = self.first();
        // A mayday in a group is copied to the call of its talker's alert.
        let is_copy = |copy: &CallTarget, of: &CallTarget| {
            matches!(copy, CallTarget::Alert(user) if names.owner(user) == names.owner(&first.talker))
                && matches!(of, CallTarget::Group(_))
        };
        let is_its_call = is_same_call(&first.on, &sighting.on, names)
            || is_copy(&sighting.on, &first.on)
            || !first.is_own && is_copy(&first.on, &sighting.on);
        let saw_it_end = |it: &&Sighting| it.run == sighting.run && it.ending == Ending::Released;
        if !is_its_call || !self.has_known_end() && self.sightings.iter().any(saw_it_end) {
            return None;
        }
        // Without the talker's log, only the gap between two bursts tells them apart.
        if !first.is_own {
            return self.misfit(sighting, 0, 0);
        }
        let Some(delay_ms) = sighting.delay_after(first) else {
            return self.misfit(sighting, 0, LONGEST_DELAY_MS);
        };
        // The packets of another run, or of the user's other handset, seem to have a wild delay.
        let doubt_ms = (-delay_ms - EARLIEST_MS).max(delay_ms / 8).max(0);
        if delay_ms.abs() > LONGEST_DELAY_MS {
            return self.misfit(sighting, 0, 0).map(|it| it + LONGEST_DELAY_MS);
        }
        // The delay is a mean, which misleads where a listener stalled or resumed in mid-burst.
        let is_resumed = self.sightings.iter().any(|it| it.run == sighting.run);
        let slack_ms = if is_resumed { LONGEST_DELAY_MS } else { SLACK_MS };
        let as_logged = self.misfit(sighting, 0, slack_ms).map(|it| it + AS_LOGGED_MS);
        let as_sent = self.misfit(sighting, delay_ms, SLACK_MS);
        as_sent.into_iter().chain(as_logged).min().map(|it| it + doubt_ms)
    }

    /// How far a sighting is from this burst once a delay is taken off, unless the gap between them
    /// is more than `slack_ms`.
    fn misfit(&self, sighting: &Sighting, delay_ms: i64, slack_ms: i64) -> Option<i64> {
        let (from_ms, until_ms) = (sighting.from.unix_ms - delay_ms, sighting.until_ms - delay_ms);
        let began_ms = self.first().from.unix_ms;
        let longest_ms = self.may_last_until_ms.unwrap_or(self.until_ms).max(self.until_ms);
        if longest_ms.min(until_ms) - began_ms.max(from_ms) < -slack_ms {
            return None;
        }
        // A sighting is of the burst in which it began, and is more often late than early. Its end
        // tells short bursts apart, since whoever heard a release heard the end.
        let outside_ms = (3 * (began_ms - from_ms)).max(from_ms - longest_ms).max(0);
        let end_ms = if sighting.ending == Ending::Released && self.has_known_end() {
            (until_ms - longest_ms).abs()
        } else {
            (until_ms - longest_ms).clamp(0, MOST_FOR_OVERHANG_MS)
        };
        Some(outside_ms + end_ms)
    }

    fn add(&mut self, sighting: &'a Sighting) {
        if !self.has_known_end() {
            self.until_ms = self.until_ms.max(sighting.until_ms);
            self.may_last_until_ms.take_if(|_| sighting.ending == Ending::Released);
        }
        self.sightings.push(sighting);
    }

    /// The sightings of those who got speech. A handset may be told who talks and yet get none.
    fn heard(&self) -> impl Iterator<Item = &'a Sighting> {
        let has_speech = |it: &Sighting| {
            !it.recordings.is_empty() || it.figures.is_none_or(|figures| figures.packets > 0)
        };
        self.sightings.iter().copied().filter(move |it| !it.is_own && has_speech(it))
    }

    fn is_most_of_it(&self, heard_ms: i64) -> bool {
        self.until_ms - self.first().from.unix_ms - heard_ms < UNNOTICED_MS
    }

    /// Whether a run played all of the burst live.
    pub(super) fn was_played_in(&self, run: usize) -> bool {
        let spans = self.heard().filter(|it| it.run == run).map(|it| it.until_ms - it.from.unix_ms);
        spans.reduce(|one, other| one + other).is_some_and(|sum| self.is_most_of_it(sum))
    }

    /// Each listener, by the best of their handsets, and the number of those handsets.
    fn listeners(&self, timeline: &Timeline) -> (Vec<Reach>, usize) {
        let mut by_handset: BTreeMap<(&str, usize), Vec<&Sighting>> = BTreeMap::new();
        for it in self.heard() {
            by_handset.entry((&it.person, timeline.runs[it.run].handset)).or_default().push(it);
        }
        let reach = |((user, _), sightings): (&(&str, usize), &Vec<&Sighting>)| {
            let span = |it: &&Sighting| {
                (it.until_ms.min(self.until_ms + UNNOTICED_MS) - it.from.unix_ms).max(0)
            };
            let heard_ms = sightings.iter().map(span).sum();
            let figures = || sightings.iter().filter_map(|it| it.figures);
            let lost: u64 = figures().map(|it| u64::from(it.lost)).sum();
            let packets: u64 = figures().map(|it| u64::from(it.packets)).sum();
            let part_ms = (!self.is_most_of_it(heard_ms)).then_some(heard_ms);
            Reach {
                user: (*user).to_owned(),
                part_ms,
                lost_percent: 100 * lost / (packets + lost).max(1),
                log_ends: part_ms.is_some()
                    && sightings.last().is_some_and(|it| it.ending == Ending::LogEnds),
                played_late: false,
            }
        };
        let mut all: Vec<_> = by_handset.iter().map(reach).collect();
        let missed = |it: &Reach| (it.part_ms.map(|ms| -ms), it.lost_percent);
        all.sort_by(|one, other| (&one.user, missed(one)).cmp(&(&other.user, missed(other))));
        all.dedup_by(|later, first| later.user == first.user);
        (all, by_handset.len())
    }

    /// The recordings of the run that holds the most speech.
    fn best_sound(&self, timeline: &Timeline) -> Vec<usize> {
        let mut by_run: BTreeMap<(bool, usize), Vec<usize>> = BTreeMap::new();
        for it in &self.sightings {
            by_run.entry((it.is_own, it.run)).or_default().extend(&it.recordings);
        }
        let samples = |parts: &Vec<usize>| -> i64 {
            parts.iter().map(|index| timeline.recordings[*index].samples()).sum()
        };
        by_run.into_values().filter(|it| samples(it) > 0).max_by_key(samples).unwrap_or_default()
    }

    pub(super) fn to_item(&self, timeline: &Timeline) -> Item {
        let first = self.first();
        let (reached, handsets) = self.listeners(timeline);
        let speech = Speech {
            call_type: self.call_type(),
            length_ms: self.until_ms - first.from.unix_ms,
            ending: first.is_own.then_some(first.ending),
            unnamed_listeners: usize::from(first.reported_listeners).saturating_sub(handsets),
        };
        let in_a_group = self.sightings.iter().find(|it| matches!(it.on, CallTarget::Group(_)));
        let to = To::Call(in_a_group.unwrap_or(&first).on.clone());
        Item {
            location: self.sightings.iter().find_map(|it| it.location.as_deref().copied()),
            reached,
            sound: self.best_sound(timeline),
            ..Item::new(first.from, &first.talker, to, What::Speech(speech))
        }
    }
}

/// Every burst that any handset logged.
pub(super) struct Bursts<'a> {
    pub all: Vec<Burst<'a>>,
    /// The start and the index of each burst, by the owner of the talker's handset.
    by_talker: BTreeMap<&'a str, BTreeSet<(i64, usize)>>,
}

impl<'a> Bursts<'a> {
    pub(super) fn of(
        sightings: &'a [Sighting],
        timeline: &Timeline,
        names: &'a Names,
    ) -> Bursts<'a> {
        let mut bursts = Bursts { all: Vec::new(), by_talker: BTreeMap::new() };
        // The talkers' own logs go first, because only they know where each burst began and ended.
        for own in sightings.iter().filter(|it| it.is_own) {
            let is_cut = own.ending == Ending::LogEnds;
            bursts.begin(own, names, is_cut.then(|| stopped_by(own, timeline)));
        }
        for sighting in sightings.iter().filter(|it| !it.is_own) {
            let begun = bursts
                .begun_by(names.owner(&sighting.talker), sighting.until_ms + LONGEST_DELAY_MS);
            let fits = begun
                .take(NEAREST)
                .filter_map(|index| Some((bursts.all[index].distance(sighting, names)?, index)));
            match fits.min() {
                Some((_, index)) => bursts.all[index].add(sighting),
                None => bursts.begin(sighting, names, None),
            }
        }
        bursts
    }

    fn begin(&mut self, first: &'a Sighting, names: &'a Names, may_last_until_ms: Option<i64>) {
        let theirs = self.by_talker.entry(names.owner(&first.talker)).or_default();
        theirs.insert((first.from.unix_ms, self.all.len()));
        self.all.push(Burst {
            sightings: vec![first],
            until_ms: first.until_ms,
            may_last_until_ms,
        });
    }

    /// The indices of a talker's bursts that had begun by some time, with the latest first.
    pub(super) fn begun_by(&self, owner: &str, unix_ms: i64) -> impl Iterator<Item = usize> {
        let theirs = self.by_talker.get(owner).into_iter();
        theirs.flat_map(move |it| it.range(..=(unix_ms, usize::MAX)).rev()).map(|(_, index)| *index)
    }
}

/// The latest time at which a handset whose log ends in a burst may have stopped.
fn stopped_by(own: &Sighting, timeline: &Timeline) -> i64 {
    let is_later_run = |run: &usize| {
        *run > own.run && timeline.runs[*run].handset == timeline.runs[own.run].handset
    };
    let restart = (0..timeline.runs.len()).find(is_later_run).map(|run| timeline.span_of(run).0);
    restart.unwrap_or(i64::MAX).min(own.until_ms + LONGEST_UNLOGGED_MS)
}
