//! An emergency alert as a signed record that stands alone, and the messages that go with it.

use serde::{Deserialize, Deserializer, Serialize};

use super::emergency::{EmergencyId, EmergencyKind};
use super::location::LocationReport;
use crate::base::crypto::{Secret, Signable, Signed};
use crate::base::ids::{DeviceId, KeyTag, NameTag, ShortAddr};
use crate::profile::Member;

/// With this many octets, a record fits a frame however old it grows.
pub(crate) const MAX_RECORD_OCTETS: usize = 1000;

/// The groups, and the users, that a handset notes for one alert and those that it replaces.
const MAX_IN_AUDIENCE: usize = 8;

pub(crate) const MAX_ALERT_GROUPS: usize = 3;

pub(crate) const MAX_USERS: usize = 4;

/// An alert lists this many acknowledgements, to spare their senders a repeat.
pub(crate) const MAX_LISTED: usize = 200;

/// The fields that the standard's GROUP EMERGENCY ALERT lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertDetail {
    pub id: u32,
    pub temporary: bool,
    /// In the copy for the whole fleet, the distance within which a user is shown the alert.
    pub nearby_m: Option<u32>,
    pub acknowledged: Vec<ShortAddr>,
    pub age_s: u32,
    /// The position is from before the sender's restart, so its age may be too low.
    pub position_is_restored: bool,
    /// The sender has been told that a person answered.
    pub is_answered: bool,
}

/// A record on the air, with the ages that its transmitter has counted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CarriedAlert {
    pub record: Signed<AlertRecord>,
    /// Since the alert was raised.
    pub age_s: u32,
    /// Since the record was signed.
    pub record_age_s: u32,
}

/// What the sender of an alert signs. Records are stored with their signatures, so the layout stays
/// as it is, unused fields included.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertRecord {
    pub sender: DeviceId,
    pub unused_device: Option<DeviceId>,
    pub id: u32,
    pub unused_flag: bool,
    pub unused_ids: Vec<u32>,
    /// Grows whenever the position or the audience changes.
    pub revision: u32,
    pub temporary: bool,
    /// The group that the alert is shown with.
    pub group: Option<String>,
    pub audience: Audience,
    pub position: Option<RecordedPosition>,
    pub position_is_restored: bool,
    /// A stored record may end before this.
    #[serde(deserialize_with = "unless_ended")]
    pub key: Option<EmergencyKey>,
}

fn unless_ended<'de, D: Deserializer<'de>>(rest: D) -> Result<Option<EmergencyKey>, D::Error> {
    Ok(Option::deserialize(rest).unwrap_or_default())
}

/// The key to an emergency's position, its words and its call. It is given to everyone to whom the
/// alert may widen, because its sender may be gone by then.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmergencyKey {
    pub tag: KeyTag,
    /// The group to which an alert for users alone widens.
    pub widens_to: Option<NameTag>,
    pub secret: SharedSecret,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum SharedSecret {
    /// The alert may reach the whole fleet.
    Open(Secret),
    /// One copy for each key that the audience holds.
    Sealed(Vec<SealedCopy>),
}

impl Signable for AlertRecord {
    const PURPOSE: &'static str = "alert record 1";
}

pub(crate) fn alert_id_of(sender: &Member, id: u32) -> EmergencyId {
    EmergencyId { kind: EmergencyKind::Alert, user: sender.user.id, id }
}

/// Who is shown an alert, besides the dispatchers. The groups and the users are of the sender's fleet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Audience {
    pub groups: Vec<NameTag>,
    pub users: Vec<NameTag>,
    pub is_whole_fleet: bool,
    /// Everyone within this distance.
    pub nearby_m: Option<u32>,
}

impl Audience {
    /// Adds another audience. In a full list, the oldest entry makes way for a new one.
    pub(crate) fn extend(&mut self, other: &Audience) {
        let add = |ours: &mut Vec<NameTag>, theirs: &[NameTag]| {
            for tag in theirs.iter().take(MAX_IN_AUDIENCE) {
                if !ours.contains(tag) {
                    ours.push(*tag);
                }
            }
            ours.drain(..ours.len().saturating_sub(MAX_IN_AUDIENCE));
        };
        add(&mut self.groups, &other.groups);
        add(&mut self.users, &other.users);
        self.is_whole_fleet |= other.is_whole_fleet;
        self.nearby_m = self.nearby_m.max(other.nearby_m);
    }

    /// Whether this user is in the audience wherever they are.
    pub(crate) fn includes(&self, user: &Member, sender: &Member) -> bool {
        let fleet = sender.fleet();
        user.fleet() == fleet
            && (self.is_whole_fleet || user.is_dispatcher() && sender.alert_reach().dispatchers)
            || self.users.iter().any(|tag| fleet.user(*tag) == user.user.id)
            || self.groups.iter().any(|tag| user.is_in(fleet.group(*tag)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RecordedPosition {
    /// The whole fleet may read it, or the report itself is sealed to the dispatchers.
    Open(LocationReport),
    Sealed(Vec<SealedCopy>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SealedCopy {
    pub reader: Reader,
    #[serde(with = "crate::base::crypto::octets")]
    pub sealed: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Reader {
    Group(NameTag),
    /// Those who hold the key of restricted locations.
    Dispatchers,
    Handset(DeviceId),
    /// Those who hold the emergency's key.
    Audience,
}

/// The alerts that a handset holds, in their order, or one part of a long list of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertInventory {
    /// The last entry of the part before.
    pub after: Option<EmergencyId>,
    pub is_last_part: bool,
    /// The sender has room for the words of one more alert.
    pub takes_words: bool,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub emergency_id: EmergencyId,
    pub revision: u32,
    /// A digest of who has answered, or zero for nobody.
    pub answers: u32,
    /// The first and the last number of each run of parts of words.
    pub words: Vec<(u16, u16)>,
}

impl AlertInventory {
    /// Whether this part would list `emergency_id` if its sender held it.
    pub(crate) fn spans(&self, emergency_id: EmergencyId) -> bool {
        let is_before_end =
            self.entries.last().is_some_and(|last| emergency_id <= last.emergency_id);
        Some(emergency_id) > self.after && (self.is_last_part || is_before_end)
    }
}
