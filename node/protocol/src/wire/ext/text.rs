//! Text messages, and what members say to each other to pass them on.

use serde::{Deserialize, Serialize};

use crate::base::crypto::{Signable, octets};
use crate::base::ids::{DeviceId, NameTag};

/// Identifies a text. Its author's signature covers this, so nobody can take another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct TextId {
    pub author: DeviceId,
    #[serde(with = "postcard::fixint::be")]
    pub number: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Addressee {
    Group(NameTag),
    User(String),
}

/// What the author signs. Any member of its group can pass it on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TextRecord {
    pub id: TextId,
    pub to: Addressee,
    pub text: String,
}

impl Signable for TextRecord {
    const PURPOSE: &'static str = "text 1";
}

/// These go under the key of the text's group, or of its two handsets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum TextMessage {
    Part(TextPart),
    /// The texts of the group that the sender carries.
    Have(Vec<TextId>),
    Want(Vec<TextId>),
    /// A receipt, which the text's author counts.
    Got(TextId),
    /// The author asks these handsets for a receipt. One that lacks the text asks for it instead.
    Ask {
        id: TextId,
        of: Vec<DeviceId>,
    },
}

/// A piece of a signed record, because the longest does not fit a frame.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TextPart {
    pub id: TextId,
    pub age_s: u32,
    pub index: u8,
    pub count: u8,
    #[serde(with = "octets")]
    pub octets: Vec<u8>,
}
