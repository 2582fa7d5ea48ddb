//! The settings that follow the rest of a profile, in an addendum with a version of its own.

use serde::{Deserialize, Serialize};

use super::ProfileConfig;
use crate::base::crypto::to_postcard;

const ADDENDUM_VERSION: u8 = 2;
/// The statuses of a fleet whose file or issue names none.
pub const USUAL_STATUSES: [&str; 4] = ["available", "en route", "on scene", "returning"];
/// A status goes with every hello, so it must be short.
pub const MAX_STATUS_OCTETS: usize = 32;

/// What `talkaround network up` tunes a radio to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wifi {
    pub frequency_mhz: u16,
    /// An ISO 3166 code in capitals. `None` leaves the system's regulatory domain alone.
    pub country: Option<String>,
    pub multicast_kbit_s: u32,
}

impl Default for Wifi {
    /// Channel 6 is open in every country, and 6 Mbit/s is the most robust OFDM rate.
    fn default() -> Wifi {
        Wifi { frequency_mhz: 2437, country: None, multicast_kbit_s: 6000 }
    }
}

/// The settings that follow a sealed or stored [`ProfileConfig`]. A new version only appends fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Addendum {
    /// `None` if the profile was stored without an addendum.
    pub wifi: Option<Wifi>,
    /// The statuses that a user can choose from. They are there from version 2 on.
    pub statuses: Option<Vec<String>>,
}

impl Addendum {
    /// Encodes these settings, to be appended to a profile.
    pub fn to_octets(&self) -> Vec<u8> {
        let Some(wifi) = &self.wifi else { return Vec::new() };
        to_postcard(&(ADDENDUM_VERSION, wifi, &self.statuses))
    }

    /// Reads every version of the addendum. A profile that was stored without one gives no settings.
    pub fn from_octets(octets: &[u8]) -> Result<Addendum, postcard::Error> {
        if octets.is_empty() {
            return Ok(Addendum::default());
        }
        let ((version, wifi), rest): ((u8, Wifi), _) = postcard::take_from_bytes(octets)?;
        let statuses = if version >= 2 { postcard::from_bytes(rest)? } else { None };
        Ok(Addendum { wifi: Some(wifi), statuses })
    }
}

impl ProfileConfig {
    /// The statuses that the user can choose from.
    pub fn statuses(&self) -> Vec<String> {
        self.addendum.statuses.clone().unwrap_or_else(|| USUAL_STATUSES.map(str::to_owned).to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] = b"\x01\xec\x12\x01\x02CH\xe0\x5d";

    const VERSION_2: &[u8] = b"\x02\xec\x12\x01\x02CH\xe0\x5d\x01\x01\x02up";

    fn swiss(statuses: Option<Vec<String>>) -> Addendum {
        let wifi =
            Wifi { frequency_mhz: 2412, country: Some("CH".to_owned()), multicast_kbit_s: 12_000 };
        Addendum { wifi: Some(wifi), statuses }
    }

    #[test]
    fn each_version_is_read_and_a_later_one_as_far_as_this_one_goes() {
        let current = swiss(Some(vec!["up".to_owned()]));
        assert_eq!(Addendum::from_octets(VERSION_1), Ok(swiss(None)));
        assert_eq!(current.to_octets(), VERSION_2);
        let later = [b"\x03", &VERSION_2[1..], b"more"].concat();
        assert_eq!(Addendum::from_octets(&later), Ok(current));
    }

    #[test]
    fn a_missing_addendum_is_told_from_a_damaged_one() {
        assert_eq!(Addendum::from_octets(&[]), Ok(Addendum::default()));
        assert!(Addendum::from_octets(&VERSION_1[..4]).is_err());
    }
}
