//! Fits places on to a map on a page.

use maud::{Markup, html};
use talkaround_protocol::geo;

use crate::page::fixed;

const WIDTH: f64 = 1040.0;
const TALLEST: f64 = 720.0;
/// The room around the handsets, across and down, for their marks and names.
const MARGIN: [f64; 2] = [70.0, 44.0];

/// A place or a pixel, with its distance from the west or the left first.
pub type Point = [f64; 2];

/// Metres east and north of an origin.
pub(crate) fn metres(origin: geo::Point, point: geo::Point) -> Point {
    let (east, north) = origin.bearing(point).to_radians().sin_cos();
    [east, north].map(|part| part * origin.distance_m(point))
}

/// The scale and the middle of a map.
pub struct Projection {
    height: f64,
    /// The place that is drawn in the middle of the top margin's lower edge.
    anchor: Point,
    pixels_a_unit: f64,
}

impl Projection {
    /// Fits places on to the page, with north at the top, unless they cannot be told apart.
    pub fn of(places: &[Point]) -> Option<Projection> {
        let along = |axis: usize| places.iter().map(move |place| place[axis]);
        let [west, south] = [0, 1].map(|axis| along(axis).fold(f64::INFINITY, f64::min));
        let [east, north] = [0, 1].map(|axis| along(axis).fold(f64::NEG_INFINITY, f64::max));
        // A few handsets need little room.
        let tallest = (200.0 + 25.0 * places.len() as f64).min(TALLEST);
        let pixels_a_unit = ((WIDTH - 2.0 * MARGIN[0]) / (east - west))
            .min((tallest - 2.0 * MARGIN[1]) / (north - south));
        let projection = Projection {
            height: (north - south) * pixels_a_unit + 2.0 * MARGIN[1],
            anchor: [f64::midpoint(west, east), north],
            pixels_a_unit,
        };
        let is_finite =
            places.iter().flat_map(|place| projection.place(*place)).all(f64::is_finite);
        is_finite.then_some(projection)
    }

    /// The pixel at which a place is drawn.
    pub fn place(&self, [x, y]: Point) -> Point {
        [
            WIDTH / 2.0 + (x - self.anchor[0]) * self.pixels_a_unit,
            MARGIN[1] + (self.anchor[1] - y) * self.pixels_a_unit,
        ]
    }

    /// A bar of a round length, at most a fifth of the page wide, for places that are in metres.
    pub fn scale_bar(&self) -> Markup {
        let (pixels_a_metre, top) = (self.pixels_a_unit, self.height - 14.0);
        let longest_m = WIDTH / 5.0 / pixels_a_metre;
        let magnitude = 10f64.powf(longest_m.log10().floor());
        let metres =
            [5.0, 2.0].map(|factor| factor * magnitude).into_iter().find(|m| *m <= longest_m);
        let metres = metres.unwrap_or(magnitude);
        let length = metres * pixels_a_metre;
        html! {
            path.scale d=(format!("M8 {top:.0}v6h{length:.1}v-6")) {}
            text x=(fixed(length + 14.0, 0)) y=(fixed(top + 7.0, 0)) {
                (format!("{} m", metres as f32))
            }
        }
    }

    /// The map, with these shapes on it.
    pub fn svg(&self, shapes: Markup) -> Markup {
        let view = format!("0 0 {WIDTH} {:.0}", self.height);
        html! { svg.map viewBox=(view) role="img" aria-label="Map" { (shapes) } }
    }
}
