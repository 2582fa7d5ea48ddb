//! What the authority has issued and revoked. It holds no secret: every key is derived from the
//! authority's one secret and a generation that is counted here, so none is ever overwritten.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use talkaround_protocol::DeviceId;
use talkaround_protocol::crypto::Secret;
use talkaround_protocol::profile::Keys;

pub(super) const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Ledger {
    pub version: u32,
    /// The number of the last issue.
    pub serial: u32,
    /// The multicast addresses and port of the last issue.
    pub channel: Option<String>,
    /// The Wi-Fi frequency of the last issue.
    pub frequency_mhz: Option<u16>,
    pub fleet_key: KeyRecord,
    pub location_key: KeyRecord,
    pub groups: BTreeMap<String, KeyRecord>,
    /// Each handset's record, by the name of its bundle.
    pub handsets: BTreeMap<String, HandsetRecord>,
    pub revoked: Vec<Revoked>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct HandsetRecord {
    pub user: String,
    pub generation: u32,
    /// The handset's device ID in the last issue, or `None` once it is revoked.
    pub identity: Option<DeviceId>,
    /// The handset gets no new bundle, though the fleet file still lists it.
    pub barred: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Revoked {
    pub handset: String,
    pub identity: DeviceId,
    pub erase: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct KeyRecord {
    generation: u32,
    overlap_below_serial: u32,
    holders: BTreeSet<DeviceId>,
    pub change_planned: bool,
}

impl KeyRecord {
    /// Changes the key if a holder has left, or if a change was planned. Returns whether it did.
    pub(super) fn give_to(&mut self, holders: BTreeSet<DeviceId>, serial: u32) -> bool {
        let someone_left = !self.holders.is_subset(&holders);
        let changes = std::mem::take(&mut self.change_planned) || someone_left;
        if changes {
            self.generation += 1;
            self.overlap_below_serial = if someone_left { 0 } else { serial };
        }
        self.holders = holders;
        changes
    }

    pub(super) fn keys(&self, master: &Secret, purpose: &str) -> Keys {
        let of = |generation: u32| master.derive(&format!("{purpose} {generation}"));
        Keys {
            current: of(self.generation),
            previous: self.generation.checked_sub(1).map(of),
            overlap_below_serial: self.overlap_below_serial,
        }
    }
}

impl Ledger {
    /// Has a handset's key refused from the next issue on. A later handset of the same name gets a
    /// new key.
    pub(super) fn revoke(&mut self, handset: &str) {
        let Some(record) = self.handsets.get_mut(handset) else { return };
        if let Some(identity) = record.identity.take() {
            record.generation += 1;
            self.revoked.push(Revoked { handset: handset.to_owned(), identity, erase: false });
        }
    }
}
