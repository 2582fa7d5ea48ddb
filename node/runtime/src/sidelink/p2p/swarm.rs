//! The libp2p protocols that a handset speaks, and their settings.

use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::identity::{Keypair, PublicKey};
use libp2p::swarm::NetworkBehaviour;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::{PeerId, Swarm, Transport, connection_limits, identify, mdns};
use talkaround_protocol::{LINK_VERSION, LinkKeys};

use super::MAX_PEERS;
use super::error::SetupError;
use super::quic::{Handshakes, Quic};

/// In identify, the protocol version is this and then the version of the link frame.
const PROTOCOL: &str = "talkaround/link/";

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    limits: connection_limits::Behaviour,
    pub identify: identify::Behaviour,
    pub mdns: Toggle<mdns::tokio::Behaviour>,
}

/// A proof of the link key is bound to the peer ID, which QUIC has checked, so another peer cannot
/// reuse it.
fn proof_subject(peer: &PeerId) -> String {
    format!("libp2p {peer}")
}

/// The version of a peer's link frame, if the peer is of our fleet. It is zero for a peer that does
/// not say.
pub(super) fn version_of(link_keys: &LinkKeys, peer: &PeerId, info: &identify::Info) -> Option<u8> {
    let version = info.protocol_version.strip_prefix(PROTOCOL).and_then(|rest| rest.parse().ok());
    link_keys.accepts_proof(&proof_subject(peer), &info.agent_version).then(|| version.unwrap_or(0))
}

/// Tells each new peer our version, and proves that we are of the fleet.
pub(super) fn introduction(link_keys: &LinkKeys, own: PublicKey) -> identify::Behaviour {
    let proof = link_keys.proof(&proof_subject(&own.to_peer_id()));
    let config = identify::Config::new(format!("{PROTOCOL}{LINK_VERSION}"), own)
        .with_agent_version(proof)
        .with_hide_listen_addrs(true)
        .with_cache_size(0);
    identify::Behaviour::new(config)
}

pub(super) fn build(
    keypair: &Keypair,
    link_keys: &LinkKeys,
    discover: bool,
    handshakes: Handshakes,
) -> Result<Swarm<Behaviour>, SetupError> {
    let me = keypair.public().to_peer_id();
    let transport = Quic::new(keypair, handshakes)?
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
    let behaviour = Behaviour {
        limits: connection_limits::Behaviour::new(limits),
        identify: introduction(link_keys, keypair.public()),
        mdns: discover.then(|| mdns::tokio::Behaviour::new(finding, me)).transpose()?.into(),
    };
    let config = libp2p::swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(Duration::from_secs(86_400 * 365));
    Ok(Swarm::new(transport, behaviour, me, config))
}
