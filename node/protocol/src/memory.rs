//! What a handset keeps across a restart.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::crypto::Signed;
use crate::emergency::EmergencyState;
use crate::emergency::notice::Notice;
use crate::emergency::received::SavedAlerts;
use crate::profile::AlertStyle;

/// Opaque to the driver, which stores it in a format that names its fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// Whose profile was in use.
    pub(crate) user: Option<String>,
    pub(crate) signed_out: bool,
    pub(crate) emergency: Option<EmergencyState>,
    /// Groups' emergencies and conditions, and recent cancellations.
    pub(crate) notices: Vec<Signed<Notice>>,
    pub(crate) alerts: SavedAlerts,
    pub(crate) users: BTreeMap<String, Choices>,
}

/// What one user has set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Choices {
    pub selected: Option<String>,
    /// Only where it was changed, so that a new profile's defaults apply to the rest.
    pub affiliated: BTreeMap<String, bool>,
    pub location_withheld: bool,
    pub call_tone_off: bool,
    pub alert_style: Option<AlertStyle>,
    pub direct_path: bool,
    pub wrong_pins: u8,
}
