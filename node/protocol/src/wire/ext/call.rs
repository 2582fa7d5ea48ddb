//! Messages for acknowledged call set-up and for private calls.

use serde::{Deserialize, Serialize};

use crate::base::crypto::SealingKey;
use crate::base::ids::{NameTag, Short, Ssrc};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RollRequest {
    pub call_id: u16,
    pub roll: u16,
    /// Affiliated for the transmission, if they are not.
    pub required: Vec<NameTag>,
    pub locate: bool,
    /// Those who need not answer again.
    pub acknowledged: Vec<Short>,
    pub present: Vec<Short>,
    pub spread_ms: u16,
}

impl RollRequest {
    pub(crate) fn requires(&self, user: &str) -> bool {
        self.required.contains(&NameTag::of(user))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RollAnswer {
    pub roll: u16,
    /// Otherwise the handset is there, and its user has yet to acknowledge.
    pub acknowledged: bool,
}

/// What the standard's private call messages lack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PrivateDetail {
    Invitation { forced: bool, priority: u8 },
    Ephemeral(SealingKey),
    Key { to: Ssrc, sealed: Vec<u8> },
    StillHere(Standing),
}

/// What one side takes the call to be. Each keep-alive says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    Normal,
    MyEmergency,
    YourEmergency,
    Changing,
}
