//! Another user's position, as their handset last reported it.

use super::PURPOSE;
use crate::api::Location;
use crate::base::geo::Point;
use crate::base::time::{Age, Time};
use crate::env::saved_alerts::SavedFix;
use crate::profile::Profile;
use crate::wire::ext::location::{Coding, Fix, LocationReport};

/// Another user's position, as it was last reported.
#[derive(Clone, Debug)]
pub(crate) struct PeerPosition {
    pub fix: Fix,
    coding: Coding,
    pub age: Age,
}

impl PeerPosition {
    /// Reads a report, or returns `None` if this user may not see it. If it repeats `last`, it is
    /// not unsealed again.
    pub(crate) fn read(
        report: &LocationReport,
        last: Option<&PeerPosition>,
        profile: &Profile,
        now: Time,
    ) -> Option<PeerPosition> {
        let fix = match (&report.coding, last) {
            (Coding::Wgs84(fix), _) => *fix,
            (coding, Some(last)) if *coding == last.coding => last.fix,
            (Coding::Restricted(sealed), _) => {
                let plain = profile.config.location_secret.as_ref()?.unseal(PURPOSE, sealed)?;
                let Coding::Wgs84(fix) = postcard::from_bytes(&plain).ok()? else { return None };
                fix
            }
        };
        Point::new(fix.point.lat(), fix.point.lon())?;
        Some(PeerPosition { fix, coding: report.coding.clone(), age: Age::new(report.age_s, now) })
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

    pub(crate) fn restore((saved, report): (SavedFix, LocationReport), now: Time) -> PeerPosition {
        PeerPosition { fix: saved.fix, coding: report.coding, age: Age::new(saved.age_s, now) }
    }
}
