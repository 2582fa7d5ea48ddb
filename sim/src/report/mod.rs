//! Tables for a terminal, and HTML pages that need no other file.

mod layout;
mod map;
mod plot;
mod projection;
mod timeline;
pub mod trial;

use std::fmt::Write;

use crate::Summary;
pub use crate::table::TextTable;
use crate::table::escape;

fn page(title: &str, facts: &str, body: &str) -> String {
    let title = escape(title);
    let facts = escape(facts);
    let style = include_str!("style.css");
    format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content=\"width=device-width\">\
         <title>{title}</title><style>{style}</style><h1>{title}</h1><p class=facts>{facts}</p>{body}</html>\n"
    )
}

impl Summary {
    /// The run as a page that needs no other file.
    pub fn to_html(&self) -> String {
        let mut body = String::new();
        self.failures.iter().for_each(|failure| {
            _ = write!(body, "<p class=failed>Failed: {}</p>", escape(failure))
        });
        self.refusals
            .iter()
            .for_each(|refusal| _ = write!(body, "<p>Refused: {}</p>", escape(refusal)));
        let [measures, handsets] = self.grids();
        let plots: String = self
            .distributions()
            .into_iter()
            .map(|(name, samples)| plot::cumulative(name, samples))
            .collect();
        _ = write!(
            body,
            "<h2>Who held the floor, and who heard whom</h2>{}{}<h2>Distributions</h2>{}<div class=plots>{plots}</div><h2>Handsets</h2>{}",
            timeline::draw(self),
            map::draw(self),
            measures.to_html(),
            handsets.to_html()
        );
        page(&self.name, &self.facts(), &body)
    }
}

/// The earlier name of [`TextTable`].
pub use TextTable as Grid;
