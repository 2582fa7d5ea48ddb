//! Tells handsets beyond our own range that we are here, and paces routine positions.
//!
//! In a small fleet, everyone hears of everyone. In a large one that would fill the channel, so
//! presence goes to the user's groups, and more rarely to the dispatchers.

use std::time::Duration;

use super::hello::{
    HELLO_OCTETS, HelloScheduler, LISTENING, MEETING, SHORTEST_INTERVAL, whole_seconds,
};
use super::trees::Trees;
use super::view::View;
use crate::base::airtime::airtime;
use crate::base::time::{Time, secs};
use crate::env::effects::{Delivery, Effects};
use crate::location::sealed::seal_for_groups;
use crate::wire::ext::hello::{Hello, Role};
use crate::wire::ext::routing::{DISPATCHERS, Recipients};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// Relayed hellos take one part in this many of the channel's time.
const RELAYED_ONE_IN: u32 = 200;
/// Routine position updates, whose frames are about as long as a hello's, take one part in this
/// many. They take less while calls need the channel.
const POSITIONS_ONE_IN: u32 = 20;
const POSITIONS_IF_CONGESTED_ONE_IN: u32 = 100;
/// One neighbourhood hears about this many copies of each relayed hello.
const RELAYED_COPIES: u32 = 3;
/// A fleet is large if it has more handsets than this, and they crowd or are in reach together.
const LARGE_FLEET: usize = 32;
/// A fleet stays large for this long, because presence that goes less far makes it look small.
const STAYS_LARGE: Duration = secs(600);
/// The relays that our credential reached are taken to be the same for this long.
const INTRODUCTION_LASTS: Duration = secs(60);
const MAX_KEYS: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Presence {
    /// What the last relayed hello said of this handset, and when it was sent.
    last: Option<(Role, Time)>,
    last_to_dispatchers: Option<Time>,
    large_until: Time,
    has_news: bool,
    introduced: Option<Time>,
}

/// The airtime of one short frame from each of this many handsets.
fn round(view: View<'_>, handsets: u32, meshed: bool) -> Duration {
    let one = airtime(HELLO_OCTETS, view.local.channel_kbit_s());
    one * (handsets + 1) * if meshed { RELAYED_COPIES } else { 1 }
}

fn relayed_interval(view: View<'_>, handsets: u32) -> Duration {
    (round(view, handsets, true) * RELAYED_ONE_IN).max(SHORTEST_INTERVAL)
}

/// Whether this handset may send its first relayed frame. In a crowd these are spread over
/// `interval`, which grows as more handsets are heard.
fn is_first_turn(view: View<'_>, hellos: &HelloScheduler, interval: Duration) -> bool {
    let turn = interval * u32::from(view.local.node.short().0) / u32::from(u16::MAX);
    !view.is_in_crowd() || hellos.first.is_some_and(|first| view.now >= first + MEETING + turn)
}

impl Presence {
    /// In a large fleet, presence and positions go only to those who need them.
    pub(crate) fn is_fleet_large(&self, now: Time) -> bool {
        now < self.large_until
    }

    /// Whether our credential should cross the mesh now. If so, it is taken to have done so.
    pub(crate) fn take_introduction(&mut self, now: Time) -> bool {
        let is_due = self.is_fleet_large(now)
            && self.introduced.is_none_or(|at| now - at >= INTRODUCTION_LASTS);
        if is_due {
            self.introduced = Some(now);
        }
        is_due
    }

    /// Has the next hello relayed, because it has news for those beyond the neighbours.
    pub(crate) fn hurry(&mut self) {
        self.has_news = true;
    }

    pub(crate) fn review(&mut self, view: View<'_>) {
        let is_busy = view.is_in_crowd() || view.peers.in_reach as usize > LARGE_FLEET;
        if is_busy && view.directory.len() > LARGE_FLEET {
            self.large_until = view.now + STAYS_LARGE;
        }
    }

    /// The least time between routine position updates that the channel can afford.
    ///
    /// A handset's first position makes every stranger on its way ask for its credential. So this
    /// returns `None` until it is this handset's turn to send its first.
    pub(crate) fn position_interval(view: View<'_>, hellos: &HelloScheduler) -> Option<Duration> {
        let one_in =
            if view.link.congested { POSITIONS_IF_CONGESTED_ONE_IN } else { POSITIONS_ONE_IN };
        let gap = round(view, view.peers.in_reach, hellos.meshed) * one_in;
        let is_turn = || {
            let spread = if hellos.meshed || view.peers.has_crowded_neighbour {
                gap.max(relayed_interval(view, view.peers.in_reach) / 4)
            } else {
                gap
            };
            is_first_turn(view, hellos, spread)
        };
        let has_begun = view.position.min_interval.is_some();
        (has_begun || view.now >= view.local.started + LISTENING && is_turn()).then_some(gap)
    }

    /// Sends the relayed hellos that are due. It is called after each hello to the neighbours.
    pub(crate) fn send(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        hellos: &HelloScheduler,
        trees: &Trees,
        own: &Hello,
    ) {
        if !hellos.meshed {
            return;
        }
        let one_way = view.peers.one_way_links(view.now);
        // Everyone is to see the dispatchers, and no relay knows the way back along a one-way link.
        let is_scoped = self.is_fleet_large(view.now)
            && !view.local.member.is_dispatcher()
            && one_way.is_empty();
        let interval = relayed_interval(view, view.peers.in_reach);
        let is_due = match &self.last {
            Some((said, at)) => view.now - *at >= interval || *said != own.role || self.has_news,
            None => is_first_turn(view, hellos, if is_scoped { interval / 3 } else { interval }),
        };
        let hello = |interval: Duration| Hello {
            interval_s: whole_seconds(interval + hellos.budget(view)),
            ..own.clone()
        };
        if is_due {
            self.has_news = false;
            self.last = Some((own.role, view.now));
            let class =
                if one_way.is_empty() { TrafficClass::Control } else { TrafficClass::Alert };
            let mut messages = vec![Message::Hello(Hello { one_way, ..hello(interval) })];
            if is_scoped {
                let keys = trees.own().groups.iter().copied().take(MAX_KEYS).collect();
                messages.push(Message::Recipients(Recipients(keys)));
            }
            fx.send_by(Delivery::Hello, Scope::Fleet, class, messages);
        }
        let handsets = view.directory.len().max(trees.fleet_size.into());
        let interval = relayed_interval(view, handsets as u32) / 2;
        let is_due = match self.last_to_dispatchers {
            Some(at) => view.now - at >= interval,
            None => is_first_turn(view, hellos, interval),
        };
        if is_scoped && is_due && trees.has_path(DISPATCHERS) {
            self.last_to_dispatchers = Some(view.now);
            // The interval grows as the dispatchers count more handsets, so it is overstated.
            let mut messages = vec![
                Message::Hello(hello(interval * 2)),
                Message::Recipients(Recipients(vec![DISPATCHERS])),
            ];
            if view.local.signed_in
                && let Some(report) = view.location_report(fx)
            {
                messages.push(seal_for_groups(view.local, fx, report, own.role.affiliated));
            }
            fx.send_by(Delivery::Hello, Scope::Fleet, TrafficClass::Control, messages);
        }
    }
}
