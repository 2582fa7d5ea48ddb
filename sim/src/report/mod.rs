//! Tables for a terminal, and HTML pages that need no other file.

mod plot;
mod timeline;
pub mod trial;

use std::fmt::{self, Write};

use crate::Summary;

pub(crate) fn escape(text: &str) -> String {
    text.chars()
        .map(|c| if "&<>\"'".contains(c) { format!("&#{};", u32::from(c)) } else { c.to_string() })
        .collect()
}

/// A table whose first row is its heading. It is shown as Markdown.
#[derive(Clone, Debug)]
pub struct Grid(Vec<Vec<String>>);

impl Grid {
    pub(crate) fn new(headings: &[&str]) -> Grid {
        Grid(vec![headings.iter().map(|heading| (*heading).to_owned()).collect()])
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }

    /// Each row as an object, keyed by the headings.
    pub fn to_json(&self) -> serde_json::Value {
        let object = |row: &Vec<String>| {
            self.0[0].iter().cloned().zip(row.iter().cloned()).collect::<serde_json::Value>()
        };
        self.0[1..].iter().map(object).collect()
    }

    fn to_html(&self) -> String {
        let row = |(index, cells): (usize, &Vec<String>)| {
            let tag = if index == 0 { "th" } else { "td" };
            format!(
                "<tr>{}</tr>",
                cells
                    .iter()
                    .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
                    .collect::<String>()
            )
        };
        format!(
            "<div class=wide><table>{}</table></div>",
            self.0.iter().enumerate().map(row).collect::<String>()
        )
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.0
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.0[0].len()).map(width).collect();
        for (index, row) in self.0.iter().enumerate() {
            row.iter()
                .zip(&widths)
                .try_for_each(|(cell, width)| write!(formatter, "| {cell:width$} "))?;
            writeln!(formatter, "|")?;
            if index == 0 {
                writeln!(
                    formatter,
                    "|{}",
                    widths.iter().map(|width| "-".repeat(width + 2) + "|").collect::<String>()
                )?;
            }
        }
        Ok(())
    }
}

fn page(title: &str, facts: &str, body: &str) -> String {
    let (title, facts, style) = (escape(title), escape(facts), include_str!("style.css"));
    format!(
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content=\"width=device-width\">\
         <title>{title}</title><style>{style}</style><h1>{title}</h1><p class=facts>{facts}</p>{body}</html>\n"
    )
}

impl Summary {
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
            "<h2>Who held the floor, and who heard whom</h2>{}<h2>Distributions</h2>{}<div class=plots>{plots}</div><h2>Handsets</h2>{}",
            timeline::draw(self),
            measures.to_html(),
            handsets.to_html()
        );
        page(&self.name, &self.facts(), &body)
    }
}
