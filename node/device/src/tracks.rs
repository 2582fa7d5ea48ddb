//! Remembers where everyone has been, for the map and for export.

use std::collections::BTreeMap;
use std::time::Duration;

use talkaround_protocol::api::{Location, Track};
use talkaround_protocol::geo::Point;
use talkaround_protocol::{Handset, Sighting, Time};

const NOTE_EVERY: Duration = Duration::from_secs(2);
/// All tracks together have at most this many points, so that a reply stays small.
const MOST_POINTS: usize = 40_000;
const MOST_POINTS_OF_ONE: usize = 2000;
const MOST_TRACKS: usize = 2000;
/// A smaller step is the receiver's noise.
const LEAST_STEP_M: f64 = 5.0;

#[derive(Clone)]
struct Kept {
    alias: String,
    restricted: bool,
    /// Each fix, with the time at which it was noted and its age then.
    points: Vec<(Location, Time)>,
}

#[derive(Clone, Default)]
pub(crate) struct Tracks {
    by_user: BTreeMap<String, Kept>,
    note_at: Time,
}

fn age_s((location, noted): &(Location, Time), now: Time) -> u32 {
    location.age_s.saturating_add((now - *noted).as_secs() as u32)
}

impl Tracks {
    /// Notes where everyone is, if that is due.
    pub(crate) fn handle_timeout(&mut self, now: Time, handset: &Handset) {
        if now >= self.note_at {
            self.note_at = now + NOTE_EVERY;
            for Sighting { user, alias, location } in handset.sightings(now) {
                self.add(now, &user, &alias, location);
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.note_at
    }

    pub(crate) fn clear(&mut self) {
        self.by_user.clear();
    }

    fn add(&mut self, now: Time, user: &str, alias: &str, location: Location) {
        if self.by_user.len() == MOST_TRACKS && !self.by_user.contains_key(user) {
            return;
        }
        let most = (MOST_POINTS / (self.by_user.len() + 1)).min(MOST_POINTS_OF_ONE);
        let new = || Kept { alias: alias.to_owned(), restricted: false, points: Vec::new() };
        let kept = self.by_user.entry(user.to_owned()).or_insert_with(new);
        let is_news = kept.points.last().is_none_or(|last| {
            let ends =
                Point::new(last.0.lat, last.0.lon).zip(Point::new(location.lat, location.lon));
            location.age_s <= age_s(last, now)
                && ends.is_some_and(|(from, to)| from.distance_m(to) >= LEAST_STEP_M)
        });
        if is_news {
            kept.restricted |= location.restricted;
            kept.points.push((location, now));
        }
        // A long track loses every other point, and so keeps both its ends.
        if kept.points.len() > most {
            let last = kept.points.pop();
            kept.points = kept.points.iter().step_by(2).copied().chain(last).collect();
        }
    }

    pub(crate) fn all(&self, now: Time) -> Vec<Track> {
        let track = |(user, kept): (&String, &Kept)| Track {
            user: user.clone(),
            alias: kept.alias.clone(),
            restricted: kept.restricted,
            points: kept
                .points
                .iter()
                .map(|point| (point.0.lat, point.0.lon, age_s(point, now)))
                .collect(),
        };
        self.by_user.iter().map(track).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_walk_stays_bounded_and_keeps_its_ends_and_a_standstill_adds_nothing() {
        let mut tracks = Tracks::default();
        let at = |lat| Location {
            lat,
            lon: 8.0,
            age_s: 0,
            altitude_m: None,
            accuracy_m: None,
            restricted: false,
        };
        for step in 0..10_000u32 {
            let now = Time::from_micros(u64::from(step) * 1_000_000);
            tracks.add(now, "walker", "", at(f64::from(step) / 10_000.0));
            tracks.add(now, "desk", "", at(f64::from(step % 2) / 1e6));
        }
        let [desk, walker] = &tracks.all(Time::from_micros(10_000_000_000))[..] else { panic!() };
        assert!(
            desk.points.len() == 1 && (500..=MOST_POINTS_OF_ONE).contains(&walker.points.len())
        );
        assert_eq!(
            (walker.points[0], walker.points.last()),
            ((0.0, 8.0, 10_000), Some(&(0.9999, 8.0, 1)))
        );
    }
}
