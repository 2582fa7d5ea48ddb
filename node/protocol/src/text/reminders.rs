//! Decides when to list a group's texts, and when an author asks for receipts.
//!
//! Both back off while nothing changes, and start anew when a member comes in reach. A list is left
//! out if another member has just sent one as good, as in Trickle (RFC 6206).

use std::time::Duration;

use super::outbox::{Item, Outbox};
use super::store::{Held, TextStore};
use super::{LIVE_FOR_S, scopes_of};
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{DeviceId, GroupId};
use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::mesh::peers::Peer;
use crate::mesh::view::View;
use crate::wire::ext::text::TextId;
use crate::wire::frame::Scope;

pub(super) const REVIEW_EVERY: Duration = ms(500);
const SHORTEST_GAP: Duration = secs(1);
const LONGEST_GAP: Duration = secs(120);
/// Others' lists start ours anew at most this often, in case the two can never agree.
const RESTART_EVERY: Duration = secs(20);
/// Each member may take this long to send a receipt.
pub(super) const RECEIPT_SLOT: Duration = ms(20);
const MOST_ASKED: usize = 64;
/// An author asks for the receipts of only this many of their newest texts.
const NEWEST_OWN: usize = 20;

#[derive(Clone, Copy, Default)]
struct BackOff {
    at: Time,
    gap: Duration,
    /// The handsets that this is for, as they were when it last started anew.
    audience: u32,
    restart_from: Time,
}

impl BackOff {
    fn restart(&mut self, now: Time, fx: &mut Effects, first_gap: Duration) {
        self.gap = first_gap;
        self.at = fx.random_time_within(now, first_gap / 2) + first_gap / 2;
    }

    fn postpone(&mut self, now: Time, fx: &mut Effects) {
        self.restart(now, fx, (self.gap * 3 / 2).clamp(SHORTEST_GAP, LONGEST_GAP));
    }

    fn take_due(
        &mut self,
        now: Time,
        fx: &mut Effects,
        audience: u32,
        first_gap: Duration,
    ) -> bool {
        if audience > std::mem::replace(&mut self.audience, audience) || self.gap.is_zero() {
            self.restart(now, fx, first_gap);
        }
        let is_due = now >= self.at;
        if is_due {
            self.postpone(now, fx);
        }
        is_due
    }
}

#[derive(Clone, Default)]
pub(super) struct Reminders {
    lists: BoundedMap<GroupId, BackOff, 64>,
    receipts: BoundedMap<TextId, BackOff, 32>,
}

/// The handsets in reach that should have a text, and whose users have sent no receipt.
fn unconfirmed(view: View<'_>, held: &Held) -> Vec<DeviceId> {
    let should_have = |peer: &&Peer| {
        held.group()
            .map_or_else(|| held.is_to(&peer.member.user), |group| peer.is_affiliated(group))
    };
    let in_reach = view.peers.all().filter(|peer| peer.in_reach && peer.is_someone(view.local));
    let silent =
        in_reach.filter(should_have).filter(|peer| !held.delivered_to.contains(&peer.member.user));
    silent.map(|peer| peer.member.device).take(MOST_ASKED).collect()
}

impl Reminders {
    /// Takes another member's list. `lacks_some` says that we hold a text that is not on it.
    pub(super) fn handle_list(
        &mut self,
        now: Time,
        fx: &mut Effects,
        group: GroupId,
        lacks_some: bool,
    ) {
        let Some(list) = self.lists.get_mut(&group) else { return };
        if !lacks_some {
            list.postpone(now, fx);
        } else if now >= list.restart_from {
            list.restart_from = now + RESTART_EVERY;
            list.restart(now, fx, SHORTEST_GAP);
        }
    }

    /// We have fetched an old text, which the members around us may lack too.
    pub(super) fn announce_news(&mut self, group: GroupId) {
        self.lists.remove(&group);
    }

    /// Plans what is due.
    pub(super) fn review(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        store: &TextStore,
        outbox: &mut Outbox,
    ) {
        let now = view.now;
        for group in &view.local.member.groups {
            if store.current(view).any(|held| held.group() == Some(*group)) {
                let audience = view.peers.audience(Scope::Group(*group));
                let list = self.lists.get_or_insert_with(*group, BackOff::default);
                if list.take_due(now, fx, audience, SHORTEST_GAP * 2) && audience > 0 {
                    outbox.plan(Scope::Group(*group), Item::Have, now, false);
                }
            }
        }
        let own: Vec<_> = store.current(view).filter(|held| held.is_own(view)).collect();
        for held in own.iter().rev().take(NEWEST_OWN) {
            let id = held.record.id;
            let silent = unconfirmed(view, held);
            let audience = silent.len() as u32;
            let receipts = self.receipts.get_or_insert_with(id, BackOff::default);
            if !receipts.take_due(now, fx, audience, SHORTEST_GAP + RECEIPT_SLOT * 2 * audience) {
                continue;
            }
            for scope in scopes_of(view, &held.author, &held.record.to) {
                let of = match scope {
                    // In a large fleet, a user can be reached without being seen.
                    Scope::Unicast(handset)
                        if held.delivered_to.is_empty() && (audience > 0 || view.is_in_crowd()) =>
                    {
                        vec![handset]
                    }
                    Scope::Group(_) if audience > 0 => silent.clone(),
                    _ => continue,
                };
                outbox.plan(scope, Item::Ask(id, of), now, held.age.seconds(now) < LIVE_FOR_S);
            }
        }
    }
}
