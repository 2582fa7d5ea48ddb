//! The calling side of a private call's set-up.

use std::time::Duration;

use rand::RngExt;

use super::emergency::Side;
use super::retry::{Attempt, RetryCounter};
use super::{KEY_PURPOSE, Parties, PrivateCall, PrivateCalls, State, send};
use crate::api::{CallEnd, CallMode, CommandError, Event};
use crate::base::crypto::Secret;
use crate::base::ids::DeviceId;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::{Right, User};
use crate::wire::ext::call::PrivateDetail;
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Commencement, Monp, Optional, Reason};

const MAX_HANDSETS: usize = 8;
/// While the call rings, the invitation is retransmitted this often, so that each side knows that
/// the other is there.
pub(super) const WHILE_RINGING: Duration = ms(500);
/// The caller waits this much longer than TFP2, so that the callee's own TFP2 runs out first and
/// gives the reason.
const RING_MARGIN: Duration = secs(2);

/// One handset of the other user.
#[derive(Clone)]
pub(super) struct Leg {
    pub device: DeviceId,
    invitation: Option<(CallMode, RetryCounter)>,
    ringing: bool,
    pub joined: bool,
}

impl Leg {
    pub(super) fn of_caller(device: DeviceId) -> Leg {
        Leg { device, invitation: None, ringing: false, joined: true }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.invitation.map_or(Time::NEVER, |(_, retry)| retry.next)
    }
}

impl PrivateCalls {
    pub(crate) fn place(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: &User,
        mode: CallMode,
        emergency: bool,
    ) -> Result<(), CommandError> {
        let mut handsets = view.directory.handsets_of(user.id);
        handsets.truncate(MAX_HANDSETS);
        if *user == view.local.member.user {
            return Err(CommandError::Unfit("you cannot call yourself"));
        } else if handsets.is_empty() {
            return Err(CommandError::UnknownUser(user.name.clone()));
        } else if !view.local.member.may(Right::PrivateCall) {
            return Err(CommandError::Right(Right::PrivateCall));
        } else if !view.local.member.may_call(user.id) {
            return Err(CommandError::NotACallee(user.name.clone()));
        } else if mode == CallMode::Forced && !view.local.member.may(Right::ForceAnswer) {
            return Err(CommandError::Right(Right::ForceAnswer));
        } else if self.call.is_some() && !emergency {
            return Err(CommandError::Unfit("there is a private call already; hang up first"));
        }
        self.hang_up(view, fx, CallEnd::PreEmpted);
        let invitation = Some((mode, RetryCounter::new(view)));
        let legs = handsets.into_iter().map(|device| Leg {
            device,
            invitation,
            ringing: false,
            joined: false,
        });
        let parties = Parties { call_id: fx.rng().random(), peer: user.clone(), is_caller: true };
        let state = State::WaitingForResponse {
            until: view.now + view.timers().tfp2 + RING_MARGIN,
            delivered: false,
        };
        let priority = view.own_priority();
        let call = self.begin(view, fx, parties, priority, legs.collect(), state);
        call.key = Some(Secret::random(fx.rng()));
        if emergency {
            call.emergency.begin(view.now, Side::Ours);
        }
        Ok(())
    }

    pub(super) fn handle_ringing(&mut self, view: View<'_>, fx: &mut Effects, from: DeviceId) {
        let Some(call) = &mut self.call else { return };
        if let Some(leg) = call.legs.iter_mut().find(|leg| leg.device == from)
            && let Some((_, retry)) = &mut leg.invitation
        {
            leg.ringing = true;
            *retry = RetryCounter { next: view.now + WHILE_RINGING, ..RetryCounter::new(view) };
            call.emit_delivered(fx, true);
        }
    }

    pub(super) fn handle_accept(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        let Some(call) = &mut self.call else { return };
        let from = frame.node.device;
        let Some(ephemeral) = find!(frame, Message::Private(PrivateDetail::Ephemeral(key)) => key)
        else {
            return call.emergency.confirm(true);
        };
        let Some(leg) = call.legs.iter_mut().find(|leg| leg.device == from) else { return };
        if !call.parties.is_caller {
            return;
        }
        let key = call.key.as_ref();
        let Some(sealed) = key.and_then(|key| ephemeral.seal(KEY_PURPOSE, key.expose(), fx.rng()))
        else {
            return;
        };
        leg.invitation = None;
        leg.joined = true;
        let (call_id, caller, callee) = call.parties.named(view);
        let key = PrivateDetail::Key { to: frame.node.ssrc, sealed };
        send(fx, from, Monp::PrivateCallAcceptAck { call_id, caller, callee }, Some(key));
        if !call.is_ongoing() {
            call.emit_delivered(fx, false);
            call.start(view, fx);
        }
    }

    pub(super) fn handle_reject(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        from: DeviceId,
        reason: Reason,
    ) {
        let Some(call) = self.call.as_mut().filter(|call| call.parties.is_caller) else { return };
        let Some(index) = call.legs.iter().position(|leg| leg.device == from && !leg.joined) else {
            return;
        };
        let leg = call.legs.remove(index);
        // A user's rejection holds for all of their handsets, but one handset's being busy does
        // not.
        if call.legs.is_empty() || reason == Reason::Reject && !call.is_ongoing() {
            let reason = match reason {
                Reason::Reject => CallEnd::Rejected,
                Reason::Busy => CallEnd::Busy,
                Reason::Failed if leg.ringing => CallEnd::NoAnswer,
                _ => CallEnd::Failed,
            };
            self.hang_up(view, fx, reason);
        }
    }
}

impl PrivateCall {
    fn emit_delivered(&mut self, fx: &mut Effects, ringing: bool) {
        if let State::WaitingForResponse { delivered, .. } = &mut self.state
            && !std::mem::replace(delivered, true)
        {
            fx.emit(Event::PrivateCallDelivered { user: self.parties.peer.name.clone(), ringing });
        }
    }

    pub(super) fn setup_request(&self, view: View<'_>, mode: CallMode) -> Monp {
        let (call_id, caller, callee) = self.parties.named(view);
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
            sdp: self.parties.sdp(view),
            optional: Optional::default(),
        }
    }

    /// Retransmits the invitations. Returns a reason to end the call if no handset can answer any
    /// more.
    pub(super) fn invite(&mut self, view: View<'_>, fx: &mut Effects) -> Option<CallEnd> {
        let mut legs = std::mem::take(&mut self.legs);
        let ongoing = self.is_ongoing();
        legs.retain_mut(|leg| {
            let Some((mode, retry)) = &mut leg.invitation else { return true };
            // Once the user has answered on one handset, the others stop ringing.
            if ongoing && leg.ringing {
                send(fx, leg.device, self.parties.release(view), None);
                return false;
            }
            let attempt = retry.attempt(view);
            if attempt == Attempt::SendNow {
                let detail = PrivateDetail::Invitation {
                    forced: *mode == CallMode::Forced,
                    priority: self.priority,
                };
                send(fx, leg.device, self.setup_request(view, *mode), Some(detail));
            }
            attempt != Attempt::GiveUp
        });
        self.legs = legs;
        self.legs.is_empty().then_some(CallEnd::Unreachable)
    }
}
