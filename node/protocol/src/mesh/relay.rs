//! Forwards frames for handsets that are out of their sender's range.
//!
//! This is the Scalable Broadcast Algorithm (Peng and Lu, 2000): a handset forwards only while
//! some neighbour has heard none of the transmissions that it has heard itself. Who goes first is
//! decided as RFC 6621's relay sets are, by who reaches the most new handsets. The others wait in
//! turn and fall silent on overhearing it, so a dead relay is replaced with the very next frame.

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
/// With so many better relays for everyone that it could serve, a handset stays silent.
const MAX_BACKOFF_SLOTS: usize = 4;
/// Besides its airtime, what a relay's frame needs to reach the others who wait.
const SLOT_GAP: Duration = ms(3);
/// Who is not first stays silent after so many copies: a further one would add almost no coverage.
const ENOUGH_COPIES: u8 = 3;
/// With more copies of each recent frame, too many believe that they go first.
const STORM_COPIES: f32 = 6.0;
/// Lists in a crowd take long to mend. Each handset trusts its own again at some time within this.
const LONGEST_RANDOM_BACKOFF: Duration = secs(30);
const RECENT_FRAMES: f32 = 8.0;
const LONGEST_YIELD: Duration = ms(400);
/// For so long after a link comes up, there may be neighbours that nobody has heard yet.
const SETTLING: Duration = secs(3);

/// What to do with the frames of one transmitter, until the neighbourhood changes.
#[derive(Clone, Default)]
struct Plan {
    /// Indices of the neighbours that do not hear it.
    unreached: Vec<usize>,
    /// Better relays that go first.
    backoff_slot: usize,
    /// The lists are too stale to give us a turn of our own.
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
    /// It waits for others to go first, and gives up if the channel is not free by then.
    yields_until: Option<Time>,
    unreached: Vec<Neighbour>,
    /// Copies to overhear before a flood needs this one no more.
    copies_wanted: u8,
    copies_heard: u8,
}

#[derive(Clone, Default)]
pub(crate) struct Relay {
    pending: Vec<Pending>,
    plans: BoundedMap<(LinkId, ShortAddr), Plan, 512>,
    planned_for: (Arc<[Neighbour]>, Arc<[ShortAddr]>),
    settled_at: Time,
    /// Overheard for each recent frame.
    copies: f32,
    /// Since the last storm, it takes no turn for its own before then.
    random_backoff_until: Time,
    /// Forward every frame once, as a yardstick for the simulator.
    pub floods: bool,
}

fn can_hear(neighbour: &Neighbour, transmitter: ShortAddr) -> bool {
    let listed = |list: &Arc<[ShortAddr]>| list.binary_search(&transmitter).is_ok();
    neighbour.short == transmitter || neighbour.two_hop_neighbours.as_ref().is_some_and(listed)
}

/// How long one relay's turn lasts.
fn slot(view: View<'_>, frame: &Frame<'_>) -> Duration {
    airtime(frame.signed.len(), view.local.channel_kbit_s()) + SLOT_GAP
}

impl Relay {
    pub(crate) fn link_came_up(&mut self, now: Time) {
        self.settled_at = now + SETTLING;
    }

    /// Considers a new, authentic frame for the radio that it came on.
    pub(crate) fn consider(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
    ) {
        let (neighbours, published) = (&view.peers.neighbours, &view.peers.published);
        if !Arc::ptr_eq(&self.planned_for.0, neighbours)
            || !Arc::ptr_eq(&self.planned_for.1, published)
        {
            (self.plans, self.planned_for) =
                (BoundedMap::default(), (neighbours.clone(), published.clone()));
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
        let (slot, is_first) = (slot(view, frame), is_ranked && plan.backoff_slot == 0);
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
        let (id, signed) = ((frame.session(), frame.counter()), frame.signed.to_vec());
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

    /// Another has transmitted the same frame.
    pub(crate) fn overhear(&mut self, frame: &Frame<'_>, link: LinkId) {
        self.copies = (self.copies + 1.0 / RECENT_FRAMES).min(4.0 * STORM_COPIES);
        // A copy that does not match is no copy, and must not silence the true frame.
        let same = |held: &Pending| {
            held.id == (frame.session(), frame.counter())
                && held.link == link
                && held.signed == frame.signed
        };
        let Some(index) = self.pending.iter().position(same) else { return };
        let held = &mut self.pending[index];
        held.copies_wanted = held.copies_wanted.saturating_sub(1);
        // One whose list is missing or stale is taken to hear a transmitter that is so near.
        held.unreached.retain(|near| {
            !can_hear(near, frame.via) && (near.is_symmetric || held.copies_wanted > 0)
        });
        held.copies_heard = held.copies_heard.saturating_add(1);
        let is_outdone = held.yields_until.is_some() && held.copies_heard >= ENOUGH_COPIES;
        if held.unreached.is_empty() && held.copies_wanted == 0 || is_outdone {
            self.pending.remove(index);
        }
    }

    /// Turns count only while the channel is free. On a busy one, those ahead have had no chance
    /// yet, and everyone would queue a copy behind theirs.
    pub(crate) fn record_airtime(&mut self, link: LinkId, airtime: Duration) {
        self.pending.retain_mut(|held| {
            let Some(until) = held.yields_until.filter(|_| held.link == link) else { return true };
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
    // Everyone scores by the published lists, their own too, and so ranks the candidates alike.
    let sender = neighbours.iter().find(|near| near.short == transmitter);
    let is_new = |short: &ShortAddr| !sender.is_some_and(|sender| can_hear(sender, *short));
    // One whose list lacks the transmitter is no candidate in others' eyes, and goes after them all.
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
    // A list that has none of us in it ranks nobody, and would have everyone go first.
    let ranked = unreached.iter().filter(|index| neighbours[**index].is_symmetric).map(ahead).min();
    let ranked = ranked.filter(|backoff_slot| is_candidate && *backoff_slot < MAX_BACKOFF_SLOTS);
    Plan {
        backoff_slot: ranked.or_else(|| unreached.iter().map(ahead).min()).unwrap_or(0),
        uncertain: ranked.is_none(),
        unreached,
    }
}
