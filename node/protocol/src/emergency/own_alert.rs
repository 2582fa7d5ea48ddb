//! The user's own emergency state and alert (TS 24.379 12.2).
//!
//! The alert goes out in two forms. The standard's message goes to each part of its audience under
//! that part's key, and released handsets understand it. The signed record goes to the whole fleet.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;

use super::cancellations::Cancellations;
use super::notice::Case;
use super::received::Alerts;
use super::record::{
    AlertDetail, AlertProgress, AlertRecord, Audience, MAX_EARLIER_IDS, MAX_GROUPS, MAX_LISTED,
    MAX_USERS, RecordedPosition, case_of,
};
use super::{EmergencyState, RaisedAlert, describe};
use crate::api::{AlertInfo, Event, OwnEmergency, Unheard};
use crate::context::Context;
use crate::crypto::to_postcard;
use crate::geo::Point;
use crate::ids::{NameTag, Station};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::{Trigger, WidenTo};
use crate::repeat::Repeat;
use crate::time::{Time, earliest, ms, secs};
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::{Monp, Optional};

const MAX_ACKNOWLEDGEMENTS: usize = 2048;
/// An alert that nobody has acknowledged for this long widens, and its user is told.
const WIDEN_AFTER: Duration = secs(5);
const REMIND_EVERY: Duration = secs(20);
/// The record is the longer frame, so it skips the quickest repeats and leaves the channel free.
const SHORTEST_RECORD_GAP: Duration = ms(40);
/// The record is signed anew once the user has moved this far, or has a fix that is this much newer.
const MOVED_M: f64 = 10.0;
const NEWER_FIX_S: u32 = 20;
/// A power cut may have lost the last few IDs and revisions, so a restart skips this many.
const SKIPPED_AT_RESTART: u32 = 16;
/// Released dispatchers cannot read the record, so this many get the standard's message directly.
const MAX_RELEASED_DISPATCHERS: usize = 4;

/// What the newest record was signed with.
#[derive(Clone, Copy)]
struct Recorded {
    serial: u32,
    point: Option<Point>,
    at: Time,
}

#[derive(Clone, Default)]
pub(crate) struct OwnAlert {
    pub state: Option<EmergencyState>,
    /// Who ended the last emergency, if that was another user.
    pub cancelled_by: Option<String>,
    /// The next ID of this start's series of alerts.
    next_id: Option<u32>,
    /// TFE2.
    repeat: Option<Repeat>,
    recorded: Option<Recorded>,
    record_due: Time,
    acknowledged: BTreeMap<Station, String>,
    /// When the alert widens or the user is reminded, unless someone has acknowledged by then.
    undelivered_at: Option<Time>,
}

impl OwnAlert {
    pub(crate) fn restored(state: Option<EmergencyState>, now: Time) -> OwnAlert {
        let mut own = OwnAlert { state, ..OwnAlert::default() };
        if let Some(alert) = own.raised_mut() {
            alert.revision = alert.revision.saturating_add(SKIPPED_AT_RESTART);
            own.next_id = Some(alert.id.wrapping_add(SKIPPED_AT_RESTART));
            own.start_sending(now);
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

    fn case(&self, cx: &Context) -> Option<Case> {
        self.raised().map(|alert| case_of(&cx.credential, alert.id))
    }

    pub(crate) fn enter_emergency(&mut self, cx: &mut Context) -> &mut EmergencyState {
        self.cancelled_by = None;
        self.state.get_or_insert_with(|| {
            cx.memory_changed = true;
            cx.tell(Event::EmergencyState { active: true });
            EmergencyState::default()
        })
    }

    /// Raises a new alert. It replaces the one that stands, and goes to that one's audience too.
    pub(crate) fn raise(
        &mut self,
        cx: &mut Context,
        group: Option<String>,
        users: Vec<String>,
        cancellations: &Cancellations,
    ) {
        let id = self.take_id(cx, cancellations);
        let state = self.enter_emergency(cx);
        let earlier = state.alert.take();
        let earlier_id = earlier.as_ref().map(|earlier| earlier.id);
        let alert = state.alert.insert(earlier.unwrap_or_default());
        alert.id = id;
        alert.temporary = !cx.signed_in;
        put_first(&mut alert.earlier_ids, earlier_id, MAX_EARLIER_IDS);
        put_first(&mut alert.users, users, MAX_USERS);
        if let Some(group) = group {
            alert.earlier_groups.retain(|earlier| *earlier != group);
            let replaced = alert.group.replace(group.clone()).filter(|old| *old != group);
            put_first(&mut alert.earlier_groups, replaced, MAX_GROUPS - 1);
        }
        // A user with no group and nobody to address has only the fleet to turn to.
        alert.is_for_fleet |= alert.group.is_none() && alert.users.is_empty();
        cx.memory_changed = true;
        cx.locator.fire(Trigger::Alert);
        cx.tell(Event::AlertRaised(described(cx, alert)));
        self.acknowledged.clear();
        self.start_sending(cx.now);
    }

    /// Continues the series, unless a known cancellation would end the new alert too.
    fn take_id(&mut self, cx: &mut Context, cancellations: &Cancellations) -> u32 {
        let mut id = self.next_id.unwrap_or_else(|| cx.rng.random());
        while cancellations.ending(case_of(&cx.credential, id)).is_some() {
            id = cx.rng.random();
        }
        self.next_id = Some(id.wrapping_add(1));
        id
    }

    fn start_sending(&mut self, now: Time) {
        self.repeat = Some(Repeat::starting(now));
        self.recorded = None;
        self.record_due = now;
        self.undelivered_at = Some(now + WIDEN_AFTER);
    }

    /// Leaves the emergency state. Tells whether the user was in it.
    pub(crate) fn cancel(&mut self, cx: &mut Context, cancellations: &mut Cancellations) -> bool {
        if let Some(alert) = self.raised() {
            let sender = cx.credential.user_id();
            let standard = Monp::GroupEmergencyAlertCancel {
                group_id: group_id(cx, alert.group.as_ref()),
                originator: sender.clone(),
                sender,
            };
            let ids = alert.earlier_ids.iter().rev().chain([&alert.id]);
            let cases = ids.map(|id| case_of(&cx.credential, *id)).collect();
            cancellations.cancel(cx, cases, Scope::Fleet, standard);
        }
        let was_in_emergency = self.in_emergency();
        if was_in_emergency {
            self.leave_emergency(cx, cx.credential.user.clone());
        }
        was_in_emergency
    }

    fn leave_emergency(&mut self, cx: &mut Context, by: String) {
        if let Some(alert) = self.raised() {
            cx.tell(Event::AlertCancelled { alert: described(cx, alert), by: by.clone() });
        }
        *self = OwnAlert { next_id: self.next_id, ..OwnAlert::default() };
        if by != cx.credential.user {
            cx.sound(Tone::EndedByAnother);
            self.cancelled_by = Some(by);
        }
        cx.memory_changed = true;
        cx.tell(Event::EmergencyState { active: false });
    }

    /// Notes the handsets that acknowledge the alert.
    pub(crate) fn hear(&mut self, cx: &mut Context, frame: &Incoming) {
        let Some(about) = find!(frame, Message::About(case) => *case) else { return };
        if Some(about) != self.case(cx) || self.acknowledged.len() >= MAX_ACKNOWLEDGEMENTS {
            return;
        }
        let user = &frame.credential.user;
        // The user's own other handset is no help to them.
        if *user != cx.credential.user && !self.acknowledged.values().any(|known| known == user) {
            if self.undelivered_at.take().is_some() {
                cx.sound(Tone::Acknowledged);
            }
            cx.tell(Event::AlertAcknowledged { user: user.clone() });
        }
        self.acknowledged.insert(frame.station, user.clone());
    }

    pub(crate) fn is_due_to_widen(&self, now: Time) -> bool {
        self.undelivered_at.is_some_and(|at| now >= at)
    }

    /// Widens an alert that nobody has acknowledged: to `group` if it has none, else to the fleet.
    /// Tells whether it went to the group.
    pub(crate) fn widen(&mut self, cx: &mut Context, group: Option<String>) -> bool {
        if group.is_some_and(|group| self.widen_to_group(cx, group)) {
            return true;
        }
        let may_widen = cx.credential.rights.alert_reach().widen_to == WidenTo::Fleet;
        match self.raised_mut() {
            Some(alert) if may_widen && !alert.is_for_fleet => {
                alert.is_for_fleet = true;
                cx.tell(Event::AlertWidened { group: None });
                self.start_sending(cx.now);
            }
            _ => {
                self.undelivered_at = Some(cx.now + REMIND_EVERY);
                cx.tell(Event::NobodyHears { reason: Unheard::AlertUndelivered });
                cx.sound(Tone::NobodyHears);
            }
        }
        false
    }

    /// Sends an alert that has no group to this one too, if it may widen. Tells whether it did.
    pub(crate) fn widen_to_group(&mut self, cx: &mut Context, group: String) -> bool {
        let may_widen = cx.credential.rights.alert_reach().widen_to >= WidenTo::Group;
        let is_undelivered = self.undelivered_at.is_some();
        match self.raised_mut() {
            Some(alert) if may_widen && alert.group.is_none() => alert.group = Some(group.clone()),
            _ => return false,
        }
        cx.tell(Event::AlertWidened { group: Some(group) });
        self.start_sending(cx.now);
        if !is_undelivered {
            self.undelivered_at = None;
        }
        true
    }

    pub(crate) fn tick(
        &mut self,
        cx: &mut Context,
        alerts: &mut Alerts,
        cancellations: &Cancellations,
    ) {
        let Some(case) = self.case(cx) else { return };
        if let Some(cancellation) = cancellations.ending(case) {
            return self.leave_emergency(cx, cancellation.by.clone());
        }
        let period = cx.timers().tfe2;
        if !self.repeat.as_mut().is_some_and(|repeat| repeat.due(cx.now, Some(period))) {
            return;
        }
        if self.is_record_outdated(cx) {
            self.sign_record(cx, alerts);
        }
        let Some((alert, progress)) = self.raised().zip(alerts.progress(cx, case)) else { return };
        let acknowledged = self.acknowledged.keys().map(|station| station.short());
        let detail = AlertDetail {
            id: alert.id,
            temporary: alert.temporary,
            nearby_m: None,
            acknowledged: acknowledged.take(MAX_LISTED).collect(),
        };
        let was_sent = send_standard(cx, alert, &detail, progress);
        // With no standard message, the record alone has to get through, and needs every repeat.
        if cx.now >= self.record_due || !was_sent {
            self.record_due = cx.now + SHORTEST_RECORD_GAP;
            let live = vec![Message::Alert(detail), Message::AlertProgress(progress)];
            let record = alerts.carried(cx, case).map(Message::CarriedAlert);
            cx.send_packed(Scope::Fleet, Class::Alert, [record.into_iter().collect(), live]);
        }
    }

    fn is_record_outdated(&self, cx: &Context) -> bool {
        let Some(recorded) = self.recorded else { return true };
        let has_moved = cx.locator.point().is_some_and(|here| {
            recorded.point.is_none_or(|there| there.distance_m(here) >= MOVED_M)
        });
        let record_age_s = (cx.now - recorded.at).as_secs() as u32;
        let has_newer_fix = cx
            .own_location()
            .is_some_and(|fix| fix.age_s.saturating_add(NEWER_FIX_S) <= record_age_s);
        // A new profile may have new keys, which the position must be sealed to.
        has_moved || has_newer_fix || recorded.serial != cx.credential.serial
    }

    fn sign_record(&mut self, cx: &mut Context, alerts: &mut Alerts) {
        let Some(alert) = self.raised_mut() else { return };
        alert.revision = alert.revision.saturating_add(1);
        let audience = Audience {
            groups: groups_of(cx, alert).map(|name| NameTag::of(name)).collect(),
            users: alert.users.iter().map(|user| NameTag::of(user)).collect(),
            is_whole_fleet: alert.is_for_fleet,
            nearby_m: cx.profile.assignment.user.emergency.nearby_m,
        };
        let sender = cx.credential.clone();
        // A missing fix never holds an alert back.
        let report = cx.location_report();
        let record = AlertRecord {
            sender: cx.me.identity,
            witness: None,
            id: alert.id,
            is_in_series: true,
            earlier_ids: alert.earlier_ids.clone(),
            revision: alert.revision,
            temporary: alert.temporary,
            group: alert.group.clone(),
            position: report.map(|report| RecordedPosition::new(cx, report, &audience, &sender)),
            position_is_restored: cx.locator.is_restored(),
            audience,
        };
        alerts.keep_own(cx, record);
        self.recorded =
            Some(Recorded { serial: sender.serial, point: cx.locator.point(), at: cx.now });
        self.record_due = cx.now;
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.repeat.map(|repeat| repeat.next).into_iter().chain(self.undelivered_at))
    }

    pub(crate) fn status(&self, cx: &Context, alerts: &Alerts) -> Option<OwnEmergency> {
        let others = self.acknowledged.values().filter(|user| **user != cx.credential.user);
        let acknowledged_by: BTreeSet<_> = others.cloned().collect();
        self.in_emergency().then(|| OwnEmergency {
            alert: self.raised().is_some(),
            acknowledged_by: acknowledged_by.into_iter().collect(),
            answered_by: self.case(cx).map(|case| alerts.answered_by(case)).unwrap_or_default(),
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

fn described(cx: &Context, alert: &RaisedAlert) -> AlertInfo {
    describe(&cx.credential, alert.group.as_deref(), alert.temporary, cx.own_location())
}

/// The standard's alert always names a group. An alert for users alone names its sender there.
fn group_id(cx: &Context, group: Option<&String>) -> String {
    cx.credential.uri_of(group.unwrap_or(&cx.credential.user))
}

/// The alert's groups that the user is still a member of.
fn groups_of<'a>(cx: &Context, alert: &'a RaisedAlert) -> impl Iterator<Item = &'a String> {
    let groups = alert.group.iter().chain(&alert.earlier_groups);
    groups.filter(|name| cx.credential.groups.contains(&NameTag::of(name)))
}

/// Sends GROUP EMERGENCY ALERT to each part of the audience. Tells whether there was any.
fn send_standard(
    cx: &mut Context,
    alert: &RaisedAlert,
    detail: &AlertDetail,
    progress: AlertProgress,
) -> bool {
    let location = cx.location_report().map(|report| to_postcard(&report));
    let standard = Monp::GroupEmergencyAlert {
        group_id: group_id(cx, alert.group.as_ref()),
        originator: cx.credential.user_id(),
        org: cx.credential.organization.clone(),
        optional: Optional { location, ..Optional::default() },
    };
    let nearby_m = cx.profile.assignment.user.emergency.nearby_m;
    let scopes = standard_scopes(cx, alert);
    for &scope in &scopes {
        let is_for_nearby = scope == Scope::Fleet && !alert.is_for_fleet;
        let nearby_m = if is_for_nearby { nearby_m } else { None };
        let messages = vec![
            Message::Monp(standard.clone()),
            Message::Alert(AlertDetail { nearby_m, ..detail.clone() }),
            Message::AlertProgress(progress),
        ];
        cx.send(scope, Class::Alert, messages);
    }
    !scopes.is_empty()
}

fn standard_scopes(cx: &Context, alert: &RaisedAlert) -> BTreeSet<Scope> {
    if alert.is_for_fleet {
        return BTreeSet::from([Scope::Fleet]);
    }
    let groups: Vec<_> = groups_of(cx, alert).map(|name| NameTag::of(name)).collect();
    let mut scopes: BTreeSet<_> = groups.iter().copied().map(Scope::Group).collect();
    scopes.extend(
        alert.users.iter().flat_map(|user| cx.directory.handsets_of(user)).map(Scope::Pair),
    );
    if cx.credential.rights.alert_reach().dispatchers {
        let released = cx.peers.all().filter(|peer| peer.in_reach && !peer.carries_alerts);
        let outside_groups = released.map(|peer| &peer.credential).filter(|user| {
            user.is_dispatcher() && !groups.iter().any(|group| user.groups.contains(group))
        });
        let handsets = outside_groups.map(|user| user.keys.identity());
        scopes.extend(handsets.take(MAX_RELEASED_DISPATCHERS).map(Scope::Pair));
    }
    if cx.profile.assignment.user.emergency.nearby_m.is_some() {
        scopes.insert(Scope::Fleet);
    }
    scopes
}
