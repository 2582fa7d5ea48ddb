//! Text messages, to a group or to one user.
//!
//! The author signs a text, and sends it under the same key as speech. Each reader sends a receipt,
//! and the author asks again for those that are missing. Every member carries a group's texts for a
//! day, and lists them now and then, so that a member who was away can ask for them. Only its author
//! carries a text for one user.

mod outbox;
mod parts;
mod reminders;
mod store;

use std::time::Duration;

use rand::RngExt;

use self::outbox::{Item, Outbox};
use self::parts::Reassembly;
use self::reminders::{RECEIPT_SLOT, REVIEW_EVERY, Reminders};
use self::store::{Held, LIFETIME_S, MOST_OF_A_GROUP, TextStore};
use crate::api::{CommandError, Event, MAX_TEXT_CHARACTERS, TextInfo};
use crate::base::crypto::Signed;
use crate::base::time::{Age, Time, earliest, secs};
use crate::env::effects::{Effects, Signal};
use crate::env::saved_texts::SavedTexts;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{Member, User};
use crate::wire::ext::text::{Addressee, TextId, TextMessage, TextPart, TextRecord};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

/// A text is news for this many seconds. After that, whatever is sent about it waits for speech.
const LIVE_FOR_S: u32 = 20;
/// A user can write one text in this time, after a first few.
const WRITE_EVERY: Duration = secs(1);
const WRITE_AHEAD: Duration = secs(30);
/// Texts that come together sound once.
const TONE_EVERY: Duration = secs(3);

#[derive(Clone, Default)]
pub(crate) struct Texts {
    store: TextStore,
    reassembly: Reassembly,
    outbox: Outbox,
    reminders: Reminders,
    /// `None` while the user holds no text.
    review_at: Option<Time>,
    written_until: Time,
    tone_from: Time,
}

/// The scopes that a text goes under. Its addressee is of its author's fleet.
fn scopes_of(view: View<'_>, author: &Member, to: &Addressee) -> Vec<Scope> {
    match to {
        Addressee::Group(tag) => vec![Scope::Group(author.fleet().group(*tag))],
        Addressee::User(user) => {
            let handsets =
                view.directory.handsets_of(User::named(author.fleet(), user).id).into_iter();
            handsets
                .filter(|handset| *handset != view.local.node.device)
                .map(Scope::Unicast)
                .collect()
        }
    }
}

/// A random time within which every member has a turn, so that the first to answer spares the rest.
fn turn(view: View<'_>, fx: &mut Effects, scope: Scope) -> Time {
    fx.random_time_within(view.now, RECEIPT_SLOT * view.peers.audience(scope).clamp(1, 500))
}

impl Texts {
    pub(crate) fn write(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        to: Addressee,
        text: &str,
    ) -> Result<(), CommandError> {
        let text = text.trim();
        let characters = text.chars().count();
        let scopes = scopes_of(view, &view.local.member, &to);
        match &to {
            _ if characters == 0 => return Err(CommandError::Unfit("the text is empty")),
            _ if characters > MAX_TEXT_CHARACTERS => {
                return Err(CommandError::LongText(characters));
            }
            Addressee::User(user) if scopes.is_empty() => {
                return Err(CommandError::UnknownUser(user.clone()));
            }
            _ if self.written_until > view.now + WRITE_AHEAD => {
                return Err(CommandError::Unfit("that is too many texts at once; wait a second"));
            }
            _ => {}
        }
        self.written_until = self.written_until.max(view.now) + WRITE_EVERY;
        let id = TextId { author: view.local.node.device, number: fx.rng().random() };
        let record = TextRecord { id, to, text: text.to_owned() };
        let held = Held {
            reader: view.local.member.user.clone(),
            signed: Signed::new(&record, &view.local.profile.secret.signing_key()),
            record,
            author: view.local.member.clone(),
            age: Age::new(0, view.now),
            delivered_to: Vec::new(),
        };
        fx.emit(Event::TextSent(held.describe(view)));
        self.keep(view, fx, held);
        for scope in scopes {
            self.outbox.plan(scope, Item::Text { id, is_carried: false }, view.now, true);
        }
        Ok(())
    }

    fn keep(&mut self, view: View<'_>, fx: &mut Effects, held: Held) {
        self.store.insert(view.now, held);
        self.wake(view.now);
        fx.save_state();
    }

    /// Has the texts reviewed, because the user may hold some.
    pub(crate) fn wake(&mut self, now: Time) {
        self.review_at.get_or_insert(now);
    }

    pub(crate) fn handle_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        if !view.local.signed_in || !matches!(frame.scope, Scope::Group(_) | Scope::Unicast(_)) {
            return;
        }
        for message in &frame.messages {
            match message {
                Message::Text(TextMessage::Part(part)) => self.handle_part(view, fx, frame, part),
                Message::Text(TextMessage::Have(ids)) => {
                    self.handle_list(view, fx, frame.scope, ids)
                }
                Message::Text(TextMessage::Want(ids)) => {
                    self.handle_request(view, fx, frame.scope, ids)
                }
                Message::Text(TextMessage::Got(id)) => self.handle_receipt(view, fx, frame, *id),
                Message::Text(TextMessage::Ask { id, of })
                    if of.contains(&view.local.node.device) =>
                {
                    let item = if self.store.has_seen(view, *id) {
                        Item::Got(*id)
                    } else {
                        Item::Want(*id)
                    };
                    let at = fx.random_time_within(view.now, RECEIPT_SLOT * of.len() as u32);
                    self.outbox.plan(frame.scope, item, at, true);
                }
                _ => {}
            }
        }
    }

    fn handle_part(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming, part: &TextPart) {
        let TextPart { id, age_s, .. } = *part;
        let scope = frame.scope;
        self.outbox.cancel(scope, &Item::Text { id, is_carried: true });
        if self.store.has_seen(view, id) || age_s >= LIFETIME_S {
            return;
        }
        let Some(signed) = self.reassembly.add(frame.node, part) else { return };
        let Some(author) = view.directory.get(id.author) else {
            return fx.signal(Signal::NeedCredential(id.author));
        };
        let Some(record) = signed.verify(&author.keys().verifying) else { return };
        let reader = view.local.member.user.clone();
        let age = Age::new(age_s, view.now);
        let held =
            Held { reader, record, signed, author: author.clone(), age, delivered_to: Vec::new() };
        let is_for_us = match held.group() {
            // The frame's sender is a member. The author may have left the group since writing.
            Some(group) => scope == Scope::Group(group),
            None => scope == Scope::Unicast(id.author) && held.is_to(&held.reader),
        };
        let TextRecord { id: signed_id, text, .. } = &held.record;
        if !is_for_us || *signed_id != id || text.chars().count() > MAX_TEXT_CHARACTERS {
            return;
        }
        fx.emit(Event::Text(held.describe(view)));
        if view.now >= self.tone_from {
            self.tone_from = view.now + TONE_EVERY;
            fx.play_tone(Tone::Text);
        }
        self.keep(view, fx, held);
        self.outbox.cancel(scope, &Item::Want(id));
        if frame.node.device == id.author {
            self.outbox.plan(scope, Item::Got(id), turn(view, fx, scope), age_s < LIVE_FOR_S);
        }
        if let Scope::Group(group) = scope
            && age_s >= LIVE_FOR_S
        {
            self.reminders.announce_news(group);
        }
    }

    fn handle_list(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope, ids: &[TextId]) {
        let Scope::Group(group) = scope else { return };
        let at = turn(view, fx, scope);
        for id in ids.iter().take(MOST_OF_A_GROUP) {
            if !self.store.has_seen(view, *id) && !view.directory.is_revoked(id.author) {
                self.outbox.plan(scope, Item::Want(*id), at, false);
            }
        }
        let lacks_some = self.list(view, scope).iter().any(|id| !ids.contains(id));
        self.reminders.handle_list(view.now, fx, group, lacks_some);
    }

    fn handle_request(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope, ids: &[TextId]) {
        for id in ids.iter().take(MOST_OF_A_GROUP) {
            self.outbox.cancel(scope, &Item::Want(*id));
            let Some(held) = self.store.get(view, *id) else { continue };
            let may_pass_on = held.is_own(view) || matches!(scope, Scope::Group(_));
            if may_pass_on && scopes_of(view, &held.author, &held.record.to).contains(&scope) {
                // The author answers first, so that the text is confirmed at once.
                let at = if held.is_own(view) {
                    view.now
                } else {
                    turn(view, fx, scope) + RECEIPT_SLOT * 3
                };
                let is_live = held.age.seconds(view.now) < LIVE_FOR_S;
                self.outbox.plan(scope, Item::Text { id: *id, is_carried: true }, at, is_live);
            }
        }
    }

    fn handle_receipt(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming, id: TextId) {
        let Some(held) = self.store.get_mut(view, id) else { return };
        let user = &frame.sender.user;
        let is_reader = scopes_of(view, &held.author, &held.record.to).contains(&frame.scope);
        let is_another = *user != view.local.member.user;
        if held.is_own(view) && is_reader && is_another && !held.delivered_to.contains(user) {
            held.delivered_to.push(user.clone());
            fx.emit(Event::TextDelivered { user: user.name.clone(), id: held.describe(view).id });
            fx.save_state();
        }
    }

    /// The texts of a group that we would pass on.
    fn list(&self, view: View<'_>, scope: Scope) -> Vec<TextId> {
        let is_of_group = |held: &&Held| held.group().map(Scope::Group) == Some(scope);
        let ids = self.store.current(view).filter(is_of_group).map(|held| held.record.id);
        ids.filter(|id| !view.directory.is_revoked(id.author)).take(MOST_OF_A_GROUP).collect()
    }

    /// Sends what is due. `has_speech` says that the user talks or listens, or that others fill the
    /// channel.
    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, has_speech: bool) {
        if self.store.expire(view.now) {
            fx.save_state();
        }
        if self.review_at.take_if(|at| view.now >= *at).is_some()
            && view.local.signed_in
            && self.store.current(view).next().is_some()
        {
            self.review_at = Some(view.now + REVIEW_EVERY);
            self.reminders.review(view, fx, &self.store, &mut self.outbox);
        }
        let Some((scope, item)) = self.outbox.take_due(view.now, has_speech) else { return };
        let message = match item {
            Item::Text { id, is_carried } => {
                return self.send_text(view, fx, scope, id, is_carried);
            }
            Item::Have => TextMessage::Have(self.list(view, scope)),
            Item::Want(first) => TextMessage::Want(
                [vec![first], self.outbox.take_wanted(scope, MOST_OF_A_GROUP - 1)].concat(),
            ),
            // The author asks again, by when someone may be here to notice.
            Item::Got(_) if !view.local.is_attended() => return,
            Item::Got(id) => TextMessage::Got(id),
            Item::Ask(id, of) => TextMessage::Ask { id, of },
        };
        fx.send(scope, TrafficClass::Control, vec![Message::Text(message)]);
    }

    fn send_text(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        scope: Scope,
        id: TextId,
        is_carried: bool,
    ) {
        let Some(held) = self.store.get(view, id) else { return };
        let credential =
            if is_carried && !held.is_own(view) { view.directory.signed(id.author) } else { None };
        let parts = parts::split(id, &held.signed, held.age.seconds(view.now));
        let parts = parts.into_iter().map(|part| Message::Text(TextMessage::Part(part)));
        let messages = credential.map(Message::Credential).into_iter().chain(parts);
        fx.send_packed(scope, TrafficClass::Control, messages.map(|message| vec![message]));
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let own = self.review_at.into_iter().chain(self.store.next_expiry());
        earliest(own.chain([self.outbox.next_deadline()]))
    }

    pub(crate) fn shown(&self, view: View<'_>) -> Vec<TextInfo> {
        self.store.shown(view)
    }

    pub(crate) fn save(&self, view: View<'_>) -> SavedTexts {
        self.store.save(view)
    }

    pub(crate) fn restore(&mut self, view: View<'_>, saved: SavedTexts) {
        self.store = TextStore::restored(view, saved);
        self.wake(view.now);
    }

    pub(crate) fn add_time_off(&mut self, view: View<'_>) {
        self.store.add_time_off(view);
    }

    /// Drops what was planned, because the user has signed out.
    pub(crate) fn end_sign_in(&mut self) {
        self.outbox = Outbox::default();
        self.reminders = Reminders::default();
    }
}
