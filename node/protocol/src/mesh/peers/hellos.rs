//! What peers say of their neighbours and wishes, and what we say of them.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use super::link::{MAX_NEIGHBOURS_LISTED, MISSED_ON_GOOD_LINK};
use super::neighbour::{NeighbourList, Wishes};
use super::{CROWD, Peer, Peers};
use crate::base::ids::{KeyTag, NodeId, ShortAddr};
use crate::base::time::{Time, ms, secs};
use crate::profile::{MAX_STATUS_OCTETS, Right};
use crate::wire::ext::hello::{Condition, Echo, Hello};
use crate::wire::ext::routing::{Join, Routes};
use crate::wire::message::Incoming;

const RTTS_KEPT: usize = 12;
const MAX_ONE_WAY: usize = 32;
/// A longer run of missing frames is not counted as loss, because the sender was away or used
/// another path.
pub(super) const LONGEST_RUN: u64 = 8;
const MAX_JOINED_KEYS: usize = 16;
const LONGEST_JOIN: Duration = secs(20);
const STARVED_FOR: Duration = ms(1500);

impl Peers {
    pub(crate) fn handle_hello(
        &mut self,
        frame: &Incoming,
        hello: &Hello,
        me: ShortAddr,
        now: Time,
    ) {
        let Some(peer) = self.table.get_mut(&frame.node) else { return };
        let interval = secs(hello.interval_s.max(1).into());
        if let Some(listed) = &hello.neighbours {
            peer.link.hello_interval = interval;
            peer.link.hellos_without_us = if listed.contains(&me) {
                0
            } else {
                peer.link.hellos_without_us.saturating_add(1)
            };
            if peer.link.list.as_ref().is_none_or(|list| list.by_preference != *listed) {
                peer.link.list = Some(Arc::new(NeighbourList::new(listed.clone())));
            }
            peer.link.unreached = hello.one_way.iter().take(MAX_ONE_WAY).copied().collect();
        } else {
            peer.relayed_hello_interval = interval;
            let until = now + interval.mul_f32(MISSED_ON_GOOD_LINK);
            let list = || Arc::new(NeighbourList::new(hello.one_way.clone()));
            let asymmetric_link = hello.one_way.contains(&me).then(|| (list(), until));
            self.changed |= asymmetric_link.is_some() != peer.link.asymmetric_link.is_some();
            peer.link.asymmetric_link = asymmetric_link;
        }
        self.changed |= peer.role.replace(hello.role) != Some(hello.role);
        self.refresh_neighbour(frame.node, now);
    }

    pub(crate) fn handle_routes(&mut self, node: NodeId, routes: &Routes, now: Time) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        let wishes = Wishes::new(routes, peer.link.wishes.as_deref());
        if peer.link.wishes.as_deref() != Some(&wishes) {
            peer.link.wishes = Some(Arc::new(wishes));
        }
        peer.link.sends_unicast = routes.unicast_port.is_some();
        let last = peer.link.hello_sequence.replace(routes.sequence);
        let missing = last.map(|last| routes.sequence.wrapping_sub(last).wrapping_sub(1));
        if let Some(missing) = missing.filter(|missing| u64::from(*missing) <= LONGEST_RUN)
            && peer.link.sends_unicast
        {
            peer.link.loss.arrived_after(missing.into());
            self.loss.arrived_after(missing.into());
        }
        self.refresh_neighbour(node, now);
    }

    /// Takes a neighbour's request for a talker's frames, and corrects the lists that it shows to
    /// be stale.
    pub(crate) fn handle_join(&mut self, node: NodeId, join: &Join, now: Time) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        peer.link.correct_list(&join.lost, join.hears_talker.then_some(join.talker));
        if join.is_starved {
            Arc::make_mut(&mut peer.link.requests).starved_until = now + STARVED_FOR;
        }
        self.record_wish(node, join.key, now + secs(join.lasts_s.into()).min(LONGEST_JOIN), now);
        // A link seldom fails, or works, in one direction alone.
        let is_named =
            |short| join.lost.contains(&short) || join.hears_talker && short == join.talker;
        let named: Vec<_> = self
            .table
            .iter()
            .map(|(other, _)| *other)
            .filter(|other| is_named(other.short()))
            .collect();
        for other in named {
            if let Some(peer) = self.table.get_mut(&other) {
                peer.link.correct_list(&[node.short()], join.hears_talker.then_some(node.short()));
            }
            self.refresh_neighbour(other, now);
        }
    }

    /// Brings one entry of the list of neighbours up to date, which is far quicker than all.
    fn refresh_neighbour(&mut self, node: NodeId, now: Time) {
        let near = self.get(node).and_then(|peer| self.as_neighbour(node, peer, now));
        let index = self.neighbours.binary_search_by_key(&node.short(), |near| near.short);
        if let (Some(near), Ok(index)) = (near, index) {
            self.has_crowded_neighbour |=
                near.list.as_ref().is_some_and(|list| list.by_preference.len() > CROWD);
            self.neighbours[index] = near;
            self.revision += 1;
        }
    }

    /// Records a peer's condition. Returns whether their status has changed. A frame that was
    /// overtaken changes nothing.
    pub(crate) fn record_condition(&mut self, frame: &Incoming, condition: &Condition) -> bool {
        let is_newer = |peer: &&mut Peer| frame.counter > peer.condition_counter;
        let Some(peer) = self.table.get_mut(&frame.node).filter(is_newer) else { return false };
        let mut condition = condition.clone();
        condition.status.take_if(|status| status.len() > MAX_STATUS_OCTETS);
        condition.gateway.take_if(|_| !frame.sender.may(Right::Gateway));
        peer.condition_counter = frame.counter;
        peer.position
            .take_if(|_| condition.withholds_position && !peer.condition.withholds_position);
        std::mem::replace(&mut peer.condition, condition).status != peer.condition.status
    }

    pub(crate) fn record_key(&mut self, node: NodeId, is_other: bool) {
        if let Some(peer) = self.table.get_mut(&node) {
            self.changed |= std::mem::replace(&mut peer.link.has_other_key, is_other) != is_other;
        }
    }

    /// Records that a neighbour wants the frames of a key until some time.
    pub(crate) fn record_wish(&mut self, node: NodeId, key: KeyTag, until: Time, now: Time) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        let keys = &mut Arc::make_mut(&mut peer.link.requests).keys;
        let earlier = keys.iter().find(|(other, _)| *other == key).map(|(_, until)| *until);
        keys.retain(|(other, until)| *other != key && now < *until);
        keys.insert(0, (key, until.max(earlier.unwrap_or(until))));
        keys.truncate(MAX_JOINED_KEYS);
        self.refresh_neighbour(node, now);
    }

    /// Records what a request of ours tells the neighbours. Those that it says are lost stay out of
    /// our hellos until they are heard again.
    pub(crate) fn record_own_join(&mut self, join: &Join) {
        for (node, peer) in self.table.iter_mut() {
            if join.lost.contains(&node.short()) {
                peer.link.is_doubted = true;
                peer.link.is_listed = false;
                self.changed = true;
            }
            peer.link.is_listed |= join.hears_talker && node.short() == join.talker;
        }
    }

    /// Records that a hello of ours has listed the neighbours that we hear well.
    pub(crate) fn record_own_hello(&mut self, now: Time) {
        self.news = false;
        for peer in self.table.values_mut() {
            peer.link.is_listed = peer.link.is_heard_well(now);
        }
    }

    pub(crate) fn handle_echo(&mut self, from: NodeId, echo: &Echo, own_clock_ms: u64) {
        let elapsed = (own_clock_ms as u16).wrapping_sub(echo.clock_ms);
        let Some(rtt) = elapsed.checked_sub(echo.held_ms).map(|rest| ms(rest.into())) else {
            return;
        };
        if self.rtts.len() == RTTS_KEPT {
            self.rtts.pop_front();
        }
        self.rtts.push_back(rtt);
        if let Some(peer) = self.table.get_mut(&from) {
            peer.link.rtt = Some(rtt);
        }
    }

    /// The neighbours that we hear well, for a hello to list, with our preferred relays first.
    ///
    /// As in RFC 6621, a relay with more neighbours is preferred. Handsets near each other thus
    /// choose the same few relays.
    pub(crate) fn list_for_hello(&self, now: Time) -> Vec<ShortAddr> {
        let mut good: Vec<_> =
            self.table.iter().filter(|(_, peer)| peer.link.is_heard_well(now)).collect();
        good.sort_by_cached_key(|(node, peer)| {
            let relays = peer.role.is_some_and(|role| role.relays);
            let degree = peer.link.list.as_ref().map_or(0, |list| list.by_preference.len());
            let quality = self.quality_of(peer, now);
            (!relays, quality, peer.link.wishes.is_none(), Reverse(degree), node.short())
        });
        good.iter().map(|(node, _)| node.short()).take(MAX_NEIGHBOURS_LISTED).collect()
    }

    /// Neighbours that we hear well and that do not hear us, for a hello that lists `listed` others.
    pub(crate) fn unreached(&self, now: Time, listed: usize) -> Vec<ShortAddr> {
        let room = MAX_NEIGHBOURS_LISTED.saturating_sub(listed).min(MAX_ONE_WAY);
        let one_way = self.table.iter().filter(|(_, peer)| peer.link.is_one_way(now));
        one_way.map(|(node, _)| node.short()).take(room).collect()
    }

    /// Neighbours that we hear well, that do not hear us, and that no common neighbour serves.
    pub(crate) fn one_way_links(&self, now: Time) -> Vec<ShortAddr> {
        let is_served = |peer: &Peer| {
            let mut two_way =
                self.neighbours.iter().filter(|near| near.quality == super::LinkQuality::Good);
            two_way.any(|near| {
                near.relays && peer.link.list.as_ref().is_some_and(|list| list.contains(near.short))
            })
        };
        let one_way =
            self.table.iter().filter(|(_, peer)| peer.link.is_one_way(now) && !is_served(peer));
        one_way.map(|(node, _)| node.short()).take(MAX_ONE_WAY).collect()
    }
}
