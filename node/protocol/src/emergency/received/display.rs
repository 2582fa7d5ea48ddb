//! Shows the user the alerts that are for them, sounds the siren, and acknowledges to the sender.

use std::time::Duration;

use super::{Alert, ReceivedAlerts};
use crate::api::{AlertStatus, CommandError, Event};
use crate::base::geo::Point;
use crate::base::time::{Time, earliest, ms, secs};
use crate::emergency::cancellations::Cancellations;
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{AlertStyle, Right};
use crate::wire::ext::alert::{AlertDetail, MAX_LISTED};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::Monp;

/// Acknowledgements are spread over this much time for each member who has yet to send one.
const ACK_SLOT: Duration = ms(8);
/// An acknowledgement is not sent again within this time, because the alert's first copies come too
/// quickly to list it.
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
    pub emit_at: Option<Time>,
    emitted_position: Option<Point>,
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
    pub(super) fn next_deadline(&self) -> Time {
        self.next.unwrap_or(Time::NEVER)
    }
}

/// When a repeat that is due now counts as missing.
fn overdue(view: View<'_>, fx: &mut Effects) -> Time {
    let period = view.timers().tfe2;
    fx.random_time_within(view.now, period) + period * 5 / 4
}

impl Alert {
    /// Puts the alert on the display, and has the user told of it at `emit_at`.
    pub(super) fn show(&mut self, emit_at: Time) -> &mut Shown {
        self.shown.insert(Shown {
            is_dismissed: false,
            is_forgotten: false,
            emit_at: Some(emit_at),
            emitted_position: None,
            last_repeat: None,
            acknowledged: None,
            acknowledge_at: emit_at + ASK_FIRST_AFTER,
        })
    }

    pub(super) fn show_if_entitled(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.shown.is_some() || self.is_own || !view.local.signed_in {
            return;
        }
        if self.audience.includes(&view.local.credential, &self.sender) || self.is_near(view) {
            self.show(view.now);
            fx.save_state();
        }
    }

    /// Whether this user may be within the alert's radius. In doubt they are.
    fn is_near(&self, view: View<'_>) -> bool {
        let Some(radius_m) = self.audience.nearby_m else { return false };
        let own = view.position.point().zip(view.own_location());
        let Some((theirs, (here, own))) = self.position.as_ref().zip(own) else {
            return self.was_in_direct_range;
        };
        let ages_s = [own.age_s, theirs.age.seconds(view.now)];
        let stale_s: f64 =
            ages_s.iter().map(|age| f64::from(age.saturating_sub(FRESH_FIX_S))).sum();
        let farthest_m = f64::from(radius_m) + stale_s * WALKING_M_S;
        theirs.fix.point.distance_m(here) <= farthest_m || stale_s > 0.0 && self.was_in_direct_range
    }

    pub(super) fn is_on_display(&self, view: View<'_>) -> bool {
        view.local.signed_in && self.shown.as_ref().is_some_and(|shown| !shown.is_forgotten)
    }

    fn is_in_reach(&self) -> bool {
        self.shown.as_ref().is_some_and(|shown| shown.last_repeat.is_some())
    }

    /// The sender has repeated the alert: it is in reach, and may need an acknowledgement.
    pub(super) fn handle_repeat(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        detail: &AlertDetail,
    ) {
        if !view.local.signed_in {
            return;
        }
        let Some(shown) = &self.shown else { return };
        if shown.is_forgotten || shown.is_dismissed && self.is_pressed_again(view, frame) {
            self.show(view.now);
            fx.save_state();
        }
        let Some(shown) = &mut self.shown else { return };
        let repeat = LastRepeat {
            at: view.now,
            scope: frame.scope,
            hops: frame.hops,
            clock_ms: frame.clock_ms,
        };
        if shown.last_repeat.replace(repeat).is_none() {
            shown.emit_at = Some(view.now);
        }
        let audience = match self.audience.groups[..] {
            [group] if !self.audience.is_whole_fleet => view.peers.audience(Scope::Group(group)),
            _ => view.peers.audience(frame.scope),
        };
        let spread = ACK_SLOT * audience.saturating_sub(detail.acknowledged.len() as u32);
        let again = if detail.acknowledged.len() < MAX_LISTED { ACK_AGAIN } else { ACK_UNLISTED };
        let was_just_sent = shown.acknowledged.is_some_and(|at| view.now - at < again);
        shown.acknowledge_at =
            if detail.acknowledged.contains(&view.local.node.short()) || was_just_sent {
                overdue(view, fx)
            } else {
                shown.acknowledge_at.min(fx.random_time_within(view.now, spread))
            };
    }

    /// A released handset keeps its alert's ID at a second press, but begins its quick repeats
    /// anew.
    fn is_pressed_again(&self, view: View<'_>, frame: &Incoming) -> bool {
        let last = self.shown.as_ref().and_then(|shown| shown.last_repeat);
        let is_quick = last.is_some_and(|last| {
            last.scope == frame.scope && last.clock_ms.abs_diff(frame.clock_ms) <= QUICK_REPEAT_MS
        });
        is_quick && !self.is_in_series && self.raised.seconds(view.now) >= QUICK_REPEATS_S
    }

    /// Tells the user what is due of this alert. Returns whether the alert is new to them.
    fn emit_news(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let here = self.position.as_ref().map(|position| position.fix.point);
        let Some(shown) = &mut self.shown else { return false };
        let is_lost = shown.last_repeat.take_if(|last| view.now - last.at >= view.timers().tfe1);
        let is_due = shown.emit_at.take_if(|at| view.now >= *at).is_some();
        let has_moved = shown.emit_at.is_none()
            && here.is_some_and(|here| {
                shown.emitted_position.is_none_or(|there| there.distance_m(here) >= MOVED_M)
            });
        let is_new = is_due && !shown.is_dismissed;
        if is_due || has_moved {
            shown.emitted_position = here;
            fx.emit(Event::Alert(self.info(view.now)));
        }
        if is_lost.is_some() {
            fx.emit(Event::AlertOutOfReach { user: self.info(view.now).user });
        }
        is_new
    }

    fn acknowledge_if_due(&mut self, view: View<'_>, fx: &mut Effects, emergency_id: EmergencyId) {
        let Some(shown) = self.shown.as_mut().filter(|shown| view.now >= shown.acknowledge_at)
        else {
            return;
        };
        shown.acknowledge_at = overdue(view, fx);
        // Gossip brings a cancellation too, but not from a released handset, which must be asked.
        let last = shown.last_repeat;
        if last.is_none() && !view.peers.has_released_in_reach {
            return;
        }
        // A group's frames follow its tree, which we may not be on. So a second acknowledgement
        // goes everywhere, as the alert did.
        let is_repeated = shown.acknowledged.replace(view.now).is_some();
        let is_far = last.is_some_and(|last| {
            last.hops >= view.local.profile.assignment.network.hop_limit
                || is_repeated && last.hops > 0 && matches!(last.scope, Scope::Group(_))
        });
        let class = if is_far { TrafficClass::Alert } else { TrafficClass::Control };
        let (group_id, originator) = self.standard_names();
        let sender = view.local.credential.user_id();
        let standard = Monp::GroupEmergencyAlertAck { group_id, originator, sender };
        let scope = last.map_or(Scope::Fleet, |last| last.scope);
        fx.send(scope, class, vec![Message::Monp(standard), Message::AlertAck(emergency_id)]);
    }

    pub(super) fn display_deadline(&self, view: View<'_>) -> Time {
        let Some(shown) = &self.shown else { return Time::NEVER };
        if !self.is_on_display(view) {
            return Time::NEVER;
        }
        let lapse = shown.last_repeat.map(|last| last.at + view.timers().tfe1);
        earliest([shown.emit_at, lapse, Some(shown.acknowledge_at)].into_iter().flatten())
    }
}

impl ReceivedAlerts {
    /// Another handset acknowledges an alert, or asks whether an overdue one was cancelled.
    pub(super) fn handle_acknowledgement(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let Some(emergency_id) = find!(frame, Message::AlertAck(emergency_id) => *emergency_id)
        else {
            return;
        };
        if view.peers.get(frame.node).is_some_and(|peer| peer.carries_alerts) {
            cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope);
        } else {
            cancellations.answer_released_if_cancelled(view, fx, emergency_id, frame.scope);
        }
        // This handset will hear the reply too, so it need not ask as well.
        if let Some(shown) =
            self.table.get_mut(&emergency_id).and_then(|alert| alert.shown.as_mut())
            && shown.last_repeat.is_none_or(|last| view.now - last.at > view.timers().tfe2)
        {
            shown.acknowledge_at = shown.acknowledge_at.max(overdue(view, fx));
        }
    }

    /// Tells the news, sends the acknowledgements that are due, and sounds the siren. The siren's
    /// repeats are skipped while speech plays, because the talker may be the one in need.
    pub(super) fn handle_display_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        is_speech_playing: bool,
    ) {
        let mut has_new_alert = false;
        let mut is_any_sounding = false;
        for (emergency_id, alert) in self.table.iter_mut() {
            if !alert.is_on_display(view) {
                continue;
            }
            has_new_alert |= alert.emit_news(view, fx);
            alert.acknowledge_if_due(view, fx, *emergency_id);
            let is_sounding = |shown: &Shown| !shown.is_dismissed && shown.emit_at.is_none();
            is_any_sounding |= alert.shown.as_ref().is_some_and(is_sounding);
        }
        let is_repeat_due = self.siren.next.take_if(|at| view.now >= *at).is_some();
        if has_new_alert || is_repeat_due && is_any_sounding {
            let style = view.local.alert_style();
            if style != AlertStyle::Silent && (has_new_alert || !is_speech_playing) {
                fx.play_tone(Tone::Alert);
            }
            self.siren.next = (style == AlertStyle::Siren).then_some(view.now + SIREN_EVERY);
        }
    }

    /// The alerts on display that a command means by `user`.
    pub(super) fn alert_ids_of(
        &self,
        view: View<'_>,
        user: &str,
    ) -> Result<Vec<EmergencyId>, CommandError> {
        let theirs =
            self.table.iter().filter(|(_, alert)| alert.is_on_display(view) && alert.is_of(user));
        let emergency_ids: Vec<_> = theirs.map(|(emergency_id, _)| *emergency_id).collect();
        if emergency_ids.is_empty() {
            Err(CommandError::NoAlert(user.to_owned()))
        } else {
            Ok(emergency_ids)
        }
    }

    /// For a user with the right to cancel others' alerts, or the same user on another handset.
    pub(crate) fn cancel(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        user: &str,
        cancellations: &mut Cancellations,
    ) -> Result<(), CommandError> {
        if user != view.local.credential.user && !view.local.credential.may(Right::CancelAlerts) {
            return Err(CommandError::Right(Right::CancelAlerts));
        }
        let nothing = CommandError::Unfit("there is no such alert or emergency to cancel");
        for emergency_id in self.alert_ids_of(view, user).map_err(|_| nothing)? {
            let Some(alert) = self.table.get(&emergency_id) else { continue };
            let (group_id, originator) = alert.standard_names();
            let sender = view.local.credential.user_id();
            let standard = Monp::GroupEmergencyAlertCancel { group_id, originator, sender };
            let earlier = alert.record.iter().flat_map(|record| &record.content.earlier_ids);
            let earlier = earlier
                .map(|id| EmergencyId { id: *id, ..emergency_id })
                .filter(|old| emergency_id.replaces(*old));
            cancellations.cancel(
                view,
                fx,
                earlier.chain([emergency_id]).collect(),
                Scope::Fleet,
                standard,
            );
        }
        Ok(())
    }

    /// Silences one user's alerts, and forgets nothing.
    pub(crate) fn dismiss(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: &str,
    ) -> Result<(), CommandError> {
        for emergency_id in self.alert_ids_of(view, user)? {
            self.silence(view, fx, emergency_id);
        }
        Ok(())
    }

    /// Silences every alert, and forgets those whose senders were heard and have gone.
    pub(crate) fn dismiss_all(&mut self, view: View<'_>, fx: &mut Effects) {
        let on_display = self.table.iter().filter(|(_, alert)| alert.is_on_display(view));
        let tfe1_s = view.timers().tfe1.as_secs();
        let has_gone = |alert: &Alert| {
            let silent_s = u64::from(alert.heard.seconds(view.now));
            alert.is_first_hand && !alert.is_in_reach() && silent_s >= tfe1_s
        };
        let all: Vec<_> =
            on_display.map(|(emergency_id, alert)| (*emergency_id, has_gone(alert))).collect();
        for (emergency_id, has_gone) in all {
            self.silence(view, fx, emergency_id);
            if has_gone {
                self.take_off_display(view, fx, emergency_id);
            }
        }
    }

    /// Takes one user's alerts off the display. They come back if their sender is heard again.
    pub(crate) fn forget(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: &str,
    ) -> Result<(), CommandError> {
        let mut emergency_ids = self.alert_ids_of(view, user)?;
        emergency_ids
            .retain(|emergency_id| !self.table.get(emergency_id).is_some_and(Alert::is_in_reach));
        if emergency_ids.is_empty() {
            return Err(CommandError::Unfit(
                "that alert's sender has been heard lately, so it can be silenced or cancelled but not yet forgotten",
            ));
        }
        for emergency_id in emergency_ids {
            self.take_off_display(view, fx, emergency_id);
        }
        Ok(())
    }

    pub(super) fn silence(&mut self, view: View<'_>, fx: &mut Effects, emergency_id: EmergencyId) {
        if let Some(alert) = self.table.get_mut(&emergency_id)
            && let Some(shown) = &mut alert.shown
            && !std::mem::replace(&mut shown.is_dismissed, true)
        {
            fx.save_state();
            fx.emit(Event::AlertDismissed { user: alert.info(view.now).user });
        }
    }

    fn take_off_display(&mut self, view: View<'_>, fx: &mut Effects, emergency_id: EmergencyId) {
        if let Some(alert) = self.table.get_mut(&emergency_id)
            && let Some(shown) = &mut alert.shown
        {
            shown.is_forgotten = true;
            fx.save_state();
            fx.emit(Event::AlertForgotten { user: alert.info(view.now).user });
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

    pub(crate) fn statuses(&self, view: View<'_>) -> Vec<AlertStatus> {
        let status = |alert: &Alert| AlertStatus {
            mgrs: None,
            alert: alert.info(view.now),
            heard_s: alert.heard.seconds(view.now),
            in_reach: alert.is_in_reach(),
            dismissed: alert.shown.as_ref().is_some_and(|shown| shown.is_dismissed),
            answered_by: alert.answered_by(),
            answer_delivered: alert.is_in_series.then_some(alert.sender_knows_answer),
        };
        self.table.values().filter(|alert| alert.is_on_display(view)).map(status).collect()
    }
}
