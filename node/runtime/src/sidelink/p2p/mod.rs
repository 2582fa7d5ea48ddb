//! The same frames over libp2p on QUIC, for networks that block multicast or are routed.
//!
//! It knows no bootstrap node: peers are those that were given, and those that mDNS finds. Frames
//! go on a [`trunk`] to each peer.

mod dialler;
mod error;
mod hold_down;
mod muxer;
mod peers;
mod quic;
mod seen;
mod swarm;
mod task;
pub(crate) mod tls;
pub(crate) mod trunk;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use libp2p::identity::Keypair;
use libp2p::{Swarm, TransportError};
use talkaround_protocol::LinkKeys;
use talkaround_protocol::profile::{Profile, peer_address};
use tokio::sync::{mpsc, watch};

use self::dialler::Dialler;
use self::hold_down::HoldDown;
use self::peers::Peers;
use self::task::{Sources, Task};
use super::drops::{Cause, Drops};
use crate::inbox::{Frames, Inbox};
use crate::{Config, Error, Transport};

const TICK: Duration = Duration::from_millis(100);
const MAX_PEERS: usize = 256;
const QUEUED_FRAMES: usize = 512;
const QUEUED_HANDSHAKES: usize = 32;

/// How closely a handset watches its peers.
#[derive(Clone, Copy)]
struct Pace {
    heartbeat: Duration,
    /// A peer carries no frames when it has not shown for this long that it hears us.
    silence: Duration,
}

impl Pace {
    /// With a direct path to fall back on, a silent infrastructure must be noticed within a second.
    const WITH_FALLBACK: Pace = Pace { heartbeat: TICK, silence: Duration::from_millis(700) };
    const ALONE: Pace =
        Pace { heartbeat: Duration::from_millis(300), silence: Duration::from_secs(3) };
}

/// The driver's handle on the task that runs the swarm.
pub(super) struct Libp2pLink {
    outgoing: mpsc::Sender<Vec<u8>>,
    to_dial: watch::Sender<Vec<SocketAddr>>,
    given: Vec<SocketAddr>,
    drops: Drops,
}

impl Libp2pLink {
    pub(super) fn start(
        config: &Config,
        profile: &Profile,
        link_keys: watch::Receiver<LinkKeys>,
        frames: Frames,
        inbox: Inbox,
        drops: Drops,
    ) -> Result<Libp2pLink, Error> {
        let has_radio = config.transport == Transport::Auto;
        let pace = if has_radio { Pace::WITH_FALLBACK } else { Pace::ALONE };
        let (handshake_sender, handshakes) = mpsc::channel(QUEUED_HANDSHAKES);
        // mDNS is off if there is a radio, because a neighbour found on the radio would be taken
        // for the infrastructure.
        let discover = !has_radio;
        let keypair = Keypair::generate_ed25519();
        let mut swarm = swarm::build(&keypair, &link_keys.borrow(), discover, handshake_sender)
            .map_err(|error| cannot_start(&error))?;
        listen(&mut swarm, config.listen_port, default_port(profile))?;

        let (outgoing_sender, outgoing) = mpsc::channel(QUEUED_FRAMES);
        let (arrival_sender, arrivals) = mpsc::channel(QUEUED_FRAMES);
        let to_dial = watch::Sender::new(Vec::new());
        let own_neighbours = watch::Sender::new(Vec::new());
        let shared = trunk::Shared {
            arrivals: arrival_sender,
            own_neighbours: own_neighbours.subscribe(),
            drops: drops.clone(),
            pace,
        };
        let task = Task {
            swarm,
            public_key: keypair.public(),
            link_keys,
            frames,
            inbox,
            dialler: Dialler::new(to_dial.subscribe()),
            peers: Peers::new(shared),
            own_neighbours,
            seen: Default::default(),
            hold_down: has_radio.then(HoldDown::default),
            health: Default::default(),
        };
        let link =
            Libp2pLink { outgoing: outgoing_sender, to_dial, given: config.peers.clone(), drops };
        link.follow(profile);
        tokio::spawn(task.run(Sources { outgoing, arrivals, handshakes }));
        Ok(link)
    }

    pub(super) fn follow(&self, profile: &Profile) {
        let listed = profile.config.network.peers.iter().filter_map(|peer| peer_address(peer));
        let with_port = |peer: SocketAddr| match peer.port() {
            0 => SocketAddr::new(peer.ip(), default_port(profile)),
            _ => peer,
        };
        let all = self.given.iter().copied().chain(listed);
        self.to_dial.send_replace(all.map(with_port).collect());
    }

    pub(super) fn send(&self, frame: Vec<u8>) {
        if self.outgoing.try_send(frame).is_err() {
            self.drops.count(Cause::SendQueueFull, 1);
        }
    }
}

fn default_port(profile: &Profile) -> u16 {
    profile.config.network.port.saturating_add(1)
}

fn cannot_start(cause: &dyn std::fmt::Display) -> Error {
    Error::refused(
        format!("cannot start libp2p: {cause}"),
        "choose another --listen-port, or use --transport multicast",
    )
}

fn listen(
    swarm: &mut Swarm<swarm::Behaviour>,
    given_port: Option<u16>,
    fleets_port: u16,
) -> Result<(), Error> {
    let mut port = given_port.unwrap_or(fleets_port);
    let mut listening = swarm.listen_on(quic::multiaddr((Ipv4Addr::UNSPECIFIED, port).into()));
    // Another handset on this host may have the fleet's port.
    if listening.is_err() && given_port.is_none() {
        port = 0;
        listening = swarm.listen_on(quic::multiaddr((Ipv4Addr::UNSPECIFIED, port).into()));
    }
    listening.map_err(|error| match error {
        TransportError::Other(cause) => cannot_start(&format!("port {port}: {cause}")),
        unsupported => cannot_start(&unsupported),
    })?;
    // A machine may have no IPv6. If only the port is taken, any other will do for dialling.
    if swarm.listen_on(quic::multiaddr((Ipv6Addr::UNSPECIFIED, port).into())).is_err() {
        _ = swarm.listen_on(quic::multiaddr((Ipv6Addr::UNSPECIFIED, 0).into()));
    }
    Ok(())
}
