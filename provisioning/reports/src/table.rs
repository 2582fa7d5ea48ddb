//! Tables of text, for a terminal and for HTML pages.

use std::fmt;

use maud::{Markup, Render, html};

/// A table whose first row is its heading. It is shown as Markdown.
#[derive(Clone, Debug)]
pub struct TextTable(Vec<Vec<String>>);

impl TextTable {
    /// A table with no rows yet.
    pub fn new(headings: &[&str]) -> TextTable {
        TextTable(vec![headings.iter().map(|heading| (*heading).to_owned()).collect()])
    }

    /// Adds a row at the end.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.0.push(cells.into_iter().collect());
    }

    /// Each row as an object, keyed by the headings.
    pub fn to_json(&self) -> serde_json::Value {
        let object = |row: &Vec<String>| {
            self.0[0].iter().cloned().zip(row.iter().cloned()).collect::<serde_json::Value>()
        };
        self.0[1..].iter().map(object).collect()
    }
}

impl Render for TextTable {
    fn render(&self) -> Markup {
        html! {
            div.wide {
                table {
                    tr { @for heading in &self.0[0] { th { (heading) } } }
                    @for row in &self.0[1..] {
                        tr { @for cell in row { td { (cell) } } }
                    }
                }
            }
        }
    }
}

impl fmt::Display for TextTable {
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
