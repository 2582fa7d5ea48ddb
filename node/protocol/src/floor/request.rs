//! Asking for the floor: "O: pending request" and "O: queued".

use std::time::Duration;

use rand::RngExt;

use super::claim::{Claim, Claimant, Rank, Stage, Urgency};
use super::{Floor, State, Waiter};
use crate::api::{Denial, Event};
use crate::context::Context;
use crate::ids::Station;
use crate::time::{Time, ms};
use crate::tone::Tone;
use crate::wire::floor::{Subtype, cause};

/// How long a talker who is heard may leave a request unanswered.
const PATIENCE: Duration = ms(2500);
/// When a talker vanishes, each of the first places in the queue goes this much after the last.
/// It covers the frames that one of them heard and another missed.
const STAGGER: Duration = ms(70);
const STAGGERED_PLACES: u32 = 4;

#[derive(Clone)]
pub(super) struct Request {
    pub claim: Claim,
    /// C201.
    sent: u8,
    /// T201 while pending, T204 while queued.
    pub next: Time,
    decide_at: Time,
    give_up_at: Time,
    /// When it began, or a talker last stood in its way.
    opposed: Time,
    /// A better claimant, and until when it may still take the floor.
    rival: Option<(Station, Time)>,
    /// The position that the user last heard of.
    pub told: Option<u8>,
    asked_position: bool,
}

impl Request {
    pub(super) fn deadline(&self) -> Time {
        self.next.min(self.decide_at)
    }

    /// Starts a round of requests, at whose end an unopposed claimant takes the floor.
    fn begin_round(&mut self, at: Time, cx: &Context) {
        (self.sent, self.next, self.decide_at) = (0, at, at + cx.pace.window);
    }

    fn place(&self) -> Option<u8> {
        let Stage::Asking { place } = self.claim.stage else { return None };
        place
    }
}

impl Floor {
    /// The user presses.
    pub(crate) fn request(&mut self, cx: &mut Context, rank: Rank) {
        self.parting.take_if(|parting| parting.grantee.is_none());
        (self.burst, self.timed_out) = (self.burst.wrapping_add(1), false);
        let claim = Claim {
            call_id: self.call_id,
            burst: self.burst,
            rank,
            rested: self.rested,
            luck: cx.rng.random(),
            stage: Stage::Asking { place: None },
        };
        self.ask(
            cx,
            Request {
                claim,
                sent: 0,
                next: cx.now,
                decide_at: cx.now,
                give_up_at: cx.now,
                opposed: cx.now,
                rival: None,
                told: None,
                asked_position: false,
            },
        );
    }

    fn ask(&mut self, cx: &mut Context, mut request: Request) {
        request.begin_round(cx.now, cx);
        request.give_up_at = cx.now + PATIENCE + cx.pace.window * 4;
        self.state = State::PendingRequest(request);
        self.tick_request(cx);
    }

    /// The user's rank follows emergencies and their end, in mid-burst too.
    pub(crate) fn set_rank(&mut self, cx: &mut Context, rank: Rank) {
        match &mut self.state {
            State::PendingRequest(request) | State::Queued(request)
                if request.claim.rank != rank =>
            {
                request.claim.rank = rank;
                let request = request.clone();
                self.ask(cx, request);
            }
            // A system call keeps its priority, and a broadcast stays a broadcast. Otherwise listeners
            // would apply the group's talk limit in place of the longer TFB1.
            State::HasPermission(burst) if burst.rank.urgency == Urgency::System => {}
            State::HasPermission(burst) => {
                let becomes_mayday = rank.is_mayday() && !burst.rank.is_mayday();
                burst.rank = Rank { broadcast: rank.broadcast || burst.rank.broadcast, ..rank };
                if becomes_mayday {
                    self.begin_burst_anew(cx);
                }
            }
            _ => {}
        }
    }

    pub(crate) fn ask_position(&mut self, cx: &mut Context) -> bool {
        let State::Queued(request) = &mut self.state else { return false };
        (request.asked_position, request.next) = (true, cx.now);
        true
    }

    pub(super) fn note_opposition(&mut self, now: Time) {
        if let State::PendingRequest(request) | State::Queued(request) = &mut self.state
            && self.holders.claimants().any(|holder| holder.claim.rank >= request.claim.rank)
        {
            request.opposed = now;
        }
    }

    pub(super) fn tick_request(&mut self, cx: &mut Context) {
        match self.state.clone() {
            State::Queued(request) if cx.now >= self.queued_turn(cx, &request) => {
                self.ask(cx, request)
            }
            State::Queued(request) if cx.now >= request.next => self.remind(cx, request),
            State::PendingRequest(request) if cx.now >= request.decide_at => {
                self.decide(cx, request)
            }
            State::PendingRequest(mut request) if cx.now >= request.next => {
                self.send_request(cx, Subtype::Request, request.claim);
                request.sent += 1;
                let more = request.sent < cx.pace.c201;
                request.next = if more { cx.now + cx.pace.t201 } else { Time::NEVER };
                // A driver that woke late must still give the last request time to be answered.
                request.decide_at = request.decide_at.max(cx.now + cx.pace.round_trip);
                self.state = State::PendingRequest(request);
            }
            _ => {}
        }
    }

    /// Keeps the place in the queue. Being in the arbitrator's next list is the answer.
    fn remind(&mut self, cx: &mut Context, mut request: Request) {
        if cx.now >= request.give_up_at && self.is_talker_live(cx) {
            return self.give_up(cx);
        }
        let subtype =
            if request.asked_position { Subtype::QueuePositionRequest } else { Subtype::Request };
        self.send_request(cx, subtype, request.claim);
        let settled = self.queue.place(self.own_ticket(cx)).is_some() && !request.asked_position;
        request.next = cx.now + if settled { cx.timers().t204 } else { cx.pace.window * 2 };
        self.state = State::Queued(request);
    }

    fn decide(&mut self, cx: &mut Context, mut request: Request) {
        let rival_until = request.rival.map_or(Time::ZERO, |(_, until)| until);
        let free_at = self.free_for(cx, &request).max(rival_until);
        if free_at <= cx.now && request.sent > 0 {
            self.take(cx, request.claim);
        } else if cx.now >= request.give_up_at && (self.is_talker_live(cx) || rival_until > cx.now)
        {
            self.give_up(cx);
        } else {
            request.begin_round(free_at.before(cx.pace.window).max(cx.now), cx);
            self.state = State::PendingRequest(request);
        }
    }

    fn is_talker_live(&self, cx: &Context) -> bool {
        let first = self.talkers(cx)[0].and_then(|first| self.holders.get(first.station));
        first.is_some_and(|holder| cx.now - holder.heard < cx.pace.quiet)
    }

    /// When talkers, a grantee and those ahead in the queue cease to stand in a request's way.
    fn free_for(&self, cx: &Context, request: &Request) -> Time {
        let rank = request.claim.rank;
        let own = self.queue.place(self.own_ticket(cx)).map(usize::from);
        let ahead = own.unwrap_or_else(|| self.queue.waiters().filter(|w| w.rank >= rank).count());
        let turn =
            if ahead == 0 { Duration::ZERO } else { self.stagger(cx, ahead) + cx.pace.window };
        let silence = if ahead == 0 && own.is_none() { cx.pace.quiet } else { cx.pace.t203 };
        let talkers = self.holders.claimants().filter(|holder| holder.claim.rank >= rank);
        let talkers = talkers.filter_map(|holder| self.holders.get(holder.station));
        let grantee = self.expected.filter(|(grantee, _)| grantee.rank >= rank);
        let vacated = self.holders.claimants().next().is_none().then_some(self.last_busy);
        let hearsay = grantee.map(|(_, until)| until).max(vacated);
        let hearsay = hearsay.map(|end| (end + turn).min(self.hearsay_until(cx, request)));
        talkers
            .map(|holder| holder.heard + silence + turn)
            .chain(hearsay)
            .max()
            .unwrap_or(Time::ZERO)
    }

    /// Any member can send grants and queues, so these alone hold a request back for no longer
    /// than an honest hand-over takes.
    fn hearsay_until(&self, cx: &Context, request: &Request) -> Time {
        request.opposed + self.stagger(cx, STAGGERED_PLACES as usize) + cx.pace.window * 3
    }

    fn stagger(&self, cx: &Context, ahead: usize) -> Duration {
        (STAGGER + cx.pace.round_trip) * (ahead as u32).min(STAGGERED_PLACES)
    }

    /// When a queued user starts to ask again, because nobody who outranks them has the floor.
    pub(super) fn queued_turn(&self, cx: &Context, request: &Request) -> Time {
        let talker = self.talkers(cx)[0].map(|first| first.claim.rank);
        let turn = match talker.max(self.expected.map(|(grantee, _)| grantee.rank)) {
            _ if talker >= Some(request.claim.rank) => return Time::NEVER,
            Some(rank) if rank >= request.claim.rank => Time::NEVER,
            Some(_) => cx.now,
            None => self.last_busy + self.stagger(cx, request.place().unwrap_or(u8::MAX).into()),
        };
        turn.min(self.hearsay_until(cx, request))
    }

    pub(super) fn note_rival(&mut self, cx: &Context, rival: Claimant) {
        let State::PendingRequest(request) = &self.state else { return };
        if rival.standing() < self.as_claimant(cx, request.claim).standing() {
            return;
        }
        let arbitrated =
            self.talkers(cx)[0].is_some_and(|first| first.claim.rank >= rival.claim.rank);
        let State::PendingRequest(request) = &mut self.state else { return };
        let its_decision = cx.now + cx.pace.window + cx.pace.round_trip;
        request.rival = Some((rival.station, its_decision + cx.pace.window));
        if !arbitrated {
            request.begin_round(its_decision, cx);
        }
    }

    pub(super) fn forget_rival(&mut self, cx: &Context, station: Station) {
        if let State::PendingRequest(request) = &mut self.state
            && request.rival.take_if(|(rival, _)| *rival == station).is_some()
        {
            request.begin_round(cx.now, cx);
        }
    }

    /// One who was holding back for a rival now has an arbitrator to ask.
    pub(super) fn ask_new_holder(&mut self, cx: &Context) {
        if let State::PendingRequest(request) = &mut self.state
            && request.sent == 0
        {
            request.begin_round(cx.now, cx);
        }
    }

    /// Follows the arbitrator's list of who waits.
    pub(super) fn find_own_place(&mut self, cx: &mut Context) {
        let place = self.queue.place(self.own_ticket(cx));
        let in_the_way = self.talkers(cx)[0].map(|first| first.claim.rank);
        let (pending, request) = match &mut self.state {
            State::PendingRequest(request) => (true, request),
            State::Queued(request) => (false, request),
            _ => return,
        };
        let Some(place) = place else {
            if !pending {
                request.next = request.next.min(cx.now + cx.pace.window);
            }
            return;
        };
        request.claim.stage = Stage::Asking { place: Some(place) };
        request.give_up_at = cx.now + PATIENCE + cx.timers().t204;
        if request.told != Some(place + 1) {
            if request.told.replace(place + 1).is_none() {
                cx.sound(Tone::Queued);
            }
            cx.tell(Event::FloorQueued { on: self.on.clone(), position: place + 1 });
        }
        if pending && in_the_way >= Some(request.claim.rank) {
            request.next = cx.now + cx.timers().t204;
            self.state = State::Queued(request.clone());
        }
    }

    pub(super) fn hear_position(&mut self, cx: &mut Context) {
        if let State::Queued(request) = &mut self.state
            && std::mem::take(&mut request.asked_position)
            && let Some(position) = request.told
        {
            cx.tell(Event::FloorQueued { on: self.on.clone(), position });
        }
    }

    pub(super) fn hear_grant(&mut self, cx: &mut Context, from: Station, grantee: Waiter) {
        if grantee.station != cx.me {
            if self.holders.get(grantee.station).is_none() {
                self.expected = Some((grantee, cx.now + cx.pace.window * 2));
            }
            return;
        }
        match &self.state {
            State::PendingRequest(request) | State::Queued(request)
                if grantee.burst == self.burst =>
            {
                // A grant is void while a talker whom the grantor cannot hear has the better claim.
                let claim = request.claim;
                self.holders.supersede_quiet(cx);
                let own = self.as_claimant(cx, claim.granted());
                let better =
                    |other: &Claimant| other.station != from && other.claim.rank >= own.claim.rank;
                if !self.holders.claimants().any(|other| better(&other)) {
                    self.take(cx, claim);
                }
            }
            State::Listening => self.send_release(cx, false),
            _ => {}
        }
    }

    pub(super) fn hear_denial(&mut self, cx: &mut Context, cause: Option<u16>) {
        let first = self.talkers(cx)[0].map(|first| first.claim.rank);
        if let State::PendingRequest(request) | State::Queued(request) = &self.state
            // A denial from a lower rank answers an earlier request, or abuses the role.
            && first >= Some(request.claim.rank)
        {
            self.state = State::Listening;
            let reason = match cause {
                Some(cause::QUEUE_FULL) => Denial::QueueFull,
                Some(cause::RECEIVE_ONLY) => Denial::ReceiveOnly,
                _ => Denial::Busy,
            };
            self.tell_denied(cx, reason);
        }
    }

    fn give_up(&mut self, cx: &mut Context) {
        self.leave(cx);
        self.tell_denied(cx, Denial::NoAnswer);
    }

    pub(crate) fn tell_denied(&self, cx: &mut Context, reason: Denial) {
        cx.tell(Event::FloorDenied { on: self.on.clone(), reason });
        cx.sound(Tone::Denied);
    }
}
