//! Alerts, the user's emergency state, and emergencies of groups.

pub(crate) mod board;
pub(crate) mod cancellations;
pub(crate) mod notice;
pub(crate) mod own_alert;
pub(crate) mod received;
pub(crate) mod record;

use serde::{Deserialize, Serialize};

use crate::api::{AlertInfo, Location};
use crate::profile::Credential;

/// The user's emergency state. It lasts until it is cancelled, across restarts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmergencyState {
    pub alert: Option<RaisedAlert>,
}

/// The user's newest alert. Its field names are part of the stored state's format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RaisedAlert {
    pub id: u32,
    pub group: Option<String>,
    pub users: Vec<String>,
    /// Nobody was signed in.
    pub temporary: bool,
    /// The groups of earlier presses in this emergency, which get the later alerts too.
    pub earlier_groups: Vec<String>,
    /// The last few alerts that this one replaces.
    pub earlier_ids: Vec<u32>,
    pub is_for_fleet: bool,
    /// The number of the last record that was signed for this alert.
    pub revision: u32,
}

/// An alert as a user is told of it, as far as that is the same for its sender and for others.
fn describe(
    sender: &Credential,
    group: Option<&str>,
    temporary: bool,
    location: Option<Location>,
) -> AlertInfo {
    let alias = if temporary {
        format!("Someone with the handset of {}", sender.alias)
    } else {
        sender.alias.clone()
    };
    let user = shown_user(sender, temporary);
    AlertInfo {
        user_id: sender.uri_of(&user),
        user,
        alias,
        organization: sender.organization.clone(),
        group: group.map(str::to_owned),
        group_id: group.map(|group| sender.uri_of(group)),
        location,
        handset_of: temporary.then(|| sender.user.clone()),
        ..AlertInfo::default()
    }
}

/// The name under which an alert is shown. With nobody signed in, it is a temporary user's.
fn shown_user(sender: &Credential, temporary: bool) -> String {
    if temporary { format!("temporary-{:?}", sender.keys.identity()) } else { sender.user.clone() }
}
