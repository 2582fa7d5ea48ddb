//! Alerts, the user's emergency state, and emergencies of groups.

pub(crate) mod alert;
pub(crate) mod board;
pub(crate) mod notice;
pub(crate) mod watch;

use serde::{Deserialize, Serialize};

/// It lasts until it is cancelled, across restarts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmergencyState {
    pub alert: Option<RaisedAlert>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RaisedAlert {
    pub id: u32,
    pub group: Option<String>,
    pub users: Vec<String>,
    /// Nobody was signed in.
    pub temporary: bool,
}
