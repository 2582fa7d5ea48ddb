//! The stored form of alerts and of their cancellations. Its field names are the format.

use serde::{Deserialize, Serialize};

use crate::base::crypto::Signed;
use crate::profile::Credential;
use crate::wire::ext::alert::{AlertRecord, Audience};
use crate::wire::ext::emergency::Declaration;
use crate::wire::ext::location::{Fix, LocationReport};
use crate::wire::ext::words::WordsPart;

/// A fix in the stored state. Its field names, and those of [`Fix`], are the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedFix {
    pub fix: Fix,
    pub age_s: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedAlerts {
    /// The time of day at which the ages were right, if it was known.
    pub unix_s: Option<u64>,
    pub standing: Vec<SavedAlert>,
    pub cancelled: Vec<SavedDeclaration>,
    /// Those of everyone who signed any of this, since the profile may lack them.
    pub credentials: Vec<Signed<Credential>>,
    /// The user's last fix, for an alert.
    pub own_fix: Option<SavedFix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedAlert {
    pub sender: Credential,
    pub id: u32,
    pub is_own: bool,
    pub temporary: bool,
    pub group: Option<String>,
    pub audience: Audience,
    pub age_s: u32,
    pub heard_s: u32,
    pub is_first_hand: bool,
    pub position: Option<(SavedFix, LocationReport)>,
    pub record: Option<SavedRecord>,
    pub answers: Vec<SavedDeclaration>,
    pub sender_knows_answer: bool,
    pub display: Display,
    #[serde(default)]
    pub words: Vec<Signed<WordsPart>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedRecord {
    pub signed: Signed<AlertRecord>,
    pub age_s: u32,
    /// A stored record may be one that this user signed in the sender's place.
    pub witness: Option<String>,
}

/// A declaration whose signature was checked when it came, and the user who signed it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedDeclaration {
    pub signed: Signed<Declaration>,
    pub by: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Display {
    NotShown,
    Sounding,
    Dismissed,
    Forgotten,
}
