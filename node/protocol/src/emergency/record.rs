//! An alert as a signed record that stands alone, and the messages that go with it.
//!
//! Every handset of the fleet can check and carry a record. Only the alert's audience is shown it,
//! and only they can open the position in it.

use serde::{Deserialize, Serialize};

use super::notice::{Case, CaseKind};
use crate::context::Context;
use crate::crypto::{SealingKey, Secret, Signable, Signed, to_postcard};
use crate::directory::Directory;
use crate::ids::{Identity, NameTag, Short};
use crate::location::LocationReport;
use crate::profile::{Credential, Profile, Right};

const POSITION_PURPOSE: &str = "alert position 1";
/// With this many sealed copies of the position, a record still fits a frame.
const MAX_SEALED: usize = 8;
/// With this many octets, a record fits a frame however old it grows.
pub(super) const MAX_RECORD_OCTETS: usize = 1000;
/// The groups, and the users, that a handset notes for one alert and those that it replaces.
const MAX_IN_AUDIENCE: usize = 8;
pub(super) const MAX_GROUPS: usize = 3;
pub(super) const MAX_USERS: usize = 4;
/// A released handset shows this many alerts of one user, and needs each cancelled by its ID.
pub(super) const MAX_EARLIER_IDS: usize = 3;
/// An alert lists this many acknowledgements, to spare their senders a repeat.
pub(super) const MAX_LISTED: usize = 200;

/// What GROUP EMERGENCY ALERT lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertDetail {
    pub id: u32,
    pub temporary: bool,
    /// In the copy for the whole fleet: how near one must be for it to count.
    pub nearby_m: Option<u32>,
    pub acknowledged: Vec<Short>,
}

/// Goes with every [`AlertDetail`] from a handset that signs records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertProgress {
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

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertRecord {
    pub sender: Identity,
    /// Who signed in the sender's place. A released handset signs no records, so a handset that
    /// heard its alert vouches for it.
    pub witness: Option<Identity>,
    pub id: u32,
    /// The ID is one of a series, so the alert replaces those just before it.
    pub is_in_series: bool,
    pub earlier_ids: Vec<u32>,
    /// Grows whenever the position or the audience changes.
    pub revision: u32,
    pub temporary: bool,
    /// The group that the alert is shown with.
    pub group: Option<String>,
    pub audience: Audience,
    pub position: Option<RecordedPosition>,
    pub position_is_restored: bool,
}

impl Signable for AlertRecord {
    const PURPOSE: &'static str = "alert record 1";
}

/// Orders the records of one alert. Any record of the sender's own is newer than a witness's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Revision {
    pub is_senders_own: bool,
    pub number: u32,
}

impl AlertRecord {
    pub(super) fn full_revision(&self) -> Revision {
        Revision { is_senders_own: self.witness.is_none(), number: self.revision }
    }
}

pub(super) fn case_of(sender: &Credential, id: u32) -> Case {
    Case { kind: CaseKind::Alert, user: NameTag::of(&sender.user), id }
}

/// Who is shown an alert, besides the dispatchers.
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
    pub(super) fn extend(&mut self, other: &Audience) {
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

    pub(super) fn covers(&self, other: &Audience) -> bool {
        let mut both = self.clone();
        both.extend(other);
        both == *self
    }

    /// The number of its parts.
    pub(super) fn breadth(&self) -> u32 {
        let flags = u32::from(self.is_whole_fleet) + u32::from(self.nearby_m.is_some());
        (self.groups.len() + self.users.len()) as u32 + flags
    }

    /// Whether this user is in the audience wherever they are.
    pub(super) fn includes(&self, user: &Credential, sender: &Credential) -> bool {
        self.is_whole_fleet
            || user.is_dispatcher() && sender.rights.alert_reach().dispatchers
            || self.users.contains(&NameTag::of(&user.user))
            || self.groups.iter().any(|group| user.groups.contains(group))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RecordedPosition {
    /// The whole fleet may read it, or the report itself is sealed to the dispatchers.
    Open(LocationReport),
    /// One copy for each key that the audience holds.
    Sealed(Vec<SealedPosition>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SealedPosition {
    reader: Reader,
    #[serde(with = "crate::crypto::octets")]
    sealed: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Reader {
    Group(NameTag),
    /// Those who hold the key of restricted locations.
    Dispatchers,
    Handset(Identity),
}

impl RecordedPosition {
    pub(super) fn new(
        cx: &mut Context,
        report: LocationReport,
        audience: &Audience,
        sender: &Credential,
    ) -> RecordedPosition {
        if audience.is_whole_fleet || audience.nearby_m.is_some() || report.is_restricted() {
            return RecordedPosition::Open(report);
        }
        let plain = to_postcard(&report);
        let seal = |(reader, key): (Reader, SealingKey)| {
            Some(SealedPosition {
                reader,
                sealed: key.seal(POSITION_PURPOSE, &plain, &mut cx.rng)?,
            })
        };
        let readers = readers(&cx.profile, &cx.directory, audience, sender);
        RecordedPosition::Sealed(readers.into_iter().filter_map(seal).collect())
    }

    /// `None` if this handset has none of the keys.
    pub(super) fn open(&self, cx: &Context) -> Option<LocationReport> {
        let copies = match self {
            RecordedPosition::Open(report) => return Some(report.clone()),
            RecordedPosition::Sealed(copies) => copies,
        };
        copies.iter().take(MAX_SEALED).find_map(|copy| {
            let secrets = secrets_of(cx, copy.reader);
            let plain =
                secrets.iter().find_map(|secret| secret.unseal(POSITION_PURPOSE, &copy.sealed))?;
            postcard::from_bytes(&plain).ok()
        })
    }
}

/// The keys to seal a position to, the most needed first.
fn readers(
    profile: &Profile,
    directory: &Directory,
    audience: &Audience,
    sender: &Credential,
) -> Vec<(Reader, SealingKey)> {
    let assignment = &profile.assignment;
    let to_dispatchers = sender.rights.alert_reach().dispatchers;
    let mut readers = Vec::new();
    for group in &assignment.groups {
        let tag = NameTag::of(&group.name);
        if audience.groups.contains(&tag) {
            readers.push((Reader::Group(tag), group.keys.current.sealing_key()));
        }
    }
    if to_dispatchers {
        readers.push((Reader::Dispatchers, assignment.location_key));
    }
    let is_addressed = |user: &&Credential| audience.users.contains(&NameTag::of(&user.user));
    let lacks_dispatchers_key = |user: &&Credential| {
        to_dispatchers && user.is_dispatcher() && !user.may(Right::SeeRestrictedLocations)
    };
    let addressed = directory.credentials().filter(is_addressed);
    for user in addressed.chain(directory.credentials().filter(lacks_dispatchers_key)) {
        readers.push((Reader::Handset(user.keys.identity()), user.keys.sealing));
    }
    readers.truncate(MAX_SEALED);
    readers
}

fn secrets_of(cx: &Context, reader: Reader) -> Vec<&Secret> {
    let assignment = &cx.profile.assignment;
    match reader {
        Reader::Group(tag) => {
            let groups = assignment.groups.iter().filter(|group| NameTag::of(&group.name) == tag);
            groups
                .flat_map(|group| group.keys.previous.iter().chain([&group.keys.current]))
                .collect()
        }
        Reader::Dispatchers => assignment.location_secret.iter().collect(),
        Reader::Handset(identity) if identity == cx.me.identity => vec![&cx.profile.secret],
        Reader::Handset(_) => Vec::new(),
    }
}
