//! Gets a Cursor-on-Target event out of a handset that may have no route, and no IPv4 address.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use socket2::{Domain, Socket, Type};

use crate::sidelink::interfaces::{Interface, Interfaces, Obstacle};

#[derive(Debug, thiserror::Error)]
pub(crate) enum SendError {
    #[error(transparent)]
    Interface(#[from] Obstacle),
    #[error(transparent)]
    Socket(#[from] io::Error),
}

/// The link-local IPv6 group that ends in an IPv4 group's 32 bits.
pub(crate) fn ipv6_twin(group: Ipv4Addr) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xff02 << 112 | u128::from(group.to_bits()))
}

/// Multicast and link-local addresses exist on every interface, so one has to be picked.
fn needs_interface(to: SocketAddr) -> bool {
    match to {
        SocketAddr::V4(to) => to.ip().is_multicast() || to.ip().is_link_local(),
        SocketAddr::V6(to) => {
            to.scope_id() == 0 && (to.ip().is_multicast() || to.ip().is_unicast_link_local())
        }
    }
}

/// Sends by one of the handset's own interfaces, which are `names`. An event is not encrypted, so
/// it goes by no other while those are down. With no names it follows the routes, if there are any.
pub(crate) fn send(event: &[u8], to: SocketAddr, names: &[&str]) -> Result<(), SendError> {
    if !needs_interface(to) {
        return Ok(send_by(event, to, None)?);
    }
    if names.is_empty() && send_by(event, to, None).is_ok() {
        return Ok(());
    }
    let all = Interfaces::list()?;
    let interface = pick(&all, to, names)?;
    if let IpAddr::V4(group) = to.ip()
        && group.is_multicast()
        && interface.ipv4.is_none()
    {
        // Other hosts discard an IPv4 packet that has no source, but programs on this one get it.
        _ = send_by(event, to, Some(interface));
        let twin = SocketAddr::from((ipv6_twin(group), to.port()));
        return Ok(send_by(event, twin, Some(interface))?);
    }
    Ok(send_by(event, to, Some(interface))?)
}

/// The first usable interface, preferring one with an address of the destination's version.
pub(crate) fn pick<'a>(
    all: &'a Interfaces,
    to: SocketAddr,
    names: &[&str],
) -> Result<&'a Interface, Obstacle> {
    let usable = match names {
        [] => all.fitting(),
        _ => names.iter().filter_map(|name| all.named(name).ok()).collect(),
    };
    let lacks_version = |interface: &&Interface| match to {
        SocketAddr::V4(_) => interface.ipv4.is_none(),
        SocketAddr::V6(_) => interface.ipv6.is_none(),
    };
    match (usable.into_iter().min_by_key(lacks_version), names.first()) {
        (Some(interface), _) => Ok(interface),
        (None, Some(name)) => all.named(name),
        (None, None) => all.choose(&[]),
    }
}

fn send_by(event: &[u8], mut to: SocketAddr, interface: Option<&Interface>) -> io::Result<()> {
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    match (to, interface) {
        (_, None) => {}
        (SocketAddr::V4(_), Some(interface)) => {
            socket.set_multicast_if_v4(&interface.ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED))?;
            // Kernels before 5.7 allow this only to root, and the address above then decides.
            #[cfg(target_os = "linux")]
            {
                _ = socket.bind_device(Some(interface.name.as_bytes()));
            }
        }
        (SocketAddr::V6(address), Some(interface)) => {
            socket.set_multicast_if_v6(interface.index)?;
            to = SocketAddrV6::new(*address.ip(), address.port(), 0, interface.index).into();
        }
    }
    socket.send_to(event, &to.into()).map(drop)
}
