//! What the mesh does of its own accord: it expires peers, estimates the link, and says hello.

use std::time::Duration;

use super::Mesh;
use super::link_stats::Demand;
use super::peers::{CROWD, Peer};
use super::presence::Presence;
use super::view::Ground;
use crate::api::Path;
use crate::base::flags::flagged;
use crate::base::ids::{GroupId, KeyTag};
use crate::base::time::Time;
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::location::sealed::seal_for_groups;
use crate::profile::Visibility;
use crate::wire::ext::hello::{Condition, Hello, Role};
use crate::wire::ext::location::LocationReport;
use crate::wire::ext::routing::{DISPATCHERS, Recipients, Routes};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// With this many listeners, a talker's unicast copies are worth longer packets.
const SEVERAL_LISTENERS: u32 = 3;
/// A neighbour's hello is overdue after this many of our own intervals.
const HELLO_OVERDUE: f32 = 1.3;

/// What the layers above have to say in a hello.
pub(crate) struct Announcement {
    /// One bit for each group of the credential, which is set if the user is affiliated.
    pub affiliated: u64,
    pub selected: Option<GroupId>,
    pub updates_digest: u32,
    pub alerts_digest: u32,
    pub posts_digest: u32,
    pub battery_percent: Option<u8>,
    pub gateway: Option<GroupId>,
}

/// What the mesh has found in its look at the peers, once a second.
pub(crate) struct Sweep {
    /// The least time between routine positions, or `None` while none may be sent.
    pub position_interval: Option<Duration>,
    /// Another handset has our short address, so this one must begin a new session.
    pub needs_new_address: bool,
}

impl Mesh {
    /// Brings the peers and the estimates up to date, for the layers above to act on.
    pub(crate) fn review(&mut self, ground: Ground<'_>, fx: &mut Effects) -> Option<Sweep> {
        let sweep = self.hellos.take_sweep(ground.now).then(|| {
            let own_interval = self.hellos.budget(self.view(ground));
            self.peers.expire(ground.now, &ground.link.directory, fx, own_interval);
            Sweep {
                position_interval: Presence::position_interval(self.view(ground), &self.hellos),
                needs_new_address: self.clash.take_redraw(self.interests.is_busy),
            }
        });
        self.summarise_peers(ground);
        if sweep.is_some() {
            self.presence.review(view!(self, ground));
            self.review_trees(ground);
        }
        let focus = self.interests.focus;
        let is_new_focus = std::mem::replace(&mut self.estimated, focus) != focus;
        if is_new_focus || sweep.is_some() || self.load.has_news {
            self.update_estimates(ground);
        }
        sweep
    }

    pub(super) fn summarise_peers(&mut self, ground: Ground<'_>) {
        if self.peers.summarise(ground.now) {
            self.update_estimates(ground);
        }
    }

    fn update_estimates(&mut self, ground: Ground<'_>) {
        let key = self.estimated.scope.and_then(|scope| self.sending_key(ground, scope));
        self.estimate(ground.now, ground.local, key);
    }

    /// Works out the link's statistics and the floor timers for the call in focus, whose key is
    /// `key`.
    pub(super) fn estimate(&mut self, now: Time, local: &Local, key: Option<KeyTag>) {
        let config = &local.profile.config;
        let scope = self.estimated.scope.unwrap_or(Scope::Fleet);
        let is_in_crowd = self.peers.neighbours.len() > CROWD || self.peers.has_crowded_neighbour;
        let mut measured = self.peers.measured(scope);
        // In a meshed crowd, the presence of a member two hops away may take a minute to come.
        measured.relays = measured.relays.max(u8::from(self.hellos.meshed && is_in_crowd));
        // Only alerts come from beyond the hop limit, and the floor need not wait for those.
        measured.relays = measured.relays.min(config.network.hop_limit);
        let pressed_at = self.estimated.pressed_at.unwrap_or(now);
        let demand = Demand {
            kbit_s: local.channel_kbit_s(),
            others_copies: self.load.others_copies(now, key),
            seniors_copies: self.load.seniors_copies(now, key, pressed_at),
            groups_in_crowd: if is_in_crowd { self.peers.groups_nearby } else { 0 },
            is_meshed: self.hellos.meshed,
            is_on_radio: self.paths.in_use == Path::Direct,
            has_emergency_nearby: self.load.has_emergency_nearby(now),
            has_speech: self.estimated.pressed_at.is_some()
                || self.load.others_copies(now, None) > 0.0,
            has_several_listeners: self.unicast.port().is_some()
                && self.peers.audience(scope) >= SEVERAL_LISTENERS,
        };
        self.load.has_news = false;
        self.link_stats.update(measured, demand, now);
        self.floor_timers.update(&config.timers, &self.link_stats, now);
    }

    /// Sends the hellos that are due, to the neighbours and beyond.
    pub(crate) fn announce(&mut self, ground: Ground<'_>, fx: &mut Effects, own: Announcement) {
        self.review_trees_if_changed(ground);
        let view = view!(self, ground);
        let local = ground.local;
        let role = Role {
            signed_in: local.signed_in,
            affiliated: own.affiliated,
            relays: self.relays(ground),
            on_infrastructure: self.paths.uses_infrastructure(view),
            bridges: self.paths.is_bridge(),
            updates_digest: own.updates_digest,
        };
        if !self.hellos.plan(view, fx, role, &self.trees) {
            return;
        }
        let key_of = |group| Some((group, self.sending_key(ground, Scope::Group(group))?));
        let (unix_ms, has_gps_time) = local.calendar.time_of_day_ms(ground.now);
        let hello = Hello {
            role,
            condition: Condition {
                status: local.preferences.status.clone().filter(|_| local.signed_in),
                battery_percent: own.battery_percent,
                gateway: own.gateway,
                withholds_position: local.location_visibility() == Visibility::Nobody,
            },
            alerts_digest: own.alerts_digest,
            posts_digest: own.posts_digest,
            unix_s: (unix_ms + 500) / 1000,
            has_gps_time,
            group_key: own.selected.and_then(key_of),
            ..Hello::default()
        };
        let overdue = self.hellos.interval(view).mul_f32(HELLO_OVERDUE);
        let is_dispatcher = local.member.is_dispatcher();
        let routes = Routes {
            fleet_size: if is_dispatcher {
                self.peers.in_reach as u16
            } else {
                self.trees.fleet_size
            },
            unicast_port: self.unicast.port(),
            hears_no_multicast: self.unicast.hears_no_multicast(ground.now, overdue),
            ..Routes::default()
        };
        self.hellos.send(view, fx, &mut self.trees, &hello, routes);
        self.presence.send(view, fx, &self.hellos, &self.trees, &hello);
        self.peers.record_own_hello(ground.now);
    }

    /// Sends the user's position to those who may see it.
    pub(crate) fn send_position(
        &self,
        ground: Ground<'_>,
        fx: &mut Effects,
        report: LocationReport,
    ) {
        let Ground { now, local, .. } = ground;
        let is_scoped = self.presence.is_fleet_large(now);
        let for_dispatchers = Message::Recipients(Recipients(vec![DISPATCHERS]));
        if local.location_visibility() == Visibility::Dispatchers {
            let messages =
                [Message::Location(report)].into_iter().chain(is_scoped.then_some(for_dispatchers));
            return fx.send(Scope::Fleet, TrafficClass::Control, messages.collect());
        }
        let affiliated = self.hellos.role.affiliated;
        let groups = || flagged(&local.member.groups, affiliated).copied();
        for group in groups() {
            fx.send(
                Scope::Group(group),
                TrafficClass::Control,
                vec![Message::Location(report.clone())],
            );
        }
        // A group's frames do not reach a dispatcher who has left it. In a large fleet, the
        // position goes to them with the presence instead.
        let is_left_out = |peer: &Peer| {
            let has_left = |group| peer.member.is_in(group) && !peer.is_affiliated(group);
            peer.in_reach
                && peer.member.is_dispatcher()
                && !peer.is_direct(now)
                && groups().any(has_left)
        };
        if !is_scoped && self.peers.all().any(is_left_out) {
            let sealed = seal_for_groups(local, fx, report, affiliated);
            fx.send(Scope::Fleet, TrafficClass::Control, vec![sealed, for_dispatchers]);
        }
    }
}
