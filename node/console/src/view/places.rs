//! Positions in words.

use serde::{Deserialize, Serialize};
use talkaround_protocol::api::{Location, UNKNOWN_AGE_S};
use talkaround_protocol::geo::Point;
use ts_rs::TS;

use super::words::{age, ago, known};

/// A position that is this old says so.
const FRESH_S: u32 = 30;

/// A position that may be this far off says so, and is written with fewer digits.
pub(crate) const ROUGH_M: u16 = 25;
/// A way that starts from a position of the user's own that is this old says so.
const STALE_START_S: u32 = 120;

/// How the user wants coordinates written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Coordinates {
    #[default]
    Degrees,
    Mgrs,
    Both,
}

/// A position that the user can look up on the map, or copy.
#[derive(Clone, Debug, Serialize, TS)]
pub(crate) struct Place {
    pub lat: f64,
    pub lon: f64,
    pub coordinates: String,
}

impl Place {
    /// A position with no grid reference, as near the poles, is written in degrees in any style.
    pub(crate) fn of(
        location: Option<Location>,
        mgrs: &Option<String>,
        style: Coordinates,
    ) -> Option<Place> {
        let Location { lat, lon, accuracy_m, .. } = location?;
        let digits = match accuracy_m.unwrap_or(0) {
            ..ROUGH_M => 5,
            ROUGH_M..250 => 4,
            250..2500 => 3,
            _ => 2,
        };
        let degrees = format!("{lat:.digits$}, {lon:.digits$}");
        let shortened = |part: &str| {
            if part.len() == 5 { part.chars().take(digits).collect() } else { part.to_owned() }
        };
        let mgrs =
            mgrs.as_ref().map(|mgrs| mgrs.split(' ').map(shortened).collect::<Vec<_>>().join(" "));
        let coordinates = match (mgrs, style) {
            (Some(mgrs), Coordinates::Mgrs) => mgrs,
            (Some(mgrs), Coordinates::Both) => format!("{degrees} ({mgrs})"),
            _ => degrees,
        };
        Some(Place { lat, lon, coordinates })
    }
}

fn point(location: Location) -> Option<Point> {
    Point::new(location.lat, location.lon)
}

/// The distance in metres between two positions, if both are on the earth.
pub fn distance_m(from: Location, to: Location) -> Option<f64> {
    Some(point(from)?.distance_m(point(to)?))
}

fn length(metres: f64) -> String {
    if metres < 2000.0 { format!("{metres:.0} m") } else { format!("{:.1} km", metres / 1000.0) }
}

fn roughness_m(location: Location) -> Option<f64> {
    location.accuracy_m.filter(|metres| *metres >= ROUGH_M).map(f64::from)
}

/// How far and which way, if both positions are known. Rough ones that overlap have no way between them.
pub(crate) fn way(own: Option<Location>, theirs: Option<Location>) -> Option<String> {
    let (own, theirs) = (own?, theirs?);
    let (from, to) = (point(own)?, point(theirs)?);
    let degrees = from.bearing(to);
    let point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][(degrees / 45.0).round() as usize % 8];
    let (metres, doubt_m) =
        (from.distance_m(to), [own, theirs].into_iter().filter_map(roughness_m).sum::<f64>());
    let way = if metres < doubt_m {
        format!("within {}", length(metres + doubt_m))
    } else {
        format!("{} {point} {:03.0}°", length(metres), degrees.round() % 360.0)
    };
    Some(if own.age_s < STALE_START_S {
        way
    } else {
        format!("{way} FROM WHERE YOU WERE {}", ago(own.age_s))
    })
}

/// The way to a position, its coordinates, and its age if it is old.
pub(crate) fn whereabouts(
    own: Option<Location>,
    theirs: Option<Location>,
    mgrs: &Option<String>,
    style: Coordinates,
) -> Vec<String> {
    let old = theirs.filter(|at| at.age_s >= FRESH_S);
    known([
        way(own, theirs),
        Place::of(theirs, mgrs, style).map(|place| place.coordinates),
        theirs.and_then(roughness_m).map(|metres| format!("good only to {}", length(metres))),
        old.map(|at| match at.age_s {
            UNKNOWN_AGE_S => "position of UNKNOWN AGE".to_owned(),
            age_s => format!("position {} old", age(age_s)),
        }),
    ])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::examples::at;

    #[test]
    fn an_old_position_is_not_shown_as_current() {
        let told = |own, theirs| whereabouts(own, theirs, &None, Coordinates::Mgrs);
        assert_eq!(
            told(at(47.0, 8.0, 0), at(46.999, 8.0, 3)),
            ["111 m S 180°", "46.99900, 8.00000"]
        );
        assert_eq!(told(None, at(47.0, 8.0, 600)), ["47.00000, 8.00000", "position 10 min old"]);
    }

    #[test]
    fn the_way_follows_the_great_circle_across_the_date_line_and_the_pole() {
        assert_eq!(way(at(0.0, 179.999, 0), at(0.0, -179.999, 0)).unwrap(), "222 m E 090°");
        assert_eq!(way(at(89.99, 0.0, 0), at(89.99, 180.0, 0)).unwrap(), "2.2 km N 000°");
    }
}
