//! The user's status, the battery and the gateway: what goes with each hello, and is shown beside a
//! person.

use std::collections::BTreeSet;

use super::{Handset, view};
use crate::api::{CommandError, Event};
use crate::base::ids::NameTag;
use crate::base::time::Time;
use crate::env::tone::Tone;
use crate::mesh::Change;
use crate::profile::Right;

/// What only the driver knows, and what the user was last told of gateways.
#[derive(Clone, Default)]
pub(super) struct OwnCondition {
    pub battery_percent: Option<u8>,
    pub gateway: Option<NameTag>,
    /// Each group of ours that has a gateway, with that gateway's user.
    pub gateways: BTreeSet<(NameTag, String)>,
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
            let tag = self.calls.find_group(group)?;
            if !self.calls.affiliated().any(|talkgroup| NameTag::of(&talkgroup.group.name) == tag) {
                return Err(CommandError::Unfit("its user has left the group"));
            }
            Ok(tag)
        };
        let tag = group.map(allowed).transpose();
        let gateway = tag.clone().unwrap_or(None);
        if std::mem::replace(&mut self.condition.gateway, gateway) != gateway {
            self.step(now, Handset::announce_condition);
        }
        tag.map(drop)
    }

    pub(super) fn set_status(&mut self, wanted: Option<String>) -> Result<(), CommandError> {
        let offered = self.local().profile.assignment.statuses();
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
        self.fx.emit(Event::UserStatus { user: self.local().credential.user.clone(), status });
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
        let others =
            in_reach.filter_map(|peer| Some((peer.condition.gateway?, &peer.credential.user)));
        let own = self.condition.gateway.map(|tag| (tag, &view.local.credential.user));
        let ours = others.chain(own).filter(|(tag, _)| view.local.credential.groups.contains(tag));
        let gateways: BTreeSet<_> = ours.map(|(tag, user)| (tag, user.clone())).collect();
        for pair @ (tag, user) in gateways.symmetric_difference(&self.condition.gateways) {
            let Some(talkgroup) = self.calls.talkgroup(*tag) else { continue };
            let active = gateways.contains(pair);
            self.fx.emit(Event::Gateway {
                group: talkgroup.group.name.clone(),
                user: user.clone(),
                active,
            });
            if active {
                self.fx.play_tone(Tone::NotPrivate);
            }
        }
        self.condition.gateways = gateways;
    }
}
