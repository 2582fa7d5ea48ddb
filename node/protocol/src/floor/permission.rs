//! Talking and arbitrating: "O: has permission" and "O: pending granted".

use std::time::Duration;

use super::arbitration::Contender;
use super::{Floor, State};
use crate::api::{CallType, Event, Revocation};
use crate::base::ids::NodeId;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::env::output::{Audio, Packet};
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::wire::ext::floor::{
    ClaimState, EffectivePriority, FloorClaim, QueuedRequest, TalkBurstId, Urgency,
};
use crate::wire::floor::cause;
use crate::wire::frame::TrafficClass;
use crate::wire::message::Message;
use crate::wire::rtp::{Rtp, SAMPLES_A_MS};

/// The queue and the talker's location are added to a speech frame this often.
const DETAILS_EVERY: Duration = ms(90);
const DETAILS_IF_CONGESTED: Duration = ms(450);
/// In a pause, a packet is sent only this often, to keep the floor and to let listeners enter late.
/// From the next constant's loss on, twice as many are sent.
const IN_PAUSE_EVERY: Duration = ms(75);
const LOSSY: f32 = 0.15;
/// The standard's Floor Taken is added to a speech frame this often.
const TAKEN_EVERY: Duration = secs(1);
/// A talker with no speech to send sends Floor Taken instead, this long after a packet was due.
const HEARTBEAT: Duration = ms(40);
/// For this long, a new burst names the one before it, for listeners who missed that one's end.
const NAMES_PREDECESSOR: Duration = ms(500);

#[derive(Clone, Debug)]
pub(super) struct TalkBurst {
    asked: FloorClaim,
    pub rank: EffectivePriority,
    pub since: Time,
    /// When the talk limit is reached, which is T206 plus T207 after the grant.
    pub until: Time,
    after: Option<TalkBurstId>,
    warned: bool,
    overridden: bool,
    spoke: bool,
    /// The copies of Floor Taken that are still to be sent, for a rival who missed the requests.
    announcements_left: u8,
    taken_sent: Time,
    speech_sent: Time,
    details_at: Time,
    heartbeat_at: Time,
}

impl TalkBurst {
    pub(super) fn claim(&self, now: Time) -> FloorClaim {
        let held = now - self.since;
        let held_ds = u16::try_from(held.as_millis() / 100).unwrap_or(u16::MAX);
        let after = if held < NAMES_PREDECESSOR { self.after } else { None };
        FloorClaim { rank: self.rank, state: ClaimState::Granted { held_ds, after }, ..self.asked }
    }

    /// When the talker is warned of the talk limit (T206).
    fn warn_at(&self, view: View<'_>) -> Time {
        let warning = view.timers().t207.min((self.until - self.since) / 2);
        if self.warned { Time::NEVER } else { self.until.before(warning) }
    }

    fn taken_at(&self, view: View<'_>) -> Time {
        if self.announcements_left > 0 {
            self.taken_sent + view.floor_timers.t201
        } else {
            self.heartbeat_at
        }
    }

    pub(super) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([self.until, self.warn_at(view), self.taken_at(view)])
    }
}

/// Retransmits Floor Granted until the new talker is heard, or Floor Release if nobody was granted
/// the floor.
#[derive(Clone, Debug)]
pub(super) struct PendingGranted {
    pub grantee: Option<QueuedRequest>,
    arbitrated: bool,
    /// The copies that are still to be sent (C205).
    left: u8,
    /// When the next copy is due (T205).
    pub next: Time,
}

impl Floor {
    /// Takes the floor without asking, unless its talker ranks as high. A casualty does so in the call
    /// of their own alert, once their group has granted them the floor.
    pub(crate) fn seize(&mut self, view: View<'_>, fx: &mut Effects, rank: EffectivePriority) {
        if self.arbitrator(view).is_none_or(|first| first.claim.rank < rank) && !self.is_talking() {
            let claim = self.new_claim(fx, rank);
            self.take_floor(view, fx, claim);
        }
    }

    pub(super) fn take_floor(&mut self, view: View<'_>, fx: &mut Effects, asked: FloorClaim) {
        debug_assert!(!self.is_talking(), "the floor is taken twice");
        self.remote_talkers.supersede_quiet(view);
        self.queue.remove(view.local.node);
        self.pending_granted = None;
        self.expected = None;
        self.bursts_waited = 0;
        let after = self.ended.filter(|(_, at)| view.now - *at < view.floor_timers.t203);
        self.set_state(
            view,
            State::HasPermission(TalkBurst {
                asked,
                rank: asked.rank,
                since: view.now,
                until: view.now + self.limit(view)(&asked),
                after: after.map(|(burst_id, _)| burst_id),
                warned: false,
                overridden: false,
                spoke: false,
                // Every speech frame restates the claim too, so an overloaded channel is spared the copies.
                announcements_left: if view.link.overloaded {
                    1
                } else {
                    view.floor_timers.c201 - 1
                },
                taken_sent: view.now,
                speech_sent: view.now,
                details_at: view.now,
                heartbeat_at: view.now,
            }),
        );
        self.reports.begin_burst(view);
        self.announce(view, fx);
        self.emit_granted(view, fx, asked.rank.call_type());
    }

    /// Goes on talking as a new burst, which has a fresh talk limit. Listeners count the limit for
    /// each burst, so they allow the new one too.
    pub(super) fn begin_burst_anew(&mut self, view: View<'_>, fx: &mut Effects) {
        let limit = self.limit(view);
        let State::HasPermission(burst) = &mut self.state else { return };
        self.burst = self.burst.wrapping_add(1);
        burst.asked = FloorClaim { burst: self.burst, rank: burst.rank, ..burst.asked };
        burst.since = view.now;
        burst.until = view.now + limit(&burst.asked);
        burst.after = None;
        burst.warned = false;
        burst.spoke = false;
        let call_type = burst.rank.call_type();
        self.announce(view, fx);
        self.emit_granted(view, fx, call_type);
    }

    fn emit_granted(&self, view: View<'_>, fx: &mut Effects, call_type: CallType) {
        let location = view.own_location();
        fx.emit(Event::FloorGranted { on: self.on.clone(), call_type, location });
        fx.play_tone(Tone::Granted);
    }

    fn announce(&mut self, view: View<'_>, fx: &mut Effects) {
        let State::HasPermission(burst) = &mut self.state else { return };
        burst.announcements_left = burst.announcements_left.saturating_sub(1);
        burst.taken_sent = view.now;
        burst.heartbeat_at = burst.heartbeat_at.max(view.now + HEARTBEAT);
        let claim = burst.claim(view.now);
        let mut messages = vec![self.taken(view), self.stated(view, claim)];
        messages.extend(self.details(view, fx));
        fx.send(self.scope, TrafficClass::Control, messages);
    }

    fn details(&self, view: View<'_>, fx: &mut Effects) -> impl Iterator<Item = Message> + use<> {
        [Some(self.listed(None)), view.location_report(fx).map(Message::Location)]
            .into_iter()
            .flatten()
    }

    /// Sends speech that was captured `held_back` ago. Without the floor, the packet is dropped.
    pub(crate) fn speak(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        packet: Packet,
        held_back: Duration,
    ) {
        let State::HasPermission(burst) = &mut self.state else { return };
        burst.heartbeat_at = view.now + ms((packet.samples / SAMPLES_A_MS).into()) + HEARTBEAT;
        let in_pause = if view.link.loss < LOSSY { IN_PAUSE_EVERY } else { IN_PAUSE_EVERY / 2 };
        let may_skip = packet.is_silent && burst.spoke && !self.reports.is_measuring(view);
        if may_skip && view.now - burst.speech_sent < in_pause {
            return;
        }
        burst.speech_sent = view.now;
        self.sequence = self.sequence.wrapping_add(1);
        let rtp = Rtp {
            marker: !std::mem::replace(&mut burst.spoke, true),
            sequence: self.sequence,
            timestamp: packet.timestamp,
            ssrc: view.local.node.ssrc,
            payload: packet.payload.clone(),
        };
        let details = view.now >= burst.details_at;
        let taken = view.now >= burst.taken_sent + TAKEN_EVERY;
        if details {
            burst.details_at =
                view.now + if view.link.congested { DETAILS_IF_CONGESTED } else { DETAILS_EVERY };
        }
        if taken {
            burst.taken_sent = view.now;
        }
        let claim = burst.claim(view.now);
        let mut messages = vec![self.stated(view, claim), Message::Rtp(rtp)];
        if !held_back.is_zero() {
            messages.push(Message::HeldBack { ms: held_back.as_millis().min(60_000) as u16 });
        }
        messages.extend(taken.then(|| self.taken(view)));
        if details {
            messages.extend(self.details(view, fx));
        }
        fx.send(self.scope, TrafficClass::Speech, messages);
        fx.audio(Audio::Sent(packet));
    }

    pub(super) fn handle_burst_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.queue.expire(view.now, view.timers());
        self.last_busy = view.now;
        self.reports.emit_listeners(view, fx, &self.on);
        let limit = self.limit(view);
        let State::HasPermission(burst) = &mut self.state else { return };
        // A new profile may have shortened the talk limit, and listeners enforce the new one.
        burst.until = burst.until.min(burst.since + limit(&burst.asked));
        burst.overridden &= self.expected.is_some() || !self.remote_talkers.is_empty();
        if view.now >= burst.until {
            self.timed_out = true;
            return self.revoke(view, fx, Revocation::TalkLimit);
        }
        if view.now >= burst.warn_at(view) {
            burst.warned = true;
            let seconds_left = (burst.until - view.now).as_secs_f32();
            fx.emit(Event::FloorWarning { on: self.on.clone(), seconds_left });
            fx.play_tone(Tone::TimeRunningOut);
        }
        if view.now >= burst.taken_at(view) {
            self.announce(view, fx);
        }
    }

    /// Acts on another handset's holding the floor while we do. We give way, go on as the
    /// overridden talker, or announce our better claim again.
    pub(super) fn resolve_collision(&mut self, view: View<'_>, fx: &mut Effects, other: NodeId) {
        let talkers @ [arbitrator, _] = self.talkers(view);
        let State::HasPermission(burst) = &mut self.state else { return };
        let among = |node| talkers.iter().flatten().position(|talker| talker.node == node);
        match among(view.local.node) {
            None if arbitrator.is_some_and(|first| first.claim.rank > burst.rank) => {
                self.revoke(view, fx, Revocation::Overridden);
            }
            None => self.revoke(view, fx, Revocation::Collision),
            Some(1) => self.record_overridden(fx),
            Some(_) => {
                burst.overridden = false;
                if among(other).is_none()
                    && view.now - burst.taken_sent >= view.link.rtt.max(ms(10))
                {
                    self.announce(view, fx);
                }
            }
        }
    }

    fn record_overridden(&mut self, fx: &mut Effects) {
        if let State::HasPermission(burst) = &mut self.state
            && !std::mem::replace(&mut burst.overridden, true)
        {
            fx.emit(Event::Overridden { on: self.on.clone() });
            fx.play_tone(Tone::Overridden);
        }
    }

    pub(super) fn arbitrate(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        asker: Contender,
        wants_position: bool,
    ) {
        let Some(own) = self.arbitrator(view).filter(|first| first.node == view.local.node) else {
            return;
        };
        let rank = asker.claim.rank;
        let entry = QueuedRequest { node: asker.node, burst: asker.claim.burst, rank };
        if rank > own.claim.rank {
            return self.preempt_for(view, fx, asker, entry);
        }
        let receive_only = own.claim.rank.broadcast && rank.urgency < Urgency::Emergency;
        let depth = if receive_only { 0 } else { self.rules.queue_depth };
        match self.queue.admit(entry, depth, view.now) {
            place @ Some(_)
                if !wants_position && asker.claim.state == (ClaimState::Requesting { place }) => {}
            Some(place) => self.send_position(view, fx, own.claim, entry, place),
            None if receive_only => {
                self.send_denial(view, fx, own.claim, entry, cause::RECEIVE_ONLY)
            }
            None if depth == 0 => self.send_denial(view, fx, own.claim, entry, cause::BUSY),
            None => self.send_denial(view, fx, own.claim, entry, cause::QUEUE_FULL),
        }
    }

    fn preempt_for(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        asker: Contender,
        entry: QueuedRequest,
    ) {
        if self.expected.is_some_and(|(grantee, _)| grantee.rank >= entry.rank) {
            return;
        }
        let granted = Contender { claim: asker.claim.granted(), ..asker };
        let [_, overridden] = self.talkers_with(view, Some(granted));
        if overridden.is_some_and(|second| second.node == view.local.node) {
            self.record_overridden(fx);
        } else {
            self.set_state(view, State::Listening);
            self.last_busy = view.now;
            self.emit_revoked(fx, Revocation::Overridden);
        }
        self.start_handover(view, fx, Some(entry), true);
    }

    pub(crate) fn revoke(&mut self, view: View<'_>, fx: &mut Effects, reason: Revocation) {
        self.leave(view, fx);
        self.emit_revoked(fx, reason);
    }

    fn emit_revoked(&self, fx: &mut Effects, reason: Revocation) {
        fx.emit(Event::FloorRevoked { on: self.on.clone(), reason });
        fx.play_tone(Tone::Overridden);
    }

    /// Gives up the floor or the request for it, handing over to the head of the queue.
    pub(super) fn leave(&mut self, view: View<'_>, fx: &mut Effects) {
        let [first, second] = self.talkers(view);
        let arbitrated =
            first.is_some_and(|first| first.node == view.local.node) && self.expected.is_none();
        let outranks =
            |head: &QueuedRequest| second.is_none_or(|goes_on| head.rank > goes_on.claim.rank);
        let next = self.queue.queued().next().filter(|head| arbitrated && outranks(head));
        if let State::HasPermission(burst) = &self.state {
            self.last_busy = view.now;
            if burst.rank.is_mayday() {
                self.owe_turns(view.now);
            }
        }
        self.set_state(view, State::Listening);
        self.queue.remove(view.local.node);
        self.start_handover(view, fx, next, arbitrated);
    }

    fn start_handover(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        grantee: Option<QueuedRequest>,
        arbitrated: bool,
    ) {
        if let Some(grantee) = grantee {
            self.queue.remove(grantee.node);
            self.expected = Some((grantee, view.now + view.floor_timers.contention_window * 2));
        }
        self.pending_granted = Some(PendingGranted {
            grantee,
            arbitrated,
            left: view.floor_timers.c205,
            next: view.now,
        });
        self.handle_handover_timeout(view, fx);
    }

    pub(super) fn handle_handover_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        let Some(mut pending_granted) =
            self.pending_granted.take_if(|pending_granted| view.now >= pending_granted.next)
        else {
            return;
        };
        match pending_granted.grantee {
            Some(grantee) => {
                let goes_on =
                    self.talkers(view).into_iter().flatten().find(|t| t.node == view.local.node);
                self.send_grant(view, fx, grantee, goes_on.map(|own| own.claim));
            }
            None => self.send_release(view, fx, pending_granted.arbitrated),
        }
        pending_granted.left -= 1;
        pending_granted.next = view.now + view.floor_timers.t205;
        self.pending_granted =
            Some(pending_granted).filter(|pending_granted| pending_granted.left > 0);
    }
}
