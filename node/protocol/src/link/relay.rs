//! Forwards frames for handsets that are out of their sender's range.
//!
//! This is the Scalable Broadcast Algorithm (Peng and Lu, 2000): a handset forwards only while
//! some neighbour has heard none of the transmissions that it has heard itself. Who goes first is
//! decided as RFC 6621's relay sets are, by who reaches the most new handsets. The others wait in
//! turn and fall silent on overhearing it, so a dead relay is replaced with the very next frame.

use std::sync::Arc;
use std::time::Duration;

use super::frame::{Class, Frame};
use crate::context::Context;
use crate::ids::Short;
use crate::output::LinkId;
use crate::presence::{Neighbour, airtime};
use crate::table::Table;
use crate::time::{Time, earliest, ms, secs};

const MAX_PENDING: usize = 256;
/// With so many better relays for everyone that it could serve, a handset stays silent.
const MAX_TURNS: usize = 4;
/// Besides its airtime, what a relay's frame needs to reach the others who wait.
const TURN_GAP: Duration = ms(3);
/// Flooding stops after so many copies: a further one would add almost no coverage.
const ENOUGH_COPIES: u8 = 3;
/// For so long after a link comes up, there may be neighbours that nobody has heard yet.
const SETTLING: Duration = secs(3);

/// What to do with the frames of one transmitter, until the neighbourhood changes.
#[derive(Clone, Default)]
struct Plan {
    /// Indices of the neighbours that do not hear it.
    unreached: Vec<usize>,
    /// Better relays that go first.
    turn: usize,
    /// Some of them have not said whom they hear.
    uncertain: bool,
}

#[derive(Clone)]
pub(crate) struct Pending {
    id: (u64, u64),
    pub link: LinkId,
    pub class: Class,
    pub hops: u8,
    pub signed: Vec<u8>,
    at: Time,
    unreached: Vec<Neighbour>,
    /// Copies to overhear before a flood needs this one no more.
    copies_wanted: u8,
}

#[derive(Clone, Default)]
pub(crate) struct Relay {
    pending: Vec<Pending>,
    plans: Table<(LinkId, Short), Plan, 512>,
    planned_for: Arc<[Neighbour]>,
    settled_at: Time,
    /// Forward every frame once, as a yardstick for the simulator.
    pub floods: bool,
}

fn hears(neighbour: &Neighbour, transmitter: Short) -> bool {
    let listed = |list: &Arc<[Short]>| list.binary_search(&transmitter).is_ok();
    neighbour.short == transmitter || neighbour.hears.as_ref().is_some_and(listed)
}

/// How long one relay's turn lasts.
fn slot(cx: &Context, frame: &Frame<'_>) -> Duration {
    airtime(frame.signed.len(), cx.profile.assignment.network.channel_kbit_s) + TURN_GAP
}

impl Relay {
    pub(crate) fn link_came_up(&mut self, now: Time) {
        self.settled_at = now + SETTLING;
    }

    /// Considers a new, authentic frame for the radio that it came on.
    pub(crate) fn consider(&mut self, cx: &mut Context, frame: &Frame<'_>, link: LinkId) {
        if !Arc::ptr_eq(&self.planned_for, &cx.peers.neighbours) {
            (self.plans, self.planned_for) = (Table::default(), cx.peers.neighbours.clone());
        }
        let neighbours = &self.planned_for;
        let me = cx.me.short();
        let plan = self
            .plans
            .get_or_insert_with((link, frame.via), || plan(neighbours, link, frame.via, me));
        let floods = self.floods || frame.header.class == Class::Alert || cx.now < self.settled_at;
        let sender = frame.station().short();
        let unreached = plan.unreached.iter().map(|index| &neighbours[*index]);
        let unreached: Vec<_> = unreached.filter(|near| !hears(near, sender)).cloned().collect();
        let in_turn = !unreached.is_empty() && plan.turn < MAX_TURNS;
        if !in_turn && !floods {
            return;
        }
        let slot = slot(cx, frame);
        let at = if in_turn && !plan.uncertain {
            cx.within(ms(1)) + slot * plan.turn as u32
        } else {
            cx.within(slot * (neighbours.len() as u32 / 2).clamp(1, 24))
        };
        let unreached = if in_turn { unreached } else { Vec::new() };
        let copies_wanted = if self.floods {
            u8::MAX
        } else if floods {
            ENOUGH_COPIES - 1
        } else {
            0
        };
        self.hold(frame, link, at, unreached, copies_wanted);
    }

    /// Carries a frame over to another link, unless another bridge does so first.
    pub(crate) fn bridge(&mut self, cx: &mut Context, frame: &Frame<'_>, from: LinkId, to: LinkId) {
        let near = cx.peers.neighbours.iter();
        let is_ahead = |near: &&Neighbour| near.on_infrastructure && near.short > cx.me.short();
        let turn = near.clone().filter(is_ahead).count().min(MAX_TURNS);
        let unreached: Vec<_> = near
            .filter(|near| {
                near.link == to && !(from == LinkId::Infrastructure && near.on_infrastructure)
            })
            .cloned()
            .collect();
        let copies_wanted = match to {
            LinkId::Infrastructure => {
                u8::from(!cx.peers.is_on_infrastructure(frame.station(), cx.now))
            }
            LinkId::Radio(_) => {
                u8::from(cx.now < self.settled_at || frame.header.class == Class::Alert)
            }
        };
        let at = cx.now + slot(cx, frame) * turn as u32;
        if copies_wanted > 0 || !unreached.is_empty() {
            self.hold(frame, to, at, unreached, copies_wanted);
        }
    }

    fn hold(
        &mut self,
        frame: &Frame<'_>,
        link: LinkId,
        at: Time,
        unreached: Vec<Neighbour>,
        copies_wanted: u8,
    ) {
        let class = frame.header.class;
        if self.pending.len() == MAX_PENDING {
            let Some(oldest) = self.pending.iter().position(|held| held.class != Class::Alert)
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
            hops: frame.hops + 1,
            signed,
            at,
            unreached,
            copies_wanted,
        });
    }

    /// Another has transmitted the same frame.
    pub(crate) fn overhear(&mut self, frame: &Frame<'_>, link: LinkId) {
        // A copy that does not match is no copy, and must not silence the true frame.
        let same = |held: &Pending| {
            held.id == (frame.session(), frame.counter())
                && held.link == link
                && held.signed == frame.signed
        };
        let Some(index) = self.pending.iter().position(same) else { return };
        let held = &mut self.pending[index];
        held.copies_wanted = held.copies_wanted.saturating_sub(1);
        // One who has not said whom it hears is taken to hear a transmitter that is so near.
        held.unreached.retain(|near| {
            !hears(near, frame.via) && (near.hears.is_some() || held.copies_wanted > 0)
        });
        if held.unreached.is_empty() && held.copies_wanted == 0 {
            self.pending.remove(index);
        }
    }

    pub(crate) fn take_due(&mut self, now: Time) -> Option<Pending> {
        let index = self.pending.iter().position(|held| held.at <= now)?;
        Some(self.pending.remove(index))
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.pending.iter().map(|held| held.at))
    }
}

fn plan(neighbours: &[Neighbour], link: LinkId, transmitter: Short, me: Short) -> Plan {
    let on_link = || neighbours.iter().enumerate().filter(|(_, near)| near.link == link);
    let unreached: Vec<usize> =
        on_link().filter(|(_, near)| !hears(near, transmitter)).map(|(i, _)| i).collect();
    if unreached.is_empty() {
        return Plan::default();
    }
    // Everyone scores by the published lists, and so ranks the candidates much alike.
    let sender = neighbours.iter().find(|near| near.short == transmitter);
    let is_new = |short: &Short| !sender.is_some_and(|sender| hears(sender, *short));
    let own = (on_link().filter(|(_, near)| is_new(&near.short)).count(), me);
    let better: Vec<Short> = on_link()
        .filter(|(_, near)| near.relays && near.short != transmitter && hears(near, transmitter))
        .filter_map(|(_, near)| {
            let gain = near.hears.as_ref()?.iter().filter(|short| is_new(short)).count();
            ((gain, near.short) > own).then_some(near.short)
        })
        .collect();
    let ahead =
        |index: &usize| better.iter().filter(|relay| hears(&neighbours[*index], **relay)).count();
    Plan {
        turn: unreached.iter().map(ahead).min().unwrap_or(0),
        uncertain: unreached.iter().all(|index| neighbours[*index].hears.is_none()),
        unreached,
    }
}
