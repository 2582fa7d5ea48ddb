//! The identifiers on the air. None of them tells an outsider a name.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! identifier {
    ($(#[$doc:meta])* $visibility:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        $visibility struct $name(#[serde(with = "postcard::fixint::be")] pub u32);

        impl fmt::Debug for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(formatter, "{:08x}", self.0)
            }
        }
    };
}

identifier! {
    /// Identifies a handset by a hash of its public key. The authority keeps these distinct within
    /// its fleet.
    pub DeviceId
}
identifier! {
    /// RTP's source identifier, drawn afresh at each start.
    pub(crate) Ssrc
}
identifier! {
    /// Names the key that a frame is sealed under.
    pub(crate) KeyTag
}
identifier! {
    /// A hash that stands for a group's or a user's name, inside credentials and sealed messages.
    pub NameTag
}

identifier! {
    /// Identifies a fleet by a hash of its authority's public key.
    pub FleetId
}

/// Identifies a user. Another fleet's user of the same name is someone else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UserId {
    pub(crate) fleet: FleetId,
    pub(crate) tag: NameTag,
}

/// Identifies a group. Another fleet's group of the same name is another group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct GroupId {
    pub(crate) fleet: FleetId,
    pub(crate) tag: NameTag,
}

/// Whatever is signed names users and groups by their tags alone, and means those of its signer's
/// fleet.
impl FleetId {
    pub(crate) fn user(self, tag: NameTag) -> UserId {
        UserId { fleet: self, tag }
    }

    pub(crate) fn group(self, tag: NameTag) -> GroupId {
        GroupId { fleet: self, tag }
    }
}

impl NameTag {
    /// The tag of a user's or a group's name.
    pub fn of(name: &str) -> NameTag {
        NameTag(short_hash(name.as_bytes()))
    }
}

/// Identifies one start of a handset. Two handsets that were cloned from one disk share a device
/// ID, but not a node ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct NodeId {
    pub device: DeviceId,
    pub ssrc: Ssrc,
}

impl NodeId {
    pub(crate) fn new(device: DeviceId, session: u64) -> NodeId {
        NodeId { device, ssrc: Ssrc(session as u32) }
    }

    /// The node's 16-bit address in lists of neighbours. A handset draws another if it finds that
    /// its address is shared.
    pub(crate) fn short(self) -> ShortAddr {
        self.ssrc.short()
    }
}

impl Ssrc {
    pub(crate) fn short(self) -> ShortAddr {
        ShortAddr(self.0 as u16)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ShortAddr(#[serde(with = "postcard::fixint::be")] pub u16);

pub(crate) fn short_hash(bytes: &[u8]) -> u32 {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    u32::from_be_bytes(*digest.as_ref().first_chunk().expect("SHA-256 has 32 octets"))
}

/// One of a handset's sidelinks. The driver numbers its radios from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkId {
    /// A radio, which reaches whoever is in range.
    Radio(u8),
    /// A routed network, which reaches everyone on it, so that nothing is relayed within it.
    Infrastructure,
}

/// The highest frame counter that was received in one session. It is stored, to keep replays out
/// after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplayMark {
    pub device: DeviceId,
    pub session: u64,
    pub counter: u64,
}
