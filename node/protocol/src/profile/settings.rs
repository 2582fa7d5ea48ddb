//! Settings of one user, and of the whole fleet.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use multiaddr::{Multiaddr, Protocol};
use serde::{Deserialize, Serialize};
use ts_rs::TS;

use crate::base::crypto::{SealingKey, Secret};
use crate::base::geo::Area;
use crate::base::time::{ms, secs};

/// The settings that the fleet file gives one user.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UserSettings {
    pub pin: Option<Pin>,
    /// How private calls are answered.
    pub answer: AnswerMode,
    pub relay: bool,
    pub emergency: EmergencyPolicy,
    pub location: LocationPolicy,
}

/// A PIN keeps a passer-by from signing in. It is no defence against someone who reads the disk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pin {
    salt: Secret,
    check: Secret,
    pub attempts: u8,
}

impl Pin {
    /// Keeps only a salted hash of `pin`. Sign-in is locked after `attempts` wrong ones.
    pub fn new(pin: &str, salt: Secret, attempts: u8) -> Pin {
        Pin { check: salt.derive(pin), salt, attempts }
    }

    pub(crate) fn is(&self, pin: &str) -> bool {
        self.salt.derive(pin) == self.check
    }
}

/// Whether the handset answers by itself, or its user must.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AnswerMode {
    #[default]
    Automatic,
    Manual,
}

/// Where a user's emergency calls and alerts go, and how others' alerts sound.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EmergencyPolicy {
    /// The group that emergency calls go to. With `None`, they go to the selected group.
    pub group: Option<String>,
    pub alert_to: AlertTarget,
    /// Everyone within this distance gets the alert too.
    pub nearby_m: Option<u32>,
    pub alert_with_call: bool,
    /// The styles that the user may choose from. The first holds until they do.
    pub alert_styles: Vec<AlertStyle>,
}

/// Who a user's alert is addressed to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AlertTarget {
    Selected,
    Group(String),
    User(String),
}

/// How an alert is shown and sounded. It is always shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum AlertStyle {
    /// The alert flashes and sounds again and again, until it is dismissed.
    #[default]
    Siren,
    /// The alert sounds once.
    Tone,
    Silent,
}

/// Who may see a user's position, and when it is sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocationPolicy {
    pub visible_to: Visibility,
    pub triggers: Triggers,
    /// The triggers that apply instead while the user is in the emergency state.
    pub in_emergency: Option<Triggers>,
    /// Outside an emergency, the triggers of the first of these areas that holds the user apply
    /// instead.
    pub in_areas: Vec<(Area, Triggers)>,
}

/// Who may see a user's position.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Visibility {
    #[default]
    Groups,
    Dispatchers,
    Nobody,
}

/// When a location update is sent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Triggers {
    pub on: Vec<Trigger>,
    pub distance_m: Option<u32>,
    pub interval: Option<Duration>,
}

/// An event at which the user's position can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Trigger {
    SignIn,
    PathChange,
    CallStart,
    Alert,
    EmergencyCall,
    ImminentPerilCall,
}

/// The standard's timers and counters, by its names. Those of the floor are least values, which a
/// slow or lossy link raises.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    /// The time between copies of Floor Request.
    pub t201: Duration,
    /// The number of Floor Requests before an idle floor is taken.
    pub c201: u8,
    /// A talker who is not heard for this long has lost the floor.
    pub t203: Duration,
    /// The time between a queued user's retransmitted requests.
    pub t204: Duration,
    /// A place in the queue is lost once this many of those requests are missing.
    pub c204: u8,
    /// The time between copies of Floor Granted or Floor Release.
    pub t205: Duration,
    pub c205: u8,
    /// The time from the talker's warning to the talk limit.
    pub t207: Duration,
    /// The time between announcements of a group call.
    pub tfg2: Duration,
    /// The longest broadcast.
    pub tfb1: Duration,
    /// The time between copies of any private call message (also TFP3, TFP4 and TFP6).
    pub tfp1: Duration,
    /// The most copies of such a message (also CFP3, CFP4 and CFP6).
    pub cfp1: u8,
    /// How long a private call rings (also TFP9).
    pub tfp2: Duration,
    /// The longest private call.
    pub tfp5: Duration,
    /// A private call's emergency priority lapses after this time.
    pub tfp8: Duration,
    /// A private call ends after this much silence.
    pub private_hang_time: Duration,
    /// An alert that has not been retransmitted for this long is marked as out of reach.
    pub tfe1: Duration,
    /// The time between copies of an alert.
    pub tfe2: Duration,
    /// How long the scanner stays on a silent group, in case someone replies.
    pub scan_hold: Duration,
    /// How long sign-in is refused after too many wrong PINs.
    pub pin_lockout: Duration,
}

impl Default for Timers {
    fn default() -> Timers {
        Timers {
            t201: ms(6),
            c201: 4,
            t203: ms(450),
            t204: secs(1),
            c204: 7,
            t205: ms(8),
            c205: 4,
            t207: secs(3),
            tfg2: secs(10),
            tfb1: secs(300),
            tfp1: ms(60),
            cfp1: 50,
            tfp2: secs(30),
            tfp5: secs(3600),
            tfp8: secs(180),
            private_hang_time: secs(300),
            tfe1: secs(30),
            tfe2: secs(2),
            scan_hold: secs(2),
            pin_lockout: secs(300),
        }
    }
}

/// The fleet's addresses, and what is known of its links.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Network {
    pub ipv4: Ipv4Addr,
    pub ipv6: Ipv6Addr,
    pub port: u16,
    pub ttl: u8,
    pub dscp: u8,
    /// The most times that a frame is relayed.
    pub hop_limit: u8,
    /// The channel's multicast rate, by which its load is judged.
    pub channel_kbit_s: u32,
    /// The length of speech packets. With `None`, it adapts to the link.
    pub packet_ms: Option<u8>,
    /// The libp2p addresses to connect to.
    pub peers: Vec<String>,
}

/// Reads `192.0.2.1:4470`, an address alone, or a libp2p address such as
/// `/ip4/192.0.2.1/udp/4470/quic-v1`. An address alone gets port 0, for the fleet's own.
pub fn peer_address(text: &str) -> Option<SocketAddr> {
    if let Ok(ip) = text.parse() {
        return Some(SocketAddr::new(ip, 0));
    }
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    // A peer's ID is not needed, because the fleet's key decides who is admitted.
    let without_id = text.split_once("/p2p/").map_or(text, |(address, _)| address);
    let multiaddr: Multiaddr = without_id.parse().ok()?;
    match multiaddr.iter().collect::<Vec<_>>()[..] {
        [Protocol::Ip4(ip), Protocol::Udp(port), Protocol::QuicV1] => Some((ip, port).into()),
        [Protocol::Ip6(ip), Protocol::Udp(port), Protocol::QuicV1] => Some((ip, port).into()),
        _ => None,
    }
}

/// What a handset writes to its audit log, and the key that the log is sealed to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuditPolicy {
    pub key: SealingKey,
    pub record_speech: bool,
    pub max_octets: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_is_an_ip_address_a_socket_address_or_a_quic_multiaddr() {
        for (text, address) in [
            ("192.0.2.1", Some("192.0.2.1:0")),
            ("[2001:db8::1]:4470", Some("[2001:db8::1]:4470")),
            ("/ip4/192.0.2.1/udp/4470/quic-v1/p2p/anyone", Some("192.0.2.1:4470")),
            ("/ip6/2001:db8::1/udp/4470/quic-v1", Some("[2001:db8::1]:4470")),
            ("/ip4/192.0.2.1/tcp/4470", None),
            ("example.org", None),
        ] {
            assert_eq!(
                peer_address(text),
                address.map(|address| address.parse().unwrap()),
                "{text}"
            );
        }
    }
}
