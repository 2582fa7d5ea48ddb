//! The user's own position: who may see it, and when it is sent.

use std::sync::OnceLock;
use std::time::Duration;

use super::PURPOSE;
use crate::api::Location;
use crate::base::crypto::to_postcard;
use crate::base::geo::Point;
use crate::base::time::{Time, secs};
use crate::env::calendar::Moment;
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::env::saved_alerts::SavedFix;
use crate::profile::{Trigger, Triggers, Visibility};
use crate::wire::ext::location::{Coding, Fix, LocationReport};

/// Position updates are at least this far apart, so that a fast vehicle or a jumping receiver
/// cannot fill the channel.
const SHORTEST_INTERVAL: Duration = secs(1);

/// The last fix is stored this often, for an alert after a restart.
const STORE_MOVING: Duration = secs(10);
const STORE_STILL: Duration = secs(120);
const MOVED_M: f64 = 25.0;

/// The user's own position.
#[derive(Clone, Debug, Default)]
pub(crate) struct OwnPosition {
    /// The last fix and when it was taken, which a handset that never moves leaves out.
    fix: Option<(Fix, Option<Moment>)>,
    /// The fix is from before a restart.
    is_restored: bool,
    /// The restored fix may be from another day, so it is not used until there is an emergency.
    is_dormant: bool,
    /// When and where the fix was last worth storing.
    stored: Option<(Time, Point)>,
    /// The fix as sealed to the dispatchers. Sealing is slow, so it is done once for each fix.
    restricted: OnceLock<Option<Coding>>,
    last_update: Option<(Time, Point)>,
    /// The triggers that have fired since the last update. They are kept until there is a fix.
    fired: Vec<Trigger>,
    /// The least time between updates that the channel can afford. It is `None` until the first
    /// update may be sent.
    pub min_interval: Option<Duration>,
}

impl OwnPosition {
    pub(crate) fn set(&mut self, fix: Fix, taken: Option<Moment>) {
        if self.fix.is_none_or(|(old, _)| old != fix) {
            self.forget_sealed();
        }
        self.fix = Some((fix, taken));
        (self.is_restored, self.is_dormant) = (false, false);
    }

    /// Whether the fix that has just come is worth storing. If so, it is taken to be stored.
    pub(crate) fn take_must_store(&mut self, now: Time) -> bool {
        let Some(here) = self.point() else { return false };
        let is_due = self.stored.is_none_or(|(then, there)| {
            now - then >= if there.distance_m(here) >= MOVED_M { STORE_MOVING } else { STORE_STILL }
        });
        if is_due {
            self.stored = Some((now, here));
        }
        is_due
    }

    /// An emergency has begun, in which an old fix is better than none.
    pub(crate) fn wake(&mut self) {
        self.is_dormant = false;
    }

    fn in_use(&self) -> Option<(Fix, Option<Moment>)> {
        self.fix.filter(|_| !self.is_dormant)
    }

    /// The fix in use, and when it was taken.
    pub(crate) fn fix(&self, local: &Local, now: Time) -> Option<(Fix, Moment)> {
        self.save(local, now).filter(|_| !self.is_dormant).map(|saved| (saved.fix, saved.taken))
    }

    pub(crate) fn save(&self, local: &Local, now: Time) -> Option<SavedFix> {
        let (fix, taken) = self.fix?;
        Some(SavedFix { fix, taken: taken.unwrap_or_else(|| local.calendar.moment(now, 0)) })
    }

    pub(crate) fn restore(&mut self, saved: SavedFix) {
        self.fix = Some((saved.fix, Some(saved.taken)));
        (self.is_restored, self.is_dormant) = (true, true);
    }

    pub(crate) fn is_restored(&self) -> bool {
        self.is_restored
    }

    /// Drops the sealed copy of the fix, because the fix or the dispatchers' key has changed.
    pub(crate) fn forget_sealed(&mut self) {
        self.restricted = OnceLock::new();
    }

    pub(crate) fn point(&self) -> Option<Point> {
        self.in_use().map(|(fix, _)| fix.point)
    }

    pub(crate) fn fire(&mut self, trigger: Trigger) {
        if !self.fired.contains(&trigger) {
            self.fired.push(trigger);
        }
    }
}

impl OwnPosition {
    pub(crate) fn shown(
        &self,
        now: Time,
        local: &Local,
        visibility: Visibility,
    ) -> Option<Location> {
        let (fix, taken) = self.fix(local, now)?;
        Some(fix.shown(local.calendar.age(now, taken).seconds(), visibility != Visibility::Groups))
    }

    /// Codes the position for the air, which no other function does. Returns `None` if there is no
    /// position, or if the user withholds it.
    pub(crate) fn report(
        &self,
        now: Time,
        local: &Local,
        fx: &mut Effects,
        visibility: Visibility,
    ) -> Option<LocationReport> {
        let open = Coding::Wgs84(self.in_use()?.0);
        let coding = match visibility {
            Visibility::Nobody => return None,
            Visibility::Groups => open,
            Visibility::Dispatchers => {
                let key = local.profile.config.location_key;
                let seal =
                    || key.seal(PURPOSE, &to_postcard(&open), fx.rng()).map(Coding::Restricted);
                self.restricted.get_or_init(seal).clone()?
            }
        };
        Some(LocationReport { age_s: self.shown(now, local, visibility)?.age_s, coding })
    }

    /// When the next routine update of the position is due.
    pub(crate) fn next_deadline(&self, now: Time, local: &Local, in_emergency: bool) -> Time {
        let Some(here) = self.point() else { return Time::NEVER };
        let min_interval = if in_emergency { Some(Duration::ZERO) } else { self.min_interval };
        let Some(min_interval) = min_interval else { return Time::NEVER };
        if !local.signed_in {
            return Time::NEVER;
        }
        let shortest = min_interval.max(SHORTEST_INTERVAL);
        let triggers = triggers_at(local, here, in_emergency);
        let fired = self.fired.iter().any(|trigger| triggers.on.contains(trigger));
        let Some((then, there)) = self.last_update else {
            let wanted = fired || triggers.interval.is_some() || triggers.distance_m.is_some();
            return if wanted { now } else { Time::NEVER };
        };
        let moved = |metres| there != here && there.distance_m(here) >= f64::from(metres);
        if fired || triggers.distance_m.is_some_and(moved) {
            then + shortest
        } else {
            triggers.interval.map_or(Time::NEVER, |interval| then + interval.max(shortest))
        }
    }

    /// The report to send now, if a trigger calls for one.
    pub(crate) fn take_due_report(
        &mut self,
        now: Time,
        local: &Local,
        fx: &mut Effects,
        in_emergency: bool,
    ) -> Option<LocationReport> {
        let here = self.point()?;
        self.fired.retain(|trigger| triggers_at(local, here, in_emergency).on.contains(trigger));
        if self.next_deadline(now, local, in_emergency) > now {
            return None;
        }
        self.fired.clear();
        self.last_update = Some((now, here));
        self.report(now, local, fx, local.location_visibility())
    }
}

/// The profile's triggers for an emergency, or else for this area, or else its usual ones.
fn triggers_at(local: &Local, here: Point, in_emergency: bool) -> &Triggers {
    let policy = &local.profile.config.user.location;
    if in_emergency && let Some(triggers) = &policy.in_emergency {
        return triggers;
    }
    let in_area = policy.in_areas.iter().find(|(area, _)| area.contains(here));
    in_area.map_or(&policy.triggers, |(_, triggers)| triggers)
}
