//! Who is in reach, what the links to them are like, and relaying for them. The standard has none
//! of this.
//!
//! [`Mesh`] takes frames and the user's [`Interests`], and decides what is sent where. Its methods
//! are in five files: `arrival` for each frame that comes, `messages` for what the frames say,
//! `interests` for what this handset wants, `upkeep` for hellos and estimates, and `delivery` for
//! each frame that leaves. The layers above read it through a [`View`].

/// Builds the [`View`] for one of the mesh's own parts. A macro borrows only the fields that it
/// names, which leaves the other parts free to be changed.
macro_rules! view {
    ($mesh:expr, $ground:expr) => {
        crate::mesh::view::View {
            now: $ground.now,
            local: $ground.local,
            directory: &$ground.link.directory,
            position: $ground.position,
            peers: &$mesh.peers,
            link: &$mesh.link_stats,
            floor_timers: &$mesh.floor_timers,
        }
    };
}

mod address;
mod arrival;
#[cfg(test)]
pub(crate) mod bench;
mod delivery;
pub(crate) mod floor_timers;
mod hello;
mod interests;
mod joins;
pub(crate) mod link_stats;
mod load;
mod messages;
mod paths;
pub(crate) mod peers;
mod presence;
mod queries;
mod relay;
#[cfg(test)]
mod tests;
mod trees;
mod unicast;
mod upkeep;
pub(crate) mod view;

use std::time::Duration;

use self::address::AddressClash;
pub(crate) use self::arrival::{Arrival, Classified, Novelty};
use self::floor_timers::FloorTimers;
use self::hello::HelloScheduler;
use self::interests::TreeBasis;
pub(crate) use self::interests::{CallInterest, Focus, Interests, Press};
use self::joins::Joins;
use self::link_stats::LinkStats;
use self::load::Load;
use self::paths::Paths;
use self::peers::Peers;
use self::presence::Presence;
use self::queries::Queries;
use self::relay::Relay;
use self::trees::Trees;
pub use self::unicast::Origin;
use self::unicast::Unicast;
pub(crate) use self::upkeep::Announcement;
use self::view::{Ground, View};
use crate::base::ids::{KeyTag, LinkId, NodeId};
use crate::base::time::{Time, earliest};
use crate::env::effects::Effects;
use crate::wire::ext::location::LocationReport;
use crate::wire::frame::Scope;

/// Which frames a handset relays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Relaying {
    /// Those that a neighbour needs, if the profile allows it.
    #[default]
    AsNeeded,
    /// None, because the network relays.
    Never,
    /// Every frame, once. The simulator measures the usual relaying against this.
    Flood,
}

/// Something that the mesh must know of, and that no frame tells it.
pub(crate) enum Change<'a> {
    Link {
        link: LinkId,
        up: bool,
    },
    /// The port on which a radio receives unicast, if it does.
    UnicastPort {
        link: LinkId,
        port: Option<u16>,
    },
    /// The handset has a new session, and with it a new short address.
    Session,
    /// The handset uses another user's profile.
    User,
    /// The user's status or gateway has changed.
    Condition,
    /// A peer is here, or no longer shares its position.
    PeerLocation(NodeId, Option<&'a LocationReport>),
    /// A talker was silent for this long, and then went on.
    TalkerGap(Duration),
}

#[derive(Clone, Default)]
pub(crate) struct Mesh {
    relaying: Relaying,
    interests: Interests,
    /// What the estimates and the trees were last worked out for.
    estimated: Focus,
    tree_basis: Option<TreeBasis>,
    peers: Peers,
    link_stats: LinkStats,
    floor_timers: FloorTimers,
    hellos: HelloScheduler,
    presence: Presence,
    trees: Trees,
    joins: Joins,
    queries: Queries,
    copy_queries: Queries,
    load: Load,
    relay: Relay,
    unicast: Unicast,
    paths: Paths,
    clash: AddressClash,
}

impl Mesh {
    pub(crate) fn new(relaying: Relaying) -> Mesh {
        Mesh { relaying, relay: Relay::new(relaying == Relaying::Flood), ..Mesh::default() }
    }

    pub(crate) fn view<'a>(&'a self, ground: Ground<'a>) -> View<'a> {
        view!(self, ground)
    }

    pub(crate) fn paths(&self) -> &Paths {
        &self.paths
    }

    pub(crate) fn handle_change(&mut self, ground: Ground<'_>, change: Change<'_>) {
        let now = ground.now;
        match change {
            Change::Link { link, up } => {
                if self.paths.set_link(link, up) && up {
                    self.relay.link_came_up(now);
                    self.hellos.hurry(now);
                }
            }
            Change::UnicastPort { link, port } => {
                if self.unicast.set_port(link, port) {
                    self.hellos.hurry(now);
                }
            }
            Change::Session => {
                self.relay.link_came_up(now);
                self.hellos.hurry(now);
                self.presence.hurry();
            }
            Change::User => {
                self.peers.forget_positions();
                self.hellos.hurry(now);
            }
            Change::Condition => {
                self.hellos.hurry(now);
                self.presence.hurry();
            }
            Change::PeerLocation(node, report) => {
                self.peers.record_location(now, ground.local, node, report)
            }
            Change::TalkerGap(gap) => self.floor_timers.record_gap(gap, now),
        }
    }

    /// Chooses between the radios and the infrastructure. Returns whether the choice has changed.
    pub(crate) fn choose_path(&mut self, ground: Ground<'_>, fx: &mut Effects) -> bool {
        self.paths.choose_path(view!(self, ground), fx)
    }

    pub(crate) fn next_deadline(&self, ground: Ground<'_>) -> Time {
        earliest([
            self.hellos.next_deadline(self.view(ground)),
            self.relay.next_deadline(),
            self.joins.next_deadline(),
            self.queries.next_deadline(),
            self.copy_queries.next_deadline(),
        ])
    }

    fn relays(&self, ground: Ground<'_>) -> bool {
        ground.local.profile.config.user.relay && self.relaying != Relaying::Never
    }

    /// Whether this handset needs the frames of a key, for itself or to pass on.
    fn wants(&self, key: KeyTag) -> bool {
        self.trees.wants(key) || self.joins.wants(key)
    }

    /// The key that a scope's frames are sealed under now.
    fn sending_key(&self, ground: Ground<'_>, scope: Scope) -> Option<KeyTag> {
        match scope {
            Scope::Call => self.interests.call_key(),
            _ => ground.keyring().sending_tag(scope, self.peers.oldest_serial(scope)),
        }
    }

    /// Counts a frame towards the load of the radio channel. `is_anothers` says that the frame is
    /// the first copy of another handset's.
    fn record_airtime(&mut self, link: LinkId, airtime: Duration, is_anothers: bool) {
        if link != LinkId::Infrastructure {
            self.link_stats.record_airtime(airtime, is_anothers);
            self.relay.record_airtime(link, airtime);
        }
    }
}
