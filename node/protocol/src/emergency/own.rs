//! The user's own emergency state and alert (TS 24.379 12.2).
//!
//! The alert goes out in two forms. The standard's message goes to each part of its audience under
//! that part's key. The signed record goes to the whole fleet, and anyone can pass it on.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;

use super::ANSWER_WITHIN;
use super::alerts::Alerts;
use super::cancellations::Cancellations;
use super::sealing::seal_position;
use super::sealing::share_key;
use super::{MOVED_M, describe};
use crate::api::{AlertInfo, Event, OwnEmergency, Unheard};
use crate::base::crypto::to_postcard;
use crate::base::geo::Point;
use crate::base::ids::GroupId;
use crate::base::ids::{NameTag, NodeId};
use crate::base::retransmit::RetransmitTimer;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::{Effects, Signal};
use crate::env::saved::{EmergencyState, RaisedAlert};
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::Member;
use crate::profile::{Trigger, User, WidenTo};
use crate::wire::ext::alert::{
    AlertDetail, AlertRecord, Audience, MAX_ALERT_GROUPS, MAX_LISTED, MAX_USERS, alert_id_of,
};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{Monp, Optional};

const MAX_ACKNOWLEDGEMENTS: usize = 2048;
/// An alert that nobody even has for this long widens at once.
const DELIVER_WITHIN: Duration = secs(5);
/// The frame for those who only carry the alert skips the quickest repeats, to spare the channel.
const SHORTEST_RECORD_GAP: Duration = ms(40);
/// The record is signed anew once the user has a fix that is this much newer.
const NEWER_FIX_S: u32 = 20;
/// A power cut may have lost the last few IDs and revisions, so a restart skips this many.
const SKIPPED_AT_RESTART: u32 = 16;

/// What the newest record was signed with.
#[derive(Clone, Copy)]
struct Recorded {
    serial: u32,
    point: Option<Point>,
    is_restored: bool,
    readers: usize,
    at: Time,
}

#[derive(Clone, Default)]
pub(crate) struct OwnAlert {
    pub state: Option<EmergencyState>,
    /// Who ended the last emergency, if that was another user.
    pub cancelled_by: Option<String>,
    /// The next ID of this start's series of alerts.
    next_id: Option<u32>,
    /// Retransmits the alert, quickly at first and then every TFE2.
    retransmit: Option<RetransmitTimer>,
    recorded: Option<Recorded>,
    record_due: Time,
    acknowledged: BTreeMap<NodeId, User>,
    /// Since when the user has waited for an answer, or was last told that there is none. It is
    /// `None` while the alert is answered.
    waiting_since: Option<Time>,
    /// When the alert widens early, unless it is delivered by then.
    deliver_by: Option<Time>,
    /// Another user's handset has acknowledged the alert.
    is_delivered: bool,
    /// No listener has reported the user's last burst since the alert was answered.
    has_unheard_words: bool,
}

impl OwnAlert {
    pub(crate) fn restored(state: Option<EmergencyState>, now: Time) -> OwnAlert {
        let mut own = OwnAlert { state, ..OwnAlert::default() };
        if let Some(alert) = own.raised_mut() {
            alert.revision = alert.revision.saturating_add(SKIPPED_AT_RESTART);
            own.next_id = Some(alert.id.wrapping_add(SKIPPED_AT_RESTART));
            own.start_sending(now);
            (own.waiting_since, own.deliver_by) = (Some(now), Some(now + DELIVER_WITHIN));
        }
        own
    }

    pub(crate) fn in_emergency(&self) -> bool {
        self.state.is_some()
    }

    fn raised(&self) -> Option<&RaisedAlert> {
        self.state.as_ref()?.alert.as_ref()
    }

    fn raised_mut(&mut self) -> Option<&mut RaisedAlert> {
        self.state.as_mut()?.alert.as_mut()
    }

    /// The number of the alert that stands.
    pub(crate) fn alert_number(&self) -> Option<u32> {
        self.raised().map(|alert| alert.id)
    }

    /// Whether an alert stands that was raised with nobody signed in.
    pub(crate) fn is_temporary(&self) -> bool {
        self.raised().is_some_and(|alert| alert.temporary)
    }

    fn emergency_id(&self, view: View<'_>) -> Option<EmergencyId> {
        self.raised().map(|alert| alert_id_of(&view.local.member, alert.id))
    }

    pub(crate) fn enter_emergency(&mut self, fx: &mut Effects) -> &mut EmergencyState {
        self.cancelled_by = None;
        self.state.get_or_insert_with(|| {
            fx.save_state();
            fx.emit(Event::EmergencyState { active: true });
            EmergencyState::default()
        })
    }

    /// Raises a new alert. It replaces the one that stands, and goes to that one's audience too.
    pub(crate) fn raise(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: Option<String>,
        users: Vec<String>,
        cancellations: &Cancellations,
    ) {
        let id = self.take_id(view, fx, cancellations);
        let salt = fx.rng().random();
        let state = self.enter_emergency(fx);
        let alert = state.alert.get_or_insert(RaisedAlert {
            salt,
            temporary: true,
            ..RaisedAlert::default()
        });
        alert.id = id;
        // An alert that has a name keeps it, so that nobody else can take it over.
        alert.temporary &= !view.local.signed_in;
        put_first(&mut alert.users, users, MAX_USERS);
        if let Some(group) = group {
            alert.earlier_groups.retain(|earlier| *earlier != group);
            let replaced = alert.group.replace(group.clone()).filter(|old| *old != group);
            put_first(&mut alert.earlier_groups, replaced, MAX_ALERT_GROUPS - 1);
        }
        // A user with no group and nobody to address has only the fleet to turn to.
        alert.is_for_fleet |= alert.group.is_none() && alert.users.is_empty();
        fx.save_state();
        fx.signal(Signal::LocationTrigger(Trigger::Alert));
        fx.emit(Event::AlertRaised(described(view, alert)));
        self.acknowledged.clear();
        self.start_sending(view.now);
        // Calling again and again must not put the widening off.
        self.waiting_since.get_or_insert(view.now);
        self.deliver_by = Some(view.now + DELIVER_WITHIN);
        self.is_delivered = false;
    }

    /// Has one more user shown the alert, because the casualty talks with them.
    pub(crate) fn add_user(&mut self, now: Time, user: String) {
        if let Some(alert) = self.raised_mut().filter(|alert| !alert.users.contains(&user)) {
            put_first(&mut alert.users, [user], MAX_USERS);
            self.start_sending(now);
        }
    }

    /// The handset's owner has signed in, so the alert that had no name gets theirs.
    pub(crate) fn give_name(&mut self, now: Time) {
        if let Some(alert) = self.raised_mut().filter(|alert| alert.temporary) {
            alert.temporary = false;
            self.start_sending(now);
        }
    }

    /// Ends the alert under this profile, but not the emergency, because `next` is about to raise it
    /// under theirs. Whoever was shown it is shown the new one, as far as their profile allows.
    pub(crate) fn hand_over(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        next: &Member,
        cancellations: &mut Cancellations,
    ) {
        self.send_cancellation(view, fx, cancellations);
        let Some(alert) = self.raised_mut() else { return };
        let loses_group = groups_of(view, alert).any(|name| !next.is_in_named(name));
        alert.is_for_fleet =
            (alert.is_for_fleet || loses_group) && next.alert_reach().widen_to == WidenTo::Fleet;
        alert.group.take_if(|name| !next.is_in_named(name));
    }

    /// Tells a user who has just raised an alert that nobody is there, long before its delivery
    /// times out.
    pub(crate) fn warn_if_alone(view: View<'_>, fx: &mut Effects) {
        if view.peers.in_reach == 0 {
            fx.play_tone(Tone::NobodyHears);
        }
    }

    /// Continues the series, unless a known cancellation would end the new alert too.
    fn take_id(&mut self, view: View<'_>, fx: &mut Effects, cancellations: &Cancellations) -> u32 {
        let mut id = self.next_id.unwrap_or_else(|| fx.rng().random());
        while cancellations.ending(alert_id_of(&view.local.member, id)).is_some() {
            id = fx.rng().random();
        }
        self.next_id = Some(id.wrapping_add(1));
        id
    }

    fn start_sending(&mut self, now: Time) {
        self.retransmit = Some(RetransmitTimer::starting(now));
        self.recorded = None;
        self.record_due = now;
    }

    /// Leaves the emergency state. Returns whether the user was in it.
    pub(crate) fn cancel(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) -> bool {
        self.send_cancellation(view, fx, cancellations);
        let was_in_emergency = self.in_emergency();
        if was_in_emergency {
            self.leave_emergency(view, fx, &view.local.member.user);
        }
        was_in_emergency
    }

    fn send_cancellation(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        if let Some(alert) = self.raised() {
            let sender = view.local.member.uri();
            let standard = Monp::GroupEmergencyAlertCancel {
                group_id: group_id(view, alert.group.as_ref()),
                originator: sender.clone(),
                sender,
            };
            let emergency_id = alert_id_of(&view.local.member, alert.id);
            cancellations.cancel(view, fx, emergency_id, Scope::Fleet, standard);
        }
    }

    fn leave_emergency(&mut self, view: View<'_>, fx: &mut Effects, by: &User) {
        if let Some(alert) = self.raised() {
            fx.emit(Event::AlertCancelled { alert: described(view, alert), by: by.name.clone() });
        }
        *self = OwnAlert { next_id: self.next_id, ..OwnAlert::default() };
        if *by != view.local.member.user {
            fx.play_tone(Tone::EndedByAnother);
            self.cancelled_by = Some(by.name.clone());
        }
        fx.save_state();
        fx.emit(Event::EmergencyState { active: false });
    }

    /// Notes the handsets that acknowledge the alert.
    pub(crate) fn handle_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        let Some(about) = find!(frame, Message::AlertAck(emergency_id) => *emergency_id) else {
            return;
        };
        if Some(about) != self.emergency_id(view) || self.acknowledged.len() >= MAX_ACKNOWLEDGEMENTS
        {
            return;
        }
        let user = &frame.sender.user;
        // The user's own other handset is no help to them.
        if *user != view.local.member.user && !self.acknowledged.values().any(|known| known == user)
        {
            if !std::mem::replace(&mut self.is_delivered, true) {
                fx.play_tone(Tone::Acknowledged);
            }
            fx.emit(Event::AlertAcknowledged { user: user.name.clone() });
        }
        self.acknowledged.insert(frame.node, user.clone());
    }

    fn remind_at(&self) -> Time {
        let undelivered_at = self.deliver_by.filter(|_| !self.is_delivered).unwrap_or(Time::NEVER);
        self.waiting_since.map_or(Time::NEVER, |since| undelivered_at.min(since + ANSWER_WITHIN))
    }

    /// Whether the alert has gone unanswered for too long. The wait begins anew if whoever answered
    /// has come to need help too.
    pub(crate) fn is_overdue(&mut self, view: View<'_>, alerts: &Alerts) -> bool {
        let Some(emergency_id) = self.emergency_id(view) else { return false };
        let is_open = !alerts.is_answered(emergency_id);
        self.waiting_since = is_open.then(|| self.waiting_since.unwrap_or(view.now));
        view.now >= self.remind_at()
    }

    /// Widens an overdue alert as far as the profile allows, and tells the user. `group` is the one
    /// for an alert that has none. Returns whether it went there.
    pub(crate) fn widen(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: Option<String>,
        is_talking: bool,
    ) -> bool {
        let has_new_group = group.is_some_and(|group| self.widen_to_group(view, fx, group));
        self.widen_to_fleet(view, fx);
        (self.waiting_since, self.deliver_by) = (Some(view.now), None);
        let (reason, tone) = if self.is_delivered {
            (Unheard::AlertUnanswered, Tone::Unanswered)
        } else {
            (Unheard::AlertUndelivered, Tone::NobodyHears)
        };
        fx.emit(Event::NobodyHears { reason });
        // The tone would go out over the words that others are listening to.
        if !(is_talking && self.is_delivered) {
            fx.play_tone(tone);
        }
        has_new_group
    }

    fn widen_to_fleet(&mut self, view: View<'_>, fx: &mut Effects) {
        let may_widen = view.local.member.alert_reach().widen_to == WidenTo::Fleet;
        if let Some(alert) = self.raised_mut().filter(|alert| may_widen && !alert.is_for_fleet) {
            alert.is_for_fleet = true;
            fx.emit(Event::AlertWidened { group: None });
            self.start_sending(view.now);
        }
    }

    /// Widens an answered alert if the user's last words since reached nobody, because whoever
    /// answered has gone. Words that were too short to be reported count once that user is out of
    /// reach. Returns whether the answer has lapsed in this way.
    pub(crate) fn widen_if_abandoned(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        alerts: &Alerts,
        is_burst_heard: Option<bool>,
        talks_to_nobody: bool,
    ) -> bool {
        let answered = self.emergency_id(view).filter(|_| self.waiting_since.is_none());
        self.has_unheard_words =
            answered.is_some() && is_burst_heard.map_or(self.has_unheard_words, |it| !it);
        let Some(emergency_id) = answered.filter(|_| self.has_unheard_words) else { return false };
        let rescuers = alerts.answered_by(emergency_id);
        let is_rescuer_near =
            view.peers.all().any(|peer| peer.in_reach && rescuers.contains(&peer.member.user.name));
        let is_abandoned = talks_to_nobody || !is_rescuer_near && is_burst_heard.is_none();
        if is_abandoned {
            self.widen_to_fleet(view, fx);
        }
        is_abandoned
    }

    /// Sends an alert that has no group to this one too, if it may widen. Returns whether it did.
    pub(crate) fn widen_to_group(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: String,
    ) -> bool {
        let may_widen = view.local.member.alert_reach().widen_to >= WidenTo::Group;
        let is_allowed = may_widen && self.raised().is_some_and(|alert| alert.group.is_none());
        if is_allowed {
            self.turn_to(view, fx, Some(group));
        }
        is_allowed
    }

    /// Whether a new profile has taken the user out of the group that their alert is for.
    pub(crate) fn has_lost_group(&self, view: View<'_>) -> bool {
        let group = self.raised().and_then(|alert| alert.group.as_ref());
        group.is_some_and(|name| !view.local.member.is_in_named(name))
    }

    /// Makes `group` the alert's group. With none, the alert goes to the whole fleet.
    pub(crate) fn turn_to(&mut self, view: View<'_>, fx: &mut Effects, group: Option<String>) {
        let Some(alert) = self.raised_mut() else { return };
        alert.is_for_fleet |= group.is_none();
        alert.earlier_groups.retain(|earlier| Some(earlier) != group.as_ref());
        alert.group.clone_from(&group);
        fx.emit(Event::AlertWidened { group });
        self.start_sending(view.now);
    }

    /// `own_group` is where an alert for users alone would widen to.
    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        alerts: &mut Alerts,
        cancellations: &Cancellations,
        own_group: Option<GroupId>,
    ) {
        let Some(emergency_id) = self.emergency_id(view) else { return };
        if let Some(cancellation) = cancellations.ending(emergency_id) {
            return self.leave_emergency(view, fx, &cancellation.by);
        }
        let period = view.timers().tfe2;
        let Some(retransmit) = &mut self.retransmit else { return };
        if !retransmit.due(view.now, Some(period)) {
            return;
        }
        if self.is_record_outdated(view) {
            self.sign_record(view, fx, alerts, own_group);
        }
        let Some((alert, carried)) = self.raised().zip(alerts.carried(view, emergency_id)) else {
            return;
        };
        let acknowledged = self.acknowledged.keys().map(|node| node.short());
        let detail = AlertDetail {
            id: alert.id,
            temporary: alert.temporary,
            nearby_m: None,
            acknowledged: acknowledged.take(MAX_LISTED).collect(),
            age_s: carried.age_s,
            position_is_restored: view.position.is_restored(),
            is_answered: !alerts.answered_by(emergency_id).is_empty(),
        };
        let record = vec![Message::CarriedAlert(carried)];
        let mut frames = standard_messages(view, fx, alert, &detail);
        // With no standard message, the record alone has to get through, and needs every repeat.
        let is_record_due = view.now >= self.record_due || frames.is_empty();
        if is_record_due {
            self.record_due = view.now + SHORTEST_RECORD_GAP;
            frames.entry(Scope::Fleet).or_insert(vec![Message::Alert(detail)]);
        }
        for (scope, messages) in frames {
            // Any one frame may be all that a passer-by hears. Each has the record, so that whoever
            // is shown the alert can also carry it on.
            fx.send_packed(scope, TrafficClass::Alert, [record.clone(), messages]);
        }
    }

    fn is_record_outdated(&self, view: View<'_>) -> bool {
        let Some(recorded) = self.recorded else { return true };
        let has_moved = view.position.point().is_some_and(|here| {
            recorded.point.is_none_or(|there| there.distance_m(here) >= MOVED_M)
        });
        let record_age_s = (view.now - recorded.at).as_secs() as u32;
        let has_newer_fix = view
            .alert_location()
            .is_some_and(|fix| fix.age_s.saturating_add(NEWER_FIX_S) <= record_age_s);
        // A new profile may have new keys, which the position must be sealed to.
        has_moved
            || recorded.readers != self.known_readers(view)
            || has_newer_fix
            || recorded.is_restored != view.position.is_restored()
            || recorded.serial != view.local.member.serial()
    }

    /// How many handsets are known that may each need their own copy of the emergency's key.
    fn known_readers(&self, view: View<'_>) -> usize {
        let is_sealed = view.local.member.alert_reach().widen_to != WidenTo::Fleet;
        let Some(alert) = self.raised().filter(|_| is_sealed) else { return 0 };
        let is_reader = |it: &&Member| it.is_dispatcher() || alert.users.contains(&it.user.name);
        view.directory.all().filter(is_reader).count()
    }

    fn sign_record(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        alerts: &mut Alerts,
        own_group: Option<GroupId>,
    ) {
        let Some(alert) = self.raised_mut() else { return };
        alert.revision = alert.revision.saturating_add(1);
        let audience = Audience {
            groups: groups_of(view, alert).map(|name| NameTag::of(name)).collect(),
            users: alert.users.iter().map(|user| NameTag::of(user)).collect(),
            is_whole_fleet: alert.is_for_fleet,
            nearby_m: view.local.profile.config.user.emergency.nearby_m,
        };
        let sender = view.local.member.clone();
        // A missing fix never holds an alert back.
        let report = view.alert_location_report(fx);
        let key = view.local.profile.secret.derive(&format!("emergency {}", alert.salt));
        let may_widen = alert.group.is_none() && sender.alert_reach().widen_to >= WidenTo::Group;
        let widens_to = own_group.filter(|_| may_widen).map(|group| group.tag);
        let record = AlertRecord {
            sender: view.local.node.device,
            unused_device: None,
            id: alert.id,
            unused_flag: false,
            unused_ids: Vec::new(),
            revision: alert.revision,
            temporary: alert.temporary,
            group: alert.group.clone(),
            position: report.and_then(|report| seal_position(fx, &report, &key)),
            key: Some(share_key(view, fx, &key, &audience, widens_to)),
            position_is_restored: view.position.is_restored(),
            audience,
        };
        alerts.keep_own(view, fx, record, key);
        self.recorded = Some(Recorded {
            serial: sender.serial(),
            point: view.position.point(),
            is_restored: view.position.is_restored(),
            readers: self.known_readers(view),
            at: view.now,
        });
        self.record_due = view.now;
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.retransmit.map_or(Time::NEVER, |retransmit| retransmit.next).min(self.remind_at())
    }

    /// The users whose handsets have acknowledged the alert.
    pub(crate) fn receivers(&self) -> impl Iterator<Item = NodeId> {
        self.acknowledged.keys().copied()
    }

    pub(crate) fn status(&self, view: View<'_>, alerts: &Alerts) -> Option<OwnEmergency> {
        let others = self.acknowledged.values().filter(|user| **user != view.local.member.user);
        let acknowledged_by: BTreeSet<_> = others.map(|user| user.name.clone()).collect();
        self.in_emergency().then(|| OwnEmergency {
            alert: self.raised().is_some(),
            acknowledged_by: acknowledged_by.into_iter().collect(),
            answered_by: self
                .emergency_id(view)
                .map(|emergency_id| alerts.answered_by(emergency_id))
                .unwrap_or_default(),
            unanswered: self.emergency_id(view).is_none_or(|it| !alerts.is_answered(it)),
        })
    }
}

/// Puts new entries at the front of a list, which has no entry twice and keeps the newest.
fn put_first<T: PartialEq>(list: &mut Vec<T>, entries: impl IntoIterator<Item = T>, most: usize) {
    for entry in entries {
        list.retain(|old| *old != entry);
        list.insert(0, entry);
    }
    list.truncate(most);
}

fn described(view: View<'_>, alert: &RaisedAlert) -> AlertInfo {
    let RaisedAlert { id, group, users, temporary, .. } = alert;
    let info = describe(&view.local.member, group.as_deref(), *temporary, view.alert_location());
    AlertInfo { id: Some(*id), to: users.clone(), ..info }
}

/// The standard's alert always names a group. An alert for users alone names its sender there.
fn group_id(view: View<'_>, group: Option<&String>) -> String {
    view.local.member.uri_of(group.unwrap_or(&view.local.member.user.name))
}

/// The alert's groups that the user is still a member of.
fn groups_of<'a>(view: View<'_>, alert: &'a RaisedAlert) -> impl Iterator<Item = &'a String> {
    let groups = alert.group.iter().chain(&alert.earlier_groups);
    groups.filter(|name| view.local.member.is_in_named(name))
}

/// GROUP EMERGENCY ALERT for each part of the audience.
fn standard_messages(
    view: View<'_>,
    fx: &mut Effects,
    alert: &RaisedAlert,
    detail: &AlertDetail,
) -> BTreeMap<Scope, Vec<Message>> {
    let location = view.alert_location_report(fx).map(|report| to_postcard(&report));
    let standard = Monp::GroupEmergencyAlert {
        group_id: group_id(view, alert.group.as_ref()),
        originator: view.local.member.uri(),
        org: view.local.member.organization(),
        optional: Optional { location, ..Optional::default() },
    };
    let nearby_m = view.local.profile.config.user.emergency.nearby_m;
    let messages = |scope| {
        let is_for_nearby = scope == Scope::Fleet && !alert.is_for_fleet;
        let detail = AlertDetail { nearby_m: nearby_m.filter(|_| is_for_nearby), ..detail.clone() };
        (scope, vec![Message::Monp(standard.clone()), Message::Alert(detail)])
    };
    standard_scopes(view, alert).into_iter().map(messages).collect()
}

fn standard_scopes(view: View<'_>, alert: &RaisedAlert) -> BTreeSet<Scope> {
    if alert.is_for_fleet {
        return BTreeSet::from([Scope::Fleet]);
    }
    let groups = groups_of(view, alert).map(|name| view.local.group_named(name));
    let mut scopes: BTreeSet<_> = groups.map(Scope::Group).collect();
    scopes.extend(
        alert
            .users
            .iter()
            .flat_map(|user| view.directory.handsets_of(view.local.user_named(user).id))
            .map(Scope::Unicast),
    );
    if view.local.profile.config.user.emergency.nearby_m.is_some() {
        scopes.insert(Scope::Fleet);
    }
    scopes
}
