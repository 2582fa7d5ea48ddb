//! The same frames over gossipsub on QUIC, for networks that block multicast or are routed.
//! It knows no bootstrap node: peers are those that were given, and those that mDNS finds.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use libp2p::futures::StreamExt;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionId, NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm, connection_limits, gossipsub, identify, mdns, ping};
use talkaround_protocol::crypto::Secret;
use talkaround_protocol::profile::{Profile, peer_address};
use talkaround_protocol::{HopKey, LinkId, MAX_FRAME_OCTETS};
use tokio::sync::{mpsc, watch};

use super::gate::Gate;
use crate::input::{Frames, Inbox, Input};
use crate::{Config, Error, Transport};

const TOPIC: &str = "talkaround/1";
const TICK: Duration = Duration::from_millis(100);
/// With a direct path to fall back on, a silent infrastructure must be noticed within a second.
const PING_WITH_FALLBACK: Duration = Duration::from_millis(150);
const PING: Duration = Duration::from_secs(1);
const MISSED_PINGS: u32 = 3;
const REDIAL: Duration = Duration::from_millis(500);
const PROVE_WITHIN: Duration = Duration::from_secs(3);
const MAX_PEERS: u32 = 256;

#[derive(NetworkBehaviour)]
struct Behaviour {
    limits: connection_limits::Behaviour,
    gate: Gate,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
    mdns: Toggle<mdns::tokio::Behaviour>,
}

/// The driver's handle on the task that runs the swarm.
pub(super) struct Mesh {
    outgoing: mpsc::Sender<Vec<u8>>,
    peers: watch::Sender<Vec<SocketAddr>>,
    given: Vec<SocketAddr>,
}

fn quic(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Udp(address.port())).with(Protocol::QuicV1)
}

/// Only the fleet can make this, and it is of no use under another peer ID, which QUIC has checked.
fn proof(link_key: &Secret, peer: &PeerId) -> String {
    link_key
        .derive(&format!("libp2p {peer}"))
        .expose()
        .iter()
        .map(|octet| format!("{octet:02x}"))
        .collect()
}

fn gossip() -> Result<gossipsub::Behaviour, Box<dyn std::error::Error + Send + Sync>> {
    let hasher = RandomState::new();
    let config = gossipsub::ConfigBuilder::default()
        // Frames are signed already, and no two are alike.
        .validation_mode(gossipsub::ValidationMode::Anonymous)
        .message_id_fn(move |message| hasher.hash_one(&message.data).to_be_bytes().into())
        .validate_messages()
        .max_transmit_size(4 * MAX_FRAME_OCTETS)
        .duplicate_cache_time(Duration::from_secs(5))
        .heartbeat_initial_delay(TICK)
        .heartbeat_interval(Duration::from_millis(500))
        // A hub must keep all its spokes in the mesh, since nothing is fetched afterwards.
        .mesh_n_high(MAX_PEERS as usize)
        .mesh_outbound_min(0)
        .prune_backoff(Duration::from_secs(1))
        .history_gossip(0)
        .gossip_lazy(0)
        // Each peer has a queue of its own, in which speech goes stale and is dropped.
        .connection_handler_queue_len(256)
        .publish_queue_duration(Duration::from_millis(300))
        .forward_queue_duration(Duration::from_millis(300))
        .build()?;
    let mut gossip = gossipsub::Behaviour::new(gossipsub::MessageAuthenticity::Anonymous, config)?;
    gossip.subscribe(&gossipsub::IdentTopic::new(TOPIC))?;
    Ok(gossip)
}

fn build(
    link_key: &Secret,
    ping_every: Duration,
    discover: bool,
) -> Result<Swarm<Behaviour>, Box<dyn std::error::Error>> {
    let swarm = libp2p::SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_quic_config(|mut quic| {
            (quic.handshake_timeout, quic.keep_alive_interval) =
                (Duration::from_millis(1500), PING);
            quic.max_idle_timeout = 5000;
            (quic.max_stream_data, quic.max_connection_data) = (128 << 10, 256 << 10);
            quic
        })
        .with_behaviour(|key| {
            let me = key.public().to_peer_id();
            let limits = connection_limits::ConnectionLimits::default()
                .with_max_established(Some(2 * MAX_PEERS))
                .with_max_established_per_peer(Some(4))
                .with_max_pending_incoming(Some(32));
            let finding = mdns::Config {
                query_interval: Duration::from_secs(2),
                ttl: Duration::from_secs(10),
                ..mdns::Config::default()
            };
            let identity = identify::Config::new(TOPIC.to_owned(), key.public())
                .with_agent_version(proof(link_key, &me));
            Ok(Behaviour {
                limits: connection_limits::Behaviour::new(limits),
                gate: Gate::new(gossip()?),
                identify: identify::Behaviour::new(
                    identity.with_hide_listen_addrs(true).with_cache_size(0),
                ),
                ping: ping::Behaviour::new(
                    ping::Config::new()
                        .with_interval(ping_every)
                        .with_timeout(Duration::from_secs(5)),
                ),
                mdns: discover
                    .then(|| mdns::tokio::Behaviour::new(finding, me))
                    .transpose()?
                    .into(),
            })
        })?
        .with_swarm_config(|config| {
            config.with_idle_connection_timeout(Duration::from_secs(86_400 * 365))
        })
        .build();
    Ok(swarm)
}

impl Mesh {
    pub(super) fn start(
        config: &Config,
        profile: &Profile,
        frames: Frames,
        inbox: Inbox,
    ) -> Result<Mesh, Error> {
        let failed = |error: &dyn std::fmt::Display| {
            Error::refused(
                format!("cannot start libp2p: {error}"),
                "choose another --listen-port, or use --transport multicast",
            )
        };
        let link_key = profile.assignment.link_key.clone();
        // A neighbour that mDNS finds on the radio would pass for the infrastructure.
        let (ping_every, discover) = if config.transport == Transport::Auto {
            (PING_WITH_FALLBACK, false)
        } else {
            (PING, true)
        };
        let mut swarm = build(&link_key, ping_every, discover).map_err(|error| failed(&error))?;
        let wanted = config.listen_port.unwrap_or(default_port(profile));
        let port = match UdpSocket::bind((Ipv4Addr::UNSPECIFIED, wanted)) {
            Ok(_) => wanted,
            // Another handset on this host has the fleet's port.
            Err(_) if config.listen_port.is_none() => 0,
            Err(error) => return Err(failed(&format!("port {wanted}: {error}"))),
        };
        swarm
            .listen_on(quic((Ipv4Addr::UNSPECIFIED, port).into()))
            .map_err(|error| failed(&error))?;
        _ = swarm.listen_on(quic((Ipv6Addr::UNSPECIFIED, port).into()));
        let ((outgoing, to_send), (peers, to_dial)) =
            (mpsc::channel(512), watch::channel(Vec::new()));
        let mesh = Mesh { outgoing, peers, given: config.peers.clone() };
        mesh.follow(profile);
        let hop_key = HopKey::new(&link_key);
        let task = Task {
            swarm,
            link_key,
            hop_key,
            ping_every,
            frames,
            inbox,
            to_dial,
            dialled: BTreeMap::new(),
            peers: HashMap::new(),
            up: false,
        };
        tokio::spawn(task.run(to_send));
        Ok(mesh)
    }

    pub(super) fn follow(&self, profile: &Profile) {
        let listed = profile.assignment.network.peers.iter().filter_map(|peer| peer_address(peer));
        let with_port = |peer: SocketAddr| {
            SocketAddr::new(
                peer.ip(),
                Some(peer.port()).filter(|port| *port != 0).unwrap_or(default_port(profile)),
            )
        };
        self.peers.send_replace(self.given.iter().copied().chain(listed).map(with_port).collect());
    }

    pub(super) fn send(&self, frame: Vec<u8>) {
        _ = self.outgoing.try_send(frame);
    }
}

fn default_port(profile: &Profile) -> u16 {
    profile.assignment.network.port.saturating_add(1)
}

enum Dial {
    Under(ConnectionId),
    Again(Instant),
}

struct Peer {
    admitted: bool,
    /// When it connected, and then when it last answered.
    heard: Instant,
}

struct Task {
    swarm: Swarm<Behaviour>,
    link_key: Secret,
    hop_key: HopKey,
    ping_every: Duration,
    frames: Frames,
    inbox: Inbox,
    to_dial: watch::Receiver<Vec<SocketAddr>>,
    dialled: BTreeMap<SocketAddr, Dial>,
    peers: HashMap<PeerId, Peer>,
    up: bool,
}

impl Task {
    async fn run(mut self, mut to_send: mpsc::Receiver<Vec<u8>>) {
        let mut tick = tokio::time::interval(TICK.max(self.ping_every / 3));
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let topic = gossipsub::IdentTopic::new(TOPIC).hash();
        loop {
            tokio::select! {
                outgoing = to_send.recv() => match outgoing {
                    // Gossipsub refuses a second try as a duplicate. Alerts are repeated anyway.
                    Some(frame) => _ = self.swarm.behaviour_mut().gate.gossip.publish(topic.clone(), frame),
                    None => return,
                },
                event = self.swarm.select_next_some() => self.handle(event),
                _ = tick.tick() => self.maintain(),
            }
            let answers = |peer: &Peer| {
                peer.admitted && peer.heard.elapsed() < self.ping_every * MISSED_PINGS + TICK
            };
            if self.peers.values().any(answers) != self.up {
                self.up = !self.up;
                _ = self.inbox.0.send(Input::Infrastructure { up: self.up }).await;
            }
        }
    }

    fn maintain(&mut self) {
        let wanted = self.to_dial.borrow().clone();
        self.dialled.retain(|address, _| wanted.contains(address));
        for address in wanted {
            if self
                .dialled
                .get(&address)
                .is_none_or(|dial| matches!(dial, Dial::Again(at) if Instant::now() >= *at))
            {
                let dial = DialOpts::from(quic(address));
                let under = Dial::Under(dial.connection_id());
                self.dialled.insert(
                    address,
                    self.swarm.dial(dial).map_or(Dial::Again(Instant::now() + REDIAL), |()| under),
                );
            }
        }
        if let Some(found) = self
            .swarm
            .behaviour()
            .mdns
            .as_ref()
            .map(|mdns| mdns.discovered_nodes().copied().collect::<Vec<_>>())
        {
            // One of each pair dials, and the dial is refused while one is under way or has succeeded.
            let me = *self.swarm.local_peer_id();
            found
                .into_iter()
                .filter(|peer| *peer < me && !self.peers.contains_key(peer))
                .for_each(|peer| _ = self.swarm.dial(peer));
        }
        for (peer, _) in self
            .peers
            .iter()
            .filter(|(_, peer)| !peer.admitted && peer.heard.elapsed() > PROVE_WITHIN)
        {
            _ = self.swarm.disconnect_peer_id(*peer);
        }
    }

    fn redial(&mut self, connection: ConnectionId, after: Duration) {
        for dial in self
            .dialled
            .values_mut()
            .filter(|dial| matches!(dial, Dial::Under(id) if *id == connection))
        {
            *dial = Dial::Again(Instant::now() + after);
        }
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::NewListenAddr { address, .. } => {
                tracing::info!("libp2p listens on {address}")
            }
            SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                self.peers
                    .entry(peer_id)
                    .or_insert(Peer { admitted: false, heard: Instant::now() });
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                self.redial(connection_id, REDIAL);
                if num_established == 0 {
                    self.peers.remove(&peer_id);
                }
            }
            // The fleet's list of peers may name this very handset.
            SwarmEvent::OutgoingConnectionError {
                connection_id,
                error: libp2p::swarm::DialError::LocalPeerId { .. },
                ..
            } => self.redial(connection_id, Duration::from_secs(600)),
            SwarmEvent::OutgoingConnectionError { connection_id, .. } => {
                self.redial(connection_id, REDIAL)
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                info,
                ..
            })) => {
                // Compared through a keyed hash, so that the time taken tells nothing of the proof.
                let blinded = |text: &str| self.link_key.derive(text);
                if let Some(peer) = self.peers.get_mut(&peer_id).filter(|_| {
                    blinded(&info.agent_version) == blinded(&proof(&self.link_key, &peer_id))
                }) {
                    (peer.admitted, peer.heard) = (true, Instant::now());
                    self.swarm.behaviour_mut().gate.admit(peer_id);
                }
            }
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping::Event {
                peer,
                result: Ok(_),
                ..
            })) => self.note_answer(peer),
            SwarmEvent::Behaviour(BehaviourEvent::Gate(gossipsub::Event::Message {
                propagation_source,
                message_id,
                message,
            })) => {
                let ours = self.hop_key.admits(&message.data);
                let verdict = if ours {
                    gossipsub::MessageAcceptance::Accept
                } else {
                    gossipsub::MessageAcceptance::Reject
                };
                self.swarm.behaviour_mut().gate.gossip.report_message_validation_result(
                    &message_id,
                    &propagation_source,
                    verdict,
                );
                _ = self.frames.try_send((LinkId::Infrastructure, message.data));
            }
            _ => {}
        }
    }

    fn note_answer(&mut self, peer: PeerId) {
        self.peers
            .get_mut(&peer)
            .filter(|peer| peer.admitted)
            .into_iter()
            .for_each(|peer| peer.heard = Instant::now());
    }
}
