//! Asks for a talker's frames when they stop or never come, and passes such requests on.
//!
//! Hellos are too slow for a handset that walks behind a relay in mid-burst. So a listener whose
//! stream stops tells its neighbours at once whom it no longer hears. A member who is off the
//! group's tree joins along the way that the talker's query came.

use std::time::Duration;

use super::view::View;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{KeyTag, ShortAddr};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::wire::ext::routing::Join;
use crate::wire::frame::{Frame, TrafficClass};

/// A stream has stopped after this long. A talker sends at least two frames in that time.
const PATIENCE: Duration = ms(170);
/// On an overloaded channel packets are longer, more are lost, and a request costs more.
const PATIENCE_IF_OVERLOADED: Duration = ms(330);
const ASK_AGAIN: Duration = ms(70);
/// A first request is sent this many times, until a frame comes. If none does, the next constant's
/// requests ask any neighbour.
const QUICK_COPIES: u8 = 5;
const STARVED_ASKS: u8 = 2;
const COPY_GAP: Duration = ms(10);
/// A stream that came back is not asked for again within this many times the patience.
const REST: u32 = 3;
/// Requests are spread over this much time for each neighbour.
const SLOT: Duration = ms(1);
/// If this many neighbours have asked, the talker has gone, or their relays will reach us too.
const ENOUGH_ASKERS: u8 = 3;
/// This many frames in a row show that a talker is heard without a relay.
const PROOF: u8 = 2;
const PROOF_AFTER_ASKING: u8 = 50;
/// A relay is taken for lost only if this many frames in a row have come from it. A single one may
/// have been a probe.
const STEADY_FRAMES: u8 = 3;
const RENEW_EVERY: Duration = secs(2);
const JOIN_LASTS: Duration = secs(10);
/// A path is kept up for this long after the talker's last frame.
const IDLE: Duration = secs(5);

/// One talker's frames under one key, which this handset wants.
#[derive(Clone, Default)]
struct Stream {
    heard: Option<Time>,
    /// The transmitter of the last frame, and how many frames in a row have come from it.
    feed: Option<(ShortAddr, u8)>,
    was_speech: bool,
    /// The counter of the last frame, and how many in a row have come straight from the talker.
    direct_run: (u64, u8),
    /// A relay has sent us one of those frames as well.
    has_needless_copies: bool,
    /// When to tell the neighbours so.
    decline_at: Option<Time>,
    /// We have asked for a relay before, so the direct link may be a poor one.
    has_asked: bool,
    ask_at: Option<Time>,
    asks: u8,
    other_askers: u8,
    rested_at: Time,
    path: Option<JoinedPath>,
}

#[derive(Clone, Copy)]
struct JoinedPath {
    /// The next hop to the talker, unless that is the talker itself.
    via: Option<ShortAddr>,
    until: Time,
    renew_at: Time,
    /// When we last sent a request for this path, if we have.
    renewed: Option<Time>,
    /// We listen ourselves, so the talker's frames prolong the path.
    is_own: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Joins {
    streams: BoundedMap<(KeyTag, ShortAddr), Stream, 64>,
    /// The neighbour from which each handset's last query came.
    ways_back: BoundedMap<ShortAddr, ShortAddr, 128>,
    deadline: Option<Time>,
}

fn patience(view: View<'_>) -> Duration {
    if view.link.overloaded { PATIENCE_IF_OVERLOADED } else { PATIENCE }
}

fn soon(view: View<'_>, fx: &mut Effects) -> Time {
    fx.random_time_within(view.now, SLOT * view.peers.direct.min(40))
}

impl Joins {
    /// Whether this handset is on a path that was joined for a key.
    pub(crate) fn wants(&self, key: KeyTag) -> bool {
        self.streams.iter().any(|((joined, _), stream)| *joined == key && stream.path.is_some())
    }

    /// Records a new, authentic frame under a key that this handset wants.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        frame: &Frame<'_>,
    ) {
        let stream = self.streams.get_or_insert_with((key, frame.node().short()), Stream::default);
        let was_flowing =
            stream.heard.replace(view.now).is_some_and(|at| view.now - at < patience(view));
        let earlier = stream
            .feed
            .filter(|(via, _)| was_flowing && *via == frame.via)
            .map_or(0, |(_, frames)| frames);
        stream.feed = Some((frame.via, earlier.saturating_add(1)));
        let run = if frame.hops == 0 { stream.direct_run.1.saturating_add(1) } else { 0 };
        stream.direct_run = (frame.counter(), run);
        stream.has_needless_copies &= run > 0;
        let is_proven = run >= if stream.has_asked { PROOF_AFTER_ASKING } else { PROOF };
        let is_unlisted = || view.peers.get(frame.node()).is_some_and(|peer| !peer.is_listed);
        if is_proven && stream.has_needless_copies && stream.decline_at.is_none() && is_unlisted() {
            stream.decline_at = Some(soon(view, fx));
        }
        stream.asks = 0;
        stream.other_askers = 0;
        // A forwarder cannot read that a burst has ended, but it ends with several signalling frames.
        let is_speech = frame.header.class == TrafficClass::Speech;
        let expects_more = std::mem::replace(&mut stream.was_speech, is_speech) || is_speech;
        stream.ask_at =
            expects_more.then(|| (soon(view, fx) + patience(view)).max(stream.rested_at));
        // The frames have come before we asked, so the tree serves us.
        stream.path.take_if(|path| path.is_own && path.renewed.is_none());
        if let Some(path) = stream.path.as_mut().filter(|path| path.is_own) {
            path.until = view.now + IDLE;
        }
        self.update_deadline();
    }

    /// Records another copy of a frame that we have.
    pub(crate) fn handle_copy(&mut self, frame: &Frame<'_>) {
        let stream = frame.key().and_then(|key| self.streams.get_mut(&(key, frame.node().short())));
        if let Some(stream) = stream.filter(|stream| stream.direct_run.0 == frame.counter()) {
            stream.has_needless_copies |= frame.hops > 0;
        }
    }

    /// Stops waiting for a talker who has given up the floor.
    pub(crate) fn handle_end(&mut self, key: KeyTag, talker: ShortAddr) {
        if let Some(stream) = self.streams.get_mut(&(key, talker)) {
            stream.ask_at = None;
            self.update_deadline();
        }
    }

    /// Asks for a stream that we lack, although another listener has reported on it.
    pub(crate) fn handle_report(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        talker: ShortAddr,
    ) {
        let stream = self.streams.get_or_insert_with((key, talker), Stream::default);
        let is_missing = stream.heard.is_none_or(|at| view.now - at > patience(view) * REST);
        if is_missing && stream.ask_at.is_none() && view.now >= stream.rested_at {
            stream.feed = None;
            stream.asks = 0;
            stream.other_askers = 0;
            stream.ask_at = Some(soon(view, fx));
            self.update_deadline();
        }
    }

    pub(crate) fn record_way_back(&mut self, talker: ShortAddr, via: ShortAddr) {
        self.ways_back.insert(talker, via);
    }

    /// Answers a query of a call that we listen to. With `is_served`, its frames are expected to
    /// come without a request.
    pub(crate) fn handle_query(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        talker: ShortAddr,
        is_served: bool,
    ) {
        let via = self.next_hop(talker);
        let stream = self.streams.get_or_insert_with((key, talker), Stream::default);
        let is_flowing = stream.heard.is_some_and(|at| view.now - at < patience(view));
        let is_served = is_served || stream.path.is_some_and(|path| path.is_own);
        if is_flowing && is_served {
            return;
        }
        let ask_at = if is_served { soon(view, fx) + patience(view) } else { view.now };
        let renewed = stream.path.and_then(|path| path.renewed);
        let renew_at = renewed.unwrap_or(ask_at) + RENEW_EVERY;
        stream.path =
            Some(JoinedPath { via, until: view.now + IDLE, renew_at, renewed, is_own: true });
        stream.feed = None;
        stream.asks = 0;
        stream.ask_at = Some(ask_at);
        self.update_deadline();
    }

    fn next_hop(&self, talker: ShortAddr) -> Option<ShortAddr> {
        self.ways_back.get(&talker).copied().filter(|via| *via != talker)
    }

    /// Takes a neighbour's request. If it names us, we join towards the talker in our turn.
    pub(crate) fn handle_join(&mut self, view: View<'_>, from: ShortAddr, join: &Join) {
        if join.via != Some(view.local.node.short()) {
            if let Some(stream) = self.streams.get_mut(&(join.key, join.talker)) {
                // If our own relay lacks the stream, the fault lies beyond it.
                let is_our_relay =
                    stream.feed.is_some_and(|(via, _)| via == from) && !join.lost.is_empty();
                let weight =
                    if is_our_relay { ENOUGH_ASKERS } else { u8::from(!join.hears_talker) };
                stream.other_askers = stream.other_askers.saturating_add(weight);
            }
            return;
        }
        let via = self.next_hop(join.talker);
        let until = view.now + secs(join.lasts_s.into()).min(JOIN_LASTS);
        let stream = self.streams.get_or_insert_with((join.key, join.talker), Stream::default);
        let new = JoinedPath { via, until, renew_at: view.now, renewed: None, is_own: false };
        let path = stream.path.get_or_insert(new);
        // A renewal is passed on as it comes. If it waited at each hop, it would run out on a long path.
        let gap = if path.via != via || join.is_starved { ASK_AGAIN / 2 } else { RENEW_EVERY / 4 };
        path.until = path.until.max(until);
        path.via = via;
        path.renew_at =
            path.renew_at.min(path.renewed.map_or(view.now, |at| view.now.max(at + gap)));
        self.update_deadline();
    }

    /// Returns the requests that are due.
    pub(crate) fn take_due(&mut self, view: View<'_>, fx: &mut Effects) -> Vec<Join> {
        if view.now < self.next_deadline() {
            return Vec::new();
        }
        let due = self
            .streams
            .iter_mut()
            .filter_map(|((key, talker), stream)| stream.take_due(view, fx, *key, *talker));
        let joins = due.collect();
        self.update_deadline();
        joins
    }

    fn update_deadline(&mut self) {
        let deadlines = self.streams.values().flat_map(|stream| {
            [
                stream.ask_at,
                stream.decline_at,
                stream.path.map(|path| path.renew_at.min(path.until)),
            ]
        });
        self.deadline = Some(earliest(deadlines.flatten()));
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.deadline.unwrap_or(Time::NEVER)
    }
}

impl Stream {
    fn take_due(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        talker: ShortAddr,
    ) -> Option<Join> {
        let now = view.now;
        self.path.take_if(|path| now >= path.until);
        let is_ask_due = self.ask_at.take_if(|at| now >= *at).is_some();
        // On a saturated channel the frames are only late, and requests would make them later still.
        let is_worth_asking = self.other_askers < ENOUGH_ASKERS && !view.link.saturated;
        let must_ask = is_ask_due && (is_worth_asking || self.path.is_some());
        let mut join = Join {
            key,
            talker,
            lasts_s: 0,
            via: None,
            lost: Vec::new(),
            hears_talker: false,
            is_starved: false,
        };
        join.hears_talker = self.decline_at.take_if(|at| now >= *at).is_some() && !must_ask;
        if is_ask_due {
            self.rested_at = now + patience(view) * REST;
        }
        if must_ask {
            self.asks += 1;
            self.has_asked = true;
            self.direct_run.1 = 0;
            // A talker whose query has just come directly is not lost.
            let is_talker_heard =
                self.path.is_some_and(|path| path.via.is_none()) && self.feed.is_none();
            join.lost.extend((!is_talker_heard).then_some(talker));
            join.lost.extend(
                self.feed
                    .filter(|(via, frames)| *via != talker && *frames >= STEADY_FRAMES)
                    .map(|(via, _)| via),
            );
            join.lost.retain(|lost| view.peers.neighbour(*lost).is_some());
            // The talker is hidden from us, so a request may well collide with it at the relay.
            let copies = if view.is_in_crowd() || join.lost.is_empty() { 1 } else { QUICK_COPIES };
            let wait =
                if self.asks < copies { COPY_GAP } else { ASK_AGAIN.max(patience(view) / 2) };
            let again = fx.random_time_within(now, COPY_GAP * 2) + wait;
            self.ask_at = (self.asks < copies + STARVED_ASKS).then_some(again);
            join.is_starved = self.asks > copies;
        }
        match &mut self.path {
            Some(path) if must_ask || now >= path.renew_at => {
                let lasts =
                    if path.is_own { JOIN_LASTS } else { path.until - now + RENEW_EVERY / 8 };
                path.renewed = Some(now);
                path.renew_at = now + if path.is_own { RENEW_EVERY } else { RENEW_EVERY * 3 / 2 };
                // A forwarder that has had no frame yet passes the urgency on.
                let is_starved = join.is_starved || !path.is_own && self.heard.is_none();
                Some(Join { via: path.via, lasts_s: lasts.as_secs() as u8, is_starved, ..join })
            }
            _ => (must_ask || join.hears_talker)
                .then_some(Join { lasts_s: IDLE.as_secs() as u8, ..join }),
        }
    }
}
