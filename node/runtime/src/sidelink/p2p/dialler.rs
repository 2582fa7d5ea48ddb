//! Keeps dialling the peers whose addresses were given.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use libp2p::swarm::ConnectionId;
use libp2p::swarm::dial_opts::DialOpts;
use tokio::sync::watch;

use super::quic::multiaddr;

pub(super) const REDIAL: Duration = Duration::from_millis(500);

enum State {
    Due(Instant),
    Dialled(ConnectionId),
    /// The peer has proved on this connection that it is of the fleet.
    Admitted(ConnectionId),
}

struct Target {
    state: State,
    /// When the last connection to a peer of the fleet ended, unless there is a new one.
    lost: Option<Instant>,
}

pub(super) struct Dialler {
    wanted: watch::Receiver<Vec<SocketAddr>>,
    targets: BTreeMap<SocketAddr, Target>,
}

impl Dialler {
    pub(super) fn new(wanted: watch::Receiver<Vec<SocketAddr>>) -> Dialler {
        Dialler { wanted, targets: BTreeMap::new() }
    }

    pub(super) fn has_targets(&self) -> bool {
        !self.targets.is_empty()
    }

    /// The dials to make now. The caller reports the end of each with `note_end`.
    pub(super) fn take_due(&mut self, now: Instant) -> Vec<DialOpts> {
        let wanted = self.wanted.borrow();
        self.targets.retain(|address, _| wanted.contains(address));
        let mut dials = Vec::new();
        for address in wanted.iter() {
            let target = self
                .targets
                .entry(*address)
                .or_insert(Target { state: State::Due(now), lost: None });
            if matches!(target.state, State::Due(at) if now >= at) {
                let dial = DialOpts::from(multiaddr(*address));
                target.state = State::Dialled(dial.connection_id());
                dials.push(dial);
            }
        }
        dials
    }

    fn target_of(&mut self, connection: ConnectionId) -> Option<&mut Target> {
        self.targets.values_mut().find(|target| match target.state {
            State::Dialled(id) | State::Admitted(id) => id == connection,
            State::Due(_) => false,
        })
    }

    pub(super) fn note_admission(&mut self, connection: ConnectionId) {
        if let Some(target) = self.target_of(connection) {
            *target = Target { state: State::Admitted(connection), lost: None };
        }
    }

    pub(super) fn note_end(&mut self, connection: ConnectionId, wait: Duration, now: Instant) {
        if let Some(target) = self.target_of(connection) {
            if matches!(target.state, State::Admitted(_)) {
                target.lost = Some(now);
            }
            target.state = State::Due(now + wait);
        }
    }

    /// The peers that once answered, and have now been gone for longer than `patience`.
    pub(super) fn lost(&self, patience: Duration, now: Instant) -> Vec<SocketAddr> {
        let is_lost = |target: &Target| target.lost.is_some_and(|at| now - at > patience);
        let lost = self.targets.iter().filter(|(_, target)| is_lost(target));
        lost.map(|(address, _)| *address).collect()
    }
}
