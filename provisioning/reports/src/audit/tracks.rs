//! Where each handset went, from what it and all others logged.

use std::collections::BTreeMap;

use talkaround_protocol::DeviceId;
use talkaround_protocol::api::audit::Place;
use talkaround_protocol::geo::Point;

use super::item::Moment;
use super::row::Row;
use super::selection::Selection;

/// Ages are rounded, so two logs may disagree by this much about the time of one fix.
const SAME_FIX_MS: i64 = 3000;

#[derive(Clone, Copy)]
pub(super) struct Fix {
    pub at: Moment,
    pub point: Point,
    is_restricted: bool,
    /// The earliest time from which some handset followed the way here without a gap.
    followed_from_ms: i64,
}

/// The way of one handset while one user had it.
pub(super) struct Track {
    pub user: String,
    /// Nothing is known of the way from one stretch to the next.
    pub stretches: Vec<Vec<Fix>>,
}

#[derive(Default)]
struct Known {
    /// In the order of their times.
    fixes: Vec<Fix>,
    /// The time of the last fix that each handset logged.
    last_ms: BTreeMap<usize, i64>,
}

#[derive(Default)]
pub(super) struct Tracks(BTreeMap<(String, DeviceId), Known>);

impl Tracks {
    pub(super) fn take(&mut self, row: &Row, place: &Place) {
        let Some(point) = Point::new(place.lat, place.lon) else { return };
        let Known { fixes, last_ms } =
            self.0.entry((place.user.clone(), place.handset)).or_default();
        let at = row.moment_before(place.age_s);
        // A fix of unknown age has no place in the order, so no line leads to it or from it.
        let before = match at.is_first_seen {
            true => last_ms.remove(&row.handset).and(None),
            false => last_ms.insert(row.handset, at.unix_ms),
        };
        let followed_from_ms = before.filter(|_| !place.follows_gap).unwrap_or(i64::MAX);
        let up_to = |unix_ms: i64| fixes.partition_point(|fix| fix.at.unix_ms <= unix_ms);
        let from = if at.is_first_seen { 0 } else { up_to(at.unix_ms - SAME_FIX_MS) };
        let (index, until) = (up_to(at.unix_ms), up_to(at.unix_ms + SAME_FIX_MS));
        match fixes[from..until].iter_mut().rfind(|fix| fix.point == point) {
            Some(known) => {
                known.is_restricted |= place.restricted;
                known.followed_from_ms = known.followed_from_ms.min(followed_from_ms);
            }
            None => {
                let is_restricted = place.restricted;
                fixes.insert(index, Fix { at, point, is_restricted, followed_from_ms });
            }
        }
    }

    pub(super) fn finish(self, selection: &Selection) -> Vec<Track> {
        let track = |((user, _), known): ((String, DeviceId), Known)| {
            let stretches = stretches(known.fixes, selection);
            (!stretches.is_empty()).then_some(Track { user, stretches })
        };
        self.0.into_iter().filter_map(track).collect()
    }
}

fn stretches(fixes: Vec<Fix>, selection: &Selection) -> Vec<Vec<Fix>> {
    let is_selected = |fix: &Fix| {
        selection.has_time(fix.at.unix_ms) && !(selection.no_private && fix.is_restricted)
    };
    let (undated, mut fixes): (Vec<_>, Vec<_>) =
        fixes.into_iter().partition(|it| it.at.is_first_seen);
    // Whoever followed the way to a fix also followed it past those that only others logged.
    for index in (1..fixes.len()).rev() {
        fixes[index - 1].followed_from_ms =
            fixes[index - 1].followed_from_ms.min(fixes[index].followed_from_ms);
    }
    let is_joined = |one: &Fix, next: &Fix| {
        let slack_ms = SAME_FIX_MS.min((next.at.unix_ms - one.at.unix_ms) / 2);
        is_selected(one) && is_selected(next) && next.followed_from_ms <= one.at.unix_ms + slack_ms
    };
    let all = fixes.chunk_by(is_joined).chain(undated.chunks(1));
    let mut all: Vec<_> = all.filter(|it| is_selected(&it[0])).map(Vec::from).collect();
    all.sort_by_key(|stretch| stretch[0].at.unix_ms);
    all
}
