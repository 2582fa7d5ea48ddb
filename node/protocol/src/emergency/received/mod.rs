//! The alerts that this handset holds. An alert stands until its cancellation is heard.
//!
//! A handset holds every alert of the fleet that reaches it, keeps it through a restart, and passes
//! it on. `intake` takes alerts from the air, `display` shows the user those that are for them,
//! `answers` carries people's answers back, `gossip` brings neighbours up to date, and `saved` is
//! the stored form.

mod answers;
mod display;
mod gossip;
mod intake;
mod saved;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::gossip::AlertInventory;
pub(crate) use self::saved::SavedAlerts;

use self::answers::Answer;
use self::display::{Shown, Siren};
use self::gossip::Gossip;
use super::cancellations::{Cancellation, Cancellations};
use super::notice::Case;
use super::record::{AlertProgress, AlertRecord, Audience, CarriedAlert, Revision, case_of};
use super::{describe, shown_user};
use crate::api::{AlertInfo, Event};
use crate::context::Context;
use crate::crypto::Signed;
use crate::geo::Point;
use crate::ids::Identity;
use crate::link::{Incoming, Scope};
use crate::location::Sighting;
use crate::profile::Credential;
use crate::table::Table;
use crate::time::{Age, Time, earliest, secs};

const MAX_ALERTS: usize = 512;
/// A change of position, profile or user can make a held alert one to show.
const REVIEW_EVERY: Duration = secs(1);
/// Ages are stored this often, because a handset without a clock goes on from the stored ones.
const SAVE_EVERY: Duration = secs(60);

#[derive(Clone)]
struct Alert {
    sender: Arc<Credential>,
    /// This handset raised the alert, and its user is in the emergency state.
    is_own: bool,
    /// The ages are those that were stored, and nothing has been heard of the alert since.
    is_restored: bool,
    is_in_series: bool,
    temporary: bool,
    group: Option<String>,
    audience: Audience,
    raised: Age,
    /// Since the last news from the sender, whoever brought it.
    heard: Age,
    /// The sender's own handset has been heard with this alert.
    is_first_hand: bool,
    /// The sender has been heard with this alert and with no relay in between.
    was_in_direct_range: bool,
    /// The last known position, if this user may see it.
    position: Option<Sighting>,
    /// When a repeat of the sender's last brought a position.
    position_heard: Option<Time>,
    /// Where the sender was when a change of position was last worth storing and passing on.
    noted_at: Option<Point>,
    record: Option<HeldRecord>,
    /// When to sign a record as a witness, unless a record comes first.
    witness_at: Option<Time>,
    answers: Vec<Answer>,
    /// The sender has said that it was told of an answer.
    sender_knows_answer: bool,
    /// `None` unless the alert is for this user.
    shown: Option<Shown>,
}

#[derive(Clone)]
struct HeldRecord {
    signed: Signed<AlertRecord>,
    content: AlertRecord,
    age: Age,
    /// The user who signed in the sender's place.
    witness: Option<String>,
    /// The issue of our profile under which the position was last tried.
    opened_under: Option<u32>,
}

impl Alert {
    fn new(sender: Arc<Credential>, age_s: u32, now: Time) -> Alert {
        Alert {
            sender,
            is_own: false,
            is_restored: false,
            is_in_series: false,
            temporary: false,
            group: None,
            audience: Audience::default(),
            raised: Age::new(age_s, now),
            heard: Age::new(age_s, now),
            is_first_hand: false,
            was_in_direct_range: false,
            position: None,
            position_heard: None,
            noted_at: None,
            record: None,
            witness_at: None,
            answers: Vec::new(),
            sender_knows_answer: false,
            shown: None,
        }
    }

    fn info(&self, now: Time) -> AlertInfo {
        let location = self.position.as_ref().map(|position| position.shown(now));
        let witness = self.record.as_ref().and_then(|record| record.witness.clone());
        AlertInfo {
            age_s: self.raised.seconds(now),
            second_hand: !self.is_first_hand,
            witness: if self.is_first_hand { None } else { witness },
            ..describe(&self.sender, self.group.as_deref(), self.temporary, location)
        }
    }

    /// Whether a command that names `user` means this alert.
    fn is_of(&self, user: &str) -> bool {
        self.sender.user == user || shown_user(&self.sender, self.temporary) == user
    }

    /// The group ID and the originator that the standard's messages about this alert name.
    fn standard_names(&self) -> (String, String) {
        let about = self.group.as_ref().unwrap_or(&self.sender.user);
        (self.sender.uri_of(about), self.sender.user_id())
    }

    fn revision(&self) -> Option<Revision> {
        self.record.as_ref().map(|record| record.content.full_revision())
    }

    /// Whether the sender's own signature, and not only a witness's, has been seen on the alert.
    fn is_proven(&self) -> bool {
        self.is_first_hand || self.revision().is_some_and(|revision| revision.is_senders_own)
    }

    fn carried(&self, now: Time) -> Option<CarriedAlert> {
        let record = self.record.as_ref()?;
        Some(CarriedAlert {
            record: record.signed.clone(),
            age_s: self.raised.seconds(now),
            record_age_s: record.age.seconds(now),
        })
    }
}

/// The cancellation that ends an alert. A released handset draws each ID at random, so only a
/// cancellation of that very ID ends its alert.
fn ending(cancellations: &Cancellations, case: Case, is_in_series: bool) -> Option<&Cancellation> {
    cancellations.ending(case).filter(|found| is_in_series || found.case == case)
}

type AlertTable = Table<Case, Alert, MAX_ALERTS>;

#[derive(Clone, Default)]
pub(crate) struct Alerts {
    table: AlertTable,
    siren: Siren,
    gossip: Gossip,
    /// Something has changed that `review` must look at.
    has_changed: bool,
    review_at: Time,
    save_at: Time,
    /// The time of day at which the restored ages were stored, and when they were restored. It is
    /// kept until the clock is known, to add the time for which the handset was off.
    restored_from: Option<(u64, Time)>,
}

impl Alerts {
    pub(crate) fn hear(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        self.take_records(cx, frame, cancellations);
        self.take_live_alert(cx, frame, cancellations);
        self.take_answers(cx, frame);
        self.hear_acknowledgement(cx, frame, cancellations);
        self.gossip.hear(cx, frame, &self.table, cancellations);
    }

    /// Signs and holds a record of the user's own alert, so that gossip treats it like any other.
    pub(crate) fn keep_own(&mut self, cx: &mut Context, content: AlertRecord) {
        let sender = cx.credential.clone();
        let case = case_of(&sender, content.id);
        self.table.retain(|other, alert| !alert.is_own || *other == case);
        let alert = self.table.get_or_insert_with(case, || Alert::new(sender.clone(), 0, cx.now));
        alert.sender = sender;
        alert.is_own = true;
        alert.is_in_series = true;
        alert.record = Some(HeldRecord {
            signed: Signed::new(&content, &cx.profile.secret.signing_key()),
            content,
            age: Age::new(0, cx.now),
            witness: None,
            opened_under: None,
        });
        self.note_change(cx);
    }

    /// What the repeats of the user's own alert say about it.
    pub(crate) fn progress(&self, cx: &Context, case: Case) -> Option<AlertProgress> {
        self.table.get(&case).map(|alert| AlertProgress {
            age_s: alert.raised.seconds(cx.now),
            position_is_restored: cx.locator.is_restored(),
            is_answered: !alert.answers.is_empty(),
        })
    }

    pub(crate) fn carried(&self, cx: &Context, case: Case) -> Option<CarriedAlert> {
        self.table.get(&case)?.carried(cx.now)
    }

    /// A digest of the records that this handset passes on, for its hellos. It is zero for none.
    pub(crate) fn digest(&self) -> u32 {
        self.gossip.digest
    }

    /// Offers alerts under the key of the pair to a neighbour whose fleet key is not ours.
    pub(crate) fn hear_other_keys(&mut self, cx: &mut Context, neighbour: Identity) {
        self.gossip.plan_inventory(cx, Scope::Pair(neighbour));
    }

    fn note_change(&mut self, cx: &mut Context) {
        self.has_changed = true;
        cx.memory_changed = true;
    }

    /// `is_speech_playing` holds back the siren's repeats.
    pub(crate) fn tick(
        &mut self,
        cx: &mut Context,
        cancellations: &Cancellations,
        is_speech_playing: bool,
    ) {
        if !self.table.is_empty() {
            self.remove_cancelled(cx, cancellations);
            self.witness_due_alerts(cx);
            if self.has_changed || cx.now >= self.review_at {
                self.review(cx);
            }
            self.tick_shown(cx, is_speech_playing);
            self.repeat_answers(cx);
        }
        self.gossip.tick(cx, &self.table);
    }

    fn remove_cancelled(&mut self, cx: &mut Context, cancellations: &Cancellations) {
        let mut has_removed = false;
        self.table.retain(|case, alert| {
            let Some(cancellation) = ending(cancellations, *case, alert.is_in_series) else {
                return true;
            };
            if alert.is_on_display(cx) {
                let by = cancellation.by.clone();
                cx.tell(Event::AlertCancelled { alert: alert.info(cx.now), by });
            }
            has_removed = true;
            false
        });
        if has_removed {
            self.note_change(cx);
        }
    }

    fn review(&mut self, cx: &mut Context) {
        self.has_changed = false;
        self.review_at = cx.now + REVIEW_EVERY;
        for alert in self.table.values_mut() {
            alert.answers.retain(|answer| !answer.is_revoked(cx));
            alert.open_position(cx);
            alert.show_if_entitled(cx);
        }
        self.gossip.update_digest(cx, &self.table);
        if cx.now >= self.save_at {
            self.save_at = cx.now + SAVE_EVERY;
            cx.memory_changed = true;
        }
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        if self.table.is_empty() {
            return self.gossip.deadline();
        }
        let of_alert = |alert: &Alert| {
            let answers = alert.answers.iter().map(Answer::deadline);
            earliest(answers.chain(alert.witness_at).chain([alert.display_deadline(cx)]))
        };
        let own = [self.review_at, self.siren.deadline(), self.gossip.deadline()];
        earliest(self.table.values().map(of_alert).chain(own))
    }
}
