//! Tells the mesh what the user is doing, and what its hellos are to say.

use super::{Handset, view};
use crate::api::FloorState;
use crate::base::flags::flags;
use crate::base::ids::GroupId;
use crate::call::Target;
use crate::call::group::talkgroup::Talkgroup;
use crate::call::private::PrivateCall;
use crate::mesh::{Announcement, CallInterest, Focus, Interests, Press};
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::Scope;

impl Handset {
    pub(super) fn tell_interests(&mut self) {
        let view = view!(self);
        // A user who has left a group still follows it during its emergency, to learn when that is
        // over.
        let is_followed = |talkgroup: &Talkgroup| {
            talkgroup.is_monitored(view) || talkgroup.emergency.urgency() != Urgency::Normal
        };
        let interest = |call: &PrivateCall| {
            let key = call.key.as_ref()?.tag();
            Some(CallInterest { key, peer: call.peer().id, is_ongoing: call.is_ongoing() })
        };
        let held = self.ptt.button.target();
        let private = self.calls.private.engaged().map(|_| Scope::Call);
        let selected = || self.calls.selected(view.local).map(Scope::Group);
        let press = held.and_then(|target| self.describe_press(target));
        let is_copied = press.is_some() && self.copied_group(held).is_some();
        let copy = press
            .filter(|_| is_copied)
            .map(|press| Press { scope: Scope::Alert(view.local.node.device), ..press });
        let interests = Interests {
            followed: flags(self.calls.talkgroups.iter().map(is_followed)),
            focus: Focus {
                scope: held.map(Target::scope).or(private).or_else(selected),
                pressed_at: self.ptt.button.pressed_at(),
            },
            press,
            copy,
            is_mayday: self.ptt.button.urgency() >= Urgency::Emergency,
            call: self.calls.private.call.as_ref().and_then(interest),
            awaits_call_key: self.calls.private.awaits_key(),
            is_busy: held.is_some() || self.calls.private.has_call(),
        };
        self.mesh.set_interests(interests);
    }

    fn describe_press(&self, target: Target) -> Option<Press> {
        if self.calls.floor(target)?.own_state() == FloorState::Queued
            || self.ptt.button.is_yielding()
        {
            return None;
        }
        let talkgroup = if let Target::Group(group_id) = target {
            self.calls.talkgroup(group_id)
        } else {
            None
        };
        let is_asking = talkgroup.is_some_and(|talkgroup| talkgroup.ack_setup.is_some());
        Some(Press {
            scope: target.scope(),
            includes_unaffiliated: is_asking || self.ptt.button.urgency() >= Urgency::Emergency,
            is_emergency: self.emergency.is_active()
                || self.calls.shared_urgency(target) >= Urgency::SharedEmergency,
        })
    }

    pub(super) fn announcement(&self) -> Announcement {
        let is_affiliated =
            |group_id: &GroupId| self.calls.talkgroup(*group_id).is_some_and(|it| it.affiliated);
        Announcement {
            affiliated: flags(self.local().member.groups.iter().map(is_affiliated)),
            selected: self.calls.selected(self.local()),
            updates_digest: self.updates.digest(),
            alerts_digest: self.emergency.alerts.digest(),
            posts_digest: self.texts.digest(),
            battery_percent: self.condition.battery_percent,
            gateway: self.condition.gateway,
        }
    }
}
