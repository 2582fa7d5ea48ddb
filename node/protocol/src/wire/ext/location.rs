//! Positions, as they go on the air.

use serde::{Deserialize, Serialize};

use crate::api::Location;
use crate::base::geo::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fix {
    pub point: Point,
    pub altitude_m: Option<i16>,
    pub accuracy_m: Option<u16>,
}

impl Fix {
    pub(crate) fn shown(self, age_s: u32, restricted: bool) -> Location {
        let Fix { point, altitude_m, accuracy_m } = self;
        Location { lat: point.lat(), lon: point.lon(), age_s, altitude_m, accuracy_m, restricted }
    }
}

/// How a position is coded. Positions are stored, so new codings go at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Coding {
    Wgs84(Fix),
    /// Another coding, sealed to the dispatchers' key.
    Restricted(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LocationReport {
    pub age_s: u32,
    pub coding: Coding,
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
