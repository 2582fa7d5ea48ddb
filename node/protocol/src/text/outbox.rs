//! Paces what is sent about texts, so that speech goes first and one answer serves all.

use std::time::Duration;

use super::lists::IDS_IN_A_FRAME;
use crate::base::time::{Time, earliest, ms, secs};
use crate::wire::ext::text::{TextId, TextMessage};
use crate::wire::frame::Scope;

const MAX_PLANNED: usize = 512;
const SEND_EVERY: Duration = ms(40);
/// While someone talks, older texts are fetched only this often.
const BESIDE_SPEECH_EVERY: Duration = secs(5);
const LOOK_AGAIN: Duration = ms(250);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Item {
    /// With `is_carried`, the author's credential goes too, because the asker may lack it.
    Text {
        id: TextId,
        is_carried: bool,
    },
    Summary,
    /// The list of these buckets.
    List(u32),
    Want(TextId),
    Got(TextId),
    Ask(TextMessage),
}

#[derive(Clone)]
struct Planned {
    scope: Scope,
    item: Item,
    at: Time,
    /// It is about a text that was written just now, and so does not wait for speech.
    is_live: bool,
}

#[derive(Clone, Default)]
pub(super) struct Outbox {
    planned: Vec<Planned>,
    next_at: Time,
    last_sent: Time,
}

impl Outbox {
    pub(super) fn plan(&mut self, scope: Scope, item: Item, at: Time, is_live: bool) {
        let same = self.planned.iter_mut().find(|other| other.scope == scope && other.item == item);
        if let Some(same) = same {
            same.is_live |= is_live;
            same.at = same.at.min(at);
        } else if self.planned.len() < MAX_PLANNED {
            self.planned.push(Planned { scope, item, at, is_live });
        }
    }

    /// Another handset has sent this, so we need not.
    pub(super) fn cancel(&mut self, scope: Scope, item: &Item) {
        self.planned.retain(|planned| planned.scope != scope || planned.item != *item);
    }

    /// Plans a list or a summary. One that speech has held up keeps its place, and gains the buckets.
    pub(super) fn plan_list(&mut self, scope: Scope, item: Item, now: Time) {
        let is_list = |it: &&mut Planned| {
            it.scope == scope && matches!(it.item, Item::Summary | Item::List(_))
        };
        match (self.planned.iter_mut().find(is_list).map(|it| &mut it.item), item) {
            (Some(Item::List(planned)), Item::List(buckets)) => *planned |= buckets,
            (Some(Item::List(_)), _) => {}
            (Some(planned), item) => *planned = item,
            (None, item) => self.plan(scope, item, now, false),
        }
    }

    pub(super) fn cancel_questions(&mut self, scope: Scope) {
        self.planned
            .retain(|planned| planned.scope != scope || !matches!(planned.item, Item::Ask(_)));
    }

    pub(super) fn cancel_receipts(&mut self) {
        self.planned.retain(|planned| !matches!(planned.item, Item::Got(_) | Item::Ask(_)));
    }

    /// Takes the other items of a kind in a scope, so that one frame has them all. Returns their IDs
    /// after `first`.
    pub(super) fn take_alike(
        &mut self,
        scope: Scope,
        first: TextId,
        kind: fn(TextId) -> Item,
    ) -> Vec<TextId> {
        let mut ids = vec![first];
        self.planned.retain(|planned| match planned.item {
            Item::Want(id) | Item::Got(id)
                if planned.scope == scope
                    && planned.item == kind(id)
                    && ids.len() < IDS_IN_A_FRAME =>
            {
                ids.push(id);
                false
            }
            _ => true,
        });
        ids
    }

    pub(super) fn take_due(&mut self, now: Time, has_speech: bool) -> Option<(Scope, Item)> {
        if now < self.next_deadline() {
            return None;
        }
        let must_wait = has_speech && now - self.last_sent < BESIDE_SPEECH_EVERY;
        for planned in &mut self.planned {
            if must_wait && !planned.is_live && planned.at <= now {
                planned.at = now + LOOK_AGAIN;
            }
        }
        let due = self.planned.iter().enumerate().filter(|(_, planned)| planned.at <= now);
        let (index, _) = due.min_by_key(|(_, planned)| !planned.is_live)?;
        self.next_at = now + SEND_EVERY;
        self.last_sent = now;
        let Planned { scope, item, .. } = self.planned.remove(index);
        Some((scope, item))
    }

    pub(super) fn next_deadline(&self) -> Time {
        earliest(self.planned.iter().map(|planned| planned.at)).max(self.next_at)
    }
}
