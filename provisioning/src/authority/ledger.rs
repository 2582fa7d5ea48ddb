//! What the authority has issued and revoked. It holds no secret: every key is derived from the
//! authority's one secret and a generation that is counted here, so none is ever overwritten.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};
use talkaround_protocol::DeviceId;
use talkaround_protocol::crypto::Secret;
use talkaround_protocol::profile::{Keys, Network};
use talkaround_store::Error;
use talkaround_store::files::{self, PRIVATE};

pub(super) const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Ledger {
    pub version: u32,
    /// The number of the last issue.
    pub serial: u32,
    pub issued_unix_s: Option<u64>,
    /// The authority was restored, and issues nothing until it has caught up with its fleet.
    pub may_be_behind: bool,
    /// Issues that this ledger has forgotten may have used any generation below this one.
    pub spent_below: u32,
    /// The users whose PINs were lost with a later fleet file. The next issue empties this.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub lost_pins: BTreeSet<String>,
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
    /// The length that `revoked` had in the last issue.
    pub revocations_issued: Option<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct HandsetRecord {
    pub user: String,
    pub generation: u32,
    /// The handset's device ID in the last issue, or `None` once it is revoked.
    #[serde(rename = "identity")]
    pub device: Option<DeviceId>,
    /// The issue that first had this device ID.
    pub since: Option<u32>,
    /// The handset gets no new bundle, though the fleet file still lists it.
    pub barred: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Revoked {
    pub handset: String,
    #[serde(rename = "identity")]
    pub device: DeviceId,
    pub erase: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct KeyRecord {
    /// It is never more than the number of the issue, because an issue changes a key at most once.
    generation: u32,
    /// The generation before this one, if that is not simply one less.
    #[serde(skip_serializing_if = "Option::is_none")]
    previous: Option<u32>,
    overlap_below_serial: u32,
    holders: BTreeSet<DeviceId>,
    pub change_planned: bool,
}

impl KeyRecord {
    /// Changes the key if a holder has left, if a change was planned, or if a forgotten issue may
    /// have given it to others. Returns whether it did.
    pub(super) fn give_to(
        &mut self,
        holders: BTreeSet<DeviceId>,
        serial: u32,
        spent_below: u32,
    ) -> bool {
        let is_spent = self.generation < spent_below;
        let someone_left = is_spent || !self.holders.is_subset(&holders);
        let changes = std::mem::take(&mut self.change_planned) || someone_left;
        if changes {
            self.previous = is_spent.then_some(self.generation);
            self.generation = if is_spent { serial } else { self.generation + 1 };
            self.overlap_below_serial = if someone_left { 0 } else { serial };
        }
        self.holders = holders;
        changes
    }

    /// Takes on the generation of a key that an issue gave out.
    pub(super) fn learn(&mut self, master: &Secret, purpose: &str, key: &Secret, serial: u32) {
        let is_its =
            |generation: &u32| derive(master, purpose, *generation).expose() == key.expose();
        self.generation = (0..=serial).find(is_its).unwrap_or(self.generation);
    }

    pub(super) fn keys(&self, master: &Secret, purpose: &str) -> Keys {
        let of = |generation: u32| derive(master, purpose, generation);
        Keys {
            current: of(self.generation),
            previous: self.previous.or(self.generation.checked_sub(1)).map(of),
            overlap_below_serial: self.overlap_below_serial,
        }
    }
}

fn derive(master: &Secret, purpose: &str, generation: u32) -> Secret {
    master.derive(&format!("{purpose} {generation}"))
}

pub(super) fn channel_of(network: &Network) -> String {
    format!("{} {} {}", network.ipv4, network.ipv6, network.port)
}

impl Ledger {
    pub(super) fn save(&mut self, path: &Path) -> Result<(), Error> {
        self.version = VERSION;
        let json = serde_json::to_vec_pretty(self).expect("a ledger serialises");
        files::replace(path, &json, PRIVATE)
    }

    /// Has a handset's key refused from the next issue on. A later handset of the same name gets a
    /// new key.
    pub(super) fn revoke(&mut self, handset: &str) {
        let Some(record) = self.handsets.get_mut(handset) else { return };
        if let Some(device) = record.device.take() {
            record.generation += 1;
            self.revoked.push(Revoked { handset: handset.to_owned(), device, erase: false });
        }
    }
}
