//! The time for which a frame occupies the radio channel.

use std::time::Duration;

/// The octets of the UDP, IPv4, LLC and 802.11 headers and of the checksum.
const FRAMING_OCTETS: u64 = 64;

/// How long a frame occupies a Wi-Fi channel that sends multicast at `kbit_s`.
pub fn airtime(frame_octets: usize, kbit_s: u32) -> Duration {
    // Access to the channel takes the preamble, the gap before it and the mean back-off. Rates
    // below 6 Mbit/s use 802.11b, and the others OFDM.
    let access_us = if kbit_s < 6000 { 192 + 50 + 310 } else { 20 + 34 + 68 };
    let bits = (frame_octets as u64 + FRAMING_OCTETS) * 8;
    Duration::from_micros(access_us + bits * 1000 / u64::from(kbit_s.max(1)))
}

/// How long a unicast frame and its acknowledgement occupy a Wi-Fi channel at `kbit_s`.
pub(crate) fn unicast_airtime(frame_octets: usize, kbit_s: u32) -> Duration {
    let acknowledgement_us = if kbit_s < 6000 { 10 + 192 + 112 } else { 16 + 28 };
    airtime(frame_octets, kbit_s) + Duration::from_micros(acknowledgement_us)
}
