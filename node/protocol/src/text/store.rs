//! The records that a handset holds, for a day and within limits.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::held::{Held, LIFETIME_MS, ROW, SavedText};
use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::env::calendar::{Age, Moment};
use crate::env::effects::Effects;
use crate::env::rows::Restorer;
use crate::mesh::view::View;
use crate::profile::{Credential, Member};
use crate::wire::ext::text::TextId;
use crate::wire::frame::Scope;

/// The most texts of one group. The users' own letters, and the posts that are carried for others,
/// have as much room each.
const MOST_OF_A_KIND: usize = 1000;
const MOST_RECORDS: usize = 5000;
const MOST_OCTETS: usize = 2 << 20;
const MOST_DROPPED: usize = 16_384;
/// Two texts whose numbers are this near were written in one run of their author's handset.
const SAME_RUN: u32 = 1 << 16;
pub(crate) const AUTHOR_ROW: &str = "author/";
pub(crate) const DROPPED_ROW: &str = "dropped/";

/// A record that has left the store, and must not be fetched or shown again.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Dropped {
    pub id: TextId,
    pub at: Moment,
}

#[derive(Clone, Default)]
pub(super) struct TextStore {
    held: BTreeMap<TextId, Held>,
    octets: usize,
    /// The authors' credentials, which the directory forgets at a revocation.
    authors: BTreeMap<DeviceId, Signed<Credential>>,
    /// The oldest first.
    dropped: VecDeque<Dropped>,
    dropped_ids: BTreeSet<TextId>,
}

/// The records that share room.
fn pool_of(held: &Held) -> (Scope, bool) {
    (held.shelf(), held.shelf() == Scope::Fleet && held.saved.shown_to.is_empty())
}

fn is_same_run(one: TextId, other: TextId) -> bool {
    one.author == other.author && one.number.abs_diff(other.number) < SAME_RUN
}

fn most_common<T: Ord>(items: impl Iterator<Item = T>) -> Option<(T, usize)> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts.into_iter().max_by_key(|(_, count)| *count)
}

impl TextStore {
    pub(super) fn all(&self) -> impl Iterator<Item = &Held> {
        self.held.values()
    }

    pub(super) fn all_mut(&mut self) -> impl Iterator<Item = &mut Held> {
        self.held.values_mut()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub(super) fn get(&self, id: TextId) -> Option<&Held> {
        self.held.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: TextId) -> Option<&mut Held> {
        self.held.get_mut(&id)
    }

    /// The records that fit, in the order in which they were written. One of an unknown age must not
    /// pass for the latest order, so it comes first, as far as its author's own order allows.
    pub(super) fn in_order(&self, view: View<'_>, fits: impl Fn(&Held) -> bool) -> Vec<&Held> {
        let all: Vec<_> = self.all().filter(|held| fits(held)).collect();
        let mut ranked = Vec::with_capacity(all.len());
        for run in all.chunk_by(|one, next| is_same_run(one.id, next.id)) {
            let ages = run.iter().map(|held| view.age(held.saved.written));
            let mut ranks: Vec<_> = ages.map(|age| (age.is_known, -age.ms)).collect();
            ranks.sort_unstable();
            ranked.extend(ranks.into_iter().zip(run.iter().copied()));
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, held)| held).collect()
    }

    /// What this handset would pass on under a scope.
    pub(super) fn listed(&self, view: View<'_>, shelf: Scope) -> impl Iterator<Item = TextId> {
        self.all()
            .filter(move |held| held.shelf() == shelf && held.is_listed(view))
            .map(|held| held.id)
    }

    pub(super) fn has_seen(&self, id: TextId) -> bool {
        self.held.contains_key(&id) || self.dropped_ids.contains(&id)
    }

    /// Whether a record of this age is new here, if it has not been seen. Once dropped records are
    /// being forgotten, that is sure only of one that is younger than all of those.
    pub(super) fn can_be_new(&self, view: View<'_>, age: Age) -> bool {
        let horizon = self.dropped.front().filter(|_| self.dropped.len() >= MOST_DROPPED);
        age.ms < LIFETIME_MS
            && horizon.is_none_or(|it| age.is_known && age.ms < view.age(it.at).sure_ms)
    }

    pub(super) fn insert(&mut self, view: View<'_>, fx: &mut Effects, mut new: Held) {
        self.keep_authors_order(view, &mut new);
        let author = new.id.author;
        if let Some(signed) = view.directory.signed(author)
            && self.authors.get(&author) != Some(&signed)
        {
            fx.save_row(format!("{AUTHOR_ROW}{author:?}"), &signed);
            self.authors.insert(author, signed);
        }
        new.save(fx);
        self.octets += new.saved.record.octets();
        self.held.insert(new.id, new);
        while self.held.len() > MOST_OF_A_KIND || self.octets > MOST_OCTETS {
            let Some(id) = self.first_to_go(view) else { break };
            self.remove(view, fx, id);
        }
    }

    /// A text may be held up on its way, which makes it look younger. So it is put between the texts
    /// that its author wrote before and after it.
    fn keep_authors_order(&self, view: View<'_>, new: &mut Held) {
        let id = new.id;
        let age_ms = |held: &Held| view.age(held.saved.written).ms;
        let is_near = |(other, _): &(&TextId, &Held)| is_same_run(**other, id);
        let is_known = |held: &&Held| view.age(held.saved.written).is_known;
        let age_of = |(_, held)| Some(held).filter(is_known).map(age_ms);
        let before = self.held.range(..id).next_back().filter(is_near).and_then(age_of);
        let after = self.held.range(id..).next().filter(is_near).and_then(age_of);
        let own_ms = age_ms(new);
        let wanted_ms = own_ms.min(before.unwrap_or(own_ms)).max(after.unwrap_or(0));
        new.saved.written.age_then_ms += wanted_ms - own_ms;
    }

    /// The record that must make room, if any must. It is the oldest of whoever has the most in the
    /// fullest pool, so that nobody can push out another's. Our own letters that have not arrived go last.
    fn first_to_go(&self, view: View<'_>) -> Option<TextId> {
        let (pool, count) = most_common(self.all().map(pool_of))?;
        if count <= MOST_OF_A_KIND && self.held.len() <= MOST_RECORDS && self.octets <= MOST_OCTETS
        {
            return None;
        }
        let in_pool = || self.all().filter(|held| pool_of(held) == pool);
        let (author, _) = most_common(in_pool().map(|held| held.id.author))?;
        let theirs = in_pool().filter(|held| held.id.author == author);
        let is_awaited = |held: &Held| held.is_own(view) && held.unconfirmed().next().is_some();
        theirs
            .min_by_key(|held| (is_awaited(held), -view.age(held.saved.written).ms))
            .map(|held| held.id)
    }

    /// Drops the records that are surely a day old. A clock that is set wrongly must cost none.
    pub(super) fn expire(&mut self, view: View<'_>, fx: &mut Effects) {
        let old = self.all().filter(|held| view.age(held.saved.written).sure_ms >= LIFETIME_MS);
        for id in old.map(|held| held.id).collect::<Vec<_>>() {
            self.remove(view, fx, id);
        }
    }

    pub(super) fn erase(&mut self, view: View<'_>, fx: &mut Effects) {
        while let Some(id) = self.held.keys().next().copied() {
            self.remove(view, fx, id);
        }
    }

    fn remove(&mut self, view: View<'_>, fx: &mut Effects, id: TextId) {
        let Some(held) = self.held.remove(&id) else { return };
        self.octets -= held.saved.record.octets();
        fx.delete_row(format!("{ROW}{id}"));
        let [first, last] = [0, u32::MAX].map(|number| TextId { number, ..id });
        if self.held.range(first..=last).next().is_none() {
            self.authors.remove(&id.author);
            fx.delete_row(format!("{AUTHOR_ROW}{:?}", id.author));
        }
        let dropped = Dropped { id, at: view.moment(0) };
        fx.save_row(format!("{DROPPED_ROW}{id}"), &dropped);
        self.dropped.push_back(dropped);
        self.dropped_ids.insert(id);
        for forgotten in self.dropped.drain(..self.dropped.len().saturating_sub(MOST_DROPPED)) {
            self.dropped_ids.remove(&forgotten.id);
            fx.delete_row(format!("{DROPPED_ROW}{}", forgotten.id));
        }
    }

    pub(super) fn credentials(&self) -> impl Iterator<Item = &Signed<Credential>> {
        self.authors.values()
    }

    pub(super) fn restored(view: View<'_>, rows: &mut Restorer) -> TextStore {
        let mut store = TextStore::default();
        let mut members = BTreeMap::<DeviceId, Arc<Member>>::new();
        for signed in rows.all::<Signed<Credential>>(AUTHOR_ROW) {
            let Some(member) = view.directory.trust().admit(&signed) else { continue };
            store.authors.insert(member.device, signed);
            members.insert(member.device, Arc::new(member));
        }
        let held = |saved: SavedText| {
            let author = members.get(&saved.record.id()?.author)?.clone();
            Held::new(saved, author).map(|held| (held.id, held))
        };
        store.held = rows.all(ROW).into_iter().filter_map(held).collect();
        store.octets = store.all().map(|held| held.saved.record.octets()).sum();
        let mut dropped: Vec<Dropped> = rows.all(DROPPED_ROW);
        dropped.sort_by_key(|dropped| dropped.at.learnt_ms);
        store.dropped_ids = dropped.iter().map(|dropped| dropped.id).collect();
        store.dropped = dropped.into();
        store
    }
}
