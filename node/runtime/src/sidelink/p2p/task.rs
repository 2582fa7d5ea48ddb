//! The task that runs the swarm, moves frames, and tells the driver whether they cross.

use std::time::{Duration, Instant};

use libp2p::futures::StreamExt;
use libp2p::identity::PublicKey;
use libp2p::swarm::{ConnectionId, DialError, SwarmEvent};
use libp2p::{PeerId, Swarm, identify};
use quinn::Connection;
use talkaround_device::Input;
use talkaround_protocol::api::Subject;
use talkaround_protocol::{LINK_VERSION, LinkId, LinkKeys};
use tokio::sync::{mpsc, watch};

use super::TICK;
use super::dialler::{Dialler, REDIAL};
use super::hold_down::HoldDown;
use super::peers::Peers;
use super::seen::Seen;
use super::swarm::{self, Behaviour, BehaviourEvent};
use super::trunk::{Arrival, ShortId};
use crate::inbox::{Frames, Inbox, Message, Received};

/// Finding a peer takes this long at most on a good network, so no warning is given sooner.
const PATIENCE: Duration = Duration::from_secs(4);
/// A peer of another fleet is connected anew well within this time, if it is still there.
const FOREIGNER_REMEMBERED: Duration = Duration::from_secs(30);
/// The fleet's list of peers may name this very handset, which is not worth dialling often.
const REDIAL_SELF: Duration = Duration::from_secs(600);

pub(super) struct Sources {
    pub outgoing: mpsc::Receiver<Vec<u8>>,
    pub arrivals: mpsc::Receiver<Arrival>,
    pub handshakes: mpsc::Receiver<(PeerId, Connection)>,
}

pub(super) struct Task {
    pub swarm: Swarm<Behaviour>,
    pub public_key: PublicKey,
    pub link_keys: watch::Receiver<LinkKeys>,
    pub frames: Frames,
    pub inbox: Inbox,
    pub dialler: Dialler,
    pub peers: Peers,
    pub own_neighbours: watch::Sender<Vec<ShortId>>,
    pub seen: Seen,
    /// There is one only if the handset has a radio to use meanwhile.
    pub hold_down: Option<HoldDown>,
    pub health: Health,
}

/// What the driver has been told, and what the next warning depends on.
#[derive(Default)]
pub(super) struct Health {
    is_up: bool,
    was_ever_up: bool,
    down_since: Option<Instant>,
    foreigner_met: Option<Instant>,
    warning: Option<String>,
}

impl Task {
    pub(super) async fn run(mut self, mut sources: Sources) {
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                outgoing = sources.outgoing.recv() => match outgoing {
                    Some(frame) => self.send(frame),
                    None => return,
                },
                Some(arrival) = sources.arrivals.recv() => self.receive(arrival).await,
                Some((peer, connection)) = sources.handshakes.recv() => {
                    self.peers.note_handshake(peer, connection);
                }
                event = self.swarm.select_next_some() => {
                    // The event may be about a connection whose handshake has not been noted yet.
                    while let Ok((peer, connection)) = sources.handshakes.try_recv() {
                        self.peers.note_handshake(peer, connection);
                    }
                    self.handle(event).await;
                }
                Ok(()) = self.link_keys.changed() => {
                    self.swarm.behaviour_mut().identify =
                        swarm::introduction(&self.link_keys.borrow(), self.public_key.clone());
                }
                _ = tick.tick() => {
                    self.maintain();
                    self.judge().await;
                }
            }
        }
    }

    fn send(&mut self, frame: Vec<u8>) {
        self.seen.insert(&frame);
        self.peers.spread(&frame, None, Instant::now());
    }

    async fn receive(&mut self, arrival: Arrival) {
        let now = Instant::now();
        let from = arrival.peer;
        let frame = self.peers.note_arrival(arrival, now);
        // The core answers a frame only on a link that is up, so that news must not wait for a
        // tick.
        if !self.health.is_up {
            self.judge().await;
        }
        let Some(frame) = frame else { return };
        if !self.seen.insert(&frame) {
            return;
        }
        if self.link_keys.borrow().admits(&frame) {
            self.peers.spread(&frame, Some(&from), now);
        }
        _ = self
            .frames
            .send(Received { link: LinkId::Infrastructure, bytes: frame, origin: None })
            .await;
    }

    fn maintain(&mut self) {
        let now = Instant::now();
        for dial in self.dialler.take_due(now) {
            let connection = dial.connection_id();
            if self.swarm.dial(dial).is_err() {
                self.dialler.note_end(connection, REDIAL, now);
            }
        }
        let me = *self.swarm.local_peer_id();
        let mdns = self.swarm.behaviour().mdns.as_ref();
        let found: Vec<_> = mdns.iter().flat_map(|mdns| mdns.discovered_nodes()).copied().collect();
        // One of each pair dials, and the swarm refuses the dial while another is under way.
        for peer in found {
            if peer < me && !self.peers.is_connected(&peer) {
                _ = self.swarm.dial(peer);
            }
        }
        for unproved in self.peers.tick(now) {
            _ = self.swarm.disconnect_peer_id(unproved);
        }
    }

    async fn judge(&mut self) {
        let now = Instant::now();
        let neighbours = self.peers.neighbours(now);
        let carries = self.peers.any_carries(now);
        if *self.own_neighbours.borrow() != neighbours {
            self.own_neighbours.send_replace(neighbours);
        }
        let is_up = self.hold_down.as_mut().map_or(carries, |hold| hold.is_up(carries, now));
        if is_up != self.health.is_up {
            self.health.is_up = is_up;
            self.health.was_ever_up = true;
            self.health.down_since = None;
            _ = self.inbox.0.send(Message::Infrastructure { up: is_up }).await;
        }
        let warning = self.warning(now);
        if warning != self.health.warning {
            self.health.warning.clone_from(&warning);
            _ = self.inbox.0.send(Message::Input(Input::Warning(Subject::Libp2p, warning))).await;
        }
    }

    fn warning(&mut self, now: Instant) -> Option<String> {
        let health = &mut self.health;
        if health.is_up {
            let lost: Vec<_> =
                self.dialler.lost(PATIENCE, now).iter().map(ToString::to_string).collect();
            return (!lost.is_empty()).then(|| {
                format!(
                    "the libp2p peer at {} no longer answers, so handsets behind it may not hear you",
                    lost.join(" and ")
                )
            });
        }
        let down_for = now - *health.down_since.get_or_insert(now);
        // A handset with a radio and nobody to dial lacks nothing until somebody has dialled it.
        let expects_peers =
            self.hold_down.is_none() || self.dialler.has_targets() || health.was_ever_up;
        if !expects_peers || (down_for < PATIENCE && !health.was_ever_up) {
            return None;
        }
        let message = if health.foreigner_met.is_some_and(|at| now - at < FOREIGNER_REMEMBERED) {
            "no libp2p peer of this fleet answers, but one with another fleet's keys does"
        } else {
            "no libp2p peer answers"
        };
        Some(message.to_owned())
    }

    async fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) {
        let now = Instant::now();
        match event {
            SwarmEvent::NewListenAddr { address, .. } => {
                tracing::info!("libp2p listens on {address}");
            }
            SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                self.peers.note_connection(peer_id, now);
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                self.dialler.note_end(connection_id, REDIAL, now);
                self.peers.forget_closed();
                if num_established == 0 {
                    self.peers.remove(&peer_id);
                }
                self.judge().await;
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                let is_self = matches!(error, DialError::LocalPeerId { .. });
                let wait = if is_self { REDIAL_SELF } else { REDIAL };
                self.dialler.note_end(connection_id, wait, now);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                connection_id,
                info,
            })) => self.consider(peer_id, connection_id, &info).await,
            _ => {}
        }
    }

    /// Gives a peer its trunks if it is of our fleet and our version. Any other is dropped once
    /// its time for a proof is over.
    async fn consider(&mut self, peer: PeerId, connection: ConnectionId, info: &identify::Info) {
        let now = Instant::now();
        let version = swarm::version_of(&self.link_keys.borrow(), &peer, info);
        match version {
            None => self.health.foreigner_met = Some(now),
            Some(LINK_VERSION) => {
                self.dialler.note_admission(connection);
                self.peers.admit(peer, now);
            }
            Some(version) => {
                _ = self.inbox.0.send(Message::Input(Input::OtherVersion(version))).await
            }
        }
    }
}
