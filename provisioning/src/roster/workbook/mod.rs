//! Reads the roster in a workbook of Excel or LibreOffice, as its sheet shows it.

mod archive;
mod number_format;
mod ods;
mod sheet;
mod xls;
mod xlsx;
mod xml;

use std::io::Cursor;

use self::archive::{Archive, limit_unpacked};
use self::sheet::Sheet;
use super::error::{RosterError, unreadable};
use super::table::{Likeness, Row, Table};

const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

/// Reads the sheet that is `wanted`, or else the one that looks most like a roster.
pub(super) fn read(
    bytes: &[u8],
    wanted: Option<&str>,
    likeness: impl Fn(&[Row]) -> Likeness,
) -> Result<Table, RosterError> {
    let sheets = sheets(bytes)?;
    let names = sheets.iter().map(|sheet| sheet.name.clone()).collect();
    let is_wanted = |sheet: &Sheet| {
        wanted.is_none_or(|wanted| wanted.to_lowercase() == sheet.name.to_lowercase())
    };
    let mut candidates = Vec::new();
    for sheet in sheets.into_iter().filter(is_wanted) {
        let (name, is_hidden) = (sheet.name.clone(), sheet.is_hidden);
        let (table, overflow) = sheet.into_table();
        let likeness = likeness(&table.rows);
        let rank = (likeness > Likeness::None, !is_hidden, likeness, !table.rows.is_empty());
        candidates.push((rank, name, table, overflow));
    }
    candidates.sort_by_key(|(rank, ..)| std::cmp::Reverse(*rank));
    let mut candidates = candidates.into_iter();
    let Some((rank, name, mut table, overflow)) = candidates.next() else {
        return Err(RosterError::NoSheet(wanted.unwrap_or_default().to_owned(), names));
    };
    match candidates.next().filter(|((is_roster, ..), ..)| *is_roster) {
        Some((other_rank, other, ..)) if other_rank == rank => {
            return Err(RosterError::TwoSheets(name, other));
        }
        Some((_, other, ..)) => table
            .notes
            .push(format!("the sheet {name:?} was read, and not {other:?}; --sheet chooses")),
        None => {}
    }
    overflow.map_or(Ok(table), Err)
}

fn sheets(bytes: &[u8]) -> Result<Vec<Sheet>, RosterError> {
    if bytes.starts_with(COMPOUND_FILE) {
        return xls::read(bytes);
    }
    let mut archive = Archive::new(Cursor::new(bytes)).map_err(unreadable)?;
    limit_unpacked(&mut archive)?;
    if archive.index_for_name("content.xml").is_some() {
        ods::read(&mut archive)
    } else {
        xlsx::read(bytes, &mut archive)
    }
}
