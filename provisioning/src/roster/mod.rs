//! Imports a roster into a fleet file, keeping the file's comments and everything else in it.

mod comments;
mod error;
mod people;
mod table;

use std::collections::BTreeMap;
use std::path::Path;

use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

use self::error::{RosterError, RowError};
use self::people::Person;
use crate::text::{MAX_TEXT_MIB, Source, printable};
use crate::{Error, Fleet, files};

/// How a roster is imported.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The roster's code page, when it is not Unicode and the guess is wrong.
    pub encoding: Option<String>,
    /// Removes the users whom the roster does not list.
    pub remove_others: bool,
}

/// A fleet file with a roster in it, not yet written.
#[derive(Clone, Debug)]
pub struct Import {
    pub text: String,
    pub changes: Vec<String>,
    /// What the administrator should look at.
    pub notes: Vec<String>,
}

/// Reads a fleet file and a roster, and returns the new fleet file without writing it.
pub fn import(fleet: &Path, roster: &Path, options: &Options) -> Result<Import, Error> {
    merge(
        &Source::read(fleet)?,
        &roster.display().to_string(),
        &files::read(roster, MAX_TEXT_MIB)?,
        options,
    )
}

/// As [`import`], for a fleet file and a roster that are in memory.
pub fn merge(
    fleet: &Source,
    name: &str,
    roster: &[u8],
    options: &Options,
) -> Result<Import, Error> {
    let refuse = |problem: RosterError| {
        Error::refused(
            printable(&format!("{name}: {problem}")),
            "correct the roster; nothing was changed",
        )
    };
    let table =
        table::read(roster, options.encoding.as_deref(), people::is_header).map_err(refuse)?;
    let (people, ignored) = people::read(&table.rows).map_err(refuse)?;
    fleet.parse_toml::<toml::Table>()?;
    let mut document = fleet
        .text
        .parse()
        .map_err(|error: toml_edit::TomlError| fleet.mistake(0..0, error.message()))?;
    comments::attach(&mut document);
    let mut editor = Editor { document, changes: Vec::new(), notes: Vec::new() };
    if let Some(guessed) = table.guessed {
        let example = table
            .rows
            .iter()
            .find_map(|(row, cells)| Some((row, cells.iter().find(|cell| !cell.is_ascii())?)));
        let example =
            example.map(|(row, cell)| format!(", so row {row} has {cell:?}")).unwrap_or_default();
        editor.notes.push(format!("the roster is not Unicode and was read as {guessed}{example}; if that is wrong, import it again with --encoding"));
    }
    editor
        .notes
        .extend(ignored.iter().map(|heading| format!("the column {heading:?} was left out")));
    let rows = editor.add(&people, options).map_err(refuse)?;
    let Editor { document, changes, notes } = editor;
    let source = Source { name: fleet.name.clone(), text: document.to_string() };
    if let Err(mistake) = Fleet::parse(&source) {
        // The nearest heading above the mistake shows which user's row caused it.
        let above = source
            .text
            .lines()
            .take(mistake.line())
            .filter_map(|line| line.trim().strip_prefix('['))
            .last();
        let user = above
            .and_then(|heading| heading.strip_prefix("users.")?.split(']').next())
            .map(|name| name.trim_matches('"'));
        let row =
            if Fleet::parse(fleet).is_ok() { user.and_then(|user| rows.get(user)) } else { None };
        return Err(row.map_or_else(
            || Error::from(mistake.clone()),
            |row| refuse(RosterError::Row(*row, RowError::Setting(mistake.plain()))),
        ));
    }
    Ok(Import { text: source.text, changes, notes })
}

struct Editor {
    document: DocumentMut,
    changes: Vec<String>,
    notes: Vec<String>,
}

/// The names in a table by their lower case, since a roster's case counts for nothing.
fn by_lower_case(table: &dyn TableLike) -> BTreeMap<String, String> {
    table.iter().map(|(name, _)| (name.to_lowercase(), name.to_owned())).collect()
}

fn shown(key: &str, value: &Value) -> String {
    if key == "pin" { "(hidden)".to_owned() } else { plain(value) }
}

fn plain(value: &Value) -> String {
    match value {
        Value::Array(list) => list.iter().map(plain).collect::<Vec<_>>().join(" "),
        Value::String(text) => format!("{:?}", text.value()),
        other => other.clone().decorated("", "").to_string(),
    }
}

fn section<'a>(
    document: &'a mut DocumentMut,
    name: &str,
) -> Result<&'a mut dyn TableLike, RosterError> {
    let mut empty = Table::new();
    empty.set_implicit(true);
    document
        .entry(name)
        .or_insert(Item::Table(empty))
        .as_table_like_mut()
        .ok_or(RosterError::NotATable(name.to_owned()))
}

impl Editor {
    /// Adds the people to the fleet file, and returns each user's row.
    fn add(
        &mut self,
        people: &[Person],
        options: &Options,
    ) -> Result<BTreeMap<String, usize>, RosterError> {
        let mut groups = by_lower_case(section(&mut self.document, "groups")?);
        let known_groups: Vec<String> = groups.values().cloned().collect();
        let mut others = by_lower_case(section(&mut self.document, "users")?);
        let unpadded = |name: &str| name.trim_start_matches('0').to_owned();
        let listed: std::collections::BTreeSet<_> =
            people.iter().map(|person| person.user.to_lowercase()).collect();
        let padded: BTreeMap<_, _> = others
            .iter()
            .filter(|(name, _)| name.starts_with('0') && !listed.contains(*name))
            .map(|(name, _)| (unpadded(name), name.clone()))
            .collect();
        let mut rows = BTreeMap::new();
        for person in people {
            let lower = person.user.to_lowercase();
            if let Some(old) = padded.get(&lower)
                && !others.contains_key(&lower)
            {
                return Err(RosterError::Row(
                    person.row,
                    RowError::DroppedZeros { given: lower.clone(), known: old.clone() },
                ));
            }
            let user = others.remove(&lower).unwrap_or(lower);
            let mut settings = person.settings.clone();
            if let Some(listed) = &person.groups {
                let mut names: Vec<String> = Vec::new();
                for group in listed {
                    let name = self.group(group, &mut groups, &known_groups, person.row)?;
                    names.extend((!names.contains(&name)).then_some(name));
                }
                settings.push(("groups", Value::Array(names.iter().collect::<Array>())));
            }
            settings.sort_by_key(|(key, _)| {
                ["groups", "priority", "alias"]
                    .iter()
                    .position(|first| first == key)
                    .map_or(0, |rank| -1 - rank as i32)
            });
            self.set(&user, settings)?;
            rows.insert(user, person.row);
        }
        if options.remove_others {
            for user in others.into_values() {
                section(&mut self.document, "users")?.remove(&user);
                self.changes.push(format!("- user {user}: the next issue revokes their handsets"));
            }
        } else if !others.is_empty() {
            let some: Vec<_> = others.values().take(10).map(String::as_str).collect();
            let more = if others.len() > some.len() { " and others" } else { "" };
            self.notes.push(format!(
                "not in the roster, and kept: {}{more}; --remove-others removes them",
                some.join(", ")
            ));
        }
        Ok(rows)
    }

    fn group(
        &mut self,
        given: &str,
        groups: &mut BTreeMap<String, String>,
        known: &[String],
        row: usize,
    ) -> Result<String, RosterError> {
        let lower = given.to_lowercase();
        if let Some(name) = groups.get(&lower) {
            return Ok(name.clone());
        }
        // A near miss is refused, because a typing mistake would put someone in a group where
        // nobody hears them.
        let letters = |name: &str| name.to_lowercase().replace(|c: char| c.is_ascii_digit(), "");
        let slip = |name: &&String| {
            name.len() >= 6 && strsim::damerau_levenshtein(&letters(name), &letters(&lower)) == 1
        };
        if let Some(meant) = known.iter().find(slip) {
            return Err(RosterError::Row(
                row,
                RowError::MisspeltGroup { given: given.to_owned(), meant: meant.clone() },
            ));
        }
        section(&mut self.document, "groups")?.insert(&lower, Item::Table(Table::new()));
        self.changes.push(format!("+ group {lower}"));
        Ok(groups.entry(lower.clone()).or_insert(lower).clone())
    }

    fn set(&mut self, user: &str, settings: Vec<(&'static str, Value)>) -> Result<(), RosterError> {
        let users = section(&mut self.document, "users")?;
        let is_new = !users.contains_key(user);
        if is_new {
            users.insert(user, Item::Table(Table::new()));
        }
        let table = users
            .get_mut(user)
            .and_then(Item::as_table_like_mut)
            .ok_or(RosterError::NotATable(format!("users.{user}")))?;
        let mut changed = Vec::new();
        for (key, mut value) in settings {
            match table.get_mut(key).and_then(Item::as_value_mut) {
                Some(old) if plain(old) == plain(&value) => {}
                Some(old) => {
                    changed.push(format!("{key} {} -> {}", shown(key, old), shown(key, &value)));
                    *value.decor_mut() = old.decor().clone();
                    *old = value;
                }
                None => {
                    changed.push(format!("{key} {}", shown(key, &value)));
                    table.insert(key, Item::Value(value));
                }
            }
        }
        if is_new || !changed.is_empty() {
            self.changes.push(format!(
                "{} user {user}: {}",
                if is_new { '+' } else { '~' },
                changed.join(", ")
            ));
        }
        Ok(())
    }
}
