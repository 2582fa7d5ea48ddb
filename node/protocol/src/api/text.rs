//! Texts as a user is shown them.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::CallTarget;

/// The most characters of a text.
pub const MAX_TEXT_CHARACTERS: usize = 500;

/// A text that the user has got or written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
pub struct TextInfo {
    /// The same on every handset.
    pub id: String,
    /// The author.
    pub user: String,
    pub alias: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The user whom a text without a group is for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
    pub text: String,
    pub age_s: u32,
    /// The user has not yet said that they have read it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unread: bool,
    /// For the user's own text, those whose handsets have it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delivered_to: Option<Vec<String>>,
}

/// The texts of one group, or those between the user and one other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
pub struct Conversation {
    #[serde(flatten)]
    pub with: CallTarget,
    /// The number of texts that can be read, and of those that have not been.
    pub texts: usize,
    pub unread: usize,
}

/// Some texts, the oldest of them first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextPage {
    pub texts: Vec<TextInfo>,
    /// The number of texts before these.
    pub earlier: usize,
}
