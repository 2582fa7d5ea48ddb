//! Asks Linux for its interfaces.
//!
//! `getifaddrs` tells neither an interface's master nor whether an address is tentative, and
//! `/sys` may belong to another network namespace. Only the few attributes that are needed are
//! decoded, so that whatever a newer kernel adds to the others cannot make the list fail.

use std::io;
use std::net::IpAddr;

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
    NetlinkMessage, NlasIterator, parse_ip, parse_string, parse_u32,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::address::{AddressHeaderFlags, AddressMessageBuffer};
use netlink_packet_route::link::{LinkFlags, LinkMessageBuffer};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

use super::{Interface, Kind};

// The numbers of attributes, from linux/if_link.h and linux/if_addr.h.
const IFLA_IFNAME: u16 = 3;
const IFLA_MASTER: u16 = 10;
const IFLA_LINKINFO: u16 = 18;
const IFLA_INFO_KIND: u16 = 1;
const IFA_ADDRESS: u16 = 1;
const IFA_LOCAL: u16 = 2;

/// A change during a dump may leave an entry out, and the dump is then asked for again.
const ATTEMPTS: usize = 4;

pub(super) fn list() -> io::Result<Vec<Interface>> {
    for _ in 1..ATTEMPTS {
        match list_once() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
    list_once()
}

fn list_once() -> io::Result<Vec<Interface>> {
    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.connect(&SocketAddr::new(0, 0))?;
    let mut all = Vec::new();
    let links = RouteNetlinkMessage::GetLink(Default::default());
    dump(&socket, links, |entry| all.extend(read_link(entry)))?;
    let addresses = RouteNetlinkMessage::GetAddress(Default::default());
    dump(&socket, addresses, |entry| _ = read_address(entry, &mut all))?;
    Ok(all)
}

fn dump(
    socket: &Socket,
    request: RouteNetlinkMessage,
    mut read: impl FnMut(&[u8]),
) -> io::Result<()> {
    let mut request = NetlinkMessage::from(request);
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    socket.send(&bytes, 0)?;
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while !rest.is_empty() {
            let message = NetlinkBuffer::new_checked(&rest).map_err(io::Error::other)?;
            if message.flags() & NLM_F_DUMP_INTR != 0 {
                return Err(io::ErrorKind::Interrupted.into());
            }
            match message.message_type() {
                NLMSG_DONE => return Ok(()),
                NLMSG_ERROR => return Err(io::Error::other("netlink refused the request")),
                _ => read(message.payload()),
            }
            let length = (message.length() as usize).next_multiple_of(4);
            rest = rest.get(length..).unwrap_or_default();
        }
    }
}

fn read_link(entry: &[u8]) -> Option<Interface> {
    let link = LinkMessageBuffer::new_checked(entry).ok()?;
    let flags = LinkFlags::from_bits_retain(link.flags());
    let mut interface = Interface {
        index: link.link_index(),
        is_enabled: flags.contains(LinkFlags::Up),
        has_carrier: flags.contains(LinkFlags::Running),
        ..Interface::default()
    };
    for attribute in link.attributes().map_while(Result::ok) {
        match attribute.kind() {
            IFLA_IFNAME => interface.name = parse_string(attribute.value()).ok()?,
            IFLA_MASTER => interface.master = parse_u32(attribute.value()).ok(),
            IFLA_LINKINFO => interface.kind = read_kind(attribute.value()).unwrap_or_default(),
            _ => {}
        }
    }
    if flags.intersects(LinkFlags::Loopback | LinkFlags::Pointopoint) {
        interface.kind = Kind::LoopbackOrTunnel;
    }
    Some(interface)
}

fn read_kind(info: &[u8]) -> Option<Kind> {
    let mut attributes = NlasIterator::new(info).map_while(Result::ok);
    let kind = attributes.find(|attribute| attribute.kind() == IFLA_INFO_KIND)?;
    match parse_string(kind.value()).ok()?.as_str() {
        "bridge" | "batadv" | "bond" | "team" => Some(Kind::Master),
        _ => None,
    }
}

/// An address belongs to the interface with its index, whatever label it has.
fn read_address(entry: &[u8], all: &mut [Interface]) -> Option<()> {
    let address = AddressMessageBuffer::new_checked(entry).ok()?;
    let interface = all.iter_mut().find(|interface| interface.index == address.index())?;
    let value = |kind| address.attributes().map_while(Result::ok).find(|one| one.kind() == kind);
    // Where both are given, IFA_ADDRESS is that of the other end.
    let ip = parse_ip(value(IFA_LOCAL).or_else(|| value(IFA_ADDRESS))?.value()).ok()?;
    let flags = AddressHeaderFlags::from_bits_retain(address.flags());
    if flags.contains(AddressHeaderFlags::Dadfailed) {
        interface.has_duplicate_address = true;
    } else if flags.contains(AddressHeaderFlags::Tentative)
        && !flags.contains(AddressHeaderFlags::Optimistic)
    {
        interface.has_tentative_address = true;
    } else {
        match ip {
            IpAddr::V4(ip) => _ = interface.ipv4.get_or_insert(ip),
            IpAddr::V6(ip) => _ = interface.ipv6.get_or_insert(ip),
        }
    }
    Some(())
}
