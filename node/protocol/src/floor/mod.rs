//! Floor control for one group or private call (TS 24.380 7.2.3, mended).
//!
//! This file holds the state and what is heard; `request` is the asking side and `permission` the
//! talking and arbitrating side. `docs/floor.md` explains the whole.

mod claim;
mod holders;
mod messages;
mod permission;
mod queue;
mod reports;
mod request;

use std::time::Duration;

pub(crate) use claim::{Claim, Claimant, Rank, Ticket, Urgency};
pub(crate) use holders::Holder;
pub use queue::MAX_QUEUE_DEPTH;
pub(crate) use queue::Waiter;
pub(crate) use reports::Report;

use self::holders::Holders;
use self::permission::{Burst, Parting};
use self::queue::Queue;
use self::reports::Reports;
use self::request::Request;
use crate::api::{Denial, Event, FloorState, FloorStatus, On, Revocation, TalkerEnd};
use crate::context::Context;
use crate::ids::Station;
use crate::link::{Incoming, Scope};
use crate::profile::SecondTalker;
use crate::table::Table;
use crate::time::{Time, earliest, ms, secs};
use crate::wire::floor::Subtype;
use crate::wire::message::{Message, find};

/// A mirrored queue that nobody has taken up by then is history.
const QUEUE_OUTLIVES_TALKER: Duration = secs(2);

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub queue_depth: u8,
    pub talk_limit: Duration,
    pub second_talker: SecondTalker,
}

#[derive(Clone)]
enum State {
    /// "O: silence" or "O: has no permission", according to `holders`.
    Listening,
    PendingRequest(Request),
    Queued(Request),
    HasPermission(Burst),
}

#[derive(Clone)]
pub(crate) struct Floor {
    scope: Scope,
    pub on: On,
    pub rules: Rules,
    pub call_id: u16,
    state: State,
    /// "O: pending granted", kept beside the state so that a new press need not wait for it.
    parting: Option<Parting>,
    holders: Holders,
    queue: Queue,
    /// A grantee who has not been heard yet, and how long the floor is kept for them.
    expected: Option<(Waiter, Time)>,
    /// The last who was heard to ask, and has neither talked nor withdrawn since.
    overheard: Option<(Claimant, Time)>,
    /// The last burst that was heard to end.
    ended: Option<(Ticket, Time)>,
    last_busy: Time,
    /// The newest frame of each sender, so that an overtaken one changes nothing.
    newest: Table<Station, u64, 64>,
    burst: u8,
    rested: u8,
    sequence: u16,
    /// The last burst ran into the talk limit.
    pub timed_out: bool,
    pub reports: Reports,
}

impl Floor {
    pub(crate) fn new(scope: Scope, on: On, rules: Rules, cx: &mut Context) -> Floor {
        use rand::RngExt;
        Floor {
            scope,
            on,
            rules,
            call_id: cx.rng.random(),
            state: State::Listening,
            parting: None,
            holders: Holders::default(),
            queue: Queue::default(),
            expected: None,
            overheard: None,
            ended: None,
            last_busy: Time::ZERO,
            newest: Table::default(),
            burst: 0,
            rested: u8::MAX,
            sequence: cx.rng.random(),
            timed_out: false,
            reports: Reports::default(),
        }
    }

    /// `shared` is the urgency that the call itself gives every participant.
    pub(crate) fn hear(&mut self, cx: &mut Context, frame: &Incoming, shared: Urgency) {
        let standard = find!(frame, Message::Floor(message) => message);
        let claim = find!(frame, Message::Claim(claim) => claim)
            .map(|claim| Claim { rank: claim.rank.vetted(&frame.credential, shared), ..*claim });
        if let Some(report) = find!(frame, Message::Report(report) => report) {
            self.reports.hear(cx, frame.station, report);
        }
        if standard.is_none() && claim.is_none() {
            return;
        }
        let newest = self.newest.get_or_insert_with(frame.station, || 0);
        if frame.counter >= *newest {
            *newest = frame.counter;
            self.hear_control(cx, frame, claim);
        }
        if let Some(rtp) = find!(frame, Message::Rtp(rtp) => rtp)
            && let Some(holder) = self.holders.get_mut(frame.station)
            && claim.is_some_and(|claim| claim.burst == holder.claimant.claim.burst)
        {
            let held_back = find!(frame, Message::HeldBack { ms: held } => ms((*held).into()));
            holder.keep(rtp, held_back.unwrap_or_default(), cx.now);
            self.reports.count(holder.claimant, rtp, cx.clock_ms() as f64 - frame.clock_ms as f64);
        }
    }

    fn hear_control(&mut self, cx: &mut Context, frame: &Incoming, claim: Option<Claim>) {
        let standard = find!(frame, Message::Floor(message) => message);
        let subtype = standard.map(|message| message.subtype);
        let holding = claim.filter(|claim| claim.held().is_some());
        if let Some(claim) = holding {
            self.hear_holder(cx, frame, claim);
        }
        let arbitrates = self.talkers(cx)[0].is_none_or(|first| first.station == frame.station);
        let waiters = find!(frame, Message::Queue(waiters) => waiters);
        if let Some(waiters) = waiters.filter(|_| arbitrates) {
            // In Floor Granted the grantee comes first, and has left the queue.
            let granted = usize::from(subtype == Some(Subtype::Granted));
            self.queue.mirror(waiters.get(granted..).unwrap_or_default(), cx.now);
            self.last_busy = cx.now;
            self.find_own_place(cx);
        }
        if holding.is_none() {
            let grantee = waiters
                .and_then(|waiters| waiters.first())
                .filter(|_| subtype == Some(Subtype::Granted));
            let overridden = self
                .holders
                .get(frame.station)
                .zip(grantee)
                .is_some_and(|(holder, grantee)| grantee.rank > holder.claimant.claim.rank);
            let reason = if overridden { TalkerEnd::Overridden } else { TalkerEnd::Released };
            if let Some(ticket) = self.holders.end(frame.station, reason) {
                (self.ended, self.last_busy) = (Some((ticket, cx.now)), cx.now);
            }
        }
        let for_me = find!(frame, Message::For(ticket) => *ticket) == Some(self.own_ticket(cx));
        match (subtype, claim) {
            (Some(Subtype::Request | Subtype::QueuePositionRequest), Some(claim))
                if holding.is_none() =>
            {
                let dispatcher = frame.credential.is_dispatcher();
                let asker = Claimant { station: frame.station, claim, dispatcher };
                self.overheard = Some((asker, cx.now));
                self.note_rival(cx, asker);
                self.arbitrate(cx, asker, subtype == Some(Subtype::QueuePositionRequest));
            }
            (Some(Subtype::Granted), _) => {
                if let Some(grantee) = waiters.and_then(|waiters| waiters.first()) {
                    self.hear_grant(cx, frame.station, *grantee);
                }
            }
            (Some(Subtype::Release), _) => self.hear_withdrawal(cx, frame.station),
            (Some(Subtype::Deny), Some(_)) if for_me && arbitrates => {
                self.hear_denial(cx, standard.and_then(|message| message.reject_cause()));
            }
            (Some(Subtype::QueuePositionInfo), _) if for_me => self.hear_position(cx),
            _ => {}
        }
    }

    fn hear_holder(&mut self, cx: &mut Context, frame: &Incoming, claim: Claim) {
        self.overheard.take_if(|(asker, _)| asker.station == frame.station);
        // Not from the mirrored queue, which a talker who clings to the floor could falsify.
        let others_wait = self.overheard.is_some_and(|(asker, at)| {
            let queueing = self.rules.queue_depth > 0 && !claim.rank.broadcast;
            queueing && asker.claim.rank >= claim.rank && cx.now - at < cx.timers().t204 * 2
        }) || matches!(&self.state, State::Queued(own) if own.claim.rank >= claim.rank);
        if self.holders.hear(cx, frame, claim, others_wait) {
            self.rested = self.rested.saturating_add(1);
            self.ask_new_holder(cx);
        }
        self.holders.expire(cx, self.limit(cx));
        self.queue.remove(frame.station);
        self.stop_expecting(frame.station);
        self.face_other_holder(cx, frame.station);
    }

    fn hear_withdrawal(&mut self, cx: &mut Context, station: Station) {
        self.overheard.take_if(|(asker, _)| asker.station == station);
        if self.queue.waiters().any(|waiter| waiter.station == station) {
            self.queue.remove(station);
            self.find_own_place(cx);
        }
        if self.stop_expecting(station) {
            self.last_busy = cx.now;
        }
        self.forget_rival(cx, station);
    }

    fn stop_expecting(&mut self, station: Station) -> bool {
        self.parting.take_if(|parting| parting.grantee.is_some_and(|to| to.station == station));
        self.expected.take_if(|(grantee, _)| grantee.station == station).is_some()
    }

    pub(crate) fn tick(&mut self, cx: &mut Context) {
        if !self.holders.is_empty() {
            self.note_opposition(cx.now);
            if self.holders.claimants().next().is_some() {
                self.last_busy = cx.now;
            }
            self.holders.expire(cx, self.limit(cx));
        }
        if self.expected.take_if(|(_, until)| cx.now >= *until).is_some() {
            self.last_busy = cx.now;
        }
        if cx.now - self.last_busy > QUEUE_OUTLIVES_TALKER && !self.is_talking() {
            self.queue = Queue::default();
        }
        self.tick_parting(cx);
        match self.state {
            State::Listening => {}
            State::PendingRequest(_) | State::Queued(_) => self.tick_request(cx),
            State::HasPermission(_) => self.tick_burst(cx),
        }
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        earliest([
            self.holders.deadline(cx),
            self.expected.map_or(Time::NEVER, |(_, until)| until),
            self.parting.as_ref().map_or(Time::NEVER, |parting| parting.next),
            self.reports.deadline(),
            match &self.state {
                State::Listening => Time::NEVER,
                State::PendingRequest(request) => request.deadline(),
                State::Queued(request) => request.next.min(self.queued_turn(cx, request)),
                State::HasPermission(burst) => burst.deadline(cx),
            },
        ])
    }

    /// The user lets go, in whatever state. `unasked` says that the press never got this far.
    pub(crate) fn release(&mut self, cx: &mut Context, unasked: bool) {
        let engaged = !matches!(self.state, State::Listening);
        if engaged {
            self.leave(cx);
        }
        if engaged || unasked {
            cx.tell(Event::FloorReleased { on: self.on.clone() });
        }
    }

    /// The call is over for this user, whatever their button does.
    pub(crate) fn close(&mut self, cx: &mut Context) {
        match self.state {
            State::Listening => {}
            State::HasPermission(_) => self.revoke(cx, Revocation::CallEnded),
            _ => {
                self.leave(cx);
                self.tell_denied(cx, Denial::CallEnded);
            }
        }
    }

    fn limit(&self, cx: &Context) -> impl Fn(&Claim) -> Duration + use<> {
        let (broadcast, talk) = (cx.timers().tfb1, self.rules.talk_limit);
        move |claim| if claim.rank.broadcast { broadcast } else { talk }
    }

    fn own_ticket(&self, cx: &Context) -> Ticket {
        Ticket { ssrc: cx.me.ssrc, burst: self.burst }
    }

    fn as_claimant(&self, cx: &Context, claim: Claim) -> Claimant {
        let claim = Claim { call_id: self.call_id, ..claim };
        Claimant { station: cx.me, claim, dispatcher: cx.credential.is_dispatcher() }
    }

    /// Who may transmit, this handset included: the arbitrator, and perhaps one who is overridden.
    pub(crate) fn talkers(&self, cx: &Context) -> [Option<Claimant>; 2] {
        self.talkers_with(cx, None)
    }

    fn talkers_with(&self, cx: &Context, another: Option<Claimant>) -> [Option<Claimant>; 2] {
        let own = match &self.state {
            State::HasPermission(burst) => Some(self.as_claimant(cx, burst.claim(cx.now))),
            _ if self.holders.is_empty() && another.is_none() => return [None, None],
            _ => None,
        };
        claim::talkers(self.holders.claimants().chain(own).chain(another), self.rules.second_talker)
    }

    pub(crate) fn holder(&self, station: Station) -> Option<&Holder> {
        self.holders.get(station)
    }

    pub(crate) fn holder_mut(&mut self, station: Station) -> Option<&mut Holder> {
        self.holders.get_mut(station)
    }

    pub(crate) fn why_ended(&self, station: Station, burst: u8) -> TalkerEnd {
        self.holders.why_ended(station, burst)
    }

    pub(crate) fn is_talking(&self) -> bool {
        matches!(self.state, State::HasPermission(_))
    }

    /// Whether anyone has lately reported that they play this user's burst.
    pub(crate) fn has_listeners(&self) -> bool {
        self.reports.has_told_of_listeners()
    }

    pub(crate) fn waiters(&self) -> impl Iterator<Item = Waiter> {
        self.queue.waiters()
    }

    pub(crate) fn own_state(&self) -> FloorState {
        match &self.state {
            State::Listening if self.holders.claimants().next().is_some() => FloorState::Taken,
            State::Listening => FloorState::Idle,
            State::PendingRequest(request) if request.told.is_none() => FloorState::Requesting,
            State::PendingRequest(_) | State::Queued(_) => FloorState::Queued,
            State::HasPermission(_) => FloorState::Granted,
        }
    }

    pub(crate) fn status(&self, cx: &Context) -> FloorStatus {
        let mut status = FloorStatus { state: self.own_state(), ..FloorStatus::default() };
        match &self.state {
            State::Listening => {}
            State::PendingRequest(request) | State::Queued(request) => {
                status.position = request.told
            }
            State::HasPermission(burst) => {
                status.talked_s = Some((cx.now - burst.since).as_secs_f32());
                status.limit_s = Some((burst.until - burst.since).as_secs_f32());
                status.hearing = Some(self.reports.hearing());
            }
        }
        status
    }
}
