//! Decides which groups' frames this handset wants, for itself or to pass on.
//!
//! The members of a group elect a core, and hellos spread the distance to it. Each member names its
//! next hop to the core, and a handset that is named does the same. So the members and these
//! forwarders are connected, however far apart the members are. This is ODMRP's forwarding group,
//! kept up before anyone talks, so that a first word need not wait for it.

mod tree;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use self::tree::{Path, Tree};
use super::view::View;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{KeyTag, ShortAddr};
use crate::base::time::{Time, secs};
use crate::wire::ext::routing::{
    Core, DISPATCHERS, Interest, MAX_PARTS, ROUTES_IN_A_PART, Route, Routes, UNREACHABLE,
};

/// A hello has this many routes of groups that its sender does not want. The rest take turns.
const PASSED_ON: usize = 8;
const MAX_WANTED: usize = MAX_PARTS as usize * ROUTES_IN_A_PART - PASSED_ON;
/// Only this many routes name relays, so that a part still fits a frame.
const WITH_RELAYS: usize = 4;
const RELAYS_NAMED: usize = 5;
/// A route holds until it has missed this many of its turns.
const MISSED_TURNS: u32 = 5;
/// A core that has gone is remembered this long, so that echoes of it are not believed.
const REMEMBERED: Duration = secs(300);

/// What this handset wants for its own sake.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct OwnInterests {
    /// The keys of the groups that the user listens to.
    pub groups: Vec<KeyTag>,
    /// Those groups' previous keys, which are wanted only while some member still uses them.
    pub previous: Vec<KeyTag>,
    /// The key of the private call, which has a path but no tree.
    pub call: Option<KeyTag>,
    /// Frames go on from here to handsets that cannot say what they want.
    pub wants_all: bool,
    pub relays: bool,
}

impl OwnInterests {
    pub(crate) fn includes(&self, key: KeyTag) -> bool {
        self.groups.contains(&key) || self.previous.contains(&key) || self.call == Some(key)
    }
}

#[derive(Clone, Debug, Default)]
struct Entry {
    tree: Tree,
    /// The neighbours have yet to hear of a change, so this route goes before those that wait.
    is_urgent: bool,
    advertised_at: Time,
    reachable_at: Time,
}

#[derive(Clone, Default)]
pub(crate) struct Trees {
    entries: BoundedMap<KeyTag, Entry, 512>,
    own: OwnInterests,
    wanted: BTreeSet<KeyTag>,
    /// The number of handsets that a dispatcher has in reach, as our next hop to them said.
    pub fleet_size: u16,
    /// Some route has changed since the last hello.
    pub has_news: bool,
    /// Frames will not reach this handset until its next hello.
    pub has_urgent_news: bool,
}

impl Trees {
    pub(crate) fn wants(&self, key: KeyTag) -> bool {
        self.wanted.contains(&key)
    }

    pub(crate) fn own(&self) -> &OwnInterests {
        &self.own
    }

    pub(crate) fn has_path(&self, key: KeyTag) -> bool {
        self.path(key).is_some()
    }

    fn path(&self, key: KeyTag) -> Option<Path> {
        self.entries.get(&key)?.tree.path
    }

    pub(crate) fn handle_routes(&mut self, view: View<'_>, from: ShortAddr, routes: &Routes) {
        let until = view.now + secs(routes.lasts_s.into());
        for route in routes.routes.iter().take(ROUTES_IN_A_PART) {
            if route.distance == UNREACHABLE && self.entries.get(&route.key).is_none() {
                continue;
            }
            let entry = self.entries.get_or_insert_with(route.key, Entry::default);
            entry.tree.handle_route(from, route, view.local.node.short(), until);
            self.choose(view, route.key);
            let Some(entry) = self.entries.get_mut(&route.key) else { continue };
            let knows_less = |path: Path| route.distance == UNREACHABLE || path.core < route.core;
            if route.interest.is_some() && entry.tree.path.is_some_and(knows_less) {
                entry.is_urgent = true;
                self.has_news = true;
            }
        }
        if self.path(DISPATCHERS).is_some_and(|path| path.parent == from) {
            self.fleet_size = routes.fleet_size;
        }
        self.update_wanted(view);
    }

    /// Chooses every path anew, because neighbours and offers expire.
    pub(crate) fn review(&mut self, view: View<'_>, own: OwnInterests) {
        self.own = own;
        for key in &self.own.groups {
            self.entries.get_or_insert_with(*key, Entry::default);
        }
        for key in self.entries.range(KeyTag(0), KeyTag(u32::MAX)).to_vec() {
            self.choose(view, key);
        }
        self.entries.retain(|_, entry| {
            entry.tree.path.is_some() || view.now - entry.reachable_at < REMEMBERED
        });
        self.update_wanted(view);
    }

    fn choose(&mut self, view: View<'_>, key: KeyTag) {
        let own = Core { is_leaf: !self.own.relays, short: view.local.node.short() };
        let Some(entry) = self.entries.get_mut(&key) else { return };
        let before = entry.tree.path;
        entry.tree.choose(view, self.own.groups.contains(&key).then_some(own));
        let after = entry.tree.path;
        if after.is_some() {
            entry.reachable_at = view.now;
        }
        if before.map(|path| path.core) != after.map(|path| path.core) {
            entry.is_urgent |= before.is_some();
            self.has_news = true;
        }
        let new_parent = after
            .map(|path| path.parent)
            .filter(|parent| Some(*parent) != before.map(|path| path.parent));
        if let Some(parent) = new_parent.and_then(|parent| view.peers.neighbour(parent))
            && self.wanted.contains(&key)
        {
            self.has_urgent_news |= parent.interest(key).is_none();
        }
    }

    fn update_wanted(&mut self, view: View<'_>) {
        let me = Some(view.local.node.short());
        let wishes = view.peers.neighbours.iter().filter_map(|near| near.wishes.as_ref());
        let of_children = wishes.flat_map(|wishes| &wishes.keys).filter(|wish| wish.parent == me);
        let mut wanted: BTreeSet<_> = of_children.map(|wish| wish.key).collect();
        wanted.extend(self.own.groups.iter().chain(&self.own.call));
        wanted.extend(self.own.previous.iter().filter(|key| self.has_path(**key)));
        if self.own.wants_all {
            let reachable = self.entries.iter().filter(|(_, entry)| entry.tree.path.is_some());
            wanted.extend(reachable.map(|(key, _)| key));
        }
        self.has_urgent_news |= !wanted.is_subset(&self.wanted);
        self.has_news |= wanted != self.wanted;
        self.wanted = wanted;
    }

    /// The routes for a hello, and how long they hold if hellos come at `interval`.
    pub(crate) fn advertise(
        &mut self,
        view: View<'_>,
        interval: Duration,
    ) -> (Vec<Route>, Duration) {
        let is_own = |key: &KeyTag| self.own.groups.contains(key) || self.own.call == Some(*key);
        let mut keys: Vec<_> = self.wanted.iter().copied().collect();
        keys.sort_by_key(|key| (!is_own(key), self.path(*key).map(|path| path.distance)));
        keys.truncate(MAX_WANTED);
        let wanted = keys.len();
        let mut others: Vec<_> = self
            .entries
            .iter()
            .filter(|(key, entry)| {
                !keys.contains(key) && (entry.tree.path.is_some() || entry.is_urgent)
            })
            .filter(|(key, _)| self.own.relays || **key == DISPATCHERS)
            .collect();
        let turns = others.len().div_ceil(PASSED_ON).max(1) as u32;
        others.sort_by_key(|(key, entry)| {
            let distance = entry.tree.path.map(|path| path.distance);
            (**key != DISPATCHERS, !entry.is_urgent, entry.advertised_at, distance)
        });
        keys.extend(others.iter().take(PASSED_ON).map(|(key, _)| **key));
        let mut routes = Vec::new();
        for (index, key) in keys.into_iter().enumerate() {
            let named = if index < WITH_RELAYS { RELAYS_NAMED } else { 0 };
            let interest = (index < wanted).then(|| self.interest(view, key, named));
            routes.push(self.route(view, key, interest));
        }
        self.has_news = false;
        self.has_urgent_news = false;
        (routes, interval * turns * MISSED_TURNS)
    }

    /// Names as relays the neighbours that want these frames too, and of those the ones that
    /// reach the most others.
    fn interest(&self, view: View<'_>, key: KeyTag, named: usize) -> Interest {
        let interested =
            || view.peers.neighbours.iter().filter_map(|near| Some((near, near.interest(key)?)));
        let mut relays: Vec<_> = interested().filter(|(near, _)| near.relays).collect();
        relays.sort_by_key(|(near, interest)| (near.quality, Reverse(interest.degree), near.short));
        Interest {
            is_member: self.own.groups.contains(&key) || self.own.call == Some(key),
            degree: u8::try_from(interested().count()).unwrap_or(u8::MAX),
            relays: relays.iter().take(named).map(|(near, _)| near.short).collect(),
        }
    }

    fn route(&mut self, view: View<'_>, key: KeyTag, interest: Option<Interest>) -> Route {
        let me = view.local.node.short();
        let mut path = Path {
            core: Core { is_leaf: true, short: me },
            sequence: 0,
            distance: UNREACHABLE,
            parent: me,
        };
        if let Some(entry) = self.entries.get_mut(&key) {
            entry.tree.record_advertised(view.now);
            entry.is_urgent = false;
            entry.advertised_at = view.now;
            path = entry.tree.path.unwrap_or(path);
        }
        let Path { core, sequence, distance, parent } = path;
        Route { key, core, sequence, distance, parent, interest }
    }
}
