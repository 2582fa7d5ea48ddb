//! Private calls (TS 24.379 11.2.2 and 11.2.3, mended).
//!
//! Set-up travels under the key that the two handsets share. The caller draws the call's key and
//! seals it to an ephemeral key of each handset that answers.

mod callee;
mod caller;
mod emergency;

use std::time::Duration;

use self::callee::CALLER_GONE;
use self::caller::Leg;
use self::emergency::Emergency;
use crate::api::{CallEnd, CallTarget, CallType, Event, PrivateCallState, PrivateCallStatus};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Secret;
use crate::base::ids::{DeviceId, NameTag};
use crate::base::time::{Time, earliest, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::floor::{Floor, Rules};
use crate::mesh::view::View;
use crate::profile::SecondTalker;
use crate::wire::ext::call::PrivateDetail;
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{Monp, Reason};
use crate::wire::sdp;

const KEY_PURPOSE: &str = "call key 1";
const KEEP_ALIVE: Duration = secs(2);
const LOST_AFTER: Duration = secs(15);
const TALK_LIMIT: Duration = secs(120);
/// A user needs this long to notice that the other side has ended the call.
const NOTICING_AN_END: Duration = secs(2);
const MAX_PENDING_RELEASES: usize = 16;

/// A message that is sent again until it is answered or its counter runs out.
#[derive(Clone, Copy)]
struct RetryCounter {
    next: Time,
    left: u8,
}

impl RetryCounter {
    fn new(view: View<'_>) -> RetryCounter {
        RetryCounter { next: view.now, left: view.timers().cfp1 }
    }

    /// `Some(true)` to send now, `None` when it has run out.
    fn due(&mut self, view: View<'_>) -> Option<bool> {
        if view.now < self.next {
            return Some(false);
        }
        self.left = self.left.checked_sub(1)?;
        self.next = view.now + view.timers().tfp1.max(view.link.rtt);
        Some(true)
    }
}

#[derive(Clone)]
enum State {
    /// P2, with TFP9.
    WaitingForResponse { until: Time, delivered: bool },
    /// P5 before the user answers, with TFP2.
    Ringing { until: Time, ring_at: Time, invited: Time },
    /// P5 after, with TFP4.
    Accepting { ephemeral: Secret, retry: RetryCounter },
    /// P4.
    Ongoing { since: Time, active: Time, heard: Time, keep_alive_at: Time },
}

#[derive(Clone)]
pub(crate) struct PrivateCall {
    parties: Parties,
    /// The caller's.
    pub priority: u8,
    /// The other user's handsets: all that were invited, or the one that called.
    legs: Vec<Leg>,
    state: State,
    pub key: Option<Secret>,
    emergency: Emergency,
    /// The user placed, answered or upgraded the call, so in their emergency it keeps the button.
    pub is_chosen_for_emergency: bool,
    pub floor: Floor,
    /// Tells this call from earlier ones, for a press that was meant for one of those.
    pub number: u32,
}

#[derive(Clone)]
struct Parties {
    call_id: u16,
    peer: String,
    is_caller: bool,
}

impl Parties {
    /// The call ID, caller and callee, which keep their places in every message of the call.
    fn named(&self, view: View<'_>) -> (u16, String, String) {
        let (own, peer) =
            (view.local.credential.user_id(), view.local.credential.uri_of(&self.peer));
        if self.is_caller { (self.call_id, own, peer) } else { (self.call_id, peer, own) }
    }

    fn sdp(&self, view: View<'_>) -> String {
        sdp::describe(self.call_id, view.local.profile.assignment.network.ipv4, true)
    }

    fn release(&self, view: View<'_>) -> Monp {
        let (call_id, caller, callee) = self.named(view);
        Monp::PrivateCallRelease { call_id, caller, callee }
    }

    fn reject(&self, view: View<'_>, reason: Reason) -> Monp {
        let (call_id, caller, callee) = self.named(view);
        Monp::PrivateCallReject { call_id, reason, caller, callee }
    }
}

fn send(fx: &mut Effects, to: DeviceId, monp: Monp, detail: Option<PrivateDetail>) {
    let messages = [Some(Message::Monp(monp)), detail.map(Message::Private)];
    fx.send(Scope::Unicast(to), TrafficClass::Control, messages.into_iter().flatten().collect());
}

#[derive(Clone, Default)]
pub(crate) struct PrivateCalls {
    pub call: Option<PrivateCall>,
    calls_made: u32,
    /// P3: a release that is still to be acknowledged.
    pending_releases: Vec<(DeviceId, Parties, RetryCounter)>,
    /// P1: calls that are over, and what a late set-up request for them is told.
    ended: BoundedMap<(NameTag, u16), Reason, 32>,
    /// The other user of the last call, and when it ended, unless this user ended it.
    lost_call: Option<(String, Time)>,
}

impl PrivateCalls {
    fn begin(
        &mut self,

        fx: &mut Effects,
        parties: Parties,
        priority: u8,
        legs: Vec<Leg>,
        state: State,
    ) -> &mut PrivateCall {
        let rules =
            Rules { queue_depth: 4, talk_limit: TALK_LIMIT, second_talker: SecondTalker::None };
        let mut floor = Floor::new(Scope::Call, CallTarget::User(parties.peer.clone()), rules, fx);
        floor.call_id = parties.call_id;
        self.calls_made += 1;
        let (emergency, number) = (Emergency::default(), self.calls_made);
        self.call.insert(PrivateCall {
            parties,
            priority,
            legs,
            state,
            key: None,
            emergency,
            is_chosen_for_emergency: false,
            floor,
            number,
        })
    }

    /// The call that a press belongs to: any but one that merely rings here.
    pub(crate) fn engaged(&self) -> Option<&PrivateCall> {
        self.call.as_ref().filter(|call| !matches!(call.state, State::Ringing { .. }))
    }

    pub(crate) fn choose_for_emergency(&mut self) {
        if let Some(call) = &mut self.call {
            call.is_chosen_for_emergency = true;
        }
    }

    /// A call that the user chose before their emergency began is a routine one.
    pub(crate) fn forget_emergency_choice(&mut self) {
        if let Some(call) = &mut self.call {
            call.is_chosen_for_emergency = false;
        }
    }

    /// The other user of a call that has ended so lately that this user may not have noticed.
    pub(crate) fn just_lost_call(&self, now: Time) -> Option<&str> {
        let (user, ended) = self.lost_call.as_ref()?;
        (now - *ended < NOTICING_AN_END && self.engaged().is_none()).then_some(user)
    }

    /// The user has shown that they know the call is over.
    pub(crate) fn forget_lost_call(&mut self) {
        self.lost_call = None;
    }

    /// Ends a call that this user did not ask to end.
    fn lose_call(&mut self, view: View<'_>, fx: &mut Effects, reason: CallEnd) {
        self.record_lost_call(view.now);
        self.hang_up(view, fx, reason);
    }

    fn record_lost_call(&mut self, now: Time) {
        if let Some(call) = self.engaged() {
            self.lost_call = Some((call.parties.peer.clone(), now));
        }
    }

    /// Ends the call and tells the other side. Tells whether there was one.
    pub(crate) fn hang_up(&mut self, view: View<'_>, fx: &mut Effects, reason: CallEnd) -> bool {
        let Some(call) = &self.call else { return false };
        let (parties, legs) = (call.parties.clone(), call.legs.clone());
        if matches!(call.state, State::Ringing { .. }) {
            let (wire, reason) = match reason {
                CallEnd::HungUp | CallEnd::Rejected => (Reason::Reject, CallEnd::Rejected),
                CallEnd::PreEmpted => (Reason::Busy, reason),
                _ => (Reason::Failed, reason),
            };
            legs.iter().for_each(|leg| send(fx, leg.identity, parties.reject(view, wire), None));
            self.end(view, fx, reason, wire);
        } else {
            legs.iter().for_each(|leg| self.send_release(view, leg.identity, &parties));
            self.end(view, fx, reason, Reason::Failed);
        }
        true
    }

    fn send_release(&mut self, view: View<'_>, to: DeviceId, parties: &Parties) {
        if self.pending_releases.len() == MAX_PENDING_RELEASES {
            self.pending_releases.remove(0);
        }
        self.pending_releases.push((to, parties.clone(), RetryCounter::new(view)));
    }

    fn end(&mut self, view: View<'_>, fx: &mut Effects, reason: CallEnd, late_answer: Reason) {
        let Some(mut call) = self.call.take() else { return };
        call.floor.close(view, fx);
        self.ended.insert((NameTag::of(&call.parties.peer), call.parties.call_id), late_answer);
        fx.emit(Event::PrivateCallEnded { user: call.parties.peer, reason });
        fx.play_tone(Tone::CallEnd);
    }

    /// A frame under the call's key.
    pub(crate) fn handle_call_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        let Some(call) = &mut self.call else { return };
        let party =
            [&call.parties.peer, &view.local.credential.user].contains(&&frame.credential.user);
        if let State::Ongoing { heard, .. } = &mut call.state
            && party
        {
            if frame.credential.user == call.parties.peer {
                *heard = view.now;
                if let Some(theirs) =
                    find!(frame, Message::Private(PrivateDetail::KeepAlive(it)) => it)
                {
                    call.emergency.reconcile(*theirs, view.now);
                }
            }
            call.floor.handle_frame(view, fx, frame, call.urgency());
        }
    }

    /// A frame for this handset alone. `is_in_emergency` is about this handset's user.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        is_in_emergency: bool,
    ) {
        use Monp::*;
        let Some(monp) = find!(frame, Message::Monp(monp) => monp) else { return };
        let from = frame.node.identity;
        let is_current = |call_id: &u16| {
            let parties = self.call.as_ref().map(|call| &call.parties);
            parties.is_some_and(|parties| {
                parties.call_id == *call_id && parties.peer == frame.credential.user
            })
        };
        match monp {
            PrivateCallSetupRequest { call_id, .. } if is_current(call_id) => {
                self.handle_setup_again(view, fx, frame, monp)
            }
            PrivateCallSetupRequest { .. } => {
                self.handle_setup(view, fx, frame, monp, is_in_emergency)
            }
            PrivateCallRinging { call_id, .. } if is_current(call_id) => {
                self.handle_ringing(view, fx, from)
            }
            PrivateCallAccept { call_id, .. } if is_current(call_id) => {
                self.handle_accept(view, fx, frame)
            }
            PrivateCallAcceptAck { call_id, .. } if is_current(call_id) => {
                self.handle_key(view, fx, frame)
            }
            PrivateCallReject { call_id, reason, .. } if is_current(call_id) => {
                self.handle_reject(view, fx, from, *reason)
            }
            PrivateEmergencyCallCancel { call_id, .. }
            | PrivateEmergencyCallCancelAck { call_id, .. }
                if is_current(call_id) =>
            {
                self.call.iter_mut().for_each(|call| call.handle_emergency(view, fx, frame, monp));
            }
            PrivateCallRelease { call_id, caller, callee } => {
                let current = is_current(call_id);
                let ack = PrivateCallReleaseAck {
                    call_id: *call_id,
                    caller: caller.clone(),
                    callee: callee.clone(),
                };
                send(fx, from, ack, None);
                if current {
                    self.handle_release(view, fx, from);
                }
                // It may have overtaken the set-up request.
                self.ended.insert((NameTag::of(&frame.credential.user), *call_id), Reason::Failed);
            }
            PrivateCallReleaseAck { call_id, .. } => {
                self.pending_releases
                    .retain(|(to, parties, _)| (*to, parties.call_id) != (from, *call_id));
            }
            _ => {}
        }
    }

    /// The call ends for the other user's remaining handsets too.
    fn handle_release(&mut self, view: View<'_>, fx: &mut Effects, from: DeviceId) {
        let Some(call) = &self.call else { return };
        let (parties, legs) = (call.parties.clone(), call.legs.clone());
        for leg in legs.iter().filter(|leg| leg.identity != from) {
            self.send_release(view, leg.identity, &parties);
        }
        self.record_lost_call(view.now);
        self.end(view, fx, CallEnd::HungUp, Reason::Failed);
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.handle_call_timeout(view, fx);
        self.pending_releases.retain_mut(|(to, parties, retry)| {
            let due = retry.due(view);
            if due == Some(true) {
                send(fx, *to, parties.release(view), None);
            }
            due.is_some()
        });
    }

    fn handle_call_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        let Some(call) = &mut self.call else { return };
        let is_revoked = |leg: &Leg| view.directory.is_revoked(leg.identity);
        // One that has joined has the call's key, and would hear it to the end.
        let revoked = call.legs.iter().all(is_revoked)
            || call.legs.iter().any(|leg| leg.joined && is_revoked(leg));
        let over = call
            .invite(view, fx)
            .or_else(|| call.handle_timeout(view, fx))
            .or(revoked.then_some(CallEnd::Lost));
        if let Some(reason) = over {
            self.lose_call(view, fx, reason);
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        let pending_releases = self.pending_releases.iter().map(|(.., retry)| retry.next);
        earliest(pending_releases.chain(self.call.as_ref().map(|call| call.next_deadline(view))))
    }
}

impl PrivateCall {
    pub(crate) fn peer(&self) -> &str {
        &self.parties.peer
    }

    pub(crate) fn is_ongoing(&self) -> bool {
        matches!(self.state, State::Ongoing { .. })
    }

    pub(crate) fn urgency(&self) -> Urgency {
        if self.emergency.is_active() { Urgency::SharedEmergency } else { Urgency::Normal }
    }

    fn call_type(&self) -> CallType {
        self.urgency().call_type()
    }

    fn start(&mut self, view: View<'_>, fx: &mut Effects) {
        self.state = State::Ongoing {
            since: view.now,
            active: view.now,
            heard: view.now,
            keep_alive_at: view.now + KEEP_ALIVE,
        };
        let (user, call_type) = (self.parties.peer.clone(), self.call_type());
        fx.emit(Event::PrivateCallStarted { user, call_type, priority: self.priority });
        fx.play_tone(if self.emergency.is_active() { Tone::Emergency } else { Tone::CallStart });
    }

    /// Why the call is over, if it is.
    fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) -> Option<CallEnd> {
        self.handle_emergency_timeout(view, fx);
        self.floor.handle_timeout(view, fx);
        let talking = self.floor.talkers(view)[0].is_some();
        match &mut self.state {
            State::WaitingForResponse { until, .. } => {
                (view.now >= *until).then_some(CallEnd::NoAnswer)
            }
            State::Ringing { .. } | State::Accepting { .. } => self.handle_callee_timeout(view, fx),
            State::Ongoing { active, keep_alive_at, .. } => {
                if talking {
                    *active = view.now;
                }
                if view.now >= *keep_alive_at {
                    *keep_alive_at = view.now + KEEP_ALIVE;
                    fx.send(
                        Scope::Call,
                        TrafficClass::Control,
                        vec![Message::Private(PrivateDetail::KeepAlive(
                            self.emergency.view_of_call(),
                        ))],
                    );
                }
                self.limits(view)
                    .into_iter()
                    .find(|(at, _)| view.now >= *at)
                    .map(|(_, reason)| reason)
            }
        }
    }

    fn limits(&self, view: View<'_>) -> Vec<(Time, CallEnd)> {
        let State::Ongoing { since, active, heard, .. } = self.state else { return Vec::new() };
        let mut limits = vec![(heard + LOST_AFTER, CallEnd::Lost)];
        // No timer of convenience ends an emergency call.
        if !self.emergency.is_active() {
            limits.push((active + view.timers().private_hang_time, CallEnd::Idle));
            limits.push((since + view.timers().tfp5, CallEnd::TimeLimit));
        }
        limits
    }

    fn next_deadline(&self, view: View<'_>) -> Time {
        let own = match &self.state {
            State::WaitingForResponse { until, .. } => *until,
            State::Ringing { until, ring_at, invited } => {
                earliest([*until, *ring_at, *invited + CALLER_GONE])
            }
            State::Accepting { retry, .. } => retry.next,
            State::Ongoing { keep_alive_at, .. } => *keep_alive_at,
        };
        let limits = self.limits(view).into_iter().map(|(at, _)| at);
        let others = [own, self.floor.next_deadline(view), self.emergency.next_deadline(view)];
        earliest(self.legs.iter().map(Leg::next_deadline).chain(limits).chain(others))
    }

    pub(crate) fn status(&self) -> PrivateCallStatus {
        let state = match self.state {
            State::WaitingForResponse { .. } => PrivateCallState::Calling,
            State::Ringing { .. } => PrivateCallState::Ringing,
            State::Accepting { .. } => PrivateCallState::Connecting,
            State::Ongoing { .. } => PrivateCallState::Active,
        };
        PrivateCallStatus {
            user: self.parties.peer.clone(),
            state,
            call_type: self.call_type(),
            priority: self.priority,
        }
    }
}
