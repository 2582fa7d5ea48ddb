//! The group call (TS 24.379 10.2.2).
//!
//! Every floor claim names its call. So any frame of a talker is enough for late entry or for
//! merging two calls, and no decision depends on a clock.

use std::time::Duration;

use strum::IntoStaticStr;

use crate::api::{CallEnd, CallType, Event};
use crate::base::ids::GroupId;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{Group, User};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Monp, Optional, UnixTime};
use crate::wire::sdp;

/// The value of TFG2 after a probe: a member announces the call within this time.
const PROBE_ANSWER: Duration = ms(83);
/// Late entry into a call that has been silent for longer than this plays no tone.
const FRESH: Duration = secs(2);

#[derive(Clone)]
pub(crate) struct Ongoing {
    pub id: u16,
    originator: String,
    start_time: UnixTime,
    /// The call's type as it was last seen, and when it became that.
    kind: CallKind,
    change_time: UnixTime,
    /// When someone last talked. The hang time, T230, counts from here.
    active: Time,
    /// When to announce the call next (TFG2).
    announce_at: Time,
    probed: bool,
}

impl Ongoing {
    /// Notes a change of the call's type. The user who upgrades a call announces that at once (TS
    /// 24.379 10.2.3).
    fn follow_type(&mut self, view: View<'_>, info: &CallInfo<'_>) {
        if std::mem::replace(&mut self.kind, info.kind()) == info.kind() {
            return;
        }
        self.change_time = view.unix_time();
        let is_upgrade = matches!(self.kind, CallKind::Emergency | CallKind::ImminentPeril);
        if is_upgrade && info.changer == Some(&view.local.member.user) {
            self.announce_at = view.now;
        }
    }
}

#[derive(Clone, Default, IntoStaticStr)]
pub(crate) enum GroupCall {
    /// S1.
    #[default]
    StartStop,
    /// State S2. The floor's contention window takes the place of TFG1.
    WaitingForAnnouncement,
    /// S3.
    PartOfCall(Ongoing),
}

/// What the call's messages say of its group.
pub(crate) struct CallInfo<'a> {
    pub group: &'a Group,
    pub group_id: GroupId,
    pub call_type: CallType,
    /// The user who last changed the call's type.
    pub changer: Option<&'a User>,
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
        sdp::describe(call_id, view.local.profile.config.network.ipv4, self.group.queue_depth > 0)
    }

    pub(crate) fn group_uri(&self, view: View<'_>) -> String {
        view.local.member.uri_of(&self.group.name)
    }
}

impl GroupCall {
    pub(crate) fn id(&self) -> Option<u16> {
        let GroupCall::PartOfCall(call) = self else { return None };
        Some(call.id)
    }

    pub(super) fn set_state(&mut self, view: View<'_>, group: &Group, state: GroupCall) {
        let from: &str = (&*self).into();
        let to: &str = (&state).into();
        if from != to {
            let group = view.local.group_named(&group.name);
            tracing::debug!(device = ?view.local.node.device, ?group, from, to, "group call");
        }
        *self = state;
    }

    pub(crate) fn probe(&mut self, view: View<'_>, fx: &mut Effects, info: &CallInfo<'_>) {
        if matches!(self, GroupCall::StartStop) {
            self.set_state(view, info.group, GroupCall::WaitingForAnnouncement);
            let probe = Monp::GroupCallProbe { group_id: info.group_uri(view) };
            fx.send(Scope::Group(info.group_id), TrafficClass::Control, vec![Message::Monp(probe)]);
        }
    }

    /// Records that `user` talks, or asks for acknowledgements, in the call `id`. Returns whether
    /// this handset has newly joined the call.
    pub(crate) fn join_or_continue(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        info: &CallInfo<'_>,
        id: u16,
        user: &User,
    ) -> bool {
        if let GroupCall::PartOfCall(call) = self {
            call.id = id;
            call.active = view.now;
            return false;
        }
        self.join(view, fx, info, id, user, Duration::ZERO);
        true
    }

    /// Has the call announced at once, as its originator must.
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
        user: &User,
        idle: Duration,
    ) {
        let own = *user == view.local.member.user;
        let state = GroupCall::PartOfCall(Ongoing {
            id,
            originator: view.local.member.uri_of(&user.name),
            start_time: view.unix_time(),
            kind: info.kind(),
            change_time: view.unix_time(),
            active: view.now.before(idle),
            announce_at: periodic(view, fx),
            probed: false,
        });
        self.set_state(view, info.group, state);
        let group = info.group.name.clone();
        let call_type = info.call_type;
        fx.emit(Event::CallStarted { group, user: user.name.clone(), call_type });
        match call_type {
            _ if own || idle > FRESH => {}
            CallType::Emergency | CallType::ImminentPeril | CallType::System => {
                fx.play_tone(Tone::Emergency)
            }
            _ if view.local.preferences.call_tone_off => {}
            _ => fx.play_tone(Tone::CallStart),
        }
    }

    /// Takes a probe or an announcement. Two calls merge only while `floor_idle` is true, because
    /// the talker's call ID prevails otherwise.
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
                call.probed = true;
                call.announce_at = fx.random_time_within(view.now, spread);
            }
            (Some(Monp::GroupCallAnnouncement { call_id, originator, start_time, .. }), state) => {
                let idle = find!(frame, Message::Idle { seconds } => secs((*seconds).into()));
                let idle = idle.unwrap_or_default();
                match state {
                    GroupCall::PartOfCall(call)
                        if *call_id == call.id || floor_idle && *call_id < call.id =>
                    {
                        call.id = *call_id;
                        call.start_time = *start_time;
                        call.probed = false;
                        call.announce_at = periodic(view, fx);
                        call.active = call.active.max(view.now.before(idle));
                    }
                    GroupCall::PartOfCall(_) => {}
                    // A call that is about to reach its hang time is not joined, because it would
                    // end again at once.
                    _ if idle + FRESH > info.group.hang_time && !idle.is_zero() => {}
                    _ => {
                        let known = view
                            .directory
                            .members(info.group_id)
                            .find(|known| known.uri() == *originator);
                        let user = &known.unwrap_or(&frame.sender).user;
                        self.join(view, fx, info, *call_id, user, idle);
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
            change_time: call.change_time,
            group_id: info.group_uri(view),
            sdp: info.sdp(view, call.id),
            originator: call.originator.clone(),
            changer: info.changer.map_or_else(
                || call.originator.clone(),
                |user| view.local.member.uri_of(&user.name),
            ),
            optional: Optional { confirm, probe_response: call.probed, location: None },
        };
        // The idle time is rounded up, so that members who pass it to and fro can never keep a call
        // alive.
        let seconds = (view.now - call.active).as_secs_f32().ceil() as u32;
        vec![Message::Monp(announcement), Message::Idle { seconds }]
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, info: &CallInfo<'_>) {
        let GroupCall::PartOfCall(call) = self else { return };
        call.follow_type(view, info);
        if view.now >= call.active + info.group.hang_time {
            self.end(view, fx, info.group, CallEnd::Idle);
        } else if view.now >= call.announce_at {
            let messages = self.announcement(view, info, false);
            fx.send(Scope::Group(info.group_id), TrafficClass::Control, messages);
            if let GroupCall::PartOfCall(call) = self {
                call.probed = false;
                call.announce_at = periodic(view, fx);
            }
        }
    }

    pub(crate) fn end(&mut self, view: View<'_>, fx: &mut Effects, group: &Group, reason: CallEnd) {
        let was_in_call = self.id().is_some();
        self.set_state(view, group, GroupCall::StartStop);
        if was_in_call {
            fx.emit(Event::CallEnded { group: group.name.clone(), reason });
        }
    }

    pub(crate) fn next_deadline(&self, group: &Group) -> Time {
        let GroupCall::PartOfCall(call) = self else { return Time::NEVER };
        call.announce_at.min(call.active + group.hang_time)
    }
}

/// Draws the next expiry of TFG2. Every member restarts TFG2 when another announces, so about one
/// member announces in each period.
fn periodic(view: View<'_>, fx: &mut Effects) -> Time {
    let refresh = view.timers().tfg2;
    fx.random_time_within(view.now, refresh * 2 / 3) + refresh * 2 / 3
}
