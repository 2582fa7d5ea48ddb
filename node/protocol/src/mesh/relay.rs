//! Forwards frames for handsets that are out of their sender's range.
//!
//! This is the Scalable Broadcast Algorithm (Peng and Lu, 2000): a handset forwards a frame only
//! while some neighbour has received none of the copies that it has received itself. The order is
//! decided as RFC 6621's relay sets are, by who reaches the most new handsets. The others back off,
//! and cancel their copies when they overhear one. So a relay that fails is replaced with the very
//! next frame.

use std::sync::Arc;
use std::time::Duration;

use super::peers::Neighbour;
use super::view::View;
use crate::base::airtime::airtime;
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{LinkId, ShortAddr};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::wire::frame::{Frame, TrafficClass};

const MAX_PENDING: usize = 256;
/// A handset does not relay if each neighbour that it could reach has this many better relays.
const MAX_BACKOFF_SLOTS: usize = 4;
/// A back-off slot is a frame's airtime plus this, in which the copy reaches the other waiting
/// relays.
const SLOT_GAP: Duration = ms(3);
/// A relay that is not first cancels its copy after overhearing this many, since another would add
/// almost no coverage.
const ENOUGH_COPIES: u8 = 3;
/// With this many copies of each recent frame, there is a broadcast storm: too many relays have
/// computed that they go first.
const STORM_COPIES: f32 = 6.0;
/// After a broadcast storm, a relay ignores its computed order and backs off at random, for a
/// random time of up to this long. In a dense network, neighbour lists take about that long to
/// become accurate again.
const LONGEST_RANDOM_BACKOFF: Duration = secs(30);
const RECENT_FRAMES: f32 = 8.0;
const LONGEST_YIELD: Duration = ms(400);
/// For this long after a link comes up, every frame is relayed, because some neighbours may not
/// have been heard yet.
const SETTLING: Duration = secs(3);

/// What to do with the frames of one transmitter, until the neighbourhood changes.
#[derive(Clone, Default)]
struct Plan {
    /// The indices of the neighbours that do not hear the transmitter.
    unreached: Vec<usize>,
    /// The number of better relays, which go before us.
    backoff_slot: usize,
    /// The neighbours' lists are too stale to give us a slot, so we back off at random.
    uncertain: bool,
}

#[derive(Clone)]
pub(crate) struct Pending {
    id: (u64, u64),
    pub link: LinkId,
    pub class: TrafficClass,
    pub hops: u8,
    pub signed: Vec<u8>,
    at: Time,
    /// Set if the copy waits for better relays. It is dropped if the channel is not free by this
    /// time.
    yields_until: Option<Time>,
    unreached: Vec<Neighbour>,
    /// A flooded copy is cancelled once this many more have been overheard.
    copies_wanted: u8,
    copies_heard: u8,
}

#[derive(Clone, Default)]
pub(crate) struct Relay {
    pending: Vec<Pending>,
    plans: BoundedMap<(LinkId, ShortAddr), Plan, 512>,
    planned_for: (Arc<[Neighbour]>, Arc<[ShortAddr]>),
    settled_at: Time,
    /// The moving average of the copies that are overheard of each frame.
    copies: f32,
    /// Until this time, the relay backs off at random, because there was a broadcast storm.
    random_backoff_until: Time,
    /// Every frame is forwarded once. The simulator measures the usual relaying against this.
    pub floods: bool,
}

fn can_hear(neighbour: &Neighbour, transmitter: ShortAddr) -> bool {
    let listed = |list: &Arc<[ShortAddr]>| list.binary_search(&transmitter).is_ok();
    neighbour.short == transmitter || neighbour.two_hop_neighbours.as_ref().is_some_and(listed)
}

/// The length of one back-off slot for this frame.
fn slot(view: View<'_>, frame: &Frame<'_>) -> Duration {
    airtime(frame.signed.len(), view.local.channel_kbit_s()) + SLOT_GAP
}

impl Relay {
    pub(crate) fn link_came_up(&mut self, now: Time) {
        self.settled_at = now + SETTLING;
    }

    /// Plans to relay a new, authentic frame on the radio that it came on, if any neighbour needs
    /// that.
    pub(crate) fn consider(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
    ) {
        let neighbours = &view.peers.neighbours;
        let published = &view.peers.published;
        if !Arc::ptr_eq(&self.planned_for.0, neighbours)
            || !Arc::ptr_eq(&self.planned_for.1, published)
        {
            self.plans = BoundedMap::default();
            self.planned_for = (neighbours.clone(), published.clone());
        }
        let (neighbours, published) = &self.planned_for;
        let me = view.local.node.short();
        self.copies -= self.copies / RECENT_FRAMES;
        if self.copies >= STORM_COPIES && view.now >= self.random_backoff_until {
            self.random_backoff_until = fx.random_time_within(view.now, LONGEST_RANDOM_BACKOFF);
        }
        let plan = self.plans.get_or_insert_with((link, frame.via), || {
            plan(neighbours, link, frame.via, me, published)
        });
        let floods =
            self.floods || frame.header.class == TrafficClass::Alert || view.now < self.settled_at;
        let sender = frame.node().short();
        let unreached = plan.unreached.iter().map(|index| &neighbours[*index]);
        let unreached: Vec<_> = unreached.filter(|near| !can_hear(near, sender)).cloned().collect();
        let has_slot = !unreached.is_empty() && plan.backoff_slot < MAX_BACKOFF_SLOTS;
        if !has_slot && !floods {
            return;
        }
        let is_ranked = has_slot && !plan.uncertain && view.now >= self.random_backoff_until;
        let slot = slot(view, frame);
        let is_first = is_ranked && plan.backoff_slot == 0;
        let at = if is_ranked {
            fx.random_time_within(view.now, ms(1)) + slot * plan.backoff_slot as u32
        } else {
            fx.random_time_within(view.now, slot * (neighbours.len() as u32 / 2).clamp(1, 64))
        };
        let unreached = if has_slot { unreached } else { Vec::new() };
        let copies_wanted = if self.floods {
            u8::MAX
        } else if floods {
            ENOUGH_COPIES - 1
        } else {
            0
        };
        let yields = !is_first && !self.floods && frame.header.class != TrafficClass::Alert;
        self.hold(
            frame,
            link,
            (at, yields.then_some(at + LONGEST_YIELD)),
            unreached,
            copies_wanted,
        );
    }

    /// Carries a frame over to another link, unless another bridge does so first.
    pub(crate) fn bridge(&mut self, view: View<'_>, frame: &Frame<'_>, from: LinkId, to: LinkId) {
        let near = view.peers.neighbours.iter();
        let is_ahead =
            |near: &&Neighbour| near.on_infrastructure && near.short > view.local.node.short();
        let backoff_slot = near.clone().filter(is_ahead).count().min(MAX_BACKOFF_SLOTS);
        let unreached: Vec<_> = near
            .filter(|near| {
                near.link == to && !(from == LinkId::Infrastructure && near.on_infrastructure)
            })
            .cloned()
            .collect();
        let copies_wanted = match to {
            LinkId::Infrastructure => {
                u8::from(!view.peers.is_on_infrastructure(frame.node(), view.now))
            }
            LinkId::Radio(_) => {
                u8::from(view.now < self.settled_at || frame.header.class == TrafficClass::Alert)
            }
        };
        let at = view.now + slot(view, frame) * backoff_slot as u32;
        if copies_wanted > 0 || !unreached.is_empty() {
            self.hold(frame, to, (at, None), unreached, copies_wanted);
        }
    }

    fn hold(
        &mut self,
        frame: &Frame<'_>,
        link: LinkId,
        (at, yields_until): (Time, Option<Time>),
        unreached: Vec<Neighbour>,
        copies_wanted: u8,
    ) {
        let class = frame.header.class;
        if self.pending.len() == MAX_PENDING {
            let Some(oldest) =
                self.pending.iter().position(|held| held.class != TrafficClass::Alert)
            else {
                return;
            };
            self.pending.remove(oldest);
        }
        let id = (frame.session(), frame.counter());
        let signed = frame.signed.to_vec();
        self.pending.push(Pending {
            id,
            link,
            class,
            hops: frame.hops.saturating_add(1),
            signed,
            at,
            yields_until,
            unreached,
            copies_wanted,
            copies_heard: 0,
        });
    }

    /// Counts another relay's copy of a frame, and cancels ours if no neighbour needs it any more.
    pub(crate) fn overhear(&mut self, frame: &Frame<'_>, link: LinkId) {
        self.copies = (self.copies + 1.0 / RECENT_FRAMES).min(4.0 * STORM_COPIES);
        // A copy that differs from the frame that we hold is forged, and must not cancel ours.
        let same = |held: &Pending| {
            held.id == (frame.session(), frame.counter())
                && held.link == link
                && held.signed == frame.signed
        };
        let Some(index) = self.pending.iter().position(same) else { return };
        let held = &mut self.pending[index];
        held.copies_wanted = held.copies_wanted.saturating_sub(1);
        // A neighbour whose list is missing or stale is assumed to have heard a transmitter that we
        // heard.
        held.unreached.retain(|near| {
            !can_hear(near, frame.via) && (near.is_symmetric || held.copies_wanted > 0)
        });
        held.copies_heard = held.copies_heard.saturating_add(1);
        let is_outdone = held.yields_until.is_some() && held.copies_heard >= ENOUGH_COPIES;
        if held.unreached.is_empty() && held.copies_wanted == 0 || is_outdone {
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
        let index = self.pending.iter().position(|held| held.at <= now)?;
        Some(self.pending.remove(index))
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.pending.iter().map(|held| held.at))
    }
}

fn plan(
    neighbours: &[Neighbour],
    link: LinkId,
    transmitter: ShortAddr,
    me: ShortAddr,
    published: &[ShortAddr],
) -> Plan {
    let on_link = || neighbours.iter().enumerate().filter(|(_, near)| near.link == link);
    let unreached: Vec<usize> =
        on_link().filter(|(_, near)| !can_hear(near, transmitter)).map(|(i, _)| i).collect();
    if unreached.is_empty() {
        return Plan::default();
    }
    // Every relay scores the candidates by their published lists, its own too, so that all rank
    // them alike.
    let sender = neighbours.iter().find(|near| near.short == transmitter);
    let is_new = |short: &ShortAddr| !sender.is_some_and(|sender| can_hear(sender, *short));
    // If our published list lacks the transmitter, the others do not count us as a candidate, so we
    // go after them all.
    let is_candidate = published.binary_search(&transmitter).is_ok();
    let own = is_candidate.then(|| (published.iter().filter(|short| is_new(short)).count(), me));
    let better: Vec<ShortAddr> = on_link()
        .filter(|(_, near)| near.relays && near.short != transmitter && can_hear(near, transmitter))
        .filter_map(|(_, near)| {
            let gain =
                near.two_hop_neighbours.as_ref()?.iter().filter(|short| is_new(short)).count();
            (Some((gain, near.short)) > own).then_some(near.short)
        })
        .collect();
    let ahead = |index: &usize| {
        better.iter().filter(|relay| can_hear(&neighbours[*index], **relay)).count()
    };
    // A neighbour whose list lacks us gives no ranking, and would make every relay go first.
    let ranked = unreached.iter().filter(|index| neighbours[**index].is_symmetric).map(ahead).min();
    let ranked = ranked.filter(|backoff_slot| is_candidate && *backoff_slot < MAX_BACKOFF_SLOTS);
    Plan {
        backoff_slot: ranked.or_else(|| unreached.iter().map(ahead).min()).unwrap_or(0),
        uncertain: ranked.is_none(),
        unreached,
    }
}
