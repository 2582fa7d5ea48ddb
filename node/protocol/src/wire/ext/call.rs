//! Messages for acknowledged call set-up and for private calls.

use serde::{Deserialize, Serialize};

use crate::base::crypto::SealingKey;
use crate::base::ids::{ShortAddr, Ssrc, UserId};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AckRequest {
    pub call_id: u16,
    pub setup_id: u16,
    /// The users whom the caller requires. One who is not affiliated becomes so for this burst.
    pub required: Vec<UserId>,
    pub locate: bool,
    /// The members whose acknowledgements have arrived, and who need not respond again.
    pub acknowledged: Vec<ShortAddr>,
    pub present: Vec<ShortAddr>,
    pub spread_ms: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AckResponse {
    pub setup_id: u16,
    /// With this false, the handset is in reach, but its user has yet to acknowledge.
    pub acknowledged: bool,
}

/// The fields that the standard's private call messages lack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PrivateDetail {
    Invitation { forced: bool, priority: u8 },
    Ephemeral(SealingKey),
    Key { to: Ssrc, sealed: Vec<u8> },
    KeepAlive(EmergencyView),
}

/// Whether one side takes the call to be an emergency, and whose. Every keep-alive carries this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum EmergencyView {
    Normal,
    MyEmergency,
    YourEmergency,
    Changing,
}
