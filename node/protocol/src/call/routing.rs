//! Decides which call a press or an alert goes to.

use super::group::talkgroup::Talkgroup;
use super::private::PrivateCall;
use super::{Calls, Target};
use crate::api::CallType;
use crate::base::ids::GroupId;
use crate::env::local::Local;
use crate::profile::AlertTarget;

impl Calls {
    /// The group that the user selected if they are affiliated to it, or else the first that they
    /// are.
    pub(crate) fn selected(&self, local: &Local) -> Option<GroupId> {
        let is_chosen = |talkgroup: &&Talkgroup| {
            local.preferences.selected.as_ref() == Some(&talkgroup.group.name)
        };
        self.affiliated().find(is_chosen).or(self.affiliated().next()).map(|talkgroup| talkgroup.id)
    }

    /// Where a press goes that names no group: to the private call, or else to the group that the
    /// profile gives this type of call. `in_emergency` is about the user.
    pub(crate) fn default_target(
        &self,
        local: &Local,
        call_type: CallType,
        in_emergency: bool,
    ) -> Option<Target> {
        if let Some(call) = self.private.engaged()
            && !self.is_mayday_for_group(call_type, in_emergency)
        {
            return Some(Target::Private(call.number));
        }
        let is_urgent =
            in_emergency || matches!(call_type, CallType::Emergency | CallType::ImminentPeril);
        let group = if is_urgent { self.mayday_group(local) } else { self.selected(local) };
        group.map(Target::Group)
    }

    /// The group that an alert goes to, if it goes to any.
    pub(crate) fn alert_group(&self, local: &Local) -> Option<GroupId> {
        match &local.profile.config.user.emergency.alert_to {
            AlertTarget::Group(name) => self.find_group(name).ok().or(self.mayday_group(local)),
            AlertTarget::Selected | AlertTarget::User(_) => self.mayday_group(local),
        }
    }

    /// The group that an emergency call goes to. A user who has left every group goes back to the
    /// one that they selected last.
    fn mayday_group(&self, local: &Local) -> Option<GroupId> {
        let named = |name: &Option<String>| self.find_group(name.as_ref()?).ok();
        named(&local.profile.config.user.emergency.group)
            .or(self.selected(local))
            .or_else(|| named(&local.preferences.selected))
            .or(self.talkgroups.first().map(|talkgroup| talkgroup.id))
    }

    /// Whether a press of this type is a mayday that must go to the group, even if there is a
    /// private call.
    pub(crate) fn is_mayday_for_group(&self, call_type: CallType, in_emergency: bool) -> bool {
        let is_emergency_press = call_type == CallType::Emergency;
        let keeps_the_button = |call: &PrivateCall| {
            let answers_their_emergency = call.is_others_emergency() && !is_emergency_press;
            let is_chosen = call.is_chosen_for_emergency && in_emergency;
            let is_own_choice = is_chosen && (!is_emergency_press || call.is_own_emergency());
            // A user with no group has nobody else to talk to.
            answers_their_emergency || is_own_choice || self.talkgroups.is_empty()
        };
        (is_emergency_press || in_emergency)
            && !self.private.call.as_ref().is_some_and(keeps_the_button)
    }
}
