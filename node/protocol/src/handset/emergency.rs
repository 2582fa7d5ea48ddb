//! The user's emergency commands, and what an emergency means for their calls and groups.

use super::{Handset, Target};
use crate::api::{CallEnd, CallType, Refusal};
use crate::call::private::PrivateCall;
use crate::ids::NameTag;
use crate::profile::{AlertTarget, Right, Trigger};

impl Handset {
    pub(super) fn begin_emergency_call(&mut self, target: Target) {
        self.enter_emergency();
        self.cx.locator.fire(Trigger::EmergencyCall);
        let is_private = matches!(target, Target::Private(_));
        if is_private {
            self.upgrade_private_call();
            self.private.choose_for_emergency();
        }
        if self.cx.profile.assignment.user.emergency.alert_with_call {
            // Without the right to alert, the call goes ahead alone.
            _ = self.raise_alert(is_private);
        }
    }

    /// Raises an alert. A user who is talking in a routine private call goes on talking to the group.
    pub(super) fn press_emergency_button(&mut self) -> Result<(), Refusal> {
        self.raise_alert(false)?;
        let is_talking_privately =
            matches!(self.button.target(), Some(Target::Private(_))) && !self.button.is_finishing();
        if is_talking_privately && self.is_mayday_for_group(CallType::Normal) {
            self.press(CallType::Normal, None)?;
        }
        Ok(())
    }

    /// The user turns to a group, so an alert that went only with a private call goes there too.
    pub(super) fn extend_alert_to(&mut self, group: NameTag) {
        let policy = &self.cx.profile.assignment.user.emergency;
        if let Some(name) = self.name_of(Some(group))
            && !matches!(policy.alert_to, AlertTarget::User(_))
        {
            self.alert.widen_to_group(&mut self.cx, name);
        }
    }

    fn enter_emergency(&mut self) {
        if !self.alert.in_emergency() {
            self.private.forget_emergency_choice();
        }
        self.alert.enter_emergency(&mut self.cx);
    }

    fn upgrade_private_call(&mut self) {
        if self.private.engaged().is_some()
            && let Some(call) = &mut self.private.call
        {
            call.upgrade(&mut self.cx);
        }
    }

    /// The other party of a private call is always told. With `is_for_them_alone`, no group is.
    pub(super) fn raise_alert(&mut self, is_for_them_alone: bool) -> Result<(), Refusal> {
        self.require(Right::Alert)?;
        let mut users: Vec<_> =
            self.private.engaged().map(|call| call.peer().to_owned()).into_iter().collect();
        let group = match &self.cx.profile.assignment.user.emergency.alert_to {
            _ if is_for_them_alone => None,
            AlertTarget::User(user) => {
                users.push(user.clone());
                None
            }
            AlertTarget::Selected | AlertTarget::Group(_) => self.alert_group(),
        };
        self.enter_emergency();
        let name = self.name_of(group);
        self.alert.raise(&mut self.cx, name, users, &self.cancellations);
        self.upgrade_private_call();
        if let Some(tag) = group {
            self.set_affiliation(tag, true, None);
        }
        Ok(())
    }

    /// Widens an alert that nobody has acknowledged in time.
    pub(super) fn widen_alert_if_due(&mut self) {
        if !self.alert.is_due_to_widen(self.cx.now) {
            return;
        }
        let group = self.alert_group();
        let name = self.name_of(group);
        if self.alert.widen(&mut self.cx, name)
            && let Some(tag) = group
        {
            self.set_affiliation(tag, true, None);
        }
    }

    fn name_of(&self, group: Option<NameTag>) -> Option<String> {
        Some(self.channel(group?)?.group.name.clone())
    }

    /// The group that an alert goes to, if it goes to any.
    fn alert_group(&self) -> Option<NameTag> {
        match &self.cx.profile.assignment.user.emergency.alert_to {
            AlertTarget::Group(name) => self.find_group(name).ok().or(self.mayday_group()),
            AlertTarget::Selected | AlertTarget::User(_) => self.mayday_group(),
        }
    }

    /// The group that an emergency call goes to. A user who has left every group goes back to the
    /// one that they selected last.
    pub(super) fn mayday_group(&self) -> Option<NameTag> {
        let named = |name: &Option<String>| self.find_group(name.as_ref()?).ok();
        named(&self.cx.profile.assignment.user.emergency.group)
            .or(self.selected())
            .or_else(|| named(&self.cx.choices.selected))
            .or(self.channels.first().map(|channel| channel.tag))
    }

    /// Whether the private call, if there is one, must leave a press of this type to the group.
    pub(super) fn is_mayday_for_group(&self, call_type: CallType) -> bool {
        let is_emergency_press = call_type == CallType::Emergency;
        let has_claim = |call: &PrivateCall| {
            let is_chosen = call.is_chosen_for_emergency && self.alert.in_emergency();
            // A user with no group has nobody else to talk to.
            call.is_others_emergency() && !is_emergency_press
                || is_chosen && (!is_emergency_press || call.is_own_emergency())
                || self.channels.is_empty()
        };
        (is_emergency_press || self.alert.in_emergency())
            && !self.private.call.as_ref().is_some_and(has_claim)
    }

    /// Ends a routine private call, since a mayday must not go to one who may have walked away.
    pub(super) fn end_call_for_mayday(&mut self) {
        let Some(call) = &self.private.call else { return };
        if self.button.target() == Some(Target::Private(call.number)) {
            self.end_press();
        }
        self.private.hang_up(&mut self.cx, CallEnd::PreEmpted);
    }

    pub(super) fn cancel_own_alert(&mut self) -> Result<(), Refusal> {
        if !self.alert.cancel(&mut self.cx, &mut self.cancellations) {
            let own = self.cx.credential.user.clone();
            return self.alerts.cancel(&mut self.cx, &own, &mut self.cancellations);
        }
        match self.private.call.as_mut().filter(|call| call.is_own_emergency()) {
            Some(call) => call.cancel_emergency(&mut self.cx),
            None => Ok(()),
        }
    }

    /// With no group named: the private call's, else the selected group's, else the one there is.
    pub(super) fn cancel_emergency(&mut self, group: Option<&str>) -> Result<(), Refusal> {
        if let Some(call) = self.private.call.as_mut().filter(|_| group.is_none()) {
            return call.cancel_emergency(&mut self.cx);
        }
        let marked =
            || self.channels.iter().filter(|channel| channel.board.begun_by().next().is_some());
        let likeliest =
            marked().find(|channel| Some(channel.tag) == self.selected()).or(marked().next());
        let tag = group.map(|name| self.find_group(name)).transpose()?;
        let tag = tag.or(likeliest.map(|channel| channel.tag)).or(self.selected());
        let channel = self
            .channels
            .iter()
            .find(|channel| Some(channel.tag) == tag)
            .ok_or(Refusal::NoGroup)?;
        channel.board.cancel(
            &mut self.cx,
            &channel.group,
            channel.floor.call_id,
            &mut self.cancellations,
        )
    }
}
