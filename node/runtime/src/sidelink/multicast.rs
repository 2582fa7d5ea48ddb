//! UDP multicast on one named interface, which needs no route and may come and go.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};
use std::time::Duration;

use socket2::{Domain, InterfaceIndexOrAddress, Protocol, Socket, Type};
use talkaround_protocol::profile::Network;
use talkaround_protocol::{LinkId, MAX_FRAME_OCTETS, Time, Transmit};
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use super::interfaces::{self, Interface};
use super::send_queue::SendQueue;
use crate::IpVersion;
use crate::input::Frames;

/// Switches and meshes forget a membership after about 260 s without a report.
const REJOIN_EVERY: Duration = Duration::from_secs(60);
/// Small, so that speech goes stale in our queue, which knows it, and not in the kernel's.
const SEND_BUFFER: usize = 48 << 10;
const RECEIVE_BUFFER: usize = 1 << 20;
/// What `doctor` sends to this machine, which must not pass for another fleet's frame.
pub(crate) const PROBE: &[u8] = b"talkaround doctor";

/// The fleet's group, in one IP version, on one interface.
pub(crate) struct Membership {
    pub socket: Socket,
    pub group: SocketAddr,
    index: u32,
}

impl Membership {
    pub(crate) fn open(
        interface: &Interface,
        network: &Network,
        version: IpVersion,
    ) -> io::Result<Membership> {
        let group = match version {
            IpVersion::V4 => SocketAddr::from((network.ipv4, network.port)),
            IpVersion::V6 => {
                SocketAddrV6::new(network.ipv6, network.port, 0, interface.index).into()
            }
        };
        let socket = Socket::new(Domain::for_address(group), Type::DGRAM, Some(Protocol::UDP))?;
        // Several handsets may share a host, and hear each other through the loop.
        socket.set_reuse_address(true)?;
        socket.set_send_buffer_size(SEND_BUFFER)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        let class = u32::from(network.dscp) << 2;
        if version == IpVersion::V4 {
            socket.set_multicast_if_v4(&interface.ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED))?;
            socket.set_multicast_ttl_v4(network.ttl.into())?;
            socket.set_tos_v4(class)?;
        } else {
            socket.set_only_v6(true)?;
            socket.set_multicast_if_v6(interface.index)?;
            socket.set_multicast_hops_v6(network.ttl.into())?;
            socket.set_tclass_v6(class)?;
        }
        #[cfg(target_os = "linux")]
        {
            // Or Linux would hand this socket what other sockets joined, on other interfaces.
            // Old kernels refuse these, and a frame from elsewhere then only arrives twice.
            _ = if version == IpVersion::V4 {
                socket.set_multicast_all_v4(false)
            } else {
                socket.set_multicast_all_v6(false)
            };
            _ = socket.bind_device(Some(interface.name.as_bytes()));
        }
        #[cfg(not(target_os = "linux"))]
        socket.set_reuse_port(true)?;
        socket.bind(&group.into())?;
        let membership = Membership { socket, group, index: interface.index };
        membership.join().map(|()| membership)
    }

    fn join(&self) -> io::Result<()> {
        match self.group.ip() {
            IpAddr::V4(group) => {
                self.socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(self.index))
            }
            IpAddr::V6(group) => self.socket.join_multicast_v6(&group, self.index),
        }
    }

    /// Only a new membership makes the kernel report it.
    fn rejoin(&self) -> io::Result<()> {
        _ = match self.group.ip() {
            IpAddr::V4(group) => self
                .socket
                .leave_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(self.index)),
            IpAddr::V6(group) => self.socket.leave_multicast_v6(&group, self.index),
        };
        self.join()
    }
}

struct Open {
    interface: Interface,
    network: Network,
    /// Frames are sent on the first, and heard on all.
    memberships: Vec<Membership>,
    readers: Vec<JoinHandle<()>>,
    joined: Time,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.readers.iter().for_each(JoinHandle::abort);
    }
}

pub(crate) struct Radio {
    pub link: LinkId,
    /// `None` while waiting for any fitting interface.
    name: Option<String>,
    /// No interface was named, and at boot the best may come up last.
    chooses: bool,
    version: Option<IpVersion>,
    frames: Frames,
    open: Option<Open>,
    queue: SendQueue,
    send_error: Option<String>,
}

/// IPv4 where the interface has an address, unless told otherwise.
pub(crate) fn sending_version(interface: &Interface, wanted: Option<IpVersion>) -> IpVersion {
    wanted.unwrap_or(if interface.ipv4.is_some() { IpVersion::V4 } else { IpVersion::V6 })
}

impl Radio {
    pub(super) fn new(
        link: LinkId,
        name: Option<String>,
        version: Option<IpVersion>,
        frames: Frames,
    ) -> Radio {
        Radio {
            link,
            chooses: name.is_none(),
            name,
            version,
            frames,
            open: None,
            queue: SendQueue::default(),
            send_error: None,
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("multicast")
    }

    pub(crate) fn is_up(&self) -> bool {
        self.open.is_some()
    }

    pub(super) fn ipv4(&self) -> Option<Ipv4Addr> {
        self.open.as_ref()?.interface.ipv4
    }

    /// Follows the interface through any change. Returns what stands in the way of using it.
    pub(crate) fn maintain(
        &mut self,
        all: &[Interface],
        network: &Network,
        now: Time,
        idle: bool,
    ) -> Result<(), String> {
        match self.chooses.then(|| interfaces::choose(all)) {
            Some(Ok(best @ Some(_))) if best != self.name => {
                // The link is down until the next look, so that all is done as for a new one.
                if self.open.take().is_some() {
                    return Ok(());
                }
                self.name = best;
            }
            Some(Err(error)) if self.name.is_none() => {
                return Err(format!("{error}; name one with --interface"));
            }
            _ => {}
        }
        let interface = all.iter().find(|interface| Some(&interface.name) == self.name.as_ref());
        self.open.take_if(|open| Some(&open.interface) != interface || open.network != *network);
        if let Some(open) =
            self.open.as_mut().filter(|open| idle && now - open.joined >= REJOIN_EVERY)
        {
            open.joined = now;
            if open.memberships.iter().try_for_each(Membership::rejoin).is_err() {
                self.open = None;
            }
        }
        let Some(interface) = interface else {
            let others: Vec<_> = all.iter().map(|interface| interface.name.as_str()).collect();
            let wanted = self
                .name
                .as_ref()
                .map_or("no fitting interface".to_owned(), |name| format!("no interface {name}"));
            return Err(format!(
                "{wanted} is up with an address; waiting for it (those that are: {})",
                others.join(", ")
            ));
        };
        if self.open.is_none() {
            let opened = self.open_on(interface, network, now);
            self.open =
                Some(opened.map_err(|error| {
                    format!("cannot use multicast on {}: {error}", interface.name)
                })?);
            self.send_error = None;
        }
        self.send_error.clone().map_or(Ok(()), Err)
    }

    fn open_on(&self, interface: &Interface, network: &Network, now: Time) -> io::Result<Open> {
        let sending = sending_version(interface, self.version);
        let other = if sending == IpVersion::V4 { IpVersion::V6 } else { IpVersion::V4 };
        let mut memberships = vec![Membership::open(interface, network, sending)?];
        memberships.extend(Membership::open(interface, network, other));
        let mut open = Open {
            interface: interface.clone(),
            network: network.clone(),
            memberships,
            readers: Vec::new(),
            joined: now,
        };
        for membership in &open.memberships {
            membership.socket.set_nonblocking(true)?;
            let socket = UdpSocket::from_std(membership.socket.try_clone()?.into())?;
            open.readers.push(tokio::spawn(read(socket, self.link, self.frames.clone())));
        }
        tracing::info!("multicast on {} to {}", interface.name, open.memberships[0].group);
        Ok(open)
    }

    pub(super) fn send(&mut self, frame: Transmit, now: Time) {
        self.queue.push(frame, now);
        self.flush(now);
    }

    pub(super) fn flush(&mut self, now: Time) -> bool {
        let Some(Membership { socket, group, .. }) =
            self.open.as_ref().map(|open| &open.memberships[0])
        else {
            return self.queue.drain(now, |_| true);
        };
        self.queue.drain(now, |bytes| match socket.send_to(bytes, &(*group).into()) {
            Err(error) if is_full(&error) => false,
            result => {
                self.send_error =
                    result.err().map(|error| format!("cannot send to {group}: {error}"));
                true
            }
        })
    }
}

fn is_full(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
        || rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::NOBUFS)
}

async fn read(socket: UdpSocket, link: LinkId, frames: Frames) {
    // One more than any frame has, so that a longer datagram is not mistaken for its start.
    let mut buffer = [0; MAX_FRAME_OCTETS + 1];
    loop {
        match socket.recv(&mut buffer).await {
            Ok(length) if &buffer[..length] == PROBE => {}
            Ok(length) if frames.send((link, buffer[..length].to_vec())).await.is_err() => return,
            Ok(_) => {}
            Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
        }
    }
}
