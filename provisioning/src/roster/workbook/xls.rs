//! Reads the `.xls` of Excel 97 to 2003.
//!
//! calamine gives the values and the merged cells. Hidden rows and number formats come from the
//! file's own records, as [MS-XLS] describes them.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use calamine::{Reader, SheetVisible, Xls, XlsOptions};

use super::sheet::{Sheet, shown};
use crate::roster::error::{RosterError, unreadable};

const MAX_CELLS: usize = 4 << 20;

const FORMULA: u16 = 0x0006;
const END_OF_PART: u16 = 0x000a;
const FILE_PASSWORD: u16 = 0x002f;
const BOUND_SHEET: u16 = 0x0085;
const SEVERAL_NUMBERS: u16 = 0x00bd;
const CELL_STYLE: u16 = 0x00e0;
const NUMBER: u16 = 0x0203;
const ROW: u16 = 0x0208;
const SHORT_NUMBER: u16 = 0x027e;
const NUMBER_FORMAT: u16 = 0x041e;
const ROW_IS_HIDDEN: u16 = 0x20;

pub(super) fn read(bytes: &[u8]) -> Result<Vec<Sheet>, RosterError> {
    let stream = workbook_stream(bytes)?;
    if records(&stream).any(|(kind, _)| kind == FILE_PASSWORD) {
        return Err(RosterError::Encrypted);
    }
    let mut options = XlsOptions::default();
    options.max_cells = MAX_CELLS;
    let mut book = Xls::new_with_options(Cursor::new(bytes), options).map_err(unreadable)?;
    let formats = formats_by_style(&stream);
    let starts = records(&stream).filter(|(kind, _)| *kind == BOUND_SHEET);
    let mut sheets = Vec::new();
    for (about, (_, bound)) in book.sheets_metadata().to_vec().into_iter().zip(starts) {
        let Ok(range) = book.worksheet_range(&about.name) else { continue };
        let start = bound.first_chunk().map(|start| u32::from_le_bytes(*start) as usize);
        let part = start.and_then(|start| stream.get(start..)).unwrap_or_default();
        let styles = styles_of_numbers(part);
        let is_hidden = about.visible != SheetVisible::Visible;
        let mut sheet = Sheet::new(about.name.clone(), is_hidden, sheets.last());
        let (top, left) = range.start().unwrap_or_default();
        for (down, across, value) in range.used_cells() {
            let (row, column) = (top + down as u32, left + across as u32);
            let format = styles.get(&(row, column)).and_then(|style| formats.get(style));
            sheet.set(row, column, &shown(value, format.map(String::as_str)));
        }
        hidden_rows(part).for_each(|row| sheet.hide(row..row + 1));
        for area in book.merge_cells_by_sheet_name(&about.name).map_err(unreadable)? {
            sheet.merge(area);
        }
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn workbook_stream(bytes: &[u8]) -> Result<Vec<u8>, RosterError> {
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).map_err(unreadable)?;
    // An `.xlsx` with a password is stored in the same kind of file.
    if file.is_stream("EncryptedPackage") {
        return Err(RosterError::Encrypted);
    }
    let name = if file.is_stream("Workbook") { "Workbook" } else { "Book" };
    let mut stream = Vec::new();
    let mut source = file.open_stream(name).map_err(unreadable)?.take(bytes.len() as u64);
    source.read_to_end(&mut stream).map_err(unreadable)?;
    Ok(stream)
}

/// The 16 bits at an offset.
fn word(body: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*body.get(offset..)?.first_chunk()?))
}

/// The kind and body of each record, up to the end of the workbook's own part or of a sheet's.
fn records(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let kind = word(rest, 0).filter(|kind| *kind != END_OF_PART)?;
        let (body, after) = rest.get(4..)?.split_at_checked(word(rest, 2)?.into())?;
        rest = after;
        Some((kind, body))
    })
}

/// The number format of each cell style that has one of the workbook's own, by the style's index.
fn formats_by_style(stream: &[u8]) -> BTreeMap<usize, String> {
    let of_kind = |wanted| records(stream).filter(move |(kind, _)| *kind == wanted);
    let format = |(_, body): (u16, &[u8])| {
        let (flags, text) = body.get(4..)?.split_first()?;
        let encoding =
            if flags & 1 == 1 { encoding_rs::UTF_16LE } else { encoding_rs::WINDOWS_1252 };
        Some((word(body, 0)?, encoding.decode(text).0.chars().take(64).collect()))
    };
    let formats: BTreeMap<u16, String> = of_kind(NUMBER_FORMAT).filter_map(format).collect();
    let styles = of_kind(CELL_STYLE).enumerate();
    styles
        .filter_map(|(index, (_, body))| Some((index, formats.get(&word(body, 2)?)?.clone())))
        .collect()
}

/// The style of each cell that holds a number, by its row and column.
fn styles_of_numbers(part: &[u8]) -> BTreeMap<(u32, u32), usize> {
    let mut styles = BTreeMap::new();
    for (kind, body) in records(part) {
        let count = match kind {
            NUMBER | SHORT_NUMBER | FORMULA => 1,
            SEVERAL_NUMBERS => body.len().saturating_sub(6) / 6,
            _ => 0,
        };
        let cell = |index: usize| {
            let place = (word(body, 0)?.into(), u32::from(word(body, 2)?) + index as u32);
            Some((place, usize::from(word(body, 4 + 6 * index)?)))
        };
        styles.extend((0..count).filter_map(cell));
    }
    styles
}

fn hidden_rows(part: &[u8]) -> impl Iterator<Item = u32> {
    let is_hidden = |body| word(body, 12).is_some_and(|flags| flags & ROW_IS_HIDDEN != 0);
    records(part)
        .filter(move |(kind, body)| *kind == ROW && is_hidden(body))
        .filter_map(|(_, body)| word(body, 0).map(u32::from))
}
