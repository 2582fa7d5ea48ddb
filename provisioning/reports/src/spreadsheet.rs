//! CSV that a spreadsheet opens safely.

use std::io::{self, Write};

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

/// A sheet that is written row by row.
pub(crate) struct Sheet<W: Write>(csv::Writer<W>);

impl<W: Write> Sheet<W> {
    pub(crate) fn begin(mut out: W) -> io::Result<Sheet<W>> {
        // The byte-order mark makes Excel read UTF-8; the quotes keep a cell whole where `;`
        // separates.
        out.write_all("\u{feff}".as_bytes())?;
        let mut builder = csv::WriterBuilder::new();
        Ok(Sheet(builder.flexible(true).quote_style(csv::QuoteStyle::NonNumeric).from_writer(out)))
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item: AsRef<str>>) -> io::Result<()> {
        let cells = cells.into_iter().map(|cell| inert(cell.as_ref()));
        // The kind of the cause is kept, so that a closed pipe is still known as one.
        self.0.write_record(cells).map_err(|error| match error.kind() {
            csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
            _ => error.into(),
        })
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Rows of cells as CSV.
pub(crate) fn to_csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut csv = Vec::new();
    let written = Sheet::begin(&mut csv).and_then(|mut sheet| {
        rows.into_iter().try_for_each(|row| sheet.row(row))?;
        sheet.finish()
    });
    written.expect("writing to memory cannot fail");
    csv
}
