//! The interfaces of a system other than Linux, as far as `getifaddrs` tells of them.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use super::{Interface, Kind};

pub(super) fn list() -> io::Result<Vec<Interface>> {
    let mut by_name: BTreeMap<String, Interface> = BTreeMap::new();
    for found in if_addrs::get_if_addrs()? {
        let interface = by_name.entry(found.name.clone()).or_default();
        interface.name.clone_from(&found.name);
        interface.index = found.index.unwrap_or(0);
        interface.is_enabled = true;
        interface.has_carrier = found.is_oper_up();
        if found.is_loopback() || found.is_p2p() {
            interface.kind = Kind::LoopbackOrTunnel;
        }
        match found.ip() {
            IpAddr::V4(ip) => _ = interface.ipv4.get_or_insert(ip),
            IpAddr::V6(ip) => _ = interface.ipv6.get_or_insert(ip),
        }
    }
    Ok(by_name.into_values().collect())
}
