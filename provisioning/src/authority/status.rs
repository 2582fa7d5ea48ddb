//! The fleet at a glance, and what the next issue will change.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Serialize;
use talkaround_config::{Source, listed};
use talkaround_store::Error;
use toml::{Table, Value};

use super::issue::handset_name;
use super::ledger::Ledger;
use super::{Authority, ISSUED};
use crate::Fleet;

/// An authority's fleet, as it can be shown without the passphrase.
#[derive(Debug, Serialize)]
pub struct FleetStatus {
    /// The number of the last issue, which is 0 before the first.
    pub serial: u32,
    /// The time of the last issue, if the ledger has it.
    pub issued: Option<String>,
    /// The authority was restored, and has not caught up with its fleet.
    pub may_be_behind: bool,
    pub users: Vec<UserStatus>,
    pub groups: Vec<GroupStatus>,
    /// A line for each change since the last issue.
    pub changes: Vec<String>,
    pub revoked: Vec<RevokedStatus>,
    /// The handsets that have no earlier issue than the last, and so need its bundle.
    pub newcomers: Vec<String>,
    pub warnings: Vec<String>,
}

/// A user of the fleet file.
#[derive(Debug, Serialize)]
pub struct UserStatus {
    pub user: String,
    pub alias: String,
    pub participant_type: String,
    pub groups: Vec<String>,
    /// All of the user's handsets are revoked, and none is to be replaced.
    pub revoked: bool,
}

/// A group of the fleet file.
#[derive(Debug, Serialize)]
pub struct GroupStatus {
    pub group: String,
    pub alias: String,
    pub members: Vec<String>,
}

/// A revoked handset. Its name is empty if the revocation was learnt from the fleet.
#[derive(Debug, Serialize)]
pub struct RevokedStatus {
    pub handset: String,
    pub erase: bool,
    /// Whether its user has, or will get, another handset in its place.
    pub replaced: bool,
}

impl Authority {
    /// Compares the fleet with the last issue.
    pub fn status(&self, fleet: &Fleet) -> Result<FleetStatus, Error> {
        let ledger = self.ledger()?;
        let is_barred = |name: &str| ledger.handsets.get(name).is_some_and(|record| record.barred);
        let mut planned = BTreeSet::new();
        let mut users = Vec::new();
        for (user, plan) in &fleet.users {
            let names = (1..=plan.handsets).map(|number| handset_name(user, number));
            let names: Vec<_> = names.filter(|name| !is_barred(name)).collect();
            users.push(UserStatus {
                user: user.clone(),
                alias: plan.alias.clone(),
                participant_type: plan.participant_type.clone(),
                groups: plan.groups.clone(),
                revoked: names.is_empty(),
            });
            planned.extend(names);
        }
        let revoked: BTreeSet<_> =
            users.iter().filter(|it| it.revoked).map(|it| &*it.user).collect();
        let groups = fleet.members().into_iter().map(|(group, members)| GroupStatus {
            group: group.to_owned(),
            alias: fleet.groups[group].alias().to_owned(),
            members: members
                .into_iter()
                .filter(|it| !revoked.contains(it))
                .map(str::to_owned)
                .collect(),
        });
        let revocations = ledger.revoked.iter().map(|gone| RevokedStatus {
            handset: gone.handset.clone(),
            erase: gone.erase,
            replaced: planned.contains(&gone.handset),
        });
        let date = |unix_s| talkaround_protocol::date(Duration::from_secs(unix_s));
        let is_new = |since: Option<u32>| since == Some(ledger.serial);
        let newcomers =
            ledger.handsets.iter().filter(|(_, it)| it.device.is_some() && is_new(it.since));
        Ok(FleetStatus {
            serial: ledger.serial,
            issued: ledger
                .issued_unix_s
                .map(|at| humantime::format_rfc3339_seconds(date(at)).to_string()),
            may_be_behind: ledger.may_be_behind,
            groups: groups.collect(),
            changes: self.changes(fleet, &ledger, &planned),
            revoked: revocations.collect(),
            newcomers: newcomers.map(|(name, _)| name.clone()).collect(),
            warnings: fleet.warnings().into_iter().chain(lost_pins(fleet, &ledger)).collect(),
            users,
        })
    }

    fn changes(&self, fleet: &Fleet, ledger: &Ledger, planned: &BTreeSet<String>) -> Vec<String> {
        if ledger.serial == 0 {
            return Vec::new();
        }
        let live = ledger.handsets.iter().filter(|(_, record)| record.device.is_some());
        let live: BTreeSet<String> = live.map(|(name, _)| name.clone()).collect();
        let mut changes: Vec<String> =
            planned.difference(&live).map(|name| format!("+ {name} gets a new bundle")).collect();
        let unsent = ledger.revoked.iter().skip(ledger.revocations_issued.unwrap_or(usize::MAX));
        let gone = live.difference(planned).chain(unsent.map(|gone| &gone.handset));
        changes.extend(
            gone.filter(|name| !name.is_empty()).map(|name| format!("- {name} is revoked")),
        );
        if ledger.fleet_key.change_planned || ledger.spent_below > ledger.serial {
            changes.push("~ all keys change".to_owned());
        } else {
            let rotated = ledger.groups.iter().filter(|(_, key)| key.change_planned);
            changes.extend(rotated.map(|(group, _)| format!("~ the key of {group} changes")));
        }
        let then = Source::read(&self.folder.join(ISSUED)).ok().and_then(|it| it.text.parse().ok());
        match then.zip(fleet.text.parse().ok()) {
            Some((then, now)) => changes.extend(differences(&then, &now)),
            None => changes.push("? settings can be compared only after the next issue".to_owned()),
        }
        changes
    }
}

/// A warning about the users who had a PIN before the authority was restored, and have none now.
fn lost_pins(fleet: &Fleet, ledger: &Ledger) -> Option<String> {
    let has_none = |user: &&String| fleet.users.get(*user).is_some_and(|plan| plan.pin.is_none());
    let users: Vec<_> = ledger.lost_pins.iter().filter(has_none).collect();
    (!users.is_empty()).then(|| {
        format!(
            "users whose PINs were not in the backup: {}; their handsets will ask for none unless \
             you enter the PINs in fleet.toml and issue",
            listed(&users)
        )
    })
}

/// The keys whose values differ between two tables.
fn differing<'a>(then: Option<&'a Table>, now: Option<&'a Table>) -> BTreeSet<&'a str> {
    let keys = then.into_iter().chain(now).flat_map(Table::keys).map(String::as_str);
    keys.filter(|key| then.and_then(|it| it.get(*key)) != now.and_then(|it| it.get(*key))).collect()
}

/// A line for each user, group and other section in which two fleet files differ. Users who come
/// or go are left out, because the lines about handsets name them.
fn differences(then: &Table, now: &Table) -> Vec<String> {
    let keys = |then: Option<&Value>, now: Option<&Value>| {
        let keys = differing(then.and_then(Value::as_table), now.and_then(Value::as_table));
        keys.into_iter().map(str::to_owned).collect::<Vec<_>>()
    };
    let mut lines = Vec::new();
    for section in differing(Some(then), Some(now)) {
        let (old, new) = (then.get(section), now.get(section));
        let within = keys(old, new);
        let kind = match section {
            "users" => "user",
            "groups" => "group",
            _ if within.is_empty() => {
                lines.push(format!("~ {section}"));
                continue;
            }
            _ => {
                lines.push(format!("~ {section}: {}", within.join(", ")));
                continue;
            }
        };
        for name in within {
            match (old.and_then(|it| it.get(&name)), new.and_then(|it| it.get(&name))) {
                (old @ Some(_), new @ Some(_)) => {
                    lines.push(format!("~ {kind} {name}: {}", keys(old, new).join(", ")));
                }
                _ if kind == "user" => {}
                (None, _) => lines.push(format!("+ group {name}")),
                (_, None) => lines.push(format!("- group {name}")),
            }
        }
    }
    lines
}
