//! Passes alerts on to handsets that come in reach, by anti-entropy gossip.
//!
//! Each hello has a digest of the records that its sender holds. Neighbours whose digests differ
//! send each other an inventory. Whoever holds something that an inventory lacks then sends it, and
//! whoever knows that a listed alert is cancelled says so.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::answers::MAX_ANSWERS;
use super::{Alert, AlertTable};
use crate::context::Context;
use crate::crypto::{Signed, to_postcard};
use crate::emergency::cancellations::Cancellations;
use crate::emergency::notice::Case;
use crate::emergency::record::{AlertRecord, Revision};
use crate::ids::short_hash;
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::table::Table;
use crate::time::{Time, earliest, ms, secs};
use crate::wire::message::{Message, find};

const LISTED_IN_A_FRAME: usize = 45;
/// Each neighbour's share of the time over which inventories and records are spread, so that the
/// first to send spares the others.
const SLOT: Duration = ms(10);
const MAX_SLOTS: u32 = 100;
/// A record waits this long, in which a neighbour can say that the alert is cancelled.
const SEND_AFTER: Duration = ms(400);
/// Records go one at a time, to leave the channel free for speech.
const SEND_EVERY: Duration = ms(30);
/// Inventories back off between these gaps while a difference remains that nobody can mend.
const SHORTEST_GAP: Duration = ms(200);
const LONGEST_GAP: Duration = secs(4);

/// The alerts that a handset holds, in their order, or one part of a long list of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertInventory {
    /// The last entry of the part before.
    after: Option<Case>,
    is_last_part: bool,
    entries: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    case: Case,
    revision: Revision,
    /// A digest of who has answered, or zero for nobody.
    answers: u32,
}

impl AlertInventory {
    /// Whether this part would list `case` if its sender held it.
    fn spans(&self, case: Case) -> bool {
        let is_before_end = self.entries.last().is_some_and(|last| case <= last.case);
        Some(case) > self.after && (self.is_last_part || is_before_end)
    }
}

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
    inventories: Table<Scope, InventoryTimer, 32>,
    to_send: Table<(Case, Scope), Time, 1024>,
    /// No record is sent before this.
    pub quiet_until: Time,
}

/// The alerts that are passed on. Nobody would take the record of a revoked handset.
fn entries<'a>(cx: &'a Context, table: &'a AlertTable) -> impl Iterator<Item = Entry> + 'a {
    table.iter().filter_map(|(case, alert)| {
        let record = &alert.record.as_ref()?.content;
        let mut signers = record.witness.iter().chain([&record.sender]);
        if signers.any(|signer| cx.directory.is_revoked(*signer)) {
            return None;
        }
        Some(Entry {
            case: *case,
            revision: record.full_revision(),
            answers: answers_digest(alert),
        })
    })
}

fn answers_digest(alert: &Alert) -> u32 {
    // Two full lists could differ for ever, since neither takes more.
    if alert.answers.len() == MAX_ANSWERS {
        return u32::MAX;
    }
    alert.answers.iter().fold(0, |digest, answer| digest ^ short_hash(answer.user.as_bytes()))
}

/// Gossip is for neighbours. A released handset takes no part, so gossip must be relayed past it.
fn class(cx: &Context) -> Class {
    if cx.peers.has_released_neighbour { Class::Control } else { Class::Local }
}

fn random_slot(cx: &mut Context) -> Time {
    cx.within(SLOT * (cx.peers.direct + 1).min(MAX_SLOTS))
}

impl Gossip {
    pub(super) fn update_digest(&mut self, cx: &Context, table: &AlertTable) {
        let hashes = entries(cx, table).map(|entry| short_hash(&to_postcard(&entry)));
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
    pub(super) fn announce_news(&mut self, cx: &mut Context) {
        self.end_back_off();
        self.plan_inventory(cx, Scope::Fleet);
    }

    pub(super) fn plan_inventory(&mut self, cx: &mut Context, scope: Scope) {
        let timer = self.inventories.get_or_insert_with(scope, InventoryTimer::default);
        let at = random_slot(cx).max(timer.not_before);
        timer.planned = Some(timer.planned.map_or(at, |planned| planned.min(at)));
    }

    pub(super) fn hear(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        table: &AlertTable,
        cancellations: &mut Cancellations,
    ) {
        let digest = find!(frame, Message::HelloDigests(digests) => digests.alerts);
        let inventory = find!(frame, Message::AlertInventory(inventory) => inventory);
        let is_for_gossip = matches!(frame.scope, Scope::Fleet | Scope::Pair(_));
        let is_too_far = frame.hops > 0 && class(cx) == Class::Local;
        if digest.is_none() && inventory.is_none() || !is_for_gossip || is_too_far {
            return;
        }
        if digest.is_some_and(|digest| digest != self.digest) {
            if cx.peers.get(frame.station).is_some_and(|peer| !peer.has_said_hello()) {
                self.end_back_off();
            }
            self.plan_inventory(cx, frame.scope);
        }
        if let Some(inventory) = inventory {
            self.compare(cx, frame.scope, inventory, table, cancellations);
        }
    }

    fn compare(
        &mut self,
        cx: &mut Context,
        scope: Scope,
        theirs: &AlertInventory,
        table: &AlertTable,
        cancellations: &mut Cancellations,
    ) {
        let ours: Vec<_> = entries(cx, table).filter(|entry| theirs.spans(entry.case)).collect();
        if ours == theirs.entries {
            // A neighbour has just said all that this handset would have.
            let is_whole = theirs.after.is_none() && theirs.is_last_part;
            if let Some(timer) = self.inventories.get_mut(&scope).filter(|_| is_whole) {
                timer.planned = None;
            }
            return;
        }
        let mut still_differs = false;
        for entry in theirs.entries.iter().filter(|entry| !ours.contains(entry)) {
            still_differs |= !cancellations.correct(cx, entry.case, scope);
        }
        for entry in ours {
            let listed = theirs.entries.iter().find(|listed| listed.case == entry.case);
            let is_lacking = listed.is_none_or(|listed| {
                listed.revision < entry.revision
                    || entry.answers != 0 && listed.answers != entry.answers
            });
            if is_lacking {
                let at = random_slot(cx) + SEND_AFTER;
                self.to_send.get_or_insert_with((entry.case, scope), || at);
                still_differs = true;
            }
        }
        if still_differs {
            self.plan_inventory(cx, scope);
        }
    }

    /// Another handset has sent a record, so this one need not send the same.
    pub(super) fn overhear(&mut self, case: Case, sent: &Signed<AlertRecord>, table: &AlertTable) {
        let has_no_more = |alert: &Alert| {
            alert.record.as_ref().is_some_and(|held| held.signed == *sent)
                && alert.answers.is_empty()
        };
        if table.get(&case).is_some_and(has_no_more) {
            self.to_send.remove(&(case, Scope::Fleet));
        }
    }

    pub(super) fn tick(&mut self, cx: &mut Context, table: &AlertTable) {
        for (scope, timer) in self.inventories.iter_mut() {
            if timer.planned.take_if(|at| cx.now >= *at).is_some() {
                timer.gap = (timer.gap * 3 / 2).clamp(SHORTEST_GAP, LONGEST_GAP);
                timer.not_before = cx.now + timer.gap;
                send_inventory(cx, *scope, table);
            }
        }
        if cx.now < self.quiet_until {
            return;
        }
        let due = self.to_send.iter().find(|(_, at)| cx.now >= **at).map(|(key, _)| *key);
        if let Some((case, scope)) = due {
            self.to_send.remove(&(case, scope));
            self.quiet_until = cx.now + SEND_EVERY;
            if let Some(alert) = table.get(&case) {
                send_alert(cx, scope, alert);
            }
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let sending = earliest(self.to_send.values().copied()).max(self.quiet_until);
        earliest(self.inventories.values().filter_map(|timer| timer.planned)).min(sending)
    }
}

fn send_inventory(cx: &mut Context, scope: Scope, table: &AlertTable) {
    let mut rest: Vec<_> = entries(cx, table).collect();
    let mut after = None;
    loop {
        let entries: Vec<_> = rest.drain(..rest.len().min(LISTED_IN_A_FRAME)).collect();
        let last = entries.last().map(|entry| entry.case);
        let part = AlertInventory { after, is_last_part: rest.is_empty(), entries };
        cx.send(scope, class(cx), vec![Message::AlertInventory(part)]);
        if rest.is_empty() {
            return;
        }
        after = last;
    }
}

/// Sends a record with its answers, after the credentials that a stranger needs to check it.
fn send_alert(cx: &mut Context, scope: Scope, alert: &Alert) {
    let Some((carried, record)) = alert.carried(cx.now).zip(alert.record.as_ref()) else { return };
    let signers = record.content.witness.into_iter().chain([record.content.sender]);
    let credentials = signers.filter_map(|signer| cx.directory.signed(signer));
    let messages: Vec<_> = credentials
        .map(Message::Credential)
        .chain([Message::CarriedAlert(carried)])
        .chain(alert.answers.iter().map(|answer| answer.message()))
        .collect();
    cx.send_packed(scope, class(cx), messages.into_iter().map(|message| vec![message]));
}
