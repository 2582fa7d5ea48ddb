//! The machine's network interfaces, and the choice of one.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use crate::Error;

/// An interface that is up and has an address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    /// It changes when the interface is made anew.
    pub index: u32,
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// Loopback or a tunnel, which is used only when named.
    pub unfit: bool,
}

impl Interface {
    pub(crate) fn is_wireless(&self) -> bool {
        self.name.starts_with("wl")
            || Path::new("/sys/class/net").join(&self.name).join("phy80211").exists()
    }
}

pub(crate) fn list() -> Vec<Interface> {
    let mut by_name: BTreeMap<String, Interface> = BTreeMap::new();
    for found in if_addrs::get_if_addrs()
        .unwrap_or_default()
        .into_iter()
        .filter(if_addrs::Interface::is_oper_up)
    {
        let interface = by_name.entry(found.name.clone()).or_default();
        (interface.name, interface.index) = (found.name.clone(), found.index.unwrap_or(0));
        interface.unfit |= found.is_loopback() || found.is_p2p();
        match found.ip() {
            IpAddr::V4(address) => interface.ipv4 = interface.ipv4.or(Some(address)),
            IpAddr::V6(address) => interface.ipv6 = interface.ipv6.or(Some(address)),
        }
    }
    by_name.into_values().collect()
}

/// The IPv4 addresses at which others may reach this machine, wireless ones first.
pub fn addresses() -> Vec<Ipv4Addr> {
    let mut fitting: Vec<_> = list().into_iter().filter(|interface| !interface.unfit).collect();
    fitting.sort_by_key(|interface| !interface.is_wireless());
    fitting.iter().filter_map(|interface| interface.ipv4).collect()
}

/// The only fitting interface, wireless ones first. `None` if there is none yet.
pub(crate) fn choose(interfaces: &[Interface]) -> Result<Option<String>, Error> {
    let mut fitting: Vec<_> = interfaces.iter().filter(|interface| !interface.unfit).collect();
    if fitting.iter().any(|interface| interface.is_wireless()) {
        fitting.retain(|interface| interface.is_wireless());
    }
    if fitting.len() > 1 {
        let names: Vec<_> = fitting.iter().map(|interface| interface.name.as_str()).collect();
        return Err(Error::refused(
            format!("several interfaces would do: {}", names.join(", ")),
            "name one with --interface",
        ));
    }
    Ok(fitting.first().map(|interface| interface.name.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(names: &[&str]) -> Result<Option<String>, String> {
        let interface = |name: &&str| Interface {
            name: (*name).to_owned(),
            unfit: *name == "lo",
            ..Interface::default()
        };
        choose(&names.iter().map(interface).collect::<Vec<_>>()).map_err(|error| error.to_string())
    }

    #[test]
    fn the_only_fitting_interface_is_taken_and_a_wireless_one_first() {
        assert_eq!(chosen(&["lo"]), Ok(None));
        assert_eq!(chosen(&["lo", "cable0"]), Ok(Some("cable0".to_owned())));
        assert_eq!(chosen(&["cable0", "cable1", "wlan0"]), Ok(Some("wlan0".to_owned())));
        assert_eq!(
            chosen(&["lo", "cable0", "cable1"]),
            Err("several interfaces would do: cable0, cable1".to_owned())
        );
    }
}
