//! The called side of a private call's set-up.

use std::time::Duration;

use super::caller::Leg;
use super::{KEY_PURPOSE, Parties, PrivateCall, PrivateCalls, PrivateDetail, Retry, State, send};
use crate::api::{CallEnd, Event};
use crate::context::Context;
use crate::crypto::Secret;
use crate::floor::{Rank, Urgency};
use crate::ids::NameTag;
use crate::link::Incoming;
use crate::profile::{AnswerMode, Right};
use crate::time::secs;
use crate::tone::Tone;
use crate::wire::message::{Message, find};
use crate::wire::monp::{CallKind, Commencement, Monp, Reason};
use crate::wire::sdp;

const RING_EVERY: Duration = secs(2);
/// A caller who has not repeated the invitation for so long is gone.
const CALLER_GONE: Duration = secs(4);

impl PrivateCalls {
    pub(super) fn hear_setup(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        setup: &Monp,
        is_in_emergency: bool,
    ) {
        let Monp::PrivateCallSetupRequest { call_id, mode, call_type, sdp, .. } = setup else {
            return;
        };
        let Some((forced, priority)) = find!(frame, Message::Private(PrivateDetail::Invitation { forced, priority }) => (*forced, *priority))
        else {
            return;
        };
        let (caller, from) = (&frame.credential, frame.station.identity);
        let parties = Parties { call_id: *call_id, peer: caller.user.clone(), is_caller: false };
        let urgency = if *call_type == CallKind::EmergencyPrivate {
            Urgency::Emergency
        } else {
            Urgency::Normal
        };
        let rank = Rank { urgency, broadcast: false, priority }.vetted(caller, Urgency::Normal);
        let (emergency, forced) =
            (rank.urgency == Urgency::Emergency, forced && caller.may(Right::ForceAnswer));

        let ours = self.call.as_ref();
        let same_peer = ours.filter(|call| call.parties.peer == caller.user);
        let crossed =
            same_peer.filter(|call| matches!(call.state, State::WaitingForResponse { .. }));
        // Two who call each other at once take the more urgent call, or else the first by name.
        if crossed.is_some_and(|call| {
            (call.emergency.is_active(), &caller.user) > (emergency, &cx.credential.user)
        }) {
            return;
        }
        let outranks = |call: &PrivateCall| {
            !call.emergency.is_active() && (emergency || forced && rank.priority > call.priority)
        };
        let ended = (NameTag::of(&caller.user), *call_id);
        let refusal = match self.ended.get(&ended) {
            Some(reason) => Some(*reason),
            None if !caller.may_call(&cx.credential.user) => {
                let error = "called without the right to".to_owned();
                cx.tell(Event::Refused { user: caller.user.clone(), error });
                Some(Reason::Failed)
            }
            None if !cx.signed_in => Some(Reason::Failed),
            None if !sdp::offers_opus(sdp) => Some(Reason::MediaFailure),
            None => {
                ours.filter(|call| same_peer.is_none() && !outranks(call)).map(|_| Reason::Busy)
            }
        };
        if let Some(reason) = refusal {
            self.ended.insert(ended, reason);
            return send(cx, from, parties.reject(cx, reason), None);
        }

        let crossed = crossed.map(|call| call.number);
        if crossed.is_none() {
            self.lose_call(cx, CallEnd::PreEmpted);
        }
        // A routine call to a user in an emergency rings, and leaves their button to the group.
        let manual = *mode == Commencement::Manual
            || is_in_emergency
            || cx.profile.assignment.user.answer == AnswerMode::Manual;
        let rings = manual
            && !forced
            && crossed.is_none()
            && !(emergency && *mode == Commencement::Automatic);
        let state =
            State::Ringing { until: cx.now + cx.timers().tfp2, ring_at: cx.now, invited: cx.now };
        let call = self.begin(cx, parties, rank.priority, vec![Leg::of_caller(from)], state);
        call.number = crossed.unwrap_or(call.number);
        call.is_chosen_for_emergency = crossed.is_some();
        if emergency {
            call.emergency.begin(cx.now, false);
        }
        if rings {
            let (user, alias) = (caller.user.clone(), caller.alias.clone());
            cx.tell(Event::PrivateCallIncoming { user, alias, call_type: call.call_type() });
            call.send_ringing(cx);
        } else {
            self.answer(cx);
        }
    }

    /// A repeat of the invitation, or an upgrade to an emergency.
    pub(super) fn hear_setup_again(&mut self, cx: &mut Context, frame: &Incoming, setup: &Monp) {
        let Some(call) = &mut self.call else { return };
        if find!(frame, Message::Private(PrivateDetail::Invitation { .. }) => ()).is_none() {
            call.hear_emergency(cx, frame, setup);
        } else if let State::Ringing { invited, .. } = &mut call.state {
            *invited = cx.now;
            call.send_ringing(cx);
        }
    }

    /// Tells whether a call was ringing.
    pub(crate) fn answer(&mut self, cx: &mut Context) -> bool {
        let Some(call) =
            self.call.as_mut().filter(|call| matches!(call.state, State::Ringing { .. }))
        else {
            return false;
        };
        call.state =
            State::Accepting { ephemeral: Secret::random(&mut cx.rng), retry: Retry::new(cx) };
        true
    }

    pub(super) fn hear_key(&mut self, cx: &mut Context, frame: &Incoming) {
        if let Some(call) = &mut self.call
            && let State::Accepting { ephemeral, .. } = &call.state
            && let Some((to, sealed)) =
                find!(frame, Message::Private(PrivateDetail::Key { to, sealed }) => (to, sealed))
            && *to == cx.me.ssrc
            && let Some(key) =
                ephemeral.unseal(KEY_PURPOSE, sealed).and_then(|key| Secret::from_slice(&key))
        {
            call.key = Some(key);
            call.start(cx);
        }
    }

    /// Speech may overtake the key that opens it.
    pub(crate) fn awaits_key(&self) -> bool {
        self.call.as_ref().is_some_and(|call| matches!(call.state, State::Accepting { .. }))
    }
}

impl PrivateCall {
    fn send_ringing(&self, cx: &mut Context) {
        let (call_id, caller, callee) = self.parties.named(cx);
        self.send_to_peer(cx, &Monp::PrivateCallRinging { call_id, caller, callee }, None);
    }

    pub(super) fn accept(&self, cx: &Context) -> Monp {
        let (call_id, caller, callee) = self.parties.named(cx);
        Monp::PrivateCallAccept { call_id, caller, callee, sdp: self.parties.sdp(cx) }
    }

    pub(super) fn send_to_peer(
        &self,
        cx: &mut Context,
        monp: &Monp,
        detail: Option<PrivateDetail>,
    ) {
        for leg in self.legs.iter().filter(|leg| leg.joined) {
            send(cx, leg.identity, monp.clone(), detail.clone());
        }
    }

    pub(super) fn tick_callee(&mut self, cx: &mut Context) -> Option<CallEnd> {
        match &mut self.state {
            State::Ringing { until, .. } if cx.now >= *until => return Some(CallEnd::NoAnswer),
            State::Ringing { invited, .. } if cx.now - *invited >= CALLER_GONE => {
                return Some(CallEnd::Lost);
            }
            State::Ringing { ring_at, .. } if cx.now >= *ring_at => {
                *ring_at = cx.now + RING_EVERY;
                cx.sound(if self.emergency.is_active() { Tone::Emergency } else { Tone::Ringing });
            }
            State::Accepting { ephemeral, retry } => match retry.due(cx) {
                None => return Some(CallEnd::Unreachable),
                Some(true) => {
                    let ephemeral = PrivateDetail::Ephemeral(ephemeral.sealing_key());
                    self.send_to_peer(cx, &self.accept(cx), Some(ephemeral));
                }
                Some(false) => {}
            },
            _ => {}
        }
        None
    }
}
