//! The table of other handsets.

mod dispersal;
mod hellos;
mod neighbour;
mod reach;
mod status;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::hellos::MAX_NEIGHBOURS_LISTED;
use self::hellos::ONE_WAY_AFTER_HELLOS;
use self::neighbour::{Joins, NeighbourList, Wishes};
pub(crate) use self::neighbour::{LinkQuality, Neighbour};
use super::link_stats::Measured;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{LinkId, NameTag, NodeId, ShortAddr};
use crate::base::loss::LossMeter;
use crate::base::time::{Time, ms, secs};
use crate::location::peer::PeerPosition;
use crate::profile::Credential;
use crate::wire::ext::hello::{Condition, Role};
use crate::wire::frame::{Frame, Scope};

/// A handset is out of reach once this many of its hellos are missing.
const MISSED_HELLOS: f32 = 5.5;
/// A neighbour is listed in our hellos, and so is counted on by relays, only while fewer than this
/// many of its hellos are missing.
const MISSED_ON_GOOD_LINK: f32 = 2.6;
/// A handset with more neighbours than this is in a crowd, and sends less.
pub(crate) const CROWD: usize = 12;
const OVERLOOKED_ONE_IN: usize = 8;
const UNKNOWN_RTT: Duration = ms(6);
/// One loss in this many frames is assumed until more have been counted.
const LOSS_PRIOR: f32 = 8.0;
/// Hellos are few, so a link that has lost some may well lose this many times as much.
const LOSS_MARGIN: f32 = 1.3;
/// A link is weak if it loses this much more than the links to all neighbours together.
const WEAK_LOSS: f32 = 0.2;

#[derive(Clone)]
pub(crate) struct Peer {
    pub credential: Arc<Credential>,
    pub in_reach: bool,
    pub position: Option<PeerPosition>,
    pub condition: Condition,
    /// The counter of the frame that `condition` came in.
    condition_counter: u64,
    heard: Time,
    relays: u8,
    serial: u32,
    /// `None` until the peer's first hello.
    role: Option<Role>,
    list: Option<Arc<NeighbourList>>,
    /// Those in the peer's list that do not hear it.
    unreached: Vec<ShortAddr>,
    wishes: Option<Arc<Wishes>>,
    joins: Arc<Joins>,
    hello_sequence: Option<u8>,
    sends_unicast: bool,
    /// One of us lacks the other's fleet key, and so cannot read which frames the other wants.
    has_other_key: bool,
    /// A stream that came from this peer has stopped, and it has not been heard since.
    is_doubted: bool,
    /// The neighbours have been told that we hear this peer.
    pub is_listed: bool,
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
    asymmetric_link: Option<(Arc<NeighbourList>, Time)>,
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
            self.role.is_none_or(|role| role.signed_in && role.affiliated & bit != 0)
        };
        index.is_some_and(says_so)
    }

    fn expected_loss(&self) -> f32 {
        if self.loss.reception().loss > 0.0 {
            self.loss.cautious_loss(LOSS_PRIOR / 2.0) * LOSS_MARGIN
        } else {
            0.0
        }
    }

    pub(crate) fn has_said_hello(&self) -> bool {
        self.role.is_some()
    }

    fn is_recent(&self, heard: Time, now: Time, missed: f32) -> bool {
        (now - heard).as_secs_f32() < self.hello_interval.as_secs_f32() * missed
    }

    fn radio_link(&self, now: Time, missed: f32) -> Option<LinkId> {
        self.radio.filter(|(_, heard)| self.is_recent(*heard, now, missed)).map(|(link, _)| link)
    }

    fn is_heard_well(&self, now: Time) -> bool {
        !self.is_doubted && self.radio_link(now, MISSED_ON_GOOD_LINK).is_some()
    }

    /// The list of a peer that hears us, although we do not hear it.
    fn one_way_list(&self, now: Time) -> Option<&Arc<NeighbourList>> {
        self.asymmetric_link.as_ref().filter(|(_, until)| now < *until).map(|(list, _)| list)
    }

    fn is_neighbour(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some()
            || self.came_on.is_some() && self.one_way_list(now).is_some()
    }

    fn is_on_infrastructure(&self, now: Time) -> bool {
        let heard =
            self.infrastructure.is_some_and(|heard| self.is_recent(heard, now, MISSED_HELLOS));
        heard && self.role.is_some_and(|role| role.on_infrastructure)
    }

    pub(crate) fn is_direct(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some() || self.is_on_infrastructure(now)
    }

    /// What a peer heard before it went away says nothing of where it is now.
    fn forget_list(&mut self) {
        self.list = None;
        self.unreached.clear();
        self.hellos_without_us = 0;
    }

    /// Returns whether the peer's links have changed.
    fn record_link(&mut self, link: LinkId, now: Time) -> bool {
        let before = (self.is_heard_well(now), self.is_on_infrastructure(now));
        match link {
            LinkId::Radio(_) => {
                if self.radio.is_some() && self.radio_link(now, MISSED_HELLOS).is_none() {
                    self.forget_list();
                }
                self.radio = Some((link, now));
                self.is_doubted = false;
            }
            LinkId::Infrastructure => self.infrastructure = Some(now),
        }
        before != (self.is_heard_well(now), self.is_on_infrastructure(now))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Peers {
    table: BoundedMap<NodeId, Peer, 4096>,
    loss: LossMeter<256>,
    rtts: VecDeque<Duration>,
    /// Until this time, a neighbour is given up after one missing hello.
    dispersing_until: Time,
    /// The table has changed, so the fields below must be worked out again.
    changed: bool,
    audiences: BTreeMap<NameTag, u32>,
    /// The handsets in radio range, sorted by their short addresses.
    pub neighbours: Vec<Neighbour>,
    /// Counts the changes of `neighbours`, so that what was worked out from them can be kept.
    pub revision: u64,
    heard_well: usize,
    pub in_reach: u32,
    pub direct: u32,
    /// A neighbour lacks our fleet key, or we lack its.
    pub has_neighbour_with_other_key: bool,
    /// The oldest issue in reach among the handsets of each scope.
    oldest_serials: BTreeMap<Scope, u32>,
    farthest_relays: u8,
    /// The most relays on the way to an affiliated member of each group.
    farthest_members: BTreeMap<NameTag, u8>,
    /// The number of groups that the neighbours are affiliated to.
    pub groups_nearby: usize,
    /// Some handset in reach has many neighbours.
    pub has_crowded_neighbour: bool,
    /// A neighbour has appeared since the last hello.
    pub(crate) news: bool,
}

impl Peers {
    pub(crate) fn get(&self, node: NodeId) -> Option<&Peer> {
        self.table.get(&node)
    }

    pub(crate) fn neighbour(&self, short: ShortAddr) -> Option<&Neighbour> {
        let index = self.neighbours.binary_search_by_key(&short, |near| near.short).ok()?;
        Some(&self.neighbours[index])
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

    /// Whether anyone is known to be beyond our own range.
    pub(crate) fn is_meshed(&self, me: ShortAddr) -> bool {
        // This is a table and not a set, because it is asked about every entry of every neighbour's
        // list.
        let mut known = vec![false; 1 << u16::BITS];
        for short in self.neighbours.iter().map(|near| near.short).chain([me]) {
            known[usize::from(short.0)] = true;
        }
        let heard_by_neighbours =
            self.neighbours.iter().filter_map(|near| Some(&near.list.as_ref()?.by_preference));
        let strangers = heard_by_neighbours
            .flatten()
            .filter(|short| !std::mem::replace(&mut known[usize::from(short.0)], true));
        // In a crowd, hellos are so rare that we have not yet heard a few who are in range.
        let overlooked = if self.neighbours.len() > CROWD {
            self.neighbours.len() / OVERLOOKED_ONE_IN
        } else {
            0
        };
        let links: BTreeSet<LinkId> = self.neighbours.iter().map(|near| near.link).collect();
        self.farthest_relays > 0
            || links.len() > 1
            || self.direct as usize > self.neighbours.len() && !self.neighbours.is_empty()
            || self
                .table
                .values()
                .any(|peer| peer.in_reach && peer.role.is_some_and(|role| role.bridges))
            || strangers.count() > overlooked
    }

    /// The loss to allow for between us and a handset, before any speech has measured it.
    pub(crate) fn expected_loss(&self, node: NodeId) -> f32 {
        self.get(node).map_or(0.0, Peer::expected_loss)
    }

    /// The most that a neighbour who listens to a group is expected to lose.
    fn worst_loss(&self, scope: Scope) -> f32 {
        let listens = |peer: &&Peer| match scope {
            Scope::Group(group) => peer.is_affiliated(group),
            _ => true,
        };
        let direct = self.all().filter(|peer| peer.in_reach && peer.relays == 0);
        direct.filter(listens).map(Peer::expected_loss).fold(0.0, f32::max)
    }

    /// Measures the way to the farthest handset that a call in `scope` is for.
    pub(crate) fn measured(&self, scope: Scope) -> Measured {
        let mut rtts = Vec::from(self.rtts.clone());
        rtts.sort();
        // The upper quartile is used, so that one delay of a busy computer does not slow every
        // press.
        let rtt = rtts.get(rtts.len().saturating_sub(1) * 3 / 4).copied();
        Measured {
            rtt: rtt.unwrap_or(UNKNOWN_RTT).max(ms(1)),
            loss: self.loss.cautious_loss(LOSS_PRIOR),
            worst_loss: self.worst_loss(scope),
            relays: match scope {
                Scope::Group(group) => self.farthest_members.get(&group).copied().unwrap_or(0),
                _ => self.farthest_relays,
            },
            neighbours: self.direct,
        }
    }

    /// Works out the counts and the list of neighbours, if the table has changed. Returns whether
    /// it had.
    pub(crate) fn summarise(&mut self, now: Time) -> bool {
        if !std::mem::take(&mut self.changed) {
            return false;
        }
        let mut neighbours = Vec::with_capacity(self.neighbours.len() + 1);
        let mut groups_nearby = BTreeSet::<NameTag>::new();
        self.audiences.clear();
        self.oldest_serials.clear();
        self.farthest_members.clear();
        self.in_reach = 0;
        self.direct = 0;
        self.heard_well = 0;
        self.farthest_relays = 0;
        self.has_neighbour_with_other_key = false;
        for (node, peer) in self.table.iter().filter(|(_, peer)| peer.in_reach) {
            let is_direct = peer.is_direct(now);
            // A doubted neighbour's frames come through a relay already.
            let relays = if is_direct && !peer.is_doubted { 0 } else { peer.relays };
            let groups = &peer.credential.groups;
            for scope in groups.iter().copied().map(Scope::Group).chain([Scope::Fleet]) {
                let oldest = self.oldest_serials.entry(scope).or_insert(peer.serial);
                *oldest = peer.serial.min(*oldest);
            }
            for group in groups.iter().filter(|group| peer.is_affiliated(**group)) {
                *self.audiences.entry(*group).or_default() += 1;
                if relays > 0 {
                    let farthest = self.farthest_members.entry(*group).or_default();
                    *farthest = relays.max(*farthest);
                }
            }
            if is_direct {
                groups_nearby.extend(groups.iter().find(|group| peer.is_affiliated(**group)));
            }
            self.in_reach += 1;
            self.direct += u32::from(is_direct);
            self.heard_well += usize::from(peer.is_heard_well(now));
            self.farthest_relays = self.farthest_relays.max(relays);
            self.has_neighbour_with_other_key |= peer.has_other_key && is_direct;
            neighbours.extend(self.as_neighbour(*node, peer, now));
        }
        neighbours.sort_unstable_by_key(|near: &Neighbour| near.short);
        let mut lists = neighbours.iter().filter_map(|near| near.list.as_ref());
        self.has_crowded_neighbour = lists.any(|list| list.by_preference.len() > CROWD);
        self.groups_nearby = groups_nearby.len();
        self.neighbours = neighbours;
        self.revision += 1;
        true
    }

    fn as_neighbour(&self, node: NodeId, peer: &Peer, now: Time) -> Option<Neighbour> {
        let (link, list, wishes) = match peer.radio_link(now, MISSED_HELLOS) {
            Some(link) if peer.has_other_key => (link, None, None),
            Some(link) => (link, peer.list.clone(), peer.wishes.clone()),
            None => (peer.came_on?, Some(peer.one_way_list(now)?.clone()), None),
        };
        // A crowd's fringe is full of handsets that are heard too seldom for a hello to come.
        let may_need_all = list.is_some() || self.neighbours.len() <= CROWD;
        Some(Neighbour {
            key_filter: neighbour::key_filter(wishes.as_deref(), &peer.joins),
            wants_all: peer.has_other_key
                || wishes.as_ref().map_or(may_need_all, |wishes| wishes.wants_all),
            short: node.short(),
            identity: node.identity,
            link,
            quality: self.quality_of(peer, now),
            relays: peer.role.is_some_and(|role| role.relays),
            bridges: peer.role.is_some_and(|role| role.bridges),
            on_infrastructure: peer.is_on_infrastructure(now),
            list,
            unreached: peer.unreached.clone(),
            wishes,
            joins: peer.joins.clone(),
        })
    }

    fn quality_of(&self, peer: &Peer, now: Time) -> LinkQuality {
        let is_lossy = peer.loss.reception().loss > self.loss.reception().loss + WEAK_LOSS;
        if peer.hellos_without_us >= ONE_WAY_AFTER_HELLOS
            || peer.radio_link(now, MISSED_HELLOS).is_none()
        {
            LinkQuality::OneWay
        } else if peer.hellos_without_us > 0 || is_lossy || !peer.is_heard_well(now) {
            LinkQuality::Weak
        } else {
            LinkQuality::Good
        }
    }

    fn has_in_reach(&self, user: &str) -> bool {
        self.all().any(|peer| peer.in_reach && peer.credential.user == user)
    }
}
