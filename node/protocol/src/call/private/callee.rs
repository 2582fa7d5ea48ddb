//! The called side of a private call's set-up.

use std::time::Duration;

use super::caller::Leg;
use super::emergency::Side;
use super::retry::{Attempt, RetryCounter};
use super::{KEY_PURPOSE, Parties, PrivateCall, PrivateCalls, State, send};
use super::{Occupation, Purpose};
use crate::api::{CallEnd, Event};
use crate::base::crypto::Secret;
use crate::base::time::secs;
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{AnswerMode, Member, Right};
use crate::wire::ext::call::PrivateDetail;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::{CallKind, Commencement, Monp, Reason};
use crate::wire::sdp;

const RING_EVERY: Duration = secs(2);
/// A caller who has not retransmitted the invitation for this long is taken to be gone.
pub(super) const CALLER_GONE: Duration = secs(4);

impl PrivateCalls {
    pub(super) fn handle_setup(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        setup: &Monp,
        occupation: Occupation,
    ) {
        let Monp::PrivateCallSetupRequest { call_id, mode, call_type, sdp, .. } = setup else {
            return;
        };
        let Some((forced, priority)) = find!(frame, Message::Private(PrivateDetail::Invitation { forced, priority }) => (*forced, *priority))
        else {
            return;
        };
        let caller = &frame.sender;
        let from = frame.node.device;
        let parties = Parties { call_id: *call_id, peer: caller.user.clone(), is_caller: false };
        let urgency = if *call_type == CallKind::EmergencyPrivate {
            Urgency::Emergency
        } else {
            Urgency::Normal
        };
        let rank = EffectivePriority { urgency, broadcast: false, priority }
            .capped_by_credential(caller, Urgency::Normal);
        let emergency = rank.urgency == Urgency::Emergency;
        let forced = forced && caller.may(Right::ForceAnswer);

        let ours = self.call.as_ref();
        let same_peer = ours.filter(|call| call.parties.peer == caller.user);
        let crossed =
            same_peer.filter(|call| matches!(call.state, State::WaitingForResponse { .. }));
        // When two users call each other at once, both take the more urgent call, or else that of
        // the caller whose name comes first.
        if crossed.is_some_and(|call| {
            let order = |member: &Member| (member.name(), member.user.id);
            (call.emergency.is_active(), order(caller)) > (emergency, order(&view.local.member))
        }) {
            return;
        }
        let outranks = |call: &PrivateCall| {
            !call.emergency.is_active() && (emergency || forced && rank.priority > call.priority)
        };
        let ended = (caller.user.id, *call_id);
        let refusal = match self.ended.get(&ended) {
            Some(reason) => Some(*reason),
            None if !caller.may_call(view.local.member.user.id) => {
                let error = "called without the right to".to_owned();
                fx.emit(Event::Refused { user: caller.name(), error });
                Some(Reason::Failed)
            }
            None if !view.local.signed_in => Some(Reason::Failed),
            None if !sdp::offers_opus(sdp) => Some(Reason::MediaFailure),
            None if same_peer.is_none() && ours.is_some_and(|call| !outranks(call)) => {
                Some(Reason::Busy)
            }
            None => None,
        };
        if let Some(reason) = refusal {
            self.ended.insert(ended, reason);
            return send(fx, from, parties.reject(view, reason), None);
        }

        let crossed = crossed.map(|call| (call.number, call.purpose));
        if crossed.is_none() {
            self.hang_up(view, fx, CallEnd::PreEmpted);
        }
        // A routine call to a user in an emergency rings, and leaves their button to the group.
        let manual = *mode == Commencement::Manual
            || occupation != Occupation::None
            || view.local.profile.config.user.answer == AnswerMode::Manual;
        let rings = manual
            && !forced
            && crossed.is_none()
            && !(emergency && *mode == Commencement::Automatic);
        let state = State::Ringing {
            until: view.now + view.timers().tfp2,
            ring_at: view.now,
            invited: view.now,
        };
        let call = self.begin(view, fx, parties, rank.priority, vec![Leg::of_caller(from)], state);
        let purpose = if occupation == Occupation::Casualty {
            Purpose::WithCasualty
        } else {
            Purpose::Routine
        };
        (call.number, call.purpose) = crossed.unwrap_or((call.number, purpose));
        if emergency {
            call.emergency.begin(view.now, Side::Theirs);
        }
        if rings {
            let user = caller.name();
            let alias = caller.alias();
            fx.emit(Event::PrivateCallIncoming { user, alias, call_type: call.call_type() });
            call.send_ringing(view, fx);
        } else {
            self.answer(view, fx);
        }
    }

    /// Takes a retransmitted invitation, or an upgrade to an emergency call.
    pub(super) fn handle_setup_again(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        setup: &Monp,
    ) {
        let Some(call) = &mut self.call else { return };
        if find!(frame, Message::Private(PrivateDetail::Invitation { .. }) => ()).is_none() {
            call.handle_emergency(view, fx, frame, setup);
        } else if let State::Ringing { invited, .. } = &mut call.state {
            *invited = view.now;
            call.send_ringing(view, fx);
        }
    }

    /// Answers the call that rings. Returns whether there was one.
    pub(crate) fn answer(&mut self, view: View<'_>, fx: &mut Effects) -> bool {
        let Some(call) =
            self.call.as_mut().filter(|call| matches!(call.state, State::Ringing { .. }))
        else {
            return false;
        };
        let state = State::Accepting {
            ephemeral: Secret::random(fx.rng()),
            retry: RetryCounter::new(view),
        };
        call.set_state(view, state);
        true
    }

    pub(super) fn handle_key(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        if let Some(call) = &mut self.call
            && let State::Accepting { ephemeral, .. } = &call.state
            && let Some((to, sealed)) =
                find!(frame, Message::Private(PrivateDetail::Key { to, sealed }) => (to, sealed))
            && *to == view.local.node.ssrc
            && let Some(key) =
                ephemeral.unseal(KEY_PURPOSE, sealed).and_then(|key| Secret::from_slice(&key))
        {
            call.key = Some(key);
            call.start(view, fx);
        }
    }

    /// Whether the call's key is still to come. Speech may arrive before it, and must then be kept.
    pub(crate) fn awaits_key(&self) -> bool {
        self.call.as_ref().is_some_and(|call| matches!(call.state, State::Accepting { .. }))
    }
}

impl PrivateCall {
    fn send_ringing(&self, view: View<'_>, fx: &mut Effects) {
        let (call_id, caller, callee) = self.parties.named(view);
        self.send_to_peer(fx, &Monp::PrivateCallRinging { call_id, caller, callee }, None);
    }

    pub(super) fn accept(&self, view: View<'_>) -> Monp {
        let (call_id, caller, callee) = self.parties.named(view);
        Monp::PrivateCallAccept { call_id, caller, callee, sdp: self.parties.sdp(view) }
    }

    pub(super) fn send_to_peer(
        &self,

        fx: &mut Effects,
        monp: &Monp,
        detail: Option<PrivateDetail>,
    ) {
        for leg in self.legs.iter().filter(|leg| leg.joined) {
            send(fx, leg.device, monp.clone(), detail.clone());
        }
    }

    pub(super) fn handle_callee_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
    ) -> Option<CallEnd> {
        match &mut self.state {
            State::Ringing { until, .. } if view.now >= *until => return Some(CallEnd::NoAnswer),
            State::Ringing { invited, .. } if view.now - *invited >= CALLER_GONE => {
                return Some(CallEnd::Lost);
            }
            State::Ringing { ring_at, .. } if view.now >= *ring_at => {
                *ring_at = view.now + RING_EVERY;
                fx.play_tone(if self.emergency.is_active() {
                    Tone::Emergency
                } else {
                    Tone::Ringing
                });
            }
            State::Accepting { ephemeral, retry } => match retry.attempt(view) {
                Attempt::GiveUp => return Some(CallEnd::Unreachable),
                Attempt::SendNow => {
                    let ephemeral = PrivateDetail::Ephemeral(ephemeral.sealing_key());
                    self.send_to_peer(fx, &self.accept(view), Some(ephemeral));
                }
                Attempt::NotDue => {}
            },
            _ => {}
        }
        None
    }
}
