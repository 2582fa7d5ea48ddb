//! Private calls (TS 24.379 11.2.2 and 11.2.3, mended).
//!
//! Set-up travels under the key that the two handsets share. The caller draws the call's key and
//! seals it to an ephemeral key of each handset that answers.

mod callee;
mod caller;
mod emergency;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::caller::Leg;
use self::emergency::{Emergency, Standing};
use crate::api::{CallEnd, CallType, Event, On, PrivateCallState, PrivateCallStatus};
use crate::context::Context;
use crate::crypto::{SealingKey, Secret};
use crate::floor::{Floor, Rules, Urgency};
use crate::ids::{Identity, NameTag, Ssrc};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::SecondTalker;
use crate::table::Table;
use crate::time::{Time, earliest, secs};
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::{Monp, Reason};
use crate::wire::sdp;

const KEY_PURPOSE: &str = "call key 1";
const KEEP_ALIVE: Duration = secs(2);
const LOST_AFTER: Duration = secs(15);
const TALK_LIMIT: Duration = secs(120);
/// A user needs this long to notice that the other side has ended the call.
const NOTICING_AN_END: Duration = secs(2);
const MAX_FAREWELLS: usize = 16;

/// What the standard's private call messages lack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PrivateDetail {
    Invitation { forced: bool, priority: u8 },
    Ephemeral(SealingKey),
    Key { to: Ssrc, sealed: Vec<u8> },
    StillHere(Standing),
}

/// A message that is sent again until it is answered or its counter runs out.
#[derive(Clone, Copy)]
struct Retry {
    next: Time,
    left: u8,
}

impl Retry {
    fn new(cx: &Context) -> Retry {
        Retry { next: cx.now, left: cx.timers().cfp1 }
    }

    /// `Some(true)` to send now, `None` when it has run out.
    fn due(&mut self, cx: &Context) -> Option<bool> {
        if cx.now < self.next {
            return Some(false);
        }
        self.left = self.left.checked_sub(1)?;
        self.next = cx.now + cx.timers().tfp1.max(cx.pace.round_trip);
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
    Accepting { ephemeral: Secret, retry: Retry },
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
    fn named(&self, cx: &Context) -> (u16, String, String) {
        let (own, peer) = (cx.credential.user_id(), cx.credential.uri_of(&self.peer));
        if self.is_caller { (self.call_id, own, peer) } else { (self.call_id, peer, own) }
    }

    fn sdp(&self, cx: &Context) -> String {
        sdp::describe(self.call_id, cx.profile.assignment.network.ipv4, true)
    }

    fn release(&self, cx: &Context) -> Monp {
        let (call_id, caller, callee) = self.named(cx);
        Monp::PrivateCallRelease { call_id, caller, callee }
    }

    fn reject(&self, cx: &Context, reason: Reason) -> Monp {
        let (call_id, caller, callee) = self.named(cx);
        Monp::PrivateCallReject { call_id, reason, caller, callee }
    }
}

fn send(cx: &mut Context, to: Identity, monp: Monp, detail: Option<PrivateDetail>) {
    let messages = [Some(Message::Monp(monp)), detail.map(Message::Private)];
    cx.send(Scope::Pair(to), Class::Control, messages.into_iter().flatten().collect());
}

#[derive(Clone, Default)]
pub(crate) struct PrivateCalls {
    pub call: Option<PrivateCall>,
    calls_made: u32,
    /// P3: a release that is still to be acknowledged.
    farewells: Vec<(Identity, Parties, Retry)>,
    /// P1: calls that are over, and what a late set-up request for them is told.
    ended: Table<(NameTag, u16), Reason, 32>,
    /// The other user of the last call, and when it ended, unless this user ended it.
    lost_call: Option<(String, Time)>,
}

impl PrivateCalls {
    fn begin(
        &mut self,
        cx: &mut Context,
        parties: Parties,
        priority: u8,
        legs: Vec<Leg>,
        state: State,
    ) -> &mut PrivateCall {
        let rules =
            Rules { queue_depth: 4, talk_limit: TALK_LIMIT, second_talker: SecondTalker::None };
        let mut floor = Floor::new(Scope::Call, On::User(parties.peer.clone()), rules, cx);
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
    fn lose_call(&mut self, cx: &mut Context, reason: CallEnd) {
        self.note_lost_call(cx.now);
        self.hang_up(cx, reason);
    }

    fn note_lost_call(&mut self, now: Time) {
        if let Some(call) = self.engaged() {
            self.lost_call = Some((call.parties.peer.clone(), now));
        }
    }

    /// Ends the call and tells the other side. Tells whether there was one.
    pub(crate) fn hang_up(&mut self, cx: &mut Context, reason: CallEnd) -> bool {
        let Some(call) = &self.call else { return false };
        let (parties, legs) = (call.parties.clone(), call.legs.clone());
        if matches!(call.state, State::Ringing { .. }) {
            let (wire, reason) = match reason {
                CallEnd::HungUp | CallEnd::Rejected => (Reason::Reject, CallEnd::Rejected),
                CallEnd::PreEmpted => (Reason::Busy, reason),
                _ => (Reason::Failed, reason),
            };
            legs.iter().for_each(|leg| send(cx, leg.identity, parties.reject(cx, wire), None));
            self.end(cx, reason, wire);
        } else {
            legs.iter().for_each(|leg| self.bid_farewell(cx, leg.identity, &parties));
            self.end(cx, reason, Reason::Failed);
        }
        true
    }

    fn bid_farewell(&mut self, cx: &Context, to: Identity, parties: &Parties) {
        if self.farewells.len() == MAX_FAREWELLS {
            self.farewells.remove(0);
        }
        self.farewells.push((to, parties.clone(), Retry::new(cx)));
    }

    fn end(&mut self, cx: &mut Context, reason: CallEnd, late_answer: Reason) {
        let Some(mut call) = self.call.take() else { return };
        call.floor.close(cx);
        self.ended.insert((NameTag::of(&call.parties.peer), call.parties.call_id), late_answer);
        cx.tell(Event::PrivateCallEnded { user: call.parties.peer, reason });
        cx.sound(Tone::CallEnd);
    }

    /// A frame under the call's key.
    pub(crate) fn hear_in_call(&mut self, cx: &mut Context, frame: &Incoming) {
        let Some(call) = &mut self.call else { return };
        let party = [&call.parties.peer, &cx.credential.user].contains(&&frame.credential.user);
        if let State::Ongoing { heard, .. } = &mut call.state
            && party
        {
            if frame.credential.user == call.parties.peer {
                *heard = cx.now;
                if let Some(theirs) =
                    find!(frame, Message::Private(PrivateDetail::StillHere(it)) => it)
                {
                    call.emergency.reconcile(*theirs, cx.now);
                }
            }
            call.floor.hear(cx, frame, call.urgency());
        }
    }

    /// A frame for this handset alone. `is_in_emergency` is about this handset's user.
    pub(crate) fn hear(&mut self, cx: &mut Context, frame: &Incoming, is_in_emergency: bool) {
        use Monp::*;
        let Some(monp) = find!(frame, Message::Monp(monp) => monp) else { return };
        let from = frame.station.identity;
        let is_current = |call_id: &u16| {
            let parties = self.call.as_ref().map(|call| &call.parties);
            parties.is_some_and(|parties| {
                parties.call_id == *call_id && parties.peer == frame.credential.user
            })
        };
        match monp {
            PrivateCallSetupRequest { call_id, .. } if is_current(call_id) => {
                self.hear_setup_again(cx, frame, monp)
            }
            PrivateCallSetupRequest { .. } => self.hear_setup(cx, frame, monp, is_in_emergency),
            PrivateCallRinging { call_id, .. } if is_current(call_id) => {
                self.hear_ringing(cx, from)
            }
            PrivateCallAccept { call_id, .. } if is_current(call_id) => self.hear_accept(cx, frame),
            PrivateCallAcceptAck { call_id, .. } if is_current(call_id) => self.hear_key(cx, frame),
            PrivateCallReject { call_id, reason, .. } if is_current(call_id) => {
                self.hear_reject(cx, from, *reason)
            }
            PrivateEmergencyCallCancel { call_id, .. }
            | PrivateEmergencyCallCancelAck { call_id, .. }
                if is_current(call_id) =>
            {
                self.call.iter_mut().for_each(|call| call.hear_emergency(cx, frame, monp));
            }
            PrivateCallRelease { call_id, caller, callee } => {
                let current = is_current(call_id);
                let ack = PrivateCallReleaseAck {
                    call_id: *call_id,
                    caller: caller.clone(),
                    callee: callee.clone(),
                };
                send(cx, from, ack, None);
                if current {
                    self.hear_release(cx, from);
                }
                // It may have overtaken the set-up request.
                self.ended.insert((NameTag::of(&frame.credential.user), *call_id), Reason::Failed);
            }
            PrivateCallReleaseAck { call_id, .. } => {
                self.farewells
                    .retain(|(to, parties, _)| (*to, parties.call_id) != (from, *call_id));
            }
            _ => {}
        }
    }

    /// The call ends for the other user's remaining handsets too.
    fn hear_release(&mut self, cx: &mut Context, from: Identity) {
        let Some(call) = &self.call else { return };
        let (parties, legs) = (call.parties.clone(), call.legs.clone());
        for leg in legs.iter().filter(|leg| leg.identity != from) {
            self.bid_farewell(cx, leg.identity, &parties);
        }
        self.note_lost_call(cx.now);
        self.end(cx, CallEnd::HungUp, Reason::Failed);
    }

    pub(crate) fn tick(&mut self, cx: &mut Context) {
        self.farewells.retain_mut(|(to, parties, retry)| {
            let due = retry.due(cx);
            if due == Some(true) {
                send(cx, *to, parties.release(cx), None);
            }
            due.is_some()
        });
        let Some(call) = &mut self.call else { return };
        let is_revoked = |leg: &Leg| cx.directory.is_revoked(leg.identity);
        // One that has joined has the call's key, and would hear it to the end.
        let revoked = call.legs.iter().all(is_revoked)
            || call.legs.iter().any(|leg| leg.joined && is_revoked(leg));
        let over = call.invite(cx).or_else(|| call.tick(cx)).or(revoked.then_some(CallEnd::Lost));
        if let Some(reason) = over {
            self.lose_call(cx, reason);
        }
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        let farewells = self.farewells.iter().map(|(.., retry)| retry.next);
        earliest(farewells.chain(self.call.as_ref().map(|call| call.deadline(cx))))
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

    fn start(&mut self, cx: &mut Context) {
        self.state = State::Ongoing {
            since: cx.now,
            active: cx.now,
            heard: cx.now,
            keep_alive_at: cx.now + KEEP_ALIVE,
        };
        let (user, call_type) = (self.parties.peer.clone(), self.call_type());
        cx.tell(Event::PrivateCallStarted { user, call_type, priority: self.priority });
        cx.sound(if self.emergency.is_active() { Tone::Emergency } else { Tone::CallStart });
    }

    /// Why the call is over, if it is.
    fn tick(&mut self, cx: &mut Context) -> Option<CallEnd> {
        self.tick_emergency(cx);
        self.floor.tick(cx);
        let talking = self.floor.talkers(cx)[0].is_some();
        match &mut self.state {
            State::WaitingForResponse { until, .. } => {
                (cx.now >= *until).then_some(CallEnd::NoAnswer)
            }
            State::Ringing { .. } | State::Accepting { .. } => self.tick_callee(cx),
            State::Ongoing { active, keep_alive_at, .. } => {
                if talking {
                    *active = cx.now;
                }
                if cx.now >= *keep_alive_at {
                    *keep_alive_at = cx.now + KEEP_ALIVE;
                    cx.send(
                        Scope::Call,
                        Class::Control,
                        vec![Message::Private(PrivateDetail::StillHere(self.emergency.standing()))],
                    );
                }
                self.limits(cx).into_iter().find(|(at, _)| cx.now >= *at).map(|(_, reason)| reason)
            }
        }
    }

    fn limits(&self, cx: &Context) -> Vec<(Time, CallEnd)> {
        let State::Ongoing { since, active, heard, .. } = self.state else { return Vec::new() };
        let mut limits = vec![(heard + LOST_AFTER, CallEnd::Lost)];
        // No timer of convenience ends an emergency call.
        if !self.emergency.is_active() {
            limits.push((active + cx.timers().private_hang_time, CallEnd::Idle));
            limits.push((since + cx.timers().tfp5, CallEnd::TimeLimit));
        }
        limits
    }

    fn deadline(&self, cx: &Context) -> Time {
        let own = match &self.state {
            State::WaitingForResponse { until, .. } => *until,
            State::Ringing { until, ring_at, .. } => *until.min(ring_at),
            State::Accepting { retry, .. } => retry.next,
            State::Ongoing { keep_alive_at, .. } => *keep_alive_at,
        };
        let limits = self.limits(cx).into_iter().map(|(at, _)| at);
        let others = [own, self.floor.deadline(cx), self.emergency.deadline(cx)];
        earliest(self.legs.iter().map(Leg::deadline).chain(limits).chain(others))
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
