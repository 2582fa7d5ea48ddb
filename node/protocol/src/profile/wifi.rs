//! The fleet's Wi-Fi settings, and the addendum in which they travel.

use serde::{Deserialize, Serialize};

use crate::base::crypto::to_postcard;

const ADDENDUM_VERSION: u8 = 1;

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

/// The settings that follow a sealed assignment or a stored profile. The first release stops
/// reading before them, so it still opens both. A later version may only append fields.
#[derive(Serialize, Deserialize)]
struct Addendum {
    version: u8,
    wifi: Wifi,
}

impl Wifi {
    /// Encodes these settings, to be appended to a profile.
    pub fn to_addendum(&self) -> Vec<u8> {
        to_postcard(&Addendum { version: ADDENDUM_VERSION, wifi: self.clone() })
    }

    /// Gives `None` for no octets, which is what the first release writes.
    pub fn from_addendum(octets: &[u8]) -> Result<Option<Wifi>, postcard::Error> {
        if octets.is_empty() {
            return Ok(None);
        }
        let addendum: Addendum = postcard::from_bytes(octets)?;
        Ok(Some(addendum.wifi))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] = b"\x01\xec\x12\x01\x02CH\xe0\x5d";

    fn swiss() -> Wifi {
        Wifi { frequency_mhz: 2412, country: Some("CH".to_owned()), multicast_kbit_s: 12_000 }
    }

    #[test]
    fn the_octets_of_version_1_stay_as_they_are() {
        assert_eq!(swiss().to_addendum(), VERSION_1);
    }

    #[test]
    fn a_later_version_is_read_as_far_as_this_one_goes() {
        let later = [b"\x02", &VERSION_1[1..], b"more"].concat();
        assert_eq!(Wifi::from_addendum(&later), Ok(Some(swiss())));
    }

    #[test]
    fn a_missing_addendum_is_told_from_a_damaged_one() {
        assert_eq!(Wifi::from_addendum(&[]), Ok(None));
        assert!(Wifi::from_addendum(&VERSION_1[..4]).is_err());
    }
}
