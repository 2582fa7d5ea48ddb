//! The group call (TS 24.379 10.2.2).
//!
//! The call follows the floor: every claim names its call, so any frame of a talker's is enough to
//! join it or to merge with it, and no clock has a say.

use std::time::Duration;

use crate::api::{CallEnd, CallType, Event};
use crate::base::ids::NameTag;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::Group;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Monp, Optional, UnixTime};
use crate::wire::sdp;

/// TFG2 after a probe.
const PROBE_ANSWER: Duration = ms(83);
/// Joining a call that has been silent for longer is not worth a tone.
const FRESH: Duration = secs(2);

#[derive(Clone)]
pub(crate) struct Ongoing {
    pub id: u16,
    originator: String,
    start_time: UnixTime,
    /// T230 counts from here.
    active: Time,
    /// TFG2.
    announce_at: Time,
    probed: bool,
}

#[derive(Clone, Default)]
pub(crate) enum GroupCall {
    /// S1.
    #[default]
    StartStop,
    /// S2. The floor's own wait stands in for TFG1.
    WaitingForAnnouncement,
    /// S3.
    PartOfCall(Ongoing),
}

/// What the call's messages say of its group.
pub(crate) struct CallInfo<'a> {
    pub group: &'a Group,
    pub tag: NameTag,
    pub call_type: CallType,
    /// Who last changed the call's type.
    pub changer: Option<&'a str>,
}

impl CallInfo<'_> {
    pub(crate) fn kind(&self) -> CallKind {
        match self.call_type {
            CallType::Normal => CallKind::Basic,
            CallType::Broadcast | CallType::System => CallKind::Broadcast,
            CallType::ImminentPeril => CallKind::ImminentPeril,
            CallType::Emergency => CallKind::Emergency,
        }
    }

    pub(crate) fn sdp(&self, view: View<'_>, call_id: u16) -> String {
        sdp::describe(
            call_id,
            view.local.profile.assignment.network.ipv4,
            self.group.queue_depth > 0,
        )
    }

    pub(crate) fn group_id(&self, view: View<'_>) -> String {
        view.local.credential.uri_of(&self.group.name)
    }
}

impl GroupCall {
    pub(crate) fn id(&self) -> Option<u16> {
        let GroupCall::PartOfCall(call) = self else { return None };
        Some(call.id)
    }

    pub(crate) fn probe(&mut self, view: View<'_>, fx: &mut Effects, info: &CallInfo<'_>) {
        if matches!(self, GroupCall::StartStop) {
            *self = GroupCall::WaitingForAnnouncement;
            let probe = Monp::GroupCallProbe { group_id: info.group_id(view) };
            fx.send(Scope::Group(info.tag), TrafficClass::Control, vec![Message::Monp(probe)]);
        }
    }

    /// `user` talks, or asks for acknowledgements, in the call `id`. Tells whether it is new here.
    pub(crate) fn join_or_continue(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        info: &CallInfo<'_>,
        id: u16,
        user: &str,
    ) -> bool {
        if let GroupCall::PartOfCall(call) = self {
            (call.id, call.active) = (id, view.now);
            return false;
        }
        self.join(view, fx, info, id, user, Duration::ZERO);
        true
    }

    /// The originator's first announcement.
    pub(crate) fn announce_now(&mut self, view: View<'_>) {
        if let GroupCall::PartOfCall(call) = self {
            call.announce_at = view.now;
        }
    }

    fn join(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        info: &CallInfo<'_>,
        id: u16,
        user: &str,
        idle: Duration,
    ) {
        let own = user == view.local.credential.user;
        *self = GroupCall::PartOfCall(Ongoing {
            id,
            originator: view.local.credential.uri_of(user),
            start_time: view.unix_time(),
            active: view.now.before(idle),
            announce_at: periodic(view, fx),
            probed: false,
        });
        let (group, call_type) = (info.group.name.clone(), info.call_type);
        fx.emit(Event::CallStarted { group, user: user.to_owned(), call_type });
        match call_type {
            _ if own || idle > FRESH => {}
            CallType::Emergency | CallType::ImminentPeril | CallType::System => {
                fx.play_tone(Tone::Emergency)
            }
            _ if view.local.preferences.call_tone_off => {}
            _ => fx.play_tone(Tone::CallStart),
        }
    }

    /// While someone talks, `floor_idle` is false and the call's ID is theirs.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        info: &CallInfo<'_>,
        frame: &Incoming,
        floor_idle: bool,
    ) {
        match (find!(frame, Message::Monp(monp) => monp), &mut *self) {
            (Some(Monp::GroupCallProbe { .. }), GroupCall::PartOfCall(call)) if !call.probed => {
                let spread = PROBE_ANSWER.max(ms(5) * view.peers.audience(frame.scope));
                (call.probed, call.announce_at) = (true, fx.random_time_within(view.now, spread));
            }
            (Some(Monp::GroupCallAnnouncement { call_id, originator, start_time, .. }), state) => {
                let idle = find!(frame, Message::Idle { seconds } => secs((*seconds).into()));
                let idle = idle.unwrap_or_default();
                match state {
                    GroupCall::PartOfCall(call)
                        if *call_id == call.id || floor_idle && *call_id < call.id =>
                    {
                        (call.id, call.start_time) = (*call_id, *start_time);
                        (call.probed, call.announce_at) = (false, periodic(view, fx));
                        call.active = call.active.max(view.now.before(idle));
                    }
                    GroupCall::PartOfCall(_) => {}
                    // Joining a call in its last moments would only end it again.
                    _ if idle + FRESH > info.group.hang_time && !idle.is_zero() => {}
                    _ => {
                        let known = view
                            .directory
                            .members(info.tag)
                            .find(|known| known.user_id() == *originator);
                        let user = known.unwrap_or(&frame.credential).user.clone();
                        self.join(view, fx, info, *call_id, &user, idle);
                    }
                }
            }
            _ => {}
        }
    }

    pub(crate) fn announcement(
        &self,
        view: View<'_>,
        info: &CallInfo<'_>,
        confirm: bool,
    ) -> Vec<Message> {
        let GroupCall::PartOfCall(call) = self else { return Vec::new() };
        let announcement = Monp::GroupCallAnnouncement {
            call_id: call.id,
            call_type: info.kind(),
            refresh: view.timers().tfg2.as_millis().min(u16::MAX.into()) as u16,
            start_time: call.start_time,
            change_time: call.start_time,
            group_id: info.group_id(view),
            sdp: info.sdp(view, call.id),
            originator: call.originator.clone(),
            changer: info
                .changer
                .map_or_else(|| call.originator.clone(), |user| view.local.credential.uri_of(user)),
            optional: Optional { confirm, probe_response: call.probed, location: None },
        };
        // Rounded up, so that passing it to and fro can never keep a call alive.
        let seconds = (view.now - call.active).as_secs_f32().ceil() as u32;
        vec![Message::Monp(announcement), Message::Idle { seconds }]
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, info: &CallInfo<'_>) {
        let GroupCall::PartOfCall(call) = self else { return };
        if view.now >= call.active + info.group.hang_time {
            self.end(fx, info.group, CallEnd::Idle);
        } else if view.now >= call.announce_at {
            let messages = self.announcement(view, info, false);
            fx.send(Scope::Group(info.tag), TrafficClass::Control, messages);
            if let GroupCall::PartOfCall(call) = self {
                (call.probed, call.announce_at) = (false, periodic(view, fx));
            }
        }
    }

    pub(crate) fn end(&mut self, fx: &mut Effects, group: &Group, reason: CallEnd) {
        if matches!(std::mem::take(self), GroupCall::PartOfCall(_)) {
            fx.emit(Event::CallEnded { group: group.name.clone(), reason });
        }
    }

    pub(crate) fn next_deadline(&self, group: &Group) -> Time {
        let GroupCall::PartOfCall(call) = self else { return Time::NEVER };
        call.announce_at.min(call.active + group.hang_time)
    }
}

/// Every member runs TFG2 and restarts it on hearing another, so one announces in each period.
fn periodic(view: View<'_>, fx: &mut Effects) -> Time {
    let refresh = view.timers().tfg2;
    fx.random_time_within(view.now, refresh * 2 / 3) + refresh * 2 / 3
}
