//! Another user's position, as their handset last reported it.

use super::PURPOSE;
use crate::api::Location;
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::env::calendar::Moment;
use crate::env::local::Local;
use crate::env::saved_alerts::SavedFix;
use crate::wire::ext::location::{Coding, Fix, LocationReport};

/// Another user's position, as it was last reported.
#[derive(Clone, Debug)]
pub(crate) struct PeerPosition {
    pub fix: Fix,
    coding: Coding,
    pub taken: Moment,
}

impl PeerPosition {
    /// Reads a report, or returns `None` if this user may not see it. If it repeats `last`, it is
    /// not unsealed again.
    pub(crate) fn read(
        report: &LocationReport,
        last: Option<&PeerPosition>,
        local: &Local,
        now: Time,
    ) -> Option<PeerPosition> {
        let fix = match (&report.coding, last) {
            (Coding::Wgs84(fix), _) => *fix,
            (coding, Some(last)) if *coding == last.coding => last.fix,
            (Coding::Restricted(sealed), _) => {
                let plain =
                    local.profile.config.location_secret.as_ref()?.unseal(PURPOSE, sealed)?;
                let Coding::Wgs84(fix) = postcard::from_bytes(&plain).ok()? else { return None };
                fix
            }
        };
        Point::new(fix.point.lat(), fix.point.lon())?;
        Some(PeerPosition {
            fix,
            coding: report.coding.clone(),
            taken: local.calendar.moment(now, report.age_s),
        })
    }

    pub(crate) fn is_restricted(&self) -> bool {
        matches!(self.coding, Coding::Restricted(_))
    }

    pub(crate) fn shown(&self, local: &Local, now: Time) -> Location {
        self.fix.shown(local.calendar.age(now, self.taken).seconds(), self.is_restricted())
    }

    /// The fix is stored opened too, because the key of a restricted one may change.
    pub(crate) fn save(&self) -> (SavedFix, Coding) {
        (SavedFix { fix: self.fix, taken: self.taken }, self.coding.clone())
    }

    pub(crate) fn restore((SavedFix { fix, taken }, coding): (SavedFix, Coding)) -> PeerPosition {
        PeerPosition { fix, coding, taken }
    }
}
