//! The settings of the whole fleet: its domain, network and timers.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use talkaround_config::ConfigDuration;
use talkaround_protocol::crypto::VerifyingKey;
use talkaround_protocol::profile::{Network, Timers};
use toml::Spanned;

use super::check::{Checked, Checker};

const MAX_DOMAIN_OCTETS: usize = 63;
const MAX_PEERS: usize = 16;

/// The network settings, less what is derived from the authority's key unless the file sets it.
#[derive(Clone, Debug)]
pub(crate) struct NetworkPlan {
    ipv4: Option<Ipv4Addr>,
    ipv6: Option<Ipv6Addr>,
    port: Option<u16>,
    rest: Network,
}

impl NetworkPlan {
    pub(crate) fn under(&self, authority: &VerifyingKey) -> Network {
        // The key is hashed, so that the address shows nothing of it.
        let digest = ring::digest::digest(&ring::digest::SHA256, &authority.0);
        let word = |index: usize| {
            u16::from_be_bytes([digest.as_ref()[2 * index], digest.as_ref()[2 * index + 1]])
        };
        let [high, low] = word(0).to_be_bytes();
        Network {
            // The addresses have organisation-local scope (RFC 2365), and transient site-local
            // scope.
            ipv4: self.ipv4.unwrap_or(Ipv4Addr::new(239, 193, high, low)),
            ipv6: self.ipv6.unwrap_or(Ipv6Addr::new(
                0xff15,
                0,
                0,
                0,
                0,
                word(1),
                word(2) | 0x8000,
                word(3),
            )),
            // The port is below the range that Linux gives to outgoing connections.
            port: self.port.unwrap_or(21_000 + word(4) % 11_000),
            ..self.rest.clone()
        }
    }
}

impl Checker<'_> {
    pub(super) fn domain(self, organization: &str) -> Checked<String> {
        let Some(given) = &self.file.domain else {
            let words = organization
                .split(|c: char| !c.is_ascii_alphanumeric())
                .filter(|word| !word.is_empty());
            let name: String =
                words.collect::<Vec<_>>().join("-").to_lowercase().chars().take(40).collect();
            return Ok(format!(
                "{}.invalid",
                if name.is_empty() { "fleet" } else { name.trim_end_matches('-') }
            ));
        };
        let domain = given.get_ref().trim();
        let is_label = |label: &str| {
            !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        if domain.len() > MAX_DOMAIN_OCTETS || !domain.split('.').all(is_label) {
            return Err(self.mistake(
                given,
                format!("the domain must be a host name of at most {MAX_DOMAIN_OCTETS} characters"),
            ));
        }
        Ok(domain.to_owned())
    }

    pub(super) fn network(self) -> Checked<NetworkPlan> {
        let table = &self.file.network;
        let unicast = "this is not a multicast address";
        if let Some(address) =
            table.address.as_ref().filter(|address| !address.get_ref().is_multicast())
        {
            return Err(self.mistake(address, unicast).advise("use one that begins with 239."));
        } else if let Some(address) =
            table.address6.as_ref().filter(|address| !address.get_ref().is_multicast())
        {
            return Err(self.mistake(address, unicast).advise("use one that begins with ff15:"));
        } else if let Some(length) =
            table.packet_ms.as_ref().filter(|ms| ![10, 20, 40, 60].contains(ms.get_ref()))
        {
            return Err(self
                .mistake(length, "a packet lasts 10, 20, 40 or 60 ms")
                .advise("leave the key out to let it adapt"));
        }
        let peer = |peer: &Spanned<String>| match talkaround_protocol::profile::peer_address(
            peer.get_ref(),
        ) {
            Some(_) => Ok(peer.get_ref().clone()),
            None => Err(self
                .mistake(peer, "this is not a peer's address")
                .advise("write \"192.0.2.1:4470\", or \"/ip4/192.0.2.1/udp/4470/quic-v1\"")),
        };
        Ok(NetworkPlan {
            ipv4: table.address.as_ref().map(|address| *address.get_ref()),
            ipv6: table.address6.as_ref().map(|address| *address.get_ref()),
            port: self.number(&table.port, 1024..=65_534)?,
            rest: Network {
                ipv4: Ipv4Addr::UNSPECIFIED,
                ipv6: Ipv6Addr::UNSPECIFIED,
                port: 0,
                ttl: self.number(&table.ttl, 1..=255)?.unwrap_or(16),
                // CS6, which Wi-Fi maps to its voice class where a frame has a class at all.
                dscp: self.number(&table.dscp, 0..=63)?.unwrap_or(48),
                hop_limit: self.number(&table.hop_limit, 0..=32)?.unwrap_or(32),
                channel_kbit_s: self
                    .number(&table.channel_kbit_s, 100..=10_000_000)?
                    .unwrap_or(1000),
                packet_ms: self.number(&table.packet_ms, 10..=60)?,
                peers: self.list(&table.peers, MAX_PEERS, peer)?,
            },
        })
    }

    pub(super) fn timers(self) -> Checked<Timers> {
        let mut timers = Timers::default();
        let Timers {
            t201,
            c201,
            t203,
            t204,
            c204,
            t205,
            c205,
            t207,
            tfg2,
            tfb1,
            tfp1,
            cfp1,
            tfp2,
            tfp5,
            tfp8,
            private_hang_time,
            tfe1,
            tfe2,
            scan_hold,
            pin_lockout,
        } = &mut timers;
        // Each timer is listed with the fewest milliseconds at which it still works.
        let mut spans = [
            ("t201", t201, 1),
            ("t203", t203, 150),
            ("t204", t204, 100),
            ("t205", t205, 1),
            ("t207", t207, 0),
            ("tfg2", tfg2, 500),
            ("tfb1", tfb1, 1000),
            ("tfp1", tfp1, 5),
            ("tfp2", tfp2, 500),
            ("tfp5", tfp5, 1000),
            ("tfp8", tfp8, 500),
            ("private-hang-time", private_hang_time, 500),
            ("tfe1", tfe1, 500),
            ("tfe2", tfe2, 100),
            ("scan-hold", scan_hold, 0),
            ("pin-lockout", pin_lockout, 0),
        ];
        let mut counters = [("c201", c201), ("c204", c204), ("c205", c205), ("cfp1", cfp1)];
        for (key, value) in &self.file.timers {
            let name = key.get_ref().to_lowercase();
            let plain = value.get_ref().clone();
            let mistyped = |error: toml::de::Error| self.mistake(value, error.message());
            if let Some((_, timer, shortest_ms)) =
                spans.iter_mut().find(|(known, ..)| *known == name)
            {
                let span = Some(Spanned::new(
                    value.span(),
                    plain.try_into::<ConfigDuration>().map_err(mistyped)?,
                ));
                **timer =
                    self.span(&span, Duration::from_millis(*shortest_ms))?.unwrap_or_default().0;
            } else if let Some((_, counter)) = counters.iter_mut().find(|(known, _)| *known == name)
            {
                let count = Some(Spanned::new(value.span(), plain.try_into().map_err(mistyped)?));
                **counter = self.number(&count, 1..=255)?.unwrap_or_default();
            } else {
                let known = spans
                    .iter()
                    .map(|(known, ..)| *known)
                    .chain(counters.iter().map(|(known, _)| *known));
                return Err(self
                    .mistake(key, format!("unknown timer `{key}`"))
                    .suggest(&name, known));
            }
        }
        Ok(timers)
    }
}
