//! Decides which call a press or an alert goes to.

use super::alert::AlertCall;
use super::group::talkgroup::Talkgroup;
use super::private::PrivateCall;
use super::private::Purpose;
use super::{Calls, Target};
use crate::api::CallType;
use crate::base::ids::GroupId;
use crate::env::local::Local;
use crate::profile::AlertTarget;

fn is_urgent(call_type: CallType, in_emergency: bool) -> bool {
    in_emergency || matches!(call_type, CallType::Emergency | CallType::ImminentPeril)
}

impl Calls {
    /// The group that the user selected if they are affiliated to it, or else the first that they
    /// are.
    pub(crate) fn selected(&self, local: &Local) -> Option<GroupId> {
        let is_chosen = |talkgroup: &&Talkgroup| {
            local.preferences.selected.as_ref() == Some(&talkgroup.group.name)
        };
        self.affiliated().find(is_chosen).or(self.affiliated().next()).map(|talkgroup| talkgroup.id)
    }

    /// Where a press goes that names no group. `in_emergency` is about the user.
    pub(crate) fn default_target(
        &self,
        local: &Local,
        call_type: CallType,
        in_emergency: bool,
    ) -> Option<Target> {
        let in_call = |call: &AlertCall| Target::Alert(call.casualty.device);
        let own_alert = self.own_alert().map(in_call);
        if !local.signed_in {
            own_alert
        } else if let Some(call) = self.private.engaged()
            && !self.leaves_private_call(call_type, in_emergency)
        {
            Some(Target::Private(call.number))
        } else if is_urgent(call_type, in_emergency) {
            self.mayday_group(local).map(Target::Group).or(own_alert)
        } else {
            let casualty = local.preferences.turned_to.filter(|_| call_type == CallType::Normal);
            let turned = casualty.and_then(|casualty| self.alert(casualty)).map(in_call);
            turned.or_else(|| self.selected(local).map(Target::Group))
        }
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

    /// Whether a press of this type is a call for help, which no private call may keep to itself.
    /// The exception is the call that the user has made as an emergency.
    pub(crate) fn leaves_private_call(&self, call_type: CallType, in_emergency: bool) -> bool {
        let has_audience = self.own_alert().is_some();
        let keeps_the_button = |call: &PrivateCall| match call.purpose {
            // A user with no group and no alert has nobody else to talk to.
            _ if self.talkgroups.is_empty() && !has_audience => true,
            _ if call_type == CallType::ImminentPeril || !in_emergency => false,
            Purpose::Mayday => true,
            Purpose::WithCasualty => !has_audience,
            Purpose::Routine => false,
        };
        is_urgent(call_type, in_emergency) && !self.private.engaged().is_some_and(keeps_the_button)
    }
}
