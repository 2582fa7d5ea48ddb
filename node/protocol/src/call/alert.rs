//! The call of an alert, in which its sender and everyone who is shown it can talk.
//!
//! A mayday has the floor of its group. While someone outside that group is shown the alert, the
//! casualty's handset sends a *copy* in this call, of which its user is told nothing.

use std::sync::Arc;
use std::time::Duration;

use super::Calls;
use super::group::talkgroup::Talkgroup;
use crate::api::{AlertInfo, CallTarget};
use crate::base::crypto::Secret;
use crate::base::ids::{DeviceId, GroupId, NodeId};
use crate::base::time::{Time, ms, secs};
use crate::emergency::alerts::CallOffer;
use crate::env::effects::Effects;
use crate::env::output::Packet;
use crate::floor::{Floor, Rules};
use crate::mesh::view::View;
use crate::profile::{Member, SecondTalker};
use crate::wire::ext::alert::Audience;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};

const MAX_CALLS: usize = 32;
const RULES: Rules =
    Rules { queue_depth: 8, talk_limit: secs(120), second_talker: SecondTalker::None };
/// A member of one of the casualty's groups waits this long for the mayday to come there, before it
/// plays the copy.
const ORIGINAL_WITHIN: Duration = ms(150);

#[derive(Clone)]
pub(crate) struct AlertCall {
    pub casualty: Arc<Member>,
    pub alert: AlertInfo,
    pub key: Secret,
    pub floor: Floor,
    pub is_own: bool,
    /// How many of the handsets in reach are in the audience.
    pub listeners: u32,
    audience: Audience,
    /// The group whose mayday this handset is copying.
    copy_of: Option<GroupId>,
    heard: Option<HeardMayday>,
}

/// The casualty's burst, at a listener.
#[derive(Clone, Copy)]
struct HeardMayday {
    burst: (NodeId, u8),
    /// Until when it may turn out to be a needless copy.
    doubted_until: Option<Time>,
    is_needless: bool,
}

impl AlertCall {
    fn new(fx: &mut Effects, offer: &CallOffer<'_>) -> AlertCall {
        let on = CallTarget::Alert(offer.info.user.clone());
        AlertCall {
            floor: Floor::new(Scope::Alert(offer.sender.device), on, RULES, fx),
            casualty: offer.sender.clone(),
            alert: offer.info.clone(),
            key: offer.key.clone(),
            is_own: offer.is_own,
            listeners: 0,
            audience: Audience::default(),
            copy_of: None,
            heard: None,
        }
    }

    fn follow(&mut self, view: View<'_>, offer: &CallOffer<'_>) {
        self.floor.on = CallTarget::Alert(offer.info.user.clone());
        self.casualty = offer.sender.clone();
        self.alert = offer.info.clone();
        self.audience = offer.audience.clone();
        let in_reach = view.peers.all().filter(|peer| peer.in_reach);
        self.listeners = in_reach.filter(|peer| self.is_for(&peer.member)).count() as u32;
    }

    fn is_for(&self, user: &Member) -> bool {
        self.audience.includes(user, &self.casualty)
    }

    fn with_floor(&mut self, fx: &mut Effects, work: impl FnOnce(&mut Floor, &mut Effects)) {
        if self.copy_of.is_some() {
            fx.quietly(|fx| work(&mut self.floor, fx));
        } else {
            work(&mut self.floor, fx);
        }
    }

    /// Whether what is said here is not heard in a group as well.
    pub(crate) fn is_audible(&self) -> bool {
        let is_duplicate = |heard: HeardMayday| heard.is_needless || heard.doubted_until.is_some();
        self.copy_of.is_none() && !self.heard.is_some_and(is_duplicate)
    }

    /// Whether someone would miss a mayday that went only to `group`, or is talking here and must
    /// give way. `receivers` have acknowledged the alert.
    pub(crate) fn needs_copy(
        &self,
        view: View<'_>,
        group: GroupId,
        mut receivers: impl Iterator<Item = NodeId>,
    ) -> bool {
        let is_outside = |user: &Member| !user.is_in(group) && user.user != view.local.member.user;
        self.copy_of.is_some()
            || self.floor.is_wanted_by_others(view)
            || receivers
                .any(|node| view.directory.get(node.device).is_some_and(|it| is_outside(it)))
            || view
                .peers
                .all()
                .any(|it| it.in_reach && is_outside(&it.member) && self.is_for(&it.member))
    }

    /// Copies the packets that the user has just spoken in a group.
    pub(crate) fn copy(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: GroupId,
        spoken: Vec<(Packet, Duration)>,
    ) {
        self.copy_of = Some(group);
        let priority = view.own_priority();
        let rank = EffectivePriority { urgency: Urgency::Emergency, broadcast: false, priority };
        self.with_floor(fx, |floor, fx| {
            floor.seize(view, fx, rank);
            spoken
                .into_iter()
                .for_each(|(packet, held_back)| floor.speak(view, fx, packet, held_back));
        });
    }

    pub(crate) fn end_copy(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.copy_of.take().is_some() {
            fx.quietly(|fx| self.floor.release(view, fx, false));
        }
    }

    pub(super) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        groups: &[Talkgroup],
    ) {
        self.with_floor(fx, |floor, fx| floor.handle_timeout(view, fx));
        let first = self.floor.arbitrator(view);
        let mayday =
            first.filter(|first| first.node.device == self.casualty.device && !self.is_own);
        self.heard = mayday.map(|first| {
            let burst = (first.node, first.claim.burst);
            let may_be_member = groups.iter().any(|group| self.casualty.is_in(group.id));
            let doubted_until = may_be_member.then_some(view.now + ORIGINAL_WITHIN);
            let new = HeardMayday { burst, doubted_until, is_needless: false };
            let mut heard = self.heard.filter(|heard| heard.burst == burst).unwrap_or(new);
            heard.doubted_until.take_if(|until| view.now >= *until);
            heard.is_needless |=
                groups.iter().any(|it| it.floor.remote_talker(first.node).is_some());
            heard
        });
    }

    pub(super) fn next_deadline(&self, view: View<'_>) -> Time {
        let doubt = self.heard.and_then(|heard| heard.doubted_until);
        self.floor.next_deadline(view).min(doubt.unwrap_or(Time::NEVER))
    }
}

impl Calls {
    pub(crate) fn alert(&self, casualty: DeviceId) -> Option<&AlertCall> {
        self.alerts.iter().find(|call| call.casualty.device == casualty)
    }

    pub(crate) fn alert_mut(&mut self, casualty: DeviceId) -> Option<&mut AlertCall> {
        self.alerts.iter_mut().find(|call| call.casualty.device == casualty)
    }

    /// The call of the user's own alert.
    pub(crate) fn own_alert(&self) -> Option<&AlertCall> {
        self.alerts.iter().find(|call| call.is_own)
    }

    /// Takes part in the calls of these alerts, as far as there is room, and leaves all others.
    pub(crate) fn follow_alerts(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        mut offers: Vec<CallOffer<'_>>,
    ) {
        let turned_to = view.local.preferences.turned_to;
        offers.sort_by_key(|offer| !offer.is_own && Some(offer.sender.device) != turned_to);
        let mut old = std::mem::take(&mut self.alerts);
        for offer in &offers {
            let device = offer.sender.device;
            if self.alerts.len() < MAX_CALLS && self.alert(device).is_none() {
                let is_same =
                    |call: &AlertCall| call.casualty.device == device && call.key == *offer.key;
                let known = old.iter().position(is_same).map(|index| old.remove(index));
                let mut call = known.unwrap_or_else(|| AlertCall::new(fx, offer));
                call.follow(view, offer);
                self.alerts.push(call);
            }
        }
        self.alerts.sort_by_key(|call| call.casualty.device);
        for mut call in old {
            call.with_floor(fx, |floor, fx| floor.close(view, fx));
        }
    }

    /// Takes a frame of an alert's call. Those who hear a copy count as listeners of the mayday.
    pub(crate) fn handle_alert_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        casualty: DeviceId,
        frame: &Incoming,
    ) {
        let Some(call) = self.alert_mut(casualty) else { return };
        call.with_floor(fx, |floor, fx| {
            floor.handle_frame(view, fx, frame, Urgency::SharedEmergency)
        });
        if let Some(group) = call.copy_of
            && let Some(talkgroup) = self.talkgroup_mut(group)
            && let Some(report) = find!(frame, Message::ReceiverReport(report) => report)
        {
            talkgroup.floor.reports.handle_frame(view, frame, report);
        }
    }
}
