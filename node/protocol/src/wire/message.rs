//! The payload of a link frame: messages in postcard, each behind its length.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ext::alert::{AlertDetail, AlertInventory, CarriedAlert};
use super::ext::call::{AckRequest, AckResponse, PrivateDetail};
use super::ext::emergency::{Declaration, EmergencyId};
use super::ext::floor::{FloorClaim, Nack, QueuedRequest, ReceiverReport, TalkBurstId};
use super::ext::hello::Hello;
use super::ext::location::LocationReport;
use super::ext::remote::{Instruction, Outcome};
use super::ext::routing::{
    GroupPosition, Join, JoinQuery, QueryRequest, Recipients, Routes, UnicastAck,
};
use super::ext::text::TextMessage;
use super::ext::update::{UpdateChunk, UpdateInventory, UpdateRequest};
use super::ext::words::WordsPart;
use super::floor::FloorMessage;
use super::frame::Scope;
use super::monp::Monp;
use super::rtp::Rtp;
use crate::base::crypto::{Signed, to_postcard};
use crate::base::ids::{DeviceId, NodeId, ShortAddr};
use crate::profile::{Credential, Member};

/// A message inside a link frame. The order is part of the format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Message {
    Monp(Monp),
    Floor(FloorMessage),
    Rtp(Rtp),
    FloorClaim(FloorClaim),
    /// The arbitrator's queue. With a claim it also marks the frame as the talker's details.
    Queue(Vec<QueuedRequest>),
    /// The request that a floor message answers.
    InReplyTo(TalkBurstId),
    /// How long this speech waited for the grant. A listener must not count that as the link's
    /// delay.
    HeldBack {
        ms: u16,
    },
    Location(LocationReport),
    ReceiverReport(ReceiverReport),
    /// How long an announced call has been silent.
    Idle {
        seconds: u32,
    },
    AckRequest(AckRequest),
    AckResponse(AckResponse),
    Declaration {
        declaration: Signed<Declaration>,
        age_s: u32,
    },
    Alert(AlertDetail),
    /// The alert that an acknowledgement is for.
    AlertAck(EmergencyId),
    Private(PrivateDetail),
    Hello(Hello),
    Credential(Signed<Credential>),
    WhoIs(DeviceId),
    Instruction(Instruction),
    Outcome(Outcome),
    UpdateInventory(UpdateInventory),
    UpdateRequest(UpdateRequest),
    UpdateChunk(UpdateChunk),
    CarriedAlert(CarriedAlert),
    AlertInventory(AlertInventory),
    Routes(Routes),
    Join(Join),
    JoinQuery(JoinQuery),
    Recipients(Recipients),
    GroupPosition(GroupPosition),
    UnicastAck(UnicastAck),
    QueryRequest(QueryRequest),
    Nack(Nack),
    Text(TextMessage),
    Words(Signed<WordsPart>),
}

pub(crate) fn encode(message: &Message) -> Vec<u8> {
    to_postcard(&Octets(&to_postcard(message)))
}

/// Decodes a payload. A message that cannot be read is skipped, and costs none of the others.
pub(crate) fn decode_all(mut payload: &[u8]) -> Vec<Message> {
    let mut messages = Vec::with_capacity(4);
    while let Ok((bytes, rest)) = postcard::take_from_bytes::<&[u8]>(payload) {
        messages.extend(postcard::from_bytes::<Message>(bytes));
        payload = rest;
    }
    messages
}

#[derive(Serialize)]
struct Octets<'a>(#[serde(serialize_with = "crate::base::crypto::octets::serialize")] &'a [u8]);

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

/// A frame that was authentic, new, and opened.
pub(crate) struct Incoming {
    pub node: NodeId,
    pub sender: Arc<Member>,
    pub scope: Scope,
    /// The issue of the sender's profile.
    pub serial: u32,
    pub counter: u64,
    /// The sender's clock, in milliseconds since its start.
    pub clock_ms: u64,
    /// The number of relays that the frame passed.
    pub hops: u8,
    /// The handset that transmitted this copy.
    pub via: ShortAddr,
    pub messages: Vec<Message>,
}
