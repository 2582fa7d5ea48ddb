//! Text messages, to a group or to one user.
//!
//! A text is a signed record, which its author first sends straight to its readers. A group's texts
//! are then carried by its members for a day. A text for one user is a `letter`, which is sealed so
//! that any handset of the fleet can carry it. `lists` lets those who lack a record fetch it,
//! `receipts` tells the author who has it, and `reading` gives it to the user.

mod back_off;
pub(crate) mod held;
pub(crate) mod letter;
mod lists;
mod outbox;
mod parts;
mod reading;
mod receipts;
pub(crate) mod store;

use std::time::Duration;

use rand::RngExt;

use self::back_off::{BackOff, SHORTEST_GAP};
use self::held::{Held, Journey, Kind, SavedText};
use self::lists::{IDS_IN_A_FRAME, Lists};
use self::outbox::{Item, Outbox};
use self::parts::Reassembly;
use self::receipts::RECEIPT_SLOT;
use self::store::TextStore;
use crate::api::{CommandError, Event, MAX_TEXT_CHARACTERS};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Signed;
use crate::base::time::{Time, ms, secs};
use crate::env::calendar::{Moment, signed};
use crate::env::effects::{Effects, Signal};
use crate::env::rows::Restorer;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::Credential;
use crate::wire::ext::text::{
    Addressee, BUCKETS, Content, Post, Record, TextId, TextMessage, TextPart, TextRecord,
};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

/// A text is news for this long. After that, whatever is sent about it waits for speech.
const LIVE_FOR_MS: i64 = 20_000;
const REVIEW_EVERY: Duration = ms(500);
/// This many letters are opened at a time, and this many texts announced, so that a user who signs in
/// to a full store holds up no speech.
const AT_A_TIME: usize = 50;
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
    lists: Lists,
    /// When the receipts that are missing in each scope are asked for.
    questions: BoundedMap<Scope, BackOff, 512>,
    /// `None` while there is nothing to review.
    review_at: Option<Time>,
    last_number: Option<u32>,
    written_until: Time,
    tone_from: Time,
}

/// A random time within which every handset has a turn, so that the first to answer spares the rest.
fn turn(view: View<'_>, fx: &mut Effects, scope: Scope) -> Time {
    let handsets =
        if scope == Scope::Fleet { view.peers.direct } else { view.peers.audience(scope) };
    fx.random_time_within(view.now, RECEIPT_SLOT * handsets.clamp(1, 500))
}

/// Posts go from neighbour to neighbour, because everyone carries them.
fn class_of(scope: Scope) -> TrafficClass {
    if scope == Scope::Fleet { TrafficClass::Local } else { TrafficClass::Control }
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
        match text.chars().count() {
            0 => return Err(CommandError::Unfit("the text is empty")),
            characters if characters > MAX_TEXT_CHARACTERS => {
                return Err(CommandError::LongText(characters));
            }
            _ if self.written_until > view.now + WRITE_AHEAD => {
                return Err(CommandError::Unfit("that is too many texts at once; wait a second"));
            }
            _ => {}
        }
        let id = self.take_id(view, fx);
        let record = TextRecord { id, to, text: text.to_owned() };
        if let Addressee::User(user) = &record.to {
            let (writer, reader) = (&*view.local.member, view.local.user_named(user));
            let theirs =
                view.directory.all().filter(|it| it.user == reader && it.device != writer.device);
            let handsets: Vec<_> = [writer].into_iter().chain(theirs).map(|it| it.keys()).collect();
            let letter = letter::seal(&record, handsets.iter().copied(), fx.rng());
            let letter = letter.filter(|_| handsets.len() > 1);
            let letter = letter.ok_or_else(|| CommandError::UnknownUser(user.clone()))?;
            self.post(view, fx, id, letter, Journey::Direct);
        } else {
            let signed = Signed::new(&record, &view.local.profile.secret.signing_key());
            self.keep_own(view, fx, Record::GroupText(signed), Journey::Carried);
        }
        self.written_until = self.written_until.max(view.now) + WRITE_EVERY;
        let Some(held) = self.store.get_mut(id) else { return Ok(()) };
        (held.opened, held.is_tried) = (Some(record), true);
        held.describe(view).into_iter().for_each(|text| fx.emit(Event::TextSent(text)));
        for scope in held.direct_scopes() {
            self.outbox.plan(scope, Item::Text { id, is_carried: false }, view.now, true);
            let first_gap = SHORTEST_GAP + RECEIPT_SLOT * 2 * view.peers.audience(scope);
            self.questions
                .get_or_insert_with(scope, BackOff::default)
                .restart(view.now, fx, first_gap);
        }
        Ok(())
    }

    /// The numbers begin by chance, because a disk may have lost the last that were used.
    fn take_id(&mut self, view: View<'_>, fx: &mut Effects) -> TextId {
        let number = self.last_number.unwrap_or_else(|| fx.rng().random()).wrapping_add(1);
        self.last_number = Some(number);
        TextId { author: view.local.node.device, number }
    }

    fn post(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        id: TextId,
        content: Content,
        journey: Journey,
    ) {
        let signed = Signed::new(&Post { id, content }, &view.local.profile.secret.signing_key());
        self.keep_own(view, fx, Record::Post(signed), journey);
    }

    fn keep_own(&mut self, view: View<'_>, fx: &mut Effects, record: Record, journey: Journey) {
        let saved =
            SavedText { is_written_here: true, ..SavedText::new(record, view.moment(0), journey) };
        let Some(mut held) = Held::new(saved, view.local.member.clone()) else { return };
        if !matches!(held.kind, Kind::Receipt(_)) {
            held.saved.shown_to.insert(view.local.member.name());
        }
        self.store.insert(view, fx, held);
        self.review_at.get_or_insert(view.now);
    }

    /// The digest of the posts that this handset passes on, for its hellos.
    pub(crate) fn digest(&self) -> u32 {
        self.lists.digest
    }

    pub(crate) fn handle_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        let scope = frame.scope;
        let is_shelf = matches!(scope, Scope::Group(_)) || scope == Scope::Fleet && frame.hops == 0;
        if !is_shelf && !matches!(scope, Scope::Unicast(_)) {
            return;
        }
        for message in &frame.messages {
            let message = match message {
                Message::Text(message) => message,
                Message::Hello(hello) => return self.lists.handle_hello(hello.posts_digest),
                _ => continue,
            };
            self.review_at.get_or_insert(view.now + REVIEW_EVERY);
            match message {
                TextMessage::Part(part) => _ = self.handle_part(view, fx, frame, part),
                TextMessage::Summary(theirs) if is_shelf => {
                    self.lists.handle_summary(view, fx, &self.store, scope, theirs)
                }
                TextMessage::Have { buckets, ids } if is_shelf => {
                    self.fetch(view, fx, scope, ids);
                    self.lists.handle_list(view, fx, &self.store, scope, (*buckets, ids));
                }
                TextMessage::Want(ids) => self.handle_request(view, fx, scope, ids),
                TextMessage::Got(ids) => {
                    ids.iter().for_each(|id| self.take_receipt(view, fx, *id, &frame.sender))
                }
                TextMessage::Ask { ids, of } if of.contains(&view.local.node.device) => {
                    self.handle_question(view, fx, scope, ids, of.len())
                }
                _ => {}
            }
        }
    }

    fn handle_part(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        part: &TextPart,
    ) -> Option<()> {
        let (id, scope) = (part.id, frame.scope);
        self.outbox.cancel(scope, &Item::Text { id, is_carried: true });
        let written =
            Moment { age_then_ms: signed(part.age_ms), is_older: part.is_older, ..view.moment(0) };
        let age = view.age(written);
        if self.store.has_seen(id) || !self.store.can_be_new(view, age) {
            return None;
        }
        let record = self.reassembly.add(frame.node, part)?;
        let Some(author) = view.directory.get(id.author) else {
            fx.signal(Signal::NeedCredential(id.author));
            return None;
        };
        let is_direct = scope == Scope::Unicast(id.author);
        let saved = SavedText::new(
            record,
            written,
            if is_direct { Journey::Direct } else { Journey::Carried },
        );
        let mut held = Held::new(saved, author.clone()).filter(|held| held.id == id)?;
        // The frame's sender is a member of its group. The author may have left that since writing.
        let is_in_place =
            held.shelf() == scope || is_direct && held.readers().contains(&view.local.node.device);
        if !is_in_place || !held.saved.record.is_signed_by(author) {
            return None;
        }
        // The reader's other handsets must not depend on the writer staying on.
        if held.readers().len() > 1 {
            held.saved.journey = Journey::Carried;
        }
        if let Kind::Receipt(letter) = held.kind {
            self.take_receipt(view, fx, letter, author);
        }
        self.store.insert(view, fx, held);
        self.outbox.cancel(scope, &Item::Want(id));
        let is_live = age.is_known && age.ms < LIVE_FOR_MS;
        if self.announce(view, fx, id).is_some() && frame.node.device == id.author {
            self.outbox.plan(scope, Item::Got(id), turn(view, fx, scope), is_live);
        }
        if scope == Scope::Fleet || !is_live && !is_direct {
            self.lists.announce_news(view.now, fx, scope);
        }
        Some(())
    }

    /// Tells the user of a text, if it is for them and they have not been told before.
    fn announce(&mut self, view: View<'_>, fx: &mut Effects, id: TextId) -> Option<()> {
        let held = self.store.get_mut(id)?;
        if held.is_to_be_opened(view) {
            held.open(view);
        }
        if !held.is_readable(view) || held.was_shown(view) {
            return None;
        }
        held.saved.shown_to.insert(view.local.member.name());
        held.saved.unread_by.insert(view.local.member.name());
        held.save(fx);
        fx.emit(Event::Text(held.describe(view)?));
        if view.now >= self.tone_from {
            self.tone_from = view.now + TONE_EVERY;
            fx.play_tone(Tone::Text);
        }
        Some(())
    }

    /// Asks for the records of a list that we lack.
    fn fetch(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope, ids: &[TextId]) {
        let at = turn(view, fx, scope);
        for id in ids.iter().take(IDS_IN_A_FRAME) {
            if !self.store.has_seen(*id) && !view.directory.is_revoked(id.author) {
                self.outbox.plan(scope, Item::Want(*id), at, false);
            }
            // Others carry a letter that came straight here, so its writer may lack our receipt.
            if let Some(held) = self.store.get_mut(*id)
                && held.saved.journey == Journey::Direct
                && scope == Scope::Fleet
            {
                held.saved.journey = Journey::Carried;
                held.save(fx);
            }
        }
    }

    fn handle_request(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope, ids: &[TextId]) {
        ids.iter().for_each(|id| self.outbox.cancel(scope, &Item::Want(*id)));
        let may_be_sent = |held: &Held| {
            let is_direct = held.is_own(view) && held.direct_scopes().contains(&scope);
            held.is_fit_to_send(view)
                && (is_direct || held.is_listed(view) && held.shelf() == scope)
        };
        let others_turn = turn(view, fx, scope) + RECEIPT_SLOT * 3;
        for held in self.store.in_order(view, |held| ids.contains(&held.id) && may_be_sent(held)) {
            // The author answers first, so that the text is confirmed at once.
            let at = if held.is_own(view) { view.now } else { others_turn };
            let is_live = view.age(held.saved.written).ms < LIVE_FOR_MS && scope != Scope::Fleet;
            self.outbox.plan(scope, Item::Text { id: held.id, is_carried: true }, at, is_live);
        }
    }

    /// Sends what is due. `has_speech` says that the user talks or listens, or that others fill the
    /// channel.
    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, has_speech: bool) {
        if self.review_at.is_some_and(|at| view.now >= at) {
            self.review(view, fx);
        }
        let Some((scope, item)) = self.outbox.take_due(view.now, has_speech) else { return };
        let message = match item {
            Item::Text { id, is_carried } => {
                return self.send_text(view, fx, scope, id, is_carried);
            }
            Item::Summary => lists::summary_of(view, &self.store, scope),
            Item::List(buckets) => {
                let first = fx.rng().random_range(..BUCKETS);
                let (list, rest) = lists::list_of(view, &self.store, scope, buckets, first);
                if rest != 0 {
                    self.outbox.plan(scope, Item::List(rest), view.now, false);
                }
                list
            }
            Item::Want(first) => {
                TextMessage::Want(self.outbox.take_alike(scope, first, Item::Want))
            }
            // The author asks again, by when someone may be here to notice.
            Item::Got(_) if !view.local.is_attended() || !view.local.signed_in => return,
            Item::Got(first) => TextMessage::Got(self.outbox.take_alike(scope, first, Item::Got)),
            Item::Ask(question) => question,
        };
        fx.send(scope, class_of(scope), vec![Message::Text(message)]);
    }

    fn review(&mut self, view: View<'_>, fx: &mut Effects) {
        self.store.expire(view, fx);
        let ids = |all: Vec<&Held>| all.into_iter().map(|held| held.id).collect::<Vec<_>>();
        let closed = ids(self.store.in_order(view, |held| held.is_to_be_opened(view)));
        for id in closed.iter().rev().take(AT_A_TIME) {
            self.store.get_mut(*id).into_iter().for_each(|held| held.open(view));
        }
        let news =
            ids(self.store.in_order(view, |held| !held.was_shown(view) && held.is_readable(view)));
        news.into_iter().take(AT_A_TIME).for_each(|id| _ = self.announce(view, fx, id));
        self.review_letters(view, fx);
        self.review_questions(view, fx);
        self.lists.review(view, fx, &self.store, &mut self.outbox);
        let has_work = !self.store.is_empty() || self.lists.owes_any();
        self.review_at = has_work.then_some(view.now + REVIEW_EVERY);
    }

    fn send_text(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        scope: Scope,
        id: TextId,
        is_carried: bool,
    ) {
        let Some(held) = self.store.get(id) else { return };
        let credential =
            if is_carried && !held.is_own(view) { view.directory.signed(id.author) } else { None };
        let parts = parts::split(id, &held.saved.record, view.age(held.saved.written));
        let parts = parts.into_iter().map(|part| Message::Text(TextMessage::Part(part)));
        let messages = credential.map(Message::Credential).into_iter().chain(parts);
        fx.send_packed(scope, class_of(scope), messages.map(|message| vec![message]));
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.outbox.next_deadline().min(self.review_at.unwrap_or(Time::NEVER))
    }

    /// Takes up the stored texts. Returns their authors' credentials, which go with them when they
    /// are passed on.
    pub(crate) fn restore(
        &mut self,
        view: View<'_>,
        rows: &mut Restorer,
    ) -> Vec<Signed<Credential>> {
        self.store = TextStore::restored(view, rows);
        self.change_user(view.now);
        self.store.credentials().cloned().collect()
    }

    /// A user has signed in or out, so the letters of the last one are closed.
    pub(crate) fn change_user(&mut self, now: Time) {
        self.store.all_mut().for_each(Held::close);
        self.outbox.cancel_receipts();
        self.questions = BoundedMap::default();
        self.review_at = Some(now);
    }

    /// Deletes every text, because the handset has been reported lost.
    pub(crate) fn erase(&mut self, view: View<'_>, fx: &mut Effects) {
        self.store.erase(view, fx);
    }
}
