//! Hellos, sent ever more rarely as the neighbourhood grows, so that they keep to a fixed share of
//! the channel.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::pace::airtime;
use crate::context::Context;
use crate::ids::{KeyTag, NameTag, Short};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::time::{Time, earliest, ms, secs};
use crate::wire::message::Message;

/// Shares of the channel: for hellos to neighbours, alone or in a mesh, and for relayed ones.
const ONE_IN: u32 = 63;
const IN_MESH_ONE_IN: u32 = 91;
const RELAYED_ONE_IN: u32 = 200;
/// And for routine updates of positions, whose frames are about as long.
const POSITIONS_ONE_IN: u32 = 20;
/// How often one neighbourhood hears each relayed hello, roughly.
const RELAYED_COPIES: u32 = 3;
const SHORTEST_INTERVAL: Duration = secs(2);
/// A hello's frame without its list of neighbours.
const HELLO_OCTETS: usize = 160;
const MAX_LISTED: usize = 480;
const MAX_ECHOES: usize = 3;
/// Over a longer hold, the drift of two clocks would show in the round trip.
const LONGEST_HOLD: Duration = secs(4);
/// Hellos that a change may bring forward, out of the same budget.
const EARLY_HELLOS: u32 = 3;
/// With more neighbours, so many early hellos would be a storm.
const MOST_NEIGHBOURS_FOR_EARLY: u32 = 32;
/// In a crowd, one comes early only once this share of the neighbours is not in the last one's
/// list, and at some time within this much for each of them.
const UNLISTED_ONE_IN: usize = 16;
const CROWD_SPREAD: Duration = ms(30);
const MEETING: Duration = secs(3);
/// Until it has listened so long, a handset cannot tell a crowd from a small team.
const LISTENING: Duration = secs(1);
const SWEEP_EVERY: Duration = secs(1);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub signed_in: bool,
    /// One bit for each group of the sender's credential.
    pub affiliated: u64,
    pub relays: bool,
    pub on_infrastructure: bool,
    /// It has more than one link.
    pub bridges: bool,
    /// A digest of the parcels that it carries.
    pub stock: u32,
    pub interval_s: u16,
    /// Neighbours that it hears well. Relayed hellos leave this out.
    pub hears: Option<Vec<Short>>,
    /// In a relayed hello: those that it hears well and that do not hear it.
    pub one_way: Vec<Short>,
    pub echoes: Vec<Echo>,
}

/// Follows each hello, in a message of its own so that released handsets still read the hello.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HelloDigests {
    /// A digest of the alerts that the sender passes on.
    pub alerts: u32,
    /// The sender's selected group, and the key under which it talks there.
    pub group_key: Option<(NameTag, KeyTag)>,
}

/// Gives a neighbour back the clock of its hello, from which it learns the round trip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Echo {
    to: Short,
    pub clock_ms: u16,
    pub held_ms: u16,
}

#[derive(Clone, Default)]
pub(crate) struct Beacon {
    /// What the hellos say of this handset.
    own: Hello,
    first: Option<Time>,
    last: Option<Time>,
    /// This period's random part, which keeps handsets out of step.
    stretch_percent: u32,
    early_at: Option<Time>,
    /// The budget is used up until then.
    spent_until: Time,
    /// A change of path is told again, since speech follows it.
    repeats: u8,
    meshed: bool,
    /// Neighbours at the last hello.
    listed: usize,
    last_relayed: Option<Time>,
    sweep_at: Time,
    to_echo: VecDeque<(Short, u16, Time)>,
}

impl Beacon {
    pub(crate) fn hear(&mut self, cx: &mut Context, frame: &Incoming, hello: &Hello) {
        cx.peers.hear_hello(frame, hello, cx.me.short(), cx.now);
        if frame.hops > 0 {
            return;
        }
        if let Some(echo) = hello.echoes.iter().find(|echo| echo.to == cx.me.short()) {
            cx.peers.hear_echo(frame.station, echo, cx.clock_ms());
        }
        self.to_echo.retain(|(to, ..)| *to != frame.station.short());
        // A random one makes way, so that in time every neighbour gets its echo.
        if self.to_echo.len() == MAX_ECHOES {
            self.to_echo.remove(cx.rng.random_range(..MAX_ECHOES));
        }
        self.to_echo.push_back((frame.station.short(), frame.clock_ms as u16, cx.now));
    }

    pub(crate) fn hurry(&mut self, now: Time) {
        self.early_at = Some(now);
    }

    /// The interval at which all neighbours together use up the budget.
    fn budget(&self, cx: &Context) -> Duration {
        let octets = HELLO_OCTETS + 2 * cx.peers.neighbours.len().min(MAX_LISTED);
        let round = airtime(octets, cx.channel_kbit_s()) * (cx.peers.direct + 1);
        round * if self.meshed { IN_MESH_ONE_IN } else { ONE_IN }
    }

    /// The airtime of one short frame from everyone in reach.
    fn round(cx: &Context, meshed: bool) -> Duration {
        let one = airtime(HELLO_OCTETS, cx.channel_kbit_s());
        one * (cx.peers.in_reach + 1) * if meshed { RELAYED_COPIES } else { 1 }
    }

    fn relayed_interval(cx: &Context) -> Duration {
        (Beacon::round(cx, true) * RELAYED_ONE_IN).max(SHORTEST_INTERVAL)
    }

    /// A position crosses the whole mesh, and the first has every stranger ask for our credential.
    fn pace_positions(&self, cx: &mut Context) {
        let gap = Beacon::round(cx, self.meshed) * POSITIONS_ONE_IN;
        let is_turn = || {
            let meshed = cx.peers.is_meshed(cx.me.short());
            self.is_first_turn(cx, if meshed { Beacon::relayed_interval(cx) } else { gap })
        };
        if cx.locator.affordable.is_some() || cx.now >= cx.started + LISTENING && is_turn() {
            cx.locator.affordable = Some(gap);
        }
    }

    /// Worked out anew each time, so that a crowd that starts together slows down at once.
    fn periodic_at(&self, cx: &Context) -> Time {
        let interval = self.budget(cx).max(SHORTEST_INTERVAL);
        self.last.map_or(Time::ZERO, |last| last + interval * self.stretch_percent / 100)
    }

    pub(crate) fn deadline(&self, cx: &Context) -> Time {
        earliest([self.periodic_at(cx), self.early_at.unwrap_or(Time::NEVER), self.sweep_at])
    }

    /// Tells whether it greeted a newcomer.
    pub(crate) fn tick(&mut self, cx: &mut Context, own: Hello) -> bool {
        let sweep = cx.now >= self.sweep_at;
        if sweep {
            cx.sweep_peers(self.budget(cx));
            self.pace_positions(cx);
            self.sweep_at = cx.now + SWEEP_EVERY;
        }
        if cx.peers.summarise(cx.now) || sweep {
            let mut measured = cx.peers.measured();
            // Only alerts come from beyond the hop limit, and the floor need not wait for those.
            measured.relays = measured.relays.min(cx.profile.assignment.network.hop_limit);
            cx.pace.follow(&cx.profile.assignment.timers, measured, cx.now);
        }
        if own != self.own {
            let path_changed = own.on_infrastructure != self.own.on_infrastructure;
            self.repeats = self.repeats.max(if path_changed { 3 } else { 0 });
            (self.own, self.last_relayed) = (own, None);
            self.early_at = Some(cx.within(ms(20)));
        }
        let small = cx.peers.direct <= MOST_NEIGHBOURS_FOR_EARLY;
        let near = cx.peers.neighbours.len();
        let outgrown = near.saturating_sub(self.listed) * UNLISTED_ONE_IN > near;
        if cx.peers.news && (small || outgrown) && self.early_at.is_none() {
            let spread = if small { ms(10) } else { CROWD_SPREAD };
            let affordable = self.spent_until.before(self.budget(cx) * EARLY_HELLOS);
            self.early_at =
                Some(cx.within(spread * (cx.peers.direct + 1)).max(affordable) + ms(10));
        }
        if cx.now < self.periodic_at(cx).min(self.early_at.unwrap_or(Time::NEVER)) {
            return false;
        }
        self.send(cx);
        std::mem::take(&mut cx.peers.news) && small
    }

    /// A crowd's first relayed frames are spread over an interval, which grows as they are heard.
    fn is_first_turn(&self, cx: &Context, interval: Duration) -> bool {
        let turn = interval * u32::from(cx.me.short().0) / u32::from(u16::MAX);
        !cx.is_in_crowd() || self.first.is_some_and(|first| cx.now >= first + MEETING + turn)
    }

    fn send(&mut self, cx: &mut Context) {
        let now = cx.now;
        let one_way = cx.peers.one_way_links(now);
        // A crowd that is still meeting looks like a mesh, and its relayed hellos would jam it.
        let since_first = now - *self.first.get_or_insert(now);
        let is_meeting = since_first < if cx.is_in_crowd() { MEETING } else { LISTENING };
        self.meshed = !is_meeting && (cx.peers.is_meshed(cx.me.short()) || !one_way.is_empty());
        let budget = self.budget(cx);
        self.listed = cx.peers.neighbours.len();
        self.repeats = self.repeats.saturating_sub(1);
        (self.last, self.early_at) = (Some(now), (self.repeats > 0).then_some(now + ms(60)));
        self.spent_until = self.spent_until.max(now) + budget;
        self.stretch_percent = cx.rng.random_range(85..=115);
        let echoes = self.to_echo.drain(..).filter(|(.., heard)| now - *heard < LONGEST_HOLD);
        let hello = Hello {
            interval_s: whole_seconds(budget.max(SHORTEST_INTERVAL)),
            hears: Some(cx.peers.publish(now, MAX_LISTED)),
            echoes: echoes
                .map(|(to, clock_ms, heard)| Echo {
                    to,
                    clock_ms,
                    held_ms: (now - heard).as_millis() as u16,
                })
                .collect(),
            ..self.own.clone()
        };
        cx.send(Scope::Fleet, Class::Local, vec![Message::Hello(hello)]);

        let interval = Beacon::relayed_interval(cx);
        let is_due = self.last_relayed.map(|last| now - last >= interval);
        if self.meshed && is_due.unwrap_or_else(|| self.is_first_turn(cx, interval)) {
            self.last_relayed = Some(now);
            // No relay knows the way back along a one-way link, so word of one is flooded.
            let class = if one_way.is_empty() { Class::Control } else { Class::Alert };
            let interval_s = whole_seconds(interval + budget);
            let hello = Hello { interval_s, one_way, ..self.own.clone() };
            cx.send(Scope::Fleet, class, vec![Message::Hello(hello)]);
        }
    }
}

fn whole_seconds(span: Duration) -> u16 {
    span.as_secs_f32().ceil() as u16
}
