//! This handset's way to the core of one group.
//!
//! It is a distance vector with Babel's feasibility condition (RFC 8966), so a core that has gone
//! is given up without counting to infinity.

use super::REMEMBERED;
use crate::base::ids::ShortAddr;
use crate::base::time::Time;
use crate::mesh::peers::LinkQuality;
use crate::mesh::view::View;
use crate::wire::ext::routing::{Core, Route, UNREACHABLE};

const MAX_OFFERS: usize = 5;
const CORES_REMEMBERED: usize = 4;
/// A hop costs less if it leads to a member, because a member needs the frames anyway.
const MEMBER_COST: u8 = 1;
const STRANGER_COST: u8 = 3;
const WEAK_LINK_COST: u8 = 3;
/// A bridge that does not relay joins only handsets on different links, so it is the last resort.
const BRIDGE_COST: u8 = 30;
/// A parent that is on the tree already is chosen even if it is this much farther.
const ON_TREE_BONUS: i32 = 2;
const PRESENT_PARENT_BONUS: i32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Path {
    pub core: Core,
    pub sequence: u16,
    pub distance: u8,
    pub parent: ShortAddr,
}

/// A neighbour's path. Its `parent` is that neighbour.
#[derive(Clone, Copy, Debug)]
struct Offer {
    path: Path,
    is_member: bool,
    is_on_tree: bool,
    until: Time,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Tree {
    pub path: Option<Path>,
    offers: Vec<Offer>,
    /// The best path that we have advertised to each recent core.
    advertised: Vec<(Path, Time)>,
}

fn is_newer(sequence: u16, than: u16) -> bool {
    (sequence.wrapping_sub(than) as i16) > 0
}

impl Tree {
    pub(super) fn handle_route(
        &mut self,
        from: ShortAddr,
        route: &Route,
        me: ShortAddr,
        until: Time,
    ) {
        self.offers.retain(|offer| offer.path.parent != from);
        if route.distance == UNREACHABLE || route.parent == me || route.core.short == me {
            return;
        }
        let Route { core, sequence, distance, .. } = *route;
        self.offers.push(Offer {
            path: Path { core, sequence, distance, parent: from },
            is_member: route.interest.as_ref().is_some_and(|interest| interest.is_member),
            is_on_tree: route.interest.is_some(),
            until,
        });
    }

    /// Chooses the best offer. A member gives itself as `own`, and is the core if no lesser one
    /// is offered.
    pub(super) fn choose(&mut self, view: View<'_>, own: Option<Core>) {
        self.advertised.retain(|(_, at)| view.now - *at < REMEMBERED);
        let present = self.path.map(|path| path.parent);
        let mut scored: Vec<_> = std::mem::take(&mut self.offers)
            .into_iter()
            .filter_map(|offer| {
                let distance = offer.distance_through(view)?;
                let bonus = ON_TREE_BONUS * i32::from(offer.is_on_tree)
                    + PRESENT_PARENT_BONUS * i32::from(present == Some(offer.path.parent));
                let score =
                    (!self.is_feasible(offer.path), offer.path.core, i32::from(distance) - bonus);
                Some((score, offer, distance))
            })
            .collect();
        scored.sort_by_key(|(score, ..)| *score);
        scored.truncate(MAX_OFFERS);
        let best = scored.first().filter(|((is_infeasible, core, _), ..)| {
            !is_infeasible && own.is_none_or(|own| *core < own)
        });
        let as_core = own.map(|core| Path {
            core,
            sequence: (view.clock_ms() / 1000) as u16,
            distance: 0,
            parent: core.short,
        });
        self.path =
            best.map(|(_, offer, distance)| Path { distance: *distance, ..offer.path }).or(as_core);
        self.offers = scored.into_iter().map(|(_, offer, _)| offer).collect();
    }

    /// Whether a neighbour's path cannot lead through us.
    fn is_feasible(&self, offered: Path) -> bool {
        let ours =
            self.advertised.iter().map(|(ours, _)| ours).find(|ours| ours.core == offered.core);
        let is_present = self
            .path
            .is_some_and(|path| (path.core, path.parent) == (offered.core, offered.parent));
        is_present
            || ours.is_none_or(|ours| {
                is_newer(offered.sequence, ours.sequence) || offered.distance < ours.distance
            })
    }

    pub(super) fn record_advertised(&mut self, now: Time) {
        let Some(path) = self.path else { return };
        let earlier = self.advertised.iter().position(|(ours, _)| ours.core == path.core);
        let best = match earlier.map(|index| self.advertised.remove(index).0) {
            Some(ours) if !is_newer(path.sequence, ours.sequence) => {
                Path { distance: ours.distance.min(path.distance), ..ours }
            }
            _ => path,
        };
        self.advertised.insert(0, (best, now));
        self.advertised.truncate(CORES_REMEMBERED);
    }
}

impl Offer {
    /// Our distance through this neighbour, or `None` if the offer no longer holds.
    fn distance_through(&self, view: View<'_>) -> Option<u8> {
        let near = view.peers.neighbour(self.path.parent)?;
        let leads_on = near.relays || near.short == self.path.core.short;
        if view.now >= self.until || !leads_on && !near.bridges {
            return None;
        }
        let link_cost = match near.quality {
            LinkQuality::Good => 0,
            LinkQuality::Weak => WEAK_LINK_COST,
            LinkQuality::OneWay => return None,
        };
        let hop_cost = match (leads_on, self.is_member) {
            (false, _) => BRIDGE_COST,
            (true, true) => MEMBER_COST,
            (true, false) => STRANGER_COST,
        };
        self.path
            .distance
            .checked_add(hop_cost + link_cost)
            .filter(|distance| *distance != UNREACHABLE)
    }
}
