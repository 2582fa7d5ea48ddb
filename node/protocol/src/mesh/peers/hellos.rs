//! What peers say of their neighbours and wishes, and what we say of them.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use super::neighbour::{NeighbourList, Wishes};
use super::{MISSED_ON_GOOD_LINK, Peer, Peers};
use crate::base::ids::{KeyTag, NodeId, ShortAddr};
use crate::base::time::{Time, ms, secs};
use crate::wire::ext::hello::{Echo, Hello};
use crate::wire::ext::routing::{Join, Routes};
use crate::wire::message::{Incoming, Message, find};

pub(crate) const MAX_NEIGHBOURS_LISTED: usize = 480;
const RTTS_KEPT: usize = 12;
/// A neighbour whose hellos leave us out this many times in a row does not hear us. Even heavy loss
/// seldom causes that.
pub(super) const ONE_WAY_AFTER_HELLOS: u8 = 6;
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
        peer.carries_alerts = find!(frame, Message::HelloDigests(_) => ()).is_some();
        let interval = secs(hello.interval_s.max(1).into());
        if let Some(listed) = &hello.neighbours {
            peer.hello_interval = interval;
            let missing_before = peer.hellos_without_us;
            peer.hellos_without_us =
                if listed.contains(&me) { 0 } else { missing_before.saturating_add(1) };
            self.changed |= peer.hellos_without_us != missing_before;
            if peer.list.as_ref().is_none_or(|list| list.by_preference != *listed) {
                peer.list = Some(Arc::new(NeighbourList::new(listed.clone())));
                self.changed = true;
            }
        } else {
            peer.relayed_hello_interval = interval;
            let until = now + interval.mul_f32(MISSED_ON_GOOD_LINK);
            let list = || Arc::new(NeighbourList::new(hello.one_way.clone()));
            let asymmetric_link = hello.one_way.contains(&me).then(|| (list(), until));
            self.changed |= asymmetric_link.is_some() != peer.asymmetric_link.is_some();
            peer.asymmetric_link = asymmetric_link;
        }
        let state = Hello {
            neighbours: None,
            one_way: Vec::new(),
            echoes: Vec::new(),
            interval_s: 0,
            ..*hello
        };
        self.changed |= peer.hello.as_ref() != Some(&state);
        peer.hello = Some(state);
    }

    pub(crate) fn handle_routes(&mut self, node: NodeId, routes: &Routes) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        let wishes = Wishes::new(routes);
        if peer.wishes.as_deref() != Some(&wishes) {
            peer.wishes = Some(Arc::new(wishes));
            self.changed = true;
        }
        peer.sends_unicast = routes.unicast_port.is_some();
        let last = peer.hello_sequence.replace(routes.sequence);
        let missing = last.map(|last| routes.sequence.wrapping_sub(last).wrapping_sub(1));
        if let Some(missing) = missing.filter(|missing| u64::from(*missing) <= LONGEST_RUN)
            && peer.sends_unicast
        {
            peer.loss.arrived_after(missing.into());
            self.loss.arrived_after(missing.into());
        }
    }

    /// Takes a neighbour's request for a talker's frames, and corrects the lists that it shows to
    /// be stale.
    pub(crate) fn handle_join(&mut self, node: NodeId, join: &Join, now: Time) {
        self.record_wish(node, join.key, now + secs(join.lasts_s.into()).min(LONGEST_JOIN), now);
        for (other, peer) in self.table.iter_mut() {
            if *other == node {
                peer.strike(&join.lost);
                if join.is_starved {
                    Arc::make_mut(&mut peer.joins).starved_until = now + STARVED_FOR;
                }
            } else if join.lost.contains(&other.short()) {
                // A link seldom fails in one direction alone.
                peer.strike(&[node.short()]);
            }
        }
    }

    /// Records that a neighbour wants the frames of a key until some time.
    pub(crate) fn record_wish(&mut self, node: NodeId, key: KeyTag, until: Time, now: Time) {
        let Some(peer) = self.table.get_mut(&node) else { return };
        let keys = &mut Arc::make_mut(&mut peer.joins).keys;
        let earlier = keys.iter().find(|(other, _)| *other == key).map(|(_, until)| *until);
        keys.retain(|(other, until)| *other != key && now < *until);
        keys.insert(0, (key, until.max(earlier.unwrap_or(until))));
        keys.truncate(MAX_JOINED_KEYS);
        self.changed = true;
    }

    /// Leaves neighbours out of our hellos until they are heard again.
    pub(crate) fn doubt(&mut self, lost: &[ShortAddr]) {
        for (_, peer) in self.table.iter_mut().filter(|(node, _)| lost.contains(&node.short())) {
            peer.is_doubted = true;
            self.changed = true;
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
            peer.rtt = Some(rtt);
        }
    }

    /// The neighbours that we hear well, for a hello to list, with our preferred relays first.
    ///
    /// As in RFC 6621, a relay with more neighbours is preferred. Handsets near each other thus
    /// choose the same few relays.
    pub(crate) fn list_for_hello(&self, now: Time) -> Vec<ShortAddr> {
        let mut good: Vec<_> =
            self.table.iter().filter(|(_, peer)| peer.is_heard_well(now)).collect();
        good.sort_by_cached_key(|(node, peer)| {
            let relays = peer.hello.as_ref().is_some_and(|hello| hello.relays);
            let degree = peer.list.as_ref().map_or(0, |list| list.by_preference.len());
            let quality = self.quality_of(peer, now);
            (!relays, quality, peer.wishes.is_none(), Reverse(degree), node.short())
        });
        good.iter().map(|(node, _)| node.short()).take(MAX_NEIGHBOURS_LISTED).collect()
    }

    /// Neighbours that we hear well, that do not hear us, and that no common neighbour serves.
    pub(crate) fn one_way_links(&self, now: Time) -> Vec<ShortAddr> {
        let is_served = |peer: &Peer| {
            let mut two_way =
                self.neighbours.iter().filter(|near| near.quality == super::LinkQuality::Good);
            two_way.any(|near| {
                near.relays && peer.list.as_ref().is_some_and(|list| list.contains(near.short))
            })
        };
        let is_one_way = |peer: &Peer| {
            peer.hellos_without_us >= ONE_WAY_AFTER_HELLOS
                && peer.is_heard_well(now)
                && !is_served(peer)
        };
        let one_way = self.table.iter().filter(|(_, peer)| is_one_way(peer));
        one_way.map(|(node, _)| node.short()).take(MAX_ONE_WAY).collect()
    }
}

impl Peer {
    fn strike(&mut self, lost: &[ShortAddr]) {
        if let Some(list) = &mut self.list {
            *list = Arc::new(list.without(lost));
        }
    }
}
