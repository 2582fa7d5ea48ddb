//! Takes a mayday's words to everyone who is shown its alert, and turns a rescuer's button to it.

use super::{Handset, view};
use crate::api::CommandError;
use crate::base::ids::{DeviceId, GroupId};
use crate::call::Target;
use crate::floor::Floor;

impl Handset {
    /// The group that the user's mayday is for, if it needs a copy in their alert's call.
    pub(super) fn copied_group(&self, target: Option<Target>) -> Option<GroupId> {
        let Some(Target::Group(group)) = target else { return None };
        let receivers = self.emergency.own.receivers();
        self.calls.own_alert()?.needs_copy(view!(self), group, receivers).then_some(group)
    }

    /// Copies and keeps what the user has just said. `target` is the call that they said it in.
    pub(super) fn run_mayday(&mut self, target: Option<Target>) {
        let spoken = self.ptt.button.take_mayday();
        let Some(own) = self.calls.own_alert().map(|call| call.casualty.device) else { return };
        let is_talking = target.and_then(|it| self.calls.floor(it)).is_some_and(Floor::is_talking);
        let group = self.copied_group(target).filter(|_| is_talking || !spoken.is_empty());
        for (packet, _) in &spoken {
            self.emergency.alerts.record_words(view!(self), &mut self.fx, packet);
        }
        let Some(call) = self.calls.alert_mut(own) else { return };
        if let Some(group) = group {
            call.copy(view!(self), &mut self.fx, group, spoken);
        }
        if !is_talking {
            call.end_copy(view!(self), &mut self.fx);
            self.emergency.alerts.end_part(view!(self), &mut self.fx);
        }
        self.calls.handle_alerts_timeout(view!(self), &mut self.fx);
    }

    /// Brings the alerts up to date, and their calls with them.
    pub(super) fn follow_alerts(&mut self) {
        if self.emergency.alerts.update(view!(self), &mut self.fx, &self.emergency.cancellations) {
            self.follow_alert_calls();
        }
    }

    fn follow_alert_calls(&mut self) {
        let offers = self.emergency.alerts.call_offers(view!(self));
        self.calls.follow_alerts(view!(self), &mut self.fx, offers);
        let turned_to = self.local().preferences.turned_to;
        if turned_to.is_some_and(|casualty| self.calls.alert(casualty).is_none()) {
            self.turn_button(None);
        }
    }

    pub(super) fn turn_button(&mut self, casualty: Option<DeviceId>) {
        if self.local().preferences.turned_to != casualty {
            self.account.choose(&mut self.fx, |preferences| preferences.turned_to = casualty);
        }
    }

    /// Answers an alert, and turns the button to its sender. That ends a private call with anyone else.
    pub(super) fn talk_to(&mut self, user: &str) -> Result<(), CommandError> {
        if self.emergency.is_active() {
            return Err(CommandError::Unfit(
                "your button is for your own emergency; answer their alert, or cancel yours first",
            ));
        }
        let casualty = self.emergency.alerts.casualty(view!(self), user)?;
        self.emergency.alerts.answer(view!(self), &mut self.fx, user)?;
        // The casualty may have chosen their call with this user to keep their words private.
        let owner = self.link.directory.get(casualty).map(|member| &member.user);
        if self.calls.private.call.as_ref().is_some_and(|call| Some(call.peer()) == owner) {
            self.calls.private.answer(view!(self), &mut self.fx);
        } else {
            self.end_private_call();
        }
        self.turn_button(Some(casualty));
        self.follow_alert_calls();
        Ok(())
    }
}
