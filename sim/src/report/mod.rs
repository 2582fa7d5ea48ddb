//! A run as a page that needs no other file.

mod layout;
mod map;
mod timeline;

use maud::html;
use talkaround_reports::{page, plot};

use crate::summary::Summary;

impl Summary {
    /// The run as a page that needs no other file.
    pub fn to_html(&self) -> String {
        let [measures, handsets] = self.tables();
        let body = html! {
            @for failure in &self.failures { p.failed { "Failed: " (failure) } }
            @for refusal in &self.refusals { p { "Refused: " (refusal) } }
            h2 { "Who held the floor, and who heard whom" }
            (timeline::draw(self))
            (map::draw(self))
            h2 { "Distributions" }
            (measures)
            div.plots {
                @for (name, samples) in self.distributions() { (plot::cumulative(name, samples)) }
            }
            h2 { "Handsets" }
            (handsets)
        };
        page(&self.name, &self.facts(), body)
    }
}
