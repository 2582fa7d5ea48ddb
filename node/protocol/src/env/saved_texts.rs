//! The texts that a handset keeps across a restart. The field names are the format.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::profile::Credential;
use crate::wire::ext::text::TextRecord;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedTexts {
    pub held: Vec<SavedText>,
    /// The credentials of their authors.
    pub credentials: Vec<Signed<Credential>>,
    /// The texts that made room for newer ones: their reader, author and number.
    pub dropped: Vec<(String, DeviceId, u32)>,
    /// When this was saved, if the time of day was known.
    pub unix_s: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedText {
    /// The user of this handset who got or wrote the text.
    pub reader: String,
    pub record: Signed<TextRecord>,
    pub age_s: u32,
    pub delivered_to: Vec<String>,
}
