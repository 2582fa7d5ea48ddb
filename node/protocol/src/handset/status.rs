//! Gathers what a console shows.

use std::collections::BTreeMap;

use super::reach;
use super::{Handset, view};
use crate::api::{FloorStatus, Status};
use crate::base::time::Time;
use crate::call::Target;
use crate::link::drops::DropCause;
use crate::profile::Visibility;

impl Handset {
    /// Does whatever is due by `now`, and returns the handset's state.
    pub fn status(&mut self, now: Time) -> Status {
        self.handle_timeout(now);
        self.expire_waiting();
        let view = view!(self);
        // A casualty can talk in their alert's call without signing in.
        let target = self.target();
        let floor = target.and_then(|target| self.calls.floor(target));
        let may_talk = view.local.signed_in || target.is_some();
        let mut status = Status {
            target: floor.map(|floor| floor.on.clone()),
            floor: match target {
                Some(target) if self.ptt.button.is_awaiting_setup() => self.waiting_status(target),
                _ => floor.map(|floor| floor.status(view)).unwrap_or_default(),
            },
            talkers: self.ptt.scanner.talkers_played(view, &self.calls),
            nobody_hears: self
                .ptt
                .coverage
                .unheard(view, reach!(self), target)
                .filter(|_| may_talk),
            locked_alerts: if view.local.signed_in {
                0
            } else {
                self.emergency.alerts.sounding().count()
            },
            serial: view.local.member.serial(),
            organization: view.local.member.organization(),
            profiles: self.account.installed().iter().map(|one| one.member.name()).collect(),
            emergency: self.emergency.own.status(view!(self), &self.emergency.alerts),
            location: view.own_location(),
            path: self.mesh.paths().in_use,
            round_trip_ms: view.link.rtt.as_secs_f32() * 1000.0,
            channel_kbit_s: view.local.channel_kbit_s(),
            clock_known: view.unix_s().is_some(),
            uptime_ms: Some(view.clock_ms()),
            foreign_frames: self.link.diagnostics.of(DropCause::Foreign),
            dropped_frames: self.link.diagnostics.by_name(),
            alert_cancelled_by: self.emergency.own.cancelled_by.clone(),
            battery_percent: self.condition.battery_percent,
            signed_out_by: self.account.signed_out_by().cloned(),
            aliases: self.aliases(),
            ..Status::default()
        };
        if view.local.signed_in {
            self.describe_user(&mut status);
        }
        status
    }

    fn describe_user(&self, status: &mut Status) {
        let view = view!(self);
        let member = &view.local.member;
        let has_other_keys = |device| self.key_check.has_other_keys(device);
        let peers = view.peers.statuses(view.now, view.local, has_other_keys);
        let (texts, conversations) = self.texts.shown(view);
        *status = Status {
            user: Some(member.name()),
            user_id: member.uri(),
            alias: member.alias(),
            participant_type: member.participant_type(),
            priority: view.own_priority(),
            rights: member.rights(),
            selected: self
                .calls
                .selected(self.local())
                .and_then(|group_id| self.calls.talkgroup(group_id))
                .map(|talkgroup| talkgroup.group.name.clone()),
            groups: self.calls.talkgroups.iter().map(|talkgroup| talkgroup.status(view)).collect(),
            private_call: self.calls.private.call.as_ref().map(|call| call.status()),
            alerts: self.emergency.alerts.statuses(view),
            alert_style: view.local.alert_style(),
            alert_styles: view.local.profile.config.user.emergency.alert_styles.clone(),
            call_tone: !view.local.preferences.call_tone_off,
            peers: self.people.statuses(view, peers),
            location_shared: view.local.location_visibility() != Visibility::Nobody,
            direct_path_forced: self.mesh.paths().is_direct_forced(view),
            user_status: view.local.preferences.status.clone(),
            statuses: view.local.profile.config.statuses(),
            texts,
            conversations,
            ..std::mem::take(status)
        };
        let remembered = status.peers.iter().map(|peer| (&peer.user, &peer.alias));
        for (user, alias) in
            remembered.chain(status.texts.iter().map(|text| (&text.user, &text.alias)))
        {
            status.aliases.entry(user.clone()).or_insert_with(|| alias.clone());
        }
        for (group_id, user) in &self.condition.gateways {
            let groups = status
                .groups
                .iter_mut()
                .filter(|group| view.local.group_named(&group.group) == *group_id);
            groups.for_each(|group| group.gateways.push(user.name.clone()));
        }
    }

    /// The aliases of the users whom a status may name.
    fn aliases(&self) -> BTreeMap<String, String> {
        let own_groups = &self.local().member.groups;
        let is_named = |user: &String| {
            Some(user) == self.account.signed_out_by()
                || Some(user) == self.emergency.own.cancelled_by.as_ref()
        };
        let known = self.link.directory.all();
        let mates = known.filter(|other| {
            is_named(&other.user.name)
                || self.local().signed_in
                    && other.groups.iter().any(|group| own_groups.contains(group))
        });
        let peers = view!(self).peers.all().map(|peer| &*peer.member);
        let installed = self.account.installed().iter().map(|one| &*one.member);
        let all = mates.chain(peers).chain(installed).chain([&*self.local().member]);
        all.map(|member| (member.name(), member.alias())).collect()
    }

    fn waiting_status(&self, target: Target) -> FloorStatus {
        let talkgroup = if let Target::Group(group_id) = target {
            self.calls.talkgroup(group_id)
        } else {
            None
        };
        let missing = talkgroup.map(|talkgroup| talkgroup.awaited(view!(self))).unwrap_or_default();
        FloorStatus { state: self.floor_state(), missing, ..FloorStatus::default() }
    }
}
