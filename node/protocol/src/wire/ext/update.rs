//! Messages of over-the-air rekeying (OTAR).

use serde::{Deserialize, Serialize};

use crate::base::ids::{Identity, Short};

/// Part of what a handset carries: for whom, and of which issue.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stock(pub Vec<(Identity, u32)>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Want {
    pub from: Short,
    pub parcels: Vec<Identity>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub to: Identity,
    pub serial: u32,
    pub index: u8,
    pub count: u8,
    #[serde(with = "crate::base::crypto::octets")]
    pub bytes: Vec<u8>,
}
