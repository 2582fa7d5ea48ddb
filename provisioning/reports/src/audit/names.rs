//! The names by which people and groups were known at each time.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::Event;
use talkaround_store::printable;

use super::row::Row;

/// The aliases of people and of groups, by their names.
#[derive(Debug, Default)]
pub struct Aliases {
    pub users: BTreeMap<String, String>,
    pub groups: BTreeMap<String, String>,
}

/// For each name, its aliases with the time from which each is known.
#[derive(Default)]
struct History(BTreeMap<String, Vec<(i64, String)>>);

impl History {
    fn at<'a>(&'a self, name: &'a str, unix_ms: i64) -> &'a str {
        let Some(aliases) = self.0.get(name) else { return name };
        &aliases[aliases.partition_point(|(from, _)| *from <= unix_ms).saturating_sub(1)].1
    }

    fn learn(&mut self, name: &str, alias: &str, unix_ms: i64) {
        if !self.0.contains_key(name) || self.at(name, unix_ms) != alias {
            let aliases = self.0.entry(name.to_owned()).or_default();
            let index = aliases.partition_point(|(from, _)| *from <= unix_ms);
            aliases.insert(index, (unix_ms, alias.to_owned()));
        }
    }

    fn fill_in(&mut self, present: BTreeMap<String, String>) {
        for (name, alias) in present {
            self.0.entry(name).or_insert(vec![(0, alias)]);
        }
    }

    /// Every alias that a name has had.
    fn all(&self, name: &str) -> String {
        let mut seen = BTreeSet::new();
        let aliases = self.0.get(name).into_iter().flatten().map(|(_, alias)| alias.as_str());
        let aliases: Vec<_> = aliases.filter(|alias| seen.insert(*alias)).collect();
        printable(&if aliases.is_empty() { name.to_owned() } else { aliases.join(" / ") })
    }
}

#[derive(Default)]
pub(super) struct Names {
    users: History,
    groups: History,
    /// The owner of the handset, for each name of someone who used one without signing in.
    owners: BTreeMap<String, String>,
}

/// The name under which a row's handset talks and calls for help.
pub(super) fn acting(row: &Row) -> String {
    row.signed_in.clone().unwrap_or_else(|| format!("temporary-{:?}", row.signer.device))
}

impl Names {
    pub(super) fn learn(&mut self, row: &Row, event: &Event) {
        let (now, signer) = (row.unix_ms, &row.signer);
        self.users.learn(&signer.user, &signer.alias, now);
        let mut tell = |user: &str, alias: &str, age_s| {
            let at = row.moment_before(age_s);
            // What is of unknown age says nothing of the present, but is better than no alias.
            if !at.is_first_seen || !self.users.0.contains_key(user) {
                self.users.learn(user, alias, at.unix_ms);
            }
        };
        match event {
            Event::FloorGranted { .. } | Event::FloorDenied { .. } if row.signed_in.is_none() => {
                tell(&acting(row), &format!("Someone with the handset of {}", signer.alias), 0);
                self.owners.insert(acting(row), signer.user.clone());
            }
            Event::Talker(talker) => {
                tell(&talker.user, &talker.alias, 0);
                if let Some((group, alias)) = talker.group.as_ref().zip(talker.group_alias.as_ref())
                {
                    self.groups.learn(group, alias, now);
                }
            }
            Event::AlertRaised(alert)
            | Event::Alert(alert)
            | Event::AlertCancelled { alert, .. } => {
                // Only a new alert from its sender surely has their present alias.
                let is_fresh = matches!(event, Event::Alert(_)) && !alert.second_hand;
                if is_fresh && alert.age_s == 0 || !self.users.0.contains_key(&alert.user) {
                    self.users.learn(&alert.user, &alert.alias, now);
                }
                self.owners.extend(alert.handset_of.clone().map(|it| (alert.user.clone(), it)));
            }
            Event::Text(text) => tell(&text.user, &text.alias, text.age_s),
            Event::PrivateCallIncoming { user, alias, .. } => tell(user, alias, 0),
            _ => {}
        }
    }

    /// The user whose handset is meant by a name, which may be a temporary one.
    pub(super) fn owner<'a>(&'a self, name: &'a str) -> &'a str {
        self.owners.get(name).map_or(name, String::as_str)
    }

    /// Takes the present aliases for the names that the logs give none for, and tells apart the
    /// people who have ever shared one.
    pub(super) fn complete(&mut self, present: Aliases) {
        self.users.fill_in(present.users);
        self.groups.fill_in(present.groups);
        let mut bearers: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        for (user, aliases) in &self.users.0 {
            for (_, alias) in aliases {
                bearers.entry(alias.clone()).or_default().insert(user.clone());
            }
        }
        for (user, aliases) in &mut self.users.0 {
            for (_, alias) in aliases.iter_mut().filter(|(_, alias)| bearers[alias].len() > 1) {
                *alias = format!("{alias} ({user})");
            }
        }
    }

    pub(super) fn user(&self, user: &str, unix_ms: i64) -> String {
        printable(self.users.at(user, unix_ms))
    }

    pub(super) fn group(&self, group: &str, unix_ms: i64) -> String {
        printable(self.groups.at(group, unix_ms))
    }

    pub(super) fn user_ever(&self, user: &str) -> String {
        self.users.all(user)
    }

    pub(super) fn group_ever(&self, group: &str) -> String {
        self.groups.all(group)
    }
}
