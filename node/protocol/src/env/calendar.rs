//! Says how long ago something happened, or that this cannot be known.
//!
//! A handset counts the time for which it has been on, through all its runs. That count needs no
//! clock and is never too high. What it lacks is the time for which the handset was off. That is
//! known only if two runs have read the same clock, and if that clock kept running in between: GPS
//! time, a peer that stayed on, or the computer's own clock if it has a battery. Any other clock
//! may have been stopped or set, so no age depends on it.

use serde::{Deserialize, Serialize};

use crate::base::ids::NodeId;
use crate::base::time::{Time, TimeSource, UNKNOWN_AGE_S};

const MOST_RUNS: usize = 32;
const MOST_READINGS: usize = 16;
/// A peer's clock makes way for another's once it has not been read for this long.
const READING_LASTS_MS: i64 = 300_000;
/// Two readings of one clock may differ by this much, because some are in whole seconds.
const SLACK_MS: i64 = 2000;

/// The computer's present start, with which the driver's monotonic clock began.
#[derive(Clone, Copy, Debug)]
pub struct Boot {
    pub id: u64,
    /// What the wall clock reads now, right or wrong.
    pub unix_ms: u64,
}

/// When something happened. It stays the same as time passes, so it is stored as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Moment {
    /// The count at which this handset learnt of it.
    pub learnt_ms: i64,
    pub age_then_ms: i64,
    /// It was older than `age_then_ms`, by an unknown time.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_older: bool,
}

/// What is known of the time since a [`Moment`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Age {
    /// The age if it is known, and otherwise the least that it can be.
    pub ms: i64,
    pub is_known: bool,
    /// The least that it can be even if the computer's own clock has been set meanwhile.
    pub sure_ms: i64,
    /// The most that any clock around makes of an unknown age.
    pub feared_ms: i64,
}

impl Age {
    const NONE: Age = Age { ms: 0, is_known: true, sure_ms: 0, feared_ms: 0 };

    /// The age as users and other handsets are told it.
    pub(crate) fn seconds(self) -> u32 {
        u32::try_from(self.ms / 1000).ok().filter(|_| self.is_known).unwrap_or(UNKNOWN_AGE_S)
    }

    fn plus(self, ms: i64) -> Age {
        let [ms, sure_ms, feared_ms] =
            [self.ms, self.sure_ms, self.feared_ms].map(|part| part.saturating_add(ms));
        Age { ms, sure_ms, feared_ms, ..self }
    }
}

/// A clock that goes on while this handset is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Reference {
    Gps,
    /// The time since a peer started.
    Peer(NodeId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Reading {
    of: Reference,
    offset_ms: i64,
    #[serde(skip)]
    read_ms: i64,
}

/// A time through which the count has not stopped. Each offset is a clock less the count. The field
/// names are part of the stored state's format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Run {
    pub start_ms: i64,
    boot: Option<u64>,
    uptime_offset_ms: i64,
    wall_offset_ms: i64,
    /// The first and the last offset of the computer's clock while it had a battery.
    battery_offsets_ms: Option<(i64, i64)>,
    readings: Vec<Reading>,
    /// Runs that are tied together have the same era, and the offset of a clock that they share.
    era: i64,
    era_offset_ms: i64,
}

impl Run {
    /// A run that ended at the count of zero, when its clock read this if it was believed.
    pub(crate) fn ended_at(unix_s: Option<u64>) -> Run {
        let offset_ms = unix_s.map(|unix_s| signed(unix_s.saturating_mul(1000)));
        Run {
            wall_offset_ms: offset_ms.unwrap_or(0),
            battery_offsets_ms: offset_ms.map(|offset_ms| (offset_ms, offset_ms)),
            ..Run::default()
        }
    }

    fn offset_of(&self, reference: Reference) -> Option<i64> {
        self.readings.iter().find(|reading| reading.of == reference).map(|it| it.offset_ms)
    }

    fn time_of_day_offset_ms(&self) -> i64 {
        self.offset_of(Reference::Gps).unwrap_or(self.wall_offset_ms)
    }
}

/// Limits a time from outside, so that no sum of such times can overflow.
pub(crate) fn signed(ms: u64) -> i64 {
    ms.min(1 << 48) as i64
}

#[derive(Clone, Default)]
pub(crate) struct Calendar {
    /// Each earlier run, the oldest first, with the time for which the handset has been off since.
    earlier: Vec<(Run, Age)>,
    present: Run,
    /// The offset of the latest time of day that any peer has given.
    latest_offset_ms: i64,
}

impl Calendar {
    /// Goes on from the stored runs, and from the last count that was stored.
    pub(crate) fn resume(now: Time, boot: Option<Boot>, mut runs: Vec<Run>, count_ms: i64) -> Self {
        let uptime_ms = signed(now.as_micros() / 1000);
        runs.sort_by_key(|run| run.start_ms);
        // A virtual machine that was paused keeps its boot, and shows the pause only in its clock.
        let goes_on = |last: &mut Run| {
            let now_ms = uptime_ms - last.uptime_offset_ms;
            boot.is_some_and(|boot| {
                let jump_ms = signed(boot.unix_ms) - now_ms - last.wall_offset_ms;
                last.boot == Some(boot.id) && now_ms >= count_ms && jump_ms.abs() <= SLACK_MS * 2
            })
        };
        let start_ms = count_ms + 1;
        let present = runs.pop_if(goes_on).unwrap_or(Run {
            start_ms,
            boot: boot.map(|boot| boot.id),
            uptime_offset_ms: uptime_ms - start_ms,
            wall_offset_ms: boot.map_or(0, |boot| signed(boot.unix_ms)) - start_ms,
            era: start_ms,
            ..Run::default()
        });
        runs.drain(..runs.len().saturating_sub(MOST_RUNS));
        let earlier = runs.into_iter().map(|run| (run, Age::NONE)).collect();
        let mut calendar = Calendar { earlier, present, latest_offset_ms: i64::MIN };
        calendar.work_out_times_off();
        calendar
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = &Run> {
        self.earlier.iter().map(|(run, _)| run).chain([&self.present])
    }

    pub(crate) fn count_ms(&self, now: Time) -> i64 {
        signed(now.as_micros() / 1000) - self.present.uptime_offset_ms
    }

    /// The moment of something that has this age now. The age may be [`UNKNOWN_AGE_S`].
    pub(crate) fn moment(&self, now: Time, age_s: u32) -> Moment {
        let is_older = age_s == UNKNOWN_AGE_S;
        let age_then_ms = if is_older { 0 } else { i64::from(age_s) * 1000 };
        Moment { learnt_ms: self.count_ms(now), age_then_ms, is_older }
    }

    pub(crate) fn age(&self, now: Time, moment: Moment) -> Age {
        let learnt_in = self.earlier.iter().rev().find(|(run, _)| run.start_ms <= moment.learnt_ms);
        let mut age = match learnt_in {
            _ if moment.learnt_ms >= self.present.start_ms => Age::NONE,
            Some((_, off)) if off.is_known => *off,
            Some((run, off)) => {
                let latest_ms = self.latest_offset_ms.max(self.present.time_of_day_offset_ms());
                Age { feared_ms: off.ms.max(latest_ms - run.time_of_day_offset_ms()), ..*off }
            }
            None => {
                let oldest = self.earlier.first().map_or(Age::NONE, |(_, off)| *off);
                Age { is_known: false, feared_ms: i64::MAX, ..oldest }
            }
        };
        age.is_known &= !moment.is_older;
        age.plus(self.count_ms(now).saturating_sub(moment.learnt_ms).max(0))
            .plus(moment.age_then_ms)
    }

    /// The best time of day that this handset has, and whether that is from GPS.
    pub(crate) fn time_of_day_ms(&self, now: Time) -> (u64, bool) {
        let unix_ms = self.count_ms(now) + self.present.time_of_day_offset_ms();
        (unix_ms.max(0) as u64, self.present.offset_of(Reference::Gps).is_some())
    }

    /// Takes the computer's clock, right or wrong. Returns whether the runs must be stored.
    pub(crate) fn read_wall_clock(&mut self, now: Time, unix_ms: u64) -> bool {
        let offset_ms = signed(unix_ms) - self.count_ms(now);
        let has_jumped = (offset_ms - self.present.wall_offset_ms).abs() > SLACK_MS;
        if has_jumped {
            self.present.wall_offset_ms = offset_ms;
        }
        has_jumped
    }

    /// Takes a peer's clock that may be wrong.
    pub(crate) fn read_peers_clock(&mut self, now: Time, unix_ms: u64) {
        self.latest_offset_ms = self.latest_offset_ms.max(signed(unix_ms) - self.count_ms(now));
    }

    /// Takes a time of day that can be trusted. Returns whether the runs must be stored.
    pub(crate) fn read_sure_clock(&mut self, now: Time, unix_ms: u64, source: TimeSource) -> bool {
        if source == TimeSource::Gps {
            return self.read(now, Reference::Gps, unix_ms);
        }
        let offset_ms = signed(unix_ms) - self.count_ms(now);
        let known = self.present.battery_offsets_ms;
        let is_news = known.is_none_or(|(_, last_ms)| (offset_ms - last_ms).abs() > SLACK_MS);
        if is_news {
            let first_ms = known.map_or(offset_ms, |(first_ms, _)| first_ms);
            self.present.battery_offsets_ms = Some((first_ms, offset_ms));
            self.work_out_times_off();
        }
        is_news
    }

    /// Takes the reading of a clock that goes on while we are off. Returns whether the runs must be
    /// stored.
    pub(crate) fn read(&mut self, now: Time, of: Reference, clock_ms: u64) -> bool {
        let read_ms = self.count_ms(now);
        let offset_ms = signed(clock_ms) - read_ms;
        let readings = &mut self.present.readings;
        if let Some(known) = readings.iter_mut().find(|reading| reading.of == of) {
            known.read_ms = read_ms;
            // A reading can come late but never early, so only a higher one is a correction.
            if offset_ms <= known.offset_ms + SLACK_MS {
                return false;
            }
            known.offset_ms = offset_ms;
            self.tie(of, offset_ms);
            return true;
        }
        if readings.len() >= MOST_READINGS {
            let is_stale = |it: &Reading| read_ms - it.read_ms > READING_LASTS_MS;
            readings.retain(|reading| reading.of == Reference::Gps || !is_stale(reading));
        }
        let has_room = readings.len() < MOST_READINGS || of == Reference::Gps;
        if has_room {
            readings.push(Reading { of, offset_ms, read_ms });
        }
        self.tie(of, offset_ms) || has_room
    }

    /// Ties the present run to the earlier ones that have read this clock, or lengthens the time off
    /// that such a tie has given. Returns whether that has changed anything.
    fn tie(&mut self, reference: Reference, offset_ms: i64) -> bool {
        let Run { era, era_offset_ms, .. } = self.present;
        let news = |(run, _): &(Run, Age)| {
            let off_ms = offset_ms - run.offset_of(reference)?;
            let change_ms = era_offset_ms - off_ms.max(0) - run.era_offset_ms;
            let is_news =
                if run.era == era { change_ms < -SLACK_MS * 2 } else { off_ms > -SLACK_MS };
            is_news.then_some((run.era, run.start_ms, change_ms))
        };
        let mut has_tied = false;
        for index in (0..self.earlier.len()).rev() {
            let Some((old_era, start_ms, change_ms)) = news(&self.earlier[index]) else { continue };
            let moves =
                |run: &Run| run.era == old_era && (old_era != era || run.start_ms <= start_ms);
            for (run, _) in self.earlier.iter_mut().filter(|(run, _)| moves(run)) {
                run.era = era;
                run.era_offset_ms += change_ms;
            }
            has_tied = true;
        }
        if has_tied {
            self.work_out_times_off();
        }
        has_tied
    }

    fn work_out_times_off(&mut self) {
        let present = &self.present;
        let (mut next, mut off_since_next) = (present, Age::NONE);
        for (run, off) in self.earlier.iter_mut().rev() {
            let by_battery = run.battery_offsets_ms.zip(next.battery_offsets_ms);
            let by_battery = by_battery.map(|((_, last_ms), (first_ms, _))| first_ms - last_ms);
            *off = if run.era == present.era {
                Age::NONE.plus(present.era_offset_ms - run.era_offset_ms)
            } else if run.era == next.era {
                off_since_next.plus(next.era_offset_ms - run.era_offset_ms)
            } else if let Some(gap_ms) = by_battery.filter(|gap_ms| *gap_ms > -SLACK_MS) {
                // A user may have set that clock back, but cannot set the computer's uptime.
                let is_same_boot = run.boot.is_some() && run.boot == next.boot;
                let least_ms =
                    i64::from(is_same_boot) * (next.uptime_offset_ms - run.uptime_offset_ms);
                let gap_ms = gap_ms.max(least_ms).max(0);
                Age { sure_ms: off_since_next.sure_ms, ..off_since_next.plus(gap_ms) }
            } else {
                Age { is_known: false, ..off_since_next }
            };
            (next, off_since_next) = (run, *off);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::base::ids::DeviceId;

    const START_MS: u64 = 1_800_000_000_000;

    /// One run: the seconds off before it, whether the computer was started anew, how wrong its clock
    /// is, and which clocks it reads.
    fn run() -> impl Strategy<Value = (u64, bool, i64, [bool; 4])> {
        let off_s = prop_oneof![0..60u64, 0..20_000_000u64];
        let error_s = prop_oneof![Just(0), -1_000_000_000..400_000_000i64];
        (off_s, any::<bool>(), error_s, any::<[bool; 4]>())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_age_is_true_or_unknown_whatever_the_clock_did(runs in prop::collection::vec(run(), 1..40)) {
            let (mut true_ms, mut booted_ms) = (START_MS, START_MS);
            let (mut stored, mut count_ms) = (Vec::new(), 0);
            let mut moments = Vec::new();
            for (index, (off_s, boots, error_s, [gps, first, second, battery])) in runs.into_iter().enumerate() {
                true_ms += off_s * 1000;
                booted_ms = if boots { true_ms } else { booted_ms };
                let at = |ms: u64| Time::from_micros((ms - booted_ms) * 1000);
                let boot = Boot { id: booted_ms, unix_ms: true_ms.saturating_add_signed(error_s * 1000) };
                let mut calendar = Calendar::resume(at(true_ms), Some(boot), stored, count_ms);
                true_ms += 30_000;
                let now = at(true_ms);
                moments.push((true_ms - 7000, gps, calendar.moment(now, 7)));
                for (reads, source) in [(gps, TimeSource::Gps), (battery && error_s == 0, TimeSource::Battery)] {
                    _ = reads && calendar.read_sure_clock(now, true_ms, source);
                }
                for (reads, peer) in [(first, 1), (second, 2)] {
                    let node = NodeId::new(DeviceId(peer), 0);
                    _ = reads && calendar.read(now, Reference::Peer(node), true_ms - START_MS);
                }
                for (number, (when_ms, had_gps, moment)) in moments.iter().enumerate() {
                    let (age, truth_ms) = (calendar.age(now, *moment), (true_ms - when_ms) as i64);
                    prop_assert!(age.sure_ms <= age.ms && age.ms <= truth_ms + 100, "{age:?}");
                    prop_assert!(!age.is_known || age.ms >= truth_ms - 100, "{age:?}, not {truth_ms}");
                    let is_kept = index - number < MOST_RUNS;
                    prop_assert!(age.is_known || !(gps && *had_gps && is_kept) && number < index);
                }
                count_ms = calendar.count_ms(now);
                stored = calendar.runs().cloned().collect();
            }
        }
    }
}
