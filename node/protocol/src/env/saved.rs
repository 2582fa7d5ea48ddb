//! What a handset keeps across a restart.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::saved_alerts::SavedAlerts;
use super::saved_texts::SavedTexts;
use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::profile::AlertStyle;
use crate::wire::ext::emergency::Declaration;

/// The state that a handset keeps across a restart. It is opaque to the driver, which stores it in
/// a format that names its fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedState {
    /// The user whose profile was in use.
    pub(crate) user: Option<String>,
    pub(crate) signed_out: bool,
    pub(crate) emergency: Option<EmergencyState>,
    /// The other user of the private call that the talk button went to.
    pub(crate) private_call: Option<String>,
    /// The groups' emergencies and conditions, and recent cancellations.
    #[serde(rename = "notices")]
    pub(crate) declarations: Vec<Signed<Declaration>>,
    pub(crate) alerts: SavedAlerts,
    pub(crate) texts: SavedTexts,
    pub(crate) users: BTreeMap<String, Preferences>,
}

impl SavedState {
    /// What a handset may keep once it has been reported lost.
    pub(crate) fn without_secrets(mut self) -> SavedState {
        self.texts = SavedTexts::default();
        self.alerts.own_fix = None;
        self.alerts.standing.iter_mut().for_each(|alert| alert.words.clear());
        self
    }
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
