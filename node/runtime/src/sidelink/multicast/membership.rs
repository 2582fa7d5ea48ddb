//! The sockets for the fleet's group, in one IP version, on one interface.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};

use socket2::{Domain, InterfaceIndexOrAddress, Protocol, Socket, Type};
use talkaround_protocol::profile::Network;

use crate::IpVersion;
use crate::sidelink::interfaces::Interface;

/// The kernel's buffer is kept small, so that frames wait in our queue, which drops stale speech.
const SEND_BUFFER: usize = 48 << 10;
const RECEIVE_BUFFER: usize = 1 << 20;

/// A socket that sends to the group, and is not yet bound to a port.
pub(super) fn sending_socket(
    interface: &Interface,
    network: &Network,
    version: IpVersion,
) -> io::Result<(Socket, SocketAddr)> {
    let group = match version {
        IpVersion::V4 => SocketAddr::from((network.ipv4, network.port)),
        IpVersion::V6 => SocketAddrV6::new(network.ipv6, network.port, 0, interface.index).into(),
    };
    let socket = Socket::new(Domain::for_address(group), Type::DGRAM, Some(Protocol::UDP))?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    let class = u32::from(network.dscp) << 2;
    let interface_chosen = match version {
        IpVersion::V4 => {
            socket.set_multicast_if_v4(&interface.ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED))
        }
        IpVersion::V6 => socket.set_multicast_if_v6(interface.index),
    };
    if version == IpVersion::V4 {
        socket.set_multicast_ttl_v4(network.ttl.into())?;
        socket.set_tos_v4(class)?;
    } else {
        socket.set_only_v6(true)?;

        socket.set_multicast_hops_v6(network.ttl.into())?;
        socket.set_tclass_v6(class)?;
    }
    #[cfg(target_os = "linux")]
    {
        // Without these, Linux would hand this socket what other sockets joined on other
        // interfaces. Old kernels refuse them, and a frame from elsewhere then only arrives twice.
        _ = match version {
            IpVersion::V4 => socket.set_multicast_all_v4(false),
            IpVersion::V6 => socket.set_multicast_all_v6(false),
        };
        // Binding to the device chooses the interface too. That is the only way under qemu-user,
        // which lacks the usual option.
        if socket.bind_device(Some(interface.name.as_bytes())).is_ok() {
            return Ok((socket, group));
        }
    }
    interface_chosen.map(|()| (socket, group))
}

pub(crate) struct Membership {
    pub socket: Socket,
    pub group: SocketAddr,
    index: u32,
    /// Names the interface where its index is refused, as it is by qemu-user.
    ipv4: Option<Ipv4Addr>,
}

impl Membership {
    pub(crate) fn open(
        interface: &Interface,
        network: &Network,
        version: IpVersion,
    ) -> io::Result<Membership> {
        let (socket, group) = sending_socket(interface, network, version)?;
        // Several handsets may share a host, and hear each other through the loop.
        socket.set_reuse_address(true)?;
        #[cfg(not(target_os = "linux"))]
        socket.set_reuse_port(true)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        socket.bind(&group.into())?;
        let membership = Membership { socket, group, index: interface.index, ipv4: interface.ipv4 };
        membership.join().map(|()| membership)
    }

    fn join(&self) -> io::Result<()> {
        match self.group.ip() {
            IpAddr::V4(group) => {
                let index = InterfaceIndexOrAddress::Index(self.index);
                self.socket.join_multicast_v4_n(&group, &index).or_else(|error| {
                    self.socket.join_multicast_v4(&group, &self.ipv4.ok_or(error)?)
                })
            }
            IpAddr::V6(group) => self.socket.join_multicast_v6(&group, self.index),
        }
    }

    /// Leaves and joins the group again, because the kernel reports only a new membership.
    pub(super) fn rejoin(&self) -> io::Result<()> {
        _ = match self.group.ip() {
            IpAddr::V4(group) => {
                let index = InterfaceIndexOrAddress::Index(self.index);
                self.socket.leave_multicast_v4_n(&group, &index).or_else(|error| {
                    self.socket.leave_multicast_v4(&group, &self.ipv4.ok_or(error)?)
                })
            }
            IpAddr::V6(group) => self.socket.leave_multicast_v6(&group, self.index),
        };
        self.join()
    }
}
