//! Asks for a talker's frames when they stop or never come, and passes such requests on.
//!
//! Hellos are too slow for a handset that walks behind a relay in mid-burst. So a listener whose
//! stream stops tells its neighbours at once whom it no longer hears. A member who is off the
//! group's tree joins along the way that the talker's query came.

mod path;

use std::time::Duration;

use self::path::{IDLE, JoinedPath};

use super::view::View;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{KeyTag, ShortAddr};
use crate::base::time::{Time, earliest, ms};
use crate::env::effects::Effects;
use crate::wire::ext::routing::{Join, QueryRequest};
use crate::wire::frame::{Frame, TrafficClass};

/// A stream has stopped after this long. A talker sends at least two frames in that time.
const PATIENCE: Duration = ms(170);
/// On an overloaded channel packets are longer, more are lost, and a request costs more.
const PATIENCE_IF_OVERLOADED: Duration = ms(330);
const ASK_AGAIN: Duration = ms(70);
/// A first request is sent this many times, until a frame comes.
const QUICK_COPIES: u8 = 5;
/// If no frame has come by then, this many more requests ask any neighbour to relay.
const STARVED_ASKS: u8 = 2;
const MOST_SEARCHES: u8 = 5;
const MOST_SEARCHES_IN_CROWD: u8 = 2;
const COPY_GAP: Duration = ms(10);
/// In a crowd, a stream that came back is not asked for again within this many times the patience.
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

/// One talker's frames under one key, which this handset wants.
#[derive(Clone, Default)]
struct WantedStream {
    heard: Option<Time>,
    /// The transmitter of the last frame, and how many frames in a row have come from it.
    feed: Option<(ShortAddr, u8)>,
    was_speech: bool,
    /// The counter of the last frame.
    counter: u64,
    /// How many frames in a row have come straight from the talker.
    direct_run: u8,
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
    /// When to ask the talker for a query, and how often that has been done since the last frame.
    search_at: Option<Time>,
    searches: u8,
    path: Option<JoinedPath>,
}

#[derive(Clone, Default)]
pub(crate) struct Joins {
    streams: BoundedMap<(KeyTag, ShortAddr), WantedStream, 64>,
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

    /// Records a new, authentic frame under a key that this handset wants. The frame prolongs a path
    /// only if the key `is_listened_to`, or else the path would keep itself up for nobody.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        frame: &Frame<'_>,
        is_listened_to: bool,
    ) {
        let stream =
            self.streams.get_or_insert_with((key, frame.node().short()), WantedStream::default);
        let was_flowing =
            stream.heard.replace(view.now).is_some_and(|at| view.now - at < patience(view));
        let earlier = stream
            .feed
            .filter(|(via, _)| was_flowing && *via == frame.via)
            .map_or(0, |(_, frames)| frames);
        stream.feed = Some((frame.via, earlier.saturating_add(1)));
        let run = if frame.hops == 0 { stream.direct_run.saturating_add(1) } else { 0 };
        stream.counter = frame.counter();
        stream.direct_run = run;
        stream.has_needless_copies &= run > 0;
        let is_proven = run >= if stream.has_asked { PROOF_AFTER_ASKING } else { PROOF };
        let is_unlisted = || view.peers.get(frame.node()).is_some_and(|peer| !peer.link.is_listed);
        if is_proven && stream.has_needless_copies && stream.decline_at.is_none() && is_unlisted() {
            stream.decline_at = Some(soon(view, fx));
        }
        stream.asks = 0;
        stream.other_askers = 0;
        stream.search_at = None;
        stream.searches = 0;
        // A forwarder cannot read that a burst has ended, but it ends with several signalling frames.
        let is_speech = frame.header.class == TrafficClass::Speech;
        let expects_more = std::mem::replace(&mut stream.was_speech, is_speech) || is_speech;
        stream.ask_at =
            expects_more.then(|| (soon(view, fx) + patience(view)).max(stream.rested_at));
        // The frames have come before we asked, so the tree serves us.
        stream.path.take_if(|path| path.is_unasked());
        if is_listened_to && let Some(path) = &mut stream.path {
            path.prolong(view.now);
        }
        self.update_deadline();
    }

    /// Records another copy of a frame that we have.
    pub(crate) fn handle_copy(&mut self, frame: &Frame<'_>) {
        let stream = frame.key().and_then(|key| self.streams.get_mut(&(key, frame.node().short())));
        if let Some(stream) = stream.filter(|stream| stream.counter == frame.counter()) {
            stream.has_needless_copies |= frame.hops > 0;
        }
    }

    /// Stops waiting for a talker who has given up the floor.
    pub(crate) fn handle_end(&mut self, key: KeyTag, talker: ShortAddr) {
        if let Some(stream) = self.streams.get_mut(&(key, talker)) {
            stream.ask_at = None;
            stream.search_at = None;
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
        let stream = self.streams.get_or_insert_with((key, talker), WantedStream::default);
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
        let stream = self.streams.get_or_insert_with((key, talker), WantedStream::default);
        let is_flowing = stream.heard.is_some_and(|at| view.now - at < patience(view));
        let is_served = is_served || stream.path.is_some_and(|path| path.is_own);
        if is_flowing && is_served {
            stream.path.iter_mut().for_each(|path| path.prolong(view.now));
            return self.update_deadline();
        }
        let is_starved = stream.searches > 0 || stream.search_at.is_some();
        let at = if is_served && !is_starved { soon(view, fx) + patience(view) } else { view.now };
        stream.path.get_or_insert(JoinedPath::NEW).join(via, at);
        // The query has come through a relay, so the talker may be listed and yet out of range.
        if via.is_some() && view.peers.neighbour(talker).is_some() {
            stream.feed = None;
            stream.asks = 0;
            stream.ask_at = Some(at);
        }
        self.update_deadline();
    }

    fn next_hop(&self, talker: ShortAddr) -> Option<ShortAddr> {
        self.ways_back.get(&talker).copied().filter(|via| *via != talker)
    }

    /// Takes a neighbour's request. If it names us, we join towards the talker in our turn.
    pub(crate) fn handle_join(
        &mut self,
        view: View<'_>,
        from: ShortAddr,
        join: &Join,
        may_forward: bool,
    ) {
        if may_forward && join.via == Some(view.local.node.short()) {
            let via = self.next_hop(join.talker);
            let stream =
                self.streams.get_or_insert_with((join.key, join.talker), WantedStream::default);
            stream.path.get_or_insert(JoinedPath::NEW).extend(view.now, via, join.lasts_s);
        } else if let Some(stream) = self.streams.get_mut(&(join.key, join.talker)) {
            if let Some(path) = &mut stream.path {
                path.handle_join_of(from);
            }
            if !join.lost.is_empty() {
                // If our own relay lacks the stream, the fault lies beyond it.
                let is_our_relay = stream.feed.is_some_and(|(via, _)| via == from);
                let weight = if is_our_relay { ENOUGH_ASKERS } else { 1 };
                stream.other_askers = stream.other_askers.saturating_add(weight);
            }
        }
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

    /// Returns the requests for a query that are due. Only a listener sends them, and not a
    /// forwarder, so `is_listened_to` tells which keys count.
    pub(crate) fn take_searches(
        &mut self,
        view: View<'_>,
        is_listened_to: impl Fn(KeyTag) -> bool,
    ) -> Vec<QueryRequest> {
        let mut requests = Vec::new();
        if view.now < self.next_deadline() {
            return requests;
        }
        for ((key, talker), stream) in self.streams.iter_mut() {
            if stream.search_at.take_if(|at| view.now >= *at).is_some()
                && is_listened_to(*key)
                && !view.link.saturated
            {
                stream.count_search(view);
                requests.push(QueryRequest { key: *key, talker: *talker });
            }
        }
        self.update_deadline();
        requests
    }

    /// Takes another listener's request for a query, which serves us too.
    pub(crate) fn handle_search(&mut self, view: View<'_>, request: QueryRequest) {
        let stream = self.streams.get_mut(&(request.key, request.talker));
        if let Some(stream) = stream.filter(|stream| stream.search_at.is_some()) {
            stream.count_search(view);
            self.update_deadline();
        }
    }

    /// Keeps our own paths for a key up, however long its talker is silent.
    pub(crate) fn keep_paths(&mut self, now: Time, key: KeyTag) {
        let of_key = self.streams.iter_mut().filter(|((joined, _), _)| *joined == key);
        of_key.filter_map(|(_, stream)| stream.path.as_mut()).for_each(|path| path.prolong(now));
    }

    fn update_deadline(&mut self) {
        let deadlines = self.streams.values().flat_map(|stream| {
            [
                stream.ask_at,
                stream.search_at,
                stream.decline_at,
                stream.path.map(|path| path.next_deadline()),
            ]
        });
        self.deadline = Some(earliest(deadlines.flatten()));
    }

    pub(crate) fn next_deadline(&self) -> Time {
        self.deadline.unwrap_or(Time::NEVER)
    }
}

impl WantedStream {
    fn take_due(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        key: KeyTag,
        talker: ShortAddr,
    ) -> Option<Join> {
        let now = view.now;
        self.path.take_if(|path| path.is_over(now));
        let of_path = self.path.as_mut().and_then(|path| path.take_due(now, fx));
        let (via, lasts_s) = of_path.unwrap_or((None, IDLE.as_secs() as u8));
        let hears_talker = self.decline_at.take_if(|at| now >= *at).is_some();
        let join =
            Join { key, talker, lasts_s, via, lost: Vec::new(), hears_talker, is_starved: false };
        if self.ask_at.take_if(|at| now >= *at).is_some() {
            self.rested_at = now + patience(view) * if view.is_in_crowd() { REST } else { 1 };
            if self.was_speech && self.searches == 0 && self.search_at.is_none() {
                self.search_at = Some(soon(view, fx) + patience(view));
            }
            // On a saturated channel the frames are only late, and requests would make them later still.
            if self.other_askers < ENOUGH_ASKERS && !view.link.saturated {
                return Some(self.ask(view, fx, join));
            }
        }
        // A next hop that believes our list would take us to hear the talker, and relay nothing.
        let is_hidden = via.is_some()
            && !hears_talker
            && view.peers.neighbour(talker).is_some()
            && !self.comes_directly(view, talker);
        let lost = if is_hidden { vec![talker] } else { Vec::new() };
        (of_path.is_some() || hears_talker).then_some(Join { lost, ..join })
    }

    fn comes_directly(&self, view: View<'_>, talker: ShortAddr) -> bool {
        self.feed.is_some_and(|(via, _)| via == talker)
            && self.heard.is_some_and(|at| view.now - at < patience(view))
    }

    /// Plans the next search. Each crosses the whole mesh, and the talker may be gone for good.
    fn count_search(&mut self, view: View<'_>) {
        self.searches += 1;
        let most = if view.is_in_crowd() { MOST_SEARCHES_IN_CROWD } else { MOST_SEARCHES };
        self.search_at =
            (self.searches < most).then(|| view.now + patience(view) * u32::from(self.searches));
    }

    /// Makes `join` a request for a stream that has stopped, and plans the next.
    fn ask(&mut self, view: View<'_>, fx: &mut Effects, join: Join) -> Join {
        self.asks += 1;
        self.has_asked = true;
        self.direct_run = 0;
        let steady =
            self.feed.filter(|(via, frames)| *via != join.talker && *frames >= STEADY_FRAMES);
        let mut lost: Vec<_> =
            [join.talker].into_iter().chain(steady.map(|(via, _)| via)).collect();
        lost.retain(|lost| view.peers.neighbour(*lost).is_some());
        // The talker is hidden from us, so a request may well collide with it at the relay.
        let copies = if view.is_in_crowd() || lost.is_empty() { 1 } else { QUICK_COPIES };
        let wait = if self.asks < copies { COPY_GAP } else { ASK_AGAIN.max(patience(view) / 2) };
        let again = fx.random_time_within(view.now, COPY_GAP * 2) + wait;
        self.ask_at = (self.asks < copies + STARVED_ASKS).then_some(again);
        Join { lost, hears_talker: false, is_starved: self.asks > copies, ..join }
    }
}
