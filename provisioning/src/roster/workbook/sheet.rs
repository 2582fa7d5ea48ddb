//! One sheet of a workbook: its cells, and which of them are merged or hidden.

use std::collections::BTreeMap;
use std::ops::Range;

use calamine::{Data, Dimensions};

use super::number_format;
use crate::roster::error::RosterError;
use crate::roster::table::{DATE, MAX_COLUMNS, MAX_ROWS, Row, Table, tidy};

/// The text of all sheets together is limited, because one cell can be repeated at no cost.
const MAX_OCTETS: usize = 64 << 20;
/// The memory that an empty cell takes.
const CELL_OCTETS: usize = size_of::<String>();

/// Rows and columns are counted from 0.
#[derive(Default)]
pub(super) struct Sheet {
    pub name: String,
    pub is_hidden: bool,
    rows: BTreeMap<u32, Vec<String>>,
    /// The first of each run of hidden rows, and the row after its last.
    hidden: BTreeMap<u32, u32>,
    merged: Vec<Dimensions>,
    octets_left: usize,
    /// Set once the sheet is too large. That matters only if it turns out to be the roster.
    overflow: Option<RosterError>,
}

/// A cell's value as the sheet shows it under a number format.
pub(super) fn shown(value: &Data, format: Option<&str>) -> String {
    let formatted = |number: f64| number_format::digits(number, format?);
    match value {
        Data::DateTime(_) | Data::DateTimeIso(_) | Data::DurationIso(_) => Some(DATE.to_owned()),
        Data::Float(number) => formatted(*number),
        Data::Int(number) => formatted(*number as f64),
        _ => None,
    }
    .unwrap_or_else(|| value.to_string())
}

impl Sheet {
    /// Makes the sheet that follows `before` in its workbook.
    pub(super) fn new(name: String, is_hidden: bool, before: Option<&Sheet>) -> Sheet {
        let octets_left = before.map_or(MAX_OCTETS, |before| before.octets_left);
        Sheet { name, is_hidden, octets_left, ..Sheet::default() }
    }

    pub(super) fn is_full(&self) -> bool {
        self.overflow.is_some()
    }

    pub(super) fn set(&mut self, row: u32, column: u32, text: &str) {
        let column = column as usize;
        if text.is_empty() || column >= MAX_COLUMNS || self.is_full() {
            return;
        }
        let cells = self.rows.entry(row).or_default();
        let added = (column + 1).saturating_sub(cells.len());
        cells.resize(cells.len() + added, String::new());
        cells[column] = tidy(text);
        self.octets_left = self.octets_left.saturating_sub(text.len() + added * CELL_OCTETS);
        if self.rows.len() > MAX_ROWS {
            self.overflow = Some(RosterError::TooManyRows(MAX_ROWS));
        } else if self.octets_left == 0 {
            self.overflow = Some(RosterError::TooLarge { mib: MAX_OCTETS as u64 >> 20 });
        }
    }

    pub(super) fn hide(&mut self, rows: Range<u32>) {
        if self.rows.range(rows.start..).next().is_some() {
            self.hidden.insert(rows.start, rows.end);
        }
    }

    pub(super) fn merge(&mut self, area: Dimensions) {
        if area.start.0 < area.end.0 && self.merged.len() < MAX_ROWS {
            self.merged.push(area);
        }
    }

    /// Gives each row that a merged cell covers that cell's text. A row with nothing else in it
    /// stays empty, because it only makes the row above it taller.
    fn fill_merged(&mut self) {
        for Dimensions { start: (top, column), end: (bottom, _) } in
            std::mem::take(&mut self.merged)
        {
            let first = self.rows.get(&top).and_then(|cells| cells.get(column as usize));
            let Some(text) = first.filter(|text| !text.is_empty() && !self.is_full()).cloned()
            else {
                continue;
            };
            let covered: Vec<u32> = self.rows.range(top..=bottom).map(|(row, _)| *row).collect();
            covered.into_iter().for_each(|row| self.set(row, column, &text));
        }
    }

    pub(super) fn into_table(mut self) -> (Table, Option<RosterError>) {
        self.fill_merged();
        let mut table = Table::default();
        for (index, cells) in self.rows {
            let run = self.hidden.range(..=index).next_back();
            let row = Row { number: index as usize + 1, cells };
            if row.filled().next().is_none() {
                continue;
            }
            let is_hidden = run.is_some_and(|(_, end)| index < *end);
            if is_hidden { &mut table.hidden } else { &mut table.rows }.push(row);
        }
        (table, self.overflow)
    }
}
