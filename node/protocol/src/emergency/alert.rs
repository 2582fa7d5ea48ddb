//! The user's own emergency state and alert (TS 24.379 12.2).

use std::collections::BTreeMap;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::notice::{Cancellations, Case, CaseKind};
use super::{EmergencyState, RaisedAlert};
use crate::api::{AlertInfo, Event, OwnEmergency};
use crate::context::Context;
use crate::crypto::to_postcard;
use crate::ids::{NameTag, Short, Station};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::Trigger;
use crate::repeat::Repeat;
use crate::time::Time;
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::{Monp, Optional};

/// So many acknowledgements are listed in an alert, to spare their senders a repeat.
pub(super) const MAX_LISTED: usize = 200;
const MAX_ACKNOWLEDGEMENTS: usize = 2048;
const MAX_USERS: usize = 4;

/// What GROUP EMERGENCY ALERT lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertDetail {
    pub id: u32,
    pub temporary: bool,
    /// In the copy for the whole fleet: how near one must be for it to count.
    pub nearby_m: Option<u32>,
    pub acknowledged: Vec<Short>,
}

#[derive(Clone, Default)]
pub(crate) struct OwnAlert {
    pub state: Option<EmergencyState>,
    /// TFE2.
    repeat: Option<Repeat>,
    acknowledged: BTreeMap<Station, String>,
}

impl OwnAlert {
    pub(crate) fn restored(state: Option<EmergencyState>, now: Time) -> OwnAlert {
        let repeat =
            state.as_ref().and_then(|state| state.alert.as_ref()).map(|_| Repeat::starting(now));
        OwnAlert { state, repeat, acknowledged: BTreeMap::new() }
    }

    pub(crate) fn in_emergency(&self) -> bool {
        self.state.is_some()
    }

    fn raised(&self) -> Option<&RaisedAlert> {
        self.state.as_ref()?.alert.as_ref()
    }

    fn case(&self, cx: &Context) -> Option<Case> {
        self.raised().map(|alert| Case {
            kind: CaseKind::Alert,
            user: NameTag::of(&cx.credential.user),
            id: alert.id,
        })
    }

    pub(crate) fn enter_emergency(&mut self, cx: &mut Context) -> &mut EmergencyState {
        self.state.get_or_insert_with(|| {
            cx.memory_changed = true;
            cx.tell(Event::EmergencyState { active: true });
            EmergencyState::default()
        })
    }

    /// Raising it again widens its audience and sends it at once, but is the same alert.
    pub(crate) fn raise(&mut self, cx: &mut Context, group: Option<String>, users: Vec<String>) {
        let (id, temporary) = (cx.rng.random(), !cx.signed_in);
        let fresh = || RaisedAlert { id, group: None, users: Vec::new(), temporary };
        let alert = self.enter_emergency(cx).alert.get_or_insert_with(fresh);
        alert.group = alert.group.take().or(group);
        for user in users {
            if !alert.users.contains(&user) && alert.users.len() < MAX_USERS {
                alert.users.push(user);
            }
        }
        cx.memory_changed = true;
        cx.locator.fire(Trigger::Alert);
        cx.tell(Event::AlertRaised(described(cx, alert)));
        self.repeat = Some(Repeat::starting(cx.now));
    }

    /// Leaves the emergency state. Tells whether the user was in it.
    pub(crate) fn cancel(&mut self, cx: &mut Context, cancellations: &mut Cancellations) -> bool {
        if let Some((case, alert)) = self.case(cx).zip(self.raised()) {
            let (group_id, sender) = (group_id(cx, alert), cx.credential.user_id());
            let standard =
                Monp::GroupEmergencyAlertCancel { group_id, originator: sender.clone(), sender };
            cancellations.cancel(cx, case, &scopes(cx, alert), &standard);
        }
        let was = self.in_emergency();
        if was {
            self.leave_emergency(cx, cx.credential.user.clone());
        }
        was
    }

    fn leave_emergency(&mut self, cx: &mut Context, by: String) {
        if let Some(alert) = self.raised() {
            cx.tell(Event::AlertCancelled { alert: described(cx, alert), by });
        }
        *self = OwnAlert::default();
        cx.memory_changed = true;
        cx.tell(Event::EmergencyState { active: false });
    }

    pub(crate) fn hear(&mut self, cx: &mut Context, frame: &Incoming) {
        let about = find!(frame, Message::About(case) => *case);
        if about.is_none()
            || about != self.case(cx)
            || self.acknowledged.len() >= MAX_ACKNOWLEDGEMENTS
        {
            return;
        }
        let user = &frame.credential.user;
        // The user's own other handset is no help to them.
        if *user != cx.credential.user && !self.acknowledged.values().any(|known| known == user) {
            if self.helpers(cx).next().is_none() {
                cx.sound(Tone::Acknowledged);
            }
            cx.tell(Event::AlertAcknowledged { user: user.clone() });
        }
        self.acknowledged.insert(frame.station, user.clone());
    }

    fn helpers<'a>(&'a self, cx: &'a Context) -> impl Iterator<Item = &'a String> {
        self.acknowledged.values().filter(|user| **user != cx.credential.user)
    }

    pub(crate) fn tick(&mut self, cx: &mut Context, cancellations: &Cancellations) {
        if let Some(by) = self.case(cx).and_then(|case| cancellations.by(case)) {
            return self.leave_emergency(cx, by.to_owned());
        }
        let period = cx.timers().tfe2;
        if !self.repeat.as_mut().is_some_and(|repeat| repeat.due(cx.now, Some(period))) {
            return;
        }
        let Some(alert) = self.raised() else { return };
        // A missing fix never holds an alert back.
        let location = cx.location_report().map(|report| to_postcard(&report));
        let standard = Monp::GroupEmergencyAlert {
            group_id: group_id(cx, alert),
            originator: cx.credential.user_id(),
            org: cx.credential.organization.clone(),
            optional: Optional { location, ..Optional::default() },
        };
        for scope in scopes(cx, alert) {
            let detail = AlertDetail {
                id: alert.id,
                temporary: alert.temporary,
                nearby_m: cx
                    .profile
                    .assignment
                    .user
                    .emergency
                    .nearby_m
                    .filter(|_| scope == Scope::Fleet),
                acknowledged: self
                    .acknowledged
                    .keys()
                    .map(|station| station.short())
                    .take(MAX_LISTED)
                    .collect(),
            };
            cx.send(
                scope,
                Class::Alert,
                vec![Message::Monp(standard.clone()), Message::Alert(detail)],
            );
        }
    }

    pub(crate) fn deadline(&self) -> Time {
        self.repeat.map_or(Time::NEVER, |repeat| repeat.next)
    }

    pub(crate) fn status(&self, cx: &Context) -> Option<OwnEmergency> {
        let users: std::collections::BTreeSet<_> = self.helpers(cx).cloned().collect();
        let alert = self.raised().is_some();
        self.in_emergency()
            .then(|| OwnEmergency { alert, acknowledged_by: users.into_iter().collect() })
    }
}

fn described(cx: &Context, alert: &RaisedAlert) -> AlertInfo {
    super::watch::describe(
        &cx.credential,
        alert.group.as_deref(),
        alert.temporary,
        cx.own_location(),
    )
}

/// The standard's alert always names a group. One for users alone names its sender there.
fn group_id(cx: &Context, alert: &RaisedAlert) -> String {
    cx.credential.uri_of(alert.group.as_ref().unwrap_or(&cx.credential.user))
}

fn scopes(cx: &Context, alert: &RaisedAlert) -> Vec<Scope> {
    let group = alert
        .group
        .iter()
        .map(|name| NameTag::of(name))
        .filter(|tag| cx.credential.groups.contains(tag));
    let handsets = alert.users.iter().flat_map(|user| cx.directory.handsets_of(user));
    let mut scopes: Vec<_> = group.map(Scope::Group).chain(handsets.map(Scope::Pair)).collect();
    // With nobody else to tell, it is for the whole fleet: a mayday must get through.
    if scopes.is_empty() || cx.profile.assignment.user.emergency.nearby_m.is_some() {
        scopes.push(Scope::Fleet);
    }
    scopes
}
