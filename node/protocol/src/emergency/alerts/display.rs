//! Shows the user the alerts that are for them, and sounds the siren.

use std::time::Duration;

use super::SpeechNow;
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
    /// A new alert came while the microphone was open.
    is_owed: bool,
}

impl Siren {
    pub(super) fn next_deadline(&self) -> Time {
        self.next.unwrap_or(Time::NEVER)
    }
}

impl Alert {
    /// Puts the alert on the display, and has the user told of it at `emit_at`.
    pub(super) fn show(&mut self, emit_at: Time) -> &mut Shown {
        self.words.tell_anew(emit_at);
        self.shown.insert(Shown {
            is_dismissed: false,
            is_forgotten: false,
            emit_at: Some(emit_at),
            emitted_position: None,
            contact: None,
        })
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
        // Whoever has a locked handset in hand learns only that there is an alert.
        if !view.local.signed_in {
            return is_new;
        }
        if is_due || has_moved {
            shown.emitted_position = here;
            fx.emit(Event::Alert(self.info(view)));
        }
        if is_lost.is_some() {
            fx.emit(Event::AlertOutOfReach { user: self.info(view).user });
        }
        is_new
    }

    pub(super) fn display_deadline(&self, view: View<'_>) -> Time {
        let Some(shown) = self.shown.as_ref().filter(|shown| !shown.is_forgotten) else {
            return Time::NEVER;
        };
        earliest(shown.emit_at.into_iter().chain(shown.contact.map(|it| it.next_deadline(view))))
    }
}

impl Alerts {
    /// Tells the news, sends the acknowledgements that are due, and sounds the siren. Its repeats are
    /// skipped while speech plays, because the talker may be the one in need. It never sounds into
    /// the user's own microphone.
    pub(super) fn handle_display_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        speech: SpeechNow,
    ) {
        let mut is_any_sounding = false;
        for (emergency_id, alert) in self.table.iter_mut() {
            if alert.shown.as_ref().is_none_or(|shown| shown.is_forgotten) {
                continue;
            }
            self.siren.is_owed |= alert.emit_news(view, fx);
            alert.acknowledge_if_due(view, fx, *emergency_id);
            let is_sounding = |shown: &Shown| !shown.is_dismissed && shown.emit_at.is_none();
            is_any_sounding |= alert.shown.as_ref().is_some_and(is_sounding);
        }
        self.siren.is_owed &= is_any_sounding;
        let is_new = speech != SpeechNow::Own && std::mem::take(&mut self.siren.is_owed);
        let is_repeat_due = self.siren.next.take_if(|at| view.now >= *at).is_some();
        if is_new || is_repeat_due && is_any_sounding {
            let style = view.local.alert_style();
            if style != AlertStyle::Silent && (is_new || speech == SpeechNow::None) {
                fx.play_tone(Tone::Alert);
            }
            self.siren.next = (style == AlertStyle::Siren).then_some(view.now + SIREN_EVERY);
        }
    }

    /// The user has signed out, so no sender is followed or acknowledged any more.
    pub(crate) fn end_sign_in(&mut self) {
        let shown = self.table.values_mut().filter_map(|alert| alert.shown.as_mut());
        shown.for_each(|shown| shown.contact = None);
        self.has_changed = true;
    }

    /// Whoever signs in is told of each alert anew.
    pub(crate) fn begin_sign_in(&mut self, now: Time) {
        for alert in self.table.values_mut().filter(|alert| alert.shown.is_some()) {
            alert.show(now);
        }
        self.has_changed = true;
    }

    /// Another user's profile is in use, so what the last one was shown or could open is withdrawn.
    pub(crate) fn change_user(&mut self) {
        for alert in self.table.values_mut() {
            alert.shown = None;
            alert.position = None;
            alert.key.take_if(|_| !alert.is_own);
            if let Some(record) = &mut alert.record {
                (record.key_tried_under, record.opened_under) = (None, None);
            }
        }
        self.has_changed = true;
    }

    /// Whether each alert for this handset still sounds, whether or not anyone is signed in.
    pub(crate) fn sounding(&self) -> impl Iterator<Item = bool> {
        let shown = self.table.values().filter_map(|alert| alert.shown.as_ref());
        shown.filter(|shown| !shown.is_forgotten).map(|shown| !shown.is_dismissed)
    }

    pub(crate) fn statuses(&self, view: View<'_>) -> Vec<AlertStatus> {
        let status = |alert: &Alert| AlertStatus {
            mgrs: None,
            words: alert.words.id(),
            can_talk: alert.has_call(view),
            alert: alert.info(view),
            heard_s: view.age(alert.heard).seconds(),
            in_reach: alert.is_in_reach(),
            dismissed: alert.shown.as_ref().is_some_and(|shown| shown.is_dismissed),
            answered_by: alert.answered_by(),
            answer_delivered: alert.sender_knows_answer,
        };
        self.table.values().filter(|alert| alert.is_on_display(view)).map(status).collect()
    }
}
