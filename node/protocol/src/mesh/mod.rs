//! Who is in reach, what the links to them are like, and relaying for them. The standard has none
//! of this.

#[cfg(test)]
pub(crate) mod bench;
pub(crate) mod credentials;

pub(crate) mod hello;
pub(crate) mod joins;
pub(crate) mod key_check;
pub(crate) mod link_stats;
pub(crate) mod load;
pub(crate) mod paths;
pub(crate) mod peers;
pub(crate) mod presence;
pub(crate) mod queries;
pub(crate) mod relay;
pub(crate) mod trees;

pub(crate) mod floor_timers;
#[cfg(test)]
mod tests;
pub(crate) mod unicast;
pub(crate) mod view;

use self::credentials::CredentialExchange;
use self::floor_timers::FloorTimers;
use self::hello::HelloScheduler;
use self::joins::Joins;
use self::key_check::KeyCheck;
use self::link_stats::{Demand, LinkStats};
use self::load::Load;
use self::paths::Paths;
use self::peers::CROWD;
use self::peers::Peers;
use self::presence::Presence;
use self::queries::Queries;
use self::relay::Relay;
use self::trees::Trees;
use self::unicast::Unicast;
use crate::api::Path;
use crate::base::ids::{KeyTag, LinkId};
use crate::base::time::Time;
use crate::env::local::Local;
use crate::wire::frame::Scope;
use std::time::Duration;

/// With this many listeners, a talker's unicast copies are worth longer packets.
const SEVERAL_LISTENERS: u32 = 3;

/// The mesh layer's state. The handset runs its parts in order.
#[derive(Clone, Default)]
pub(crate) struct Mesh {
    pub peers: Peers,
    pub link_stats: LinkStats,
    pub floor_timers: FloorTimers,
    pub hellos: HelloScheduler,
    pub presence: Presence,
    pub trees: Trees,
    pub joins: Joins,
    pub queries: Queries,
    pub load: Load,
    pub relay: Relay,
    pub unicast: Unicast,
    pub paths: Paths,
    pub credentials: CredentialExchange,
    pub key_check: KeyCheck,
    /// The call that the estimates are about.
    pub focus: Option<Scope>,
    /// When the user pressed the button, if it is down.
    pub pressed_at: Option<Time>,
}

impl Mesh {
    /// Works out the link's statistics and the floor timers for the call in focus, whose key is
    /// `key`.
    pub(crate) fn update_estimates(&mut self, now: Time, local: &Local, key: Option<KeyTag>) {
        let config = &local.profile.assignment;
        let scope = self.focus.unwrap_or(Scope::Fleet);
        let is_in_crowd = self.peers.neighbours.len() > CROWD || self.peers.has_crowded_neighbour;
        let mut measured = self.peers.measured(scope);
        // In a meshed crowd, the presence of a member two hops away may take a minute to come.
        measured.relays = measured.relays.max(u8::from(self.hellos.meshed && is_in_crowd));
        // Only alerts come from beyond the hop limit, and the floor need not wait for those.
        measured.relays = measured.relays.min(config.network.hop_limit);
        let demand = Demand {
            kbit_s: local.channel_kbit_s(),
            others_copies: self.load.others_copies(now, key),
            seniors_copies: self.load.seniors_copies(now, key, self.pressed_at.unwrap_or(now)),
            groups_in_crowd: if is_in_crowd { self.peers.groups_nearby } else { 0 },
            is_meshed: self.hellos.meshed,
            is_on_radio: self.paths.in_use == Path::Direct,
            has_emergency_nearby: self.load.has_emergency_nearby(now),
            has_several_listeners: self.unicast.port().is_some()
                && self.peers.audience(scope) >= SEVERAL_LISTENERS,
        };
        self.load.has_news = false;
        self.link_stats.update(measured, demand, now);
        self.floor_timers.update(&config.timers, &self.link_stats, now);
    }

    /// Whether this handset needs the frames of a key, for itself or to pass on.
    pub(crate) fn wants(&self, key: KeyTag) -> bool {
        self.trees.wants(key) || self.joins.wants(key)
    }

    /// Counts a frame towards the load of the radio channel. `is_anothers` says that the frame is
    /// the first copy of another handset's.
    pub(crate) fn record_airtime(&mut self, link: LinkId, airtime: Duration, is_anothers: bool) {
        if link != LinkId::Infrastructure {
            self.link_stats.record_airtime(airtime, is_anothers);
            self.relay.record_airtime(link, airtime);
        }
    }
}
