//! The machine's network interfaces, and the choice of one.

#[cfg_attr(target_os = "linux", path = "netlink.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;

mod obstacle;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

pub(crate) use self::obstacle::Obstacle;
use crate::IpVersion;

/// How container and virtual machine managers begin the names of their interfaces.
const GUEST_PREFIXES: [&str; 15] = [
    "docker", "podman", "cni", "flannel", "cali", "cilium", "lxc", "lxd", "incus", "virbr", "vnet",
    "veth", "vmnet", "vboxnet", "waydroid",
];
/// A radio under batman-adv in a bridge has two masters above it, and no real stack has more than
/// this.
const MAX_MASTERS: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Plain,
    /// It is used only when it is named.
    LoopbackOrTunnel,
    /// A bridge, a bond or a batman-adv mesh, which receives in place of its ports.
    Master,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    /// The kernel's index, which changes when the interface is made anew.
    pub index: u32,
    pub kind: Kind,
    pub master: Option<u32>,
    pub is_enabled: bool,
    pub has_carrier: bool,
    /// The first address of each version from which the interface can send.
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    pub has_tentative_address: bool,
    pub has_duplicate_address: bool,
}

impl Interface {
    pub(crate) fn is_wireless(&self) -> bool {
        self.name.starts_with("wl")
            || Path::new("/sys/class/net").join(&self.name).join("phy80211").exists()
    }

    pub(crate) fn has_address(&self, version: IpVersion) -> bool {
        match version {
            IpVersion::V4 => self.ipv4.is_some(),
            IpVersion::V6 => self.ipv6.is_some(),
        }
    }

    fn is_usable(&self) -> bool {
        self.is_enabled && self.has_carrier && (self.ipv4.is_some() || self.ipv6.is_some())
    }

    fn is_for_guests(&self) -> bool {
        GUEST_PREFIXES.iter().any(|prefix| self.name.starts_with(prefix))
    }
}

/// All interfaces at one moment, in the order of their names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interfaces(Vec<Interface>);

impl Interfaces {
    pub(crate) fn list() -> io::Result<Interfaces> {
        let mut all = system::list()?;
        all.sort_by(|first, second| first.name.cmp(&second.name));
        Ok(Interfaces(all))
    }

    /// The interface that receives what arrives on this one: its topmost master, or itself.
    fn receiver_for<'a>(&'a self, interface: &'a Interface) -> &'a Interface {
        let master_of = |port: &&'a Interface| {
            let is_master = |other: &&Interface| Some(other.index) == port.master;
            self.0.iter().find(is_master).filter(|master| master.kind == Kind::Master)
        };
        std::iter::successors(Some(interface), master_of)
            .take(1 + MAX_MASTERS)
            .last()
            .unwrap_or(interface)
    }

    /// The interface itself, or the ports at the bottom of a master.
    fn media_of<'a>(&'a self, top: &'a Interface) -> impl Iterator<Item = &'a Interface> {
        self.0.iter().filter(move |interface| {
            interface.kind != Kind::Master && self.receiver_for(interface).index == top.index
        })
    }

    /// The Wi-Fi devices through which the interface sends.
    pub(crate) fn radios_of<'a>(
        &'a self,
        top: &'a Interface,
    ) -> impl Iterator<Item = &'a Interface> {
        self.media_of(top).filter(|medium| medium.is_wireless())
    }

    /// A bridge stays up through its other ports when it has lost its radio.
    pub(crate) fn lost_radio(&self, top: &Interface) -> Option<Obstacle> {
        let obstacles: Option<Vec<_>> = self.radios_of(top).map(Obstacle::of_medium).collect();
        obstacles?.into_iter().next()
    }

    fn check<'a>(&'a self, top: &'a Interface) -> Result<&'a Interface, Obstacle> {
        if top.is_usable() {
            return Ok(top);
        }
        let Some(own) = Obstacle::of_medium(top) else { return Err(Obstacle::of_addresses(top)) };
        Err(if top.is_enabled { self.lost_radio(top).unwrap_or(own) } else { own })
    }

    /// The interface to use for a name, which may be that of a port or an address's label.
    pub(crate) fn named(&self, name: &str) -> Result<&Interface, Obstacle> {
        let device = name.split_once(':').map_or(name, |(device, _label)| device);
        let found = self.0.iter().find(|interface| interface.name == device);
        self.check(self.receiver_for(found.ok_or_else(|| Obstacle::Missing(name.to_owned()))?))
    }

    /// The interfaces that may be used without being named, because they lead off this machine.
    fn candidates(&self) -> impl Iterator<Item = &Interface> {
        self.0.iter().filter(|top| {
            top.kind != Kind::LoopbackOrTunnel
                && !top.is_for_guests()
                && self.media_of(top).any(|medium| !medium.is_for_guests())
        })
    }

    pub(crate) fn has_radio(&self, top: &Interface) -> bool {
        self.radios_of(top).next().is_some()
    }

    /// The candidates that are usable now, wireless ones first.
    pub(crate) fn fitting(&self) -> Vec<&Interface> {
        let mut fitting: Vec<_> = self.candidates().filter(|top| top.is_usable()).collect();
        fitting.sort_by_cached_key(|top| !self.has_radio(top));
        fitting
    }

    /// The only fitting interface, wireless ones first. Among equals, the first of `preferred`.
    pub(crate) fn choose(&self, preferred: &[&str]) -> Result<&Interface, Obstacle> {
        let mut best = self.fitting();
        if best.first().is_some_and(|top| self.has_radio(top)) {
            best.retain(|top| self.has_radio(top));
        }
        let find = |name: &&str| best.iter().copied().find(|top| top.name == *name);
        if let Some(top) = preferred.iter().find_map(find) {
            return Ok(top);
        }
        match best[..] {
            [] => match self.candidates().min_by_key(|top| (!self.has_radio(top), !top.is_enabled))
            {
                Some(likeliest) => self.check(likeliest),
                None => Err(Obstacle::NoneFits),
            },
            [only] => Ok(only),
            _ => Err(Obstacle::SeveralFit(best.iter().map(|top| top.name.clone()).collect())),
        }
    }
}

/// The IPv4 addresses at which others may reach this machine, wireless ones first.
pub fn addresses() -> Vec<Ipv4Addr> {
    let all = Interfaces::list().unwrap_or_default();
    all.fitting().iter().filter_map(|interface| interface.ipv4).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each entry is a name, or `port>master`. All are up and have an address.
    fn machine(entries: &[&str]) -> Interfaces {
        let name_of = |entry: &str| entry.split('>').next().unwrap().to_owned();
        let index_of = |name: &str| entries.iter().position(|entry| name_of(entry) == name);
        let interface = |entry: &&str| Interface {
            name: name_of(entry),
            index: index_of(&name_of(entry)).unwrap() as u32,
            kind: match name_of(entry).as_str() {
                "lo" => Kind::LoopbackOrTunnel,
                name if name.starts_with('b') => Kind::Master,
                _ => Kind::Plain,
            },
            master: entry.split_once('>').map(|(_, master)| index_of(master).unwrap() as u32),
            is_enabled: true,
            has_carrier: true,
            ipv6: Some(Ipv6Addr::LOCALHOST),
            ..Interface::default()
        };
        Interfaces(entries.iter().map(interface).collect())
    }

    fn chosen(entries: &[&str]) -> Result<String, Obstacle> {
        machine(entries).choose(&[]).map(|interface| interface.name.clone())
    }

    #[test]
    fn the_only_fitting_interface_is_taken_and_a_wireless_one_first() {
        assert_eq!(chosen(&["lo"]), Err(Obstacle::NoneFits));
        assert_eq!(chosen(&["lo", "cable0"]).unwrap(), "cable0");
        assert_eq!(chosen(&["cable0", "cable1", "wlan0"]).unwrap(), "wlan0");
        let several = chosen(&["lo", "cable0", "cable1"]).unwrap_err();
        assert_eq!(several.to_string(), "several interfaces would do: cable0, cable1");
    }

    #[test]
    fn a_port_stands_for_its_topmost_master() {
        assert_eq!(chosen(&["cable0", "wlan0>bat0", "bat0"]).unwrap(), "bat0");
        let stacked = ["cable0", "wlan0>bat0", "bat0>br-lan", "br-lan"];
        assert_eq!(chosen(&stacked).unwrap(), "br-lan");
        assert_eq!(machine(&stacked).named("wlan0").unwrap().name, "br-lan");
        assert_eq!(machine(&["wlan0>vrf0", "vrf0"]).named("wlan0").unwrap().name, "wlan0");
    }

    #[test]
    fn a_network_of_guests_is_used_only_when_named() {
        let host = ["docker0", "br-5f2c1a9be0d4", "veth12ab>br-5f2c1a9be0d4", "br7"];
        assert_eq!(chosen(&host), Err(Obstacle::NoneFits));
        assert_eq!(machine(&host).named("docker0").unwrap().name, "docker0");
        assert_eq!(chosen(&["br0", "vnet0>br0", "cable0>br0"]).unwrap(), "br0");
    }
}
