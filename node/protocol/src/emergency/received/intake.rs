//! Takes alerts from the air: the sender's own repeats, and records that anyone may carry.

use std::sync::Arc;
use std::time::Duration;

use super::{Alert, HeldRecord, MAX_ALERTS, ReceivedAlerts, ending};
use crate::base::crypto::Signed;
use crate::base::ids::{DeviceId, NameTag};
use crate::base::time::{Age, ms};
use crate::emergency::cancellations::Cancellations;
use crate::emergency::declaration::credential_of;
use crate::emergency::position::{open_position, seal_position};
use crate::env::effects::{Effects, Signal};
use crate::location::peer::PeerPosition;
use crate::mesh::view::View;
use crate::profile::{Credential, Right};
use crate::wire::ext::alert::{
    AlertDetail, AlertRecord, Audience, CarriedAlert, MAX_EARLIER_IDS, MAX_RECORD_OCTETS,
    alert_id_of,
};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::ext::location::LocationReport;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::Monp;

/// One for each handset that a user can have.
const ALERTS_OF_ONE_USER: usize = 8;
/// Any member can claim to be a witness, so alerts with no other proof may push out no others.
const ALERTS_OF_ONE_WITNESS: usize = 32;
const MAX_WITNESSED: usize = MAX_ALERTS / 2;
/// A sender that signs records has sent several by this time.
const WITNESS_AFTER: Duration = ms(1500);
/// Witnesses wait a random part of this too, so that the first spares the others their signature.
const WITNESS_SPREAD: Duration = ms(1000);
/// A witness signs again once the sender has moved this far.
const MOVED_M: f64 = 10.0;

impl ReceivedAlerts {
    /// Takes a repeat that the sender's own handset made.
    pub(super) fn take_live_alert(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let Some(detail) = find!(frame, Message::Alert(detail) => detail) else { return };
        let progress = find!(frame, Message::AlertProgress(progress) => *progress);
        let standard = find!(frame, Message::Monp(Monp::GroupEmergencyAlert { group_id, optional, .. }) => (group_id, optional));
        let sender = &frame.credential;
        let emergency_id = alert_id_of(sender, detail.id);
        let is_in_series = progress.is_some();
        if !sender.may(Right::Alert) {
            return;
        } else if ending(cancellations, emergency_id, is_in_series).is_some() {
            cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope);
            return;
        }
        let is_new = self.table.get(&emergency_id).is_none();
        if is_new && (standard.is_none() || self.is_replaced(emergency_id, sender, is_in_series)) {
            return;
        }
        let age_s = progress.map_or(0, |progress| progress.age_s);
        let alert = self.make_room_for(view, emergency_id, sender, age_s, is_in_series);
        if alert.is_own {
            return;
        }
        let was_first_hand = std::mem::replace(&mut alert.is_first_hand, true);
        alert.was_in_direct_range |= frame.hops == 0;
        alert.raised.raise_to(age_s, view.now);
        alert.heard = Age::new(0, view.now);
        alert.is_restored = false;
        alert.temporary = detail.temporary;
        alert.sender_knows_answer = progress.is_some_and(|progress| progress.is_answered);
        let mut is_news = !was_first_hand;
        let mut report = None;
        if let Some((group_id, optional)) = standard {
            report =
                optional.location.as_deref().and_then(|bytes| postcard::from_bytes(bytes).ok());
            let is_restored = progress.is_some_and(|progress| progress.position_is_restored);
            is_news |= alert.take_position(view, report.as_ref(), is_restored);
            if report.is_some() {
                alert.position_heard = Some(view.now);
            }
            is_news |= alert.take_audience(view, frame, detail, group_id);
        }
        if is_news && alert.revision().is_none_or(|revision| !revision.is_senders_own) {
            let at = fx.random_time_within(view.now, WITNESS_SPREAD) + WITNESS_AFTER;
            alert.witness_at.get_or_insert(at);
        }
        alert.read_recorded_position(view);
        alert.show_if_entitled(view, fx);
        if alert.is_on_display(view)
            && let Some(report) = report
        {
            fx.signal(Signal::PeerLocation(frame.node, report));
        }
        alert.handle_repeat(view, fx, frame, detail);
        if is_news {
            self.record_change(fx);
        }
    }

    pub(super) fn take_records(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        for message in &frame.messages {
            if let Message::CarriedAlert(carried) = message {
                self.take_record(view, fx, frame, carried, cancellations);
            }
        }
    }

    fn take_record(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        carried: &CarriedAlert,
        cancellations: &mut Cancellations,
    ) -> Option<()> {
        let content = carried.record.unverified()?;
        if carried.record.octets() > MAX_RECORD_OCTETS
            || content.earlier_ids.len() > MAX_EARLIER_IDS
        {
            return None;
        }
        let sender =
            credential_of(view, fx, content.sender).filter(|sender| sender.may(Right::Alert))?;
        let emergency_id = alert_id_of(&sender, content.id);
        if ending(cancellations, emergency_id, content.is_in_series).is_some() {
            cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope);
            return None;
        }
        self.gossip.overhear(emergency_id, &carried.record, &self.table);
        let held = self.table.get(&emergency_id);
        let is_outdated = held
            .is_some_and(|held| held.is_own || held.revision() >= Some(content.full_revision()));
        if is_outdated || self.is_replaced(emergency_id, &sender, content.is_in_series) {
            return None;
        }
        let signer = credential_of(view, fx, content.witness.unwrap_or(content.sender))?;
        carried.record.verify(&signer.keys.verifying)?;
        let alert = match content.witness {
            None => {
                self.make_room_for(view, emergency_id, &sender, carried.age_s, content.is_in_series)
            }
            Some(witness) if held.is_some() || self.has_room_for_witness(witness, emergency_id) => {
                let new = || Alert {
                    is_in_series: content.is_in_series,
                    ..Alert::new(sender.clone(), carried.age_s, view.now)
                };
                self.table.get_or_insert_with(emergency_id, new)
            }
            Some(_) => return None,
        };
        alert.adopt(view, fx, carried, content, &signer);
        // The sender's own frame has gone to everyone already.
        if frame.node.identity != sender.keys.identity() {
            self.gossip.announce_news(view, fx);
        }
        self.record_change(fx);
        Some(())
    }

    /// Whether a later press of the same handset is known, which this alert must not come after.
    fn is_replaced(
        &self,
        emergency_id: EmergencyId,
        sender: &Credential,
        is_in_series: bool,
    ) -> bool {
        is_in_series
            && self.table.iter().any(|(other, alert)| {
                other.replaces(emergency_id)
                    && alert.is_proven()
                    && alert.sender.keys == sender.keys
            })
    }

    fn has_room_for_witness(&self, witness: DeviceId, emergency_id: EmergencyId) -> bool {
        let unproven = || self.table.values().filter(|alert| !alert.is_proven());
        let is_theirs = |alert: &&Alert| {
            alert.record.as_ref().is_some_and(|record| record.content.witness == Some(witness))
        };
        self.table.len() < MAX_WITNESSED
            && unproven().filter(is_theirs).count() < ALERTS_OF_ONE_WITNESS
            && self.table.iter().filter(|(other, _)| other.user == emergency_id.user).count()
                < ALERTS_OF_ONE_USER
    }

    /// The entry for an alert that its sender has signed. A new one takes over the audience and the
    /// position of the alerts that it replaces, and is shown to whoever was shown those.
    fn make_room_for(
        &mut self,
        view: View<'_>,
        emergency_id: EmergencyId,
        sender: &Arc<Credential>,
        age_s: u32,
        is_in_series: bool,
    ) -> &mut Alert {
        let mut new = Alert::new(sender.clone(), age_s, view.now);
        let was_proven = self.table.get(&emergency_id).is_some_and(Alert::is_proven);
        if !was_proven {
            // Any member can foresee the next ID of a series and claim to have witnessed it, so
            // nothing that a witness said may outlast the sender's own word.
            if is_in_series && let Some(witnessed) = self.table.remove(&emergency_id) {
                new.answers = witnessed.answers;
            }
            self.table.retain(|other, old| {
                let is_replaced = is_in_series
                    && emergency_id.replaces(*other)
                    && old.sender.keys == sender.keys
                    && !old.is_own;
                if is_replaced && old.is_proven() {
                    new.audience.extend(&old.audience);
                    new.position = old.position.take().or(new.position.take());
                    if old.shown.is_some() {
                        new.show(view.now);
                    }
                }
                !is_replaced
            });
        }
        if self.table.get(&emergency_id).is_none() {
            self.table.limit(ALERTS_OF_ONE_USER, |other| other.user == emergency_id.user);
        }
        let alert = self.table.get_or_insert_with(emergency_id, || new);
        // A witness may have said otherwise, but the sender knows.
        alert.sender = sender.clone();
        alert.is_in_series = is_in_series;
        alert
    }

    /// Signs a record for each alert whose sender has sent none, so that it can be passed on.
    pub(super) fn witness_due_alerts(&mut self, view: View<'_>, fx: &mut Effects) {
        let mut has_signed = false;
        for (emergency_id, alert) in self.table.iter_mut() {
            if alert.witness_at.take_if(|at| view.now >= *at).is_some() {
                alert.sign_as_witness(view, fx, emergency_id.id);
                has_signed = true;
            }
        }
        if has_signed {
            self.gossip.announce_news(view, fx);
            self.record_change(fx);
        }
    }
}

impl Alert {
    /// Holds a record that is newer than the one held, and whose signature is good.
    fn adopt(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        carried: &CarriedAlert,
        content: AlertRecord,
        signer: &Credential,
    ) {
        let is_witnessed = content.witness.is_some();
        // What this handset heard from the sender counts for more than what a witness says.
        let is_believed = !is_witnessed || !self.is_first_hand;
        if is_believed {
            let is_member = |name: &String| self.sender.groups.contains(&NameTag::of(name));
            self.group = content.group.clone().filter(is_member);
            self.temporary = content.temporary;
            self.audience.extend(&content.audience);
            self.is_restored = false;
            self.raised.raise_to(carried.age_s, view.now);
            if carried.record_age_s < self.heard.seconds(view.now) {
                self.heard = Age::new(carried.record_age_s, view.now);
            }
        }
        // A witness outside the group knows only a part of the audience, so this one adds the rest.
        let is_too_narrow = !is_believed && !content.audience.covers(&self.audience);
        self.witness_at =
            is_too_narrow.then(|| fx.random_time_within(view.now, WITNESS_SPREAD) + WITNESS_AFTER);
        self.record = Some(HeldRecord {
            signed: carried.record.clone(),
            content,
            age: Age::new(carried.record_age_s, view.now),
            witness: is_witnessed.then(|| signer.user.clone()),
            opened_under: if is_believed { None } else { Some(view.local.credential.serial) },
        });
    }

    /// Reads the record's position, unless that was tried with the keys that this handset has now.
    pub(super) fn read_recorded_position(&mut self, view: View<'_>) {
        let serial = Some(view.local.credential.serial);
        let Some(record) = self.record.as_mut().filter(|record| record.opened_under != serial)
        else {
            return;
        };
        record.opened_under = serial;
        let record_age_s = record.age.seconds(view.now);
        // The sender's repeats may have brought a newer position since the record was signed.
        let is_outdated =
            self.position_heard.is_some_and(|at| (view.now - at).as_secs() < record_age_s.into());
        if self.is_own || self.position.is_some() && is_outdated {
            return;
        }
        let report =
            record.content.position.as_ref().and_then(|position| open_position(view, position));
        let is_restored = record.content.position_is_restored;
        self.take_position(
            view,
            report.map(|report| report.aged(record_age_s)).as_ref(),
            is_restored,
        );
    }

    /// Takes a reported position, and keeps the last known one if there is none. Returns whether
    /// the position is now far from the one that was last stored.
    fn take_position(
        &mut self,
        view: View<'_>,
        report: Option<&LocationReport>,
        is_restored: bool,
    ) -> bool {
        let old = self.position.as_ref();
        let read = |report| PeerPosition::read(report, old, &view.local.profile, view.now);
        let Some(mut new) = report.and_then(read) else { return false };
        if let Some(old) = old.filter(|old| is_restored && old.fix == new.fix) {
            new.age.raise_to(old.age.seconds(view.now), view.now);
        }
        let here = new.fix.point;
        self.position = Some(new);
        let has_moved = self.noted_at.is_none_or(|there| there.distance_m(here) >= MOVED_M);
        if has_moved {
            self.noted_at = Some(here);
        }
        has_moved
    }

    /// Adds those whom the standard's message was sent to. Returns whether any were new.
    fn take_audience(
        &mut self,
        view: View<'_>,
        frame: &Incoming,
        detail: &AlertDetail,
        group_id: &str,
    ) -> bool {
        let name = group_id.strip_prefix("sip:").and_then(|rest| rest.split('@').next());
        let is_member = |name: &&str| self.sender.groups.contains(&NameTag::of(name));
        self.group = name.filter(is_member).map(str::to_owned);
        let mut addressed = Audience::default();
        match frame.scope {
            Scope::Group(group) => addressed.groups.push(group),
            Scope::Unicast(_) | Scope::Call => {
                addressed.users.push(NameTag::of(&view.local.credential.user))
            }
            Scope::Fleet | Scope::Bootstrap => {
                addressed.nearby_m = detail.nearby_m;
                addressed.is_whole_fleet = detail.nearby_m.is_none();
            }
        }
        let before = self.audience.clone();
        self.audience.extend(&addressed);
        self.audience != before
    }

    fn sign_as_witness(&mut self, view: View<'_>, fx: &mut Effects, id: u32) {
        let report = self.position.as_ref().map(|position| position.report(view.now));
        let held = self.record.as_ref().map(|record| &record.content);
        let mut audience = held.map(|held| held.audience.clone()).unwrap_or_default();
        audience.extend(&self.audience);
        // Of two witnesses who sign at once, the one who knows the wider audience must prevail.
        let revision =
            held.map_or(0, |held| held.revision).saturating_add(audience.breadth().max(1));
        let content = AlertRecord {
            sender: self.sender.keys.identity(),
            witness: Some(view.local.node.identity),
            id,
            is_in_series: self.is_in_series,
            earlier_ids: Vec::new(),
            revision,
            temporary: self.temporary,
            group: self.group.clone(),
            audience,
            position: report
                .map(|report| seal_position(view, fx, report, &self.audience, &self.sender)),
            position_is_restored: false,
        };
        self.record = Some(HeldRecord {
            signed: Signed::new(&content, &view.local.profile.secret.signing_key()),
            content,
            age: Age::new(0, view.now),
            witness: Some(view.local.credential.user.clone()),
            opened_under: Some(view.local.credential.serial),
        });
    }
}
