//! Tells an author whose handsets have their texts.
//!
//! A reader in reach says so at once, and the author asks again for what is missing. The receipt of
//! a letter that had to be carried is a post, and is carried back.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::seq::SliceRandom;

use super::back_off::{BackOff, SHORTEST_GAP};
use super::held::{Held, Journey, Kind};
use super::lists::audience;
use super::outbox::Item;
use super::{LIVE_FOR_MS, Texts};
use crate::api::Event;
use crate::base::ids::{DeviceId, NodeId};
use crate::base::time::ms;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::ext::text::{Content, TextId, TextMessage};
use crate::wire::frame::Scope;

/// Each member may take this long to send a receipt.
pub(super) const RECEIPT_SLOT: Duration = ms(20);
const MOST_ASKED: usize = 64;
/// A question is about this many of the newest texts, and about as many older ones by chance.
const NEWEST_ASKED: usize = 25;
/// A letter that is not confirmed within this time is given to others to carry.
const DIRECT_FOR_MS: i64 = 3000;

impl Held {
    /// The scopes under which the author sends the text, and asks for its receipts.
    pub(super) fn direct_scopes(&self) -> Vec<Scope> {
        match self.kind {
            Kind::GroupText(group) => vec![Scope::Group(group)],
            _ => self.unconfirmed().map(Scope::Unicast).collect(),
        }
    }

    /// The handsets of `audience` from which a receipt is still to come.
    fn awaited(&self, view: View<'_>, scope: Scope, audience: &BTreeSet<NodeId>) -> Vec<DeviceId> {
        if let Scope::Unicast(handset) = scope {
            // In a large fleet, a user can be reached without being seen.
            let may_be_reached =
                !audience.is_empty() || view.is_in_crowd() && self.saved.delivered_to.is_empty();
            return may_be_reached.then_some(handset).into_iter().collect();
        }
        let peers = audience.iter().filter_map(|node| view.peers.get(*node));
        let silent = peers.filter(|peer| {
            peer.is_someone(view.local) && !self.saved.delivered_to.contains(&peer.member.user.name)
        });
        silent.map(|peer| peer.member.device).collect()
    }
}

impl Texts {
    /// Notes that `reader` has a text, if it was for them and was written here.
    pub(super) fn take_receipt(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        id: TextId,
        reader: &Member,
    ) {
        let Some(held) = self.store.get_mut(id).filter(|held| held.saved.is_written_here) else {
            return;
        };
        let is_reader = match held.kind {
            Kind::GroupText(group) => reader.is_in(group),
            _ => {
                held.readers().contains(&reader.device)
                    && held.saved.confirmed.insert(reader.device)
            }
        };
        let is_another = reader.user != held.author.user;
        let is_news =
            is_reader && is_another && !held.saved.delivered_to.contains(&reader.user.name);
        if is_news {
            held.saved.delivered_to.push(reader.name());
            if held.is_own(view) && view.local.signed_in {
                fx.emit(Event::TextDelivered { user: reader.name(), id: id.to_string() });
            }
        }
        if is_news || is_reader && !held.readers().is_empty() {
            held.save(fx);
        }
    }

    pub(super) fn handle_question(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        scope: Scope,
        ids: &[TextId],
        asked: usize,
    ) {
        let at = fx.random_time_within(view.now, RECEIPT_SLOT * asked as u32);
        for id in ids.iter().take(NEWEST_ASKED * 2) {
            if !self.store.has_seen(*id) {
                self.outbox.plan(scope, Item::Want(*id), at, true);
            } else if self.store.get(*id).is_some_and(|held| held.was_shown(view)) {
                self.outbox.plan(scope, Item::Got(*id), at, true);
            }
        }
    }

    /// Plans the questions that are due about the user's own texts.
    pub(super) fn review_questions(&mut self, view: View<'_>, fx: &mut Effects) {
        let is_open =
            |held: &&Held| view.local.signed_in && held.is_own(view) && held.is_fit_to_send(view);
        let scopes: BTreeSet<_> =
            self.store.all().filter(is_open).flat_map(Held::direct_scopes).collect();
        for scope in scopes {
            let timer = self.questions.get_or_insert_with(scope, BackOff::default);
            let audience = audience(view, scope);
            let first_gap = SHORTEST_GAP + RECEIPT_SLOT * 2 * audience.len() as u32;
            if !timer.take_due(view.now, fx, audience, first_gap) {
                continue;
            }
            let own = self
                .store
                .in_order(view, |held| is_open(&held) && held.direct_scopes().contains(&scope));
            let awaiting = own
                .into_iter()
                .rev()
                .map(|held| (held, held.awaited(view, scope, &timer.audience)));
            let mut awaiting: Vec<_> = awaiting.filter(|(_, of)| !of.is_empty()).collect();
            let Some((newest, _)) = awaiting.first() else { continue };
            let is_live = view.age(newest.saved.written).ms < LIVE_FOR_MS;
            awaiting.get_mut(NEWEST_ASKED..).into_iter().for_each(|older| older.shuffle(fx.rng()));
            awaiting.truncate(NEWEST_ASKED * 2);
            let of: BTreeSet<_> = awaiting.iter().flat_map(|(_, of)| of).copied().collect();
            let question = TextMessage::Ask {
                // A reader fetches what it lacks in this order.
                ids: awaiting.iter().rev().map(|(held, _)| held.id).collect(),
                of: of.into_iter().take(MOST_ASKED).collect(),
            };
            self.outbox.cancel_questions(scope);
            self.outbox.plan(scope, Item::Ask(question), view.now, is_live);
        }
    }

    /// Gives others the letters to carry that have not got through, and the receipts of carried ones.
    pub(super) fn review_letters(&mut self, view: View<'_>, fx: &mut Effects) {
        let own_handset = view.local.node.device;
        let mut to_confirm = None;
        for held in self.store.all_mut().filter(|held| !held.readers().is_empty()) {
            let is_stuck = |reader| {
                view.age(held.saved.written).ms >= DIRECT_FOR_MS
                    || audience(view, Scope::Unicast(reader)).is_empty()
            };
            if held.saved.journey == Journey::Direct
                && held.saved.is_written_here
                && held.unconfirmed().any(is_stuck)
            {
                held.saved.journey = Journey::Carried;
                held.save(fx);
                self.lists.announce_news(view.now, fx, Scope::Fleet);
            }
            let is_owed = held.is_listed(view) && held.opened.is_some() && held.was_shown(view);
            if is_owed
                && view.local.is_attended()
                && held.unconfirmed().any(|it| it == own_handset)
                && to_confirm.is_none()
            {
                held.saved.confirmed.insert(own_handset);
                held.save(fx);
                to_confirm = Some(held.id);
            }
        }
        if let Some(letter) = to_confirm {
            let id = self.take_id(view, fx);
            self.post(view, fx, id, Content::Receipt(letter), Journey::Carried);
            self.lists.announce_news(view.now, fx, Scope::Fleet);
        }
    }
}
