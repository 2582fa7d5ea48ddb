//! Forwards frames for handsets that are out of their sender's range.
//!
//! A handset relays a frame while a neighbour that wants it has heard none of the copies that the
//! handset has heard itself. This is the Scalable Broadcast Algorithm (Peng and Lu, 2000), confined
//! to listeners. The relays take turns, and cancel their copies when they overhear one, so a relay
//! that fails is replaced within a frame or two.
//!
//! That saves airtime, but loses speech wherever a list is wrong. So where there is airtime to
//! spare, every handset relays unless it has overheard enough copies (Ni and others, 1999).

mod pending;
mod turn;

use std::time::Duration;

use rand::RngExt;

pub(crate) use self::pending::Pending;
pub(crate) use self::turn::Destination;
use self::turn::{Target, Turn};
use super::peers::{CROWD, Neighbour, Peers};
use super::view::View;
use crate::base::airtime::airtime;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{LinkId, ShortAddr};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::wire::ext::routing::DISPATCHERS;
use crate::wire::frame::{Frame, TrafficClass};

const MAX_PENDING: usize = 256;
const MAX_BRIDGE_SLOTS: usize = 4;
/// A back-off slot is a frame's airtime plus this, in which the copy reaches the other waiting
/// relays.
const SLOT_GAP: Duration = ms(3);
/// A relay that is not first cancels its copy after overhearing this many, since another would add
/// almost no coverage.
const ENOUGH_COPIES: u8 = 3;
/// So many copies are never overheard, so a copy that waits for them is always sent.
const NEVER_CANCELLED: u8 = u8::MAX;
const SPARE_RELAYS: usize = 2;
const LONGEST_YIELD: Duration = ms(200);
/// For this long after a link comes up, every frame is relayed, because some neighbours may not
/// have been heard yet.
const SETTLING: Duration = secs(3);
/// A burst's first frame, and then one in each period of the talker's clock, is relayed even if the
/// lists say that nobody needs it. A listener whose list is stale then learns of the burst.
const PROBE_EVERY_MS: u64 = 1000;
const BURST_GAP: Duration = ms(500);
/// Relays spread their copies over this many times a frame's airtime, where delay matters little.
const SPREAD_FRAMES: u32 = 5;
/// With few neighbours, a call's frames are spread less, because its path is likely to be long.
const FEW_NEIGHBOURS: usize = 4;
const SPREAD_IF_FEW: Duration = ms(3);

/// What a frame is sent for, where that changes how it is relayed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Routine,
    Emergency,
    /// The frame looks for a path, so it must not depend on lists that may be stale.
    Search,
}

/// What a relay remembers of one talker's speech.
#[derive(Clone, Default)]
struct RelayedStream {
    heard: Time,
    probe_period: u64,
    /// Other relays served all our targets with the previous frame.
    was_covered: bool,
    sent: Option<Sent>,
    /// A transmitter of this stream that reaches every neighbour, in this revision of their lists.
    reaches_all: Option<(ShortAddr, u64)>,
}

/// Our copy of a stream's last frame.
#[derive(Clone)]
struct Sent {
    counter: u64,
    via: ShortAddr,
    /// Those of its targets that no other relay has been heard to serve.
    unserved: Vec<Target>,
}

#[derive(Clone, Default)]
pub(crate) struct Relay {
    pending: Vec<Pending>,
    streams: BoundedMap<ShortAddr, RelayedStream, 64>,
    settled_at: Time,
    /// Every frame is forwarded once.
    floods: bool,
}

/// The length of one back-off slot for this frame.
fn slot(view: View<'_>, frame: &Frame<'_>) -> Duration {
    airtime(frame.signed.len(), view.local.channel_kbit_s()) + SLOT_GAP
}

/// Whether the frame is on its way to the dispatchers, and its transmitter has us as its next hop.
fn is_next_hop(view: View<'_>, frame: &Frame<'_>, destination: Destination<'_>) -> bool {
    let wishes = || view.peers.neighbour(frame.via)?.wishes.as_ref();
    destination == Destination::Listeners(&[DISPATCHERS])
        && wishes()
            .is_some_and(|wishes| wishes.towards_dispatchers == Some(view.local.node.short()))
}

/// Whether we are among the few who repeat an alert in a crowd even if no neighbour lacks it. If all
/// were ready to, a busy channel would keep them from overhearing each other in time. Returns `None`
/// outside a crowd, in one that is dispersing, or if the transmitter has named no relays.
fn is_spare_relay(view: View<'_>, frame: &Frame<'_>) -> Option<bool> {
    let preferred = &view.peers.neighbour(frame.via)?.list.as_ref()?.by_preference;
    let is_in_crowd = preferred.len() > CROWD && !view.peers.is_dispersing(view.now);
    is_in_crowd.then(|| preferred[..SPARE_RELAYS].contains(&view.local.node.short()))
}

impl Relay {
    pub(crate) fn new(floods: bool) -> Relay {
        Relay { floods, ..Relay::default() }
    }

    pub(crate) fn link_came_up(&mut self, now: Time) {
        self.settled_at = now + SETTLING;
    }

    /// Whether the lists cannot be trusted yet, and there are few enough neighbours to do without.
    fn is_settling(&self, view: View<'_>) -> bool {
        view.now < self.settled_at && !view.is_in_crowd()
            || view.peers.is_dispersing(view.now) && view.peers.neighbours.len() <= CROWD
    }

    /// Whether this handset might relay a frame. Any other frame need not even be checked.
    pub(crate) fn may_need(
        &self,
        view: View<'_>,
        frame: &Frame<'_>,
        destination: Destination<'_>,
    ) -> bool {
        view.peers
            .neighbours
            .iter()
            .any(|near| near.short != frame.via && destination.includes(near, view.now))
            || is_next_hop(view, frame, destination)
            || self.floods
            || self.is_settling(view)
    }

    /// Plans to relay a new, authentic frame on the radio that it came on, if any neighbour needs
    /// that.
    pub(crate) fn consider(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
        destination: Destination<'_>,
        purpose: Purpose,
    ) {
        let class = frame.header.class;
        let (is_probe, was_covered) = self.record_speech(view, fx, frame);
        let targets = if !is_probe && self.has_reached_all(view, frame) {
            Vec::new()
        } else {
            turn::targets(view, frame, link, destination, is_probe)
        };
        let is_starved = |target: &Target| {
            view.peers.neighbour(target.short).is_some_and(|near| near.is_starved(view.now))
        };
        let mut turn = targets.iter().map(|target| target.turn).min();
        let mut copies_wanted = 0;
        if self.floods {
            copies_wanted = NEVER_CANCELLED;
        } else if class == TrafficClass::Alert
            && let Some(is_spare) = is_spare_relay(view, frame)
        {
            copies_wanted = if is_spare { ENOUGH_COPIES - 1 } else { 0 };
            if targets.is_empty() && !is_spare {
                let Some(last) = turn::last_resort(view, frame) else { return };
                (turn, copies_wanted) = (Some(last), 1);
            }
        } else if view.is_generous() && self.may_need(view, frame, destination) {
            copies_wanted = ENOUGH_COPIES;
        } else if class == TrafficClass::Alert
            || self.is_settling(view)
            || purpose == Purpose::Search && !view.is_in_crowd()
            || targets.iter().any(is_starved)
        {
            copies_wanted = ENOUGH_COPIES - 1;
        } else if targets.is_empty()
            && is_next_hop(view, frame, destination)
            && !view.local.member.is_dispatcher()
        {
            copies_wanted = NEVER_CANCELLED;
            turn = Some(Turn::After(0));
        } else if targets.is_empty() {
            return;
        }
        let turn = match turn.unwrap_or(Turn::AtRandom) {
            Turn::After(0) if was_covered => Turn::After(1),
            turn => turn,
        };
        let slot = slot(view, frame);
        let neighbours = view.peers.neighbours.len();
        // Another relay that we know nothing of may be sending the same frame to the same target.
        let wide = (slot - SLOT_GAP) * SPREAD_FRAMES;
        let spread = match destination {
            Destination::Listeners(_) if neighbours <= FEW_NEIGHBOURS => wide.min(SPREAD_IF_FEW),
            Destination::Listeners(_) => slot,
            Destination::Everyone | Destination::Handset(_) => wide.max(slot),
        };
        let at = match turn {
            Turn::After(ahead) => {
                fx.random_time_within(view.now, spread) + (spread + slot) * ahead as u32
            }
            Turn::AtRandom => {
                fx.random_time_within(view.now, slot * (neighbours as u32 / 2).clamp(1, 64))
            }
        };
        let yields = turn != Turn::After(0) && !self.floods && class != TrafficClass::Alert;
        self.hold(Pending {
            at,
            yields_until: yields.then_some(at + LONGEST_YIELD),
            may_be_spared: was_covered
                && view.link.congested
                && purpose != Purpose::Emergency
                && copies_wanted == 0,
            ..Pending::new(frame, link, destination, targets, copies_wanted)
        });
    }

    /// Keeps the answer for each stream, because in a crowd it takes long to read every list.
    fn has_reached_all(&mut self, view: View<'_>, frame: &Frame<'_>) -> bool {
        let Some(stream) = self.streams.get_mut(&frame.node().short()) else { return false };
        let asked = (frame.via, view.peers.revision);
        if stream.reaches_all != Some(asked) {
            stream.reaches_all = turn::has_reached_all(view, frame).then_some(asked);
        }
        stream.reaches_all.is_some()
    }

    /// Returns whether a frame is speech that probes for stale lists, and whether other relays
    /// made our copy of the frame before it needless.
    fn record_speech(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
    ) -> (bool, bool) {
        if frame.header.class != TrafficClass::Speech {
            return (false, false);
        }
        let stream = self.streams.get_or_insert_with(frame.node().short(), RelayedStream::default);
        let period = frame.header.clock_ms / PROBE_EVERY_MS;
        let is_first = view.now - stream.heard > BURST_GAP;
        let is_probe = if is_first {
            !view.link.overloaded
        } else {
            period != stream.probe_period && !view.link.congested
        };
        // Two relays can each make the other needless, so a coin decides whether ours steps back.
        let was_needless = stream.sent.take().is_some_and(|sent| sent.unserved.is_empty());
        let was_covered =
            std::mem::take(&mut stream.was_covered) || was_needless && fx.rng().random();
        stream.heard = view.now;
        stream.probe_period = period;
        (is_probe && frame.hops == 0, was_covered && !is_first)
    }

    /// Carries a frame over to another link, unless another bridge does so first.
    pub(crate) fn bridge(
        &mut self,
        view: View<'_>,
        frame: &Frame<'_>,
        (from, to): (LinkId, LinkId),
        destination: Destination<'_>,
    ) {
        let near = view.peers.neighbours.iter();
        let is_ahead =
            |near: &&Neighbour| near.on_infrastructure && near.short > view.local.node.short();
        let ahead = near.clone().filter(is_ahead).count().min(MAX_BRIDGE_SLOTS);
        let has_it = |near: &Neighbour| from == LinkId::Infrastructure && near.on_infrastructure;
        let targets: Vec<_> = near
            .filter(|near| near.link == to && !has_it(near) && destination.includes(near, view.now))
            .map(|near| Target { short: near.short, turn: Turn::After(ahead) })
            .collect();
        let is_wanted_anyway = match to {
            LinkId::Infrastructure => !view.peers.is_on_infrastructure(frame.node(), view.now),
            LinkId::Radio(_) => {
                view.now < self.settled_at
                    || frame.header.class == TrafficClass::Alert
                    || destination == Destination::Listeners(&[DISPATCHERS])
            }
        };
        if is_wanted_anyway || !targets.is_empty() {
            let at = view.now + slot(view, frame) * ahead as u32;
            self.hold(Pending {
                at,
                ..Pending::new(frame, to, destination, targets, is_wanted_anyway.into())
            });
        }
    }

    fn hold(&mut self, pending: Pending) {
        if self.pending.len() == MAX_PENDING {
            let Some(oldest) =
                self.pending.iter().position(|held| held.class != TrafficClass::Alert)
            else {
                return;
            };
            self.pending.remove(oldest);
        }
        self.pending.push(pending);
    }

    /// Counts another relay's copy of a frame, and cancels ours if no neighbour needs it any more.
    pub(crate) fn overhear(&mut self, peers: &Peers, frame: &Frame<'_>, link: LinkId) {
        // A neighbour whose list gives no order is taken to have heard whatever we have heard.
        let is_unserved = |target: &Target| {
            target.turn != Turn::AtRandom
                && peers.neighbour(target.short).is_some_and(|near| !near.hears(frame.via))
        };
        let mut stream = self.streams.get_mut(&frame.node().short());
        // A transmitter may send a frame both by multicast and by unicast, which serves nobody more.
        if let Some(Sent { counter, via, unserved }) =
            stream.as_mut().and_then(|stream| stream.sent.as_mut())
            && *counter == frame.counter()
            && *via != frame.via
        {
            unserved.retain(|target| target.short == frame.via || is_unserved(target));
        }
        // A copy that differs from the frame that we hold is forged, and must not cancel ours.
        let same = |held: &Pending| {
            held.id == (frame.session(), frame.counter())
                && held.link == link
                && held.via != frame.via
                && held.signed == frame.signed
        };
        let Some(index) = self.pending.iter().position(same) else { return };
        let held = &mut self.pending[index];
        held.copies_wanted = held.copies_wanted.saturating_sub(1);
        held.copies_heard = held.copies_heard.saturating_add(1);
        held.targets.retain(is_unserved);
        let is_outdone = held.yields_until.is_some() && held.copies_heard >= ENOUGH_COPIES;
        if held.targets.is_empty() && held.copies_wanted == 0 || is_outdone {
            if let Some(stream) = stream
                && held.class == TrafficClass::Speech
            {
                stream.was_covered = true;
            }
            self.pending.remove(index);
        }
    }

    /// Postpones the waiting copies by a frame's airtime. Back-off counts only while the channel is
    /// free. Otherwise the better relays would have had no chance yet, and every relay would queue
    /// a copy.
    pub(crate) fn record_airtime(&mut self, link: LinkId, airtime: Duration) {
        self.pending.retain_mut(|held| {
            let Some(until) = held.yields_until else { return true };
            if held.link != link {
                return true;
            }
            held.at = held.at + airtime;
            held.at <= until
        });
    }

    pub(crate) fn take_due(&mut self, now: Time) -> Option<Pending> {
        // On a congested channel we miss many a copy that the targets do get, so a relay that
        // stands by waits for a second miss.
        self.pending.retain(|held| held.at > now || !held.may_be_spared);
        let index = self.pending.iter().position(|held| held.at <= now)?;
        let due = self.pending.remove(index);
        if due.class == TrafficClass::Speech
            && !due.targets.is_empty()
            && let Some(stream) = self.streams.get_mut(&due.talker)
        {
            stream.sent =
                Some(Sent { counter: due.id.1, via: due.via, unserved: due.targets.clone() });
        }
        Some(due)
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.pending.iter().map(|held| held.at))
    }
}
