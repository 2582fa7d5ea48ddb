//! The calling side of a private call's set-up.

use std::time::Duration;

use rand::RngExt;

use super::{KEY_PURPOSE, Parties, PrivateCall, PrivateCalls, PrivateDetail, Retry, State, send};
use crate::api::{CallEnd, CallMode, Event, Refusal};
use crate::context::Context;
use crate::crypto::Secret;
use crate::ids::Identity;
use crate::link::Incoming;
use crate::profile::Right;
use crate::time::{Time, ms, secs};
use crate::wire::message::{Message, find};
use crate::wire::monp::{CallKind, Commencement, Monp, Optional, Reason};

const MAX_HANDSETS: usize = 8;
/// While it rings, the invitation is repeated at this pace, so that each side knows the other is there.
pub(super) const WHILE_RINGING: Duration = ms(500);
/// So that the callee's own TFP2 runs out first, and says why.
const RING_MARGIN: Duration = secs(2);

/// One handset of the other user.
#[derive(Clone)]
pub(super) struct Leg {
    pub identity: Identity,
    invitation: Option<(CallMode, Retry)>,
    ringing: bool,
    pub joined: bool,
}

impl Leg {
    pub(super) fn of_caller(identity: Identity) -> Leg {
        Leg { identity, invitation: None, ringing: false, joined: true }
    }

    pub(super) fn deadline(&self) -> Time {
        self.invitation.map_or(Time::NEVER, |(_, retry)| retry.next)
    }
}

impl PrivateCalls {
    pub(crate) fn place(
        &mut self,
        cx: &mut Context,
        user: &str,
        mode: CallMode,
        emergency: bool,
    ) -> Result<(), Refusal> {
        let mut handsets = cx.directory.handsets_of(user);
        handsets.truncate(MAX_HANDSETS);
        if user == cx.credential.user {
            return Err(Refusal::Unfit("you cannot call yourself"));
        } else if handsets.is_empty() {
            return Err(Refusal::UnknownUser(user.to_owned()));
        } else if !cx.credential.may(Right::PrivateCall) {
            return Err(Refusal::Right(Right::PrivateCall));
        } else if !cx.credential.may_call(user) {
            return Err(Refusal::NotACallee(user.to_owned()));
        } else if mode == CallMode::Forced && !cx.credential.may(Right::ForceAnswer) {
            return Err(Refusal::Right(Right::ForceAnswer));
        } else if self.call.is_some() && !emergency {
            return Err(Refusal::Unfit("there is a private call already; hang up first"));
        }
        self.hang_up(cx, CallEnd::PreEmpted);
        let invitation = Some((mode, Retry::new(cx)));
        let legs = handsets.into_iter().map(|identity| Leg {
            identity,
            invitation,
            ringing: false,
            joined: false,
        });
        let parties = Parties { call_id: cx.rng.random(), peer: user.to_owned(), is_caller: true };
        let state = State::WaitingForResponse {
            until: cx.now + cx.timers().tfp2 + RING_MARGIN,
            delivered: false,
        };
        let priority = cx.credential.priority_at(cx.locator.point(), cx.unix_s());
        let call = self.begin(cx, parties, priority, legs.collect(), state);
        call.key = Some(Secret::random(&mut cx.rng));
        if emergency {
            call.emergency.begin(cx.now, true);
        }
        Ok(())
    }

    pub(super) fn hear_ringing(&mut self, cx: &mut Context, from: Identity) {
        let Some(call) = &mut self.call else { return };
        if let Some(leg) = call.legs.iter_mut().find(|leg| leg.identity == from)
            && let Some((_, retry)) = &mut leg.invitation
        {
            (leg.ringing, *retry) =
                (true, Retry { next: cx.now + WHILE_RINGING, ..Retry::new(cx) });
            call.tell_delivered(cx, true);
        }
    }

    pub(super) fn hear_accept(&mut self, cx: &mut Context, frame: &Incoming) {
        let Some(call) = &mut self.call else { return };
        let from = frame.station.identity;
        let Some(ephemeral) = find!(frame, Message::Private(PrivateDetail::Ephemeral(key)) => key)
        else {
            return call.emergency.confirm(true);
        };
        let Some(leg) = call.legs.iter_mut().find(|leg| leg.identity == from) else { return };
        let key = call.key.as_ref().filter(|_| call.parties.is_caller);
        let Some(sealed) =
            key.and_then(|key| ephemeral.seal(KEY_PURPOSE, key.expose(), &mut cx.rng))
        else {
            return;
        };
        (leg.invitation, leg.joined) = (None, true);
        let (call_id, caller, callee) = call.parties.named(cx);
        let key = PrivateDetail::Key { to: frame.station.ssrc, sealed };
        send(cx, from, Monp::PrivateCallAcceptAck { call_id, caller, callee }, Some(key));
        if !call.is_ongoing() {
            call.tell_delivered(cx, false);
            call.start(cx);
        }
    }

    pub(super) fn hear_reject(&mut self, cx: &mut Context, from: Identity, reason: Reason) {
        let Some(call) = self.call.as_mut().filter(|call| call.parties.is_caller) else { return };
        let Some(index) = call.legs.iter().position(|leg| leg.identity == from && !leg.joined)
        else {
            return;
        };
        let leg = call.legs.remove(index);
        // A person's "no" stands for all of their handsets; one handset's "busy" does not.
        if call.legs.is_empty() || reason == Reason::Reject && !call.is_ongoing() {
            let reason = match reason {
                Reason::Reject => CallEnd::Rejected,
                Reason::Busy => CallEnd::Busy,
                Reason::Failed if leg.ringing => CallEnd::NoAnswer,
                _ => CallEnd::Failed,
            };
            self.lose_call(cx, reason);
        }
    }
}

impl PrivateCall {
    fn tell_delivered(&mut self, cx: &mut Context, ringing: bool) {
        if let State::WaitingForResponse { delivered, .. } = &mut self.state
            && !std::mem::replace(delivered, true)
        {
            cx.tell(Event::PrivateCallDelivered { user: self.parties.peer.clone(), ringing });
        }
    }

    pub(super) fn setup_request(&self, cx: &Context, mode: CallMode) -> Monp {
        let (call_id, caller, callee) = self.parties.named(cx);
        Monp::PrivateCallSetupRequest {
            call_id,
            mode: if mode == CallMode::Manual {
                Commencement::Manual
            } else {
                Commencement::Automatic
            },
            call_type: if self.emergency.is_active() {
                CallKind::EmergencyPrivate
            } else {
                CallKind::Private
            },
            caller,
            callee,
            sdp: self.parties.sdp(cx),
            optional: Optional::default(),
        }
    }

    /// Repeats the invitations, and tells if none of them can be answered any more.
    pub(super) fn invite(&mut self, cx: &mut Context) -> Option<CallEnd> {
        let (mut legs, ongoing) = (std::mem::take(&mut self.legs), self.is_ongoing());
        legs.retain_mut(|leg| {
            let Some((mode, retry)) = &mut leg.invitation else { return true };
            // Once the user has answered on one handset, the others stop ringing.
            if ongoing && leg.ringing {
                send(cx, leg.identity, self.parties.release(cx), None);
                return false;
            }
            let due = retry.due(cx);
            if due == Some(true) {
                let detail = PrivateDetail::Invitation {
                    forced: *mode == CallMode::Forced,
                    priority: self.priority,
                };
                send(cx, leg.identity, self.setup_request(cx, *mode), Some(detail));
            }
            due.is_some()
        });
        self.legs = legs;
        self.legs.is_empty().then_some(CallEnd::Unreachable)
    }
}
