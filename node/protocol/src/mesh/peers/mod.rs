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

/// Hellos that may go missing before a handset is out of reach.
const MISSED_HELLOS: f32 = 5.5;
/// A link is offered to relays only while fewer than this went missing.
const MISSED_ON_GOOD_LINK: f32 = 2.6;
const UNKNOWN_RTT: Duration = ms(6);
const RTTS_KEPT: usize = 12;
/// One loss in so many frames is assumed until more have been counted.
const LOSS_PRIOR: f32 = 8.0;
/// A neighbour whose hellos leave us out so often in a row does not hear us, even under heavy loss.
const ONE_WAY_AFTER_HELLOS: u8 = 6;
const MAX_ONE_WAY: usize = 32;

#[derive(Clone)]
pub(crate) struct Peer {
    pub credential: Arc<Credential>,
    pub in_reach: bool,
    pub position: Option<PeerPosition>,
    /// Its hellos show that it reads and passes on the records of alerts, as no released handset does.
    pub carries_alerts: bool,
    heard: Time,
    relays: u8,
    serial: u32,
    hello: Option<Hello>,
    two_hop_neighbours: Option<Arc<[ShortAddr]>>,
    /// Between its hellos to neighbours, and between those that are relayed.
    intervals: [Duration; 2],
    /// Where and when it was last heard with no relay.
    radio: Option<(LinkId, Time)>,
    infrastructure: Option<Time>,
    direct_counter: Option<u64>,
    /// Its hellos in a row that did not list us.
    hellos_without_us: u8,
    /// It hears us though we do not hear it: whom else it so hears, and until when that holds.
    asymmetric_link: Option<(Arc<[ShortAddr]>, Time)>,
    /// The radio that its frames last came on, relayed or not.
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
        (now - heard).as_secs_f32() < self.intervals[0].as_secs_f32() * missed
    }

    fn radio_link(&self, now: Time, missed: f32) -> Option<LinkId> {
        self.radio.filter(|(_, heard)| self.is_recent(*heard, now, missed)).map(|(link, _)| link)
    }

    /// The radio on which it may hear us, and whom else it hears.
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
    /// Whom it hears well, sorted; `None` until it has said.
    pub two_hop_neighbours: Option<Arc<[ShortAddr]>>,
    /// Otherwise its list is missing or stale, or our relaying is of no use to it.
    pub is_symmetric: bool,
    pub relays: bool,
    pub on_infrastructure: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Peers {
    table: BoundedMap<NodeId, Peer, 4096>,
    loss: LossMeter<256>,
    rtts: VecDeque<Duration>,
    /// What follows is worked out again only after a change.
    changed: bool,
    audiences: BTreeMap<NameTag, u32>,
    pub neighbours: Arc<[Neighbour]>,
    /// Whom our last hello listed, sorted.
    pub published: Arc<[ShortAddr]>,
    pub in_reach: u32,
    pub direct: u32,
    /// A handset that does not carry alerts is in reach, or is even a neighbour.
    pub has_released_in_reach: bool,
    pub has_released_neighbour: bool,
    /// Among those who have each key.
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

    /// The same frame came over a second link.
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
        peer.intervals[usize::from(hello.neighbours.is_none())] =
            secs(hello.interval_s.max(1).into());
        if hello.neighbours.is_none() {
            let until = now + peer.intervals[1].mul_f32(MISSED_ON_GOOD_LINK);
            let asymmetric_link =
                hello.one_way.contains(&me).then(|| (sorted(&hello.one_way), until));
            self.changed |= asymmetric_link.is_some() != peer.asymmetric_link.is_some();
            peer.asymmetric_link = asymmetric_link;
        }
        if let Some(two_hop_neighbours) = &hello.neighbours {
            peer.hellos_without_us = if two_hop_neighbours.contains(&me) {
                0
            } else {
                peer.hellos_without_us.saturating_add(1)
            };
            let two_hop_neighbours = Some(sorted(two_hop_neighbours));
            if peer.two_hop_neighbours != two_hop_neighbours {
                (peer.two_hop_neighbours, self.changed) = (two_hop_neighbours, true);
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

    /// Those whom we hear well, for a hello to list.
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
        // Asked of every entry of every neighbour's list.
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
        // The upper quartile: one hiccup of a busy computer must not slow every press.
        let rtt = rtts.get(rtts.len().saturating_sub(1) * 3 / 4).copied();
        Measured {
            rtt: rtt.unwrap_or(UNKNOWN_RTT).max(ms(1)),
            loss: self.loss.cautious_loss(LOSS_PRIOR),
            relays: self.farthest_relays,
            neighbours: self.direct,
        }
    }

    /// Tells whether anything had changed.
    pub(crate) fn summarise(&mut self, now: Time) -> bool {
        if !std::mem::take(&mut self.changed) {
            return false;
        }
        let mut neighbours = Vec::new();
        self.audiences.clear();
        self.oldest_serials.clear();
        (self.in_reach, self.direct, self.farthest_relays) = (0, 0, 0);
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
