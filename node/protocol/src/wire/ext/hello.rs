//! Hellos, by which neighbours discover each other and measure the round-trip time (RTT).

use serde::{Deserialize, Serialize};

use crate::base::ids::{GroupId, KeyTag, ShortAddr};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub role: Role,
    pub condition: Condition,
    /// A digest of the alerts that the sender passes on.
    pub alerts_digest: u32,
    /// A digest of the letters and receipts that the sender passes on.
    pub posts_digest: u32,
    /// The sender's time of day, and whether that comes from GPS.
    pub unix_s: u64,
    pub has_gps_time: bool,
    /// The sender's selected group, and the key under which it talks there.
    pub group_key: Option<(GroupId, KeyTag)>,
    pub interval_s: u16,
    /// The neighbours that the sender hears well. A relayed hello leaves this out.
    pub neighbours: Option<Vec<ShortAddr>>,
    /// The neighbours that the sender hears well but that do not hear the sender. A relayed hello
    /// has only those that no common neighbour serves.
    pub one_way: Vec<ShortAddr>,
    pub echoes: Vec<Echo>,
}

/// The part that a handset plays for others. They act on it, so a change is announced at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Role {
    pub signed_in: bool,
    /// One bit for each group of the sender's credential, which is set if the user is affiliated.
    pub affiliated: u64,
    pub relays: bool,
    pub on_infrastructure: bool,
    /// The sender has more than one link, and bridges between them.
    pub bridges: bool,
    /// A digest of the profile updates that the sender carries.
    pub updates_digest: u32,
}

/// What is shown beside a person.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Condition {
    pub status: Option<String>,
    pub battery_percent: Option<u8>,
    /// The group whose speech the sender passes on to an open channel.
    pub gateway: Option<GroupId>,
    /// The user does not share their position, as opposed to having no fix.
    pub withholds_position: bool,
}

/// Returns the clock of a neighbour's hello to it, from which it learns the RTT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Echo {
    pub to: ShortAddr,
    pub clock_ms: u16,
    pub held_ms: u16,
}
