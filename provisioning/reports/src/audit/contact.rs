//! Losses of contact, and the returns after them, merged over all who noticed.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::Event;

use super::item::{Item, Moment, To, What};
use super::row::Row;

/// Handsets notice one change within this time of each other, since they wait for missed hellos.
const SAME_CHANGE_MS: i64 = 15_000;

/// One user going out of some handsets' reach, or coming back.
struct Change {
    at: Moment,
    user: String,
    is_back: bool,
    observers: BTreeSet<String>,
}

#[derive(Default)]
pub(super) struct Contact {
    /// In the order of their times.
    changes: Vec<Change>,
    /// The latest change of each user in each direction.
    latest: BTreeMap<(String, bool), usize>,
    /// Each handset, with every user whom it has lost.
    lost: BTreeSet<(usize, String)>,
}

impl Contact {
    pub(super) fn take(&mut self, row: &Row, event: &Event) {
        let &Event::Presence { ref user, in_reach: is_back } = event else { return };
        let pair = (row.handset, user.clone());
        if !is_back {
            self.lost.insert(pair);
        } else if !self.lost.remove(&pair) {
            return;
        }
        let key = (user.clone(), is_back);
        let known = self.latest.get(&key).copied().filter(|index| {
            let change = &self.changes[*index];
            row.unix_ms - change.at.unix_ms <= SAME_CHANGE_MS
                && !change.observers.contains(row.person())
        });
        let index = known.unwrap_or(self.changes.len());
        if known.is_none() {
            let (at, user) = (row.moment(), user.clone());
            self.changes.push(Change { at, user, is_back, observers: BTreeSet::new() });
            self.latest.insert(key, index);
        }
        self.changes[index].observers.insert(row.person().to_owned());
    }

    /// Users whom the same handsets lost at the same time share an item, so that a team which
    /// splits gives two and not one for each member.
    pub(super) fn finish(self) -> Vec<Item> {
        let mut items: Vec<Item> = Vec::new();
        let mut latest: BTreeMap<(BTreeSet<String>, bool), usize> = BTreeMap::new();
        for Change { at, user, is_back, observers } in self.changes {
            let key = (observers, is_back);
            match latest.get(&key).map(|index| &mut items[*index]).filter(|item| {
                at.unix_ms - item.at.unix_ms <= SAME_CHANGE_MS && !item.who.contains(&user)
            }) {
                Some(item) => item.who.insert(item.who.partition_point(|it| *it < user), user),
                None => {
                    let with = key.0.iter().cloned().collect();
                    latest.insert(key, items.len());
                    items.push(Item::new(at, &user, To::Nobody, What::Contact { with, is_back }));
                }
            }
        }
        items
    }
}
