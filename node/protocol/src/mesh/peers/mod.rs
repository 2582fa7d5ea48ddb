//! The table of other handsets.

mod reach;
mod status;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::hello::MAX_NEIGHBOURS_LISTED;
use super::link_stats::Measured;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{LinkId, NameTag, NodeId, ShortAddr};
use crate::base::loss::LossMeter;
use crate::base::time::{Time, ms, secs};
use crate::location::peer::PeerPosition;
use crate::profile::Credential;
use crate::wire::ext::hello::{Echo, Hello};
use crate::wire::frame::{Frame, Scope};
use crate::wire::message::{Incoming, Message, find};

/// A handset is out of reach once this many of its hellos are missing.
const MISSED_HELLOS: f32 = 5.5;
/// A neighbour is listed in our hellos, and so is counted on by relays, only while fewer than this
/// many of its hellos are missing.
const MISSED_ON_GOOD_LINK: f32 = 2.6;
const UNKNOWN_RTT: Duration = ms(6);
const RTTS_KEPT: usize = 12;
/// One loss in this many frames is assumed until more have been counted.
const LOSS_PRIOR: f32 = 8.0;
/// A neighbour whose hellos leave us out this many times in a row does not hear us. Even heavy loss
/// seldom causes that.
const ONE_WAY_AFTER_HELLOS: u8 = 6;
const MAX_ONE_WAY: usize = 32;

#[derive(Clone)]
pub(crate) struct Peer {
    pub credential: Arc<Credential>,
    pub in_reach: bool,
    pub position: Option<PeerPosition>,
    /// Its hellos show that it reads and passes on the records of alerts, as no released handset
    /// does.
    pub carries_alerts: bool,
    heard: Time,
    relays: u8,
    serial: u32,
    hello: Option<Hello>,
    two_hop_neighbours: Option<Arc<[ShortAddr]>>,
    /// The time between the peer's hellos to its neighbours.
    hello_interval: Duration,
    /// The time between the peer's relayed hellos.
    relayed_hello_interval: Duration,
    /// The radio on which the peer was last heard with no relay, and when.
    radio: Option<(LinkId, Time)>,
    infrastructure: Option<Time>,
    direct_counter: Option<u64>,
    /// The number of the peer's hellos in a row that did not list us.
    hellos_without_us: u8,
    /// Set if the link is asymmetric: this peer receives our frames, but we do not receive its
    /// frames directly. It holds the one-way neighbours from the peer's last relayed hello, and
    /// when that list expires.
    asymmetric_link: Option<(Arc<[ShortAddr]>, Time)>,
    /// The radio that the peer's last frame came on, whether or not it was relayed.
    came_on: Option<LinkId>,
    loss: LossMeter<64>,
    rtt: Option<Duration>,
}

impl Peer {
    pub(crate) fn is_affiliated(&self, group: NameTag) -> bool {
        let index = self.credential.groups.iter().position(|tag| *tag == group);
        let says_so = |index| {
            let bit = 1u64.checked_shl(index as u32).unwrap_or(0);
            self.hello.as_ref().is_none_or(|hello| hello.signed_in && hello.affiliated & bit != 0)
        };
        index.is_some_and(says_so)
    }

    pub(crate) fn has_said_hello(&self) -> bool {
        self.hello.is_some()
    }

    fn is_recent(&self, heard: Time, now: Time, missed: f32) -> bool {
        (now - heard).as_secs_f32() < self.hello_interval.as_secs_f32() * missed
    }

    fn radio_link(&self, now: Time, missed: f32) -> Option<LinkId> {
        self.radio.filter(|(_, heard)| self.is_recent(*heard, now, missed)).map(|(link, _)| link)
    }

    /// The radio on which the peer may hear us, and the other handsets that it hears.
    fn as_neighbour(&self, now: Time) -> Option<(LinkId, Option<Arc<[ShortAddr]>>)> {
        let heard =
            self.radio_link(now, MISSED_HELLOS).map(|link| (link, self.two_hop_neighbours.clone()));
        let asymmetric_link = self.asymmetric_link.as_ref().filter(|(_, until)| now < *until);
        heard.or_else(|| Some((self.came_on?, Some(asymmetric_link?.0.clone()))))
    }

    fn is_neighbour(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some() || self.as_neighbour(now).is_some()
    }

    fn is_on_infrastructure(&self, now: Time) -> bool {
        let heard =
            self.infrastructure.is_some_and(|heard| self.is_recent(heard, now, MISSED_HELLOS));
        heard && self.hello.as_ref().is_some_and(|hello| hello.on_infrastructure)
    }

    fn is_direct(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some() || self.is_on_infrastructure(now)
    }

    fn record_link(&mut self, link: LinkId, now: Time) -> bool {
        let before =
            (self.radio_link(now, MISSED_ON_GOOD_LINK).is_some(), self.is_on_infrastructure(now));
        match link {
            LinkId::Radio(_) => self.radio = Some((link, now)),
            LinkId::Infrastructure => self.infrastructure = Some(now),
        }
        before
            != (self.radio_link(now, MISSED_ON_GOOD_LINK).is_some(), self.is_on_infrastructure(now))
    }
}

fn sorted(list: &[ShortAddr]) -> Arc<[ShortAddr]> {
    let mut list = list.to_vec();
    list.sort_unstable();
    list.dedup();
    list.into()
}

/// A handset in radio range, as a relay needs to know it.
#[derive(Clone, PartialEq)]
pub(crate) struct Neighbour {
    pub short: ShortAddr,
    pub link: LinkId,
    /// The handsets that this neighbour hears well, sorted. It is `None` until the neighbour's
    /// first hello.
    pub two_hop_neighbours: Option<Arc<[ShortAddr]>>,
    /// The neighbour's list has us in it. Otherwise the list is missing or stale, or the neighbour
    /// cannot hear what we relay.
    pub is_symmetric: bool,
    pub relays: bool,
    pub on_infrastructure: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Peers {
    table: BoundedMap<NodeId, Peer, 4096>,
    loss: LossMeter<256>,
    rtts: VecDeque<Duration>,
    /// The table has changed, so the fields below must be worked out again.
    changed: bool,
    audiences: BTreeMap<NameTag, u32>,
    pub neighbours: Arc<[Neighbour]>,
    /// The neighbours that our last hello listed, sorted.
    pub published: Arc<[ShortAddr]>,
    pub in_reach: u32,
    pub direct: u32,
    /// A handset that does not carry alerts is in reach, or is even a neighbour.
    pub has_released_in_reach: bool,
    pub has_released_neighbour: bool,
    /// The oldest issue in reach among the handsets of each scope.
    oldest_serials: BTreeMap<Scope, u32>,
    farthest_relays: u8,
    /// A neighbour has appeared since the last hello.
    pub(crate) news: bool,
}

impl Peers {
    pub(crate) fn get(&self, node: NodeId) -> Option<&Peer> {
        self.table.get(&node)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Peer> {
        self.table.values()
    }

    pub(crate) fn is_in_reach(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|peer| peer.in_reach)
    }

    /// How many others may answer something sent to this scope.
    pub(crate) fn audience(&self, scope: Scope) -> u32 {
        match scope {
            Scope::Group(group) => self.audiences.get(&group).copied().unwrap_or(0),
            Scope::Bootstrap | Scope::Fleet => self.in_reach,
            Scope::Unicast(_) | Scope::Call => 1,
        }
    }

    /// The oldest issue in reach, among those whom this scope is for.
    pub(crate) fn oldest_serial(&self, scope: Scope) -> u32 {
        self.oldest_serials.get(&scope).copied().unwrap_or(u32::MAX)
    }

    pub(crate) fn is_on_infrastructure(&self, node: NodeId, now: Time) -> bool {
        self.get(node).is_some_and(|peer| peer.is_on_infrastructure(now))
    }

    /// Records that a frame that we already have has come over a second link too.
    pub(crate) fn handle_copy(&mut self, frame: &Frame<'_>, link: LinkId, now: Time) {
        if let Some(peer) = self.table.get_mut(&frame.node())
            && frame.hops == 0
            && peer.direct_counter == Some(frame.counter())
            && now - peer.heard < secs(1)
        {
            self.changed |= peer.record_link(link, now);
        }
    }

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
        if hello.neighbours.is_none() {
            peer.relayed_hello_interval = interval;
            let until = now + peer.relayed_hello_interval.mul_f32(MISSED_ON_GOOD_LINK);
            let asymmetric_link =
                hello.one_way.contains(&me).then(|| (sorted(&hello.one_way), until));
            self.changed |= asymmetric_link.is_some() != peer.asymmetric_link.is_some();
            peer.asymmetric_link = asymmetric_link;
        }
        if let Some(two_hop_neighbours) = &hello.neighbours {
            peer.hello_interval = interval;
            peer.hellos_without_us = if two_hop_neighbours.contains(&me) {
                0
            } else {
                peer.hellos_without_us.saturating_add(1)
            };
            let two_hop_neighbours = Some(sorted(two_hop_neighbours));
            if peer.two_hop_neighbours != two_hop_neighbours {
                peer.two_hop_neighbours = two_hop_neighbours;
                self.changed = true;
            }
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

    /// Returns the neighbours that we hear well, for a hello to list, and remembers that list.
    pub(crate) fn publish(&mut self, now: Time) -> Vec<ShortAddr> {
        let good = |peer: &Peer| peer.radio_link(now, MISSED_ON_GOOD_LINK).is_some();
        let good = self.table.iter().filter(|(_, peer)| good(peer));
        let list: Vec<_> = good.map(|(node, _)| node.short()).take(MAX_NEIGHBOURS_LISTED).collect();
        let published = sorted(&list);
        if published != self.published {
            self.published = published;
        }
        list
    }

    /// Neighbours that we hear well, and that do not hear us.
    pub(crate) fn one_way_links(&self, now: Time) -> Vec<ShortAddr> {
        let is_one_way = |peer: &Peer| {
            peer.hellos_without_us >= ONE_WAY_AFTER_HELLOS
                && peer.radio_link(now, MISSED_ON_GOOD_LINK).is_some()
        };
        let one_way = self.table.iter().filter(|(_, peer)| is_one_way(peer));
        one_way.map(|(node, _)| node.short()).take(MAX_ONE_WAY).collect()
    }

    /// Whether anyone is known to be beyond our own range.
    pub(crate) fn is_meshed(&self, me: ShortAddr) -> bool {
        // This is a table and not a set, because it is asked about every entry of every neighbour's
        // list.
        let mut known = vec![false; 1 << u16::BITS];
        for short in self.neighbours.iter().map(|near| near.short).chain([me]) {
            known[usize::from(short.0)] = true;
        }
        let heard_by_neighbours =
            self.neighbours.iter().filter_map(|near| near.two_hop_neighbours.as_deref());
        let links: BTreeSet<LinkId> = self.neighbours.iter().map(|near| near.link).collect();
        self.farthest_relays > 0
            || links.len() > 1
            || self.direct as usize > self.neighbours.len() && !self.neighbours.is_empty()
            || self
                .table
                .values()
                .any(|peer| peer.in_reach && peer.hello.as_ref().is_some_and(|h| h.bridges))
            || heard_by_neighbours.flatten().any(|short| !known[usize::from(short.0)])
    }

    pub(crate) fn measured(&self) -> Measured {
        let mut rtts = Vec::from(self.rtts.clone());
        rtts.sort();
        // The upper quartile is used, so that one delay of a busy computer does not slow every
        // press.
        let rtt = rtts.get(rtts.len().saturating_sub(1) * 3 / 4).copied();
        Measured {
            rtt: rtt.unwrap_or(UNKNOWN_RTT).max(ms(1)),
            loss: self.loss.cautious_loss(LOSS_PRIOR),
            relays: self.farthest_relays,
            neighbours: self.direct,
        }
    }

    /// Works out the counts and the list of neighbours, if the table has changed. Returns whether
    /// it had.
    pub(crate) fn summarise(&mut self, now: Time) -> bool {
        if !std::mem::take(&mut self.changed) {
            return false;
        }
        let mut neighbours = Vec::new();
        self.audiences.clear();
        self.oldest_serials.clear();
        self.in_reach = 0;
        self.direct = 0;
        self.farthest_relays = 0;
        self.has_released_in_reach = false;
        self.has_released_neighbour = false;
        for (node, peer) in self.table.iter().filter(|(_, peer)| peer.in_reach) {
            self.in_reach += 1;
            for scope in
                peer.credential.groups.iter().copied().map(Scope::Group).chain([Scope::Fleet])
            {
                let oldest = self.oldest_serials.entry(scope).or_insert(peer.serial);
                *oldest = peer.serial.min(*oldest);
            }
            for group in peer.credential.groups.iter().filter(|group| peer.is_affiliated(**group)) {
                *self.audiences.entry(*group).or_default() += 1;
            }
            let is_released = peer.has_said_hello() && !peer.carries_alerts;
            self.has_released_in_reach |= is_released;
            if peer.is_direct(now) {
                self.has_released_neighbour |= is_released;
                self.direct += 1;
            } else {
                self.farthest_relays = self.farthest_relays.max(peer.relays);
            }
            neighbours.extend(peer.as_neighbour(now).map(|(link, two_hop_neighbours)| Neighbour {
                short: node.short(),
                link,
                is_symmetric: two_hop_neighbours.is_some()
                    && (peer.hellos_without_us == 0 || peer.asymmetric_link.is_some()),
                two_hop_neighbours,
                relays: peer.hello.as_ref().is_some_and(|hello| hello.relays),
                on_infrastructure: peer.is_on_infrastructure(now),
            }));
        }
        if *self.neighbours != neighbours {
            self.neighbours = neighbours.into();
        }
        true
    }

    fn has_in_reach(&self, user: &str) -> bool {
        self.all().any(|peer| peer.in_reach && peer.credential.user == user)
    }
}
