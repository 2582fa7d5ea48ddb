//! The names by which the incident page calls people and groups.

use std::collections::BTreeMap;

use maud::{Markup, html};
use talkaround_protocol::api::CallTarget;
use talkaround_store::printable;

use super::row::Row;

/// The aliases of people and of groups, by their names.
#[derive(Debug, Default)]
pub struct Aliases {
    pub users: BTreeMap<String, String>,
    pub groups: BTreeMap<String, String>,
}

impl Aliases {
    /// Takes the aliases that the logs give, and tells apart the people who share one.
    pub(super) fn learn(&mut self, rows: &[Row]) {
        for row in rows {
            let pair = |keys: [&str; 2]| {
                let [name, alias] = keys.map(|key| row.event.get(key)?.as_str().map(str::to_owned));
                name.zip(alias)
            };
            self.users.extend(pair(["user", "alias"]));
            self.groups.extend(pair(["group", "group_alias"]));
        }
        let mut bearers: BTreeMap<String, usize> = BTreeMap::new();
        self.users.values().for_each(|alias| *bearers.entry(alias.clone()).or_default() += 1);
        for (user, alias) in self.users.iter_mut().filter(|(_, alias)| bearers[&**alias] > 1) {
            *alias = format!("{alias} ({user})");
        }
    }

    /// A person's alias, set apart so that a right-to-left one does not reorder its sentence.
    pub(super) fn user(&self, user: &str) -> Markup {
        html! { bdi { (self.plain_user(user)) } }
    }

    pub(super) fn plain_user(&self, user: &str) -> String {
        printable(self.users.get(user).map_or(user, String::as_str))
    }

    pub(super) fn group(&self, group: &str) -> String {
        printable(self.groups.get(group).map_or(group, String::as_str))
    }

    pub(super) fn target(&self, on: Option<&CallTarget>) -> Markup {
        match on {
            Some(CallTarget::Group(group)) => html! { (self.group(group)) },
            Some(CallTarget::Alert(user)) => html! { "the alert of " (self.user(user)) },
            Some(CallTarget::User(user)) => html! { (self.user(user)) ", in private" },
            None => html! { "Everyone" },
        }
    }
}
