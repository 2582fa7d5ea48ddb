//! Shows the user the alerts that are for them, sounds the siren, and acknowledges to the sender.

use std::time::Duration;

use super::{Alert, Alerts};
use crate::api::{AlertStatus, Event, Refusal};
use crate::context::Context;
use crate::emergency::cancellations::Cancellations;
use crate::emergency::notice::Case;
use crate::emergency::record::{AlertDetail, MAX_LISTED};
use crate::geo::Point;
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::{AlertStyle, Right};
use crate::time::{Time, earliest, ms, secs};
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::Monp;

/// Each member's share of the time in which all acknowledge.
const ACK_SLOT: Duration = ms(8);
/// An alert's first repeats come quicker than an acknowledgement can be listed in them.
const ACK_AGAIN: Duration = ms(150);
/// When the alert's list is full, there is no telling whether our acknowledgement arrived.
const ACK_UNLISTED: Duration = secs(30);
/// An alert that is shown with no repeat heard is first asked after by this time.
const ASK_FIRST_AFTER: Duration = secs(3);
const SIREN_EVERY: Duration = secs(4);
/// An alert is told again when its sender has moved this far.
const MOVED_M: f64 = 10.0;
/// A fix that is older than this may no longer say where its user is.
const FRESH_FIX_S: u32 = 60;
/// How fast a user with an old fix is assumed to have moved towards an alert.
const WALKING_M_S: f64 = 2.0;
/// A released sender's first repeats are closer together than this, and over by `QUICK_REPEATS_S`.
const QUICK_REPEAT_MS: u64 = 25;
const QUICK_REPEATS_S: u32 = 2;

/// The state of an alert that is for this user.
#[derive(Clone)]
pub(super) struct Shown {
    pub is_dismissed: bool,
    /// The user has had the alert taken off the display. It is still passed on.
    pub is_forgotten: bool,
    /// When the user is told of the alert, if that is still to come.
    pub tell_at: Option<Time>,
    told_position: Option<Point>,
    /// The sender's last repeat, while the sender is in reach.
    last_repeat: Option<LastRepeat>,
    acknowledged: Option<Time>,
    /// When to send the next GROUP EMERGENCY ALERT ACK. It is also sent when the repeats stop,
    /// because any handset that knows of a cancellation replies to it with that.
    acknowledge_at: Time,
}

#[derive(Clone, Copy)]
struct LastRepeat {
    at: Time,
    scope: Scope,
    hops: u8,
    clock_ms: u64,
}

#[derive(Clone, Default)]
pub(super) struct Siren {
    next: Option<Time>,
}

impl Siren {
    pub(super) fn deadline(&self) -> Time {
        self.next.unwrap_or(Time::NEVER)
    }
}

impl Context {
    pub(crate) fn alert_style(&self) -> AlertStyle {
        let allowed = &self.profile.assignment.user.emergency.alert_styles;
        let chosen = self.choices.alert_style.filter(|style| allowed.contains(style));
        chosen.or(allowed.first().copied()).unwrap_or_default()
    }
}

/// When a repeat that is due now counts as missing.
fn overdue(cx: &mut Context) -> Time {
    let period = cx.timers().tfe2;
    cx.within(period) + period * 5 / 4
}

impl Alert {
    /// Puts the alert on the display, and has the user told of it at `tell_at`.
    pub(super) fn show(&mut self, tell_at: Time) -> &mut Shown {
        self.shown.insert(Shown {
            is_dismissed: false,
            is_forgotten: false,
            tell_at: Some(tell_at),
            told_position: None,
            last_repeat: None,
            acknowledged: None,
            acknowledge_at: tell_at + ASK_FIRST_AFTER,
        })
    }

    pub(super) fn show_if_entitled(&mut self, cx: &mut Context) {
        if self.shown.is_some() || self.is_own || !cx.signed_in {
            return;
        }
        if self.audience.includes(&cx.credential, &self.sender) || self.is_near(cx) {
            self.show(cx.now);
            cx.memory_changed = true;
        }
    }

    /// Whether this user may be within the alert's radius. In doubt they are.
    fn is_near(&self, cx: &Context) -> bool {
        let Some(radius_m) = self.audience.nearby_m else { return false };
        let own = cx.locator.point().zip(cx.own_location());
        let Some((theirs, (here, own))) = self.position.as_ref().zip(own) else {
            return self.was_in_direct_range;
        };
        let ages_s = [own.age_s, theirs.age.seconds(cx.now)];
        let stale_s: f64 =
            ages_s.iter().map(|age| f64::from(age.saturating_sub(FRESH_FIX_S))).sum();
        let farthest_m = f64::from(radius_m) + stale_s * WALKING_M_S;
        theirs.fix.point.distance_m(here) <= farthest_m || stale_s > 0.0 && self.was_in_direct_range
    }

    pub(super) fn is_on_display(&self, cx: &Context) -> bool {
        cx.signed_in && self.shown.as_ref().is_some_and(|shown| !shown.is_forgotten)
    }

    fn is_in_reach(&self) -> bool {
        self.shown.as_ref().is_some_and(|shown| shown.last_repeat.is_some())
    }

    /// The sender has repeated the alert: it is in reach, and may need an acknowledgement.
    pub(super) fn hear_repeat(&mut self, cx: &mut Context, frame: &Incoming, detail: &AlertDetail) {
        if !cx.signed_in {
            return;
        }
        let Some(shown) = &self.shown else { return };
        if shown.is_forgotten || shown.is_dismissed && self.is_pressed_again(cx, frame) {
            self.show(cx.now);
            cx.memory_changed = true;
        }
        let Some(shown) = &mut self.shown else { return };
        let repeat = LastRepeat {
            at: cx.now,
            scope: frame.scope,
            hops: frame.hops,
            clock_ms: frame.clock_ms,
        };
        if shown.last_repeat.replace(repeat).is_none() {
            shown.tell_at = Some(cx.now);
        }
        let audience = match self.audience.groups[..] {
            [group] if !self.audience.is_whole_fleet => cx.peers.audience(Scope::Group(group)),
            _ => cx.peers.audience(frame.scope),
        };
        let spread = ACK_SLOT * audience.saturating_sub(detail.acknowledged.len() as u32);
        let again = if detail.acknowledged.len() < MAX_LISTED { ACK_AGAIN } else { ACK_UNLISTED };
        let was_just_sent = shown.acknowledged.is_some_and(|at| cx.now - at < again);
        shown.acknowledge_at = if detail.acknowledged.contains(&cx.me.short()) || was_just_sent {
            overdue(cx)
        } else {
            shown.acknowledge_at.min(cx.within(spread))
        };
    }

    /// A released handset keeps its alert's ID at a second press, but begins its quick repeats anew.
    fn is_pressed_again(&self, cx: &Context, frame: &Incoming) -> bool {
        let last = self.shown.as_ref().and_then(|shown| shown.last_repeat);
        let is_quick = last.is_some_and(|last| {
            last.scope == frame.scope && last.clock_ms.abs_diff(frame.clock_ms) <= QUICK_REPEAT_MS
        });
        is_quick && !self.is_in_series && self.raised.seconds(cx.now) >= QUICK_REPEATS_S
    }

    /// Tells the user what is due of this alert. Returns whether the alert is new to them.
    fn tell_news(&mut self, cx: &mut Context) -> bool {
        let here = self.position.as_ref().map(|position| position.fix.point);
        let Some(shown) = &mut self.shown else { return false };
        let is_lost = shown.last_repeat.take_if(|last| cx.now - last.at >= cx.timers().tfe1);
        let is_due = shown.tell_at.take_if(|at| cx.now >= *at).is_some();
        let has_moved = shown.tell_at.is_none()
            && here.is_some_and(|here| {
                shown.told_position.is_none_or(|there| there.distance_m(here) >= MOVED_M)
            });
        let is_new = is_due && !shown.is_dismissed;
        if is_due || has_moved {
            shown.told_position = here;
            cx.tell(Event::Alert(self.info(cx.now)));
        }
        if is_lost.is_some() {
            cx.tell(Event::AlertOutOfReach { user: self.info(cx.now).user });
        }
        is_new
    }

    fn acknowledge_if_due(&mut self, cx: &mut Context, case: Case) {
        let Some(shown) = self.shown.as_mut().filter(|shown| cx.now >= shown.acknowledge_at) else {
            return;
        };
        shown.acknowledge_at = overdue(cx);
        // Gossip brings a cancellation too, but not from a released handset, which must be asked.
        let last = shown.last_repeat;
        if last.is_none() && !cx.peers.has_released_in_reach {
            return;
        }
        shown.acknowledged = Some(cx.now);
        let is_far = last.is_some_and(|last| last.hops >= cx.profile.assignment.network.hop_limit);
        let class = if is_far { Class::Alert } else { Class::Control };
        let (group_id, originator) = self.standard_names();
        let sender = cx.credential.user_id();
        let standard = Monp::GroupEmergencyAlertAck { group_id, originator, sender };
        let scope = last.map_or(Scope::Fleet, |last| last.scope);
        cx.send(scope, class, vec![Message::Monp(standard), Message::About(case)]);
    }

    pub(super) fn display_deadline(&self, cx: &Context) -> Time {
        let Some(shown) = self.shown.as_ref().filter(|_| self.is_on_display(cx)) else {
            return Time::NEVER;
        };
        let lapse = shown.last_repeat.map(|last| last.at + cx.timers().tfe1);
        earliest([shown.tell_at, lapse, Some(shown.acknowledge_at)].into_iter().flatten())
    }
}

impl Alerts {
    /// Another handset acknowledges an alert, or asks whether an overdue one was cancelled.
    pub(super) fn hear_acknowledgement(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let Some(case) = find!(frame, Message::About(case) => *case) else { return };
        if cx.peers.get(frame.station).is_some_and(|peer| peer.carries_alerts) {
            cancellations.correct(cx, case, frame.scope);
        } else {
            cancellations.correct_exactly(cx, case, frame.scope);
        }
        // This handset will hear the reply too, so it need not ask as well.
        if let Some(shown) = self.table.get_mut(&case).and_then(|alert| alert.shown.as_mut())
            && shown.last_repeat.is_none_or(|last| cx.now - last.at > cx.timers().tfe2)
        {
            shown.acknowledge_at = shown.acknowledge_at.max(overdue(cx));
        }
    }

    /// Tells the news, sends the acknowledgements that are due, and sounds the siren. The siren's
    /// repeats are skipped while speech plays, because the talker may be the one in need.
    pub(super) fn tick_shown(&mut self, cx: &mut Context, is_speech_playing: bool) {
        let mut has_new_alert = false;
        let mut is_any_sounding = false;
        for (case, alert) in self.table.iter_mut() {
            if !alert.is_on_display(cx) {
                continue;
            }
            has_new_alert |= alert.tell_news(cx);
            alert.acknowledge_if_due(cx, *case);
            let is_sounding = |shown: &Shown| !shown.is_dismissed && shown.tell_at.is_none();
            is_any_sounding |= alert.shown.as_ref().is_some_and(is_sounding);
        }
        let is_repeat_due = self.siren.next.take_if(|at| cx.now >= *at).is_some();
        if has_new_alert || is_repeat_due && is_any_sounding {
            let style = cx.alert_style();
            if style != AlertStyle::Silent && (has_new_alert || !is_speech_playing) {
                cx.sound(Tone::Alert);
            }
            self.siren.next = (style == AlertStyle::Siren).then_some(cx.now + SIREN_EVERY);
        }
    }

    /// The alerts on display that a command means by `user`.
    pub(super) fn cases_of(&self, cx: &Context, user: &str) -> Result<Vec<Case>, Refusal> {
        let theirs =
            self.table.iter().filter(|(_, alert)| alert.is_on_display(cx) && alert.is_of(user));
        let cases: Vec<_> = theirs.map(|(case, _)| *case).collect();
        if cases.is_empty() { Err(Refusal::NoAlert(user.to_owned())) } else { Ok(cases) }
    }

    /// For a user with the right to cancel others' alerts, or the same user on another handset.
    pub(crate) fn cancel(
        &self,
        cx: &mut Context,
        user: &str,
        cancellations: &mut Cancellations,
    ) -> Result<(), Refusal> {
        if user != cx.credential.user && !cx.credential.may(Right::CancelAlerts) {
            return Err(Refusal::Right(Right::CancelAlerts));
        }
        let nothing = Refusal::Unfit("there is no such alert or emergency to cancel");
        for case in self.cases_of(cx, user).map_err(|_| nothing)? {
            let Some(alert) = self.table.get(&case) else { continue };
            let (group_id, originator) = alert.standard_names();
            let sender = cx.credential.user_id();
            let standard = Monp::GroupEmergencyAlertCancel { group_id, originator, sender };
            let earlier = alert.record.iter().flat_map(|record| &record.content.earlier_ids);
            let earlier =
                earlier.map(|id| Case { id: *id, ..case }).filter(|old| case.replaces(*old));
            cancellations.cancel(cx, earlier.chain([case]).collect(), Scope::Fleet, standard);
        }
        Ok(())
    }

    /// Silences one user's alerts, and forgets nothing.
    pub(crate) fn dismiss(&mut self, cx: &mut Context, user: &str) -> Result<(), Refusal> {
        for case in self.cases_of(cx, user)? {
            self.silence(cx, case);
        }
        Ok(())
    }

    /// Silences every alert, and forgets those whose senders were heard and have gone.
    pub(crate) fn dismiss_all(&mut self, cx: &mut Context) {
        let on_display = self.table.iter().filter(|(_, alert)| alert.is_on_display(cx));
        let tfe1_s = cx.timers().tfe1.as_secs();
        let has_gone = |alert: &Alert| {
            let silent_s = u64::from(alert.heard.seconds(cx.now));
            alert.is_first_hand && !alert.is_in_reach() && silent_s >= tfe1_s
        };
        let all: Vec<_> = on_display.map(|(case, alert)| (*case, has_gone(alert))).collect();
        for (case, has_gone) in all {
            self.silence(cx, case);
            if has_gone {
                self.take_off_display(cx, case);
            }
        }
    }

    /// Takes one user's alerts off the display. They come back if their sender is heard again.
    pub(crate) fn forget(&mut self, cx: &mut Context, user: &str) -> Result<(), Refusal> {
        let mut cases = self.cases_of(cx, user)?;
        cases.retain(|case| !self.table.get(case).is_some_and(Alert::is_in_reach));
        if cases.is_empty() {
            return Err(Refusal::Unfit(
                "that alert's sender has been heard lately, so it can be silenced or cancelled but not yet forgotten",
            ));
        }
        for case in cases {
            self.take_off_display(cx, case);
        }
        Ok(())
    }

    pub(super) fn silence(&mut self, cx: &mut Context, case: Case) {
        if let Some(alert) = self.table.get_mut(&case)
            && let Some(shown) = &mut alert.shown
            && !std::mem::replace(&mut shown.is_dismissed, true)
        {
            cx.memory_changed = true;
            cx.tell(Event::AlertDismissed { user: alert.info(cx.now).user });
        }
    }

    fn take_off_display(&mut self, cx: &mut Context, case: Case) {
        if let Some(alert) = self.table.get_mut(&case)
            && let Some(shown) = &mut alert.shown
        {
            shown.is_forgotten = true;
            cx.memory_changed = true;
            cx.tell(Event::AlertForgotten { user: alert.info(cx.now).user });
        }
    }

    /// The user has signed out, so whoever signs in next is told of each alert anew.
    pub(crate) fn end_sign_in(&mut self, now: Time) {
        for alert in self.table.values_mut().filter(|alert| alert.shown.is_some()) {
            alert.show(now);
        }
    }

    /// Another user's profile is in use, so what the last one was shown or could open is withdrawn.
    pub(crate) fn change_user(&mut self) {
        for alert in self.table.values_mut() {
            alert.shown = None;
            alert.position = None;
            if let Some(record) = &mut alert.record {
                record.opened_under = None;
            }
        }
        self.has_changed = true;
    }

    pub(crate) fn statuses(&self, cx: &Context) -> Vec<AlertStatus> {
        let status = |alert: &Alert| AlertStatus {
            alert: alert.info(cx.now),
            heard_s: alert.heard.seconds(cx.now),
            in_reach: alert.is_in_reach(),
            dismissed: alert.shown.as_ref().is_some_and(|shown| shown.is_dismissed),
            answered_by: alert.answered_by(),
            answer_delivered: alert.is_in_series.then_some(alert.sender_knows_answer),
        };
        self.table.values().filter(|alert| alert.is_on_display(cx)).map(status).collect()
    }
}
