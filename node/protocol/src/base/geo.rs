//! Places on the earth.

use serde::{Deserialize, Serialize};

const EARTH_RADIUS_M: f64 = 6_371_008.8;
const UNITS_A_DEGREE: f64 = 1e7;

/// WGS 84 latitude and longitude, to about a centimetre.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Point {
    lat_e7: i32,
    lon_e7: i32,
}

impl Point {
    /// Takes degrees. Returns `None` if the latitude or the longitude is out of range.
    pub fn new(lat: f64, lon: f64) -> Option<Point> {
        let units = |degrees: f64| (degrees * UNITS_A_DEGREE).round() as i32;
        (lat.abs() <= 90.0 && lon.abs() <= 180.0)
            .then(|| Point { lat_e7: units(lat), lon_e7: units(lon) })
    }

    /// The latitude in degrees north.
    pub fn lat(self) -> f64 {
        f64::from(self.lat_e7) / UNITS_A_DEGREE
    }

    /// The longitude in degrees east.
    pub fn lon(self) -> f64 {
        f64::from(self.lon_e7) / UNITS_A_DEGREE
    }

    /// The distance in metres along the great circle.
    pub fn distance_m(self, to: Point) -> f64 {
        let (from_lat, to_lat, lon) = self.radians_towards(to);
        let haversine = ((to_lat - from_lat) / 2.0).sin().powi(2)
            + from_lat.cos() * to_lat.cos() * (lon / 2.0).sin().powi(2);
        2.0 * EARTH_RADIUS_M * haversine.clamp(0.0, 1.0).sqrt().asin()
    }

    /// The direction to another point, in degrees clockwise from true north.
    pub fn bearing(self, to: Point) -> f64 {
        let (from_lat, to_lat, lon) = self.radians_towards(to);
        let north = from_lat.cos() * to_lat.sin() - from_lat.sin() * to_lat.cos() * lon.cos();
        (lon.sin() * to_lat.cos()).atan2(north).to_degrees().rem_euclid(360.0)
    }

    fn radians_towards(self, to: Point) -> (f64, f64, f64) {
        (self.lat().to_radians(), to.lat().to_radians(), (to.lon() - self.lon()).to_radians())
    }
}

/// A region that an administrator draws.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Area {
    Circle { centre: Point, radius_m: u32 },
    Polygon(Vec<Point>),
}

impl Area {
    pub(crate) fn contains(&self, point: Point) -> bool {
        match self {
            Area::Circle { centre, radius_m } => centre.distance_m(point) <= f64::from(*radius_m),
            Area::Polygon(corners) => {
                let Some(first) = corners.first() else { return false };
                // Longitudes count from a corner, so that a polygon may span the antimeridian.
                let plane = |p: &Point| ((p.lon() - first.lon() + 540.0) % 360.0, p.lat());
                let (x, y) = plane(&point);
                let edges =
                    corners.iter().map(plane).zip(corners.iter().cycle().skip(1).map(plane));
                let crossed = edges.filter(|&((ax, ay), (bx, by))| {
                    (ay > y) != (by > y) && x < ax + (y - ay) / (by - ay) * (bx - ax)
                });
                crossed.count() % 2 == 1
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(lat: f64, lon: f64) -> Point {
        Point::new(lat, lon).unwrap()
    }

    #[test]
    fn a_degree_of_latitude_is_111_km_due_north() {
        assert_eq!(at(47.0, 8.0).distance_m(at(48.0, 8.0)).round(), 111_195.0);
        assert_eq!(at(47.0, 8.0).bearing(at(48.0, 8.0)), 0.0);
        assert_eq!(at(0.0, 8.0).bearing(at(0.0, 7.0)), 270.0);
    }

    #[test]
    fn places_off_the_earth_are_refused() {
        for (lat, lon) in [(91.0, 0.0), (0.0, -181.0), (f64::NAN, 0.0), (0.0, f64::INFINITY)] {
            assert_eq!(Point::new(lat, lon), None);
        }
    }

    #[test]
    fn a_polygon_may_span_the_antimeridian() {
        let corners =
            vec![at(-17.0, 179.0), at(-17.0, -179.0), at(-16.0, -179.0), at(-16.0, 179.0)];
        let area = Area::Polygon(corners);
        assert!(area.contains(at(-16.5, 179.9)) && area.contains(at(-16.5, -179.9)));
        assert!(!area.contains(at(-16.5, 0.0)) && !area.contains(at(-15.0, 179.9)));
    }
}
