//! The user's position: how it is coded, who may see it, and when it is sent.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::Location;
use crate::context::Context;
use crate::crypto::to_postcard;
use crate::geo::Point;
use crate::profile::{Profile, Right, Trigger, Triggers, Visibility};
use crate::time::{Age, Time, secs};

const PURPOSE: &str = "location 1";
/// A fast vehicle or a jumping receiver must not fill the channel.
const SHORTEST_INTERVAL: Duration = secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fix {
    pub point: Point,
    pub altitude_m: Option<i16>,
    pub accuracy_m: Option<u16>,
}

/// Later formats go at the end; a handset that does not know one shows no location.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Coding {
    Wgs84(Fix),
    /// Another coding, sealed to the dispatchers' key.
    Restricted(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LocationReport {
    age_s: u32,
    coding: Coding,
}

impl LocationReport {
    /// Whether only the dispatchers can read it.
    pub(crate) fn is_restricted(&self) -> bool {
        matches!(self.coding, Coding::Restricted(_))
    }

    /// The same report, as it stands this many seconds later.
    pub(crate) fn aged(self, seconds: u32) -> LocationReport {
        LocationReport { age_s: self.age_s.saturating_add(seconds), ..self }
    }
}

/// A fix in the stored state. Its field names, and those of [`Fix`], are the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedFix {
    fix: Fix,
    age_s: u32,
}

/// Another's position, as last reported.
#[derive(Clone, Debug)]
pub(crate) struct Sighting {
    pub fix: Fix,
    coding: Coding,
    pub age: Age,
}

impl Sighting {
    /// `None` if it is not for this user's eyes. `last` spares unsealing the same fix again.
    pub(crate) fn read(
        report: &LocationReport,
        last: Option<&Sighting>,
        profile: &Profile,
        now: Time,
    ) -> Option<Sighting> {
        let fix = match (&report.coding, last) {
            (Coding::Wgs84(fix), _) => *fix,
            (coding, Some(last)) if *coding == last.coding => last.fix,
            (Coding::Restricted(sealed), _) => {
                let plain = profile.assignment.location_secret.as_ref()?.unseal(PURPOSE, sealed)?;
                let Coding::Wgs84(fix) = postcard::from_bytes(&plain).ok()? else { return None };
                fix
            }
        };
        Point::new(fix.point.lat(), fix.point.lon())?;
        Some(Sighting { fix, coding: report.coding.clone(), age: Age::new(report.age_s, now) })
    }

    pub(crate) fn shown(&self, now: Time) -> Location {
        self.fix.shown(self.age.seconds(now), matches!(self.coding, Coding::Restricted(_)))
    }

    /// The position as its owner coded it, so that a restricted one stays restricted.
    pub(crate) fn report(&self, now: Time) -> LocationReport {
        LocationReport { age_s: self.age.seconds(now), coding: self.coding.clone() }
    }

    /// The fix is stored opened too, because the key of a restricted one may change.
    pub(crate) fn save(&self, now: Time) -> (SavedFix, LocationReport) {
        (SavedFix { fix: self.fix, age_s: self.age.seconds(now) }, self.report(now))
    }

    pub(crate) fn restore((saved, report): (SavedFix, LocationReport), now: Time) -> Sighting {
        Sighting { fix: saved.fix, coding: report.coding, age: Age::new(saved.age_s, now) }
    }
}

impl Fix {
    fn shown(self, age_s: u32, restricted: bool) -> Location {
        let Fix { point, altitude_m, accuracy_m } = self;
        Location { lat: point.lat(), lon: point.lon(), age_s, altitude_m, accuracy_m, restricted }
    }
}

/// The user's own position.
#[derive(Clone, Debug, Default)]
pub(crate) struct Locator {
    /// The last fix with its age, which a handset that never moves lacks.
    fix: Option<(Fix, Option<Age>)>,
    /// The fix is from before a restart.
    is_restored: bool,
    restricted: Option<Coding>,
    last_update: Option<(Time, Point)>,
    /// Triggers that fired and have not been looked at. They wait for a first fix.
    fired: Vec<Trigger>,
    /// The least time between updates that the channel affords. `None` until the first may go.
    pub affordable: Option<Duration>,
}

impl Locator {
    pub(crate) fn set(&mut self, fix: Fix, taken: Option<Time>) {
        if self.fix.is_none_or(|(old, _)| old != fix) {
            self.forget_sealed();
        }
        self.fix = Some((fix, taken.map(|at| Age::new(0, at))));
        self.is_restored = false;
    }

    pub(crate) fn save(&self, now: Time) -> Option<SavedFix> {
        self.fix.map(|(fix, age)| SavedFix { fix, age_s: age.map_or(0, |age| age.seconds(now)) })
    }

    pub(crate) fn restore(&mut self, saved: SavedFix, now: Time) {
        self.fix = Some((saved.fix, Some(Age::new(saved.age_s, now))));
        self.is_restored = true;
    }

    pub(crate) fn is_restored(&self) -> bool {
        self.is_restored
    }

    /// Ages a restored fix by the time for which the handset was off.
    pub(crate) fn add_time_off(&mut self, seconds: u32) {
        if let Some((_, Some(age))) = &mut self.fix
            && self.is_restored
        {
            age.add(seconds);
        }
    }

    /// The dispatchers' key may have changed.
    pub(crate) fn forget_sealed(&mut self) {
        self.restricted = None;
    }

    pub(crate) fn point(&self) -> Option<Point> {
        self.fix.map(|(fix, _)| fix.point)
    }

    pub(crate) fn fire(&mut self, trigger: Trigger) {
        if !self.fired.contains(&trigger) {
            self.fired.push(trigger);
        }
    }
}

impl Context {
    pub(crate) fn location_visibility(&self) -> Visibility {
        if self.choices.location_withheld && self.credential.may(Right::WithholdLocation) {
            Visibility::Nobody
        } else {
            self.profile.assignment.user.location.visible_to
        }
    }

    pub(crate) fn own_location(&self) -> Option<Location> {
        let (fix, age) = self.locator.fix?;
        let age_s = age.map_or(0, |age| age.seconds(self.now));
        Some(fix.shown(age_s, self.location_visibility() != Visibility::Groups))
    }

    /// The one way for a position to reach the air. `None` if there is none, or it is withheld.
    pub(crate) fn location_report(&mut self) -> Option<LocationReport> {
        let open = Coding::Wgs84(self.locator.fix?.0);
        let coding = match self.location_visibility() {
            Visibility::Nobody => return None,
            Visibility::Groups => open,
            Visibility::Dispatchers => {
                if self.locator.restricted.is_none() {
                    let key = self.profile.assignment.location_key;
                    let sealed = key.seal(PURPOSE, &to_postcard(&open), &mut self.rng)?;
                    self.locator.restricted = Some(Coding::Restricted(sealed));
                }
                self.locator.restricted.clone()?
            }
        };
        Some(LocationReport { age_s: self.own_location()?.age_s, coding })
    }

    fn location_triggers(&self, here: Point, in_emergency: bool) -> &Triggers {
        let policy = &self.profile.assignment.user.location;
        let in_area = || policy.in_areas.iter().find(|(area, _)| area.contains(here));
        let emergency = policy.in_emergency.as_ref().filter(|_| in_emergency);
        emergency.or_else(|| in_area().map(|(_, triggers)| triggers)).unwrap_or(&policy.triggers)
    }

    pub(crate) fn next_location_update(&self, in_emergency: bool) -> Time {
        let Some(here) = self.locator.point().filter(|_| self.signed_in) else {
            return Time::NEVER;
        };
        let triggers = self.location_triggers(here, in_emergency);
        let fired = self.locator.fired.iter().any(|trigger| triggers.on.contains(trigger));
        let affordable = if in_emergency { Some(Duration::ZERO) } else { self.locator.affordable };
        let Some(shortest) = affordable.map(|gap| gap.max(SHORTEST_INTERVAL)) else {
            return Time::NEVER;
        };
        let Some((then, there)) = self.locator.last_update else {
            let wanted = fired || triggers.interval.is_some() || triggers.distance_m.is_some();
            return if wanted { self.now } else { Time::NEVER };
        };
        let moved = |metres| there != here && there.distance_m(here) >= f64::from(metres);
        if fired || triggers.distance_m.is_some_and(moved) {
            then + shortest
        } else {
            triggers.interval.map_or(Time::NEVER, |interval| then + interval.max(shortest))
        }
    }

    /// The report to send now, if a trigger calls for one.
    pub(crate) fn location_update(&mut self, in_emergency: bool) -> Option<LocationReport> {
        let here = self.locator.point()?;
        let mut fired = std::mem::take(&mut self.locator.fired);
        fired.retain(|trigger| self.location_triggers(here, in_emergency).on.contains(trigger));
        self.locator.fired = fired;
        if self.next_location_update(in_emergency) > self.now {
            return None;
        }
        self.locator.fired.clear();
        self.locator.last_update = Some((self.now, here));
        self.location_report()
    }
}
