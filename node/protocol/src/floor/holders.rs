//! The other handsets that are heard to hold the floor.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::claim::{Claim, Claimant, Stage, Ticket};
use crate::api::TalkerEnd;
use crate::context::Context;
use crate::ids::Station;
use crate::link::Incoming;
use crate::profile::Credential;
use crate::time::{Time, earliest, ms, secs};
use crate::wire::rtp::Rtp;

const MAX_HOLDERS: usize = 8;
/// Speech waits this long for its talker to be chosen, so that a first word survives a hand-over.
const LONGEST_UNPLAYED: Duration = ms(400);
const MAX_UNPLAYED: usize = 128;
/// A talker stops by itself at the limit; listeners allow for delay before they enforce it.
const LIMIT_GRACE: Duration = ms(700);
/// A longer silence is a talker out of range, not a property of the link.
const LONGEST_FADE: Duration = secs(1);

#[derive(Clone)]
pub(crate) struct Holder {
    pub claimant: Claimant,
    pub credential: Arc<Credential>,
    pub hops: u8,
    pub(super) since: Time,
    pub(super) heard: Time,
    /// It fell silent while another talked. Its next frame undoes that.
    superseded: bool,
    over_limit: bool,
    unplayed: VecDeque<Unplayed>,
    /// The start of the burst has gone by, so a listener who turns to it joins it live.
    missed_start: bool,
}

#[derive(Clone)]
pub(crate) struct Unplayed {
    pub rtp: Rtp,
    /// When it would have arrived, had the talker not held it back.
    pub due: Time,
    arrived: Time,
}

impl Holder {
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
        });
    }

    pub(crate) fn take_unplayed(&mut self) -> Option<Unplayed> {
        self.unplayed.pop_front()
    }
}

#[derive(Clone, Copy)]
struct Ended {
    station: Station,
    ticket: Ticket,
    was_mayday: bool,
    since: Time,
    heard: Time,
    reason: TalkerEnd,
}

#[derive(Clone, Default)]
pub(super) struct Holders {
    all: Vec<Holder>,
    last_ended: Option<Ended>,
}

impl Holders {
    /// Notes a holder's frame, and tells whether it began a burst. `others_wait` says that someone
    /// of at least its rank is queued, to whom an honest talker would have handed over.
    pub(super) fn hear(
        &mut self,
        cx: &mut Context,
        frame: &Incoming,
        claim: Claim,
        others_wait: bool,
    ) -> bool {
        let (now, station) = (cx.now, frame.station);
        let claimant = Claimant { station, claim, dispatcher: frame.credential.is_dispatcher() };
        if let Stage::Holding { after: Some(after), .. } = claim.stage
            && let Some(before) = self.all.iter().find(|other| other.claimant.ticket() == after)
        {
            self.end(before.claimant.station, TalkerEnd::Released);
        }
        if self.get(station).is_some_and(|old| old.claimant.claim.burst != claim.burst) {
            self.end(station, TalkerEnd::Released);
        }
        self.supersede_quiet(cx);
        let mut since = now.before(claim.held().unwrap_or_default());
        if let Some(holder) = self.get_mut(station) {
            cx.pace.note_gap(now - holder.heard, now);
            (holder.claimant, holder.hops) = (claimant, frame.hops);
            (holder.heard, holder.superseded) = (now, false);
            holder.since = holder.since.min(since);
            return false;
        }
        let recent = self.last_ended.filter(|ended| ended.station == station);
        let resumed = recent.is_some_and(|ended| ended.ticket == claimant.ticket());
        if let Some(ended) = recent.filter(|ended| now - ended.heard <= LONGEST_FADE) {
            if resumed && ended.reason == TalkerEnd::Lost {
                cx.pace.note_gap(now - ended.heard, now);
            }
            let becomes_mayday = claim.rank.is_mayday() && !ended.was_mayday;
            if resumed || others_wait && !becomes_mayday {
                since = since.min(ended.since);
            }
        }
        if self.all.len() == MAX_HOLDERS {
            self.all.sort_by_key(|holder| (!holder.superseded, holder.claimant.standing()));
            self.all.remove(0);
        }
        self.all.push(Holder {
            claimant,
            credential: frame.credential.clone(),
            hops: frame.hops,
            since,
            heard: now,
            superseded: false,
            over_limit: false,
            unplayed: VecDeque::new(),
            missed_start: false,
        });
        !resumed
    }

    pub(super) fn supersede_quiet(&mut self, cx: &Context) {
        for holder in &mut self.all {
            holder.superseded |= cx.now - holder.heard >= cx.pace.quiet;
        }
    }

    pub(super) fn end(&mut self, station: Station, reason: TalkerEnd) -> Option<Ticket> {
        let index = self.all.iter().position(|holder| holder.claimant.station == station)?;
        let Holder { claimant, since, heard, .. } = self.all.remove(index);
        self.last_ended = Some(Ended {
            station,
            ticket: claimant.ticket(),
            was_mayday: claimant.claim.rank.is_mayday(),
            since,
            heard,
            reason,
        });
        Some(claimant.ticket())
    }

    /// Runs T203 and the talk limit.
    pub(super) fn expire(&mut self, cx: &Context, limit: impl Fn(&Claim) -> Duration) {
        let gone = |holder: &&Holder| {
            cx.now - holder.heard >= cx.pace.t203
                || cx.directory.is_revoked(holder.claimant.station.identity)
        };
        while let Some(holder) = self.all.iter().find(gone) {
            self.end(holder.claimant.station, TalkerEnd::Lost);
        }
        for holder in &mut self.all {
            holder.over_limit |=
                cx.now - holder.since >= limit(&holder.claimant.claim) + LIMIT_GRACE;
        }
    }

    pub(super) fn deadline(&self, cx: &Context) -> Time {
        earliest(self.all.iter().map(|holder| holder.heard + cx.pace.t203))
    }

    /// Those whose claims count.
    pub(super) fn claimants(&self) -> impl Iterator<Item = Claimant> + Clone {
        let counts = |holder: &&Holder| !holder.superseded && !holder.over_limit;
        self.all.iter().filter(counts).map(|holder| holder.claimant)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn get(&self, station: Station) -> Option<&Holder> {
        self.all.iter().find(|holder| holder.claimant.station == station)
    }

    pub(super) fn get_mut(&mut self, station: Station) -> Option<&mut Holder> {
        self.all.iter_mut().find(|holder| holder.claimant.station == station)
    }

    /// Why a station that was played is no longer among the talkers.
    pub(super) fn why_ended(&self, station: Station, burst: u8) -> TalkerEnd {
        match self.get(station).filter(|holder| holder.claimant.claim.burst == burst) {
            Some(holder) if holder.over_limit => TalkerEnd::TalkLimit,
            Some(holder) if holder.superseded => TalkerEnd::Lost,
            Some(_) => TalkerEnd::Overridden,
            None => {
                let ended = self.last_ended.filter(|ended| ended.station == station);
                ended.map_or(TalkerEnd::Lost, |ended| ended.reason)
            }
        }
    }
}
