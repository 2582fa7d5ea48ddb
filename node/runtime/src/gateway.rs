//! The gateway's channel, and its socket on the handset's own interface.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use talkaround_device::Input;
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use crate::inbox::Inbox;
use crate::sidelink::interfaces::Interface;

const MAX_DATAGRAM_OCTETS: usize = 1500;
/// The channel is open to anyone, so reading pauses after each few datagrams. A flood then cannot
/// keep the handset from its own frames.
const DATAGRAMS_AT_ONCE: usize = 8;
const PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Channel {
    socket: Arc<UdpSocket>,
    to: SocketAddr,
    /// The interface's index and address. The socket is opened anew when they change.
    pub opened_on: (u32, Option<Ipv4Addr>),
    reader: JoinHandle<()>,
}

impl Channel {
    pub(crate) fn open(
        mut to: SocketAddr,
        interface: &Interface,
        inbox: Inbox,
    ) -> io::Result<Channel> {
        let socket = Socket::new(Domain::for_address(to), Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        match to {
            SocketAddr::V4(address) => {
                let own = interface.ipv4.ok_or_else(|| {
                    io::Error::other(format!("{} has no IPv4 address", interface.name))
                })?;
                socket.join_multicast_v4_n(
                    address.ip(),
                    &InterfaceIndexOrAddress::Index(interface.index),
                )?;
                socket.set_multicast_if_v4(&own)?;
            }
            SocketAddr::V6(address) => {
                socket.join_multicast_v6(address.ip(), interface.index)?;
                socket.set_multicast_if_v6(interface.index)?;
                to = SocketAddrV6::new(*address.ip(), address.port(), 0, interface.index).into();
            }
        }
        socket.bind(&to.into())?;
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        let reader = tokio::spawn(read(socket.clone(), inbox));
        Ok(Channel { socket, to, opened_on: (interface.index, interface.ipv4), reader })
    }

    /// Sends a packet, or drops it if the interface is behind.
    pub(crate) fn send(&self, packet: &[u8]) {
        _ = self.socket.try_send_to(packet, self.to);
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

async fn read(socket: Arc<UdpSocket>, inbox: Inbox) {
    let mut buffer = [0; MAX_DATAGRAM_OCTETS];
    loop {
        let pause = tokio::time::sleep(PAUSE);
        for _ in 0..DATAGRAMS_AT_ONCE {
            if let Ok(length) = socket.recv(&mut buffer).await {
                inbox.offer(Input::Outside(buffer[..length].to_vec()));
            }
        }
        pause.await;
    }
}
