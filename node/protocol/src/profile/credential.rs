//! The authority's signed statement of who holds a key and what they may do. Receivers trust
//! nothing else.

use serde::{Deserialize, Serialize};
use strum::VariantArray;
use ts_rs::TS;

use crate::base::crypto::{PublicKeys, Signable};
use crate::base::geo::Area;
use crate::base::ids::NameTag;

/// A handset's public keys, with the name, groups and rights of its user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    /// The number of the issue that this credential is from. A later one replaces an earlier.
    pub serial: u32,
    pub keys: PublicKeys,
    pub user: String,
    pub domain: String,
    pub alias: String,
    pub organization: String,
    /// The user's role, such as responder or dispatcher. It is the same in every call.
    pub participant_type: String,
    pub priority: u8,
    pub raised_priority: Option<RaisedPriority>,
    pub rights: Rights,
    pub groups: Vec<NameTag>,
    /// The users who may be called privately. `None` allows anyone.
    pub callees: Option<Vec<NameTag>>,
}

impl Signable for Credential {
    const PURPOSE: &'static str = "credential 1";
}

impl Credential {
    /// The MCPTT ID of a user or group of the same fleet.
    pub fn uri_of(&self, name: &str) -> String {
        format!("sip:{name}@{}", self.domain)
    }

    /// Whether the user has this right.
    pub fn may(&self, right: Right) -> bool {
        self.rights.include(right)
    }
}

/// A higher priority that a user has in some area or during some hours.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RaisedPriority {
    pub priority: u8,
    pub area: Option<Area>,
    pub hours: Option<DutyHours>,
}

/// A daily span, in minutes after midnight UTC. It may pass midnight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DutyHours {
    pub from: u16,
    pub until: u16,
}

impl DutyHours {
    pub(super) fn contain(self, unix_s: u64) -> bool {
        let minute = (unix_s / 60 % 1440) as u16;
        if self.from < self.until {
            (self.from..self.until).contains(&minute)
        } else {
            minute >= self.from || minute < self.until
        }
    }
}

/// Something that a user may do. The order is part of the credential's format, so new rights go at
/// the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, VariantArray, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Right {
    Alert,
    EmergencyCall,
    ImminentPerilCall,
    PrivateCall,
    WithholdLocation,
    ForceAnswer,
    Broadcast,
    SystemCall,
    CancelAlerts,
    CancelEmergencies,
    ListenToBoth,
    ManageUsers,
    SeeRestrictedLocations,
    ChoosePath,
    Gateway,
}

impl Right {
    /// Every right, in the order of their bits.
    pub const ALL: [Right; Right::VARIANTS.len()] = *Right::VARIANTS.first_chunk().unwrap();

    fn bit(self) -> u32 {
        1 << self as u32
    }
}

/// A set of rights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rights(u32);

/// Who gets a user's alerts, beyond those whom they are addressed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlertReach {
    /// Every dispatcher of the fleet gets them.
    pub dispatchers: bool,
    pub widen_to: WidenTo,
}

/// How far an alert that reaches nobody may widen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WidenTo {
    Nobody,
    Group,
    #[default]
    Fleet,
}

// The limits on a user's alerts use the top bits of the rights. Every handset that carries an alert
// can check them there, and a credential with those bits clear sets no limit.
const NOT_TO_DISPATCHERS: u32 = 1 << 31;
const NOT_WIDENED_TO_FLEET: u32 = 1 << 30;
const NOT_WIDENED: u32 = 1 << 29;

impl Rights {
    /// These rights, with the limits that `reach` puts on the user's alerts.
    pub fn with_alert_reach(self, reach: AlertReach) -> Rights {
        let rights = self.0 & !(NOT_TO_DISPATCHERS | NOT_WIDENED_TO_FLEET | NOT_WIDENED);
        let dispatchers = if reach.dispatchers { 0 } else { NOT_TO_DISPATCHERS };
        let widening = match reach.widen_to {
            WidenTo::Nobody => NOT_WIDENED,
            WidenTo::Group => NOT_WIDENED_TO_FLEET,
            WidenTo::Fleet => 0,
        };
        Rights(rights | dispatchers | widening)
    }

    pub(super) fn include(self, right: Right) -> bool {
        self.0 & right.bit() != 0
    }

    pub(super) fn alert_reach(self) -> AlertReach {
        let widen_to = if self.0 & NOT_WIDENED != 0 {
            WidenTo::Nobody
        } else if self.0 & NOT_WIDENED_TO_FLEET != 0 {
            WidenTo::Group
        } else {
            WidenTo::Fleet
        };
        AlertReach { dispatchers: self.0 & NOT_TO_DISPATCHERS == 0, widen_to }
    }

    /// The rights in the set, in the order of [`Right::ALL`].
    pub fn list(self) -> Vec<Right> {
        Right::ALL.into_iter().filter(|right| self.include(*right)).collect()
    }
}

impl FromIterator<Right> for Rights {
    fn from_iter<I: IntoIterator<Item = Right>>(rights: I) -> Rights {
        Rights(rights.into_iter().fold(0, |bits, right| bits | right.bit()))
    }
}
