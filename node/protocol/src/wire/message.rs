//! The payload of a link frame: messages in postcard, each behind its length.

use serde::{Deserialize, Serialize};

use super::floor::FloorMessage;
use super::monp::Monp;
use super::rtp::Rtp;
use crate::call::private::PrivateDetail;
use crate::call::roll::{RollAnswer, RollRequest};
use crate::crypto::{Signed, to_postcard};
use crate::emergency::notice::{Case, Notice};
use crate::emergency::received::AlertInventory;
use crate::emergency::record::{AlertDetail, AlertProgress, CarriedAlert};
use crate::floor::{Claim, Report, Ticket, Waiter};
use crate::handset::remote::{Instruction, Outcome};
use crate::ids::Identity;
use crate::location::LocationReport;
use crate::presence::{Hello, HelloDigests};
use crate::profile::Credential;
use crate::update::{Piece, Stock, Want};

/// The order is part of the frame's format: add new messages at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Message {
    Monp(Monp),
    Floor(FloorMessage),
    Rtp(Rtp),
    Claim(Claim),
    /// The arbitrator's queue. With a claim it also marks the frame as the talker's details.
    Queue(Vec<Waiter>),
    /// The request that a floor message answers.
    For(Ticket),
    /// How long this speech waited for the grant, which is no delay of the link's.
    HeldBack {
        ms: u16,
    },
    Location(LocationReport),
    Report(Report),
    /// How long an announced call has been silent.
    Idle {
        seconds: u32,
    },
    RollRequest(RollRequest),
    RollAnswer(RollAnswer),
    Notice {
        notice: Signed<Notice>,
        age_s: u32,
    },
    Alert(AlertDetail),
    /// The alert that an acknowledgement is for.
    About(Case),
    Private(PrivateDetail),
    Hello(Hello),
    Credential(Signed<Credential>),
    WhoIs(Identity),
    Instruction(Instruction),
    Outcome(Outcome),
    Stock(Stock),
    Want(Want),
    Piece(Piece),
    HelloDigests(HelloDigests),
    AlertProgress(AlertProgress),
    CarriedAlert(CarriedAlert),
    AlertInventory(AlertInventory),
}

pub(crate) fn encode(message: &Message) -> Vec<u8> {
    to_postcard(&Octets(&to_postcard(message)))
}

/// Skips what it cannot read, so that a later version may add messages.
pub(crate) fn decode_all(mut payload: &[u8]) -> Vec<Message> {
    let mut messages = Vec::with_capacity(4);
    while let Ok((bytes, rest)) = postcard::take_from_bytes::<&[u8]>(payload) {
        messages.extend(postcard::from_bytes::<Message>(bytes));
        payload = rest;
    }
    messages
}

#[derive(Serialize)]
struct Octets<'a>(#[serde(serialize_with = "crate::crypto::octets::serialize")] &'a [u8]);

/// The first message of a frame that fits a pattern.
macro_rules! find {
    ($frame:expr, $pattern:pat => $value:expr) => {
        $frame.messages.iter().find_map(|message| match message {
            $pattern => Some($value),
            _ => None,
        })
    };
}
pub(crate) use find;
