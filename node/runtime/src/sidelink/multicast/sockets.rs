//! A radio's open sockets, and whether the kernel takes its frames.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::Socket;
use talkaround_protocol::Time;
use talkaround_protocol::profile::Network;
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use super::membership::{Membership, sending_socket};
use super::rates::RateWatcher;
use super::reception::Reception;
use super::{PROBE, Trouble, sending_version};
use crate::IpVersion;
use crate::sidelink::drops::{Cause, Drops};
use crate::sidelink::interfaces::Interface;

/// The membership is renewed this often, because switches and meshes forget one after about 260 s
/// without a report.
const REJOIN_EVERY: Duration = Duration::from_secs(60);
/// A busy channel takes some frame well within this time.
const STUCK_AFTER: Duration = Duration::from_secs(2);

/// The port after the multicast port is libp2p's, and the next is for unicast.
const UNICAST_PORT_OFFSET: u16 = 2;

enum Sending {
    Works,
    Blocked { since: Time },
    Fails(io::Error),
}

pub(super) struct Sockets {
    index: u32,
    ipv4: Option<Ipv4Addr>,
    network: Network,
    version: IpVersion,
    /// Frames are sent through the first of these, and received through all.
    memberships: Vec<Membership>,
    /// Sends each frame in the other IP version too, while a neighbour needs that.
    copier: Option<(Socket, SocketAddr)>,
    /// This has a buffer of its own, so that frames for a neighbour who has gone cannot block multicast.
    unicast: Option<(Socket, u16)>,
    /// It measures the neighbours' rates for as long as it is kept.
    rate_watcher: Option<RateWatcher>,
    readers: Vec<JoinHandle<()>>,
    joined: Time,
    sending: Sending,
}

impl Drop for Sockets {
    fn drop(&mut self) {
        self.readers.iter().for_each(JoinHandle::abort);
    }
}

impl Sockets {
    pub(super) fn open(
        interface: &Interface,
        network: &Network,
        wanted: Option<IpVersion>,
        reception: &Reception,
        now: Time,
    ) -> io::Result<Sockets> {
        let version = sending_version(interface, wanted);
        let mut memberships = vec![Membership::open(interface, network, version)?];
        // A machine may lack the other version altogether.
        memberships.extend(Membership::open(interface, network, version.other()));
        let mut sockets = Sockets {
            index: interface.index,
            ipv4: interface.ipv4,
            network: network.clone(),
            version,
            memberships,
            copier: None,
            unicast: None,
            rate_watcher: None,
            readers: Vec::new(),
            joined: now,
            sending: Sending::Works,
        };
        for (membership, heard_in) in sockets.memberships.iter().zip([version, version.other()]) {
            membership.socket.set_nonblocking(true)?;
            let socket = UdpSocket::from_std(membership.socket.try_clone()?.into())?;
            sockets
                .readers
                .push(tokio::spawn(reception.clone().read_multicast(socket, heard_in, version)));
        }
        tracing::info!("multicast on {} to {}", interface.name, sockets.memberships[0].group);
        Ok(sockets)
    }

    /// Takes the fleet's port for unicast, which a firewall can be opened for. If another handset on
    /// this host has it, any port does.
    pub(super) fn open_unicast(
        &mut self,
        interface: &Interface,
        reception: &Reception,
    ) -> io::Result<()> {
        let (socket, _) = sending_socket(interface, &self.network, self.version)?;
        let any: IpAddr = match self.version {
            IpVersion::V4 => Ipv4Addr::UNSPECIFIED.into(),
            IpVersion::V6 => Ipv6Addr::UNSPECIFIED.into(),
        };
        let bind = |port| socket.bind(&SocketAddr::new(any, port).into());
        bind(self.network.port.wrapping_add(UNICAST_PORT_OFFSET)).or_else(|_| bind(0))?;
        socket.set_nonblocking(true)?;
        let reader = UdpSocket::from_std(socket.try_clone()?.into())?;
        self.unicast = Some((socket, reader.local_addr()?.port()));
        self.readers.push(tokio::spawn(reception.clone().read_unicast(reader)));
        self.rate_watcher = reception.rates.watch(&interface.name);
        Ok(())
    }

    pub(super) fn unicast_port(&self) -> Option<u16> {
        self.unicast.as_ref().map(|(_, port)| *port)
    }

    /// A failure is not reported. The core notices the missing acknowledgements, and multicasts.
    pub(super) fn send_unicast(&self, frame: &[u8], to: SocketAddr) {
        if let Some((socket, _)) = &self.unicast {
            _ = socket.send_to(frame, &to.into());
        }
    }

    /// A change of IPv6 address needs no new sockets, because the kernel picks one at each send.
    pub(super) fn suit(
        &self,
        interface: &Interface,
        network: &Network,
        wanted: Option<IpVersion>,
    ) -> bool {
        self.index == interface.index
            && self.ipv4 == interface.ipv4
            && self.version == sending_version(interface, wanted)
            && self.network == *network
    }

    pub(super) fn renew_memberships(&mut self, now: Time) -> io::Result<()> {
        if now - self.joined < REJOIN_EVERY {
            return Ok(());
        }
        self.joined = now;
        self.memberships.iter().try_for_each(Membership::rejoin)
    }

    pub(super) fn set_copying(&mut self, interface: &Interface, wanted: bool) -> io::Result<()> {
        let other = self.version.other();
        if !wanted || !interface.has_address(other) {
            self.copier = None;
        } else if self.copier.is_none() {
            let (socket, group) = sending_socket(interface, &self.network, other)?;
            socket.set_nonblocking(true)?;
            tracing::info!("a neighbour uses the other IP version, so frames go to {group} too");
            self.copier = Some((socket, group));
        }
        Ok(())
    }

    /// Returns whether the frame is done with, which it is unless the socket is full.
    pub(super) fn send(&mut self, frame: &[u8], drops: &Drops, now: Time) -> bool {
        self.send_once(frame, now);
        match self.sending {
            Sending::Blocked { .. } => return false,
            Sending::Fails(_) => drops.count(Cause::SendError, 1),
            Sending::Works => {}
        }
        if let Some((socket, group)) = &self.copier
            && let Err(error) = socket.send_to(frame, &(*group).into())
        {
            drops.count(if is_full(&error) { Cause::SendQueueFull } else { Cause::SendError }, 1);
        }
        true
    }

    fn send_once(&mut self, bytes: &[u8], now: Time) {
        let Membership { socket, group, .. } = &self.memberships[0];
        match socket.send_to(bytes, &(*group).into()) {
            Ok(_) => self.sending = Sending::Works,
            Err(error) if !is_full(&error) => self.sending = Sending::Fails(error),
            Err(_) if matches!(self.sending, Sending::Blocked { .. }) => {}
            Err(_) => self.sending = Sending::Blocked { since: now },
        }
    }

    /// The core sends nothing on a link that is down, so a probe finds out when sending works
    /// again.
    pub(super) fn check_sending(&mut self, now: Time) -> Result<(), Trouble> {
        let is_stuck = |since: Time| now - since >= STUCK_AFTER;
        match self.sending {
            Sending::Works => return Ok(()),
            Sending::Blocked { since } if !is_stuck(since) => return Ok(()),
            Sending::Blocked { .. } | Sending::Fails(_) => self.send_once(PROBE, now),
        }
        let group = self.memberships[0].group;
        match &self.sending {
            Sending::Fails(error) => Err(Trouble::CannotSend { group, cause: error.to_string() }),
            Sending::Blocked { since } if is_stuck(*since) => Err(Trouble::Stuck { group }),
            Sending::Blocked { .. } | Sending::Works => Ok(()),
        }
    }
}

fn is_full(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
        || rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::NOBUFS)
}
