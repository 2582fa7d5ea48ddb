//! Notices who comes into reach, where they are, and who has gone.

use std::sync::Arc;
use std::time::Duration;

use super::{MISSED_HELLOS, Peer};
use crate::api::Event;
use crate::context::Context;
use crate::ids::Station;
use crate::link::frame::Frame;
use crate::location::{LocationReport, Sighting};
use crate::loss::LossMeter;
use crate::output::LinkId;
use crate::profile::Credential;
use crate::time::secs;

/// Assumed of a handset whose hello has not been heard.
const UNKNOWN_INTERVAL: Duration = secs(3);
const STATIONS_OF_ONE_HANDSET: usize = 8;
/// A longer run of missing frames is an absence or another path, not loss.
const LONGEST_RUN: u64 = 8;
const CROWD: usize = 12;

impl Context {
    pub(crate) fn is_in_crowd(&self) -> bool {
        let lists = self.peers.neighbours.iter().filter_map(|near| near.hears.as_deref());
        let own = self.peers.neighbours.len() + self.directory.strangers(self.now);
        lists.map(<[_]>::len).chain([own]).any(|count| count > CROWD)
    }

    /// Any authentic frame shows that its sender is there.
    pub(crate) fn note_sender(
        &mut self,
        frame: &Frame<'_>,
        credential: &Arc<Credential>,
        link: LinkId,
    ) {
        let (now, station) = (self.now, frame.station());
        if !self.peers.is_in_reach(station) {
            (self.peers.changed, self.peers.news) = (true, true);
            if self.peers.get(station).is_none() {
                self.peers
                    .table
                    .limit(STATIONS_OF_ONE_HANDSET, |other| other.identity == station.identity);
            }
            if !self.peers.has_in_reach(&credential.user) {
                self.tell(Event::Presence { user: credential.user.clone(), in_reach: true });
            }
        }
        let peers = &mut self.peers;
        let peer = peers.table.get_or_insert_with(station, || Peer {
            credential: credential.clone(),
            in_reach: true,
            sighting: None,
            carries_alerts: false,
            heard: now,
            relays: frame.hops,
            serial: frame.header.serial,
            hello: None,
            hears: None,
            intervals: [UNKNOWN_INTERVAL; 2],
            radio: None,
            infrastructure: None,
            direct_counter: None,
            deaf_for: 0,
            listens: None,
            came_on: None,
            loss: LossMeter::default(),
            round_trip: None,
        });
        if !Arc::ptr_eq(&peer.credential, credential) || peer.serial < frame.header.serial {
            (peer.credential, peers.changed) = (credential.clone(), true);
            peer.serial = peer.serial.max(frame.header.serial);
        }
        (peer.in_reach, peer.heard, peer.relays) = (true, now, frame.hops);
        peer.came_on = Some(link).filter(|link| *link != LinkId::Infrastructure);
        if frame.hops > 0 {
            return;
        }
        if peer.note_link(link, now) {
            (peers.changed, peers.news) = (true, true);
        }
        match peer.direct_counter.map(|last| frame.counter().checked_sub(last.saturating_add(1))) {
            Some(None) => return peers.loss.found_late(),
            Some(Some(missing @ ..=LONGEST_RUN)) => {
                peer.loss.arrived_after(missing as u16);
                peers.loss.arrived_after(missing as u16);
            }
            _ => {}
        }
        peer.direct_counter = Some(frame.counter());
    }

    /// Notes where a sender is, or that it no longer says.
    pub(crate) fn note_location(&mut self, station: Station, report: Option<&LocationReport>) {
        let Some(peer) = self.peers.table.get_mut(&station) else { return };
        let last = peer.sighting.take();
        peer.sighting =
            report.and_then(|r| Sighting::read(r, last.as_ref(), &self.profile, self.now));
    }

    /// Notices who has gone out of reach. `own_interval` is between our hellos.
    pub(crate) fn sweep_peers(&mut self, own_interval: Duration) {
        let (now, mut gone, mut near, mut direct) = (self.now, Vec::new(), 0, 0);
        self.peers.table.retain(|station, peer| {
            let revoked = self.directory.is_revoked(station.identity);
            // A crowd that has gathered since its last hello has slowed it as much as us.
            peer.intervals[0] = peer.intervals[0].max(own_interval);
            let interval = if peer.relays == 0 {
                peer.intervals[0]
            } else {
                peer.intervals[0].max(peer.intervals[1])
            };
            if peer.in_reach && (revoked || now - peer.heard >= interval.mul_f32(MISSED_HELLOS)) {
                peer.in_reach = false;
                gone.push((*station, peer.credential.user.clone()));
            }
            near += usize::from(peer.in_reach && peer.is_neighbour(now));
            direct += u32::from(peer.in_reach && peer.is_direct(now));
            !revoked
        });
        for (station, user) in gone {
            self.peers.changed = true;
            if self.peers.has_in_reach(&user) {
                self.peers.table.remove(&station);
            } else {
                self.tell(Event::Presence { user, in_reach: false });
            }
        }
        self.peers.changed |= (near, direct) != (self.peers.neighbours.len(), self.peers.direct);
    }
}
