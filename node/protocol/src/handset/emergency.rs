//! The user's emergency commands, and what an emergency means for their calls and groups.

use super::{Handset, view};
use crate::api::{CallEnd, CallType, CommandError};
use crate::base::ids::GroupId;
use crate::call::Target;
use crate::call::private::Purpose;
use crate::emergency::own::OwnAlert;
use crate::profile::{AlertTarget, Right, Trigger};

impl Handset {
    pub(super) fn begin_emergency_call(&mut self, target: Target) {
        self.enter_emergency();
        self.position.fire(Trigger::EmergencyCall);
        let is_private = matches!(target, Target::Private(_));
        if is_private {
            self.upgrade_private_call();
            self.calls.private.set_purpose(Purpose::Mayday);
        }
        if self.local().profile.config.user.emergency.alert_with_call {
            // Without the right to alert, the call goes ahead alone.
            _ = self.raise_alert(is_private);
        }
    }

    /// Raises an alert. A user who is talking to one person goes on talking to their audience.
    pub(super) fn press_emergency_button(&mut self) -> Result<(), CommandError> {
        self.raise_alert(false)?;
        self.open_private_mayday();
        self.run_own_alert();
        if self.is_pressing_for_another()
            && !self.ptt.button.is_finishing()
            && self.calls.leaves_private_call(CallType::Normal, true)
        {
            self.press(CallType::Normal, None)?;
        }
        Ok(())
    }

    /// Has the user's words go to their audience from now on. Returns whether they were private.
    fn open_private_mayday(&mut self) -> bool {
        let is_private =
            self.calls.private.engaged().is_some_and(|it| it.purpose == Purpose::Mayday);
        if is_private {
            self.calls.private.set_purpose(Purpose::WithCasualty);
        }
        is_private
    }

    /// Whether the button is down for a private call, or for someone else's alert.
    fn is_pressing_for_another(&self) -> bool {
        match self.ptt.button.target() {
            Some(Target::Private(_)) => true,
            Some(Target::Alert(casualty)) => casualty != self.local().node.device,
            Some(Target::Group(_)) | None => false,
        }
    }

    /// The user turns to a group, so an alert that went only with a private call goes there too.
    pub(super) fn extend_alert_to(&mut self, group: GroupId) {
        let policy = &self.account.local().profile.config.user.emergency;
        if let Some(name) = self.calls.name_of(group)
            && !matches!(policy.alert_to, AlertTarget::User(_))
        {
            self.emergency.own.widen_to_group(view!(self), &mut self.fx, name);
        }
    }

    fn enter_emergency(&mut self) {
        if !self.emergency.is_active() {
            self.calls.private.set_purpose(Purpose::Routine);
        }
        self.turn_button(None);
        self.position.wake();
        self.ptt.destination.confirm(&mut self.fx);
        self.emergency.own.enter_emergency(&mut self.fx);
    }

    fn upgrade_private_call(&mut self) {
        if self.calls.private.engaged().is_some()
            && let Some(call) = &mut self.calls.private.call
        {
            call.upgrade(view!(self), &mut self.fx);
        }
    }

    /// The other party of a private call is always told. With `is_for_them_alone`, no group is.
    pub(super) fn raise_alert(&mut self, is_for_them_alone: bool) -> Result<(), CommandError> {
        self.local().require(Right::Alert)?;
        let mut users: Vec<_> =
            self.calls.private.engaged().map(|call| call.peer().name.clone()).into_iter().collect();
        let group = match &self.account.local().profile.config.user.emergency.alert_to {
            _ if is_for_them_alone => None,
            AlertTarget::User(user) => {
                users.push(user.clone());
                None
            }
            AlertTarget::Selected | AlertTarget::Group(_) => self.calls.alert_group(self.local()),
        };
        self.enter_emergency();
        let name = group.and_then(|group_id| self.calls.name_of(group_id));
        self.emergency.own.raise(
            view!(self),
            &mut self.fx,
            name,
            users,
            &self.emergency.cancellations,
        );
        // A press has that tone of its own.
        if self.ptt.button.target().is_none() {
            OwnAlert::warn_if_alone(view!(self), &mut self.fx);
        }
        self.upgrade_private_call();
        if let Some(group_id) = group {
            self.set_affiliation(group_id, true, None);
        }
        Ok(())
    }

    /// Sends the alert to the user's present group, if they have been taken out of its own.
    pub(super) fn replace_lost_alert_group(&mut self) {
        if !self.emergency.own.has_lost_group(view!(self)) {
            return;
        }
        let group = self.calls.alert_group(self.local());
        let name = group.and_then(|group_id| self.calls.name_of(group_id));
        self.emergency.own.turn_to(view!(self), &mut self.fx, name);
        if let Some(group_id) = group {
            self.set_affiliation(group_id, true, None);
        }
    }

    /// Widens an alert that nobody has answered in time.
    pub(super) fn widen_alert_if_due(&mut self) {
        let (own, alerts) = (&mut self.emergency.own, &self.emergency.alerts);
        let is_overdue = own.is_overdue(view!(self), alerts);
        let (is_heard, is_alone) =
            (self.ptt.coverage.is_burst_heard(), self.ptt.coverage.talks_to_nobody());
        if !own.widen_if_abandoned(view!(self), &mut self.fx, alerts, is_heard, is_alone)
            && !is_overdue
        {
            return;
        }
        // A handset may have taken the user's emergency call with nobody there.
        let is_silent = self
            .calls
            .private
            .engaged()
            .is_some_and(|it| it.is_ongoing() && !it.floor.has_had_another_talker());
        if is_silent && self.open_private_mayday() {
            self.ptt.destination.sound(self.now, &mut self.fx);
        }
        if !is_overdue {
            return;
        }
        let group = self.calls.alert_group(self.local());
        let name = group.and_then(|group_id| self.calls.name_of(group_id));
        if self.emergency.own.widen(view!(self), &mut self.fx, name, self.ptt.button.is_capturing())
            && let Some(group_id) = group
        {
            self.set_affiliation(group_id, true, None);
        }
    }

    /// Frees the button for a call for help, which must not go to one who may have walked away.
    /// Someone who is in a call with a casualty stays in it, and hears them as their audience does.
    pub(super) fn turn_to_audience(&mut self, in_emergency: bool) {
        if self.is_pressing_for_another() {
            self.ptt.button.end_press(view!(self), &mut self.fx, &mut self.calls);
        }
        match self.calls.private.engaged() {
            Some(call) if in_emergency && call.purpose != Purpose::Routine => {
                self.emergency.own.add_user(self.now, call.peer().name.clone())
            }
            // Another casualty's call goes on ringing.
            None if self.calls.private.call.as_ref().is_some_and(|it| it.is_others_emergency()) => {
            }
            _ => self.end_private_call(),
        }
    }

    pub(super) fn end_private_call(&mut self) {
        self.calls.private.hang_up(view!(self), &mut self.fx, CallEnd::PreEmpted);
    }

    pub(super) fn cancel_own_alert(&mut self) -> Result<(), CommandError> {
        if !self.emergency.own.cancel(view!(self), &mut self.fx, &mut self.emergency.cancellations)
        {
            let own = self.local().member.name();
            return self.emergency.alerts.cancel(
                view!(self),
                &mut self.fx,
                &own,
                &mut self.emergency.cancellations,
            );
        }
        match self.calls.private.call.as_mut().filter(|call| call.is_own_emergency()) {
            Some(call) => call.cancel_emergency(view!(self), &mut self.fx),
            None => Ok(()),
        }
    }
}
