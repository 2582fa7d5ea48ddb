//! Call control (TS 24.379 clauses 10 and 11, mended).

pub(crate) mod group;
pub(crate) mod private;

mod routing;

use self::group::talkgroup::{Channel, Gate};
use self::private::{PrivateCall, PrivateCalls};
use crate::api::{CallEnd, Refusal};
use crate::base::ids::NameTag;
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
    Group(NameTag),
    /// The private call of this number.
    Private(u32),
}

impl Target {
    pub(crate) fn scope(self) -> Scope {
        match self {
            Target::Group(tag) => Scope::Group(tag),
            Target::Private(_) => Scope::Call,
        }
    }
}

/// Every group of the profile, and the one private call.
#[derive(Clone, Default)]
pub(crate) struct Calls {
    pub channels: Vec<Channel>,
    pub private: PrivateCalls,
}

impl Calls {
    pub(crate) fn channel(&self, tag: NameTag) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.tag == tag)
    }

    pub(crate) fn channel_mut(&mut self, tag: NameTag) -> Option<&mut Channel> {
        self.channels.iter_mut().find(|channel| channel.tag == tag)
    }

    pub(crate) fn affiliated(&self) -> impl Iterator<Item = &Channel> {
        self.channels.iter().filter(|channel| channel.affiliated)
    }

    pub(crate) fn name_of(&self, tag: NameTag) -> Option<String> {
        self.channel(tag).map(|channel| channel.group.name.clone())
    }

    pub(crate) fn find_group(&self, name: &str) -> Result<NameTag, Refusal> {
        let names = || self.channels.iter().map(|channel| channel.group.name.as_str());
        if names().any(|known| known == name) {
            return Ok(NameTag::of(name));
        }
        let yours = names().collect::<Vec<_>>().join(", ");
        Err(Refusal::NotAMember { group: name.to_owned(), yours })
    }

    /// Returns `None` once the call is over, or the group has left the profile.
    pub(crate) fn floor(&self, target: Target) -> Option<&Floor> {
        match target {
            Target::Group(tag) => self.channel(tag).map(|channel| &channel.floor),
            Target::Private(number) => {
                let call = self.private.call.as_ref()?;
                (call.number == number).then_some(&call.floor)
            }
        }
    }

    pub(crate) fn floor_mut(&mut self, target: Target) -> Option<&mut Floor> {
        match target {
            Target::Group(tag) => self.channel_mut(tag).map(|channel| &mut channel.floor),
            Target::Private(number) => {
                let call = self.private.call.as_mut()?;
                (call.number == number).then_some(&mut call.floor)
            }
        }
    }

    /// The urgency that the call itself gives every participant.
    pub(crate) fn shared_urgency(&self, target: Target) -> Urgency {
        let urgency = match target {
            Target::Group(tag) => self.channel(tag).map(|channel| channel.board.urgency()),
            Target::Private(_) => self.private.call.as_ref().map(PrivateCall::urgency),
        };
        urgency.unwrap_or_default()
    }

    /// Goes on with the call's set-up for a press, and returns whether it may request the floor.
    pub(crate) fn gate(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        target: Target,
        urgency: Urgency,
    ) -> Gate {
        match target {
            Target::Group(tag) => match self.channel_mut(tag) {
                Some(channel) => channel.gate(view, fx, urgency),
                None => Gate::Waiting,
            },
            Target::Private(_)
                if self.private.call.as_ref().is_some_and(PrivateCall::is_ongoing) =>
            {
                Gate::Open
            }
            Target::Private(_) => Gate::Waiting,
        }
    }

    /// Stops asking for acknowledgements, because the press that needed them is over.
    pub(crate) fn abandon_ack_setup(&mut self) {
        for channel in &mut self.channels {
            channel.roll = None;
        }
    }

    /// Brings the groups in line with the profile. A call in a group that stays is left alone.
    pub(crate) fn apply_profile(&mut self, view: View<'_>, fx: &mut Effects) {
        let groups = &view.local.profile.assignment.groups;
        let mut old = std::mem::take(&mut self.channels);
        old.retain_mut(|channel| {
            let stays = groups.iter().any(|group| group.name == channel.group.name);
            if !stays {
                channel.end_call(fx, CallEnd::Left);
            }
            stays
        });
        for group in groups {
            let mut channel = match old.iter().position(|channel| channel.group.name == group.name)
            {
                Some(index) => old.remove(index),
                None => Channel::new(fx, group.clone()),
            };
            channel.reconfigure(group.clone());
            let chosen = view.local.choices.affiliated.get(&group.name);
            channel.affiliated = chosen.copied().unwrap_or(group.affiliated_at_start);
            self.channels.push(channel);
        }
    }

    /// Ends every group's call and forgets the groups, before another user's profile is applied.
    pub(crate) fn leave_groups(&mut self, fx: &mut Effects) {
        for mut channel in self.channels.drain(..) {
            channel.end_call(fx, CallEnd::Left);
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
    ) -> Result<(), Refusal> {
        if group.is_none()
            && let Some(call) = &mut self.private.call
        {
            return call.cancel_emergency(view, fx);
        }
        let selected = self.selected(view.local);
        let in_emergency = || {
            let has_one = |channel: &&Channel| channel.board.begun_by().next().is_some();
            self.channels.iter().filter(has_one).map(|channel| channel.tag)
        };
        let likeliest = in_emergency().find(|tag| Some(*tag) == selected).or(in_emergency().next());
        let named = group.map(|name| self.find_group(name)).transpose()?;
        let tag = named.or(likeliest).or(selected);
        let channel = tag.and_then(|tag| self.channel(tag)).ok_or(Refusal::NoGroup)?;
        channel.board.cancel(view, fx, &channel.group, channel.floor.call_id, cancellations)
    }

    pub(crate) fn tick(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        cancellations: &mut Cancellations,
    ) {
        for channel in &mut self.channels {
            channel.tick(view, fx, cancellations);
        }
        self.private.tick(view, fx);
    }

    pub(crate) fn tick_one(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        target: Target,
        cancellations: &mut Cancellations,
    ) {
        match target {
            Target::Group(tag) => {
                if let Some(channel) = self.channel_mut(tag) {
                    channel.tick(view, fx, cancellations);
                }
            }
            Target::Private(_) => self.private.tick(view, fx),
        }
    }

    pub(crate) fn deadline(&self, view: View<'_>) -> Time {
        let groups = self.channels.iter().map(|channel| channel.deadline(view));
        earliest(groups).min(self.private.deadline(view))
    }
}
