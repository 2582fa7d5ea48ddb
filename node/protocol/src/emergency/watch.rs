//! Others' alerts. One stands until its cancellation is heard: silence only marks it out of reach.

use std::sync::Arc;
use std::time::Duration;

use super::alert::{AlertDetail, MAX_LISTED};
use super::notice::{Cancellations, Case, CaseKind};
use crate::api::{AlertInfo, AlertStatus, Event, Location, Refusal};
use crate::context::Context;
use crate::ids::NameTag;
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::location::{LocationReport, Sighting};
use crate::profile::{AlertStyle, Credential, Right};
use crate::table::Table;
use crate::time::{Time, earliest, ms, secs};
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::Monp;

const ALERTS_OF_ONE_USER: usize = 4;
/// Each member's share of the time in which all acknowledge.
const ACK_SLOT: Duration = ms(8);
/// An alert's first repeats come quicker than an acknowledgement can be listed in them.
const ACK_AGAIN: Duration = ms(150);
/// When the alert's list is full, there is no telling whether ours arrived.
const ACK_UNLISTED: Duration = secs(30);
const SIREN_EVERY: Duration = secs(4);
/// An alert is told again when its sender has moved so far.
const MOVED_M: f64 = 10.0;

#[derive(Clone)]
struct Heard {
    credential: Arc<Credential>,
    scope: Scope,
    group: Option<String>,
    temporary: bool,
    sighting: Option<Sighting>,
    told_at: Option<crate::geo::Point>,
    heard: Time,
    in_reach: bool,
    dismissed: bool,
    acknowledged: Option<Time>,
    /// Also when its repeats are overdue, which asks whether it was cancelled.
    acknowledge_at: Time,
}

impl Heard {
    fn info(&self, now: Time) -> AlertInfo {
        let location = self.sighting.as_ref().map(|sighting| sighting.shown(now));
        describe(&self.credential, self.group.as_deref(), self.temporary, location)
    }

    /// The group ID and originator of the standard's messages about it.
    fn named(&self) -> (String, String) {
        let about = self.group.as_ref().unwrap_or(&self.credential.user);
        (self.credential.uri_of(about), self.credential.user_id())
    }
}

pub(super) fn describe(
    sender: &Credential,
    group: Option<&str>,
    temporary: bool,
    location: Option<Location>,
) -> AlertInfo {
    let (user, alias) = if temporary {
        (
            format!("temporary-{:?}", sender.keys.identity()),
            format!("Someone with the handset of {}", sender.alias),
        )
    } else {
        (sender.user.clone(), sender.alias.clone())
    };
    AlertInfo {
        user_id: sender.uri_of(&user),
        user,
        alias,
        organization: sender.organization.clone(),
        group: group.map(str::to_owned),
        group_id: group.map(|group| sender.uri_of(group)),
        location,
        handset_of: temporary.then(|| sender.user.clone()),
    }
}

#[derive(Clone, Default)]
pub(crate) struct Watch {
    alerts: Table<Case, Heard, 512>,
    siren_at: Option<Time>,
}

impl Context {
    pub(crate) fn alert_style(&self) -> AlertStyle {
        let allowed = &self.profile.assignment.user.emergency.alert_styles;
        let chosen = self.choices.alert_style.filter(|style| allowed.contains(style));
        chosen.or(allowed.first().copied()).unwrap_or_default()
    }
}

impl Watch {
    pub(crate) fn hear(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        if let Some(case) = find!(frame, Message::About(case) => *case) {
            cancellations.correct(cx, case, frame.scope);
            // Another has asked after an overdue alert, and we will hear the answer too.
            if let Some(alert) =
                self.alerts.get_mut(&case).filter(|alert| cx.now - alert.heard > cx.timers().tfe2)
            {
                alert.acknowledge_at = alert.acknowledge_at.max(overdue(cx));
            }
        }
        let detail = find!(frame, Message::Alert(detail) => detail);
        let standard = find!(frame, Message::Monp(Monp::GroupEmergencyAlert { group_id, optional, .. }) => (group_id, optional));
        let Some((detail, (group_id, optional))) = detail.zip(standard) else { return };
        let sender = &frame.credential;
        let case = Case { kind: CaseKind::Alert, user: NameTag::of(&sender.user), id: detail.id };
        if !sender.may(Right::Alert)
            || cancellations.correct(cx, case, frame.scope)
            || !cx.signed_in
        {
            return;
        }
        let report = optional
            .location
            .as_deref()
            .and_then(|bytes| postcard::from_bytes::<LocationReport>(bytes).ok());
        let is_new = self.alerts.get(&case).is_none();
        if is_new && !is_near(cx, frame, detail, report.as_ref()) {
            return;
        }
        cx.note_location(frame.station, report.as_ref());
        let sighting = cx.peers.get(frame.station).and_then(|peer| peer.sighting.clone());
        if is_new {
            self.alerts.limit(ALERTS_OF_ONE_USER, |other| other.user == case.user);
        }
        let group = group_id.strip_prefix("sip:").and_then(|rest| rest.split('@').next());
        let alert = self.alerts.get_or_insert_with(case, || Heard {
            credential: sender.clone(),
            scope: frame.scope,
            group: None,
            temporary: detail.temporary,
            sighting: None,
            told_at: None,
            heard: cx.now,
            in_reach: false,
            dismissed: false,
            acknowledged: None,
            acknowledge_at: Time::NEVER,
        });
        alert.group =
            group.filter(|name| sender.groups.contains(&NameTag::of(name))).map(str::to_owned);
        let here = sighting.as_ref().map(|sighting| sighting.fix.point);
        let moved = here.is_some_and(|here| {
            alert.told_at.is_none_or(|there| there.distance_m(here) >= MOVED_M)
        });
        (alert.sighting, alert.heard) = (sighting, cx.now);
        if !std::mem::replace(&mut alert.in_reach, true) || moved {
            alert.told_at = here;
            cx.tell(Event::Alert(alert.info(cx.now)));
        }

        let spread = ACK_SLOT
            * cx.peers.audience(frame.scope).saturating_sub(detail.acknowledged.len() as u32);
        let again = if detail.acknowledged.len() < MAX_LISTED { ACK_AGAIN } else { ACK_UNLISTED };
        let just_sent = alert.acknowledged.is_some_and(|at| cx.now - at < again);
        alert.acknowledge_at = if detail.acknowledged.contains(&cx.me.short()) || just_sent {
            overdue(cx)
        } else {
            alert.acknowledge_at.min(cx.within(spread))
        };
        if is_new {
            self.siren_at = Some(cx.now);
        }
    }

    /// For one with the right to cancel others' alerts, or for the same user on another handset.
    pub(crate) fn cancel(
        &self,
        cx: &mut Context,
        user: &str,
        cancellations: &mut Cancellations,
    ) -> Result<(), Refusal> {
        if user != cx.credential.user && !cx.credential.may(Right::CancelAlerts) {
            return Err(Refusal::Right(Right::CancelAlerts));
        }
        let now = cx.now;
        let mut theirs = self
            .alerts
            .iter()
            .filter(|(_, alert)| alert.credential.user == user || alert.info(now).user == user)
            .peekable();
        theirs.peek().ok_or(Refusal::Unfit("there is no such alert or emergency to cancel"))?;
        for (case, alert) in theirs {
            let (group_id, originator) = alert.named();
            let standard = Monp::GroupEmergencyAlertCancel {
                group_id,
                originator,
                sender: cx.credential.user_id(),
            };
            cancellations.cancel(cx, *case, &[alert.scope], &standard);
        }
        Ok(())
    }

    pub(crate) fn dismiss(&mut self) {
        self.siren_at = None;
        self.alerts.retain(|_, alert| {
            alert.dismissed = true;
            alert.in_reach
        });
    }

    /// The siren holds its breath while someone is heard, who may be the one in need.
    pub(crate) fn tick(&mut self, cx: &mut Context, cancellations: &Cancellations, speech: bool) {
        self.alerts.retain(|case, alert| {
            if let Some(by) = cancellations.by(*case) {
                cx.tell(Event::AlertCancelled { alert: alert.info(cx.now), by: by.to_owned() });
                return false;
            }
            if alert.in_reach && cx.now - alert.heard >= cx.timers().tfe1 {
                alert.in_reach = false;
                cx.tell(Event::AlertOutOfReach { user: alert.info(cx.now).user });
            }
            if cx.now >= alert.acknowledge_at {
                (alert.acknowledged, alert.acknowledge_at) = (Some(cx.now), overdue(cx));
                let (group_id, originator) = alert.named();
                let standard = Monp::GroupEmergencyAlertAck {
                    group_id,
                    originator,
                    sender: cx.credential.user_id(),
                };
                cx.send(
                    alert.scope,
                    Class::Control,
                    vec![Message::Monp(standard), Message::About(*case)],
                );
            }
            true
        });
        if self.siren_at.take_if(|at| cx.now >= *at).is_some()
            && self.alerts.values().any(|alert| !alert.dismissed)
        {
            let just_raised =
                self.alerts.values().any(|alert| alert.heard == cx.now && !alert.dismissed);
            if cx.alert_style() != AlertStyle::Silent && (just_raised || !speech) {
                cx.sound(Tone::Alert);
            }
            self.siren_at = (cx.alert_style() == AlertStyle::Siren).then_some(cx.now + SIREN_EVERY);
        }
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        let lapses = self
            .alerts
            .values()
            .filter(|alert| alert.in_reach)
            .map(|alert| alert.heard + cx.timers().tfe1);
        earliest(
            self.alerts
                .values()
                .map(|alert| alert.acknowledge_at)
                .chain(lapses)
                .chain(self.siren_at),
        )
    }

    pub(crate) fn statuses(&self, now: Time) -> Vec<AlertStatus> {
        let status = |alert: &Heard| AlertStatus {
            alert: alert.info(now),
            heard_s: (now - alert.heard).as_secs() as u32,
            in_reach: alert.in_reach,
            dismissed: alert.dismissed,
        };
        self.alerts.values().map(status).collect()
    }
}

fn overdue(cx: &mut Context) -> Time {
    let period = cx.timers().tfe2;
    cx.within(period) + period * 5 / 4
}

/// Without both positions, being in direct range is the best sign of being near.
fn is_near(
    cx: &Context,
    frame: &Incoming,
    detail: &AlertDetail,
    report: Option<&LocationReport>,
) -> bool {
    let sighting = report.and_then(|report| Sighting::read(report, None, &cx.profile, cx.now));
    match (detail.nearby_m, sighting.zip(cx.locator.point())) {
        (None, _) => true,
        (Some(radius_m), Some((there, here))) => {
            there.fix.point.distance_m(here) <= f64::from(radius_m)
        }
        (Some(_), None) => frame.hops == 0,
    }
}
