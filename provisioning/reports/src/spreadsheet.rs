//! CSV that a spreadsheet opens safely.

use talkaround_store::printable;

/// Escapes a cell that begins like a formula, which a spreadsheet would otherwise run.
fn inert(cell: &str) -> String {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite) && !cell.starts_with('+');
    let cell = printable(cell);
    if cell.trim_start().starts_with(['=', '+', '-', '@']) && !is_number || cell.starts_with('\t') {
        format!("'{cell}")
    } else {
        cell
    }
}

/// Rows of cells as CSV that a spreadsheet opens safely.
pub(crate) fn to_csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    // The byte-order mark makes Excel read UTF-8; the quotes keep a cell whole where `;` separates.
    let mut csv = csv::WriterBuilder::new()
        .flexible(true)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer("\u{feff}".as_bytes().to_vec());
    for row in rows {
        csv.write_record(row.iter().map(|cell| inert(cell)))
            .expect("writing to memory cannot fail");
    }
    csv.into_inner().expect("writing to memory cannot fail")
}
