//! Reads the cells that list a person's groups.
//!
//! A space may separate two groups, as in `team command`, or be part of one name, as in "Team 1".
//! A wrong guess would give a key to the wrong people, so a cell that stays unclear is refused.

use std::collections::{BTreeMap, BTreeSet};

use unicode_normalization::UnicodeNormalization;

use super::error::RowError;
use super::fields::Field;
use super::names::{group_from_text, lower_case};
use crate::fleet::{MAX_GROUPS, is_a_letter_apart, name_problem, text_problem};

const SEPARATORS: [char; 5] = [',', ';', '|', '،', '、'];
/// The words for "no group", as [`key`] writes them.
const NOTHING: &str = "none no n/a n.a na nil null nothing no-group no-team unassigned not-assigned \
    tbd tba tbc unknown keine kein keins ohne aucun aucune néant ninguno ninguna nessuno nessuna \
    nenhum nenhuma geen brak žádná ingen ei yok нет немає";
const AND: [&str; 14] =
    ["and", "&", "+", "/", "plus", "und", "et", "y", "e", "en", "i", "og", "och", "и"];

/// What two spellings of one group have in common.
fn key(text: &str) -> String {
    let lower = lower_case(&text.nfkc().collect::<String>());
    lower.split([' ', '-', '_']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-")
}

pub(super) fn means_nothing(text: &str) -> bool {
    let key = key(text.trim_matches(['(', ')', '<', '>', '[', ']']));
    !text.contains(char::is_alphanumeric) || NOTHING.split(' ').any(|word| word == key)
}

/// The parts of a cell between its separators.
fn parts(cell: &str) -> Vec<String> {
    // Neither wide letters nor the full stop that ends a list may make a new group.
    let plain = cell.nfkc().collect::<String>().replace(":::", ",");
    let parts = plain.trim_end_matches('.').split(SEPARATORS).map(str::trim);
    // Google Contacts marks its own labels with a star.
    parts.filter(|part| !part.is_empty() && !part.starts_with("* ")).map(str::to_owned).collect()
}

/// Whether a word only tells one group from the next, as in "Team 1", "Team B" and "Zug II".
fn is_label(word: &str) -> bool {
    let word = word.trim_start_matches('#');
    word.starts_with(char::is_numeric)
        || word.len() == 1
        || word.len() <= 4 && word.chars().all(|c| "IVX".contains(c))
}

/// A group that the roster names and the fleet file lacks.
pub(super) struct NewGroup {
    pub name: String,
    pub alias: Option<String>,
}

#[derive(Default)]
pub(super) struct Groups {
    /// The names of the fleet file's groups, and then of the new ones.
    names: BTreeSet<String>,
    old_names: Vec<String>,
    by_name: BTreeMap<String, BTreeSet<String>>,
    by_alias: BTreeMap<String, BTreeSet<String>>,
    /// The keys of all parts of all cells.
    in_roster: BTreeSet<String>,
    /// For each word, the number of different parts that have it.
    parts_with_word: BTreeMap<String, usize>,
    pub added: Vec<NewGroup>,
    /// The cells that were read as a list, though they also make a new group.
    pub notes: BTreeSet<String>,
}

impl Groups {
    /// Takes the fleet's groups with their aliases, and every cell that will be read.
    pub(super) fn new<'a>(
        known: Vec<(String, Option<String>)>,
        cells: impl Iterator<Item = &'a str>,
    ) -> Groups {
        let mut groups = Groups::default();
        for (name, alias) in known {
            groups.learn(&name, alias.as_deref());
            groups.old_names.push(name);
        }
        for part in cells.flat_map(parts) {
            if groups.in_roster.insert(key(&part)) {
                for word in part.split(' ') {
                    *groups.parts_with_word.entry(key(word)).or_default() += 1;
                }
            }
        }
        groups
    }

    fn learn(&mut self, name: &str, alias: Option<&str>) {
        self.names.insert(lower_case(name));
        self.by_name.entry(key(name)).or_default().insert(name.to_owned());
        if let Some(alias) = alias {
            self.by_alias.entry(key(alias)).or_default().insert(name.to_owned());
        }
    }

    /// The group that has this name or alias.
    fn find(&self, text: &str) -> Result<Option<String>, RowError> {
        let key = key(text);
        let [named, aliased] = [&self.by_name, &self.by_alias].map(|table| table.get(&key));
        let is_exact = |name: &&String| lower_case(name) == lower_case(text);
        if let Some(name) = named.into_iter().flatten().find(is_exact) {
            return Ok(Some(name.clone()));
        }
        let mut found = aliased.or(named).into_iter().flatten().cloned();
        match (found.next(), found.next()) {
            (Some(one), Some(other)) => {
                Err(RowError::TwoGroups { given: text.to_owned(), one, other })
            }
            (one, _) => Ok(one),
        }
    }

    fn is_in_fleet(&self, text: &str) -> bool {
        self.find(text).is_ok_and(|name| name.is_some_and(|name| self.old_names.contains(&name)))
    }

    /// Whether the fleet file has such a group, or the roster has it by itself somewhere.
    fn is_known(&self, text: &str) -> bool {
        self.is_in_fleet(text) || self.in_roster.contains(&key(text)) && !means_nothing(text)
    }

    /// The names of the groups in a cell. Those that are new are added.
    pub(super) fn read(&mut self, cell: &str) -> Result<Vec<String>, RowError> {
        // An alias may itself have a comma.
        let parts = if self.is_in_fleet(cell) { vec![cell.to_owned()] } else { parts(cell) };
        let mut names = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            let last_of_list =
                part.split_once(' ').filter(|(first, _)| index > 0 && AND.contains(first));
            let part = last_of_list.map_or(part.as_str(), |(_, rest)| rest);
            for text in self.split(part, parts.len() > 1)? {
                names.push(self.name_of(&text)?);
            }
        }
        Ok(names)
    }

    /// Splits a part into the groups that it names.
    fn split(&mut self, part: &str, is_in_list: bool) -> Result<Vec<String>, RowError> {
        let words: Vec<&str> = part.split(' ').collect();
        let each_word = || words.iter().map(|word| (*word).to_owned()).collect::<Vec<_>>();
        let unclear = |several: Vec<String>| RowError::OneOrSeveral {
            given: part.to_owned(),
            as_one: group_from_text(part, |_| false),
            as_several: several.join(", "),
        };
        if self.is_in_fleet(part) {
            let is_also_a_list = words.len() > 1
                && !words.iter().any(|word| is_label(word))
                && words.iter().all(|word| self.old_names.iter().any(|name| name == word));
            return if is_also_a_list {
                Err(unclear(each_word()))
            } else {
                Ok(vec![part.to_owned()])
            };
        } else if means_nothing(part) || AND.contains(&part) && part.len() > 1 {
            return Ok(Vec::new());
        }
        let sides = sides_of_and(part);
        if sides.len() > 1 {
            let is_list = sides.iter().all(|side| self.is_known(side));
            return if is_list { Ok(sides) } else { Err(unclear(sides)) };
        }
        match self.is_list(&words, is_in_list) {
            Some(false) => Ok(vec![part.to_owned()]),
            Some(true) => {
                if !words.iter().all(|word| self.is_known(word)) {
                    let name = group_from_text(part, |_| false);
                    self.notes.insert(format!(
                        "{part:?} was read as {} groups; if it is one, write {name}",
                        words.len()
                    ));
                }
                Ok(each_word())
            }
            None => Err(unclear(each_word())),
        }
    }

    /// Whether each word is a group of its own. Returns `None` if that cannot be told.
    fn is_list(&self, words: &[&str], is_in_list: bool) -> Option<bool> {
        let known: Vec<&str> = words.iter().copied().filter(|word| self.is_known(word)).collect();
        let labels = words.iter().filter(|word| is_label(word)).count();
        let text = words.join(" ");
        let has_upper_case = text.contains(char::is_uppercase);
        let has_lower_case = text.contains(char::is_lowercase);
        let stands_alone = |word: &&str| self.in_roster.contains(&key(word));
        if words.len() == 1 {
            Some(false)
        } else if labels == words.len() {
            (known.len() == words.len()).then_some(true)
        } else if labels > 0 {
            // Two labels, as in "Team 1 Team 2", suggest two groups with nothing between them.
            let known_words = known.iter().filter(|word| !is_label(word)).count();
            (labels == 1 && known_words < 2).then_some(false)
        } else if known.len() == words.len() {
            Some(true)
        } else if known.is_empty() {
            (is_in_list || has_upper_case || !has_lower_case).then_some(false)
        } else if has_upper_case && has_lower_case || is_in_list {
            // "Team North" is one name, even in a fleet that has a group `team`.
            let is_generic = |word: &&str| {
                Field::of_heading(word).is_some_and(|(field, _)| field == Field::Groups)
            };
            known.iter().all(|word| is_generic(word) && !stands_alone(word)).then_some(false)
        } else {
            // With `team north` and `team south`, and no `team`, both would get the key of `team`.
            let is_prefix = |word: &&str| {
                !stands_alone(word) && self.parts_with_word.get(&key(word)) > Some(&1)
            };
            (!known.iter().any(is_prefix)).then_some(true)
        }
    }

    fn name_of(&mut self, text: &str) -> Result<String, RowError> {
        // A name that was only made for another text, as `a-b` for "A/B", is not this group's.
        let made_for_another = |name: &String| {
            let added = self.added.iter().find(|added| added.name == *name);
            added
                .and_then(|added| added.alias.as_deref())
                .is_some_and(|alias| key(alias) != key(text))
        };
        if let Some(name) = self.find(text)?.filter(|name| !made_for_another(name)) {
            return Ok(name);
        } else if self.names.len() >= MAX_GROUPS {
            return Err(RowError::TooManyGroups(MAX_GROUPS));
        }
        let name = group_from_text(text, |name| self.names.contains(name));
        if let Some(problem) = name_problem(&name).or(text_problem(text)) {
            return Err(RowError::Name { what: "group", name: text.to_owned(), problem });
        }
        // A near miss is refused, because a typing mistake would put someone in a group where
        // nobody hears them.
        let is_near = |old: &&String| old.len() >= 6 && is_a_letter_apart(old, &name);
        if let Some(meant) = self.old_names.iter().find(is_near) {
            return Err(RowError::MisspeltGroup {
                given: text.to_owned(),
                meant: meant.clone(),
                name,
            });
        }
        let alias = (lower_case(text) != name).then(|| text.to_owned());
        self.learn(&name, alias.as_deref());
        self.added.push(NewGroup { name: name.clone(), alias });
        Ok(name)
    }
}

/// The texts on either side of each "and" or slash. A capital letter, as in "Team E North", is no
/// such word.
fn sides_of_and(part: &str) -> Vec<String> {
    let is_between_words = part.split('/').all(|side| !side.trim().starts_with(char::is_numeric));
    let spaced = if is_between_words { part.replace('/', " / ") } else { part.to_owned() };
    let words: Vec<&str> = spaced.split_whitespace().collect();
    let is_and = |word: &&str| {
        AND.contains(word)
            || word.chars().count() > 2 && AND.contains(&word.to_lowercase().as_str())
    };
    words.split(is_and).map(|side| side.join(" ")).filter(|side| !side.is_empty()).collect()
}
