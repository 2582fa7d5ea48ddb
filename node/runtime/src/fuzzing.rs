//! Lets the fuzz targets reach the parsers that are private to this crate.

use std::time::SystemTime;

use crate::gpsd::fix::Receivers;
#[cfg(feature = "libp2p")]
use crate::sidelink::p2p::{tls::CertifiedKey, trunk::Message};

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
            talkaround_protocol::Class::of_frame(frame);
        }
        assert_eq!(Message::parse(&message.encode()), Ok(message));
    }
}
