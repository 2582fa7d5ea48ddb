//! Floor control for one group or private call (TS 24.380 7.2.3, with our corrections).
//!
//! This file holds the state and handles frames. `request` asks for the floor, and `permission`
//! talks and arbitrates. `docs/floor.md` explains the whole.

pub(crate) mod arbitration;
#[cfg(test)]
mod exploration;
mod messages;
mod permission;
pub(crate) mod queue;
mod repairs;
mod reports;
mod request;
pub(crate) mod talkers;
#[cfg(test)]
mod tests;
mod turns;

use std::time::Duration;

use rand::RngExt;
use strum::IntoStaticStr;

use self::arbitration::Contender;
use self::permission::{PendingGranted, TalkBurst};
use self::queue::Queue;
use self::repairs::Repairs;
use self::reports::ReceiverReports;
use self::request::Request;
use self::talkers::{RemoteTalker, RemoteTalkers};
use self::turns::OwedTurns;
use crate::api::{CallTarget, Denial, Event, FloorState, FloorStatus, Revocation, TalkerEnd};
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::NodeId;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::SecondTalker;
use crate::wire::ext::floor::{FloorClaim, QueuedRequest, TalkBurstId, Urgency};
use crate::wire::floor::Subtype;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};

/// The copy of an arbitrator's queue is dropped if nobody has taken the floor for this long.
const QUEUE_OUTLIVES_TALKER: Duration = secs(2);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub queue_depth: u8,
    pub talk_limit: Duration,
    pub second_talker: SecondTalker,
}

#[derive(Clone, Debug, IntoStaticStr)]
enum State {
    /// "O: silence" or "O: has no permission", according to `remote_talkers`.
    Listening,
    PendingRequest(Request),
    Queued(Request),
    HasPermission(TalkBurst),
}

#[derive(Clone, Debug)]
pub(crate) struct Floor {
    scope: Scope,
    pub on: CallTarget,
    pub rules: Rules,
    pub call_id: u16,
    state: State,
    /// The standard's "O: pending granted". It is kept beside the state, so that a new press need
    /// not wait for it.
    pending_granted: Option<PendingGranted>,
    remote_talkers: RemoteTalkers,
    queue: Queue,
    /// A user who was granted the floor and has not been heard yet, and until when the floor is
    /// kept for them.
    expected: Option<(QueuedRequest, Time)>,
    /// The last user who was heard to request the floor, and has neither talked nor withdrawn
    /// since.
    overheard: Option<(Contender, Time)>,
    /// The last burst that was heard to end.
    ended: Option<(TalkBurstId, Time)>,
    last_busy: Time,
    /// The counter of each sender's newest frame, so that a frame that was overtaken changes no
    /// state.
    newest: BoundedMap<NodeId, u64, 64>,
    owed: OwedTurns,
    burst: u8,
    bursts_waited: u8,
    sequence: u16,
    /// The last burst ran into the talk limit.
    pub timed_out: bool,
    pub reports: ReceiverReports,
    pub repairs: Repairs,
}

impl Floor {
    pub(crate) fn new(scope: Scope, on: CallTarget, rules: Rules, fx: &mut Effects) -> Floor {
        Floor {
            scope,
            on,
            rules,
            call_id: fx.rng().random(),
            state: State::Listening,
            pending_granted: None,
            remote_talkers: RemoteTalkers::default(),
            queue: Queue::default(),
            expected: None,
            overheard: None,
            ended: None,
            last_busy: Time::ZERO,
            newest: BoundedMap::default(),
            owed: OwedTurns::default(),
            burst: 0,
            bursts_waited: u8::MAX,
            sequence: fx.rng().random(),
            timed_out: false,
            reports: ReceiverReports::default(),
            repairs: Repairs::default(),
        }
    }

    /// Takes a frame of this call. `shared` is the urgency that the call itself gives every
    /// participant.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        shared: Urgency,
    ) {
        let standard = find!(frame, Message::Floor(message) => message);
        let claim = find!(frame, Message::FloorClaim(claim) => claim).map(|claim| FloorClaim {
            rank: claim.rank.capped_by_credential(&frame.sender, shared),
            ..*claim
        });
        if let Some(report) = find!(frame, Message::ReceiverReport(report) => report) {
            self.reports.handle_frame(view, frame, report);
        }
        if let Some(nack) = find!(frame, Message::Nack(nack) => nack) {
            self.repairs.handle_frame(view, fx, nack, self.is_talking());
        }
        if standard.is_none() && claim.is_none() {
            return;
        }
        let is_straggler =
            claim.is_some_and(|claim| self.remote_talkers.is_straggler(view, frame, claim));
        let newest = self.newest.get_or_insert_with(frame.node, || 0);
        if frame.counter >= *newest && !is_straggler {
            *newest = frame.counter;
            self.handle_control(view, fx, frame, claim);
        }
        if let Some(rtp) = find!(frame, Message::Rtp(rtp) => rtp)
            && let Some(remote_talker) = self.remote_talkers.get_mut(frame.node)
            && claim.is_some_and(|claim| claim.burst == remote_talker.contender.claim.burst)
        {
            let held_back = find!(frame, Message::HeldBack { ms: held } => ms((*held).into()));
            remote_talker.keep(rtp, held_back.unwrap_or_default(), view.now);
            self.reports.count(
                remote_talker.contender,
                rtp,
                view.clock_ms() as f64 - frame.clock_ms as f64,
            );
        }
    }

    fn handle_control(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        claim: Option<FloorClaim>,
    ) {
        let standard = find!(frame, Message::Floor(message) => message);
        let subtype = standard.map(|message| message.subtype);
        self.wait_in_full();
        let holding = claim.filter(|claim| claim.held().is_some());
        if let Some(claim) = holding {
            self.handle_talker(view, fx, frame, claim);
        }
        let arbitrates = self.arbitrator(view).is_none_or(|first| first.node == frame.node);
        let entries = find!(frame, Message::Queue(entries) => entries);
        if arbitrates && let Some(entries) = entries {
            // In Floor Granted the grantee comes first, and has left the queue.
            let granted = usize::from(subtype == Some(Subtype::Granted));
            self.queue.mirror(entries.get(granted..).unwrap_or_default(), view.now);
            self.last_busy = view.now;
            self.find_own_place(view, fx);
            self.leave_unwanted_place(view, fx);
        }
        if holding.is_none() {
            let grantee = match (subtype, entries) {
                (Some(Subtype::Granted), Some(entries)) => entries.first(),
                _ => None,
            };
            let overridden = self.remote_talkers.get(frame.node).zip(grantee).is_some_and(
                |(remote_talker, grantee)| grantee.rank > remote_talker.contender.claim.rank,
            );
            let reason = if overridden { TalkerEnd::Overridden } else { TalkerEnd::Released };
            if let Some(burst_id) = self.remote_talkers.end(frame.node, reason) {
                self.ended = Some((burst_id, view.now));
                self.last_busy = view.now;
            }
        }
        let for_me = find!(frame, Message::InReplyTo(burst_id) => *burst_id)
            == Some(self.own_burst_id(view));
        match (subtype, claim) {
            (Some(Subtype::Request | Subtype::QueuePositionRequest), Some(claim))
                if holding.is_none() =>
            {
                let dispatcher = frame.sender.is_dispatcher();
                let asker = Contender { node: frame.node, claim, dispatcher };
                self.overheard = Some((asker, view.now));
                self.record_rival(view, asker);
                self.arbitrate(view, fx, asker, subtype == Some(Subtype::QueuePositionRequest));
            }
            (Some(Subtype::Granted), _) => {
                if let Some(grantee) = entries.and_then(|entries| entries.first()) {
                    self.handle_grant(view, fx, frame.node, *grantee);
                }
            }
            (Some(Subtype::Release), _) => self.handle_withdrawal(view, fx, frame.node),
            (Some(Subtype::Deny), Some(_)) if for_me && arbitrates => {
                self.handle_denial(view, fx, standard.and_then(|message| message.reject_cause()));
            }
            (Some(Subtype::QueuePositionInfo), _) if for_me => self.handle_position(fx),
            _ => {}
        }
    }

    fn handle_talker(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        claim: FloorClaim,
    ) {
        self.overheard.take_if(|(asker, _)| asker.node == frame.node);
        // The mirrored queue is not used for this, because a talker who wants to keep the floor
        // could falsify it.
        let others_wait = self.overheard.is_some_and(|(asker, at)| {
            let queueing = self.rules.queue_depth > 0 && !claim.rank.broadcast;
            queueing && asker.claim.rank >= claim.rank && view.now - at < view.timers().t204 * 2
        }) || matches!(&self.state, State::Queued(own) if own.claim.rank >= claim.rank);
        if self.remote_talkers.handle_frame(view, fx, frame, claim, others_wait) {
            self.bursts_waited = self.bursts_waited.saturating_add(1);
            self.ask_new_arbitrator(view);
        }
        self.remote_talkers.expire(view, self.limit(view));
        self.queue.remove(frame.node);
        self.stop_expecting(frame.node);
        self.resolve_collision(view, fx, frame.node);
    }

    fn handle_withdrawal(&mut self, view: View<'_>, fx: &mut Effects, node: NodeId) {
        self.overheard.take_if(|(asker, _)| asker.node == node);
        if self.queue.queued().any(|entry| entry.node == node) {
            self.queue.remove(node);
            self.find_own_place(view, fx);
        }
        if self.stop_expecting(node) {
            self.last_busy = view.now;
        }
        self.forget_rival(view, node);
    }

    fn set_state(&mut self, view: View<'_>, state: State) {
        let from: &str = (&self.state).into();
        let to: &str = (&state).into();
        if from != to {
            tracing::debug!(device = ?view.local.node.device, scope = ?self.scope, from, to, "floor");
        }
        self.state = state;
    }

    fn stop_expecting(&mut self, node: NodeId) -> bool {
        self.pending_granted
            .take_if(|pending_granted| pending_granted.grantee.is_some_and(|to| to.node == node));
        self.expected.take_if(|(grantee, _)| grantee.node == node).is_some()
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        if !self.remote_talkers.is_empty() {
            self.record_opposition(view.now);
            if self.remote_talkers.contenders().next().is_some() {
                self.last_busy = view.now;
            }
            self.remote_talkers.expire(view, self.limit(view));
        }
        if self.expected.take_if(|(_, until)| view.now >= *until).is_some() {
            self.last_busy = view.now;
        }
        if view.now >= self.mirrored_queue_expiry() {
            self.queue = Queue::default();
        }
        self.review_owed_turns(view);
        self.repairs.handle_timeout(view, fx, self.scope);
        self.handle_handover_timeout(view, fx);
        match self.state {
            State::Listening => {}
            State::PendingRequest(_) | State::Queued(_) => self.handle_request_timeout(view, fx),
            State::HasPermission(_) => self.handle_burst_timeout(view, fx),
        }
        debug_assert!(self.remote_talkers.get(view.local.node).is_none(), "we hear ourselves");
        debug_assert!(self.pending_granted.as_ref().is_none_or(|pending| pending.next > view.now));
    }

    /// When the copy of an arbitrator's queue is dropped, because nobody has taken the floor since.
    fn mirrored_queue_expiry(&self) -> Time {
        if self.is_talking() || self.queue.is_empty() {
            Time::NEVER
        } else {
            self.last_busy + QUEUE_OUTLIVES_TALKER
        }
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([
            self.remote_talkers.next_deadline(view, self.limit(view)),
            self.mirrored_queue_expiry(),
            self.expected.map_or(Time::NEVER, |(_, until)| until),
            self.pending_granted
                .as_ref()
                .map_or(Time::NEVER, |pending_granted| pending_granted.next),
            self.reports.next_deadline(),
            self.repairs.next_deadline(),
            match &self.state {
                State::Listening => Time::NEVER,
                State::PendingRequest(request) => request.next_deadline(),
                State::Queued(request) => request.next.min(self.queued_turn(view, request)),
                State::HasPermission(burst) => {
                    burst.next_deadline(view).min(self.queue.first_expiry(view.timers()))
                }
            },
        ])
    }

    /// Gives up the floor or the request for it, because the user has let go. With `unasked`, the
    /// press ended during the call's set-up, and the user is told of the release all the same.
    pub(crate) fn release(&mut self, view: View<'_>, fx: &mut Effects, unasked: bool) {
        let engaged = !matches!(self.state, State::Listening);
        if engaged {
            self.leave(view, fx);
        }
        if engaged || unasked {
            fx.emit(Event::FloorReleased { on: self.on.clone() });
        }
    }

    /// Ends the user's part in the floor, because the call is over for them.
    pub(crate) fn close(&mut self, view: View<'_>, fx: &mut Effects) {
        match self.state {
            State::Listening => {}
            State::HasPermission(_) => self.revoke(view, fx, Revocation::CallEnded),
            _ => {
                self.leave(view, fx);
                self.emit_denied(fx, Denial::CallEnded);
            }
        }
    }

    fn limit(&self, view: View<'_>) -> impl Fn(&FloorClaim) -> Duration + use<> {
        let broadcast = view.timers().tfb1;
        let talk = self.rules.talk_limit;
        move |claim| if claim.rank.broadcast { broadcast } else { talk }
    }

    fn own_burst_id(&self, view: View<'_>) -> TalkBurstId {
        TalkBurstId { ssrc: view.local.node.ssrc, burst: self.burst }
    }

    fn as_contender(&self, view: View<'_>, claim: FloorClaim) -> Contender {
        let claim = FloorClaim { call_id: self.call_id, ..claim };
        Contender { node: view.local.node, claim, dispatcher: view.local.member.is_dispatcher() }
    }

    /// The arbitrator, and the overridden talker who may go on. This handset may be either.
    pub(crate) fn talkers(&self, view: View<'_>) -> [Option<Contender>; 2] {
        self.talkers_with(view, None)
    }

    /// The talker with the best claim, who answers everyone else's requests.
    pub(crate) fn arbitrator(&self, view: View<'_>) -> Option<Contender> {
        let [first, _] = self.talkers(view);
        first
    }

    fn talkers_with(&self, view: View<'_>, another: Option<Contender>) -> [Option<Contender>; 2] {
        let own = match &self.state {
            State::HasPermission(burst) => Some(self.as_contender(view, burst.claim(view.now))),
            _ if self.remote_talkers.is_empty() && another.is_none() => return [None, None],
            _ => None,
        };
        arbitration::talkers(
            self.remote_talkers.contenders().chain(own).chain(another),
            self.rules.second_talker,
        )
    }

    pub(crate) fn remote_talker(&self, node: NodeId) -> Option<&RemoteTalker> {
        self.remote_talkers.get(node)
    }

    pub(crate) fn remote_talker_mut(&mut self, node: NodeId) -> Option<&mut RemoteTalker> {
        self.remote_talkers.get_mut(node)
    }

    pub(crate) fn why_ended(&self, node: NodeId, burst: u8) -> TalkerEnd {
        self.remote_talkers.why_ended(node, burst)
    }

    pub(crate) fn is_talking(&self) -> bool {
        matches!(self.state, State::HasPermission(_))
    }

    /// Whether anyone has lately reported that they play this user's burst.
    pub(crate) fn has_listeners(&self) -> bool {
        self.reports.has_listeners()
    }

    /// Whether another handset talks, or has just asked to.
    pub(crate) fn is_wanted_by_others(&self, view: View<'_>) -> bool {
        let is_asked_for = |(_, at): (Contender, Time)| view.now - at < view.timers().t204 * 2;
        !self.remote_talkers.is_empty() || self.overheard.is_some_and(is_asked_for)
    }

    pub(crate) fn has_had_another_talker(&self) -> bool {
        self.ended.is_some() || !self.remote_talkers.is_empty()
    }

    pub(crate) fn queued(&self) -> impl Iterator<Item = QueuedRequest> {
        self.queue.queued()
    }

    pub(crate) fn own_state(&self) -> FloorState {
        match &self.state {
            State::Listening if self.remote_talkers.contenders().next().is_some() => {
                FloorState::Taken
            }
            State::Listening => FloorState::Idle,
            State::PendingRequest(request) if request.last_emitted.is_none() => {
                FloorState::Requesting
            }
            State::PendingRequest(_) | State::Queued(_) => FloorState::Queued,
            State::HasPermission(_) => FloorState::Granted,
        }
    }

    pub(crate) fn status(&self, view: View<'_>) -> FloorStatus {
        let mut status = FloorStatus { state: self.own_state(), ..FloorStatus::default() };
        match &self.state {
            State::Listening => {}
            State::PendingRequest(request) | State::Queued(request) => {
                status.position = request.last_emitted
            }
            State::HasPermission(burst) => {
                status.talked_s = Some((view.now - burst.since).as_secs_f32());
                status.limit_s = Some((burst.until - burst.since).as_secs_f32());
                status.hearing = Some(self.reports.hearing());
            }
        }
        status
    }
}
