//! One record that a handset holds, and what it has noted of it.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::letter;
use crate::api::{CallTarget, MAX_TEXT_CHARACTERS, TextInfo};
use crate::base::ids::{DeviceId, GroupId};
use crate::env::calendar::Moment;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::ext::text::{Addressee, Content, Record, TextId, TextRecord};
use crate::wire::frame::Scope;

pub(super) const LIFETIME_MS: i64 = 24 * 3600 * 1000;
pub(crate) const ROW: &str = "text/";

/// The stored form. Its field names are the format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedText {
    pub record: Record,
    pub written: Moment,
    /// The users of this handset who have been told of the text, or who wrote it.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub shown_to: BTreeSet<String>,
    /// Those of them who have not read it yet.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unread_by: BTreeSet<String>,
    /// For a text that was written here, the users whose handsets have it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub delivered_to: Vec<String>,
    /// The handsets of a letter's reader whose receipts have come here, or have been posted here.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub confirmed: BTreeSet<DeviceId>,
    pub journey: Journey,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_written_here: bool,
}

/// How a record travels from here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Journey {
    /// A letter that goes straight from its writer to its reader, and that nobody else carries.
    Direct,
    /// It is offered to everyone who may carry it.
    Carried,
}

#[derive(Clone)]
pub(super) enum Kind {
    GroupText(GroupId),
    /// `readers` are the handsets that it is for.
    Letter {
        readers: Vec<DeviceId>,
    },
    Receipt(TextId),
}

#[derive(Clone)]
pub(super) struct Held {
    pub id: TextId,
    pub kind: Kind,
    pub author: Arc<Member>,
    pub saved: SavedText,
    /// The text in the open. A letter has it only while a user who may read it is signed in.
    pub opened: Option<TextRecord>,
    /// The user who is signed in has tried to open the letter.
    pub is_tried: bool,
}

impl Record {
    pub(super) fn id(&self) -> Option<TextId> {
        match self {
            Record::GroupText(signed) => Some(signed.unverified()?.id),
            Record::Post(signed) => Some(signed.unverified()?.id),
        }
    }

    pub(super) fn is_signed_by(&self, author: &Member) -> bool {
        let key = &author.keys().verifying;
        match self {
            Record::GroupText(signed) => signed.verify(key).is_some(),
            Record::Post(signed) => signed.verify(key).is_some(),
        }
    }

    pub(super) fn octets(&self) -> usize {
        match self {
            Record::GroupText(signed) => signed.octets(),
            Record::Post(signed) => signed.octets(),
        }
    }
}

fn is_short(record: &TextRecord) -> bool {
    record.text.chars().count() <= MAX_TEXT_CHARACTERS
}

impl SavedText {
    pub(crate) fn new(record: Record, written: Moment, journey: Journey) -> SavedText {
        let (shown_to, unread_by, delivered_to, confirmed) = Default::default();
        SavedText {
            record,
            written,
            shown_to,
            unread_by,
            delivered_to,
            confirmed,
            journey,
            is_written_here: false,
        }
    }
}

impl Held {
    /// The record's signature must have been checked.
    pub(super) fn new(saved: SavedText, author: Arc<Member>) -> Option<Held> {
        let (id, kind, opened) = match &saved.record {
            Record::GroupText(signed) => {
                let record = signed.unverified().filter(is_short)?;
                let Addressee::Group(tag) = record.to else { return None };
                (record.id, Kind::GroupText(author.fleet().group(tag)), Some(record))
            }
            Record::Post(signed) => {
                let post = signed.unverified()?;
                let kind = match &post.content {
                    Content::Letter { keys, .. } => {
                        let readers = letter::handsets(keys).filter(|it| *it != post.id.author);
                        Kind::Letter { readers: readers.collect() }
                    }
                    Content::Receipt(letter) => Kind::Receipt(*letter),
                };
                (post.id, kind, None)
            }
        };
        Some(Held { id, kind, author, saved, opened, is_tried: false })
    }

    pub(super) fn save(&self, fx: &mut Effects) {
        fx.save_row(format!("{ROW}{}", self.id), &self.saved);
    }

    pub(super) fn is_own(&self, view: View<'_>) -> bool {
        self.id.author == view.local.node.device
    }

    /// The handsets that a letter is for. Anything else has none.
    pub(super) fn readers(&self) -> &[DeviceId] {
        if let Kind::Letter { readers } = &self.kind { readers } else { &[] }
    }

    pub(super) fn unconfirmed(&self) -> impl Iterator<Item = DeviceId> {
        self.readers().iter().copied().filter(|reader| !self.saved.confirmed.contains(reader))
    }

    /// The scope under which the record is listed and passed on.
    pub(super) fn shelf(&self) -> Scope {
        if let Kind::GroupText(group) = self.kind { Scope::Group(group) } else { Scope::Fleet }
    }

    /// Whether the record may be given to others. If any clock says that one of an unknown age is
    /// too old, it is held back, because an old order can do harm.
    pub(super) fn is_fit_to_send(&self, view: View<'_>) -> bool {
        view.age(self.saved.written).feared_ms < LIFETIME_MS
            && !view.directory.is_revoked(self.id.author)
    }

    pub(super) fn is_listed(&self, view: View<'_>) -> bool {
        self.saved.journey == Journey::Carried && self.is_fit_to_send(view)
    }

    /// Whether this is a letter that the user who is signed in is still to open.
    pub(super) fn is_to_be_opened(&self, view: View<'_>) -> bool {
        let is_ours = || self.is_own(view) || self.readers().contains(&view.local.node.device);
        view.local.signed_in
            && !self.is_tried
            && matches!(self.kind, Kind::Letter { .. })
            && is_ours()
    }

    pub(super) fn open(&mut self, view: View<'_>) {
        let Record::Post(signed) = &self.saved.record else { return };
        let (local, is_own) = (view.local, self.is_own(view));
        let is_for_us = |record: &TextRecord| {
            let is_to_us = |to: &String| is_own || *to == local.member.user.name;
            record.id == self.id && matches!(&record.to, Addressee::User(to) if is_to_us(to))
        };
        let post = signed.unverified();
        let opened =
            post.and_then(|it| letter::open(&it.content, local.node.device, &local.profile.secret));
        self.opened = opened.filter(is_for_us).filter(is_short);
        self.is_tried = true;
    }

    pub(super) fn close(&mut self) {
        if matches!(self.kind, Kind::Letter { .. }) {
            (self.opened, self.is_tried) = (None, false);
        }
    }

    /// Whether the user who is signed in can read the text.
    pub(super) fn is_readable(&self, view: View<'_>) -> bool {
        let is_theirs = match self.kind {
            Kind::GroupText(group) => view.local.member.is_in(group),
            _ => self.opened.is_some(),
        };
        is_theirs && view.local.signed_in && view.age(self.saved.written).ms < LIFETIME_MS
    }

    pub(super) fn was_shown(&self, view: View<'_>) -> bool {
        self.saved.shown_to.contains(&view.local.member.user.name)
    }

    pub(super) fn is_unread(&self, view: View<'_>) -> bool {
        !self.was_shown(view) || self.saved.unread_by.contains(&view.local.member.user.name)
    }

    /// The group, or the other user, in whose conversation a readable text belongs.
    pub(super) fn conversation(&self, view: View<'_>) -> Option<CallTarget> {
        match (&self.kind, &self.opened.as_ref()?.to) {
            (Kind::GroupText(group), _) => {
                Some(CallTarget::Group(view.local.group(*group)?.name.clone()))
            }
            (_, Addressee::User(to)) if self.is_own(view) => Some(CallTarget::User(to.clone())),
            _ => Some(CallTarget::User(self.author.name())),
        }
    }

    pub(super) fn describe(&self, view: View<'_>) -> Option<TextInfo> {
        let TextRecord { to, text, .. } = self.opened.as_ref()?;
        let group =
            if let Kind::GroupText(group) = self.kind { view.local.group(group) } else { None };
        Some(TextInfo {
            id: self.id.to_string(),
            user: self.author.name(),
            alias: self.author.alias(),
            group: group.map(|group| group.name.clone()),
            to: if let Addressee::User(user) = to { Some(user.clone()) } else { None },
            text: text.clone(),
            age_s: view.age(self.saved.written).seconds(),
            unread: self.is_unread(view),
            delivered_to: self.is_own(view).then(|| self.saved.delivered_to.clone()),
        })
    }
}
