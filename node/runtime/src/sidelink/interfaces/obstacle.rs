//! Why an interface cannot carry frames, and what to do about it.

use std::path::Path;

use super::Interface;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Obstacle {
    #[error("no fitting interface is up with an address")]
    NoneFits,
    #[error("several interfaces would do: {}", .0.join(", "))]
    SeveralFit(Vec<String>),
    #[error("there is no interface {0}")]
    Missing(String),
    #[error("the radio of {0} is blocked by rfkill")]
    SoftBlocked(String),
    #[error("the radio of {0} is blocked by a hardware switch (rfkill)")]
    HardBlocked(String),
    #[error("{0} is down")]
    Down(String),
    #[error("{0} has no carrier, as it has joined no cell")]
    NoCell(String),
    #[error("{0} has no carrier")]
    NoCarrier(String),
    #[error("the IPv6 address of {0} is still tentative")]
    Tentative(String),
    #[error("another host has the IPv6 address of {0}")]
    DuplicateAddress(String),
    #[error("{0} has no address")]
    NoAddress(String),
}

impl Obstacle {
    /// What keeps the interface from reaching its medium, whether or not it has an address.
    pub(super) fn of_medium(interface: &Interface) -> Option<Obstacle> {
        if interface.is_enabled && interface.has_carrier {
            return None;
        }
        let name = interface.name.clone();
        Some(if is_blocked(&name, "hard") {
            Obstacle::HardBlocked(name)
        } else if is_blocked(&name, "soft") {
            Obstacle::SoftBlocked(name)
        } else if !interface.is_enabled {
            Obstacle::Down(name)
        } else if interface.is_wireless() {
            Obstacle::NoCell(name)
        } else {
            Obstacle::NoCarrier(name)
        })
    }

    pub(super) fn of_addresses(interface: &Interface) -> Obstacle {
        let name = interface.name.clone();
        if interface.has_tentative_address {
            Obstacle::Tentative(name)
        } else if interface.has_duplicate_address {
            Obstacle::DuplicateAddress(name)
        } else {
            Obstacle::NoAddress(name)
        }
    }

    pub(crate) fn remedy(&self) -> String {
        match self {
            Obstacle::NoneFits => {
                "bring one up; `sudo talkaround network up` does it for Wi-Fi ad hoc".to_owned()
            }
            Obstacle::SeveralFit(_) => "name one with --interface".to_owned(),
            Obstacle::Missing(_) => {
                "plug it in, or give --interface a name from `ip link`".to_owned()
            }
            Obstacle::SoftBlocked(_) => {
                "`rfkill unblock wifi`; a Raspberry Pi also needs its Wi-Fi country set".to_owned()
            }
            Obstacle::HardBlocked(_) => {
                "turn on the machine's Wi-Fi switch or key, or enable Wi-Fi in its firmware"
                    .to_owned()
            }
            Obstacle::Down(name) => format!("`ip link set {name} up`"),
            Obstacle::NoCell(_) => {
                "join a cell or an access point; `sudo talkaround network up` joins the fleet's cell".to_owned()
            }
            Obstacle::NoCarrier(_) => {
                "plug in its cable, and switch on what is at the other end".to_owned()
            }
            Obstacle::Tentative(_) => {
                "wait a few seconds, while the system checks that no other host has it".to_owned()
            }
            Obstacle::DuplicateAddress(_) => {
                "give each machine its own MAC address and machine ID; cloned disks share them"
                    .to_owned()
            }
            Obstacle::NoAddress(name) => {
                format!("turn on IPv6 for it, or give it one with `ip addr add ADDRESS dev {name}`")
            }
        }
    }
}

/// `how` is `soft` or `hard`, which are the files of the radio's rfkill switch.
fn is_blocked(interface: &str, how: &str) -> bool {
    let radio = Path::new("/sys/class/net").join(interface).join("phy80211");
    radio.read_dir().into_iter().flatten().flatten().any(|entry| {
        entry.file_name().as_encoded_bytes().starts_with(b"rfkill")
            && std::fs::read_to_string(entry.path().join(how)).is_ok_and(|flag| flag.trim() == "1")
    })
}
