//! A map of where each handset went, and where it heard and missed bursts.

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, html};
use talkaround_protocol::geo::Point;

use super::pairs::Pair;
use super::record::Run;
use crate::projection::{Projection, metres};

/// Each handset's last place is named, unless there are more handsets than this.
const MOST_NAMES: usize = 30;

pub(super) fn draw(runs: &[Run], pairs: &[Pair]) -> Option<Markup> {
    let track = |run: &Run| run.track.iter().filter_map(|here| here.position).collect::<Vec<_>>();
    let tracks: Vec<_> = runs.iter().map(track).collect();
    let origin = *tracks.iter().flatten().next()?;
    let places: Vec<_> = tracks.iter().flatten().map(|point| metres(origin, *point)).collect();
    let projection = Projection::of(&places)?;
    let pixel = |point: Point| projection.place(metres(origin, point)).map(|at| at.round() as i32);

    let mut paths = Vec::new();
    let mut last_places = BTreeMap::new();
    for (run, track) in runs.iter().zip(&tracks).rev() {
        let mut pixels: Vec<_> = track.iter().copied().map(pixel).collect();
        pixels.dedup();
        let points: Vec<_> = pixels.iter().map(|[x, y]| format!("{x},{y}")).collect();
        paths.push(points.join(" "));
        if let Some(last) = pixels.last() {
            last_places.entry(&run.user).or_insert(*last);
        }
    }
    if last_places.len() > MOST_NAMES {
        last_places.clear();
    }

    // Misses sort last, so that they are drawn on top. One mark stands for all in its spot.
    let mut marks = BTreeSet::new();
    let mut gaps = BTreeSet::new();
    for pair in pairs {
        for outcome in &pair.outcomes {
            let Some([from, to]) = outcome.places.map(|places| places.map(pixel)) else { continue };
            marks.insert((!outcome.is_heard, to, pair.listener, pair.talker));
            gaps.extend((!outcome.is_heard).then_some([from.min(to), from.max(to)]));
        }
    }
    let gaps: String = gaps.iter().map(|[[x, y], [u, v]]| format!("M{x} {y}L{u} {v}")).collect();
    let shapes = html! {
        path.gap d=(gaps) {}
        @for points in paths { polyline.link points=(points) {} }
        @for (is_missed, [x, y], listener, talker) in marks {
            @if is_missed {
                path.missed d={ "M" (x) " " (y) "m-5 -5l10 10m0 -10l-10 10" } {
                    title { (listener) " missed " (talker) }
                }
            } @else {
                circle.heard cx=(x) cy=(y) r="4" { title { (listener) " heard " (talker) } }
            }
        }
        g.names { @for (user, [x, y]) in last_places { text x=(x) y=(y - 12) { (user) } } }
        (projection.scale_bar())
    };
    Some(html! {
        h2 { "Where range ended" }
        (projection.svg(shapes))
        p.legend {
            "North is at the top, and grey lines are the handsets' tracks. A blue dot is where a \
             handset heard a burst. A red cross is where it missed one, with a faint line to the \
             talker."
        }
    })
}
