//! A map of where the handsets ended, who was in range of whom, who talked and who relayed.

use std::fmt::Write;

use maud::{Markup, html};
use talkaround_reports::fixed;
use talkaround_reports::projection::{Point, Projection};

use super::layout;
use crate::summary::{HandsetSummary, Summary};

/// With more links than this, the map would be a grey blot, so it leaves out the redundant ones.
const MOST_LINKS: usize = 300;
/// A list of links can be dense in a way that no thinning helps, and the page must stay small.
const MOST_LINKS_DRAWN: usize = 6000;
const MOST_NAMES: usize = 30;

fn distance([x, y]: Point, [u, v]: Point) -> f64 {
    (x - u).hypot(y - v)
}

/// Who was in range of whom at the end.
struct Links<'a> {
    /// For each sender, its receivers, in ascending order.
    receivers: &'a [Vec<usize>],
    /// For each handset, those that it hears or that hear it.
    neighbours: Vec<Vec<usize>>,
}

impl Links<'_> {
    fn of(receivers: &[Vec<usize>]) -> Links<'_> {
        let mut links = Links { receivers, neighbours: receivers.to_vec() };
        for (from, theirs) in receivers.iter().enumerate() {
            for &to in theirs {
                if !links.reaches(to, from) {
                    links.neighbours[to].push(from);
                }
            }
        }
        links
    }

    fn reaches(&self, from: usize, to: usize) -> bool {
        self.receivers[from].binary_search(&to).is_ok()
    }

    fn is_mutual(&self, a: usize, b: usize) -> bool {
        self.reaches(a, b) && self.reaches(b, a)
    }

    fn are_complete(&self) -> bool {
        self.receivers.iter().all(|theirs| theirs.len() + 1 == self.receivers.len())
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = self.neighbours.iter().enumerate();
        all.flat_map(|(a, theirs)| theirs.iter().map(move |b| (a, *b))).filter(|(a, b)| a < b)
    }

    /// Whether two shorter links, through a handset between these two, also join them. Leaving out
    /// every such link parts nobody.
    fn has_detour(&self, (a, b): (usize, usize), points: &[Point]) -> bool {
        let length = distance(points[a], points[b]);
        self.neighbours[a].iter().any(|&via| {
            distance(points[a], points[via]).hypot(distance(points[via], points[b])) < length
                && [a, b].iter().all(|end| self.is_mutual(*end, via))
        })
    }

    /// The links as SVG, and what the legend must say of them.
    fn draw(&self, points: &[Point]) -> (Markup, String) {
        let count = self.pairs().count();
        if count > MOST_LINKS && self.are_complete() {
            return (Markup::default(), "All are in range of each other.".to_owned());
        }
        let is_wanted = |pair: &_| count <= MOST_LINKS || !self.has_detour(*pair, points);
        let shown: Vec<_> = self.pairs().filter(is_wanted).take(MOST_LINKS_DRAWN).collect();
        let [mut mutual, mut one_way] = [String::new(), String::new()];
        for &(a, b) in &shown {
            let ([x, y], [u, v]) = (points[a], points[b]);
            let path = if self.is_mutual(a, b) { &mut mutual } else { &mut one_way };
            _ = write!(path, "M{x:.0} {y:.0}L{u:.0} {v:.0}");
        }
        let mut legend = "A line joins two handsets in range".to_owned();
        legend += if one_way.is_empty() { "." } else { ", and a dashed one works only one way." };
        if shown.len() < count {
            _ = write!(
                legend,
                " Of {count} links, {} are drawn, without those that pass a handset on the way.",
                shown.len()
            );
        }
        (html! { path.link d=(mutual) {} path.link.one-way d=(one_way) {} }, legend)
    }
}

/// The radii of a handset's dot, of its disc as a relay, and of its ring as a talker.
fn radii(handset: &HandsetSummary, handsets: usize, most_relayed: u64) -> [f64; 3] {
    let largest = (220.0 / (handsets as f64).sqrt()).clamp(5.0, 16.0);
    let dot = (largest / 4.0).max(1.6);
    // The area that shows around the dot is in proportion to the frames that were relayed.
    let share = handset.speech_relayed as f64 / most_relayed.max(1) as f64;
    let disc = (dot * dot + share * (largest * largest - dot * dot)).sqrt();
    [dot, disc, disc.max(largest / 2.0) + 2.5]
}

fn mark(handset: &HandsetSummary, [x, y]: Point, [dot, disc, ring]: [f64; 3]) -> Markup {
    let HandsetSummary { talked_s, speech_relayed, is_on, .. } = *handset;
    let circle = |class: &str, radius: f64| {
        html! { circle class=(class) cx=(fixed(x, 0)) cy=(fixed(y, 0)) r=(fixed(radius, 1)) {} }
    };
    html! {
        g {
            title {
                (handset.name)
                @if speech_relayed > 0 { ", relayed " (speech_relayed) " frames" }
                @if talked_s > 0.0 { ", talked " (fixed(talked_s, 1)) " s" }
                @if !is_on { ", off" }
            }
            @if speech_relayed > 0 { (circle("relay", disc)) }
            @if talked_s > 0.0 { (circle("talker", ring)) }
            (circle(if is_on { "on" } else { "off" }, dot))
        }
    }
}

fn marks(handsets: &[HandsetSummary], points: &[Point], most_relayed: u64) -> Markup {
    let radii = |handset| radii(handset, handsets.len(), most_relayed);
    let talkers = handsets.iter().filter(|handset| handset.talked_s > 0.0).count();
    let is_named = |handset: &HandsetSummary| {
        handsets.len() <= MOST_NAMES || (handset.talked_s > 0.0 && talkers <= MOST_NAMES)
    };
    let placed = || handsets.iter().zip(points.iter().copied());
    html! {
        @for (handset, point) in placed() { (mark(handset, point, radii(handset))) }
        g.names {
            @for (handset, [x, y]) in placed().filter(|(handset, _)| is_named(handset)) {
                @let [.., ring] = radii(handset);
                text x=(fixed(x, 0)) y=(fixed(y - ring - 5.0, 0)) { (handset.name) }
            }
        }
    }
}

pub(super) fn draw(summary: &Summary) -> Markup {
    let handsets = &summary.handsets;
    let links = Links::of(&summary.receivers);
    let positions: Option<Vec<_>> = handsets.iter().map(|handset| handset.position_m).collect();
    let is_on_earth = |positions: &Vec<Point>| positions.iter().flatten().all(|m| m.abs() < 1e8);
    let project = |places: Vec<Point>| Some((Projection::of(&places)?, places));
    let to_scale = positions.filter(is_on_earth).and_then(project);
    let is_to_scale = to_scale.is_some();
    let laid_out = || {
        project(if links.are_complete() {
            layout::evenly(handsets.len())
        } else {
            layout::by_hops(&links.neighbours)
        })
    };
    // A handset that is alone has no map.
    let Some((projection, places)) = to_scale.or_else(laid_out) else {
        return Markup::default();
    };
    let points: Vec<_> = places.into_iter().map(|place| projection.place(place)).collect();
    let (scale, of_places) = if is_to_scale {
        (projection.scale_bar(), "Each dot is a handset where it ended, with north at the top.")
    } else {
        (
            Markup::default(),
            "Each dot is a handset. They have no positions, so distances mean nothing.",
        )
    };
    let (lines, of_links) = links.draw(&points);
    let most_relayed = handsets.iter().map(|handset| handset.speech_relayed).max().unwrap_or(0);
    let relays = handsets.iter().filter(|handset| handset.speech_relayed > 0).count();
    let of_relays = if relays == 0 {
        "Nobody relayed speech.".to_owned()
    } else {
        format!(
            "Orange discs mark those that relayed speech, {relays} in all, and their areas show how much, up to {most_relayed} frames."
        )
    };
    let of_off =
        if handsets.iter().all(|handset| handset.is_on) { "" } else { " A hollow one is off." };
    html! {
        h2 { "Positions, links and relays" }
        (projection.svg(html! { (lines) (marks(handsets, &points, most_relayed)) (scale) }))
        p.legend {
            (of_places) (of_off) " " (of_links) " A blue ring marks a talker. " (of_relays)
            " Point at a handset for its figures."
        }
    }
}
