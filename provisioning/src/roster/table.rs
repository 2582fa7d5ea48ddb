//! A roster as rows of text, however it was saved.

use unicode_normalization::UnicodeNormalization;

/// The header must be within this many rows, since titles and notes may stand above it.
pub(super) const HEADER_WITHIN: usize = 50;
pub(super) const MAX_ROWS: usize = 20_000;
pub(super) const MAX_COLUMNS: usize = 256;
/// Stands for a cell that a spreadsheet has turned into a date.
pub(super) const DATE: &str = "#DATE";

/// A row that is not empty.
#[derive(Clone)]
pub(super) struct Row {
    /// The row's number as a spreadsheet shows it.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub(super) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

#[derive(Default)]
pub(super) struct Table {
    pub rows: Vec<Row>,
    /// The rows that the sheet does not show.
    pub hidden: Vec<Row>,
    pub notes: Vec<String>,
}

/// How much some rows look like a roster. It chooses among separators, and among sheets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    None,
    OneHeading,
    SeveralHeadings,
    HasUserColumn,
}

pub(super) fn tidy(cell: &str) -> String {
    let invisible = |c: char| matches!(c, '\u{200b}' | '\u{feff}' | '\u{200e}' | '\u{200f}');
    // A Mac may save an accent apart from its letter.
    let cell: String = cell.nfc().filter(|c| !invisible(*c)).collect();
    let cell = cell.trim();
    // Some exports write `="007"`, to keep Excel from dropping the leading zeros.
    let cell = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell);
    cell.replace('\n', ", ").split_whitespace().collect::<Vec<_>>().join(" ")
}
