//! The alerts that this handset holds. An alert stands until its cancellation is heard.
//!
//! A handset holds every alert of the fleet that reaches it, keeps it through a restart, and passes
//! it on. `intake` takes alerts from the air, `display` shows the user those that are for them, and
//! `commands` is what the user can do with those. `acknowledge` tells the sender that a handset has
//! the alert, and `answers` that a person has. `audience` says whom an alert is for, and `words` is the mayday that travels
//! with it. `gossip` brings neighbours up to date, and `saved` is the stored form.

mod acknowledge;
mod answers;
mod audience;
mod commands;
mod display;
mod gossip;
mod intake;
mod saved;
mod words;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use self::answers::Answer;
pub(crate) use self::audience::CallOffer;
use self::display::{Shown, Siren};
use self::gossip::Gossip;
use self::words::{Recorder, Words};
use super::cancellations::Cancellations;
use super::{describe, shown_user};
use crate::api::{AlertInfo, Event};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Secret;
use crate::base::crypto::Signed;
use crate::base::geo::Point;
use crate::base::ids::DeviceId;
use crate::base::time::{Time, earliest, secs};
use crate::env::calendar::Moment;
use crate::env::effects::Effects;
use crate::location::peer::PeerPosition;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::ext::alert::{AlertRecord, Audience, CarriedAlert, alert_id_of};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::Scope;
use crate::wire::message::Incoming;

const MAX_ALERTS: usize = 512;
/// A change of position, profile or user can make a held alert one to show.
const REVIEW_EVERY: Duration = secs(1);
/// An alert is stored this often for the time at which its sender was last heard.
const SAVE_EVERY: Duration = secs(60);

#[derive(Clone)]
struct Alert {
    id: u32,
    sender: Arc<Member>,
    /// This handset raised the alert, and its user is in the emergency state.
    is_own: bool,
    temporary: bool,
    group: Option<String>,
    audience: Audience,
    raised: Moment,
    /// The last news from the sender, whoever brought it.
    heard: Moment,
    /// The sender's own handset has been heard with this alert.
    is_first_hand: bool,
    /// The sender has been heard with this alert and with no relay in between.
    was_in_direct_range: bool,
    /// The last known position, if this user may see it.
    position: Option<PeerPosition>,
    /// When a repeat of the sender's last brought a position.
    position_heard: Option<Time>,
    /// Where the sender was when a change of position was last worth storing and passing on.
    noted_at: Option<Point>,
    record: Option<HeldRecord>,
    /// The emergency's key, once the alert is for this user.
    key: Option<Secret>,
    words: Words,
    /// When the alert came, or was restored.
    held_since: Time,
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
    signed_at: Moment,
    /// A stored record may be one that this user signed in the sender's place. It is shown, but
    /// is not passed on, because others take only the sender's own word.
    witness: Option<String>,
    /// The issues of our profile under which the key and the position were last tried.
    key_tried_under: Option<u32>,
    opened_under: Option<u32>,
}

impl Alert {
    fn new(id: u32, sender: Arc<Member>, raised: Moment, now: Time) -> Alert {
        Alert {
            id,
            sender,
            is_own: false,
            temporary: false,
            group: None,
            audience: Audience::default(),
            raised,
            heard: raised,
            is_first_hand: false,
            was_in_direct_range: false,
            position: None,
            position_heard: None,
            noted_at: None,
            record: None,
            key: None,
            words: Words::default(),
            held_since: now,
            answers: Vec::new(),
            sender_knows_answer: false,
            shown: None,
        }
    }

    fn info(&self, view: View<'_>) -> AlertInfo {
        let location = self.position.as_ref().map(|position| position.shown(view.local, view.now));
        let witness = self.record.as_ref().and_then(|record| record.witness.clone());
        AlertInfo {
            id: Some(self.id),
            age_s: view.age(self.raised).seconds(),
            location_restored: location.is_some()
                && self.record.as_ref().is_some_and(|record| record.content.position_is_restored),
            second_hand: !self.is_first_hand,
            witness: if self.is_first_hand { None } else { witness },
            ..describe(&self.sender, self.group.as_deref(), self.temporary, location)
        }
    }

    /// Whether a command that names `user` means this alert.
    fn is_of(&self, user: &str) -> bool {
        self.sender.user.name == user || shown_user(&self.sender, self.temporary) == user
    }

    /// The group ID and the originator that the standard's messages about this alert name.
    fn standard_names(&self) -> (String, String) {
        let about = self.group.as_ref().unwrap_or(&self.sender.user.name);
        (self.sender.uri_of(about), self.sender.uri())
    }

    /// The record that the sender has signed.
    fn senders_record(&self) -> Option<&HeldRecord> {
        self.record.as_ref().filter(|record| record.witness.is_none())
    }

    fn carried(&self, view: View<'_>) -> Option<CarriedAlert> {
        let record = self.senders_record()?;
        Some(CarriedAlert {
            record: record.signed.clone(),
            age_s: view.age(self.raised).seconds(),
            record_age_s: view.age(record.signed_at).seconds(),
        })
    }
}

/// The speech that the siren and the passing on of words must yield to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SpeechNow {
    None,
    Played,
    /// The microphone is open.
    Own,
}

type AlertTable = BoundedMap<EmergencyId, Alert, MAX_ALERTS>;

#[derive(Clone, Default)]
pub(crate) struct Alerts {
    table: AlertTable,
    siren: Siren,
    gossip: Gossip,
    recorder: Recorder,
    /// Something has changed that `review` must look at.
    has_changed: bool,
    review_at: Time,
    save_at: Time,
}

impl Alerts {
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        self.take_records(view, fx, frame, cancellations);
        self.take_live_alert(view, fx, frame, cancellations);
        self.take_answers(view, fx, frame);
        self.take_words(view, fx, frame);
        self.handle_acknowledgement(view, fx, frame, cancellations);
        self.gossip.handle_frame(view, fx, frame, &self.table, cancellations);
    }

    /// Signs and holds a record of the user's own alert, so that gossip treats it like any other.
    pub(crate) fn keep_own(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        content: AlertRecord,
        key: Secret,
    ) {
        let sender = view.local.member.clone();
        let emergency_id = alert_id_of(&sender, content.id);
        let earlier = self.table.values_mut().find(|alert| alert.is_own);
        let words = earlier.map(|alert| std::mem::take(&mut alert.words)).unwrap_or_default();
        self.table.retain(|other, alert| !alert.is_own || *other == emergency_id);
        let alert = self.table.get_or_insert_with(emergency_id, || {
            Alert::new(content.id, sender.clone(), view.moment(0), view.now)
        });
        alert.sender = sender;
        alert.is_own = true;
        alert.temporary = content.temporary;
        alert.audience = content.audience.clone();
        alert.words = words.under(view, fx, &key);
        alert.key = Some(key);
        alert.record = Some(HeldRecord {
            signed: Signed::new(&content, &view.local.profile.secret.signing_key()),
            content,
            signed_at: view.moment(0),
            witness: None,
            key_tried_under: None,
            opened_under: None,
        });
        self.record_change(fx);
    }

    /// The senders and the positions of the alerts on display.
    pub(crate) fn positions(
        &self,
        view: View<'_>,
    ) -> impl Iterator<Item = (&Member, &PeerPosition)> {
        let shown = self.table.values().filter(move |alert| alert.is_on_display(view));
        shown.filter_map(|alert| Some((&*alert.sender, alert.position.as_ref()?)))
    }

    pub(crate) fn carried(
        &self,
        view: View<'_>,
        emergency_id: EmergencyId,
    ) -> Option<CarriedAlert> {
        self.table.get(&emergency_id)?.carried(view)
    }

    /// A digest of the records that this handset passes on, for its hellos. It is zero for none.
    pub(crate) fn digest(&self) -> u32 {
        self.gossip.digest
    }

    /// Offers alerts under the key of the pair to a neighbour whose fleet key is not ours.
    pub(crate) fn handle_other_keys(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        neighbour: DeviceId,
    ) {
        self.gossip.plan_inventory(view, fx, Scope::Unicast(neighbour));
    }

    fn record_change(&mut self, fx: &mut Effects) {
        self.has_changed = true;
        fx.save_state();
    }

    /// Drops the cancelled alerts, and works out whom the others are for. Returns whether their
    /// calls may have changed.
    pub(crate) fn update(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &Cancellations,
    ) -> bool {
        if self.table.is_empty() {
            return false;
        }
        self.remove_cancelled(view, fx, cancellations);
        let is_due = self.has_changed || view.now >= self.review_at;
        if is_due {
            self.review(view, fx);
        }
        is_due
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, speech: SpeechNow) {
        if !self.table.is_empty() {
            self.handle_display_timeout(view, fx, speech);
            self.repeat_answers(view, fx);
            self.settle_words(view, fx);
        }
        let has_speech = speech != SpeechNow::None || view.link.has_other_talkers;
        self.gossip.handle_timeout(view, fx, &self.table, has_speech);
    }

    fn remove_cancelled(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &Cancellations,
    ) {
        let mut has_removed = false;
        self.table.retain(|emergency_id, alert| {
            let Some(cancellation) = cancellations.ending(*emergency_id) else {
                return true;
            };
            if alert.is_on_display(view) {
                let by = cancellation.by.name.clone();
                fx.emit(Event::AlertCancelled { alert: alert.info(view), by });
            }
            if alert.is_own {
                self.recorder = Recorder::default();
            }
            has_removed = true;
            false
        });
        if has_removed {
            self.record_change(fx);
        }
    }

    fn review(&mut self, view: View<'_>, fx: &mut Effects) {
        self.has_changed = false;
        self.review_at = view.now + REVIEW_EVERY;
        let casualties: BTreeSet<_> = self.table.values().map(|it| it.sender.user.id).collect();
        for alert in self.table.values_mut() {
            alert.answers.retain(|answer| !answer.is_revoked(view));
            if alert.answers.iter().all(|answer| casualties.contains(&answer.user.id)) {
                alert.widen_if_overdue(view, fx);
            }
            alert.show_if_entitled(view, fx);
        }
        self.gossip.update_digest(view, &self.table);
        if view.now >= self.save_at {
            self.save_at = view.now + SAVE_EVERY;
            fx.save_state();
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        if self.table.is_empty() {
            return self.gossip.next_deadline();
        }
        let of_alert = |alert: &Alert| {
            let answers = alert.answers.iter().map(Answer::next_deadline);
            earliest(answers.chain([alert.display_deadline(view), alert.words.next_deadline()]))
        };
        let own = [self.review_at, self.siren.next_deadline(), self.gossip.next_deadline()];
        earliest(self.table.values().map(of_alert).chain(own))
    }
}
