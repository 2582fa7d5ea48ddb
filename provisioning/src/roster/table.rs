//! Reads a spreadsheet or a text table into rows of text, however it was saved.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};
use encoding_rs::{Encoding, UTF_8};
use unicode_normalization::UnicodeNormalization;

use super::error::RosterError;
use crate::text::decode_unicode;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header must be within this many rows, since titles and notes may stand above it.
pub(super) const HEADER_WITHIN: usize = 50;
const MAX_ROWS: usize = 20_000;
const MAX_COLUMNS: usize = 256;
/// A file that unpacks to more than this is refused. A small xlsx file can unpack to far more than
/// any roster.
const MAX_UNPACKED: u64 = 128 << 20;

/// A row that is not empty, with its number as a spreadsheet shows it.
pub(super) type Row = (usize, Vec<String>);

pub(super) struct Table {
    pub rows: Vec<Row>,
    /// The code page that was assumed, since the file does not name one.
    pub guessed: Option<&'static str>,
}

fn tidy(cell: &str) -> String {
    let invisible = |c: char| matches!(c, '\u{200b}' | '\u{feff}' | '\u{200e}' | '\u{200f}');
    // A Mac may save an accent apart from its letter.
    let cell: String = cell.nfc().filter(|c| !invisible(*c)).collect();
    // Some exports write `="007"`, to keep Excel from dropping the leading zeros.
    let cell =
        cell.trim().strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(&cell);
    cell.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub(super) fn read(
    bytes: &[u8],
    encoding: Option<&str>,
    is_header: impl Fn(&[String]) -> bool,
) -> Result<Table, RosterError> {
    let has_header =
        |rows: &[Row]| rows.iter().take(HEADER_WITHIN).any(|(_, cells)| is_header(cells));
    if bytes.starts_with(b"PK") {
        return read_xlsx(bytes, has_header).map(|rows| Table { rows, guessed: None });
    } else if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(RosterError::OldExcel);
    }
    let (text, guessed) = decode(bytes, encoding)?;
    let declared = text.lines().next().map(|line| line.trim_matches('"')).and_then(|line| {
        let (word, rest) = line.split_at_checked(4)?;
        if word.eq_ignore_ascii_case("sep=") { rest.bytes().next() } else { None }
    });
    let start: String = text.split_inclusive('\n').take(4 * HEADER_WITHIN).collect();
    let fits = |separator: &u8| split(&start, *separator).is_ok_and(|rows| has_header(&rows));
    let separator = declared.filter(fits).or(SEPARATORS.into_iter().find(fits)).unwrap_or(b',');
    Ok(Table { rows: split(&text, separator)?, guessed })
}

fn decode(
    bytes: &[u8],
    named: Option<&str>,
) -> Result<(String, Option<&'static str>), RosterError> {
    let (encoding, guessed) = match (named, decode_unicode(bytes)) {
        (Some(label), _) => (
            Encoding::for_label(label.as_bytes())
                .ok_or(RosterError::UnknownEncoding(label.to_owned()))?,
            false,
        ),
        (None, Ok(text)) => return Ok((text, None)),
        (None, Err(_)) if Encoding::for_bom(bytes).is_some() => {
            return Err(RosterError::DamagedText);
        }
        (None, Err(_)) => {
            let mut detector =
                chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            (detector.guess(None, chardetng::Utf8Detection::Deny), true)
        }
    };
    let (text, used, damaged) = encoding.decode(bytes);
    if damaged {
        return Err(RosterError::WrongEncoding(used.name()));
    }
    let text = decode_unicode(text.as_bytes()).unwrap_or_default();
    Ok((text, (guessed && used != UTF_8).then(|| used.name())))
}

fn split(text: &str, separator: u8) -> Result<Vec<Row>, RosterError> {
    // Blanks before an opening quote would make the quote part of the cell.
    let quote_after_blank = format!("{} \"", char::from(separator));
    let text = text.replace(&quote_after_blank, &quote_after_blank.replace(' ', ""));
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    let mut rows = Vec::new();
    for record in reader.records() {
        let record = record?;
        let (offset, line) =
            record.position().map_or((0, 0), |at| (at.byte() as usize, at.line() as usize));
        let line = line + text[offset..].bytes().take_while(|octet| *octet == b'\n').count();
        let whole = &text[offset..];
        if record.iter().any(|cell| cell.contains('\n')) && whole.matches('"').count() % 2 == 1 {
            return Err(RosterError::OpenQuote(line));
        }
        let cells: Vec<String> =
            record.iter().take(MAX_COLUMNS).map(|cell| tidy(&cell.replace('\n', ", "))).collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push((line, cells));
        }
        if rows.len() > MAX_ROWS {
            return Err(RosterError::TooManyRows(MAX_ROWS));
        }
    }
    Ok(rows)
}

fn read_xlsx(bytes: &[u8], has_header: impl Fn(&[Row]) -> bool) -> Result<Vec<Row>, RosterError> {
    let archive = zip::ZipArchive::new(Cursor::new(bytes))
        .map_err(|error| RosterError::Xlsx(error.into()))?;
    if archive.decompressed_size().is_none_or(|size| size > MAX_UNPACKED.into()) {
        return Err(RosterError::TooLarge { mib: MAX_UNPACKED >> 20 });
    }
    let mut book =
        Xlsx::new(Cursor::new(bytes)).map_err(|error| RosterError::Xlsx(error.into()))?;
    let mut rosters = Vec::new();
    for name in book.sheet_names() {
        // The sheet is read cell by cell, so that a stray cell in its far corner costs no memory
        // for those between.
        let Ok(mut cells) = book.worksheet_cells_reader(&name) else { continue };
        let mut rows: Vec<Row> = Vec::new();
        while let Some(cell) = cells.next_cell().map_err(|error| RosterError::Xlsx(error.into()))? {
            let number = cell.get_position().0 as usize + 1;
            let column = cell.get_position().1 as usize;
            let text = match cell.get_value() {
                DataRef::DateTime(_) | DataRef::DateTimeIso(_) => "#DATE".to_owned(),
                other => tidy(&calamine::Data::from(other.clone()).to_string().replace('\n', ", ")),
            };
            if text.is_empty() || column >= MAX_COLUMNS {
                continue;
            }
            if rows.last().is_none_or(|(last, _)| *last != number) {
                rows.push((number, Vec::new()));
            }
            if let Some((_, row)) = rows.last_mut() {
                row.resize(row.len().max(column + 1), String::new());
                row[column] = text;
            }
            if rows.len() > MAX_ROWS {
                return Err(RosterError::TooManyRows(MAX_ROWS));
            }
        }
        rosters.extend(has_header(&rows).then_some((name, rows)));
    }
    if let [(first, _), (second, _), ..] = &rosters[..] {
        return Err(RosterError::TwoSheets(first.clone(), second.clone()));
    }
    Ok(rosters.pop().map(|(_, rows)| rows).unwrap_or_default())
}
