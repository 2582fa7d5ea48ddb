//! The peers as a console shows them.

use std::collections::BTreeMap;

use super::Peer;
use crate::api::{KeyAge, PeerStatus};
use crate::context::Context;
use crate::ids::NameTag;

impl Context {
    pub(crate) fn peer_statuses(&self) -> Vec<PeerStatus> {
        // One row for each handset: its earlier starts are the same handset.
        let mut newest = BTreeMap::new();
        for (station, peer) in self.peers.table.iter() {
            let kept: &mut &Peer =
                newest.entry((&peer.credential.user, station.identity)).or_insert(peer);
            if peer.heard > kept.heard {
                *kept = peer;
            }
        }
        newest.into_values().map(|peer| self.peer_status(peer)).collect()
    }

    fn peer_status(&self, peer: &Peer) -> PeerStatus {
        let direct = peer.is_direct(self.now);
        let shared = self.profile.assignment.groups.iter().map(|group| &group.name);
        PeerStatus {
            user: peer.credential.user.clone(),
            alias: peer.credential.alias.clone(),
            in_reach: peer.in_reach,
            signed_in: peer.hello.as_ref().is_none_or(|hello| hello.signed_in),
            heard_s: (self.now - peer.heard).as_secs() as u32,
            hops: if direct { 1 } else { peer.relays.saturating_add(1) },
            loss_percent: direct.then(|| (peer.loss.reception().loss * 100.0).round() as u8),
            round_trip_ms: peer.round_trip.map(|round_trip| round_trip.as_millis() as u32),
            groups: shared.filter(|name| peer.is_affiliated(NameTag::of(name))).cloned().collect(),
            location: peer.sighting.as_ref().map(|sighting| sighting.shown(self.now)),
            keys: match peer.serial.cmp(&self.credential.serial) {
                std::cmp::Ordering::Less => KeyAge::Older,
                std::cmp::Ordering::Equal => KeyAge::Same,
                std::cmp::Ordering::Greater => KeyAge::Newer,
            },
        }
    }
}
