//! Passes alerts on to handsets that come in reach, by anti-entropy gossip.
//!
//! Each hello has a digest of the records that its sender holds. Neighbours whose digests differ
//! send each other an inventory. Whoever holds something that an inventory lacks then sends it, and
//! whoever knows that a listed alert is cancelled says so.

use std::collections::BTreeSet;
use std::time::Duration;

use super::answers::MAX_ANSWERS;
use super::words::takes_words;
use super::{Alert, AlertTable};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::{Signed, to_postcard};
use crate::base::ids::short_hash;
use crate::base::time::{Time, earliest, ms, secs};
use crate::emergency::cancellations::Cancellations;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::wire::ext::alert::{AlertInventory, AlertRecord, Entry};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};

const LISTED_IN_A_FRAME: usize = 20;
/// Each neighbour's share of the time over which inventories and records are spread, so that the
/// first to send spares the others.
const SLOT: Duration = ms(10);
const MAX_SLOTS: u32 = 100;
/// A record waits this long, in which a neighbour can say that the alert is cancelled.
const SEND_AFTER: Duration = ms(400);
/// Records go one at a time, to leave the channel free for speech.
const SEND_EVERY: Duration = ms(30);
/// Parts of words go one at a time too, and this far apart while anyone talks.
const WORDS_BESIDE_SPEECH_EVERY: Duration = secs(1);
/// Inventories back off between these gaps while a difference remains that nobody can mend.
const SHORTEST_GAP: Duration = ms(200);
const LONGEST_GAP: Duration = secs(4);

/// When the next inventory for one scope may go, and whether one is planned.
#[derive(Clone, Copy, Default)]
struct InventoryTimer {
    planned: Option<Time>,
    not_before: Time,
    gap: Duration,
}

#[derive(Clone, Default)]
pub(super) struct Gossip {
    pub digest: u32,
    /// The fleet's timer, and one for each neighbour that does not share our fleet key.
    inventories: BoundedMap<Scope, InventoryTimer, 32>,
    to_send: BoundedMap<(EmergencyId, Scope), Time, 1024>,
    /// The parts of words that a neighbour lacks, and when the next of them may go.
    words_to_send: BoundedMap<(EmergencyId, Scope), BTreeSet<u16>, 64>,
    words_at: Time,
    /// No record is sent before this.
    pub quiet_until: Time,
}

/// The alerts that are listed. Nobody would take the record of a revoked handset. An alert without
/// its sender's record has revision zero, so that a neighbour sends that, or the cancellation.
fn entries<'a>(view: View<'a>, table: &'a AlertTable) -> impl Iterator<Item = Entry> + 'a {
    let listed = table.iter().filter(|(_, alert)| !view.directory.is_revoked(alert.sender.device));
    listed.map(|(emergency_id, alert)| Entry {
        emergency_id: *emergency_id,
        revision: alert.senders_record().map_or(0, |record| record.content.revision),
        answers: answers_digest(alert),
        words: alert.words.runs(),
    })
}

fn answers_digest(alert: &Alert) -> u32 {
    // Two full lists could differ for ever, since neither takes more.
    if alert.answers.len() == MAX_ANSWERS {
        return u32::MAX;
    }
    alert
        .answers
        .iter()
        .fold(0, |digest, answer| digest ^ short_hash(&to_postcard(&answer.user.id)))
}

fn random_slot(view: View<'_>, fx: &mut Effects) -> Time {
    fx.random_time_within(view.now, SLOT * (view.peers.direct + 1).min(MAX_SLOTS))
}

impl Gossip {
    pub(super) fn update_digest(&mut self, view: View<'_>, table: &AlertTable) {
        let hashes = entries(view, table).map(|entry| short_hash(&to_postcard(&entry)));
        let digest = hashes.fold(0, |digest, hash| digest ^ hash);
        if std::mem::replace(&mut self.digest, digest) != digest {
            self.end_back_off();
        }
    }

    fn end_back_off(&mut self) {
        for timer in self.inventories.values_mut() {
            timer.gap = Duration::ZERO;
            timer.not_before = Time::ZERO;
        }
    }

    /// This handset has learnt something that its other neighbours may lack.
    pub(super) fn announce_news(&mut self, view: View<'_>, fx: &mut Effects) {
        self.end_back_off();
        self.plan_inventory(view, fx, Scope::Fleet);
    }

    pub(super) fn plan_inventory(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope) {
        let timer = self.inventories.get_or_insert_with(scope, InventoryTimer::default);
        let at = random_slot(view, fx).max(timer.not_before);
        timer.planned = Some(timer.planned.map_or(at, |planned| planned.min(at)));
    }

    pub(super) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        table: &AlertTable,
        cancellations: &mut Cancellations,
    ) {
        let digest = find!(frame, Message::Hello(hello) => hello.alerts_digest);
        let inventory = find!(frame, Message::AlertInventory(inventory) => inventory);
        let is_for_gossip = matches!(frame.scope, Scope::Fleet | Scope::Unicast(_));
        if digest.is_none() && inventory.is_none() || !is_for_gossip || frame.hops > 0 {
            return;
        }
        if digest.is_some_and(|digest| digest != self.digest) {
            if view.peers.get(frame.node).is_some_and(|peer| !peer.has_said_hello()) {
                self.end_back_off();
            }
            self.plan_inventory(view, fx, frame.scope);
        }
        if let Some(inventory) = inventory {
            self.compare(view, fx, frame.scope, inventory, table, cancellations);
        }
    }

    fn compare(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        scope: Scope,
        theirs: &AlertInventory,
        table: &AlertTable,
        cancellations: &mut Cancellations,
    ) {
        let ours: Vec<_> =
            entries(view, table).filter(|entry| theirs.spans(entry.emergency_id)).collect();
        if ours == theirs.entries {
            // A neighbour has just said all that this handset would have.
            let is_whole = theirs.after.is_none() && theirs.is_last_part;
            if is_whole && let Some(timer) = self.inventories.get_mut(&scope) {
                timer.planned = None;
            }
            return;
        }
        let mut still_differs = false;
        for entry in theirs.entries.iter().filter(|entry| !ours.contains(entry)) {
            still_differs |=
                !cancellations.answer_if_cancelled(view, fx, entry.emergency_id, scope);
        }
        for entry in ours {
            let listed =
                theirs.entries.iter().find(|listed| listed.emergency_id == entry.emergency_id);
            let is_lacking = listed.is_none_or(|listed| {
                listed.revision < entry.revision
                    || entry.answers != 0 && listed.answers != entry.answers
            });
            if is_lacking {
                let at = random_slot(view, fx) + SEND_AFTER;
                self.to_send.get_or_insert_with((entry.emergency_id, scope), || at);
                still_differs = true;
            }
            // A handset takes words only once it has their record.
            if let Some((listed, alert)) = listed.zip(table.get(&entry.emergency_id))
                && listed.revision > 0
                && listed.words != entry.words
                && (theirs.takes_words || !listed.words.is_empty())
            {
                self.plan_words(
                    view,
                    fx,
                    (entry.emergency_id, scope),
                    alert.words.beyond(&listed.words),
                );
            }
        }
        if still_differs {
            self.plan_inventory(view, fx, scope);
        }
    }

    fn plan_words(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        to: (EmergencyId, Scope),
        parts: impl Iterator<Item = u16>,
    ) {
        if self.words_to_send.is_empty() {
            self.words_at = self.words_at.max(random_slot(view, fx));
        }
        self.words_to_send.get_or_insert_with(to, BTreeSet::new).extend(parts);
    }

    /// Another handset is sending words, so this one leaves the channel and that part to it.
    pub(super) fn overhear_words(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        emergency_id: EmergencyId,
        index: u16,
    ) {
        if let Some(parts) = self.words_to_send.get_mut(&(emergency_id, Scope::Fleet)) {
            parts.remove(&index);
            self.words_at = self.words_at.max(random_slot(view, fx) + SEND_EVERY * 2);
        }
    }

    fn send_words(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        table: &AlertTable,
        has_speech: bool,
    ) {
        let mut planned = self.words_to_send.iter_mut();
        let next = planned.find_map(|((emergency_id, scope), parts)| {
            let words = &table.get(emergency_id)?.words;
            let message =
                std::iter::from_fn(|| parts.pop_first()).find_map(|it| words.message(it))?;
            Some((*scope, message))
        });
        drop(planned);
        let Some((scope, message)) = next else {
            return self.words_to_send = BoundedMap::default();
        };
        fx.send(scope, TrafficClass::Local, vec![message]);
        let must_yield = has_speech || view.link.has_queues(view.now);
        self.words_at = view.now + if must_yield { WORDS_BESIDE_SPEECH_EVERY } else { SEND_EVERY };
    }

    /// Another handset has sent a record, so this one need not send the same.
    pub(super) fn overhear(
        &mut self,
        emergency_id: EmergencyId,
        sent: &Signed<AlertRecord>,
        table: &AlertTable,
    ) {
        let has_no_more = |alert: &Alert| {
            alert.record.as_ref().is_some_and(|held| held.signed == *sent)
                && alert.answers.is_empty()
        };
        if table.get(&emergency_id).is_some_and(has_no_more) {
            self.to_send.remove(&(emergency_id, Scope::Fleet));
        }
    }

    pub(super) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        table: &AlertTable,
        has_speech: bool,
    ) {
        if view.now >= self.words_deadline() {
            self.send_words(view, fx, table, has_speech);
        }
        for (scope, timer) in self.inventories.iter_mut() {
            if timer.planned.take_if(|at| view.now >= *at).is_some() {
                timer.gap = (timer.gap * 3 / 2).clamp(SHORTEST_GAP, LONGEST_GAP);
                timer.not_before = view.now + timer.gap;
                send_inventory(view, fx, *scope, table);
            }
        }
        if view.now < self.quiet_until {
            return;
        }
        let due = self.to_send.iter().find(|(_, at)| view.now >= **at).map(|(key, _)| *key);
        if let Some((emergency_id, scope)) = due {
            self.to_send.remove(&(emergency_id, scope));
            self.quiet_until = view.now + SEND_EVERY;
            if let Some(alert) = table.get(&emergency_id) {
                send_alert(view, fx, scope, alert);
            }
        }
    }

    fn words_deadline(&self) -> Time {
        if self.words_to_send.is_empty() { Time::NEVER } else { self.words_at }
    }

    pub(super) fn next_deadline(&self) -> Time {
        let sending = earliest(self.to_send.values().copied())
            .max(self.quiet_until)
            .min(self.words_deadline());
        earliest(self.inventories.values().filter_map(|timer| timer.planned)).min(sending)
    }
}

fn send_inventory(view: View<'_>, fx: &mut Effects, scope: Scope, table: &AlertTable) {
    let mut rest: Vec<_> = entries(view, table).collect();
    let mut after = None;
    loop {
        let entries: Vec<_> = rest.drain(..rest.len().min(LISTED_IN_A_FRAME)).collect();
        let last = entries.last().map(|entry| entry.emergency_id);
        let part = AlertInventory {
            after,
            is_last_part: rest.is_empty(),
            takes_words: takes_words(table),
            entries,
        };
        fx.send(scope, TrafficClass::Local, vec![Message::AlertInventory(part)]);
        if rest.is_empty() {
            return;
        }
        after = last;
    }
}

/// Sends a record with its answers, after the credential that a stranger needs to check it.
fn send_alert(view: View<'_>, fx: &mut Effects, scope: Scope, alert: &Alert) {
    let Some(carried) = alert.carried(view) else { return };
    let credential = view.directory.signed(alert.sender.device);
    let messages: Vec<_> = credential
        .map(Message::Credential)
        .into_iter()
        .chain([Message::CarriedAlert(carried)])
        .chain(alert.answers.iter().map(|answer| answer.message()))
        .collect();
    fx.send_packed(scope, TrafficClass::Local, messages.into_iter().map(|message| vec![message]));
}
