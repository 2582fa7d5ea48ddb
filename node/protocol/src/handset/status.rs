//! Gathers what a console shows.

use super::{Handset, Target};
use crate::api::{CallType, FloorState, FloorStatus, Status};
use crate::link::drops::DropCause;
use crate::profile::Visibility;
use crate::time::Time;

impl Handset {
    pub fn status(&mut self, now: Time) -> Status {
        self.handle_timeout(now);
        self.expire_waiting();
        let cx = &self.cx;
        let mut status = Status {
            serial: cx.credential.serial,
            organization: cx.credential.organization.clone(),
            profiles: self.installed.iter().map(|one| one.credential.user.clone()).collect(),
            emergency: self.alert.status(&self.cx, &self.alerts),
            location: cx.own_location(),
            path: self.paths.in_use,
            round_trip_ms: cx.pace.round_trip.as_secs_f32() * 1000.0,
            channel_kbit_s: cx.channel_kbit_s(),
            clock_known: cx.unix_s().is_some(),
            foreign_frames: self.concerns.drops.of(DropCause::Foreign),
            dropped_frames: self.concerns.drops.by_name(),
            alert_cancelled_by: self.alert.cancelled_by.clone(),
            signed_out_by: self.signed_out_by.clone(),
            ..Status::default()
        };
        if cx.signed_in {
            self.describe_user(&mut status);
        }
        status
    }

    fn describe_user(&self, status: &mut Status) {
        let (cx, credential) = (&self.cx, &self.cx.credential);
        let target = self.button.target().or(self.default_target(CallType::Normal));
        let floor = target.and_then(|target| self.floor(target));
        *status = Status {
            user: Some(credential.user.clone()),
            user_id: credential.user_id(),
            alias: credential.alias.clone(),
            participant_type: credential.participant_type.clone(),
            priority: credential.priority_at(cx.locator.point(), cx.unix_s()),
            rights: credential.rights.list(),
            selected: self
                .selected()
                .and_then(|tag| self.channel(tag))
                .map(|channel| channel.group.name.clone()),
            target: floor.map(|floor| floor.on.clone()),
            floor: match target {
                Some(target) if self.button.is_at_gate() => self.waiting_status(target),
                _ => floor.map(|floor| floor.status(cx)).unwrap_or_default(),
            },
            talkers: self.talkers_played(),
            groups: self.channels.iter().map(|channel| channel.status(cx)).collect(),
            private_call: self.private.call.as_ref().map(|call| call.status()),
            nobody_hears: self.unheard(target),
            alerts: self.alerts.statuses(cx),
            alert_style: cx.alert_style(),
            alert_styles: cx.profile.assignment.user.emergency.alert_styles.clone(),
            call_tone: !cx.choices.call_tone_off,
            peers: cx.peer_statuses(),
            location_shared: cx.location_visibility() != Visibility::Nobody,
            direct_path_forced: self.paths.is_direct_forced(cx),
            ..std::mem::take(status)
        };
    }

    fn waiting_status(&self, target: Target) -> FloorStatus {
        let channel = if let Target::Group(tag) = target { self.channel(tag) } else { None };
        let missing = channel.map(|channel| channel.awaited(&self.cx)).unwrap_or_default();
        FloorStatus { state: FloorState::Waiting, missing, ..FloorStatus::default() }
    }
}
