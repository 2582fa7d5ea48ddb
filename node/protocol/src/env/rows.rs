//! The stored state as rows, so that a change writes only what has changed.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The rows that have changed. One without a value is to be deleted. The driver must store all of
/// them or none.
pub type Changes = BTreeMap<String, Option<String>>;

/// What a handset keeps across a restart. Each row has a key such as `text/…`, and a value in JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SavedState(pub BTreeMap<String, String>);

pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("a row serialises")
}

impl SavedState {
    /// Makes the changes, as a driver's database does.
    pub fn apply(&mut self, changes: Changes) {
        for (key, value) in changes {
            match value {
                Some(value) => self.0.insert(key, value),
                None => self.0.remove(&key),
            };
        }
    }

    pub(crate) fn put(&mut self, key: impl Into<String>, value: &impl Serialize) {
        self.0.insert(key.into(), to_json(value));
    }

    /// The changes that would make these rows the same as `new`.
    pub(crate) fn changes_to(&self, new: &SavedState) -> Changes {
        let gone =
            self.0.keys().filter(|key| !new.0.contains_key(*key)).map(|key| (key.clone(), None));
        let changed = new.0.iter().filter(|(key, value)| self.0.get(*key) != Some(value));
        gone.chain(changed.map(|(key, value)| (key.clone(), Some(value.clone())))).collect()
    }
}

/// Hands each part of a handset its rows at a start, and notes those that cannot be read.
pub(crate) struct Restorer {
    rows: SavedState,
    /// The rows that were handed out since this was last taken.
    pub taken: SavedState,
    pub unreadable: Vec<String>,
}

impl Restorer {
    pub(crate) fn new(rows: SavedState) -> Restorer {
        Restorer { rows, taken: SavedState::default(), unreadable: Vec::new() }
    }

    /// The rows whose keys begin with `prefix`, in the order of their keys.
    pub(crate) fn all<T: DeserializeOwned>(&mut self, prefix: &str) -> Vec<T> {
        let mut values = Vec::new();
        for (key, json) in self.rows.0.extract_if(.., |key, _| key.starts_with(prefix)) {
            match serde_json::from_str(&json) {
                Ok(value) => values.push(value),
                Err(_) => self.unreadable.push(key.clone()),
            }
            self.taken.0.insert(key, json);
        }
        values
    }

    pub(crate) fn one<T: DeserializeOwned + Default>(&mut self, key: &str) -> T {
        self.all(key).pop().unwrap_or_default()
    }
}
