//! Makes people of a table's rows.

use std::collections::BTreeMap;

use toml_edit::{Array, Value};
use unicode_normalization::UnicodeNormalization;

use super::error::{RosterError, RowError};
use super::table::{HEADER_WITHIN, Row};
use crate::fleet::name_problem;
use crate::suggesting::suggestion;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Name,
    Text,
    Keyword,
    Number(i64, i64),
    Groups,
    Keywords,
}

/// Each column's key in the fleet file, other headings that people give it, and what it holds.
const COLUMNS: [(&str, &[&str], Kind); 11] = [
    ("user", &["user-id", "userid", "username", "user-name"], Kind::Name),
    ("alias", &["callsign", "call-sign"], Kind::Text),
    ("priority", &[], Kind::Number(0, 255)),
    ("groups", &["group", "talkgroups", "talk-groups"], Kind::Groups),
    ("organization", &["organisation"], Kind::Text),
    ("participant-type", &[], Kind::Keyword),
    ("rights", &[], Kind::Keywords),
    ("answer", &[], Kind::Keyword),
    ("handsets", &[], Kind::Number(1, 8)),
    ("pin", &[], Kind::Text),
    ("public-key", &[], Kind::Text),
];

pub(super) struct Person {
    pub row: usize,
    pub user: String,
    /// The person's keys for the fleet file. An empty cell gives none, and so leaves a setting as
    /// it is.
    pub settings: Vec<(&'static str, Value)>,
    pub groups: Option<Vec<String>>,
}

fn normal(heading: &str) -> String {
    heading.trim_start_matches('#').trim().to_lowercase().replace([' ', '_'], "-")
}

fn column_of(heading: &str) -> Option<usize> {
    let heading = normal(heading);
    COLUMNS
        .iter()
        .position(|(key, others, _)| *key == heading || others.contains(&heading.as_str()))
}

pub(super) fn is_header(cells: &[String]) -> bool {
    let columns: Vec<_> = cells.iter().filter_map(|cell| column_of(cell)).collect();
    columns.contains(&0) && columns.len() >= 2
}

fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split([' ', ',', ';', '|']).filter(|word| !word.is_empty())
}

/// `120`, `120.0`, `120,00` and `1.20E+02` are 120. `1.200` might be 1200, and is refused.
fn whole_number(cell: &str) -> Option<i64> {
    let cell: String = cell.nfkc().collect();
    if cell.contains(['e', 'E']) {
        let number: f64 = cell.replace(',', ".").parse().ok()?;
        return (number.fract() == 0.0).then_some(number as i64);
    }
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((&cell, ""));
    let is_whole = fraction.bytes().all(|digit| digit == b'0') && fraction.len() != 3;
    if is_whole { whole.parse().ok() } else { None }
}

/// The people of a roster, and the headings that mean nothing to us.
pub(super) fn read(rows: &[Row]) -> Result<(Vec<Person>, Vec<String>), RosterError> {
    let Some(at) = rows.iter().take(HEADER_WITHIN).position(|(_, cells)| is_header(cells)) else {
        return Err(RosterError::NoHeader(HEADER_WITHIN));
    };
    let (header_row, headings) = &rows[at];
    let columns: Vec<_> = headings.iter().map(|heading| column_of(heading)).collect();
    let mut ignored = Vec::new();
    for (index, heading) in headings.iter().enumerate().filter(|(_, heading)| !heading.is_empty()) {
        let absent = COLUMNS
            .iter()
            .enumerate()
            .filter(|(column, _)| !columns.contains(&Some(*column)))
            .map(|(_, (key, ..))| *key);
        let misspelt = absent
            .clone()
            .any(|key| key.len() > 4 && strsim::damerau_levenshtein(key, &normal(heading)) == 1);
        match columns[index] {
            Some(_) if columns[..index].contains(&columns[index]) => {
                return Err(RosterError::TwoColumns { row: *header_row, heading: heading.clone() });
            }
            Some(_) => {}
            None if misspelt => {
                return Err(RosterError::MisspeltHeading {
                    row: *header_row,
                    heading: heading.clone(),
                    suggestion: suggestion(heading, absent),
                });
            }
            None => ignored.push(heading.clone()),
        }
    }
    let mut people = Vec::new();
    let mut seen = BTreeMap::new();
    // A header is repeated where pages or files were joined.
    for (row, cells) in rows[at + 1..].iter().filter(|(_, cells)| !is_header(cells)) {
        let person =
            person(*row, cells, &columns).map_err(|problem| RosterError::Row(*row, problem))?;
        if let Some(earlier) = seen.insert(person.user.to_lowercase(), row) {
            return Err(RosterError::Row(
                *row,
                RowError::Twice { user: person.user, earlier: *earlier },
            ));
        }
        people.push(person);
    }
    if people.is_empty() {
        return Err(RosterError::Nobody(*header_row));
    }
    Ok((people, ignored))
}

fn person(row: usize, cells: &[String], columns: &[Option<usize>]) -> Result<Person, RowError> {
    if let Some(extra) = cells.iter().skip(columns.len()).find(|cell| !cell.is_empty()) {
        return Err(RowError::NoHeading(extra.clone()));
    }
    let mut person = Person { row, user: String::new(), settings: Vec::new(), groups: None };
    let known = cells
        .iter()
        .zip(columns)
        .filter_map(|(cell, column)| Some((cell.as_str(), COLUMNS[(*column)?])));
    for (cell, (key, _, kind)) in known.filter(|(cell, _)| !cell.is_empty()) {
        if ["#DATE", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"].contains(&cell) {
            return Err(RowError::NotText { key, cell: cell.to_owned() });
        }
        let value = match kind {
            Kind::Name => {
                // Leading zeros stay. A spreadsheet's `1017.0` is 1017, but `1.017` could be
                // anything.
                let digits = cell
                    .strip_suffix(".0")
                    .filter(|digits| digits.bytes().all(|octet| octet.is_ascii_digit()));
                person.user = digits.unwrap_or(cell).to_owned();
                continue;
            }
            Kind::Groups => {
                // Neither wide letters nor the full stop that ends a list may make a new group.
                let plain: String = cell.nfkc().collect();
                person.groups =
                    Some(words(plain.trim_end_matches('.')).map(str::to_owned).collect());
                continue;
            }
            Kind::Text => Value::from(cell),
            Kind::Keyword => Value::from(cell.to_lowercase()),
            Kind::Keywords => Value::Array(words(cell).map(normal).collect::<Array>()),
            Kind::Number(least, most) => {
                let number = whole_number(cell).filter(|number| (least..=most).contains(number));
                Value::from(number.ok_or(RowError::NotANumber {
                    key,
                    cell: cell.to_owned(),
                    least,
                    most,
                })?)
            }
        };
        person.settings.push((key, value));
    }
    if person.user.is_empty() {
        return Err(RowError::NoUser);
    } else if person.settings.is_empty() && person.groups.is_none() {
        return Err(RowError::Alone(person.user));
    }
    let names = std::iter::once(("user", &person.user))
        .chain(person.groups.iter().flatten().map(|group| ("group", group)));
    match names.into_iter().find_map(|(what, name)| {
        Some(RowError::Name { what, name: name.clone(), problem: name_problem(name)?.to_string() })
    }) {
        Some(problem) => Err(problem),
        None => Ok(person),
    }
}
