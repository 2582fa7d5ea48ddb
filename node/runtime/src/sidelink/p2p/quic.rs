//! libp2p's QUIC transport, on quinn directly.
//!
//! It is the same on the wire as the `libp2p-quic` crate, which lets nobody choose the certificate
//! verifier or the congestion controller, and which turns off the datagrams that trunks need.

use std::any::Any;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use if_watch::IfEvent;
use if_watch::tokio::IfWatcher;
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::futures::FutureExt;
use libp2p::futures::future::BoxFuture;
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId, Transport};
use quinn::congestion::{Controller, ControllerFactory};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, Connecting, Connection, Endpoint, Incoming, ServerConfig};
use rustls::pki_types::CertificateDer;
use socket2::{Domain, Socket, Type};
use tokio::sync::mpsc;

use super::error::SetupError;
use super::muxer::Muxer;
use super::tls::{self, CertifiedKey};

/// This leaves time to repeat a lost packet twice at a round trip of 600 ms.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(4);
const IDLE_TIMEOUT_MS: u32 = 5000;
const KEEP_ALIVE: Duration = Duration::from_secs(1);
const FIRST_ROUND_TRIP: Duration = Duration::from_millis(200);
/// This holds what several talkers send in a round trip of 600 ms.
const WINDOW_OCTETS: u32 = 128 << 10;
const DATAGRAM_SEND_OCTETS: usize = 64 << 10;
const MAX_STREAMS: u32 = 64;

/// The swarm hides its connections, so the transport hands each one to the trunks as well.
pub(super) type Handshakes = mpsc::Sender<(PeerId, Connection)>;
type Handshake = BoxFuture<'static, io::Result<(PeerId, Muxer)>>;

pub(super) fn multiaddr(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Udp(address.port())).with(Protocol::QuicV1)
}

fn socket_address(address: &Multiaddr) -> Option<SocketAddr> {
    let mut parts = address.iter();
    let ip = match parts.next()? {
        Protocol::Ip4(ip) => IpAddr::from(ip),
        Protocol::Ip6(ip) => IpAddr::from(ip),
        _ => return None,
    };
    match (parts.next()?, parts.next()?) {
        (Protocol::Udp(port), Protocol::QuicV1) => Some(SocketAddr::new(ip, port)),
        _ => None,
    }
}

/// A congestion window that loss does not shrink.
///
/// QUIC's usual controllers take a radio's losses for congestion, and on a long lossy path allow
/// less than one talker sends. Speech has a bounded rate, which the voice layer adapts by itself.
#[derive(Clone)]
struct FixedWindow;

impl Controller for FixedWindow {
    fn on_congestion_event(&mut self, _: Instant, _: Instant, _: bool, _: u64) {}

    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        WINDOW_OCTETS.into()
    }

    fn initial_window(&self) -> u64 {
        self.window()
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(FixedWindow)
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

impl ControllerFactory for FixedWindow {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        Box::new(FixedWindow)
    }
}

pub(super) fn configs(identity: &Keypair) -> Result<(ClientConfig, ServerConfig), SetupError> {
    let mut transport = quinn::TransportConfig::default();
    transport
        .congestion_controller_factory(Arc::new(FixedWindow))
        .initial_rtt(FIRST_ROUND_TRIP)
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_idle_timeout(Some(quinn::VarInt::from_u32(IDLE_TIMEOUT_MS).into()))
        .max_concurrent_bidi_streams(MAX_STREAMS.into())
        .max_concurrent_uni_streams(MAX_STREAMS.into())
        .stream_receive_window(WINDOW_OCTETS.into())
        .receive_window((2 * WINDOW_OCTETS).into())
        .datagram_receive_buffer_size(Some(WINDOW_OCTETS as usize))
        .datagram_send_buffer_size(DATAGRAM_SEND_OCTETS)
        .allow_spin(false);
    let transport = Arc::new(transport);
    let (client_tls, server_tls) = tls::configs(identity)?;
    let mut client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(client_tls)?));
    client.transport_config(transport.clone());
    let mut server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server_tls)?));
    server.transport_config(transport).migration(false);
    Ok((client, server))
}

/// A socket on every address of one IP version, which dials as well as listens.
struct Listener {
    id: ListenerId,
    endpoint: Endpoint,
    local: SocketAddr,
    accepting: BoxFuture<'static, Option<Incoming>>,
    /// mDNS announces the addresses that the listener reports.
    addresses: IfWatcher,
}

fn accept(endpoint: &Endpoint) -> BoxFuture<'static, Option<Incoming>> {
    let endpoint = endpoint.clone();
    async move { endpoint.accept().await }.boxed()
}

impl Listener {
    fn open(id: ListenerId, address: SocketAddr, server: ServerConfig) -> io::Result<Listener> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        let runtime = Arc::new(quinn::TokioRuntime);
        let endpoint = Endpoint::new(Default::default(), Some(server), socket.into(), runtime)?;
        Ok(Listener {
            id,
            local: endpoint.local_addr()?,
            accepting: accept(&endpoint),
            addresses: IfWatcher::new()?,
            endpoint,
        })
    }

    fn poll(
        &mut self,
        handshakes: &Handshakes,
        context: &mut Context<'_>,
    ) -> Option<TransportEvent<Handshake, io::Error>> {
        let listener_id = self.id;
        while let Poll::Ready(Ok(change)) = self.addresses.poll_if_event(context) {
            let (IfEvent::Up(network) | IfEvent::Down(network)) = change;
            if network.addr().is_ipv4() != self.local.is_ipv4() {
                continue;
            }
            let listen_addr = multiaddr(SocketAddr::new(network.addr(), self.local.port()));
            return Some(match change {
                IfEvent::Up(_) => TransportEvent::NewAddress { listener_id, listen_addr },
                IfEvent::Down(_) => TransportEvent::AddressExpired { listener_id, listen_addr },
            });
        }
        let Poll::Ready(incoming) = self.accepting.poll_unpin(context) else { return None };
        self.accepting = accept(&self.endpoint);
        let incoming = incoming?;
        let send_back_addr = multiaddr(incoming.remote_address());
        let handshakes = handshakes.clone();
        let upgrade = async move { shake_hands(incoming.accept()?, handshakes).await }.boxed();
        let local_addr = multiaddr(self.local);
        Some(TransportEvent::Incoming { listener_id, upgrade, local_addr, send_back_addr })
    }
}

async fn shake_hands(
    connecting: Connecting,
    handshakes: Handshakes,
) -> io::Result<(PeerId, Muxer)> {
    let connection = tokio::time::timeout(HANDSHAKE_TIMEOUT, connecting).await??;
    let peer = peer_of(&connection).ok_or(io::ErrorKind::InvalidData)?;
    handshakes.send((peer, connection.clone())).await.map_err(|_| io::ErrorKind::BrokenPipe)?;
    Ok((peer, Muxer::new(connection)))
}

fn peer_of(connection: &Connection) -> Option<PeerId> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    Some(CertifiedKey::parse(chain.first()?).ok()?.peer)
}

pub(super) struct Quic {
    client: ClientConfig,
    server: ServerConfig,
    listeners: Vec<Listener>,
    handshakes: Handshakes,
}

impl Quic {
    pub(super) fn new(identity: &Keypair, handshakes: Handshakes) -> Result<Quic, SetupError> {
        let (client, server) = configs(identity)?;
        Ok(Quic { client, server, listeners: Vec::new(), handshakes })
    }
}

impl Transport for Quic {
    type Output = (PeerId, Muxer);
    type Error = io::Error;
    type ListenerUpgrade = Handshake;
    type Dial = Handshake;

    fn listen_on(
        &mut self,
        id: ListenerId,
        address: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        let local =
            socket_address(&address).ok_or(TransportError::MultiaddrNotSupported(address))?;
        let listener =
            Listener::open(id, local, self.server.clone()).map_err(TransportError::Other)?;
        self.listeners.push(listener);
        Ok(())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        let before = self.listeners.len();
        self.listeners.retain(|listener| listener.id != id);
        self.listeners.len() < before
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        _: DialOpts,
    ) -> Result<Handshake, TransportError<io::Error>> {
        let unsupported = || TransportError::MultiaddrNotSupported(address.clone());
        let remote = socket_address(&address).ok_or_else(unsupported)?;
        let listener = self
            .listeners
            .iter()
            .find(|listener| listener.local.is_ipv4() == remote.is_ipv4())
            .ok_or_else(unsupported)?;
        // TLS needs a server name, and libp2p ignores it.
        let connecting = listener
            .endpoint
            .connect_with(self.client.clone(), remote, "l")
            .map_err(|error| TransportError::Other(io::Error::other(error)))?;
        Ok(shake_hands(connecting, self.handshakes.clone()).boxed())
    }

    fn poll(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Handshake, io::Error>> {
        let Quic { listeners, handshakes, .. } = self.get_mut();
        let event = listeners.iter_mut().find_map(|listener| listener.poll(handshakes, context));
        event.map_or(Poll::Pending, Poll::Ready)
    }
}
