//! Hellos, by which neighbours discover each other and measure the round-trip time (RTT).

use serde::{Deserialize, Serialize};

use crate::base::ids::{KeyTag, NameTag, ShortAddr};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub signed_in: bool,
    /// One bit for each group of the sender's credential.
    pub affiliated: u64,
    pub relays: bool,
    pub on_infrastructure: bool,
    /// It has more than one link.
    pub bridges: bool,
    /// A digest of the parcels that it carries.
    pub updates_digest: u32,
    pub interval_s: u16,
    /// Neighbours that it hears well. Relayed hellos leave this out.
    pub neighbours: Option<Vec<ShortAddr>>,
    /// In a relayed hello: those that it hears well and that do not hear it.
    pub one_way: Vec<ShortAddr>,
    pub echoes: Vec<Echo>,
}

/// Follows each hello, in a message of its own so that released handsets still read the hello.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HelloDigests {
    /// A digest of the alerts that the sender passes on.
    pub alerts: u32,
    /// The sender's selected group, and the key under which it talks there.
    pub group_key: Option<(NameTag, KeyTag)>,
}

/// Gives a neighbour back the clock of its hello, from which it learns the round trip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Echo {
    pub to: ShortAddr,
    pub clock_ms: u16,
    pub held_ms: u16,
}
