//! Text messages, and what handsets say to each other to pass them on.

use serde::{Deserialize, Serialize};

use super::alert::SealedCopy;
use crate::base::crypto::{Signable, Signed, octets};
use crate::base::ids::{DeviceId, NameTag};

/// Identifies a text or a receipt. Its author's signature covers this, so nobody can take another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct TextId {
    pub author: DeviceId,
    /// It counts up from a random number at each start.
    #[serde(with = "postcard::fixint::be")]
    pub number: u32,
}

impl std::fmt::Display for TextId {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:08x}{:08x}", self.author.0, self.number)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Addressee {
    Group(NameTag),
    User(String),
}

/// What a user has written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TextRecord {
    pub id: TextId,
    pub to: Addressee,
    pub text: String,
}

impl Signable for TextRecord {
    const PURPOSE: &'static str = "text 1";
}

/// Something that any handset of the fleet may carry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Post {
    pub id: TextId,
    pub content: Content,
}

impl Signable for Post {
    const PURPOSE: &'static str = "post 1";
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Content {
    /// A text for one user.
    Letter {
        /// The letter's own key, for each handset of its reader and for that of its writer.
        keys: Vec<SealedCopy>,
        /// A [`TextRecord`], sealed to that key.
        #[serde(with = "octets")]
        sealed: Vec<u8>,
    },
    /// Says that the post's author has this letter.
    Receipt(TextId),
}

/// What handsets store and pass on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    /// It travels only under the key of its group.
    GroupText(Signed<TextRecord>),
    Post(Signed<Post>),
}

/// A list of records is cut into this many buckets, and a set of buckets has one bit for each.
pub(crate) const BUCKETS: usize = u32::BITS as usize;

impl TextId {
    pub(crate) fn bucket(self) -> usize {
        (self.author.0 ^ self.number) as usize % BUCKETS
    }
}

/// These go under the key of a group, of two handsets, or for posts under that of the fleet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum TextMessage {
    Part(TextPart),
    /// All that the sender carries in these buckets.
    Have {
        buckets: u32,
        ids: Vec<TextId>,
    },
    Want(Vec<TextId>),
    /// Receipts, which the texts' author counts.
    Got(Vec<TextId>),
    /// The author asks these handsets for receipts. One that lacks a text asks for it instead.
    Ask {
        ids: Vec<TextId>,
        of: Vec<DeviceId>,
    },
    /// A digest of each bucket, in place of a long list.
    Summary(Vec<u32>),
}

/// A piece of a [`Record`], because the longest does not fit a frame.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TextPart {
    pub id: TextId,
    /// It is exact enough to put texts in the order in which they were written.
    pub age_ms: u64,
    /// The record is older than that, by an unknown time.
    pub is_older: bool,
    pub index: u8,
    pub count: u8,
    #[serde(with = "octets")]
    pub octets: Vec<u8>,
}
