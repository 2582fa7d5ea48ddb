//! Imports a roster into a fleet file, keeping the file's comments and everything else in it.

mod delimited;
mod enrolment;
mod error;
mod fields;
mod groups;
mod header;
mod names;
mod people;
mod table;
mod workbook;

use std::collections::BTreeMap;

use talkaround_config::{ConfigError, Source, listed};
use talkaround_store::{Error, printable};

use self::enrolment::Enrolment;
use self::error::{RosterError, RowError};
use self::header::Mapping;
use self::table::{Row, Table};
use crate::Fleet;
use crate::fleet::Editor;

/// How a roster is imported.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The roster's code page, when it is not Unicode and the guess is wrong.
    pub encoding: Option<String>,
    /// Removes the users whom the roster does not list.
    pub remove_others: bool,
    /// Pairs of a field, such as `groups`, and the heading of its column.
    pub columns: Vec<(String, String)>,
    /// The workbook's sheet that holds the roster.
    pub sheet: Option<String>,
}

/// A fleet file with a roster in it, not yet written.
#[derive(Clone, Debug)]
pub struct Import {
    pub text: String,
    pub changes: Vec<String>,
    /// What the administrator should look at.
    pub notes: Vec<String>,
}

/// Puts the roster that is called `name` into a fleet file, and returns the new file's text.
pub fn import(
    fleet: &Source,
    name: &str,
    roster: &[u8],
    options: &Options,
) -> Result<Import, Error> {
    let refuse = |problem: RosterError| {
        let cause = printable(&format!("{name}: {problem}"));
        Error::refused(cause, "correct the roster; nothing was changed")
    };
    let mapping = Mapping::new(&options.columns).map_err(refuse)?;
    let likeness = |rows: &[Row]| mapping.likeness(rows);
    let table = if workbook::is_workbook(roster) {
        workbook::read(roster, options.sheet.as_deref(), likeness)
    } else {
        delimited::read(roster, options.encoding.as_deref(), likeness)
    };
    let Table { rows, hidden, mut notes } = table.map_err(refuse)?;
    if !hidden.is_empty() {
        let numbers: Vec<_> = hidden.iter().map(|row| format!("row {}", row.number)).collect();
        notes.push(format!("hidden in the sheet, and left out: {}", listed(&numbers)));
    }
    let people = people::read(&rows, &mapping).map_err(refuse)?;
    let mut editor = Editor::open(fleet)?;
    let mut enrolment = Enrolment::new(&mut editor, people).map_err(refuse)?;
    enrolment.handle_others(&mut editor, options.remove_others, &hidden);
    let (source, changes) = editor.finish();
    match Fleet::parse(&source) {
        Ok(new) => notes.extend(enrolment.notes.into_iter().chain(new.warnings())),
        Err(mistake) => {
            // A mistake that the fleet file had before is shown at its line there.
            Fleet::parse(fleet)?;
            let row = row_at_fault(&source, &mistake, &enrolment.rows);
            return Err(row.map_or_else(
                || Error::from(mistake.clone()),
                |row| refuse(RosterError::Rows(vec![(row, RowError::Setting(mistake.plain()))])),
            ));
        }
    }
    Ok(Import { text: source.text, changes, notes })
}

/// The nearest heading above a mistake shows which user's row caused it.
fn row_at_fault(
    source: &Source,
    mistake: &ConfigError,
    rows: &BTreeMap<String, usize>,
) -> Option<usize> {
    let above = source.text.lines().take(mistake.line());
    let heading = above.filter_map(|line| line.trim().strip_prefix('[')).last()?;
    let user = heading.strip_prefix("users.")?.split(']').next()?;
    rows.get(user.trim_matches('"')).copied()
}
