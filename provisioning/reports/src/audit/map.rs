//! A map of an incident's tracks and alerts.

use maud::{Markup, html};
use talkaround_protocol::geo::Point;

use super::incident::Incident;
use super::tracks::{Fix, Track};
use crate::projection::{Projection, metres};

/// Each track's end is named, unless there are more tracks than this.
const MOST_NAMES: usize = 30;
/// The map shows at least this far around its first place, so that one place alone has a scale.
const LEAST_REACH_M: f64 = 100.0;
/// The style sheet has this many colours for tracks.
const COLOURS: usize = 6;
/// The map is as tall as one with this many places may be.
const PLACES_FOR_HEIGHT: usize = 16;

/// `class_of` gives the class by which the page's filter shows a user.
pub(super) fn draw(incident: &Incident, class_of: impl Fn(&str) -> String) -> Option<Markup> {
    let fixes = incident.tracks.iter().flat_map(|track| track.stretches.iter().flatten());
    let points = fixes.map(|fix| fix.point).chain(incident.placed_alerts().map(|(_, it)| it));
    let mut points = points.peekable();
    let origin = *points.peek()?;
    let mut corners = [[-LEAST_REACH_M; 2], [LEAST_REACH_M; 2]];
    for place in points.map(|point| metres(origin, point)) {
        corners[0] = [0, 1].map(|axis| corners[0][axis].min(place[axis]));
        corners[1] = [0, 1].map(|axis| corners[1][axis].max(place[axis]));
    }
    let projection = Projection::of(&corners.repeat(PLACES_FOR_HEIGHT / 2))?;
    let pixel = |point: Point| projection.place(metres(origin, point)).map(|at| at.round() as i32);

    let line = |stretch: &Vec<Fix>| {
        let mut pixels: Vec<_> = stretch.iter().map(|fix| pixel(fix.point)).collect();
        pixels.dedup();
        let steps: Vec<_> = pixels.iter().map(|[x, y]| format!("{x} {y}")).collect();
        // The last step has no length, which draws a stretch of one fix as a dot.
        format!("M{}h0", steps.join("L"))
    };
    let last = |track: &Track| {
        let fixes = track.stretches.iter().flatten();
        fixes.max_by_key(|fix| (!fix.at.is_first_seen, fix.at.unix_ms)).copied()
    };
    let zone = &incident.selection.zone;
    let shapes = html! {
        @for (index, track) in incident.tracks.iter().enumerate() {
            @let end = last(track)?;
            @let (alias, [x, y]) = (incident.alias(&track.user, end.at.unix_ms), pixel(end.point));
            g class={ "item track colour" (index % COLOURS) " " (class_of(&track.user)) } {
                title {
                    (alias)
                    @if end.at.is_first_seen { ", time unknown" }
                    @else { ", last at " (zone.show(end.at.unix_ms)) }
                }
                path d=(track.stretches.iter().map(line).collect::<String>()) {}
                circle cx=(x) cy=(y) r="6" {}
                @if incident.tracks.len() <= MOST_NAMES { text x=(x) y=(y - 16) { (alias) } }
            }
        }
        @for (alert, point) in incident.placed_alerts() {
            @let ([x, y], at) = (pixel(point), alert.at.unix_ms);
            path class={ "item mark " (class_of(&alert.who[0])) }
                d={ "M" (x) " " (y) "m0 -14l13 22h-26z" } {
                title { "Alert of " (incident.alias(&alert.who[0], at)) ", " (zone.show(at)) }
            }
        }
        (projection.scale_bar())
    };
    Some(html! {
        details open {
            summary { "Map" }
            (projection.svg(shapes))
            p.legend {
                "North is at the top. A track breaks where no handset knew the way, and its dot is \
                 the last known place. A red triangle is an alert."
            }
        }
    })
}
