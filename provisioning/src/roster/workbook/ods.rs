//! Reads LibreOffice's `.ods`.
//!
//! calamine gives only a cell's value. The text that the cell shows, and whether it is merged or
//! hidden, are all in the same XML, so that is read directly.

use calamine::Dimensions;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::archive::Archive;
use super::sheet::Sheet;
use super::xml::{attribute, number, walk};
use crate::roster::error::RosterError;
use crate::roster::table::{DATE, MAX_COLUMNS};

const MAX_SHEETS: usize = 256;

#[derive(Default)]
struct Cell {
    column: u32,
    repeats: u32,
    rows_spanned: u32,
    kind: Option<String>,
    value: Option<String>,
    text: String,
}

impl Cell {
    /// A number that shows decimals or thousands separators is given without them.
    fn shown(&self) -> &str {
        match (self.kind.as_deref(), &self.value) {
            (Some("date" | "time"), _) => DATE,
            (Some("float"), Some(value))
                if self.text.trim().is_empty() || self.text.contains(['.', ',']) =>
            {
                value
            }
            _ => &self.text,
        }
    }
}

#[derive(Default)]
struct Book {
    sheets: Vec<Sheet>,
    style: Option<String>,
    /// The styles that hide a sheet.
    hiding_styles: Vec<String>,
    row: u32,
    row_repeats: u32,
    is_row_hidden: bool,
    column: u32,
    /// The cells of the current row that are not empty, and the one that is being read.
    cells: Vec<Cell>,
    cell: Option<Cell>,
    is_in_paragraph: bool,
    is_in_comment: bool,
}

pub(super) fn read(archive: &mut Archive<'_>) -> Result<Vec<Sheet>, RosterError> {
    let mut book = Book::default();
    let walked = walk(archive, "content.xml", |event| match event {
        _ if book.sheets.len() > MAX_SHEETS => {}
        Event::Start(element) => book.start(&element),
        Event::End(element) => book.end(element.local_name().as_ref()),
        Event::Text(text) => book.add_text(&text),
        Event::GeneralRef(name) => {
            book.add_text(&unescape(&format!("&{};", &*name)).unwrap_or_default());
        }
        _ => {}
    });
    walked.map(|()| book.sheets)
}

impl Book {
    fn start(&mut self, element: &BytesStart<'_>) {
        let count = |name| number(element, name).unwrap_or(1);
        match element.local_name().as_ref() {
            "style" => self.style = attribute(element, "name"),
            "table-properties" if attribute(element, "display").is_some_and(|it| it == "false") => {
                self.hiding_styles.extend(self.style.take());
                self.hiding_styles.truncate(MAX_SHEETS);
            }
            "table" => {
                let style = attribute(element, "style-name");
                let is_hidden = style.is_some_and(|style| self.hiding_styles.contains(&style));
                let name = attribute(element, "name").unwrap_or_default();
                self.sheets.push(Sheet::new(name, is_hidden, self.sheets.last()));
                self.row = 0;
            }
            "table-row" => {
                self.row_repeats = count("number-rows-repeated");
                self.is_row_hidden =
                    attribute(element, "visibility").is_some_and(|it| it != "visible");
                self.column = 0;
                self.cells.clear();
            }
            "table-cell" | "covered-table-cell" => {
                let repeats = count("number-columns-repeated").max(1);
                self.cell = Some(Cell {
                    column: self.column,
                    repeats,
                    rows_spanned: count("number-rows-spanned"),
                    kind: attribute(element, "value-type"),
                    value: attribute(element, "value"),
                    text: String::new(),
                });
                self.column = self.column.saturating_add(repeats);
            }
            "annotation" => self.is_in_comment = true,
            "p" => {
                self.is_in_paragraph = true;
                self.add_text("\n");
            }
            "line-break" => self.add_text("\n"),
            "s" | "tab" => self.add_text(" "),
            _ => {}
        }
    }

    fn end(&mut self, name: &str) {
        match name {
            "table-row" => self.end_row(),
            "table-cell" => {
                let is_kept = |cell: &Cell| {
                    (cell.column as usize) < MAX_COLUMNS && !cell.shown().trim().is_empty()
                };
                self.cells.extend(self.cell.take().filter(is_kept));
            }
            "annotation" => self.is_in_comment = false,
            "p" => self.is_in_paragraph = false,
            _ => {}
        }
    }

    fn add_text(&mut self, text: &str) {
        if let Some(cell) = &mut self.cell
            && self.is_in_paragraph
            && !self.is_in_comment
        {
            cell.text.push_str(text);
        }
    }

    fn end_row(&mut self) {
        let rows = self.row..self.row.saturating_add(self.row_repeats);
        self.row = rows.end;
        let Some(sheet) = self.sheets.last_mut() else { return };
        for cell in self.cells.drain(..) {
            let end = cell.column.saturating_add(cell.repeats).min(MAX_COLUMNS as u32);
            for row in rows.clone() {
                if sheet.is_full() {
                    break;
                }
                (cell.column..end).for_each(|column| sheet.set(row, column, cell.shown()));
            }
            let bottom = rows.start.saturating_add(cell.rows_spanned.saturating_sub(1));
            sheet.merge(Dimensions::new((rows.start, cell.column), (bottom, cell.column)));
        }
        if self.is_row_hidden {
            sheet.hide(rows);
        }
    }
}
