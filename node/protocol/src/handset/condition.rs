//! The user's status, the battery and the gateway: what goes with each hello, and is shown beside a
//! person.

use std::collections::BTreeSet;

use super::{Handset, view};
use crate::api::{CommandError, Event};
use crate::base::ids::GroupId;
use crate::base::time::Time;
use crate::env::tone::Tone;
use crate::mesh::Change;
use crate::profile::{Right, User};

/// What only the driver knows, and what the user was last told of gateways.
#[derive(Clone, Default)]
pub(super) struct OwnCondition {
    pub battery_percent: Option<u8>,
    pub gateway: Option<GroupId>,
    /// Each group of ours that has a gateway, with that gateway's user.
    pub gateways: BTreeSet<(GroupId, User)>,
}

impl Handset {
    /// Gives the level of the battery, or `None` if there is none.
    pub fn set_battery(&mut self, percent: Option<u8>) {
        self.condition.battery_percent = percent.map(|percent| percent.min(100));
    }

    /// Tells a group's members that this handset passes their speech on to an open channel, or with
    /// `None` that it no longer does. The driver may do that only after this has succeeded.
    pub fn set_gateway(&mut self, now: Time, group: Option<&str>) -> Result<(), CommandError> {
        let allowed = |group| {
            if !self.local().signed_in {
                return Err(CommandError::SignedOut);
            }
            self.local().require(Right::Gateway)?;
            let group_id = self.calls.find_group(group)?;
            if !self.calls.affiliated().any(|talkgroup| talkgroup.id == group_id) {
                return Err(CommandError::Unfit("its user has left the group"));
            }
            Ok(group_id)
        };
        let group_id = group.map(allowed).transpose();
        let gateway = group_id.clone().unwrap_or(None);
        if std::mem::replace(&mut self.condition.gateway, gateway) != gateway {
            self.step(now, Handset::announce_condition);
        }
        group_id.map(drop)
    }

    pub(super) fn set_status(&mut self, wanted: Option<String>) -> Result<(), CommandError> {
        let offered = self.local().profile.config.statuses();
        let find = |wanted: String| {
            let known =
                offered.iter().find(|known| known.to_lowercase() == wanted.trim().to_lowercase());
            known.cloned().ok_or_else(|| CommandError::NoStatus {
                status: wanted,
                offered: offered.join(", "),
            })
        };
        let status = wanted.map(find).transpose()?;
        self.account.choose(&mut self.fx, |preferences| preferences.status = status.clone());
        self.fx.emit(Event::UserStatus { user: self.local().member.name(), status });
        self.announce_condition();
        Ok(())
    }

    fn announce_condition(&mut self) {
        self.tell_mesh(Change::Condition);
        self.review_gateways();
    }

    /// Tells the user when a group of theirs gains or loses a gateway.
    pub(super) fn review_gateways(&mut self) {
        let view = view!(self);
        let in_reach = view.peers.all().filter(|peer| peer.in_reach);
        let others = in_reach.filter_map(|peer| Some((peer.condition.gateway?, &peer.member.user)));
        let own = self.condition.gateway.map(|group_id| (group_id, &view.local.member.user));
        let ours = others.chain(own).filter(|(group_id, _)| view.local.member.is_in(*group_id));
        let gateways: BTreeSet<_> = ours.map(|(group_id, user)| (group_id, user.clone())).collect();
        for pair @ (group_id, user) in gateways.symmetric_difference(&self.condition.gateways) {
            let Some(talkgroup) = self.calls.talkgroup(*group_id) else { continue };
            let active = gateways.contains(pair);
            self.fx.emit(Event::Gateway {
                group: talkgroup.group.name.clone(),
                user: user.name.clone(),
                active,
            });
            if active {
                self.fx.play_tone(Tone::NotPrivate);
            }
        }
        self.condition.gateways = gateways;
    }
}
