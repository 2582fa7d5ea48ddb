//! The stored form of alerts and of their cancellations. Its field names are the format.

use serde::{Deserialize, Serialize};

use super::calendar::Moment;
use super::rows::{Restorer, SavedState};
use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::profile::Credential;
use crate::wire::ext::alert::{AlertRecord, Audience};
use crate::wire::ext::emergency::Declaration;
use crate::wire::ext::location::{Coding, Fix};
use crate::wire::ext::words::WordsPart;

const ALERT_ROW: &str = "alert/";
/// An alert's words have a row of their own, because they are long and seldom change.
pub(crate) const WORDS_ROW: &str = "words/";
pub(crate) const CANCELLED_ROW: &str = "cancelled";
/// The credentials of everyone who signed any of this, since the profile may lack them.
pub(crate) const SIGNERS_ROW: &str = "signers";

/// A fix in the stored state. Its field names, and those of [`Fix`], are the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedFix {
    pub fix: Fix,
    pub taken: Moment,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedAlert {
    pub sender: Credential,
    pub id: u32,
    pub is_own: bool,
    pub temporary: bool,
    pub group: Option<String>,
    pub audience: Audience,
    pub raised: Moment,
    pub heard: Moment,
    pub is_first_hand: bool,
    pub position: Option<(SavedFix, Coding)>,
    pub record: Option<SavedRecord>,
    pub answers: Vec<SavedDeclaration>,
    pub sender_knows_answer: bool,
    pub display: Display,
}

#[derive(Serialize, Deserialize)]
struct SavedWords {
    of: (DeviceId, u32),
    parts: Vec<Signed<WordsPart>>,
}

impl SavedAlert {
    fn key(&self) -> (DeviceId, u32) {
        (self.sender.keys.device(), self.id)
    }

    pub(crate) fn put(&self, rows: &mut SavedState, words: Vec<Signed<WordsPart>>) {
        let of @ (handset, id) = self.key();
        rows.put(format!("{ALERT_ROW}{handset:?}{id:08x}"), self);
        if !words.is_empty() {
            rows.put(format!("{WORDS_ROW}{handset:?}{id:08x}"), &SavedWords { of, parts: words });
        }
    }

    /// Every stored alert, with its words.
    pub(crate) fn all(rows: &mut Restorer) -> Vec<(SavedAlert, Vec<Signed<WordsPart>>)> {
        let mut words: Vec<SavedWords> = rows.all(WORDS_ROW);
        let with_words = |alert: SavedAlert| {
            let parts = words
                .extract_if(.., |words| words.of == alert.key())
                .flat_map(|it| it.parts)
                .collect();
            (alert, parts)
        };
        rows.all(ALERT_ROW).into_iter().map(with_words).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedRecord {
    pub signed: Signed<AlertRecord>,
    pub signed_at: Moment,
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
