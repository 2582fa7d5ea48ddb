//! Asking for the floor: "O: pending request" and "O: queued".

use std::time::Duration;

use rand::RngExt;

use super::arbitration::Contender;
use super::{Floor, State};
use crate::api::{Denial, Event};
use crate::base::ids::NodeId;
use crate::base::time::{Time, ms};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::wire::ext::floor::{ClaimState, EffectivePriority, FloorClaim, QueuedRequest, Urgency};
use crate::wire::floor::{Subtype, cause};
use crate::wire::frame::Scope;

/// A request is given up if a talker who is heard leaves it unanswered for this long.
const PATIENCE: Duration = ms(2500);
/// When a talker vanishes, each of the first users in the queue requests the floor this much later
/// than the one before. That allows for the frames that one of them received and another missed.
const STAGGER: Duration = ms(70);
const STAGGERED_PLACES: u32 = 4;

#[derive(Clone, Debug)]
pub(super) struct Request {
    pub claim: FloorClaim,
    /// The copies of Floor Request that this round has sent (C201).
    sent: u8,
    /// When the next copy is due: after T201 while pending, and after T204 while queued.
    pub next: Time,
    /// The end of this round's contention window.
    decide_at: Time,
    /// The request is decided this much sooner, as long as nobody else is heard on this floor.
    saving: Duration,
    give_up_at: Time,
    /// When the request began, or when a talker of at least its priority was last heard.
    opposed: Time,
    /// A contender with a better claim, and until when they may still take the floor.
    rival: Option<(NodeId, Time)>,
    /// The queue position that the user was last told of.
    pub last_emitted: Option<u8>,
    asked_position: bool,
}

impl Request {
    pub(super) fn next_deadline(&self) -> Time {
        self.next.min(self.decision_due())
    }

    fn decision_due(&self) -> Time {
        self.decide_at.before(self.saving)
    }

    /// Starts a round of Floor Requests. If nobody opposes it, the floor is taken at its end.
    fn begin_round(&mut self, at: Time, view: View<'_>) {
        self.sent = 0;
        self.next = at;
        self.decide_at = at + view.floor_timers.contention_window;
    }

    fn place(&self) -> Option<u8> {
        let ClaimState::Requesting { place } = self.claim.state else { return None };
        place
    }
}

impl Floor {
    /// Requests the floor for a new talk burst.
    pub(crate) fn request(&mut self, view: View<'_>, fx: &mut Effects, rank: EffectivePriority) {
        self.pending_granted.take_if(|pending_granted| pending_granted.grantee.is_none());
        let claim = self.new_claim(fx, rank);
        self.ask(
            view,
            fx,
            Request {
                claim,
                sent: 0,
                next: view.now,
                decide_at: view.now,
                saving: self.saving_for(view, rank),
                give_up_at: view.now,
                opposed: view.now,
                rival: None,
                last_emitted: None,
                asked_position: false,
            },
        );
    }

    pub(super) fn new_claim(&mut self, fx: &mut Effects, rank: EffectivePriority) -> FloorClaim {
        self.burst = self.burst.wrapping_add(1);
        self.timed_out = false;
        FloorClaim {
            call_id: self.call_id,
            burst: self.burst,
            rank,
            bursts_waited: self.bursts_waited,
            tie_break: fx.rng().random(),
            state: ClaimState::Requesting { place: None },
        }
    }

    /// How much of the contention window a new request may leave out. An urgent or private call
    /// leaves out nothing, because its listeners need the round trip to join its path.
    fn saving_for(&self, view: View<'_>, rank: EffectivePriority) -> Duration {
        let is_routine = rank.urgency == Urgency::Normal && matches!(self.scope, Scope::Group(_));
        let has_rival = self
            .overheard
            .is_some_and(|(_, at)| view.now - at < view.floor_timers.contention_window * 2);
        let is_idle =
            self.remote_talkers.is_empty() && self.queue.is_empty() && self.expected.is_none();
        if is_routine && is_idle && !has_rival {
            view.floor_timers.unopposed_saving
        } else {
            Duration::ZERO
        }
    }

    /// Makes a pending request wait for the whole contention window.
    pub(super) fn wait_in_full(&mut self) {
        if let State::PendingRequest(request) = &mut self.state {
            request.saving = Duration::ZERO;
        }
    }

    fn ask(&mut self, view: View<'_>, fx: &mut Effects, mut request: Request) {
        request.begin_round(view.now, view);
        request.give_up_at = view.now + PATIENCE + view.floor_timers.contention_window * 4;
        self.set_state(view, State::PendingRequest(request));
        self.handle_request_timeout(view, fx);
    }

    /// Changes the priority of our request or burst, as when an emergency begins or ends.
    pub(crate) fn set_rank(&mut self, view: View<'_>, fx: &mut Effects, rank: EffectivePriority) {
        match &mut self.state {
            State::PendingRequest(request) | State::Queued(request)
                if request.claim.rank != rank =>
            {
                request.claim.rank = rank;
                request.saving = Duration::ZERO;
                let request = request.clone();
                self.ask(view, fx, request);
            }
            // A system call keeps its priority, and a broadcast stays a broadcast. Otherwise
            // listeners would apply the group's talk limit in place of the longer TFB1.
            State::HasPermission(burst) if burst.rank.urgency == Urgency::System => {}
            State::HasPermission(burst) => {
                let becomes_mayday = rank.is_mayday() && !burst.rank.is_mayday();
                burst.rank =
                    EffectivePriority { broadcast: rank.broadcast || burst.rank.broadcast, ..rank };
                if becomes_mayday {
                    self.begin_burst_anew(view, fx);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn ask_position(&mut self, view: View<'_>) -> bool {
        let State::Queued(request) = &mut self.state else { return false };
        request.asked_position = true;
        request.next = view.now;
        true
    }

    pub(super) fn record_opposition(&mut self, now: Time) {
        if let State::PendingRequest(request) | State::Queued(request) = &mut self.state
            && self
                .remote_talkers
                .contenders()
                .any(|remote_talker| remote_talker.claim.rank >= request.claim.rank)
        {
            request.opposed = now;
        }
    }

    pub(super) fn handle_request_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        match self.state.clone() {
            State::Queued(request) if view.now >= self.queued_turn(view, &request) => {
                self.ask(view, fx, request)
            }
            State::Queued(request) if view.now >= request.next => self.remind(view, fx, request),
            State::PendingRequest(request) if view.now >= request.decision_due() => {
                self.decide(view, fx, request)
            }
            State::PendingRequest(mut request) if view.now >= request.next => {
                self.send_request(view, fx, Subtype::Request, request.claim);
                request.sent += 1;
                let more = request.sent < view.floor_timers.c201;
                request.next = if more { view.now + view.floor_timers.t201 } else { Time::NEVER };
                // A driver that woke late must still give the last request time to be answered.
                request.decide_at = request.decide_at.max(view.now + view.link.rtt);
                self.set_state(view, State::PendingRequest(request));
            }
            _ => {}
        }
    }

    /// Retransmits a queued request, to keep its place. The arbitrator answers by listing it in the
    /// next queue.
    fn remind(&mut self, view: View<'_>, fx: &mut Effects, mut request: Request) {
        if view.now >= request.give_up_at && self.is_talker_live(view) {
            return self.give_up(view, fx);
        }
        let subtype =
            if request.asked_position { Subtype::QueuePositionRequest } else { Subtype::Request };
        self.send_request(view, fx, subtype, request.claim);
        let settled =
            self.queue.place(self.own_burst_id(view)).is_some() && !request.asked_position;
        request.next = view.now
            + if settled { view.timers().t204 } else { view.floor_timers.contention_window * 2 };
        self.set_state(view, State::Queued(request));
    }

    fn decide(&mut self, view: View<'_>, fx: &mut Effects, mut request: Request) {
        let rival_until = request.rival.map_or(Time::ZERO, |(_, until)| until);
        let free_at = self.free_for(view, &request).max(rival_until);
        if free_at <= view.now && request.sent > 0 {
            self.take_floor(view, fx, request.claim);
        } else if view.now >= request.give_up_at
            && (self.is_talker_live(view) || rival_until > view.now)
        {
            self.give_up(view, fx);
        } else {
            request.begin_round(
                free_at.before(view.floor_timers.contention_window).max(view.now),
                view,
            );
            self.set_state(view, State::PendingRequest(request));
        }
    }

    fn is_talker_live(&self, view: View<'_>) -> bool {
        let first = self.arbitrator(view).and_then(|first| self.remote_talkers.get(first.node));
        first.is_some_and(|remote_talker| {
            view.now - remote_talker.heard < view.floor_timers.talker_silence
        })
    }

    /// When the talkers, a granted user and those ahead in the queue no longer hold this request
    /// back.
    fn free_for(&self, view: View<'_>, request: &Request) -> Time {
        let rank = request.claim.rank;
        let own = self.queue.place(self.own_burst_id(view)).map(usize::from);
        let ahead = own.unwrap_or_else(|| self.queue.queued().filter(|w| w.rank >= rank).count());
        let turn = if ahead == 0 {
            Duration::ZERO
        } else {
            self.stagger(view, ahead) + view.floor_timers.contention_window
        };
        let silence = if ahead == 0 && own.is_none() {
            view.floor_timers.talker_silence
        } else {
            view.floor_timers.t203
        };
        let talkers = self
            .remote_talkers
            .contenders()
            .filter(|remote_talker| remote_talker.claim.rank >= rank);
        let talkers =
            talkers.filter_map(|remote_talker| self.remote_talkers.get(remote_talker.node));
        let grantee = self.expected.filter(|(grantee, _)| grantee.rank >= rank);
        let vacated = self.remote_talkers.contenders().next().is_none().then_some(self.last_busy);
        let unverified = grantee.map(|(_, until)| until).max(vacated);
        let unverified =
            unverified.map(|end| (end + turn).min(self.unverified_grant_expiry(view, request)));
        talkers
            .map(|remote_talker| remote_talker.heard + silence + turn)
            .chain(unverified)
            .max()
            .unwrap_or(Time::ZERO)
    }

    /// The latest time until which a grant or a queue can hold this request back. Any member could
    /// forge those, so they count only for as long as an honest hand-over takes.
    fn unverified_grant_expiry(&self, view: View<'_>, request: &Request) -> Time {
        request.opposed
            + self.stagger(view, STAGGERED_PLACES as usize)
            + view.floor_timers.contention_window * 3
    }

    fn stagger(&self, view: View<'_>, ahead: usize) -> Duration {
        (STAGGER + view.link.rtt) * (ahead as u32).min(STAGGERED_PLACES)
    }

    /// When a queued user starts a new round of requests, because nobody of at least their priority
    /// has the floor.
    pub(super) fn queued_turn(&self, view: View<'_>, request: &Request) -> Time {
        let talker = self.arbitrator(view).map(|first| first.claim.rank);
        let turn = match talker.max(self.expected.map(|(grantee, _)| grantee.rank)) {
            _ if talker >= Some(request.claim.rank) => return Time::NEVER,
            Some(rank) if rank >= request.claim.rank => Time::NEVER,
            Some(_) => view.now,
            None => self.last_busy + self.stagger(view, request.place().unwrap_or(u8::MAX).into()),
        };
        turn.min(self.unverified_grant_expiry(view, request))
    }

    pub(super) fn record_rival(&mut self, view: View<'_>, rival: Contender) {
        let State::PendingRequest(request) = &self.state else { return };
        if rival.arbitration_key() < self.as_contender(view, request.claim).arbitration_key() {
            return;
        }
        let arbitrated =
            self.arbitrator(view).is_some_and(|first| first.claim.rank >= rival.claim.rank);
        let State::PendingRequest(request) = &mut self.state else { return };
        let its_decision = view.now + view.floor_timers.contention_window + view.link.rtt;
        request.rival = Some((rival.node, its_decision + view.floor_timers.contention_window));
        if !arbitrated {
            request.begin_round(its_decision, view);
        }
    }

    pub(super) fn forget_rival(&mut self, view: View<'_>, node: NodeId) {
        if let State::PendingRequest(request) = &mut self.state
            && request.rival.take_if(|(rival, _)| *rival == node).is_some()
        {
            request.begin_round(view.now, view);
        }
    }

    /// Sends at once a request that was waiting for a rival, because there is now an arbitrator to
    /// answer it.
    pub(super) fn ask_new_arbitrator(&mut self, view: View<'_>) {
        if let State::PendingRequest(request) = &mut self.state
            && request.sent == 0
        {
            request.begin_round(view.now, view);
        }
    }

    /// Looks for our request in the arbitrator's queue, and tells the user their position.
    pub(super) fn find_own_place(&mut self, view: View<'_>, fx: &mut Effects) {
        let place = self.queue.place(self.own_burst_id(view));
        let in_the_way = self.arbitrator(view).map(|first| first.claim.rank);
        let (pending, request) = match &mut self.state {
            State::PendingRequest(request) => (true, request),
            State::Queued(request) => (false, request),
            _ => return,
        };
        let Some(place) = place else {
            if !pending {
                request.next = request.next.min(view.now + view.floor_timers.contention_window);
            }
            return;
        };
        request.claim.state = ClaimState::Requesting { place: Some(place) };
        request.give_up_at = view.now + PATIENCE + view.timers().t204;
        if request.last_emitted != Some(place + 1) {
            if request.last_emitted.replace(place + 1).is_none() {
                fx.play_tone(Tone::Queued);
            }
            fx.emit(Event::FloorQueued { on: self.on.clone(), position: place + 1 });
        }
        if pending && in_the_way >= Some(request.claim.rank) {
            request.next = view.now + view.timers().t204;
            let queued = State::Queued(request.clone());
            self.set_state(view, queued);
        }
    }

    /// Sends Floor Release if the arbitrator lists a request that has ended. That happens when every
    /// release was lost, or when one copy of a request was denied and a later one was queued.
    pub(super) fn leave_unwanted_place(&self, view: View<'_>, fx: &mut Effects) {
        let has_left = matches!(self.state, State::Listening) && self.pending_granted.is_none();
        if has_left && self.queue.queued().any(|entry| entry.node == view.local.node) {
            self.send_release(view, fx, false);
        }
    }

    pub(super) fn handle_position(&mut self, fx: &mut Effects) {
        if let State::Queued(request) = &mut self.state
            && std::mem::take(&mut request.asked_position)
            && let Some(position) = request.last_emitted
        {
            fx.emit(Event::FloorQueued { on: self.on.clone(), position });
        }
    }

    pub(super) fn handle_grant(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        from: NodeId,
        grantee: QueuedRequest,
    ) {
        if grantee.node != view.local.node {
            if self.remote_talkers.get(grantee.node).is_none() {
                self.expected = Some((grantee, view.now + view.floor_timers.contention_window * 2));
            }
            return;
        }
        match &self.state {
            State::PendingRequest(request) | State::Queued(request)
                if grantee.burst == self.burst =>
            {
                // A grant is ignored while we hear a talker of at least our priority, whom the
                // granting handset cannot hear.
                let claim = request.claim;
                self.remote_talkers.supersede_quiet(view);
                let own = self.as_contender(view, claim.granted());
                let better =
                    |other: &Contender| other.node != from && other.claim.rank >= own.claim.rank;
                if !self.remote_talkers.contenders().any(|other| better(&other)) {
                    self.take_floor(view, fx, claim);
                }
            }
            State::Listening => self.send_release(view, fx, false),
            _ => {}
        }
    }

    pub(super) fn handle_denial(&mut self, view: View<'_>, fx: &mut Effects, cause: Option<u16>) {
        let first = self.arbitrator(view).map(|first| first.claim.rank);
        if let State::PendingRequest(request) | State::Queued(request) = &self.state
            // A denial from a talker of lower priority answers an earlier request, or is dishonest.
            && first >= Some(request.claim.rank)
        {
            self.set_state(view, State::Listening);
            let reason = match cause {
                Some(cause::QUEUE_FULL) => Denial::QueueFull,
                Some(cause::RECEIVE_ONLY) => Denial::ReceiveOnly,
                _ => Denial::Busy,
            };
            self.emit_denied(fx, reason);
        }
    }

    fn give_up(&mut self, view: View<'_>, fx: &mut Effects) {
        self.leave(view, fx);
        self.emit_denied(fx, Denial::NoAnswer);
    }

    pub(crate) fn emit_denied(&self, fx: &mut Effects, reason: Denial) {
        fx.emit(Event::FloorDenied { on: self.on.clone(), reason });
        fx.play_tone(Tone::Denied);
    }
}
