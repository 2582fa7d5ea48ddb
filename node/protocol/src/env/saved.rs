//! The stored form of the account and of the user's own emergency. Its field names are the format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::ids::DeviceId;
use crate::profile::AlertStyle;

/// The key of the row that has who is signed in, and their emergency.
pub const ACCOUNT_ROW: &str = "account";
/// The groups' emergencies and conditions, and recent cancellations.
pub(crate) const DECLARATIONS_ROW: &str = "declarations";
/// The user's last fix, for an alert.
pub(crate) const FIX_ROW: &str = "fix";
pub(crate) const RUN_ROW: &str = "run/";
/// The calendar's count when anything was last stored.
pub(crate) const COUNT_ROW: &str = "count";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedAccount {
    /// The user whose profile was in use.
    pub user: Option<String>,
    pub signed_out: bool,
    pub emergency: Option<EmergencyState>,
    /// The other user of the private call that the talk button went to.
    pub private_call: Option<String>,
    pub users: BTreeMap<String, Preferences>,
}

/// What one user has set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Preferences {
    pub selected: Option<String>,
    /// The handset of the casualty to whom the user has turned the talk button.
    pub turned_to: Option<DeviceId>,
    /// Only the groups that the user has joined or left, so that a new profile's defaults apply to
    /// the rest.
    pub affiliated: BTreeMap<String, bool>,
    pub location_withheld: bool,
    pub call_tone_off: bool,
    pub alert_style: Option<AlertStyle>,
    pub direct_path: bool,
    pub wrong_pins: u8,
    pub status: Option<String>,
}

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
    /// Nobody was signed in when the alert was raised.
    pub temporary: bool,
    /// The groups of earlier presses in this emergency, which get the later alerts too.
    pub earlier_groups: Vec<String>,
    pub is_for_fleet: bool,
    /// The number of the last record that was signed for this alert.
    pub revision: u32,
    /// The emergency's key is derived from this, so it lasts through every press and restart.
    pub salt: u32,
}
