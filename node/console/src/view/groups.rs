//! The rows of the list of groups.

use std::collections::HashSet;

use talkaround_protocol::api::{Command, GroupStatus, Status};
use talkaround_protocol::profile::Right;

use super::item::{Action, Item, Look, offered};
use super::words::{aliases, kind, known};

const MOST_MISSING: usize = 4;

pub(crate) fn item(group: &GroupStatus, status: &Status) -> Item {
    let listeners =
        status.peers.iter().filter(|it| it.in_reach && it.groups.contains(&group.group));
    let here: HashSet<_> = listeners.map(|peer| &peer.user).chain(&status.user).collect();
    let missing: Vec<_> = group.members.iter().filter(|it| !here.contains(it)).cloned().collect();
    let listed = |start: &str, users: &[String]| {
        (!users.is_empty()).then(|| format!("{start} {}", aliases(status, users)))
    };
    let members = group.members.len();
    let look = match (group.begun_by.is_empty(), group.talkers.is_empty()) {
        (false, _) => Look::Urgent,
        (true, false) => Look::Active,
        (true, true) => Look::Plain,
    };
    Item {
        key: group.group.clone(),
        title: format!("{}{}", group.alias, kind(group.call_type)),
        facts: known([listed("▶", &group.talkers)]),
        more: known([
            listed("queue:", &group.queue),
            Some(format!("{} of {members} here", members - missing.len())),
            listed("missing:", &missing).filter(|_| missing.len() <= MOST_MISSING),
        ]),
        look,
        actions: actions(group, status),
    }
}

fn actions(group: &GroupStatus, status: &Status) -> Vec<Action> {
    let name = || group.group.clone();
    let send = |label, command| Action::send(label, command, status);
    let has_begun = status.user.as_ref().is_some_and(|own| group.begun_by.contains(own));
    let may_end_any = status.rights.contains(&Right::CancelEmergencies);
    let listen = if group.affiliated {
        Command::Deaffiliate { group: name(), user: None }
    } else {
        Command::Affiliate { group: name(), user: None }
    };
    let is_selected = status.selected.as_ref() == Some(&group.group);
    offered([
        send("End emergency", Command::CancelEmergency { group: Some(name()) })
            .only_if(has_begun || may_end_any && !group.begun_by.is_empty()),
        Some(send("Talk here", Command::Select { group: name() }).switched(is_selected)),
        Some(send("Listen", listen).switched(group.affiliated)),
    ])
}
