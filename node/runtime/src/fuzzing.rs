//! Lets the fuzz targets reach the parsers that are private to this crate.

use std::time::SystemTime;

pub use crate::audio::pulse::messages::sound_server;
use crate::gpsd::fix::Receivers;
#[cfg(feature = "libp2p")]
use crate::sidelink::p2p::{tls::CertifiedKey, trunk::Message};
use crate::wifi::iw::{self, Chip, Device};
use crate::wifi::stations;

/// Reads the input as each of the outputs of `iw`.
pub fn iw(output: &[u8]) {
    let text = String::from_utf8_lossy(output);
    Device::parse(&text);
    iw::power_save(&text);
    iw::country(&text);
    stations::rates_in(&text, &text);
    let chip = Chip(text.into_owned());
    chip.has_mode("IBSS");
    chip.sets_multicast_rate();
    chip.objection_to(2437);
}

pub fn gpsd(lines: &[u8]) {
    let mut receivers = Receivers::default();
    for line in lines.split(|octet| *octet == b'\n') {
        receivers.read(line, SystemTime::UNIX_EPOCH);
    }
}

/// Reads the input as each of the things that a libp2p peer may send.
#[cfg(feature = "libp2p")]
pub fn peer(bytes: &[u8]) {
    _ = CertifiedKey::parse(bytes);
    if let Ok(message) = Message::parse(bytes) {
        if let Message::Frame(frame) = &message {
            talkaround_protocol::TrafficClass::of_frame(frame);
        }
        assert_eq!(Message::parse(&message.encode()), Ok(message));
    }
}
