//! Signed declarations about emergencies, which any member can pass on.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Signable;
use crate::base::ids::{DeviceId, FleetId, NameTag, UserId};
use crate::profile::AckConditions;

/// A handset numbers its alerts upwards from a random start. IDs this close are of one series.
const SERIES_SPAN: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum EmergencyKind {
    ImminentPeril,
    Emergency,
    Alert,
}

/// Identifies one alert, or one user's declaration of a group's emergency. A cancellation names
/// this ID, so no clock is needed to tell one emergency from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct EmergencyId {
    pub kind: EmergencyKind,
    pub user: UserId,
    pub id: u32,
}

/// An [`EmergencyId`] as a declaration has it. The user is of the fleet of the declaration's author.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DeclaredId {
    kind: EmergencyKind,
    user: NameTag,
    id: u32,
}

impl DeclaredId {
    pub(crate) fn in_fleet(self, fleet: FleetId) -> EmergencyId {
        EmergencyId { kind: self.kind, user: fleet.user(self.user), id: self.id }
    }
}

impl From<EmergencyId> for DeclaredId {
    fn from(EmergencyId { kind, user, id }: EmergencyId) -> DeclaredId {
        DeclaredId { kind, user: user.tag, id }
    }
}

impl EmergencyId {
    /// Whether this is a later alert of the same series as `other`.
    pub(crate) fn replaces(self, other: EmergencyId) -> bool {
        (self.kind, other.kind, self.user)
            == (EmergencyKind::Alert, EmergencyKind::Alert, other.user)
            && (1..SERIES_SPAN).contains(&self.id.wrapping_sub(other.id))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Declaration {
    pub author: DeviceId,
    pub kind: DeclarationKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DeclarationKind {
    Begin {
        group: NameTag,
        emergency_id: DeclaredId,
    },
    End(DeclaredId),
    /// An owner's conditions for acknowledged set-up. `replaces` is a digest of the fleet file's
    /// conditions, so that a change to those ends these.
    SetConditions {
        group: NameTag,
        version: u32,
        replaces: u32,
        conditions: AckConditions,
    },
    /// The author, a person, has seen this alert.
    Answer(DeclaredId),
}

impl Signable for Declaration {
    const PURPOSE: &'static str = "notice 1";
}
