//! Takes alerts from the air: the sender's own repeats, and records that anyone may carry.

use std::sync::Arc;

use super::{Alert, Alerts, HeldRecord};
use crate::emergency::MOVED_M;
use crate::emergency::cancellations::Cancellations;
use crate::emergency::declaration::member_of;
use crate::emergency::sealing::open_position;
use crate::env::effects::{Effects, Signal};
use crate::location::peer::PeerPosition;
use crate::mesh::view::View;
use crate::profile::{Member, Right};
use crate::wire::ext::alert::{
    AlertDetail, AlertRecord, Audience, CarriedAlert, MAX_RECORD_OCTETS, alert_id_of,
};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::ext::location::LocationReport;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::Monp;

/// One for each handset that a user can have.
const ALERTS_OF_ONE_USER: usize = 8;

impl Alerts {
    /// Takes a repeat that the sender's own handset made.
    pub(super) fn take_live_alert(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let Some(detail) = find!(frame, Message::Alert(detail) => detail) else { return };
        let standard = find!(frame, Message::Monp(Monp::GroupEmergencyAlert { group_id, optional, .. }) => (group_id, optional));
        let sender = &frame.sender;
        let emergency_id = alert_id_of(sender, detail.id);
        if !sender.may(Right::Alert)
            || cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope)
        {
            return;
        }
        let is_new = self.table.get(&emergency_id).is_none();
        if is_new && (standard.is_none() || self.is_replaced(emergency_id, sender)) {
            return;
        }
        let alert = self.make_room_for(view, emergency_id, sender, detail.age_s);
        if alert.is_own {
            return;
        }
        let was_first_hand = std::mem::replace(&mut alert.is_first_hand, true);
        alert.was_in_direct_range |= frame.hops == 0;
        view.correct(&mut alert.raised, detail.age_s);
        alert.heard = view.moment(0);
        alert.set_temporary(view, detail.temporary);
        alert.sender_knows_answer = detail.is_answered;
        let mut is_news = !was_first_hand;
        let mut report = None;
        if let Some((group_id, optional)) = standard {
            report =
                optional.location.as_deref().and_then(|bytes| postcard::from_bytes(bytes).ok());
            is_news |= alert.take_position(view, report.as_ref(), detail.position_is_restored);
            if report.is_some() {
                alert.position_heard = Some(view.now);
            }
            is_news |= alert.take_audience(view, frame, detail, group_id);
        }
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
        if carried.record.octets() > MAX_RECORD_OCTETS {
            return None;
        }
        let sender =
            member_of(view, fx, content.sender).filter(|sender| sender.may(Right::Alert))?;
        let emergency_id = alert_id_of(&sender, content.id);
        if cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope) {
            return None;
        }
        self.gossip.overhear(emergency_id, &carried.record, &self.table);
        let is_outdated = self.table.get(&emergency_id).is_some_and(|held| {
            let is_as_new = |held: &HeldRecord| held.content.revision >= content.revision;
            held.is_own || held.senders_record().is_some_and(is_as_new)
        });
        if is_outdated || self.is_replaced(emergency_id, &sender) {
            return None;
        }
        carried.record.verify(&sender.keys().verifying)?;
        self.make_room_for(view, emergency_id, &sender, carried.age_s)
            .adopt(view, carried, content);
        // The sender's own frame has gone to everyone already.
        if frame.node.device != sender.device {
            self.gossip.announce_news(view, fx);
        }
        self.record_change(fx);
        Some(())
    }

    /// Whether a later press of the same handset is known, which this alert must not come after.
    fn is_replaced(&self, emergency_id: EmergencyId, sender: &Member) -> bool {
        self.table.iter().any(|(other, alert)| {
            other.replaces(emergency_id) && alert.sender.keys() == sender.keys()
        })
    }

    /// The entry for an alert. A new one takes over the audience and the position of the alerts
    /// that it replaces, and is shown to whoever was shown those.
    fn make_room_for(
        &mut self,
        view: View<'_>,
        emergency_id: EmergencyId,
        sender: &Arc<Member>,
        age_s: u32,
    ) -> &mut Alert {
        let mut new = Alert::new(emergency_id.id, sender.clone(), view.moment(age_s), view.now);
        if self.table.get(&emergency_id).is_none() {
            self.table.retain(|other, old| {
                let is_replaced = emergency_id.replaces(*other)
                    && old.sender.keys() == sender.keys()
                    && !old.is_own;
                if is_replaced {
                    new.audience.extend(&old.audience);
                    new.position = old.position.take().or(new.position.take());
                    new.key = old.key.take();
                    new.words = std::mem::take(&mut old.words);
                    if old.shown.is_some() {
                        new.show(view.now);
                    }
                }
                !is_replaced
            });
            self.table.limit(ALERTS_OF_ONE_USER, |other| other.user == emergency_id.user);
        }
        let alert = self.table.get_or_insert_with(emergency_id, || new);
        alert.sender = sender.clone();
        alert
    }
}

impl Alert {
    /// The alert's words go by its name, which changes when its sender signs in.
    fn set_temporary(&mut self, view: View<'_>, temporary: bool) {
        if std::mem::replace(&mut self.temporary, temporary) != temporary {
            self.words.tell_anew(view.now);
        }
    }

    /// Holds a record that is newer than the one held, and whose signature is good.
    fn adopt(&mut self, view: View<'_>, carried: &CarriedAlert, content: AlertRecord) {
        let is_member = |name: &String| self.sender.is_in_named(name);
        self.group = content.group.clone().filter(is_member);
        self.set_temporary(view, content.temporary);
        self.audience.extend(&content.audience);
        let tag = content.key.as_ref().map(|key| key.tag);
        self.key.take_if(|key| Some(key.tag()) != tag);
        self.words.keep_only(tag);
        view.correct(&mut self.raised, carried.age_s);
        if carried.record_age_s < view.age(self.heard).seconds() {
            self.heard = view.moment(carried.record_age_s);
        }
        self.record = Some(HeldRecord {
            signed: carried.record.clone(),
            content,
            signed_at: view.moment(carried.record_age_s),
            witness: None,
            key_tried_under: None,
            opened_under: None,
        });
    }

    /// Reads the record's position, unless that was tried with the keys that this handset has now.
    pub(super) fn read_recorded_position(&mut self, view: View<'_>) {
        let serial = Some(view.local.member.serial());
        let Some(record) = self.record.as_mut().filter(|record| record.opened_under != serial)
        else {
            return;
        };
        record.opened_under = serial;
        let record_age_s = view.age(record.signed_at).seconds();
        // The sender's repeats may have brought a newer position since the record was signed.
        let is_outdated =
            self.position_heard.is_some_and(|at| (view.now - at).as_secs() < record_age_s.into());
        if self.position.is_some() && is_outdated {
            return;
        }
        let report = record
            .content
            .position
            .as_ref()
            .and_then(|position| open_position(view, position, self.key.as_ref()));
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
        let read = |report| PeerPosition::read(report, old, view.local, view.now);
        let Some(mut new) = report.and_then(read) else { return false };
        if let Some(old) = old.filter(|old| is_restored && old.fix == new.fix) {
            view.correct(&mut new.taken, view.age(old.taken).seconds());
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
        let is_member = |name: &&str| self.sender.is_in_named(name);
        self.group = name.filter(is_member).map(str::to_owned);
        let mut addressed = Audience::default();
        match frame.scope {
            Scope::Group(group) => addressed.groups.push(group.tag),
            Scope::Unicast(_) | Scope::Call | Scope::Alert(_) => {
                addressed.users.push(view.local.member.user.id.tag)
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
}
