//! The table of other handsets.

mod dispersal;
mod hellos;
mod link;
mod neighbour;
mod reach;
mod status;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::link::MAX_NEIGHBOURS_LISTED;
use self::link::{LOSS_PRIOR, MISSED_HELLOS, ONE_WAY_AFTER_HELLOS, PeerLink};
pub(crate) use self::neighbour::{LinkQuality, Neighbour};
use super::link_stats::Measured;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{GroupId, LinkId, NodeId, ShortAddr};
use crate::base::loss::LossMeter;
use crate::base::time::{Time, ms, secs};
use crate::env::local::Local;
use crate::location::peer::PeerPosition;
use crate::profile::{Member, User};
use crate::wire::ext::hello::{Condition, Role};
use crate::wire::frame::{Frame, Scope};

/// A handset with more neighbours than this is in a crowd, and sends less.
pub(crate) const CROWD: usize = 12;
const OVERLOOKED_ONE_IN: usize = 8;
const UNKNOWN_RTT: Duration = ms(6);
/// A link is weak if it loses this much more than the links to all neighbours together.
const WEAK_LOSS: f32 = 0.2;
const NOTABLE_LOSS_PERCENT: u8 = 2;
/// Further copies hide the loss that called for them, so they go on until hellos have caught up.
const LOSS_LASTS: Duration = secs(15);

/// One start of another handset.
#[derive(Clone)]
pub(crate) struct Peer {
    pub member: Arc<Member>,
    pub in_reach: bool,
    pub position: Option<PeerPosition>,
    pub condition: Condition,
    /// The counter of the frame that `condition` came in.
    condition_counter: u64,
    pub heard: Time,
    relays: u8,
    /// The newest issue that its frames have shown.
    pub serial: u32,
    /// `None` until the peer's first hello.
    role: Option<Role>,
    /// The time between the peer's relayed hellos.
    relayed_hello_interval: Duration,
    pub(super) link: PeerLink,
}

impl Peer {
    /// Whether this is another person's handset, and neither a gateway nor the user's own.
    pub(crate) fn is_someone(&self, local: &Local) -> bool {
        self.condition.gateway.is_none() && self.member.user != local.member.user
    }

    pub(crate) fn is_affiliated(&self, group: GroupId) -> bool {
        let index = self.member.groups.iter().position(|own| *own == group);
        let says_so = |index| {
            let bit = 1u64.checked_shl(index as u32).unwrap_or(0);
            self.role.is_none_or(|role| role.signed_in && role.affiliated & bit != 0)
        };
        index.is_some_and(says_so)
    }

    pub(crate) fn is_signed_in(&self) -> bool {
        self.role.is_none_or(|role| role.signed_in)
    }

    pub(crate) fn hops(&self, now: Time) -> u8 {
        if self.is_direct(now) { 1 } else { self.relays.saturating_add(1) }
    }

    pub(crate) fn has_said_hello(&self) -> bool {
        self.role.is_some()
    }

    fn is_on_infrastructure(&self, now: Time) -> bool {
        self.link.is_heard_on_infrastructure(now)
            && self.role.is_some_and(|role| role.on_infrastructure)
    }

    pub(crate) fn is_direct(&self, now: Time) -> bool {
        self.link.radio_link(now, MISSED_HELLOS).is_some() || self.is_on_infrastructure(now)
    }

    /// Records a frame that came with no relay. Returns whether the peer's links have changed.
    fn record_link(&mut self, link: LinkId, now: Time) -> bool {
        let before = (self.link.is_heard_well(now), self.is_on_infrastructure(now));
        self.link.record(link, now);
        before != (self.link.is_heard_well(now), self.is_on_infrastructure(now))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Peers {
    table: BoundedMap<NodeId, Peer, 4096>,
    loss: LossMeter<256>,
    rtts: VecDeque<Duration>,
    /// Until this time, a neighbour is given up after one missing hello.
    dispersing_until: Time,
    /// Until this time, some listener is taken to lose speech.
    lossy_until: Time,
    /// The table has changed, so the fields below must be worked out again.
    changed: bool,
    audiences: BTreeMap<GroupId, u32>,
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
    farthest_members: BTreeMap<GroupId, u8>,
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

    pub(crate) fn nodes(&self) -> impl Iterator<Item = (NodeId, &Peer)> {
        self.table.iter().map(|(node, peer)| (*node, peer))
    }

    /// Forgets the positions, which were opened with the keys of another user.
    pub(crate) fn forget_positions(&mut self) {
        self.table.values_mut().for_each(|peer| peer.position = None);
    }

    pub(crate) fn is_in_reach(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|peer| peer.in_reach)
    }

    /// How many others may answer something sent to this scope.
    pub(crate) fn audience(&self, scope: Scope) -> u32 {
        match scope {
            Scope::Group(group) => self.audiences.get(&group).copied().unwrap_or(0),
            Scope::Bootstrap | Scope::Fleet | Scope::Alert(_) => self.in_reach,
            Scope::Unicast(_) | Scope::Call => 1,
        }
    }

    /// The oldest issue in reach, among those whom this scope is for.
    pub(crate) fn oldest_serial(&self, scope: Scope) -> u32 {
        let scope = if let Scope::Alert(_) = scope { Scope::Fleet } else { scope };
        self.oldest_serials.get(&scope).copied().unwrap_or(u32::MAX)
    }

    pub(crate) fn is_on_infrastructure(&self, node: NodeId, now: Time) -> bool {
        self.get(node).is_some_and(|peer| peer.is_on_infrastructure(now))
    }

    /// Records that a frame that we already have has come over a second link too.
    pub(crate) fn handle_copy(&mut self, frame: &Frame<'_>, link: LinkId, now: Time) {
        if let Some(peer) = self.table.get_mut(&frame.node())
            && frame.hops == 0
            && peer.link.direct_counter == Some(frame.counter())
            && now - peer.heard < secs(1)
        {
            self.changed |= peer.record_link(link, now);
        }
    }

    /// Whether we and our neighbours all hear each other well, and nobody else.
    pub(crate) fn is_together(&self, now: Time) -> bool {
        let size = |near: &Neighbour| near.list.as_ref().map(|list| list.by_preference.len());
        let is_inside = |near: &Neighbour| {
            near.quality == LinkQuality::Good && size(near) == Some(self.neighbours.len())
        };
        now >= self.lossy_until
            && self.farthest_relays == 0
            && self.neighbours.iter().all(is_inside)
    }

    /// Takes a listener's word for the loss of speech, which comes seconds before hellos show it.
    pub(crate) fn record_reported_loss(&mut self, now: Time, percent: u8) {
        if percent >= NOTABLE_LOSS_PERCENT {
            self.lossy_until = now + LOSS_LASTS;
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
        self.get(node).map_or(0.0, |peer| peer.link.expected_loss())
    }

    /// The most that a neighbour who listens to a group is expected to lose.
    fn worst_loss(&self, scope: Scope) -> f32 {
        let listens = |peer: &&Peer| match scope {
            Scope::Group(group) => peer.is_affiliated(group),
            _ => true,
        };
        let direct = self.all().filter(|peer| peer.in_reach && peer.relays == 0);
        direct.filter(listens).map(|peer| peer.link.expected_loss()).fold(0.0, f32::max)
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
        let mut groups_nearby = BTreeSet::<GroupId>::new();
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
            let relays = if is_direct && !peer.link.is_doubted { 0 } else { peer.relays };
            let groups = &peer.member.groups;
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
            self.heard_well += usize::from(peer.link.is_heard_well(now));
            self.farthest_relays = self.farthest_relays.max(relays);
            self.has_neighbour_with_other_key |= peer.link.has_other_key && is_direct;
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
        let (link, list, wishes) = match peer.link.radio_link(now, MISSED_HELLOS) {
            Some(link) if peer.link.has_other_key => (link, None, None),
            Some(link) => (link, peer.link.list.clone(), peer.link.wishes.clone()),
            None => (peer.link.came_on?, Some(peer.link.one_way_list(now)?.clone()), None),
        };
        // A crowd's fringe is full of handsets that are heard too seldom for a hello to come.
        let may_need_all = list.is_some() || self.neighbours.len() <= CROWD;
        Some(Neighbour {
            key_filter: neighbour::key_filter(wishes.as_deref(), &peer.link.requests),
            wants_all: peer.link.has_other_key
                || wishes.as_ref().map_or(may_need_all, |wishes| wishes.wants_all),
            short: node.short(),
            device: node.device,
            link,
            quality: self.quality_of(peer, now),
            relays: peer.role.is_some_and(|role| role.relays),
            bridges: peer.role.is_some_and(|role| role.bridges),
            on_infrastructure: peer.is_on_infrastructure(now),
            list,
            unreached: peer.link.unreached.clone(),
            wishes,
            requests: peer.link.requests.clone(),
        })
    }

    fn quality_of(&self, peer: &Peer, now: Time) -> LinkQuality {
        let is_lossy = peer.link.loss.reception().loss > self.loss.reception().loss + WEAK_LOSS;
        if peer.link.hellos_without_us >= ONE_WAY_AFTER_HELLOS
            || peer.link.radio_link(now, MISSED_HELLOS).is_none()
        {
            LinkQuality::OneWay
        } else if peer.link.hellos_without_us > 0 || is_lossy || !peer.link.is_heard_well(now) {
            LinkQuality::Weak
        } else {
            LinkQuality::Good
        }
    }

    fn has_in_reach(&self, user: &User) -> bool {
        self.all().any(|peer| peer.in_reach && peer.member.user == *user)
    }
}
