//! Hellos, sent ever more rarely as the neighbourhood grows, so that they keep to a fixed share of
//! the channel.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::peers::MAX_NEIGHBOURS_LISTED;
use super::trees::Trees;
use super::view::View;
use crate::base::airtime::airtime;
use crate::base::ids::ShortAddr;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::{Delivery, Effects, Signal};

use crate::profile::Trigger;
use crate::wire::ext::hello::{Echo, Hello, Role};
use crate::wire::ext::routing::{ROUTES_IN_A_PART, Routes};
use crate::wire::frame::{MAX_PAYLOAD_OCTETS, Scope, TrafficClass};
use crate::wire::message::{self, Incoming, Message};

/// Hellos take one part in this many of the channel's time. In a mesh they take less, to leave room
/// for the relayed ones.
const ONE_IN: u32 = 63;
const IN_MESH_ONE_IN: u32 = 91;
pub(super) const SHORTEST_INTERVAL: Duration = secs(2);
/// The length of a hello's frame without its list of neighbours and its routes.
pub(super) const HELLO_OCTETS: usize = 160;
const MAX_ECHOES: usize = 3;
/// A hello that was received longer ago is not echoed, because the drift of the two clocks would
/// distort the RTT.
const LONGEST_HOLD: Duration = secs(4);
/// An echo must be of one of this many last hellos of ours.
const CLOCKS_KEPT: usize = 8;
/// A change in the neighbourhood may bring this many hellos forward, out of the same budget.
const EARLY_HELLOS: u32 = 3;
/// With more neighbours than this, early hellos from all of them would be a broadcast storm.
const MOST_NEIGHBOURS_FOR_EARLY: u32 = 32;
/// In a crowd, a hello is sent early only once one neighbour in this many is missing from our last
/// hello. It is then sent at a random time within `CROWD_SPREAD` for each neighbour.
const UNLISTED_ONE_IN: usize = 16;
const CROWD_SPREAD: Duration = ms(30);
pub(super) const MEETING: Duration = secs(3);
/// Until it has listened for this long, a handset cannot tell a crowd from a small team.
pub(super) const LISTENING: Duration = secs(1);
const GATHERING: Duration = ms(1900);
const MOST_NEIGHBOURS_WHILE_GATHERING: u32 = 20;
const SWEEP_EVERY: Duration = secs(1);

#[derive(Clone, Default)]
pub(crate) struct HelloScheduler {
    /// What the hellos say of this handset.
    pub role: Role,
    pub(super) first: Option<Time>,
    last: Option<Time>,
    /// A random factor on this period. It is not rounded, or hellos would keep in step with a hidden
    /// talker's packets.
    stretch: f64,
    sequence: u8,
    /// The length of the routes in our last hello. The neighbours' are taken to be as long.
    routes_octets: usize,
    early_at: Option<Time>,
    /// The hellos that were sent have used up the budget until this time.
    spent_until: Time,
    /// The copies that are still due of a hello with a new path. It is retransmitted because speech
    /// is routed by it.
    repeats: u8,
    pub meshed: bool,
    /// The number of neighbours at our last hello.
    listed: usize,

    sweep_at: Time,
    to_echo: VecDeque<(ShortAddr, u16, Time)>,
    /// Our clock in each of our last hellos, the newest first.
    sent_clocks: VecDeque<u16>,
}

impl HelloScheduler {
    /// Keeps the clock of a neighbour's hello, to echo in our next one.
    pub(crate) fn handle_frame(&mut self, now: Time, fx: &mut Effects, frame: &Incoming) {
        if frame.hops > 0 {
            return;
        }

        self.to_echo.retain(|(to, ..)| *to != frame.node.short());
        // A random entry makes way, so that in time every neighbour gets its echo.
        if self.to_echo.len() == MAX_ECHOES {
            self.to_echo.remove(fx.rng().random_range(..MAX_ECHOES));
        }
        self.to_echo.push_back((frame.node.short(), frame.clock_ms as u16, now));
    }

    /// Whether an echo is of one of our own hellos. A neighbour may have drawn our short address,
    /// and an echo of its clock would give us a round trip of up to a minute.
    pub(crate) fn is_own_echo(&self, me: ShortAddr, echo: &Echo) -> bool {
        echo.to == me && self.sent_clocks.contains(&echo.clock_ms)
    }

    pub(crate) fn hurry(&mut self, now: Time) {
        self.early_at = Some(now);
    }

    /// The interval between hellos at which all neighbours together use up their share of the
    /// channel.
    pub(crate) fn budget(&self, view: View<'_>) -> Duration {
        let octets = HELLO_OCTETS
            + self.routes_octets
            + 2 * view.peers.neighbours.len().min(MAX_NEIGHBOURS_LISTED);
        let round = airtime(octets, view.local.channel_kbit_s()) * (view.peers.direct + 1);
        round * if self.meshed { IN_MESH_ONE_IN } else { ONE_IN }
    }

    /// Whether it is time to look for peers that have gone. The next look is planned if so.
    pub(crate) fn take_sweep(&mut self, now: Time) -> bool {
        let is_due = now >= self.sweep_at;
        if is_due {
            self.sweep_at = now + SWEEP_EVERY;
        }
        is_due
    }

    /// When the next periodic hello is due. It is worked out anew each time, so that a crowd that
    /// starts together slows down at once.
    fn periodic_at(&self, view: View<'_>) -> Time {
        self.last.map_or(Time::ZERO, |last| last + self.interval(view).mul_f64(self.stretch))
    }

    pub(crate) fn interval(&self, view: View<'_>) -> Duration {
        self.budget(view).max(SHORTEST_INTERVAL)
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([self.periodic_at(view), self.early_at.unwrap_or(Time::NEVER), self.sweep_at])
    }

    /// Plans an early hello if the role or the neighbourhood has changed. Returns whether one is due.
    pub(crate) fn plan(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        role: Role,
        trees: &Trees,
    ) -> bool {
        if role != self.role {
            let path_changed = role.on_infrastructure != self.role.on_infrastructure;
            self.repeats = self.repeats.max(if path_changed { 3 } else { 0 });
            self.role = role;
            self.early_at = Some(fx.random_time_within(view.now, ms(20)));
        }
        // A crowd that is switched on together would fill the channel with hellos that are outdated at
        // once, so it listens first.
        let is_gathering = self.first.is_some_and(|first| view.now < first + GATHERING);
        if is_gathering && self.repeats == 0 && view.peers.direct > MOST_NEIGHBOURS_WHILE_GATHERING
        {
            self.early_at = None;
            return view.now >= self.periodic_at(view);
        }
        let small = view.peers.direct <= MOST_NEIGHBOURS_FOR_EARLY;
        let near = view.peers.neighbours.len();
        let outgrown = near.saturating_sub(self.listed) * UNLISTED_ONE_IN > near;
        let has_news = view.peers.news && (small || outgrown)
            || trees.has_news && !view.peers.has_crowded_neighbour;
        if (has_news || trees.has_urgent_news) && self.early_at.is_none() {
            let spread = if small { ms(10) } else { CROWD_SPREAD };
            let affordable = self.spent_until.before(self.budget(view) * EARLY_HELLOS);
            self.early_at = Some(
                fx.random_time_within(view.now, spread * (view.peers.direct + 1)).max(affordable)
                    + ms(10),
            );
        }
        view.now >= self.periodic_at(view).min(self.early_at.unwrap_or(Time::NEVER))
    }

    /// Sends a hello to the neighbours. `own` has what it says of this handset, and `routes` has
    /// what the trees do not know.
    pub(crate) fn send(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        trees: &mut Trees,
        own: &Hello,
        routes: Routes,
    ) {
        let now = view.now;
        // Until a crowd's handsets have all heard each other, it looks like a mesh, and relayed
        // hellos would jam the channel.
        let since_first = now - *self.first.get_or_insert(now);
        let is_meeting = since_first < if view.is_in_crowd() { MEETING } else { LISTENING };
        self.meshed = !is_meeting
            && (view.peers.is_meshed(view.local.node.short())
                || !view.peers.one_way_links(now).is_empty());
        let (advertised, lasts) = trees.advertise(view, self.interval(view));
        self.sequence = self.sequence.wrapping_add(1);
        let count = advertised.len().div_ceil(ROUTES_IN_A_PART).max(1);
        let part = |index: usize| {
            Message::Routes(Routes {
                sequence: self.sequence,
                lasts_s: whole_seconds(lasts),
                wants_all: trees.own().wants_all,
                part: (index as u8, count as u8),
                routes: advertised
                    .iter()
                    .skip(index * ROUTES_IN_A_PART)
                    .take(ROUTES_IN_A_PART)
                    .cloned()
                    .collect(),
                ..routes
            })
        };
        let parts: Vec<_> = (0..count).map(part).collect();
        self.routes_octets = parts.iter().map(|part| message::encode(part).len()).sum();
        self.listed = view.peers.neighbours.len();
        // A newcomer to a small team learns where everyone is at once.
        if view.peers.news && view.peers.direct <= MOST_NEIGHBOURS_FOR_EARLY {
            fx.signal(Signal::LocationTrigger(Trigger::SignIn));
        }
        self.repeats = self.repeats.saturating_sub(1);
        self.last = Some(now);
        self.sent_clocks.push_front(view.clock_ms() as u16);
        self.sent_clocks.truncate(CLOCKS_KEPT);
        self.early_at = (self.repeats > 0).then_some(now + ms(60));
        self.spent_until = self.spent_until.max(now) + self.budget(view);
        self.stretch = fx.rng().random_range(0.85..1.15);
        let interval_s = whole_seconds(self.interval(view));
        let echoes = self.to_echo.drain(..).filter(|(.., heard)| now - *heard < LONGEST_HOLD);
        let neighbours = view.peers.list_for_hello(now);
        let hello = Hello {
            interval_s,
            one_way: view.peers.unreached(now, neighbours.len()),
            neighbours: Some(neighbours),
            echoes: echoes
                .map(|(to, clock_ms, heard)| Echo {
                    to,
                    clock_ms,
                    held_ms: (now - heard).as_millis() as u16,
                })
                .collect(),
            ..own.clone()
        };
        let mut messages = vec![Message::Hello(hello)];
        let fits = message::encode(&messages[0]).len() + self.routes_octets <= MAX_PAYLOAD_OCTETS;
        let mut parts = parts.into_iter();
        if fits {
            messages.extend(&mut parts);
        }
        let of_routes =
            if routes.hears_no_multicast { Delivery::Lifeline } else { Delivery::Hello };
        let delivery = if fits { of_routes.clone() } else { Delivery::Hello };
        fx.send_by(delivery, Scope::Fleet, TrafficClass::Local, messages);
        for part in parts {
            fx.send_by(of_routes.clone(), Scope::Fleet, TrafficClass::Local, vec![part]);
        }
    }
}

pub(super) fn whole_seconds(span: Duration) -> u16 {
    span.as_secs_f32().ceil() as u16
}
