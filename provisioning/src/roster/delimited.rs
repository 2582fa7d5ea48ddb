//! Reads CSV and its relatives, with any usual separator and in any code page.

use encoding_rs::{Encoding, UTF_8};
use talkaround_config::with_line_feeds;

use super::error::RosterError;
use super::table::{HEADER_WITHIN, Likeness, MAX_COLUMNS, MAX_ROWS, Row, Table, tidy};

const SEPARATORS: [u8; 4] = *b",;\t|";

pub(super) fn read(
    bytes: &[u8],
    encoding: Option<&str>,
    likeness: impl Fn(&[Row]) -> Likeness,
) -> Result<Table, RosterError> {
    let (text, guessed) = decode(bytes, encoding)?;
    let declared = text.lines().next().map(|line| line.trim_matches('"')).and_then(|line| {
        let (word, rest) = line.split_at_checked(4)?;
        if word.eq_ignore_ascii_case("sep=") { rest.bytes().next() } else { None }
    });
    let start: String = text.split_inclusive('\n').take(4 * HEADER_WITHIN).collect();
    // With no heading that we know, the widest rows still let the refusal list the headings.
    let fit = |separator: &u8| {
        // The rows above a damaged one still show the separator, and so let the damage be named.
        let mut rows = Vec::new();
        _ = split(&start, *separator, &mut rows);
        let widest = rows.iter().map(|row| row.cells.len()).max();
        (likeness(&rows), Some(*separator) == declared, widest)
    };
    let separator = SEPARATORS.into_iter().rev().chain(declared).max_by_key(fit).unwrap_or(b',');
    let mut rows = Vec::new();
    split(&text, separator, &mut rows)?;
    let notes = guessed.map(|encoding| note_on_guess(encoding, &rows)).into_iter().collect();
    Ok(Table { rows, hidden: Vec::new(), notes })
}

fn note_on_guess(encoding: &str, rows: &[Row]) -> String {
    let example = rows.iter().find_map(|row| {
        let cell = row.cells.iter().find(|cell| !cell.is_ascii())?;
        Some(format!(", so row {} has {cell:?}", row.number))
    });
    format!(
        "the roster is not Unicode and was read as {encoding}{}; if that is wrong, import it \
         again with --encoding",
        example.unwrap_or_default()
    )
}

/// Returns the text, and the name of its code page if that was guessed.
fn decode(
    bytes: &[u8],
    named: Option<&str>,
) -> Result<(String, Option<&'static str>), RosterError> {
    let encoding = match named {
        Some(label) => Encoding::for_label(label.as_bytes())
            .ok_or(RosterError::UnknownEncoding(label.to_owned()))?,
        None => {
            let mut detector =
                chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            detector.guess(None, chardetng::Utf8Detection::Allow)
        }
    };
    // A byte-order mark overrules both the name and the guess.
    let has_mark = Encoding::for_bom(bytes).is_some();
    let (text, used, is_damaged) = encoding.decode(bytes);
    if is_damaged && has_mark {
        return Err(RosterError::DamagedText);
    } else if is_damaged {
        return Err(RosterError::WrongEncoding(used.name()));
    } else if text.contains('\0') {
        return Err(RosterError::Zeros);
    }
    let is_guessed = named.is_none() && !has_mark && used != UTF_8;
    Ok((with_line_feeds(&text), is_guessed.then(|| used.name())))
}

fn split(text: &str, separator: u8, rows: &mut Vec<Row>) -> Result<(), RosterError> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    for record in reader.records() {
        let record = record?;
        let (offset, line) =
            record.position().map_or((0, 0), |at| (at.byte() as usize, at.line() as usize));
        let line = line + text[offset..].bytes().take_while(|octet| *octet == b'\n').count();
        let whole = &text[offset..];
        if record.iter().any(|cell| cell.contains('\n')) && whole.matches('"').count() % 2 == 1 {
            return Err(RosterError::OpenQuote(line));
        }
        // After a blank, a quote is part of its cell, and no longer holds the cell together.
        if record.iter().any(|cell| cell.starts_with(" \"")) {
            return Err(RosterError::BlankBeforeQuote(line));
        }
        let cells: Vec<String> = record.iter().take(MAX_COLUMNS).map(tidy).collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push(Row { number: line, cells });
        }
        if rows.len() > MAX_ROWS {
            return Err(RosterError::TooManyRows(MAX_ROWS));
        }
    }
    Ok(())
}
