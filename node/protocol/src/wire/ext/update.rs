//! Messages of over-the-air rekeying (OTAR).

use serde::{Deserialize, Serialize};

use crate::base::ids::{DeviceId, ShortAddr};

/// A part of the list of updates that a handset carries: the device that each is for, and its
/// issue.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UpdateInventory(pub Vec<(DeviceId, u32)>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UpdateRequest {
    pub from: ShortAddr,
    pub devices: Vec<DeviceId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UpdateChunk {
    pub to: DeviceId,
    pub serial: u32,
    pub index: u8,
    pub count: u8,
    #[serde(with = "crate::base::crypto::octets")]
    pub bytes: Vec<u8>,
}
