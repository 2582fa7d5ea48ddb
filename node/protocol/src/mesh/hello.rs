//! Hellos, sent ever more rarely as the neighbourhood grows, so that they keep to a fixed share of
//! the channel.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::peers::Peers;
use super::view::View;
use crate::base::airtime::airtime;
use crate::base::ids::ShortAddr;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::{Effects, Signal};
use crate::env::local::Local;
use crate::profile::Trigger;
use crate::wire::ext::hello::{Echo, Hello};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

/// Hellos take one part in this many of the channel's time. The next two constants give the parts
/// in a mesh, for hellos to neighbours and for relayed ones.
const ONE_IN: u32 = 63;
const IN_MESH_ONE_IN: u32 = 91;
const RELAYED_ONE_IN: u32 = 200;
/// Routine position updates, whose frames are about as long as a hello's, take one part in this
/// many.
const POSITIONS_ONE_IN: u32 = 20;
/// One neighbourhood hears about this many copies of each relayed hello.
const RELAYED_COPIES: u32 = 3;
const SHORTEST_INTERVAL: Duration = secs(2);
/// The length of a hello's frame without its list of neighbours.
const HELLO_OCTETS: usize = 160;
pub(super) const MAX_NEIGHBOURS_LISTED: usize = 480;
const MAX_ECHOES: usize = 3;
/// A hello that was received longer ago is not echoed, because the drift of the two clocks would
/// distort the RTT.
const LONGEST_HOLD: Duration = secs(4);
/// A change in the neighbourhood may bring this many hellos forward, out of the same budget.
const EARLY_HELLOS: u32 = 3;
/// With more neighbours than this, early hellos from all of them would be a broadcast storm.
const MOST_NEIGHBOURS_FOR_EARLY: u32 = 32;
/// In a crowd, a hello is sent early only once one neighbour in this many is missing from our last
/// hello. It is then sent at a random time within `CROWD_SPREAD` for each neighbour.
const UNLISTED_ONE_IN: usize = 16;
const CROWD_SPREAD: Duration = ms(30);
const MEETING: Duration = secs(3);
/// Until it has listened for this long, a handset cannot tell a crowd from a small team.
const LISTENING: Duration = secs(1);
const SWEEP_EVERY: Duration = secs(1);

#[derive(Clone, Default)]
pub(crate) struct HelloScheduler {
    /// What the hellos say of this handset.
    own: Hello,
    first: Option<Time>,
    last: Option<Time>,
    /// A random stretch of this period, which keeps handsets from sending at the same time.
    stretch_percent: u32,
    early_at: Option<Time>,
    /// The hellos that were sent have used up the budget until this time.
    spent_until: Time,
    /// The copies that are still due of a hello with a new path. It is retransmitted because speech
    /// is routed by it.
    repeats: u8,
    meshed: bool,
    /// The number of neighbours at our last hello.
    listed: usize,
    last_relayed: Option<Time>,
    sweep_at: Time,
    to_echo: VecDeque<(ShortAddr, u16, Time)>,
}

impl HelloScheduler {
    /// Takes a peer's hello, and keeps its clock to echo in our next one.
    pub(crate) fn handle_frame(
        &mut self,
        now: Time,
        local: &Local,
        peers: &mut Peers,
        fx: &mut Effects,
        frame: &Incoming,
        hello: &Hello,
    ) {
        let me = local.node.short();
        peers.handle_hello(frame, hello, me, now);
        if frame.hops > 0 {
            return;
        }
        if let Some(echo) = hello.echoes.iter().find(|echo| echo.to == me) {
            peers.handle_echo(frame.node, echo, local.clock_ms(now));
        }
        self.to_echo.retain(|(to, ..)| *to != frame.node.short());
        // A random entry makes way, so that in time every neighbour gets its echo.
        if self.to_echo.len() == MAX_ECHOES {
            self.to_echo.remove(fx.rng().random_range(..MAX_ECHOES));
        }
        self.to_echo.push_back((frame.node.short(), frame.clock_ms as u16, now));
    }

    pub(crate) fn hurry(&mut self, now: Time) {
        self.early_at = Some(now);
    }

    /// The interval between hellos at which all neighbours together use up their share of the
    /// channel.
    pub(crate) fn budget(&self, view: View<'_>) -> Duration {
        let octets = HELLO_OCTETS + 2 * view.peers.neighbours.len().min(MAX_NEIGHBOURS_LISTED);
        let round = airtime(octets, view.local.channel_kbit_s()) * (view.peers.direct + 1);
        round * if self.meshed { IN_MESH_ONE_IN } else { ONE_IN }
    }

    /// The airtime of one short frame from everyone in reach.
    fn round(view: View<'_>, meshed: bool) -> Duration {
        let one = airtime(HELLO_OCTETS, view.local.channel_kbit_s());
        one * (view.peers.in_reach + 1) * if meshed { RELAYED_COPIES } else { 1 }
    }

    fn relayed_interval(view: View<'_>) -> Duration {
        (HelloScheduler::round(view, true) * RELAYED_ONE_IN).max(SHORTEST_INTERVAL)
    }

    /// The least time between routine position updates that the channel can afford.
    ///
    /// A position crosses the whole mesh, and a handset's first one makes every stranger ask for
    /// its credential. So this returns `None` until it is this handset's turn to send its first.
    pub(crate) fn position_interval(&self, view: View<'_>) -> Option<Duration> {
        let gap = HelloScheduler::round(view, self.meshed) * POSITIONS_ONE_IN;
        let is_turn = || {
            let meshed = view.peers.is_meshed(view.local.node.short());
            self.is_first_turn(
                view,
                if meshed { HelloScheduler::relayed_interval(view) } else { gap },
            )
        };
        let has_begun = view.position.min_interval.is_some();
        (has_begun || view.now >= view.local.started + LISTENING && is_turn()).then_some(gap)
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
        let interval = self.budget(view).max(SHORTEST_INTERVAL);
        self.last.map_or(Time::ZERO, |last| last + interval * self.stretch_percent / 100)
    }

    pub(crate) fn next_deadline(&self, view: View<'_>) -> Time {
        earliest([self.periodic_at(view), self.early_at.unwrap_or(Time::NEVER), self.sweep_at])
    }

    /// Plans an early hello if `own` or the neighbourhood has changed. Returns whether one is due.
    pub(crate) fn plan(&mut self, view: View<'_>, fx: &mut Effects, own: Hello) -> bool {
        if own != self.own {
            let path_changed = own.on_infrastructure != self.own.on_infrastructure;
            self.repeats = self.repeats.max(if path_changed { 3 } else { 0 });
            self.own = own;
            self.last_relayed = None;
            self.early_at = Some(fx.random_time_within(view.now, ms(20)));
        }
        let small = view.peers.direct <= MOST_NEIGHBOURS_FOR_EARLY;
        let near = view.peers.neighbours.len();
        let outgrown = near.saturating_sub(self.listed) * UNLISTED_ONE_IN > near;
        if view.peers.news && (small || outgrown) && self.early_at.is_none() {
            let spread = if small { ms(10) } else { CROWD_SPREAD };
            let affordable = self.spent_until.before(self.budget(view) * EARLY_HELLOS);
            self.early_at = Some(
                fx.random_time_within(view.now, spread * (view.peers.direct + 1)).max(affordable)
                    + ms(10),
            );
        }
        view.now >= self.periodic_at(view).min(self.early_at.unwrap_or(Time::NEVER))
    }

    /// Whether this handset may send its first relayed frame. In a crowd these are spread over
    /// `interval`, which grows as more handsets are heard.
    fn is_first_turn(&self, view: View<'_>, interval: Duration) -> bool {
        let turn = interval * u32::from(view.local.node.short().0) / u32::from(u16::MAX);
        !view.is_in_crowd() || self.first.is_some_and(|first| view.now >= first + MEETING + turn)
    }

    /// Sends a hello to the neighbours, which lists those in `neighbours`. In a mesh, a shorter
    /// hello that is relayed follows from time to time.
    pub(crate) fn send(&mut self, view: View<'_>, fx: &mut Effects, neighbours: Vec<ShortAddr>) {
        let now = view.now;
        let one_way = view.peers.one_way_links(now);
        // Until a crowd's handsets have all heard each other, it looks like a mesh, and relayed
        // hellos would jam the channel.
        let since_first = now - *self.first.get_or_insert(now);
        let is_meeting = since_first < if view.is_in_crowd() { MEETING } else { LISTENING };
        self.meshed =
            !is_meeting && (view.peers.is_meshed(view.local.node.short()) || !one_way.is_empty());
        let budget = self.budget(view);
        self.listed = view.peers.neighbours.len();
        // A newcomer to a small team learns where everyone is at once.
        if view.peers.news && view.peers.direct <= MOST_NEIGHBOURS_FOR_EARLY {
            fx.signal(Signal::LocationTrigger(Trigger::SignIn));
        }
        self.repeats = self.repeats.saturating_sub(1);
        self.last = Some(now);
        self.early_at = (self.repeats > 0).then_some(now + ms(60));
        self.spent_until = self.spent_until.max(now) + budget;
        self.stretch_percent = fx.rng().random_range(85..=115);
        let echoes = self.to_echo.drain(..).filter(|(.., heard)| now - *heard < LONGEST_HOLD);
        let hello = Hello {
            interval_s: whole_seconds(budget.max(SHORTEST_INTERVAL)),
            neighbours: Some(neighbours),
            echoes: echoes
                .map(|(to, clock_ms, heard)| Echo {
                    to,
                    clock_ms,
                    held_ms: (now - heard).as_millis() as u16,
                })
                .collect(),
            ..self.own.clone()
        };
        fx.send(Scope::Fleet, TrafficClass::Local, vec![Message::Hello(hello)]);

        let interval = HelloScheduler::relayed_interval(view);
        let is_due = self.last_relayed.map(|last| now - last >= interval);
        if self.meshed && is_due.unwrap_or_else(|| self.is_first_turn(view, interval)) {
            self.last_relayed = Some(now);
            // No relay knows the way back along an asymmetric link, so a hello that reports one is
            // flooded.
            let class =
                if one_way.is_empty() { TrafficClass::Control } else { TrafficClass::Alert };
            let interval_s = whole_seconds(interval + budget);
            let hello = Hello { interval_s, one_way, ..self.own.clone() };
            fx.send(Scope::Fleet, class, vec![Message::Hello(hello)]);
        }
    }
}

fn whole_seconds(span: Duration) -> u16 {
    span.as_secs_f32().ceil() as u16
}
