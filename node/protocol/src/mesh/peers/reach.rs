//! Notices who comes into reach, where they are, and who has gone.

use std::sync::Arc;
use std::time::Duration;

use super::hellos::LONGEST_RUN;
use super::link::{MISSED_HELLOS, PeerLink};
use super::{Peer, Peers};
use crate::api::Event;
use crate::base::ids::{LinkId, NodeId};
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::link::directory::Directory;
use crate::location::peer::PeerPosition;
use crate::profile::Member;
use crate::wire::ext::location::LocationReport;
use crate::wire::frame::Frame;

/// This interval between hellos is assumed of a handset until one of them is heard.
const UNKNOWN_INTERVAL: Duration = secs(3);
const NODES_OF_ONE_HANDSET: usize = 8;

impl Peers {
    /// Records that the sender of an authentic frame is in reach, and counts the frames that were
    /// lost before it.
    pub(crate) fn record_sender(
        &mut self,
        now: Time,
        fx: &mut Effects,
        frame: &Frame<'_>,
        member: &Arc<Member>,
        link: LinkId,
    ) {
        let node = frame.node();
        if !self.is_in_reach(node) {
            self.changed = true;
            self.news = true;
            if self.get(node).is_none() {
                self.table.limit(NODES_OF_ONE_HANDSET, |other| other.device == node.device);
            }
            if !self.has_in_reach(&member.user) {
                fx.emit(Event::Presence { user: member.name(), in_reach: true });
            }
        }

        let peer = self.table.get_or_insert_with(node, || Peer {
            member: member.clone(),
            in_reach: true,
            position: None,
            condition: Default::default(),
            condition_counter: 0,
            heard: now,
            relays: frame.hops,
            serial: frame.header.serial,
            role: None,
            relayed_hello_interval: UNKNOWN_INTERVAL,
            link: PeerLink::new(UNKNOWN_INTERVAL),
        });
        if !Arc::ptr_eq(&peer.member, member) || peer.serial < frame.header.serial {
            peer.member = member.clone();
            self.changed = true;
            peer.serial = peer.serial.max(frame.header.serial);
        }
        peer.in_reach = true;
        peer.heard = now;
        self.changed |= peer.relays != frame.hops && (peer.link.is_doubted || !peer.is_direct(now));
        peer.relays = frame.hops;
        peer.link.came_on = Some(link).filter(|link| *link != LinkId::Infrastructure);
        if frame.hops > 0 {
            return;
        }
        // A doubt that proves wrong is not worth an early hello.
        let was_doubted = peer.link.is_doubted;
        if peer.record_link(link, now) {
            self.changed = true;
            self.news |= !was_doubted;
        }
        match peer
            .link
            .direct_counter
            .map(|last| frame.counter().checked_sub(last.saturating_add(1)))
        {
            _ if peer.link.sends_unicast => {}
            Some(None) => return self.loss.found_late(),
            Some(Some(missing @ ..=LONGEST_RUN)) => {
                peer.link.loss.arrived_after(missing as u16);
                self.loss.arrived_after(missing as u16);
            }
            _ => {}
        }
        peer.link.direct_counter = Some(frame.counter());
    }

    /// Records where a sender is. With no report, the sender no longer shares its position.
    pub(crate) fn record_location(
        &mut self,
        now: Time,
        local: &Local,
        node: NodeId,
        report: Option<&LocationReport>,
    ) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        let last = peer.position.take();
        peer.position = report.and_then(|r| PeerPosition::read(r, last.as_ref(), local, now));
    }

    /// Marks the peers that have gone out of reach. `own_interval` is the time between our own
    /// hellos.
    pub(crate) fn expire(
        &mut self,
        now: Time,
        directory: &Directory,
        fx: &mut Effects,
        own_interval: Duration,
    ) {
        self.forget_dispersed(now, own_interval);
        let mut gone = Vec::new();
        let mut near = 0;
        let mut direct = 0;
        let mut heard_well = 0;
        self.table.retain(|node, peer| {
            let revoked = directory.is_revoked(node.device);
            // If more neighbours have gathered since the peer's last hello, its hellos have slowed
            // as much as ours.
            peer.link.hello_interval = peer.link.hello_interval.max(own_interval);
            let interval = if peer.relays == 0 {
                peer.link.hello_interval
            } else {
                peer.link.hello_interval.max(peer.relayed_hello_interval)
            };
            if peer.in_reach && (revoked || now - peer.heard >= interval.mul_f32(MISSED_HELLOS)) {
                peer.in_reach = false;
                gone.push((*node, peer.member.user.clone()));
            }
            near += usize::from(peer.in_reach && peer.link.is_neighbour(now));
            direct += u32::from(peer.in_reach && peer.is_direct(now));
            heard_well += usize::from(peer.in_reach && peer.link.is_heard_well(now));
            !revoked
        });
        for (node, user) in gone {
            self.changed = true;
            if self.has_in_reach(&user) {
                self.table.remove(&node);
            } else {
                fx.emit(Event::Presence { user: user.name, in_reach: false });
            }
        }
        self.changed |=
            (near, direct, heard_well) != (self.neighbours.len(), self.direct, self.heard_well);
    }
}
