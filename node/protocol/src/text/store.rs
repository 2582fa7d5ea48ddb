//! The texts that a handset holds, for a day and within limits.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::api::TextInfo;
use crate::base::crypto::Signed;
use crate::base::ids::GroupId;
use crate::base::time::{Age, Time, secs};
use crate::env::saved_texts::{SavedText, SavedTexts};
use crate::mesh::view::View;
use crate::profile::{Member, User};
use crate::wire::ext::text::{Addressee, TextId, TextRecord};

pub(super) const LIFETIME_S: u32 = 24 * 3600;
/// The list of one group's texts fits a frame.
pub(super) const MOST_OF_A_GROUP: usize = 100;
const MOST_TEXTS: usize = 400;
const MOST_OCTETS: usize = 128 << 10;
const MOST_DROPPED: usize = 1024;
/// A status has this many of the newest.
const SHOWN: usize = 50;

#[derive(Clone)]
pub(super) struct Held {
    /// The user of this handset who got or wrote the text. No other user sees it.
    pub reader: User,
    pub record: TextRecord,
    pub signed: Signed<TextRecord>,
    pub author: Arc<Member>,
    pub age: Age,
    pub delivered_to: Vec<User>,
}

impl Held {
    pub(super) fn is_own(&self, view: View<'_>) -> bool {
        self.record.id.author == view.local.node.device
    }

    /// The text's group, unless it is for one user.
    pub(super) fn group(&self) -> Option<GroupId> {
        let Addressee::Group(tag) = self.record.to else { return None };
        Some(self.author.fleet().group(tag))
    }

    /// Whether the text is for this user alone.
    pub(super) fn is_to(&self, user: &User) -> bool {
        let is_theirs = |name| User::named(self.author.fleet(), name) == *user;
        matches!(&self.record.to, Addressee::User(name) if is_theirs(name))
    }

    fn readers(&self) -> Vec<String> {
        self.delivered_to.iter().map(|user| user.name.clone()).collect()
    }

    pub(super) fn describe(&self, view: View<'_>) -> TextInfo {
        let TextRecord { id, to, text } = &self.record;
        let group = self.group().and_then(|group| view.local.group(group));
        TextInfo {
            id: format!("{:08x}{:08x}", id.author.0, id.number),
            user: self.author.name(),
            alias: self.author.alias(),
            group: group.map(|group| group.name.clone()),
            to: if let Addressee::User(user) = to { Some(user.clone()) } else { None },
            text: text.clone(),
            age_s: self.age.seconds(view.now),
            delivered_to: self.is_own(view).then(|| self.readers()),
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct TextStore {
    held: Vec<Held>,
    /// The texts that made room for others. They are not fetched or shown again.
    dropped: VecDeque<(User, TextId)>,
    /// When the restored texts were saved, until the time of day is known again.
    saved_unix_s: Option<u64>,
    /// No text is a day old before this time.
    next_expiry: Option<Time>,
}

impl TextStore {
    /// The texts of the present user that are still theirs to read and pass on.
    pub(super) fn current(&self, view: View<'_>) -> impl Iterator<Item = &Held> {
        self.held.iter().filter(move |held| {
            let member = &view.local.member;
            let is_theirs = held.group().is_none_or(|group| member.is_in(group));
            is_theirs && held.reader == member.user && held.age.seconds(view.now) < LIFETIME_S
        })
    }

    pub(super) fn get(&self, view: View<'_>, id: TextId) -> Option<&Held> {
        self.current(view).find(|held| held.record.id == id)
    }

    pub(super) fn get_mut(&mut self, view: View<'_>, id: TextId) -> Option<&mut Held> {
        let user = &view.local.member.user;
        self.held.iter_mut().find(|held| held.record.id == id && held.reader == *user)
    }

    /// Whether the present user has been shown this text.
    pub(super) fn has_seen(&self, view: View<'_>, id: TextId) -> bool {
        let held = self.held.iter().map(|held| (&held.reader, held.record.id));
        let mut all = held.chain(self.dropped.iter().map(|(reader, id)| (reader, *id)));
        all.any(|(reader, known)| known == id && *reader == view.local.member.user)
    }

    pub(super) fn insert(&mut self, now: Time, new: Held) {
        let to = new.record.to.clone();
        self.held.push(new);
        self.drop_expired(now);
        if self.held.iter().filter(|held| held.record.to == to).count() > MOST_OF_A_GROUP {
            self.make_room(now, |held| held.record.to == to);
        }
        while self.held.len() > MOST_TEXTS
            || self.held.iter().map(|held| held.signed.octets()).sum::<usize>() > MOST_OCTETS
        {
            self.make_room(now, |_| true);
        }
    }

    /// Drops the texts that are a day old, so that they leave the disk too. Returns whether there
    /// were any.
    pub(super) fn expire(&mut self, now: Time) -> bool {
        let before = self.held.len();
        if self.next_expiry.is_some_and(|at| now >= at) {
            self.drop_expired(now);
        }
        self.held.len() < before
    }

    pub(super) fn next_expiry(&self) -> Option<Time> {
        self.next_expiry
    }

    fn drop_expired(&mut self, now: Time) {
        self.drop_all(|held| held.age.seconds(now) >= LIFETIME_S);
        let oldest_s = self.held.iter().map(|held| held.age.seconds(now)).max();
        self.next_expiry = oldest_s.map(|age_s| now + secs((LIFETIME_S - age_s).into()));
    }

    /// Drops the oldest text of whoever has the most, so that nobody can push out another's.
    fn make_room(&mut self, now: Time, among: impl Fn(&Held) -> bool) {
        let candidates = || self.held.iter().filter(|held| among(held));
        let rank = |held: &&Held| {
            let author = held.record.id.author;
            (
                candidates().filter(|other| other.record.id.author == author).count(),
                held.age.seconds(now),
            )
        };
        let id = candidates().rev().max_by_key(rank).map(|held| held.record.id);
        self.drop_all(|held| Some(held.record.id) == id);
    }

    fn drop_all(&mut self, is_dropped: impl Fn(&Held) -> bool) {
        let dropped = self.held.extract_if(.., |held| is_dropped(held));
        self.dropped.extend(dropped.map(|held| (held.reader, held.record.id)));
        self.dropped.drain(..self.dropped.len().saturating_sub(MOST_DROPPED));
    }

    /// The newest texts, the oldest of them first.
    pub(super) fn shown(&self, view: View<'_>) -> Vec<TextInfo> {
        let mut all: Vec<_> = self.current(view).collect();
        all.sort_by_key(|held| std::cmp::Reverse(held.age.seconds(view.now)));
        all[all.len().saturating_sub(SHOWN)..].iter().map(|held| held.describe(view)).collect()
    }

    pub(super) fn save(&self, view: View<'_>) -> SavedTexts {
        let mut authors: Vec<_> = self.held.iter().map(|held| held.record.id.author).collect();
        authors.sort_unstable();
        authors.dedup();
        let saved = |held: &Held| SavedText {
            reader: held.reader.name.clone(),
            record: held.signed.clone(),
            age_s: held.age.seconds(view.now),
            delivered_to: held.readers(),
        };
        SavedTexts {
            held: self.held.iter().map(saved).collect(),
            credentials: authors
                .iter()
                .filter_map(|author| view.directory.signed(*author))
                .collect(),
            dropped: self
                .dropped
                .iter()
                .map(|(reader, id)| (reader.name.clone(), id.author, id.number))
                .collect(),
            unix_s: if self.held.is_empty() { None } else { self.saved_unix_s.or(view.unix_s()) },
        }
    }

    /// The directory must have been given the saved credentials.
    pub(super) fn restored(view: View<'_>, saved: SavedTexts) -> TextStore {
        let held = |saved: SavedText| {
            let record = saved.record.unverified()?;
            Some(Held {
                author: view.directory.get(record.id.author)?.clone(),
                reader: view.local.user_named(&saved.reader),
                record,
                signed: saved.record,
                age: Age::new(saved.age_s, view.now),
                delivered_to: saved
                    .delivered_to
                    .iter()
                    .map(|name| view.local.user_named(name))
                    .collect(),
            })
        };
        let dropped = saved.dropped.into_iter().take(MOST_DROPPED);
        TextStore {
            held: saved.held.into_iter().take(MOST_TEXTS).filter_map(held).collect(),
            dropped: dropped
                .map(|(reader, author, number)| {
                    (view.local.user_named(&reader), TextId { author, number })
                })
                .collect(),
            saved_unix_s: saved.unix_s,
            next_expiry: Some(view.now),
        }
    }

    /// Ages the restored texts by the time for which the handset was off, once that is known.
    pub(super) fn add_time_off(&mut self, view: View<'_>) {
        let Some(now_s) = view.unix_s() else { return };
        let Some(saved_s) = self.saved_unix_s.take() else { return };
        let off_s = now_s.saturating_sub(saved_s).saturating_sub(view.clock_ms() / 1000);
        // A clock that has jumped by months is likely to be wrong, and must not cost the texts.
        let off_s = u32::try_from(off_s).ok().filter(|off_s| *off_s < LIFETIME_S * 30);
        self.held.iter_mut().for_each(|held| held.age.add(off_s.unwrap_or(0)));
        self.next_expiry = Some(view.now);
    }
}
