//! The other handsets that are heard to hold the floor.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::arbitration::Contender;
use crate::api::TalkerEnd;
use crate::base::ids::NodeId;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::{Effects, Signal};
use crate::mesh::view::View;
use crate::profile::Member;
use crate::wire::ext::floor::{ClaimState, FloorClaim, TalkBurstId};
use crate::wire::message::Incoming;
use crate::wire::rtp::Rtp;

const MAX_REMOTE_TALKERS: usize = 8;
/// Speech is kept this long for its talker to be played, so that a first word survives a hand-over.
const LONGEST_UNPLAYED: Duration = ms(400);
const MAX_UNPLAYED: usize = 128;
/// A talker stops by itself at the talk limit. Listeners enforce the limit this much later, to
/// allow for delay.
const LIMIT_GRACE: Duration = ms(700);
/// A talker who is silent for longer was out of range, so the gap does not lengthen T203.
const LONGEST_FADE: Duration = secs(1);

#[derive(Clone, Debug)]
pub(crate) struct RemoteTalker {
    pub contender: Contender,
    pub member: Arc<Member>,
    pub hops: u8,
    pub(super) since: Time,
    pub(super) heard: Time,
    /// The talker's own clock in the frame that was last heard.
    heard_clock_ms: u64,
    /// The talker fell silent while another talked. Their next frame clears this.
    superseded: bool,
    over_limit: bool,
    unplayed: VecDeque<Unplayed>,
    /// The start of the burst has been dropped, so a listener who turns to this talker hears only
    /// live speech.
    missed_start: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Unplayed {
    pub rtp: Rtp,
    /// When the packet would have arrived if the talker had not held it back.
    pub due: Time,
    arrived: Time,
    is_noted: bool,
}

impl RemoteTalker {
    pub(super) fn keep(&mut self, rtp: &Rtp, held_back: Duration, now: Time) {
        let too_old = |oldest: &Unplayed| now - oldest.arrived > LONGEST_UNPLAYED;
        self.missed_start |= self.unplayed.front().is_some_and(too_old);
        if self.missed_start || self.unplayed.len() == MAX_UNPLAYED {
            self.unplayed.clear();
        }
        self.unplayed.push_back(Unplayed {
            rtp: rtp.clone(),
            due: now.before(held_back),
            arrived: now,
            is_noted: false,
        });
    }

    /// The packets that have come since this was last asked. They can still be played.
    pub(crate) fn note_unplayed(&mut self) -> Vec<Unplayed> {
        let new = self.unplayed.iter_mut().filter(|unplayed| !unplayed.is_noted);
        let noted = new.map(|unplayed| {
            unplayed.is_noted = true;
            unplayed.clone()
        });
        noted.collect()
    }

    pub(crate) fn take_unplayed(&mut self) -> Option<Unplayed> {
        self.unplayed.pop_front()
    }
}

#[derive(Clone, Copy, Debug)]
struct Ended {
    node: NodeId,
    burst_id: TalkBurstId,
    was_mayday: bool,
    since: Time,
    heard: Time,
    heard_clock_ms: u64,
    reason: TalkerEnd,
}

#[derive(Clone, Debug, Default)]
pub(super) struct RemoteTalkers {
    all: Vec<RemoteTalker>,
    last_ended: Option<Ended>,
}

impl RemoteTalkers {
    /// Records a talker's frame, and returns whether it began a burst. `others_wait` says that a
    /// user of at least the talker's priority is queued. An honest talker would have handed over to
    /// them, so a new burst then gets no fresh talk limit.
    pub(super) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        claim: FloorClaim,
        others_wait: bool,
    ) -> bool {
        let now = view.now;
        let node = frame.node;
        let contender = Contender { node, claim, dispatcher: frame.sender.is_dispatcher() };
        if let ClaimState::Granted { after: Some(after), .. } = claim.state
            && let Some(before) = self.all.iter().find(|other| other.contender.burst_id() == after)
        {
            self.end(before.contender.node, TalkerEnd::Released);
        }
        if self.get(node).is_some_and(|old| old.contender.claim.burst != claim.burst) {
            self.end(node, TalkerEnd::Released);
        }
        self.supersede_quiet(view);
        let mut since = now.before(claim.held().unwrap_or_default());
        if let Some(remote_talker) = self.get_mut(node) {
            fx.signal(Signal::TalkerGap(now - remote_talker.heard));
            remote_talker.contender = contender;
            remote_talker.hops = frame.hops;
            remote_talker.heard = now;
            remote_talker.heard_clock_ms = frame.clock_ms;
            remote_talker.superseded = false;
            remote_talker.since = remote_talker.since.min(since);
            return false;
        }
        let recent = self.last_ended.filter(|ended| ended.node == node);
        let resumed = recent.is_some_and(|ended| ended.burst_id == contender.burst_id());
        if let Some(ended) = recent.filter(|ended| now - ended.heard <= LONGEST_FADE) {
            if resumed && ended.reason == TalkerEnd::Lost {
                fx.signal(Signal::TalkerGap(now - ended.heard));
            }
            let becomes_mayday = claim.rank.is_mayday() && !ended.was_mayday;
            if resumed || others_wait && !becomes_mayday {
                since = since.min(ended.since);
            }
        }
        if self.all.len() == MAX_REMOTE_TALKERS {
            self.all.sort_by_key(|remote_talker| {
                (!remote_talker.superseded, remote_talker.contender.arbitration_key())
            });
            self.all.remove(0);
        }
        self.all.push(RemoteTalker {
            contender,
            member: frame.sender.clone(),
            hops: frame.hops,
            since,
            heard: now,
            heard_clock_ms: frame.clock_ms,
            superseded: false,
            over_limit: false,
            unplayed: VecDeque::new(),
            missed_start: false,
        });
        !resumed
    }

    /// Whether a talker has fallen silent, and sent this frame of that burst before it did. Relays
    /// can hold a copy back for long, and it does not show that the talker is still there.
    pub(super) fn is_straggler(&self, view: View<'_>, frame: &Incoming, claim: FloorClaim) -> bool {
        let lost = self.last_ended.filter(|ended| ended.node == frame.node);
        let last = match self.get(frame.node) {
            Some(talker) => (talker.contender.claim.burst, talker.heard, talker.heard_clock_ms),
            None if let Some(lost) = lost => (lost.burst_id.burst, lost.heard, lost.heard_clock_ms),
            None => return false,
        };
        let (burst, heard, heard_clock_ms) = last;
        let silence = view.floor_timers.talker_silence;
        claim.held().is_some()
            && claim.burst == burst
            && view.now - heard >= silence
            && ms(frame.clock_ms.saturating_sub(heard_clock_ms)) < silence
    }

    pub(super) fn supersede_quiet(&mut self, view: View<'_>) {
        for remote_talker in &mut self.all {
            remote_talker.superseded |=
                view.now - remote_talker.heard >= view.floor_timers.talker_silence;
        }
    }

    pub(super) fn end(&mut self, node: NodeId, reason: TalkerEnd) -> Option<TalkBurstId> {
        let index =
            self.all.iter().position(|remote_talker| remote_talker.contender.node == node)?;
        let RemoteTalker { contender, since, heard, heard_clock_ms, .. } = self.all.remove(index);
        self.last_ended = Some(Ended {
            node,
            burst_id: contender.burst_id(),
            was_mayday: contender.claim.rank.is_mayday(),
            since,
            heard,
            heard_clock_ms,
            reason,
        });
        Some(contender.burst_id())
    }

    /// Removes the talkers whose T203 has run out, and marks those who are past the talk limit.
    pub(super) fn expire(&mut self, view: View<'_>, limit: impl Fn(&FloorClaim) -> Duration) {
        let gone = |remote_talker: &&RemoteTalker| {
            view.now - remote_talker.heard >= view.floor_timers.t203
                || view.directory.is_revoked(remote_talker.contender.node.device)
        };
        while let Some(remote_talker) = self.all.iter().find(gone) {
            self.end(remote_talker.contender.node, TalkerEnd::Lost);
        }
        for remote_talker in &mut self.all {
            remote_talker.over_limit |= view.now - remote_talker.since
                >= limit(&remote_talker.contender.claim) + LIMIT_GRACE;
        }
    }

    pub(super) fn next_deadline(
        &self,
        view: View<'_>,
        limit: impl Fn(&FloorClaim) -> Duration,
    ) -> Time {
        let lost =
            self.all.iter().map(|remote_talker| remote_talker.heard + view.floor_timers.t203);
        let within_limit = self.all.iter().filter(|remote_talker| !remote_talker.over_limit);
        let cut_off = within_limit.map(|remote_talker| {
            remote_talker.since + limit(&remote_talker.contender.claim) + LIMIT_GRACE
        });
        earliest(lost.chain(cut_off))
    }

    /// The talkers whose claims count in arbitration.
    pub(super) fn contenders(&self) -> impl Iterator<Item = Contender> + Clone {
        let counts =
            |remote_talker: &&RemoteTalker| !remote_talker.superseded && !remote_talker.over_limit;
        self.all.iter().filter(counts).map(|remote_talker| remote_talker.contender)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn get(&self, node: NodeId) -> Option<&RemoteTalker> {
        self.all.iter().find(|remote_talker| remote_talker.contender.node == node)
    }

    pub(super) fn get_mut(&mut self, node: NodeId) -> Option<&mut RemoteTalker> {
        self.all.iter_mut().find(|remote_talker| remote_talker.contender.node == node)
    }

    /// Why a burst that was being played is no longer among the talkers'.
    pub(super) fn why_ended(&self, node: NodeId, burst: u8) -> TalkerEnd {
        match self.get(node).filter(|remote_talker| remote_talker.contender.claim.burst == burst) {
            Some(remote_talker) if remote_talker.over_limit => TalkerEnd::TalkLimit,
            Some(remote_talker) if remote_talker.superseded => TalkerEnd::Lost,
            Some(_) => TalkerEnd::Overridden,
            None => {
                let ended = self.last_ended.filter(|ended| ended.node == node);
                ended.map_or(TalkerEnd::Lost, |ended| ended.reason)
            }
        }
    }
}
