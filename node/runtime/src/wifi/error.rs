//! Why a radio cannot be put into its cell, or works less well there.

use std::io;

use miette::Diagnostic;

use super::Mode;

/// Why a radio cannot join or leave the fleet's network.
#[derive(Debug, thiserror::Error, Diagnostic)]
pub enum Error {
    #[error("changing a radio needs root")]
    #[diagnostic(help("run it with sudo"))]
    NotRoot,

    #[error("this machine has no Wi-Fi radio")]
    #[diagnostic(help("plug in an adapter; if there is one, see `dmesg` for missing firmware"))]
    NoRadio,

    #[error("there is no Wi-Fi interface called {0:?}")]
    #[diagnostic(help("`iw dev` lists them"))]
    NoSuchRadio(String),

    #[error("there are several Wi-Fi interfaces: {}", .0.join(", "))]
    #[diagnostic(help("name one with --interface"))]
    SeveralRadios(Vec<String>),

    #[error("the chip of {interface} has no {mode} mode")]
    #[diagnostic(help("{}", instead_of(*mode, *has_other)))]
    LacksMode { interface: String, mode: Mode, has_other: bool },

    #[error("{interface} may not start a cell at {frequency_mhz} MHz: {reason}")]
    #[diagnostic(help(
        "set `country` or another `frequency-mhz` under [wifi] in the fleet file, and issue again"
    ))]
    Frequency { interface: String, frequency_mhz: u16, reason: &'static str },

    #[error("the kernel does not take the country {0}")]
    #[diagnostic(help("install wireless-regdb, and check `country` in the fleet file"))]
    Country(String),

    #[error("{0} is switched off")]
    #[diagnostic(help("turn on its Wi-Fi switch, or leave aeroplane mode"))]
    SwitchedOff(String),

    #[error("{holder} holds {interface}")]
    #[diagnostic(help(
        "stop it, or whatever started it (`ifdown {interface}`, dhcpcd, netplan), or name another radio with --interface"
    ))]
    Held { interface: String, holder: &'static str },

    #[error("{0} took the command to join, but is not in the cell")]
    #[diagnostic(help("stop any other program that manages it, such as iwd or ConnMan"))]
    NotJoined(String),

    #[error("the driver of {0} does not let the multicast rate be set")]
    #[diagnostic(help("the handset goes by `channel-kbit-s` in the fleet file instead"))]
    FixedRate(String),

    #[error("{0} has no address, so the handset cannot use it yet")]
    #[diagnostic(help("turn IPv6 on for it, or give it an IPv4 address"))]
    NoAddress(String),

    #[error("cannot run {program}: {cause}")]
    #[diagnostic(help("install the packages iw and iproute2"))]
    MissingTool { program: &'static str, cause: io::Error },

    #[error("`{command}` failed: {complaint}")]
    ToolFailed { command: String, complaint: String },

    #[error(transparent)]
    #[diagnostic(transparent)]
    File(#[from] crate::Error),
}

fn instead_of(mode: Mode, has_other: bool) -> &'static str {
    match (mode, has_other) {
        (Mode::AdHoc, true) => {
            "it has 802.11s: use `network up --mesh` on every handset, or another adapter"
        }
        (Mode::Mesh, true) => {
            "it has ad hoc mode: leave out --mesh on every handset, or use another adapter"
        }
        (_, false) => {
            "use a USB adapter for which `iw list` shows IBSS or mesh point, or put every handset on one access point"
        }
    }
}
