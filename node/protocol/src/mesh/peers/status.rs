//! The peers as a console shows them.

use std::collections::BTreeMap;

use super::{Peer, Peers};
use crate::api::{KeyAge, PeerStatus};
use crate::base::ids::DeviceId;
use crate::base::time::Time;
use crate::env::local::Local;

impl Peers {
    /// The start of each handset that was heard last.
    pub(crate) fn latest_starts(&self) -> BTreeMap<DeviceId, &Peer> {
        let mut latest = BTreeMap::new();
        for (node, peer) in self.table.iter() {
            let kept: &mut &Peer = latest.entry(node.device).or_insert(peer);
            if peer.heard > kept.heard {
                *kept = peer;
            }
        }
        latest
    }

    pub(crate) fn statuses(
        &self,
        now: Time,
        local: &Local,
        has_other_keys: impl Fn(DeviceId) -> bool,
    ) -> BTreeMap<DeviceId, PeerStatus> {
        let status =
            |(device, peer): (_, &Peer)| (device, peer.status(now, local, has_other_keys(device)));
        self.latest_starts().into_iter().map(status).collect()
    }
}

impl Peer {
    fn status(&self, now: Time, local: &Local, has_other_keys: bool) -> PeerStatus {
        let direct = self.is_direct(now);
        let shared = local.profile.config.groups.iter().map(|group| &group.name);
        PeerStatus {
            user: self.member.name(),
            alias: self.member.alias(),
            in_reach: self.in_reach,
            signed_in: self.is_signed_in(),
            heard_s: (now - self.heard).as_secs() as u32,
            hops: self.hops(now),
            loss_percent: direct.then(|| (self.link.loss.reception().loss * 100.0).round() as u8),
            round_trip_ms: self.link.rtt.map(|rtt| rtt.as_millis() as u32),
            groups: shared
                .filter(|name| self.is_affiliated(local.group_named(name)))
                .cloned()
                .collect(),
            location: self.position.as_ref().map(|position| position.shown(local, now)),
            mgrs: None,
            status: self.condition.status.clone(),
            battery_percent: self.condition.battery_percent,
            keys: match self.serial.cmp(&local.member.serial()) {
                std::cmp::Ordering::Less => KeyAge::Older,
                // An authority that was restored from an old backup uses a number twice.
                std::cmp::Ordering::Equal if has_other_keys => KeyAge::Different,
                std::cmp::Ordering::Equal => KeyAge::Same,
                std::cmp::Ordering::Greater => KeyAge::Newer,
            },
        }
    }
}
