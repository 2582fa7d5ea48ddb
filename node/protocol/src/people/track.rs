//! Where one handset has been. A track breaks wherever the way between two points is not known, so
//! that ground which nobody walked does not look searched.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::api::{Location, Track};
use crate::base::ids::{DeviceId, NameTag};
use crate::env::calendar::Moment;
use crate::env::effects::Effects;
use crate::env::rows::Restorer;
use crate::mesh::view::View;
use crate::profile::Visibility;
use crate::wire::ext::location::Fix;

/// All tracks together have about this many points at most, so that a reply stays small.
const MOST_POINTS: usize = 40_000;
const MOST_POINTS_OF_ONE: usize = 2000;
/// A smaller step is the receiver's noise.
const LEAST_STEP_M: f64 = 5.0;
/// A step is a gap if it is this long and there was no fix for this time, as in a cave.
const GAP_M: f64 = 100.0;
const GAP_MS: i64 = 300_000;
const ROW: &str = "point/";

/// A position, with what decides who may see it. Its field names are part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Sighting {
    pub fix: Fix,
    pub at: Moment,
    pub visibility: Visibility,
    /// The user of this handset to whom it came.
    pub seen_by: NameTag,
}

impl Sighting {
    pub(super) fn shown(&self, view: View<'_>) -> Location {
        self.fix.shown(view.age(self.at).seconds(), self.visibility != Visibility::Groups)
    }

    fn distance_m(&self, other: &Sighting) -> f64 {
        self.fix.point.distance_m(other.fix.point)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Point {
    /// It grows with every point of any track, so that new rows stand together on the disk.
    number: u64,
    sighting: Sighting,
    follows_gap: bool,
}

#[derive(Clone, Default)]
pub(super) struct Trail {
    points: Vec<Point>,
    /// Contact has been lost since the last fix.
    pub has_gap: bool,
    /// The points up to this number are stored, and so are those that are to be `deleted`.
    stored_up_to: u64,
    deleted: Vec<u64>,
}

pub(super) fn most_points(tracks: usize) -> usize {
    (MOST_POINTS / (tracks + 1)).min(MOST_POINTS_OF_ONE)
}

fn row_of(number: u64) -> String {
    format!("{ROW}{number:012}")
}

impl Trail {
    /// Takes a fix that is newer than `last`. If it becomes a point, returns whether a gap is before it.
    pub(super) fn add(
        &mut self,
        view: View<'_>,
        number: u64,
        last: Option<Sighting>,
        new: Sighting,
        most: usize,
    ) -> Option<bool> {
        let was_blind = last.is_some_and(|last| {
            view.age(last.at).ms - view.age(new.at).ms > GAP_MS && last.distance_m(&new) > GAP_M
        });
        let has_moved = self.points.last().is_none_or(|Point { sighting: end, .. }| {
            end.distance_m(&new) >= LEAST_STEP_M
                || (end.visibility, end.seen_by) != (new.visibility, new.seen_by)
        });
        // A repeat of the last fix says nothing of the way since.
        let is_repeat = last.is_some_and(|last| last.fix == new.fix && view.age(new.at).ms > 2000);
        let follows_gap = self.has_gap || was_blind;
        self.has_gap &= is_repeat;
        if !has_moved {
            return None;
        }
        self.points.push(Point { number, sighting: new, follows_gap });
        if self.points.len() > most {
            self.thin(most);
        }
        Some(follows_gap)
    }

    /// Drops every other point but the ends of each stretch, and then the oldest if that is too few.
    fn thin(&mut self, most: usize) {
        let is_inside = |index: &usize| {
            self.points
                .get(*index..index + 2)
                .is_some_and(|two| two.iter().all(|it| !it.follows_gap))
        };
        let inside: Vec<_> = (1..self.points.len()).step_by(2).filter(is_inside).collect();
        let oldest = (self.points.len() - inside.len()).saturating_sub(most * 3 / 4 + 1);
        let mut indices = 0..;
        self.forget(|_| {
            indices.next().is_some_and(|it| it < oldest || inside.binary_search(&it).is_ok())
        });
    }

    /// Returns whether any point was forgotten.
    pub(super) fn forget(&mut self, mut is_forgotten: impl FnMut(&Sighting) -> bool) -> bool {
        let before = self.points.len();
        let gone = self.points.extract_if(.., |point| is_forgotten(&point.sighting));
        self.deleted.extend(gone.map(|point| point.number).filter(|it| *it <= self.stored_up_to));
        self.points.len() < before
    }

    /// Stores what has changed, and returns the number of new rows.
    pub(super) fn store(&mut self, fx: &mut Effects, handset: DeviceId) -> u32 {
        self.deleted.drain(..).for_each(|number| fx.delete_row(row_of(number)));
        let new = &self.points[self.points.partition_point(|it| it.number <= self.stored_up_to)..];
        for point in new {
            fx.save_row(row_of(point.number), &(handset, point));
            self.stored_up_to = point.number;
        }
        new.len() as u32
    }

    /// Every stored track, and the number of the last point.
    pub(super) fn restored(rows: &mut Restorer) -> (BTreeMap<DeviceId, Trail>, u64) {
        let mut trails = BTreeMap::<_, Trail>::new();
        let mut last = 0;
        for (handset, point) in rows.all::<(DeviceId, Point)>(ROW) {
            let trail = trails.entry(handset).or_default();
            (trail.has_gap, trail.stored_up_to, last) = (true, point.number, point.number);
            trail.points.push(point);
        }
        (trails, last)
    }

    /// The points that may be seen, as a track that is still without its user.
    pub(super) fn shown(
        &self,
        view: View<'_>,
        may_be_seen: impl Fn(&Sighting) -> bool,
    ) -> Option<Track> {
        let mut track = Track::default();
        let mut has_hidden = false;
        for Point { sighting, follows_gap, .. } in &self.points {
            let follows_hidden = std::mem::replace(&mut has_hidden, !may_be_seen(sighting));
            if has_hidden {
                continue;
            }
            if (*follows_gap || follows_hidden) && !track.points.is_empty() {
                track.breaks.push(track.points.len());
            }
            let Location { lat, lon, age_s, restricted, .. } = sighting.shown(view);
            track.restricted |= restricted;
            track.points.push((lat, lon, age_s));
        }
        (!track.points.is_empty()).then_some(track)
    }
}
