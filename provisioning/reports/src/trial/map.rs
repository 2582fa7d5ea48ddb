//! A map of where each handset went, and where it heard and missed bursts.

use std::collections::BTreeSet;
use std::fmt::Write;

use talkaround_protocol::geo::Point;

use super::pairs::Pair;
use super::record::Run;
use crate::report::projection::{Projection, WIDTH};
use crate::table::escape;

/// Each handset's last place is named, unless there are more handsets than this.
const MOST_NAMES: usize = 30;

/// Metres east and north of an origin.
fn metres(origin: Point, point: Point) -> [f64; 2] {
    let (east, north) = origin.bearing(point).to_radians().sin_cos();
    [east, north].map(|part| part * origin.distance_m(point))
}

pub(super) fn draw(runs: &[Run], pairs: &[Pair]) -> Option<String> {
    let track = |run: &Run| run.track.iter().filter_map(|here| here.position).collect::<Vec<_>>();
    let tracks: Vec<_> = runs.iter().map(track).collect();
    let origin = *tracks.iter().flatten().next()?;
    let places: Vec<_> = tracks.iter().flatten().map(|point| metres(origin, *point)).collect();
    let projection = Projection::of(&places)?;
    let pixel = |point: Point| projection.place(metres(origin, point)).map(|at| at.round() as i32);

    let (mut paths, mut names) = (String::new(), String::new());
    let mut named = BTreeSet::new();
    for (run, track) in runs.iter().zip(&tracks).rev() {
        let mut pixels: Vec<_> = track.iter().copied().map(pixel).collect();
        pixels.dedup();
        let points: Vec<_> = pixels.iter().map(|[x, y]| format!("{x},{y}")).collect();
        _ = write!(paths, "<polyline class=link points=\"{}\"/>", points.join(" "));
        if let Some([x, y]) = pixels.last().filter(|_| named.insert(&run.user)) {
            _ = write!(names, "<text x={x} y={}>{}</text>", y - 12, escape(&run.user));
        }
    }
    if named.len() > MOST_NAMES {
        names.clear();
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
    let mark = |&(is_missed, [x, y], listener, talker): &(bool, [i32; 2], &str, &str)| {
        let [listener, talker] = [listener, talker].map(escape);
        if is_missed {
            format!(
                "<path class=missed d=\"M{x} {y}m-5 -5l10 10m0 -10l-10 10\"><title>{listener} missed {talker}</title></path>"
            )
        } else {
            format!(
                "<circle class=heard cx={x} cy={y} r=4><title>{listener} heard {talker}</title></circle>"
            )
        }
    };
    let marks: String = marks.iter().map(mark).collect();
    Some(format!(
        "<h2>Where range ended</h2><svg class=map viewBox=\"0 0 {WIDTH} {:.0}\" role=img aria-label=Map>\
         <path class=gap d=\"{gaps}\"/>{paths}{marks}<g class=names>{names}</g>{}</svg>\
         <p class=legend>North is at the top, and grey lines are the handsets' tracks. A blue dot is where a \
         handset heard a burst. A red cross is where it missed one, with a faint line to the talker.</p>",
        projection.height,
        projection.scale_bar()
    ))
}
