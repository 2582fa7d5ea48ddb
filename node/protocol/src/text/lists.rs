//! Lists what this handset carries, so that whoever lacks a record can ask for it.
//!
//! A group's texts are listed to its members, ever more rarely while nothing changes. A list is left
//! out if another member has just sent one as good, as in Trickle (RFC 6206). Posts are listed to the
//! neighbours, and only while a hello shows that one of those holds others.

use std::collections::BTreeSet;
use std::time::Duration;

use super::back_off::{BackOff, SHORTEST_GAP};
use super::outbox::{Item, Outbox};
use super::store::TextStore;
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::to_postcard;
use crate::base::ids::{NodeId, short_hash};
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::wire::ext::text::{BUCKETS, TextId, TextMessage};
use crate::wire::frame::Scope;

/// This many IDs fit a frame.
pub(super) const IDS_IN_A_FRAME: usize = 100;
/// A longer list is sent as a summary, until someone turns out to differ.
const SHORT_LIST: usize = 32;
/// Others' lists start ours anew at most this often, in case the two can never agree.
const RESTART_EVERY: Duration = secs(20);
const ALL: u32 = u32::MAX;

#[derive(Clone, Default)]
struct Shelf {
    timer: BackOff,
    restart_from: Time,
    /// The buckets in which someone has been found to differ from us.
    owed: u32,
}

#[derive(Clone, Default)]
pub(super) struct Lists {
    shelves: BoundedMap<Scope, Shelf, 128>,
    /// A digest of the posts that we pass on, or zero for none.
    pub digest: u32,
    /// A neighbour's hello has had another digest since our last list.
    neighbour_differs: bool,
}

fn summary(ids: impl Iterator<Item = TextId>) -> Vec<u32> {
    let mut sums = [(0u32, 0u64); BUCKETS];
    for id in ids {
        // The product keeps two runs of numbers from adding up to the same.
        let (author, number) = (u64::from(id.author.0), u64::from(id.number));
        let (count, sum) = &mut sums[id.bucket()];
        *count += 1;
        *sum = sum.wrapping_add((author << 32 | number).wrapping_mul(number | 1));
    }
    sums.iter().map(|sum| if sum.0 == 0 { 0 } else { short_hash(&to_postcard(sum)) }).collect()
}

/// The handsets in reach that a scope's lists and questions are for.
pub(super) fn audience(view: View<'_>, scope: Scope) -> BTreeSet<NodeId> {
    let in_reach = view.peers.nodes().filter(|(_, peer)| peer.in_reach);
    let fitting = in_reach.filter(|(node, peer)| match scope {
        Scope::Group(group) => peer.is_affiliated(group),
        Scope::Unicast(handset) => node.device == handset && peer.is_signed_in(),
        _ => peer.is_direct(view.now),
    });
    fitting.map(|(node, _)| node).collect()
}

impl Lists {
    pub(super) fn handle_hello(&mut self, digest: u32) {
        self.neighbour_differs |= digest != self.digest;
    }

    pub(super) fn handle_summary(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        store: &TextStore,
        scope: Scope,
        theirs: &[u32],
    ) {
        let ours = summary(store.listed(view, scope));
        let differing = (0..BUCKETS).filter(|bucket| theirs.get(*bucket) != Some(&ours[*bucket]));
        self.compare(view.now, fx, scope, ALL, differing.fold(0, |all, bucket| all | 1 << bucket));
    }

    pub(super) fn handle_list(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        store: &TextStore,
        scope: Scope,
        (buckets, theirs): (u32, &[TextId]),
    ) {
        let lacking = store.listed(view, scope).filter(|id| buckets >> id.bucket() & 1 == 1);
        let lacking = lacking.filter(|id| !theirs.contains(id));
        self.compare(
            view.now,
            fx,
            scope,
            buckets,
            lacking.fold(0, |all, id| all | 1 << id.bucket()),
        );
    }

    /// Another handset has spoken of the `covered` buckets, and we have more to say of the `owed`.
    fn compare(&mut self, now: Time, fx: &mut Effects, scope: Scope, covered: u32, owed: u32) {
        let shelf = self.shelves.get_or_insert_with(scope, Shelf::default);
        if owed != 0 {
            shelf.owed |= owed;
            if now >= shelf.restart_from {
                shelf.restart_from = now + RESTART_EVERY;
                shelf.timer.restart(now, fx, SHORTEST_GAP);
            }
        } else if scope != Scope::Fleet {
            // A group's list reaches all its members, and so also those to whom we owe one.
            shelf.owed &= !covered;
            if covered == ALL {
                shelf.timer.postpone(now, fx);
            }
        } else if covered == ALL {
            self.neighbour_differs = false;
        }
    }

    /// We have got a record that those around us may lack too.
    pub(super) fn announce_news(&mut self, now: Time, fx: &mut Effects, scope: Scope) {
        self.shelves.get_or_insert_with(scope, Shelf::default).timer.restart(now, fx, SHORTEST_GAP);
        self.neighbour_differs |= scope == Scope::Fleet;
    }

    /// Plans the lists that are due.
    pub(super) fn review(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        store: &TextStore,
        outbox: &mut Outbox,
    ) {
        let posts = summary(store.listed(view, Scope::Fleet));
        self.digest = posts.into_iter().fold(0, |digest, bucket| digest ^ bucket);
        let mut scopes: BTreeSet<_> =
            store.all().filter(|it| it.is_listed(view)).map(|it| it.shelf()).collect();
        scopes.extend(
            self.shelves.iter().filter(|(_, shelf)| shelf.owed != 0).map(|(scope, _)| *scope),
        );
        scopes.retain(
            |scope| !matches!(scope, Scope::Group(group) if !view.local.member.is_in(*group)),
        );
        for scope in scopes {
            let Shelf { timer, owed, .. } = self.shelves.get_or_insert_with(scope, Shelf::default);
            if !timer.take_due(view.now, fx, audience(view, scope), SHORTEST_GAP * 2) {
                continue;
            }
            let is_wanted = match scope {
                Scope::Fleet => std::mem::take(&mut self.neighbour_differs),
                _ => !timer.audience.is_empty(),
            };
            let item = match std::mem::take(owed) {
                0 if !is_wanted => continue,
                _ if (1..=SHORT_LIST).contains(&store.listed(view, scope).count()) => {
                    Item::List(ALL)
                }
                0 => Item::Summary,
                owed => Item::List(owed),
            };
            outbox.plan_list(scope, item, view.now);
        }
    }

    pub(super) fn owes_any(&self) -> bool {
        self.shelves.values().any(|shelf| shelf.owed != 0)
    }
}

pub(super) fn summary_of(view: View<'_>, store: &TextStore, scope: Scope) -> TextMessage {
    TextMessage::Summary(summary(store.listed(view, scope)))
}

/// Lists as many of the `wanted` buckets as fit a frame, and returns the rest too. It begins with the
/// bucket `first`, so that the same few do not always go ahead of the rest.
pub(super) fn list_of(
    view: View<'_>,
    store: &TextStore,
    scope: Scope,
    wanted: u32,
    first: usize,
) -> (TextMessage, u32) {
    let mut by_bucket: [Vec<TextId>; BUCKETS] = Default::default();
    store.listed(view, scope).for_each(|id| by_bucket[id.bucket()].push(id));
    let (mut buckets, mut ids) = (0, Vec::new());
    for bucket in (0..BUCKETS).map(|it| (it + first) % BUCKETS).filter(|it| wanted >> it & 1 == 1) {
        if buckets == 0 || ids.len() + by_bucket[bucket].len() <= IDS_IN_A_FRAME {
            buckets |= 1 << bucket;
            ids.extend(by_bucket[bucket].iter().take(IDS_IN_A_FRAME));
        }
    }
    (TextMessage::Have { buckets, ids }, wanted & !buckets)
}
