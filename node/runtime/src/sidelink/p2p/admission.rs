//! Keeps gossipsub from hearing a peer until the peer has shown that it is of the fleet.
//!
//! Gossipsub sends only to peers whose subscription it has seen, so one that it never hears is
//! neither served nor listened to. A peer that has a trunk is never admitted, because it needs no
//! gossipsub.

use std::collections::HashMap;
use std::task::{Context, Poll};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{
    CloseConnection, ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler,
    THandlerInEvent, THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, gossipsub};

use super::gossip_handler::{GossipHandler, Report};

type Held = Vec<(ConnectionId, THandlerOutEvent<gossipsub::Behaviour>)>;

/// This many of a peer's first messages, such as its subscription, are kept until it is admitted.
const MAX_HELD: usize = 16;

pub(super) struct PeerAdmission {
    pub gossip: gossipsub::Behaviour,
    /// Every connected peer, with the messages that are held for it, or `None` once it is admitted.
    peers: HashMap<PeerId, Option<Held>>,
    /// Connections on which gossipsub has given up. They are closed, and so dialled again.
    disabled: Vec<(PeerId, ConnectionId)>,
}

impl PeerAdmission {
    pub(super) fn new(gossip: gossipsub::Behaviour) -> PeerAdmission {
        PeerAdmission { gossip, peers: HashMap::new(), disabled: Vec::new() }
    }

    pub(super) fn admit(&mut self, peer: PeerId) {
        for (connection, event) in
            self.peers.get_mut(&peer).and_then(Option::take).unwrap_or_default()
        {
            self.gossip.on_connection_handler_event(peer, connection, event);
        }
    }
}

impl NetworkBehaviour for PeerAdmission {
    type ConnectionHandler = GossipHandler<THandler<gossipsub::Behaviour>>;
    type ToSwarm = gossipsub::Event;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.gossip
            .handle_established_inbound_connection(id, peer, local, remote)
            .map(GossipHandler::new)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.gossip
            .handle_established_outbound_connection(id, peer, address, role, port)
            .map(GossipHandler::new)
    }

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        match event {
            FromSwarm::ConnectionEstablished(new) => {
                _ = self.peers.entry(new.peer_id).or_insert(Some(Vec::new()))
            }
            FromSwarm::ConnectionClosed(closed) if closed.remaining_established == 0 => {
                _ = self.peers.remove(&closed.peer_id)
            }
            _ => {}
        }
        self.gossip.on_swarm_event(event);
    }

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        event: THandlerOutEvent<Self>,
    ) {
        let Report::Gossip(event) = event else { return self.disabled.push((peer, id)) };
        match self.peers.get_mut(&peer) {
            Some(None) => self.gossip.on_connection_handler_event(peer, id, event),
            Some(Some(held)) if held.len() < MAX_HELD => held.push((id, event)),
            _ => {}
        }
    }

    fn poll(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        if let Some((peer_id, id)) = self.disabled.pop() {
            tracing::info!("gossipsub has given up on a connection, which is made anew");
            let connection = CloseConnection::One(id);
            return Poll::Ready(ToSwarm::CloseConnection { peer_id, connection });
        }
        self.gossip.poll(context)
    }
}
