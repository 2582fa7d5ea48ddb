//! The link frame, which stands in for PC5: sealed, signed, and tagged at each hop.

pub(crate) mod drops;
pub(crate) mod frame;
pub(crate) mod key_check;
pub(crate) mod keyring;
pub(crate) mod relay;
pub(crate) mod sessions;

use std::sync::Arc;

use crate::ids::{Identity, NameTag, Station};
use crate::profile::Credential;
use crate::wire::message::Message;

/// Who can open a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    /// Every handset that the authority ever issued, however old its profile.
    Link,
    /// Every handset that is not revoked.
    Fleet,
    Group(NameTag),
    /// One other handset.
    Pair(Identity),
    /// The private call in progress.
    Call,
}

/// A frame that was authentic, new, and opened.
pub(crate) struct Incoming {
    pub station: Station,
    pub credential: Arc<Credential>,
    pub scope: Scope,
    /// The issue of the sender's profile.
    pub serial: u32,
    pub counter: u64,
    /// The sender's, from its start.
    pub clock_ms: u64,
    /// Relays that it passed.
    pub hops: u8,
    pub messages: Vec<Message>,
}
