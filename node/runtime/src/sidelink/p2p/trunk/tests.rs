use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use libp2p::identity::Keypair;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, Endpoint, UdpPoller};

use super::*;
use crate::sidelink::p2p::quic;

/// A socket in memory that receives what it sends, so that the test needs no network.
#[derive(Debug)]
struct Mirror {
    sender: mpsc::UnboundedSender<Vec<u8>>,
    receiver: Mutex<mpsc::UnboundedReceiver<Vec<u8>>>,
    loses_all: AtomicBool,
}

#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl AsyncUdpSocket for Mirror {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        if !self.loses_all.load(Relaxed) {
            _ = self.sender.send(transmit.contents.to_vec());
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        context: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let packet = ready!(self.receiver.lock().unwrap().poll_recv(context)).unwrap();
        let len = packet.len();
        buffers[0][..len].copy_from_slice(&packet);
        meta[0] = RecvMeta { addr: self.local_addr()?, len, stride: len, ..RecvMeta::default() };
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok((Ipv4Addr::LOCALHOST, 1).into())
    }
}

#[test]
fn each_message_has_these_octets() {
    let heartbeat = Message::Heartbeat { silent_ms: Some(7), every_ms: 500 };
    let neighbours = Message::Neighbours(vec![ShortId([1, 2, 3, 4, 5, 6, 7, 8])]);
    for (message, octets) in [
        (Message::Frame(vec![9, 8]), &[0, 2, 9, 8][..]),
        (heartbeat, &[1, 1, 7, 0xf4, 3]),
        (neighbours, &[2, 1, 1, 2, 3, 4, 5, 6, 7, 8]),
    ] {
        assert_eq!(message.encode(), octets);
        assert_eq!(Message::parse(octets), Ok(message));
    }
}

#[test]
fn a_message_beyond_its_bounds_is_refused() {
    let long = Message::Frame(vec![0; MAX_FRAME_OCTETS + 1]);
    assert_eq!(Message::parse(&long.encode()), Err(Cause::Oversize));
    let crowd = Message::Neighbours(vec![ShortId([0; 8]); MAX_PEERS + 1]);
    assert_eq!(Message::parse(&crowd.encode()), Err(Cause::Malformed));
    assert_eq!(Message::parse(&[9]), Err(Cause::Malformed));
}

#[tokio::test]
async fn an_alert_and_a_long_frame_outlast_an_outage_in_which_speech_overflows_the_queue() {
    let (client, server) = quic::configs(&Keypair::generate_ed25519()).unwrap();
    let (sender, receiver) = mpsc::unbounded_channel();
    let socket = Arc::new(Mirror { sender, receiver: receiver.into(), loses_all: false.into() });
    let runtime = Arc::new(quinn::TokioRuntime);
    let endpoint = Endpoint::new_with_abstract_socket(
        Default::default(),
        Some(server),
        socket.clone(),
        runtime,
    )
    .unwrap();
    let dialled = endpoint.connect_with(client, endpoint.local_addr().unwrap(), "l").unwrap();
    let (near, far) = tokio::join!(dialled, async { endpoint.accept().await.unwrap().await });
    let (arrivals, mut arrived) = mpsc::channel(16);
    let (_neighbours, own_neighbours) = watch::channel(Vec::new());
    let drops = Drops::default();
    let shared = Shared { arrivals, own_neighbours, drops: drops.clone(), pace: Pace::ALONE };
    let trunk = Trunk::start(PeerId::random(), near.unwrap(), &shared);
    let _far_end = Trunk::start(PeerId::random(), far.unwrap(), &shared);

    socket.loses_all.store(true, Relaxed);
    let alert = Message::Frame(vec![1; 300]);
    let long = Message::Frame(vec![2; MAX_FRAME_OCTETS]);
    trunk.send(&alert.encode(), Some(TrafficClass::Alert));
    trunk.send(&long.encode(), Some(TrafficClass::Control));
    for _ in 0..1000 {
        trunk.send(&Message::Frame(vec![0; 200]).encode(), Some(TrafficClass::Speech));
    }
    assert!(drops.by_cause()["send-queue-full"] > 600);
    tokio::time::sleep(Duration::from_millis(100)).await;
    socket.loses_all.store(false, Relaxed);

    let mut missing = vec![alert, long];
    while !missing.is_empty() {
        let next = tokio::time::timeout(Duration::from_secs(30), arrived.recv()).await;
        let message = next.expect("a frame was lost").unwrap().message;
        missing.retain(|wanted| *wanted != message);
    }
}
