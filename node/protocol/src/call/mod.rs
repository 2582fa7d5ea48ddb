//! Call control (TS 24.379 clauses 10 and 11, with our corrections).

pub(crate) mod alert;
pub(crate) mod group;
pub(crate) mod private;

mod routing;

use self::alert::AlertCall;
use self::group::setup::SetupProgress;
use self::group::talkgroup::Talkgroup;
use self::private::{PrivateCall, PrivateCalls};
use crate::api::{CallEnd, CommandError};
use crate::base::ids::DeviceId;
use crate::base::ids::GroupId;
use crate::base::time::{Time, earliest};
use crate::emergency::cancellations::Cancellations;
use crate::env::effects::Effects;
use crate::floor::Floor;
use crate::mesh::view::View;
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::Scope;

/// The call that a talk burst goes to. It is fixed at the press.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Group(GroupId),
    /// The private call of this number.
    Private(u32),
    /// The call of this handset's alert.
    Alert(DeviceId),
}

impl Target {
    pub(crate) fn scope(self) -> Scope {
        match self {
            Target::Group(group_id) => Scope::Group(group_id),
            Target::Private(_) => Scope::Call,
            Target::Alert(casualty) => Scope::Alert(casualty),
        }
    }
}

/// Every group of the profile, the one private call, and the alerts' calls.
#[derive(Clone, Default)]
pub(crate) struct Calls {
    pub talkgroups: Vec<Talkgroup>,
    pub private: PrivateCalls,
    pub alerts: Vec<AlertCall>,
}

impl Calls {
    pub(crate) fn talkgroup(&self, group_id: GroupId) -> Option<&Talkgroup> {
        self.talkgroups.iter().find(|talkgroup| talkgroup.id == group_id)
    }

    pub(crate) fn talkgroup_mut(&mut self, group_id: GroupId) -> Option<&mut Talkgroup> {
        self.talkgroups.iter_mut().find(|talkgroup| talkgroup.id == group_id)
    }

    pub(crate) fn affiliated(&self) -> impl Iterator<Item = &Talkgroup> {
        self.talkgroups.iter().filter(|talkgroup| talkgroup.affiliated)
    }

    pub(crate) fn name_of(&self, group_id: GroupId) -> Option<String> {
        self.talkgroup(group_id).map(|talkgroup| talkgroup.group.name.clone())
    }

    pub(crate) fn find_group(&self, name: &str) -> Result<GroupId, CommandError> {
        let mut talkgroups = self.talkgroups.iter();
        if let Some(talkgroup) = talkgroups.find(|talkgroup| talkgroup.group.name == name) {
            return Ok(talkgroup.id);
        }
        let names = self.talkgroups.iter().map(|talkgroup| talkgroup.group.name.as_str());
        let yours = names.collect::<Vec<_>>().join(", ");
        Err(CommandError::NotAMember { group: name.to_owned(), yours })
    }

    /// Returns `None` once the call is over, or the group has left the profile.
    pub(crate) fn floor(&self, target: Target) -> Option<&Floor> {
        match target {
            Target::Group(group_id) => self.talkgroup(group_id).map(|talkgroup| &talkgroup.floor),
            Target::Private(number) => {
                let call = self.private.call.as_ref()?;
                (call.number == number).then_some(&call.floor)
            }
            Target::Alert(casualty) => self.alert(casualty).map(|call| &call.floor),
        }
    }

    pub(crate) fn floor_mut(&mut self, target: Target) -> Option<&mut Floor> {
        match target {
            Target::Group(group_id) => {
                self.talkgroup_mut(group_id).map(|talkgroup| &mut talkgroup.floor)
            }
            Target::Private(number) => {
                let call = self.private.call.as_mut()?;
                (call.number == number).then_some(&mut call.floor)
            }
            Target::Alert(casualty) => self.alert_mut(casualty).map(|call| &mut call.floor),
        }
    }

    /// The urgency that the call itself gives every participant.
    pub(crate) fn shared_urgency(&self, target: Target) -> Urgency {
        let urgency = match target {
            Target::Group(group_id) => {
                self.talkgroup(group_id).map(|talkgroup| talkgroup.emergency.urgency())
            }
            Target::Private(_) => self.private.call.as_ref().map(PrivateCall::urgency),
            Target::Alert(_) => Some(Urgency::SharedEmergency),
        };
        urgency.unwrap_or_default()
    }

    /// How many handsets may be listening to a call. A casualty reports as if it were the only one,
    /// because a rescuer waits to know that they are heard.
    pub(crate) fn audience(&self, view: View<'_>, target: Target) -> u32 {
        match target {
            Target::Alert(casualty) => {
                self.alert(casualty).filter(|call| !call.is_own).map_or(1, |call| call.listeners)
            }
            _ => view.peers.audience(target.scope()),
        }
    }

    /// Whether a mayday for `target` must wait for a rescuer, there or in its alert's call.
    pub(crate) fn owes_turn(&self, target: Target) -> bool {
        let mut floors =
            self.floor(target).into_iter().chain(self.own_alert().map(|call| &call.floor));
        !matches!(target, Target::Private(_)) && floors.any(Floor::owes_turn)
    }

    /// Withdraws the emergencies that the user has declared in groups.
    pub(crate) fn withdraw_emergencies(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        for Talkgroup { emergency, group, floor, .. } in &self.talkgroups {
            emergency.withdraw_own(view, fx, group, floor.call_id, cancellations);
        }
    }

    /// Goes on with the call's set-up for a press, and returns whether it may request the floor.
    pub(crate) fn advance_setup(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        target: Target,
        urgency: Urgency,
    ) -> SetupProgress {
        match target {
            Target::Group(group_id) => match self.talkgroup_mut(group_id) {
                Some(talkgroup) => talkgroup.advance_setup(view, fx, urgency),
                None => SetupProgress::Waiting,
            },
            Target::Private(_)
                if self.private.call.as_ref().is_some_and(PrivateCall::is_ongoing) =>
            {
                SetupProgress::Ready
            }
            Target::Private(_) => SetupProgress::Waiting,
            Target::Alert(_) => SetupProgress::Ready,
        }
    }

    /// Stops asking for acknowledgements, because the press that needed them is over.
    pub(crate) fn abandon_ack_setup(&mut self) {
        for talkgroup in &mut self.talkgroups {
            talkgroup.ack_setup = None;
        }
    }

    /// Brings the groups in line with the profile. A call in a group that stays is left alone.
    pub(crate) fn apply_profile(&mut self, view: View<'_>, fx: &mut Effects) {
        let groups = &view.local.profile.config.groups;
        let mut old = std::mem::take(&mut self.talkgroups);
        old.retain_mut(|talkgroup| {
            let stays = groups.iter().any(|group| group.name == talkgroup.group.name);
            if !stays {
                talkgroup.end_call(view, fx, CallEnd::Left);
            }
            stays
        });
        for group in groups {
            let mut talkgroup =
                match old.iter().position(|talkgroup| talkgroup.group.name == group.name) {
                    Some(index) => old.remove(index),
                    None => Talkgroup::new(view, fx, group.clone()),
                };
            talkgroup.reconfigure(group.clone());
            let chosen = view.local.preferences.affiliated.get(&group.name);
            talkgroup.affiliated = chosen.copied().unwrap_or(group.affiliated_at_start);
            self.talkgroups.push(talkgroup);
        }
    }

    /// Ends every group's call and forgets the groups, before another user's profile is applied.
    pub(crate) fn leave_groups(&mut self, view: View<'_>, fx: &mut Effects) {
        for mut talkgroup in self.talkgroups.drain(..) {
            talkgroup.end_call(view, fx, CallEnd::Left);
        }
    }

    /// Cancels the emergency of the named group. With no name, it cancels the private call's, or
    /// else the selected group's, or else that of the first group that has one.
    pub(crate) fn cancel_emergency(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: Option<&str>,
        cancellations: &mut Cancellations,
    ) -> Result<(), CommandError> {
        if group.is_none()
            && let Some(call) = &mut self.private.call
        {
            return call.cancel_emergency(view, fx);
        }
        let selected = self.selected(view.local);
        let in_emergency = || {
            let has_one = |talkgroup: &&Talkgroup| talkgroup.emergency.begun_by().next().is_some();
            self.talkgroups.iter().filter(has_one).map(|talkgroup| talkgroup.id)
        };
        let likeliest =
            in_emergency().find(|group_id| Some(*group_id) == selected).or(in_emergency().next());
        let named = group.map(|name| self.find_group(name)).transpose()?;
        let group_id = named.or(likeliest).or(selected);
        let talkgroup =
            group_id.and_then(|group_id| self.talkgroup(group_id)).ok_or(CommandError::NoGroup)?;
        talkgroup.emergency.cancel(
            view,
            fx,
            &talkgroup.group,
            talkgroup.floor.call_id,
            cancellations,
        )
    }

    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        for talkgroup in &mut self.talkgroups {
            talkgroup.handle_timeout(view, fx, cancellations);
        }
        self.private.handle_timeout(view, fx);
        self.handle_alerts_timeout(view, fx);
    }

    pub(crate) fn handle_alerts_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.alerts.iter_mut().for_each(|call| call.handle_timeout(view, fx, &self.talkgroups));
    }

    pub(crate) fn handle_timeout_of(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        target: Target,
        cancellations: &mut Cancellations,
    ) {
        match target {
            Target::Group(group_id) => {
                if let Some(talkgroup) = self.talkgroup_mut(group_id) {
                    talkgroup.handle_timeout(view, fx, cancellations);
                }
            }
            Target::Private(_) => self.private.handle_timeout(view, fx),
            Target::Alert(_) => self.handle_alerts_timeout(view, fx),
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        let groups = self.talkgroups.iter().map(|talkgroup| talkgroup.next_deadline(view));
        let alerts = self.alerts.iter().map(|call| call.next_deadline(view));
        earliest(groups.chain(alerts)).min(self.private.next_deadline(view))
    }
}
