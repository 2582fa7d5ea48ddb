//! Notices when gossipsub gives up on a connection.
//!
//! Gossipsub opens a new stream when one breaks, and disables itself at the fifth without telling
//! anyone, while the connection stays open and answers pings. A handset of the first release
//! breaks a stream whenever more than 4,800 octets arrive at once.

use std::task::{Context, Poll};

use libp2p::swarm::handler::ConnectionEvent;
use libp2p::swarm::{ConnectionHandler, ConnectionHandlerEvent, SubstreamProtocol};

/// Gossipsub's `MAX_SUBSTREAM_ATTEMPTS`, which it counts for each direction.
const DISABLED_AT_STREAM: u8 = 5;

#[derive(Debug)]
pub(super) enum Report<E> {
    Gossip(E),
    Disabled,
}

pub(super) struct GossipHandler<H> {
    inner: H,
    inbound_streams: u8,
    outbound_streams: u8,
    has_reported: bool,
}

impl<H> GossipHandler<H> {
    pub(super) fn new(inner: H) -> GossipHandler<H> {
        GossipHandler { inner, inbound_streams: 0, outbound_streams: 0, has_reported: false }
    }
}

impl<H: ConnectionHandler> ConnectionHandler for GossipHandler<H> {
    type FromBehaviour = H::FromBehaviour;
    type ToBehaviour = Report<H::ToBehaviour>;
    type InboundProtocol = H::InboundProtocol;
    type OutboundProtocol = H::OutboundProtocol;
    type InboundOpenInfo = H::InboundOpenInfo;
    type OutboundOpenInfo = H::OutboundOpenInfo;

    fn listen_protocol(&self) -> SubstreamProtocol<H::InboundProtocol, H::InboundOpenInfo> {
        self.inner.listen_protocol()
    }

    fn connection_keep_alive(&self) -> bool {
        self.inner.connection_keep_alive()
    }

    fn poll(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<H::OutboundProtocol, H::OutboundOpenInfo, Self::ToBehaviour>>
    {
        let is_disabled = self.inbound_streams.max(self.outbound_streams) >= DISABLED_AT_STREAM;
        if is_disabled && !self.has_reported {
            self.has_reported = true;
            return Poll::Ready(ConnectionHandlerEvent::NotifyBehaviour(Report::Disabled));
        }
        self.inner.poll(context).map(|event| event.map_custom(Report::Gossip))
    }

    fn on_behaviour_event(&mut self, event: H::FromBehaviour) {
        self.inner.on_behaviour_event(event);
    }

    fn on_connection_event(
        &mut self,
        event: ConnectionEvent<
            H::InboundProtocol,
            H::OutboundProtocol,
            H::InboundOpenInfo,
            H::OutboundOpenInfo,
        >,
    ) {
        self.inbound_streams = self.inbound_streams.saturating_add(event.is_inbound().into());
        self.outbound_streams = self.outbound_streams.saturating_add(event.is_outbound().into());
        self.inner.on_connection_event(event);
    }
}
