//! A field trial as one page.

use maud::{Markup, html};

use super::pairs::{Outcome, Pair, loss_percent};
use super::{Trial, map};
use crate::page::page;
use crate::plot;
use crate::stats::Distribution;

fn against_distance(pairs: &[Pair]) -> Markup {
    let outcomes = |is_heard: bool| {
        let all = pairs.iter().flat_map(|pair| &pair.outcomes);
        all.filter(move |outcome| outcome.is_heard == is_heard)
            .filter_map(|outcome: &Outcome| Some((outcome.distance_m?, outcome.loss_percent)))
    };
    let heard = || pairs.iter().flat_map(|pair| pair.heard.iter().zip(&pair.delays_ms));
    let plots = [
        plot::scatter(["Distance, m", "Packets lost, %"], outcomes(true), outcomes(false)),
        plot::scatter(
            ["Distance, m", "Delay, ms"],
            heard().filter_map(|(heard, delay_ms)| Some((heard.distance_m?, *delay_ms))),
            [],
        ),
        plot::scatter(
            ["Distance, m", "Hops"],
            heard().filter_map(|(heard, _)| Some((heard.distance_m?, heard.hops.into()))),
            [],
        ),
    ];
    html! {
        @if plots.iter().all(|plot| plot.0.is_empty()) {
            p { "No positions were known." }
        } @else {
            div.plots { @for plot in plots { (plot) } }
            p.legend {
                "A blue dot is a burst that was heard, and a red cross is one that was missed."
            }
        }
    }
}

impl Trial {
    /// The trial as a page that needs no other file.
    pub fn to_html(&self) -> String {
        let pairs = Pair::all(&self.runs);
        let presses = self.runs.iter().flat_map(|run| &run.presses);
        let heard = pairs.iter().flat_map(|pair| &pair.heard);
        let distributions = [
            (
                "Press to grant, ms",
                Distribution::of_finite(presses.filter_map(|press| press.access_ms)),
            ),
            (
                "Packets lost in a burst, %",
                Distribution::of_finite(heard.map(|heard| loss_percent(&[heard]))),
            ),
            (
                "Delay on the air, ms",
                Distribution::of_finite(pairs.iter().flat_map(|pair| pair.delays_ms.clone())),
            ),
        ];
        let [access, of_pairs] = self.tables();
        let body = html! {
            @for warning in self.warnings() { p.failed { (warning) } }
            h2 { "Access" }
            (access)
            h2 { "Each pair" }
            (of_pairs)
            h2 { "Against distance" }
            (against_distance(&pairs))
            (map::draw(&self.runs, &pairs).unwrap_or_default())
            h2 { "Distributions" }
            div.plots {
                @for (name, samples) in &distributions { (plot::cumulative(name, samples)) }
            }
        };
        let facts = format!(
            "Handsets: {}. Bursts heard: {}. A burst counts only if its listener was recording on the \
             same group. Delay is half the round trip between two handsets, without sound cards or \
             the jitter buffer.",
            self.users().len(),
            pairs.iter().map(Pair::bursts_heard).sum::<usize>()
        );
        page("Field trial", &facts, body)
    }
}
