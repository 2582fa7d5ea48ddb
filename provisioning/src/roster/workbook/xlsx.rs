//! Reads Excel's `.xlsx`.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{Data, Reader, SheetVisible, Xlsx};
use quick_xml::events::Event;

use super::archive::Archive;
use super::sheet::{Sheet, shown};
use super::xml::{attribute, number, walk};
use crate::roster::error::{RosterError, unreadable};

const MAX_SHEETS: usize = 256;

pub(super) fn read(bytes: &[u8], archive: &mut Archive<'_>) -> Result<Vec<Sheet>, RosterError> {
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut parts = parts_by_sheet(archive)?;
    let mut sheets = Vec::new();
    for about in book.sheets_metadata().to_vec().into_iter().take(MAX_SHEETS) {
        // The sheet is read cell by cell, so that a stray cell in its far corner costs no memory
        // for those between. A sheet that holds only a chart has no cells.
        let Ok(mut cells) = book.worksheet_cells_reader(&about.name) else { continue };
        let is_hidden = about.visible != SheetVisible::Visible;
        let mut sheet = Sheet::new(about.name.clone(), is_hidden, sheets.last());
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(unreadable)?
            && !sheet.is_full()
        {
            let format = cells.styles().get(style).and_then(|style| style.number_format.as_ref());
            let value = Data::from(cell.get_value().clone());
            let (row, column) = cell.get_position();
            sheet.set(row, column, &shown(&value, format.map(|it| it.format_code.as_str())));
        }
        drop(cells);
        for area in book.merge_cells_by_sheet_name(&about.name).map_err(unreadable)? {
            sheet.merge(area);
        }
        if let Some(part) = parts.remove(&about.name) {
            hide_rows(archive, &part, &mut sheet)?;
        }
        sheets.push(sheet);
    }
    Ok(sheets)
}

/// The part of the archive that holds each sheet.
fn parts_by_sheet(archive: &mut Archive<'_>) -> Result<BTreeMap<String, String>, RosterError> {
    let names = pairs(archive, "xl/workbook.xml", ["id", "name"])?;
    let targets = pairs(archive, "xl/_rels/workbook.xml.rels", ["Id", "Target"])?;
    let part = |(id, name): (String, String)| {
        let target = targets.get(&id)?;
        Some((name, target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned)))
    };
    Ok(names.into_iter().filter_map(part).collect())
}

/// The values of two attributes, from each element of a part that has both.
fn pairs(
    archive: &mut Archive<'_>,
    part: &str,
    [key, value]: [&str; 2],
) -> Result<BTreeMap<String, String>, RosterError> {
    let mut found = BTreeMap::new();
    walk(archive, part, |event| {
        if let Event::Start(element) = event {
            found.extend(attribute(&element, key).zip(attribute(&element, value)));
        }
    })?;
    Ok(found)
}

/// Finds the hidden rows, which calamine does not report.
fn hide_rows(archive: &mut Archive<'_>, part: &str, sheet: &mut Sheet) -> Result<(), RosterError> {
    let mut row = 0u32;
    walk(archive, part, |event| {
        if let Event::Start(element) = event
            && element.local_name().as_ref() == "row"
        {
            row = number(&element, "r").unwrap_or(row.saturating_add(1));
            if matches!(attribute(&element, "hidden").as_deref(), Some("1" | "true")) {
                sheet.hide(row.saturating_sub(1)..row);
            }
        }
    })
}
