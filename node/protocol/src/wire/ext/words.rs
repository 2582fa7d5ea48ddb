//! The words of a mayday, in parts that travel with its alert.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Signable;
use crate::base::ids::{DeviceId, KeyTag};

/// What a casualty signs. Anyone can check and carry it, but needs the emergency's key to hear it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct WordsPart {
    pub sender: DeviceId,
    /// The tag of the emergency's key.
    pub key: KeyTag,
    pub index: u16,
    pub length_ms: u16,
    /// A [`Spoken`].
    #[serde(with = "crate::base::crypto::octets")]
    pub sealed: Vec<u8>,
}

impl Signable for WordsPart {
    const PURPOSE: &'static str = "mayday words 1";
}

/// Up to a second of a mayday.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spoken {
    /// The source of the live speech, and the timestamps of the first and the last frame in it. They
    /// show a listener whether it has had these words already.
    pub talker: u32,
    pub timestamps: (u32, u32),
    /// Opus frames, to be played one after another.
    pub frames: Vec<Vec<u8>>,
}
