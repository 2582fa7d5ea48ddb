//! Who is in reach, what the links to them are like, and relaying for them. The standard has none
//! of this.

#[cfg(test)]
pub(crate) mod bench;
pub(crate) mod credentials;
pub(crate) mod hello;
pub(crate) mod key_check;
pub(crate) mod link_stats;
pub(crate) mod paths;
pub(crate) mod peers;
pub(crate) mod relay;

pub(crate) mod floor_timers;
#[cfg(test)]
mod tests;
pub(crate) mod unicast;
pub(crate) mod view;

use self::credentials::CredentialExchange;
use self::floor_timers::FloorTimers;
use self::hello::HelloScheduler;
use self::key_check::KeyCheck;
use self::link_stats::LinkStats;
use self::paths::Paths;
use self::peers::Peers;
use self::relay::Relay;
use crate::base::airtime::airtime;
use crate::base::ids::LinkId;
use crate::base::time::Time;
use crate::env::local::Local;

/// The mesh layer's state. The handset runs its parts in order.
#[derive(Clone, Default)]
pub(crate) struct Mesh {
    pub peers: Peers,
    pub link_stats: LinkStats,
    pub floor_timers: FloorTimers,
    pub hellos: HelloScheduler,
    pub relay: Relay,
    pub paths: Paths,
    pub credentials: CredentialExchange,
    pub key_check: KeyCheck,
}

impl Mesh {
    /// Works out the link's statistics and the floor timers from what the peers have shown.
    pub(crate) fn update_estimates(&mut self, now: Time, local: &Local) {
        let config = &local.profile.assignment;
        let mut measured = self.peers.measured();
        // Only alerts come from beyond the hop limit, and the floor need not wait for those.
        measured.relays = measured.relays.min(config.network.hop_limit);
        self.link_stats.update(measured, now);
        self.floor_timers.update(&config.timers, &self.link_stats, now);
    }

    /// Counts a frame towards the load of the radio channel. `is_anothers` says that the frame is
    /// the first copy of another handset's.
    pub(crate) fn record_airtime(
        &mut self,
        local: &Local,
        link: LinkId,
        octets: usize,
        is_anothers: bool,
    ) {
        if link != LinkId::Infrastructure {
            let airtime = airtime(octets, local.channel_kbit_s());
            self.link_stats.record_airtime(airtime, is_anothers);
            self.relay.record_airtime(link, airtime);
        }
    }
}
