//! The libp2p protocols that a handset speaks, and their settings.

use std::hash::{BuildHasher, RandomState};

use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::identity::Keypair;
use libp2p::swarm::NetworkBehaviour;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::{PeerId, Swarm, Transport, connection_limits, gossipsub, identify, mdns, ping};
use talkaround_protocol::crypto::Secret;

use super::admission::PeerAdmission;
use super::error::SetupError;
use super::quic::{Handshakes, Quic};
use super::{MAX_PEERS, Pace, TICK};

/// The gossipsub topic, and the protocol version that the first release gives in identify.
pub(super) const TOPIC: &str = "talkaround/1";
/// The protocol version of a handset that has trunks.
const VERSION: &str = "talkaround/2";
/// Gossipsub applies its limit to all that it has read and not yet decoded. It reads 8 KiB at a
/// time, so a limit near the size of one frame breaks the stream when several arrive together.
const MAX_GOSSIP_OCTETS: usize = 64 << 10;

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    limits: connection_limits::Behaviour,
    pub admission: PeerAdmission,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
    pub mdns: Toggle<mdns::tokio::Behaviour>,
}

/// A proof that a peer holds the fleet's key. It is bound to the peer ID, which QUIC has checked,
/// so another peer cannot reuse it.
fn proof(link_key: &Secret, peer: &PeerId) -> String {
    let secret = link_key.derive(&format!("libp2p {peer}"));
    secret.expose().iter().map(|octet| format!("{octet:02x}")).collect()
}

pub(super) fn is_of_fleet(link_key: &Secret, peer: &PeerId, info: &identify::Info) -> bool {
    // The two are compared through a keyed hash, so that the time taken tells nothing of the proof.
    link_key.derive(&info.agent_version) == link_key.derive(&proof(link_key, peer))
}

pub(super) fn has_trunks(info: &identify::Info) -> bool {
    info.protocol_version != TOPIC
}

/// Gossipsub serves the handsets of the first release.
fn gossip() -> gossipsub::Behaviour {
    let hasher = RandomState::new();
    let config = gossipsub::ConfigBuilder::default()
        // Gossipsub need not sign messages, because frames are signed already and no two are alike.
        .validation_mode(gossipsub::ValidationMode::Anonymous)
        .message_id_fn(move |message| hasher.hash_one(&message.data).to_be_bytes().into())
        .validate_messages()
        .max_transmit_size(MAX_GOSSIP_OCTETS)
        .duplicate_cache_time(Duration::from_secs(5))
        .heartbeat_initial_delay(TICK)
        .heartbeat_interval(Duration::from_millis(500))
        // Gossipsub forwards only within its mesh, and nothing is fetched afterwards. Any peer may
        // be the only way to another site, so every peer is grafted.
        .mesh_n_low(MAX_PEERS)
        .mesh_n(MAX_PEERS)
        .mesh_n_high(MAX_PEERS)
        .mesh_outbound_min(0)
        .prune_backoff(Duration::from_secs(1))
        .history_gossip(0)
        .gossip_lazy(0)
        // Each peer has a queue of its own, in which speech goes stale and is dropped.
        .connection_handler_queue_len(256)
        .publish_queue_duration(Duration::from_millis(300))
        .forward_queue_duration(Duration::from_millis(300))
        .build()
        .expect("the constant settings are valid");
    let mut gossip = gossipsub::Behaviour::new(gossipsub::MessageAuthenticity::Anonymous, config)
        .expect("anonymous messages suit anonymous validation");
    gossip.subscribe(&gossipsub::IdentTopic::new(TOPIC)).expect("every topic is allowed");
    gossip
}

pub(super) fn build(
    link_key: &Secret,
    pace: Pace,
    discover: bool,
    handshakes: Handshakes,
) -> Result<Swarm<Behaviour>, SetupError> {
    let identity = Keypair::generate_ed25519();
    let me = identity.public().to_peer_id();
    let transport = Quic::new(&identity, handshakes)?
        .map(|(peer, muxer), _| (peer, StreamMuxerBox::new(muxer)))
        .boxed();
    let limits = connection_limits::ConnectionLimits::default()
        .with_max_established(Some(2 * MAX_PEERS as u32))
        .with_max_established_per_peer(Some(4))
        .with_max_pending_incoming(Some(32));
    let finding = mdns::Config {
        query_interval: Duration::from_secs(2),
        ttl: Duration::from_secs(10),
        ..mdns::Config::default()
    };
    let introduction = identify::Config::new(VERSION.to_owned(), identity.public())
        .with_agent_version(proof(link_key, &me))
        .with_hide_listen_addrs(true)
        .with_cache_size(0);
    let pings = ping::Config::new().with_interval(pace.ping).with_timeout(Duration::from_secs(5));
    let behaviour = Behaviour {
        limits: connection_limits::Behaviour::new(limits),
        admission: PeerAdmission::new(gossip()),
        identify: identify::Behaviour::new(introduction),
        ping: ping::Behaviour::new(pings),
        mdns: discover.then(|| mdns::tokio::Behaviour::new(finding, me)).transpose()?.into(),
    };
    let config = libp2p::swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(Duration::from_secs(86_400 * 365));
    Ok(Swarm::new(transport, behaviour, me, config))
}
