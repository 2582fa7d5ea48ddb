//! The ad hoc cell or 802.11s mesh that a whole fleet shares.

use std::fmt;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use talkaround_protocol::profile::{Profile, Wifi};

/// The kind of Wi-Fi network that a radio joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    AdHoc,
    Mesh,
}

impl Mode {
    /// The name that `iw` prints for an interface of this mode.
    pub(super) fn iw_name(self) -> &'static str {
        match self {
            Mode::AdHoc => "IBSS",
            Mode::Mesh => "mesh point",
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Mode::AdHoc => "ad hoc",
            Mode::Mesh => "802.11s mesh",
        })
    }
}

/// The Wi-Fi network of a fleet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cell {
    pub mode: Mode,
    /// The SSID, or the mesh ID.
    pub name: String,
    /// A fixed BSSID keeps ad hoc radios that start apart from forming separate cells.
    pub bssid: String,
    pub frequency_mhz: u16,
    pub country: Option<String>,
    pub multicast_kbit_s: u32,
}

impl Cell {
    /// Beacons carry the name and the BSSID in the clear, so both are a hash of the authority's
    /// key and tell nothing of the organisation.
    pub fn of(profile: &Profile, mode: Mode) -> Cell {
        let input = [b"wi-fi cell 1".as_slice(), &profile.authority.0].concat();
        let digest = ring::digest::digest(&ring::digest::SHA256, &input);
        let hex: Vec<_> = digest.as_ref().chunks(1).map(|octet| HEXLOWER.encode(octet)).collect();
        let Wifi { frequency_mhz, country, multicast_kbit_s } =
            profile.config.addendum.wifi.clone().unwrap_or_default();
        Cell {
            mode,
            name: format!("talkaround-{}", hex[..4].concat()),
            // 02 marks a locally administered unicast address.
            bssid: format!("02:{}", hex[4..9].join(":")),
            frequency_mhz,
            country,
            multicast_kbit_s,
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mode {
            Mode::AdHoc => write!(out, "ad hoc cell {} ({})", self.name, self.bssid)?,
            Mode::Mesh => write!(out, "802.11s mesh {}", self.name)?,
        }
        write!(out, " at {} MHz", self.frequency_mhz)
    }
}
