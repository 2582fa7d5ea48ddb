//! What a user can do with the alerts on display, apart from answering them.

use super::{Alert, Alerts};
use crate::api::{CommandError, Event};
use crate::emergency::cancellations::Cancellations;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::Right;
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::Scope;
use crate::wire::monp::Monp;

impl Alerts {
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
        if view.local.user_named(user) != view.local.member.user
            && !view.local.member.may(Right::CancelAlerts)
        {
            return Err(CommandError::Right(Right::CancelAlerts));
        }
        let nothing = CommandError::Unfit("there is no such alert or emergency to cancel");
        for emergency_id in self.alert_ids_of(view, user).map_err(|_| nothing)? {
            let Some(alert) = self.table.get(&emergency_id) else { continue };
            let (group_id, originator) = alert.standard_names();
            let sender = view.local.member.uri();
            let standard = Monp::GroupEmergencyAlertCancel { group_id, originator, sender };
            cancellations.cancel(view, fx, emergency_id, Scope::Fleet, standard);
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
        if !view.local.signed_in {
            let shown = self.table.values_mut().filter_map(|alert| alert.shown.as_mut());
            shown.for_each(|shown| shown.is_dismissed = true);
            return fx.save_state();
        }
        let on_display = self.table.iter().filter(|(_, alert)| alert.is_on_display(view));
        let tfe1_s = view.timers().tfe1.as_secs();
        let has_gone = |alert: &Alert| {
            let silent_s = view.age(alert.heard).ms as u64 / 1000;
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
            fx.emit(Event::AlertDismissed { user: alert.info(view).user });
        }
    }

    fn take_off_display(&mut self, view: View<'_>, fx: &mut Effects, emergency_id: EmergencyId) {
        if let Some(alert) = self.table.get_mut(&emergency_id)
            && let Some(shown) = &mut alert.shown
        {
            shown.is_forgotten = true;
            self.has_changed = true;
            fx.save_state();
            fx.emit(Event::AlertForgotten { user: alert.info(view).user });
        }
    }
}
