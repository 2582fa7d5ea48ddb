//! Changes the users and groups of a fleet file, and keeps its comments and everything else.

use talkaround_config::{ConfigError, Source};
use toml_edit::{DocumentMut, Item, Table, TableLike, Value};

use super::{Fleet, comments};

/// A key of a user's section, and its value.
pub(crate) type Setting = (&'static str, Value);

pub(crate) struct Editor {
    name: String,
    document: DocumentMut,
    changes: Vec<String>,
}

/// What the fleet file would say against a setting.
pub(crate) fn setting_problem((key, value): &Setting) -> Option<String> {
    let text = format!("organization = 'x'\nusers.x.{key} = {value}");
    Fleet::parse(&Source { name: String::new(), text }).err().map(|mistake| mistake.plain())
}

fn shown(key: &str, value: &Value) -> String {
    if key == "pin" { "(hidden)".to_owned() } else { plain(value) }
}

fn plain(value: &Value) -> String {
    match value {
        Value::Array(list) if list.is_empty() => "[]".to_owned(),
        Value::Array(list) => list.iter().map(plain).collect::<Vec<_>>().join(" "),
        Value::String(text) => toml::Value::from(text.value().as_str()).to_string(),
        other => other.clone().decorated("", "").to_string(),
    }
}

/// The table under a key. Whatever else is there is replaced, but [`Editor::open`] lets no such
/// file through.
fn table_in<'a>(
    parent: &'a mut dyn TableLike,
    key: &str,
    is_implicit: bool,
) -> &'a mut dyn TableLike {
    if parent.get(key).is_none_or(|item| !item.is_table_like()) {
        let mut empty = Table::new();
        empty.set_implicit(is_implicit);
        parent.insert(key, Item::Table(empty));
    }
    parent.get_mut(key).and_then(Item::as_table_like_mut).expect("the table was just made")
}

impl Editor {
    /// Opens a file that has the shape of a fleet file. It may still name users that it lacks.
    pub(crate) fn open(source: &Source) -> Result<Editor, ConfigError> {
        source.parse_versioned_toml::<super::FleetFile>(super::VERSION)?;
        let unreadable = |error: toml_edit::TomlError| source.mistake(0..0, error.message());
        let mut document = source.text.parse().map_err(unreadable)?;
        comments::attach(&mut document);
        Ok(Editor { name: source.name.clone(), document, changes: Vec::new() })
    }

    /// The new file, and a line for each change.
    pub(crate) fn finish(self) -> (Source, Vec<String>) {
        (Source { name: self.name, text: self.document.to_string() }, self.changes)
    }

    fn section(&mut self, name: &str) -> &mut dyn TableLike {
        table_in(self.document.as_table_mut(), name, true)
    }

    /// The entries of the section `users` or `groups`.
    pub(crate) fn names_and_aliases(&mut self, section: &str) -> Vec<(String, Option<String>)> {
        let alias = |item: &Item| Some(item.get("alias")?.as_str()?.to_owned());
        self.section(section).iter().map(|(name, item)| (name.to_owned(), alias(item))).collect()
    }

    pub(crate) fn add_group(&mut self, name: &str, alias: Option<&str>) {
        let table = table_in(self.section("groups"), name, false);
        let mut change = format!("+ group {name}");
        if let Some(alias) = alias.map(Value::from) {
            change += &format!(": alias {}", plain(&alias));
            table.insert("alias", Item::Value(alias));
        }
        self.changes.push(change);
    }

    pub(crate) fn remove_user(&mut self, user: &str) {
        self.section("users").remove(user);
        self.changes.push(format!("- user {user}: the next issue revokes their handsets"));
    }

    /// Gives a user these settings, and adds the user if they are new.
    pub(crate) fn set_user(&mut self, user: &str, settings: Vec<Setting>) {
        let users = self.section("users");
        let is_new = !users.contains_key(user);
        let table = table_in(users, user, false);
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
        let sign = if is_new { '+' } else { '~' };
        match changed.is_empty() {
            false => self.changes.push(format!("{sign} user {user}: {}", changed.join(", "))),
            true if is_new => self.changes.push(format!("+ user {user}")),
            true => {}
        }
    }
}
