//! Shows the user the alerts that are for them, and sounds the siren.

use std::time::Duration;

use super::acknowledge::Contact;
use super::{Alert, Alerts};
use crate::api::{AlertStatus, Event};
use crate::base::geo::Point;
use crate::base::time::{Time, earliest, secs};
use crate::emergency::MOVED_M;
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::AlertStyle;

const SIREN_EVERY: Duration = secs(4);
/// A fix that is older than this may no longer say where its user is.
const FRESH_FIX_S: u32 = 60;
/// How fast a user with an old fix is assumed to have moved towards an alert.
const WALKING_M_S: f64 = 2.0;

/// The state of an alert that is for this user.
#[derive(Clone)]
pub(super) struct Shown {
    pub is_dismissed: bool,
    /// The user has had the alert taken off the display. It is still passed on.
    pub is_forgotten: bool,
    /// When the user is told of the alert, if that is still to come.
    pub emit_at: Option<Time>,
    emitted_position: Option<Point>,
    /// `None` unless the sender is in reach.
    pub contact: Option<Contact>,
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

impl Alert {
    /// Puts the alert on the display, and has the user told of it at `emit_at`.
    pub(super) fn show(&mut self, emit_at: Time) -> &mut Shown {
        self.shown.insert(Shown {
            is_dismissed: false,
            is_forgotten: false,
            emit_at: Some(emit_at),
            emitted_position: None,
            contact: None,
        })
    }

    pub(super) fn show_if_entitled(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.shown.is_some() || self.is_own || !view.local.signed_in {
            return;
        }
        if self.audience.includes(&view.local.member, &self.sender) || self.is_near(view) {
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

    pub(super) fn is_in_reach(&self) -> bool {
        self.shown.as_ref().is_some_and(|shown| shown.contact.is_some())
    }

    /// Tells the user what is due of this alert. Returns whether the alert is new to them.
    fn emit_news(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let here = self.position.as_ref().map(|position| position.fix.point);
        let Some(shown) = &mut self.shown else { return false };
        let is_lost = shown.contact.take_if(|contact| view.now >= contact.lapses_at(view));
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

    pub(super) fn display_deadline(&self, view: View<'_>) -> Time {
        let Some(shown) = &self.shown else { return Time::NEVER };
        if !self.is_on_display(view) {
            return Time::NEVER;
        }
        earliest(shown.emit_at.into_iter().chain(shown.contact.map(|it| it.next_deadline(view))))
    }
}

impl Alerts {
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

    pub(crate) fn is_any_sounding(&self, view: View<'_>) -> bool {
        let on_display = self.table.values().filter(|alert| alert.is_on_display(view));
        on_display.filter_map(|alert| alert.shown.as_ref()).any(|shown| !shown.is_dismissed)
    }

    pub(crate) fn statuses(&self, view: View<'_>) -> Vec<AlertStatus> {
        let status = |alert: &Alert| AlertStatus {
            mgrs: None,
            alert: alert.info(view.now),
            heard_s: alert.heard.seconds(view.now),
            in_reach: alert.is_in_reach(),
            dismissed: alert.shown.as_ref().is_some_and(|shown| shown.is_dismissed),
            answered_by: alert.answered_by(),
            answer_delivered: alert.sender_knows_answer,
        };
        self.table.values().filter(|alert| alert.is_on_display(view)).map(status).collect()
    }
}
