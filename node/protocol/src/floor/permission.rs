//! Talking and arbitrating: "O: has permission" and "O: pending granted".

use std::time::Duration;

use super::claim::{Claim, Claimant, Rank, Stage, Ticket, Urgency};
use super::{Floor, State, Waiter};
use crate::api::{CallType, Event, Revocation};
use crate::context::Context;
use crate::ids::Station;
use crate::link::frame::Class;
use crate::output::{Audio, Packet};
use crate::time::{Time, earliest, ms, secs};
use crate::tone::Tone;
use crate::wire::floor::cause;
use crate::wire::message::Message;
use crate::wire::rtp::{Rtp, SAMPLES_A_MS};

/// The queue and the talker's location ride on speech this often.
const DETAILS_EVERY: Duration = ms(90);
/// And the standard's Floor Taken this often.
const TAKEN_EVERY: Duration = secs(1);
/// A talker with no speech to send says so this long after a packet was due.
const HEARTBEAT: Duration = ms(40);
/// A new burst names the one before it for so long.
const NAMES_PREDECESSOR: Duration = ms(500);

#[derive(Clone)]
pub(super) struct Burst {
    asked: Claim,
    pub rank: Rank,
    pub since: Time,
    /// T206 + T207.
    pub until: Time,
    after: Option<Ticket>,
    warned: bool,
    overridden: bool,
    spoke: bool,
    /// Floor Taken is repeated at first, for a rival who missed the requests.
    announcements_left: u8,
    taken_sent: Time,
    details_at: Time,
    heartbeat_at: Time,
}

impl Burst {
    pub(super) fn claim(&self, now: Time) -> Claim {
        let held = now - self.since;
        let held_ds = u16::try_from(held.as_millis() / 100).unwrap_or(u16::MAX);
        let after = self.after.filter(|_| held < NAMES_PREDECESSOR);
        Claim { rank: self.rank, stage: Stage::Holding { held_ds, after }, ..self.asked }
    }

    /// T206.
    fn warn_at(&self, cx: &Context) -> Time {
        let warning = cx.timers().t207.min((self.until - self.since) / 2);
        if self.warned { Time::NEVER } else { self.until.before(warning) }
    }

    fn taken_at(&self, cx: &Context) -> Time {
        if self.announcements_left > 0 { self.taken_sent + cx.pace.t201 } else { self.heartbeat_at }
    }

    pub(super) fn deadline(&self, cx: &Context) -> Time {
        earliest([self.until, self.warn_at(cx), self.taken_at(cx)])
    }
}

/// Repeats Floor Granted until the grantee is heard, or Floor Release if there is none.
#[derive(Clone)]
pub(super) struct Parting {
    pub grantee: Option<Waiter>,
    arbitrated: bool,
    /// C205.
    left: u8,
    /// T205.
    pub next: Time,
}

impl Floor {
    pub(super) fn take(&mut self, cx: &mut Context, asked: Claim) {
        self.holders.supersede_quiet(cx);
        self.queue.remove(cx.me);
        (self.parting, self.expected, self.rested) = (None, None, 0);
        let after = self.ended.filter(|(_, at)| cx.now - *at < cx.pace.t203);
        self.state = State::HasPermission(Burst {
            asked,
            rank: asked.rank,
            since: cx.now,
            until: cx.now + self.limit(cx)(&asked),
            after: after.map(|(ticket, _)| ticket),
            warned: false,
            overridden: false,
            spoke: false,
            announcements_left: cx.pace.c201 - 1,
            taken_sent: cx.now,
            details_at: cx.now,
            heartbeat_at: cx.now,
        });
        self.reports.begin_burst(cx);
        self.announce(cx);
        self.tell_granted(cx, asked.rank.call_type());
    }

    /// Goes on talking as a new burst, which has a fresh talk limit. Listeners count the limit for
    /// each burst, so released handsets allow the new one too.
    pub(super) fn begin_burst_anew(&mut self, cx: &mut Context) {
        let limit = self.limit(cx);
        let State::HasPermission(burst) = &mut self.state else { return };
        self.burst = self.burst.wrapping_add(1);
        burst.asked = Claim { burst: self.burst, rank: burst.rank, ..burst.asked };
        burst.since = cx.now;
        burst.until = cx.now + limit(&burst.asked);
        burst.after = None;
        burst.warned = false;
        burst.spoke = false;
        let call_type = burst.rank.call_type();
        self.announce(cx);
        self.tell_granted(cx, call_type);
    }

    fn tell_granted(&self, cx: &mut Context, call_type: CallType) {
        let location = cx.own_location();
        cx.tell(Event::FloorGranted { on: self.on.clone(), call_type, location });
        cx.sound(Tone::Granted);
    }

    fn announce(&mut self, cx: &mut Context) {
        let State::HasPermission(burst) = &mut self.state else { return };
        burst.announcements_left = burst.announcements_left.saturating_sub(1);
        burst.taken_sent = cx.now;
        burst.heartbeat_at = burst.heartbeat_at.max(cx.now + HEARTBEAT);
        let claim = burst.claim(cx.now);
        let mut messages = vec![self.taken(cx), self.stated(cx, claim)];
        messages.extend(self.details(cx));
        cx.send(self.scope, Class::Control, messages);
    }

    fn details(&self, cx: &mut Context) -> impl Iterator<Item = Message> + use<> {
        [Some(self.listed(None)), cx.location_report().map(Message::Location)].into_iter().flatten()
    }

    /// Sends speech that was captured `held_back` ago. Without permission nothing leaves.
    pub(crate) fn speak(&mut self, cx: &mut Context, packet: Packet, held_back: Duration) {
        let State::HasPermission(burst) = &mut self.state else { return };
        self.sequence = self.sequence.wrapping_add(1);
        let rtp = Rtp {
            marker: !std::mem::replace(&mut burst.spoke, true),
            sequence: self.sequence,
            timestamp: packet.timestamp,
            ssrc: cx.me.ssrc,
            payload: packet.payload.clone(),
        };
        burst.heartbeat_at = cx.now + ms((packet.samples / SAMPLES_A_MS).into()) + HEARTBEAT;
        let details = cx.now >= burst.details_at;
        let taken = cx.now >= burst.taken_sent + TAKEN_EVERY;
        if details {
            burst.details_at = cx.now + DETAILS_EVERY;
        }
        if taken {
            burst.taken_sent = cx.now;
        }
        let claim = burst.claim(cx.now);
        let mut messages = vec![self.stated(cx, claim), Message::Rtp(rtp)];
        if !held_back.is_zero() {
            messages.push(Message::HeldBack { ms: held_back.as_millis().min(60_000) as u16 });
        }
        messages.extend(taken.then(|| self.taken(cx)));
        if details {
            messages.extend(self.details(cx));
        }
        cx.send(self.scope, Class::Speech, messages);
        cx.audio(Audio::Sent(packet));
    }

    pub(super) fn tick_burst(&mut self, cx: &mut Context) {
        let timers = cx.timers();
        self.queue.forget_silent_since(cx.now.before(timers.t204 * timers.c204.into()));
        self.last_busy = cx.now;
        self.reports.tell_talker(cx, &self.on);
        let limit = self.limit(cx);
        let State::HasPermission(burst) = &mut self.state else { return };
        // Listeners go by the newest profile.
        burst.until = burst.until.min(burst.since + limit(&burst.asked));
        burst.overridden &= self.expected.is_some() || !self.holders.is_empty();
        if cx.now >= burst.until {
            self.timed_out = true;
            return self.revoke(cx, Revocation::TalkLimit);
        }
        if cx.now >= burst.warn_at(cx) {
            burst.warned = true;
            let seconds_left = (burst.until - cx.now).as_secs_f32();
            cx.tell(Event::FloorWarning { on: self.on.clone(), seconds_left });
            cx.sound(Tone::TimeRunningOut);
        }
        if cx.now >= burst.taken_at(cx) {
            self.announce(cx);
        }
    }

    /// Two hold the floor: give way, go on as the overridden one, or make sure the other knows.
    pub(super) fn face_other_holder(&mut self, cx: &mut Context, other: Station) {
        let talkers = self.talkers(cx);
        let State::HasPermission(burst) = &mut self.state else { return };
        let among = |station| talkers.iter().flatten().position(|talker| talker.station == station);
        match among(cx.me) {
            None if talkers[0].is_some_and(|first| first.claim.rank > burst.rank) => {
                self.revoke(cx, Revocation::Overridden);
            }
            None => self.revoke(cx, Revocation::Collision),
            Some(1) => self.note_overridden(cx),
            Some(_) => {
                burst.overridden = false;
                if among(other).is_none()
                    && cx.now - burst.taken_sent >= cx.pace.round_trip.max(ms(10))
                {
                    self.announce(cx);
                }
            }
        }
    }

    fn note_overridden(&mut self, cx: &mut Context) {
        if let State::HasPermission(burst) = &mut self.state
            && !std::mem::replace(&mut burst.overridden, true)
        {
            cx.tell(Event::Overridden { on: self.on.clone() });
            cx.sound(Tone::Overridden);
        }
    }

    pub(super) fn arbitrate(&mut self, cx: &mut Context, asker: Claimant, wants_position: bool) {
        let Some(own) = self.talkers(cx)[0].filter(|first| first.station == cx.me) else { return };
        let rank = asker.claim.rank;
        let waiter = Waiter { station: asker.station, burst: asker.claim.burst, rank };
        if rank > own.claim.rank {
            return self.yield_to(cx, asker, waiter);
        }
        let receive_only = own.claim.rank.broadcast && rank.urgency < Urgency::Emergency;
        let depth = if receive_only { 0 } else { self.rules.queue_depth };
        match self.queue.admit(waiter, depth, cx.now) {
            place @ Some(_)
                if !wants_position && asker.claim.stage == (Stage::Asking { place }) => {}
            Some(place) => self.send_position(cx, own.claim, waiter, place),
            None if receive_only => self.send_denial(cx, own.claim, waiter, cause::RECEIVE_ONLY),
            None if depth == 0 => self.send_denial(cx, own.claim, waiter, cause::BUSY),
            None => self.send_denial(cx, own.claim, waiter, cause::QUEUE_FULL),
        }
    }

    fn yield_to(&mut self, cx: &mut Context, asker: Claimant, waiter: Waiter) {
        if self.expected.is_some_and(|(grantee, _)| grantee.rank >= waiter.rank) {
            return;
        }
        let granted = Claimant { claim: asker.claim.granted(), ..asker };
        if self.talkers_with(cx, Some(granted))[1].is_some_and(|second| second.station == cx.me) {
            self.note_overridden(cx);
        } else {
            (self.state, self.last_busy) = (State::Listening, cx.now);
            self.tell_revoked(cx, Revocation::Overridden);
        }
        self.part(cx, Some(waiter), true);
    }

    pub(super) fn revoke(&mut self, cx: &mut Context, reason: Revocation) {
        self.leave(cx);
        self.tell_revoked(cx, reason);
    }

    fn tell_revoked(&self, cx: &mut Context, reason: Revocation) {
        cx.tell(Event::FloorRevoked { on: self.on.clone(), reason });
        cx.sound(Tone::Overridden);
    }

    /// Gives up the floor or the request for it, handing over to the head of the queue.
    pub(super) fn leave(&mut self, cx: &mut Context) {
        let [first, second] = self.talkers(cx);
        let arbitrated =
            first.is_some_and(|first| first.station == cx.me) && self.expected.is_none();
        let outranks = |head: &Waiter| second.is_none_or(|goes_on| head.rank > goes_on.claim.rank);
        let next = self.queue.waiters().next().filter(|head| arbitrated && outranks(head));
        if self.is_talking() {
            self.last_busy = cx.now;
        }
        self.state = State::Listening;
        self.queue.remove(cx.me);
        self.part(cx, next, arbitrated);
    }

    fn part(&mut self, cx: &mut Context, grantee: Option<Waiter>, arbitrated: bool) {
        if let Some(grantee) = grantee {
            self.queue.remove(grantee.station);
            self.expected = Some((grantee, cx.now + cx.pace.window * 2));
        }
        self.parting = Some(Parting { grantee, arbitrated, left: cx.pace.c205, next: cx.now });
        self.tick_parting(cx);
    }

    pub(super) fn tick_parting(&mut self, cx: &mut Context) {
        let Some(mut parting) = self.parting.take_if(|parting| cx.now >= parting.next) else {
            return;
        };
        match parting.grantee {
            Some(grantee) => {
                let goes_on = self.talkers(cx).into_iter().flatten().find(|t| t.station == cx.me);
                self.send_grant(cx, grantee, goes_on.map(|own| own.claim));
            }
            None => self.send_release(cx, parting.arbitrated),
        }
        (parting.left, parting.next) = (parting.left - 1, cx.now + cx.pace.t205);
        self.parting = Some(parting).filter(|parting| parting.left > 0);
    }
}
