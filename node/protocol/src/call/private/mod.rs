//! Private calls (TS 24.379 11.2.2 and 11.2.3, with our corrections).
//!
//! Set-up messages are sealed under the key that the two handsets share. The caller draws the
//! call's key, and seals it to an ephemeral key of each handset that answers.

mod callee;
mod caller;
mod emergency;
mod ongoing;
mod retry;
#[cfg(test)]
mod tests;

use std::time::Duration;

use strum::IntoStaticStr;

use self::caller::Leg;
use self::emergency::Emergency;
use self::retry::{Attempt, RetryCounter};
use crate::api::{CallEnd, CallTarget, Event};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Secret;
use crate::base::ids::{DeviceId, UserId};
use crate::base::time::{Time, earliest, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::floor::{Floor, Rules};
use crate::mesh::view::View;
use crate::profile::{SecondTalker, User};
use crate::wire::ext::call::PrivateDetail;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{Monp, Reason};
use crate::wire::sdp;

const KEY_PURPOSE: &str = "call key 1";
/// The name in a trace of state P0, in which there is no call.
const NO_CALL: &str = "StartStop";
const TALK_LIMIT: Duration = secs(120);
const MAX_PENDING_RELEASES: usize = 16;

#[derive(Clone, IntoStaticStr)]
enum State {
    /// State P2: the caller waits for an answer, until TFP9 runs out.
    WaitingForResponse { until: Time, delivered: bool },
    /// State P5: the call rings, until the user answers or TFP2 runs out.
    Ringing { until: Time, ring_at: Time, invited: Time },
    /// State P5 after the user has answered: the acceptance is retransmitted (TFP4) until the key
    /// comes.
    Accepting { ephemeral: Secret, retry: RetryCounter },
    /// P4.
    Ongoing { since: Time, active: Time, heard: Time, keep_alive_at: Time },
}

/// The part that the user has in an emergency, which a routine call must not take their button from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occupation {
    None,
    Rescuer,
    Casualty,
}

/// What a call is to a user who is in the emergency state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The call is from before the emergency, so the user's first mayday ends it.
    Routine,
    /// The call began in the emergency. It goes on, but the user replies to their whole audience.
    WithCasualty,
    /// The user has made it as an emergency call, so their words stay in it.
    Mayday,
}

#[derive(Clone)]
pub(crate) struct PrivateCall {
    parties: Parties,
    /// The caller's priority.
    pub priority: u8,
    /// The other user's handsets: all that were invited, or the one that called.
    legs: Vec<Leg>,
    state: State,
    pub key: Option<Secret>,
    emergency: Emergency,
    pub purpose: Purpose,
    pub floor: Floor,
    /// Distinguishes this call from earlier ones, so that a press for one of those never reaches
    /// it.
    pub number: u32,
}

#[derive(Clone)]
struct Parties {
    call_id: u16,
    peer: User,
    is_caller: bool,
}

impl Parties {
    /// The call ID, the caller's ID and the callee's ID, which every message of the call carries.
    fn named(&self, view: View<'_>) -> (u16, String, String) {
        let own = view.local.member.uri();
        let peer = view.local.member.uri_of(&self.peer.name);
        if self.is_caller { (self.call_id, own, peer) } else { (self.call_id, peer, own) }
    }

    fn sdp(&self, view: View<'_>) -> String {
        sdp::describe(self.call_id, view.local.profile.config.network.ipv4, true)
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
    /// The releases that are retransmitted until they are acknowledged (state P3).
    pending_releases: Vec<(DeviceId, Parties, RetryCounter)>,
    /// The calls that are over (state P1), each with the reason to give if its set-up request comes
    /// late.
    ended: BoundedMap<(UserId, u16), Reason, 32>,
}

impl PrivateCalls {
    fn begin(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        parties: Parties,
        priority: u8,
        legs: Vec<Leg>,
        state: State,
    ) -> &mut PrivateCall {
        let rules =
            Rules { queue_depth: 4, talk_limit: TALK_LIMIT, second_talker: SecondTalker::None };
        let mut floor =
            Floor::new(Scope::Call, CallTarget::User(parties.peer.name.clone()), rules, fx);
        floor.call_id = parties.call_id;
        self.calls_made += 1;
        trace_change(view, NO_CALL, (&state).into());
        let emergency = Emergency::default();
        let number = self.calls_made;
        self.call.insert(PrivateCall {
            parties,
            priority,
            legs,
            state,
            key: None,
            emergency,
            purpose: Purpose::Routine,
            floor,
            number,
        })
    }

    pub(crate) fn has_call(&self) -> bool {
        self.call.is_some()
    }

    /// The call that a press goes to, which is any call but one that only rings on this handset.
    pub(crate) fn engaged(&self) -> Option<&PrivateCall> {
        self.call.as_ref().filter(|call| !matches!(call.state, State::Ringing { .. }))
    }

    pub(crate) fn set_purpose(&mut self, purpose: Purpose) {
        self.call.iter_mut().for_each(|call| call.purpose = purpose);
    }

    /// Ends the call and tells the other side. Returns whether there was a call.
    pub(crate) fn hang_up(&mut self, view: View<'_>, fx: &mut Effects, reason: CallEnd) -> bool {
        let Some(call) = &self.call else { return false };
        let parties = call.parties.clone();
        let legs = call.legs.clone();
        if matches!(call.state, State::Ringing { .. }) {
            let (wire, reason) = match reason {
                CallEnd::HungUp | CallEnd::Rejected => (Reason::Reject, CallEnd::Rejected),
                CallEnd::PreEmpted => (Reason::Busy, reason),
                _ => (Reason::Failed, reason),
            };
            for leg in &legs {
                send(fx, leg.device, parties.reject(view, wire), None);
            }
            self.end(view, fx, reason, wire);
        } else {
            for leg in &legs {
                self.send_release(view, leg.device, &parties);
            }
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
        trace_change(view, (&call.state).into(), NO_CALL);
        call.floor.close(view, fx);
        self.ended.insert((call.parties.peer.id, call.parties.call_id), late_answer);
        fx.emit(Event::PrivateCallEnded { user: call.parties.peer.name, reason });
        fx.play_tone(Tone::CallEnd);
    }

    /// Takes a frame that was sealed under the call's key.
    pub(crate) fn handle_call_frame(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        let Some(call) = &mut self.call else { return };
        let party = [&call.parties.peer, &view.local.member.user].contains(&&frame.sender.user);
        if let State::Ongoing { heard, .. } = &mut call.state
            && party
        {
            if frame.sender.user == call.parties.peer {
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

    /// A frame for this handset alone.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        occupation: Occupation,
    ) {
        use Monp::*;
        let Some(monp) = find!(frame, Message::Monp(monp) => monp) else { return };
        let from = frame.node.device;
        let is_current = |call_id: &u16| {
            let parties = self.call.as_ref().map(|call| &call.parties);
            parties.is_some_and(|parties| {
                parties.call_id == *call_id && parties.peer == frame.sender.user
            })
        };
        match monp {
            PrivateCallSetupRequest { call_id, .. } if is_current(call_id) => {
                self.handle_setup_again(view, fx, frame, monp)
            }
            PrivateCallSetupRequest { .. } => self.handle_setup(view, fx, frame, monp, occupation),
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
                if let Some(call) = &mut self.call {
                    call.handle_emergency(view, fx, frame, monp);
                }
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
                // The release may have overtaken the set-up request, which must then be refused.
                self.ended.insert((frame.sender.user.id, *call_id), Reason::Failed);
            }
            PrivateCallReleaseAck { call_id, .. } => {
                self.pending_releases
                    .retain(|(to, parties, _)| (*to, parties.call_id) != (from, *call_id));
            }
            _ => {}
        }
    }

    /// Ends the call at the other user's release, and releases that user's other handsets too.
    fn handle_release(&mut self, view: View<'_>, fx: &mut Effects, from: DeviceId) {
        let Some(call) = &self.call else { return };
        let parties = call.parties.clone();
        let legs = call.legs.clone();
        for leg in legs.iter().filter(|leg| leg.device != from) {
            self.send_release(view, leg.device, &parties);
        }
        self.end(view, fx, CallEnd::HungUp, Reason::Failed);
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.handle_call_timeout(view, fx);
        self.pending_releases.retain_mut(|(to, parties, retry)| {
            let attempt = retry.attempt(view);
            if attempt == Attempt::SendNow {
                send(fx, *to, parties.release(view), None);
            }
            attempt != Attempt::GiveUp
        });
    }

    fn handle_call_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        let Some(call) = &mut self.call else { return };
        let is_revoked = |leg: &Leg| view.directory.is_revoked(leg.device);
        // A revoked handset that has joined holds the call's key, and would hear the rest of the
        // call.
        let revoked = call.legs.iter().all(is_revoked)
            || call.legs.iter().any(|leg| leg.joined && is_revoked(leg));
        let over = call
            .invite(view, fx)
            .or_else(|| call.handle_timeout(view, fx))
            .or(revoked.then_some(CallEnd::Lost));
        if let Some(reason) = over {
            self.hang_up(view, fx, reason);
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        let pending_releases = self.pending_releases.iter().map(|(.., retry)| retry.next);
        earliest(pending_releases.chain(self.call.as_ref().map(|call| call.next_deadline(view))))
    }
}

fn trace_change(view: View<'_>, from: &str, to: &str) {
    tracing::debug!(device = ?view.local.node.device, from, to, "private call");
}
