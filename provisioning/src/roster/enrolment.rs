//! Puts a roster's people into a fleet file, each under the name that the file has for them.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_config::listed;
use toml_edit::{Array, Value};

use super::error::{RosterError, RowError};
use super::groups::Groups;
use super::names::{lower_case, user_from_address, user_from_name};
use super::people::People;
use super::table::Row;
use crate::fleet::Editor;

pub(super) struct Enrolment {
    /// The row of each user.
    pub rows: BTreeMap<String, usize>,
    pub notes: Vec<String>,
    /// The fleet's users whom the roster does not list, by their names in lower case.
    others: BTreeMap<String, String>,
}

impl Enrolment {
    pub(super) fn new(editor: &mut Editor, people: People) -> Result<Enrolment, RosterError> {
        let People { all, mut problems, mut notes, .. } = people;
        let cells = all.iter().flat_map(|person| &person.group_cells).map(String::as_str);
        let mut groups = Groups::new(editor.names_and_aliases("groups"), cells);
        let known = editor.names_and_aliases("users").into_iter();
        let mut others: BTreeMap<_, _> = known.map(|(name, _)| (lower_case(&name), name)).collect();
        let in_roster: BTreeSet<_> = all.iter().map(|person| lower_case(&person.user)).collect();
        let padded: BTreeMap<_, _> = others
            .keys()
            .filter(|name| name.starts_with('0') && !in_roster.contains(*name))
            .map(|name| (name.trim_start_matches('0').to_owned(), name.clone()))
            .collect();
        let mut users = Vec::new();
        for mut person in all {
            let given = lower_case(&person.user);
            if let Some(known) = padded.get(&given).filter(|_| !others.contains_key(&given)) {
                let problem = RowError::DroppedZeros { given: given.clone(), known: known.clone() };
                problems.push((person.row, problem));
            }
            let mut names: Vec<String> = Vec::new();
            for cell in &person.group_cells {
                match groups.read(cell) {
                    Ok(found) => names.extend(found),
                    Err(problem) => problems.push((person.row, problem)),
                }
            }
            if !person.group_cells.is_empty() {
                let mut seen = BTreeSet::new();
                let list: Array = names.iter().filter(|name| seen.insert(*name)).collect();
                let before_others = |(key, _): &&(&str, Value)| ["alias", "priority"].contains(key);
                let place = person.settings.iter().take_while(before_others).count();
                person.settings.insert(place, ("groups", Value::Array(list)));
            }
            users.push((others.remove(&given).unwrap_or(given), person));
        }
        if !problems.is_empty() {
            problems.sort_by_key(|(row, _)| *row);
            return Err(RosterError::Rows(problems));
        }
        groups.added.iter().for_each(|group| editor.add_group(&group.name, group.alias.as_deref()));
        notes.extend(groups.notes);
        let mut rows = BTreeMap::new();
        for (user, person) in users {
            editor.set_user(&user, person.settings);
            rows.insert(user, person.row);
        }
        Ok(Enrolment { rows, notes, others })
    }

    /// Removes the users whom the roster does not list, or says that they are kept. One who is only
    /// hidden is always kept, because a filter that was left on must not revoke anybody.
    pub(super) fn handle_others(&mut self, editor: &mut Editor, remove: bool, hidden: &[Row]) {
        if !remove {
            let kept: Vec<_> = self.others.values().collect();
            self.notes.extend((!kept.is_empty()).then(|| {
                format!(
                    "not in the roster, and kept: {}; --remove-others removes them",
                    listed(&kept)
                )
            }));
            return;
        }
        let in_hidden: BTreeSet<String> = hidden.iter().flat_map(possible_users).collect();
        let (kept, removed): (Vec<_>, Vec<_>) =
            self.others.iter().partition(|(lower, _)| in_hidden.contains(*lower));
        removed.into_iter().for_each(|(_, user)| editor.remove_user(user));
        let kept: Vec<_> = kept.into_iter().map(|(_, user)| user).collect();
        self.notes.extend((!kept.is_empty()).then(|| {
            format!("only hidden, and kept: {}; delete their rows to remove them", listed(&kept))
        }));
    }
}

/// Every user name that a row could give, from one cell or from two that adjoin.
fn possible_users(row: &Row) -> Vec<String> {
    let cells: Vec<&str> = row.filled().collect();
    let pairs = cells.windows(2).flat_map(|pair| [pair.join(" "), pair.join(",")]);
    let singles = cells.iter().flat_map(|cell| [user_from_address(cell), user_from_name(cell)]);
    singles.chain(pairs.map(|name| user_from_name(&name))).map(|user| lower_case(&user)).collect()
}
