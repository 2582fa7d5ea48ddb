//! Floor control messages: RTCP APP packets named `MCPT` (TS 24.380 clause 8).

use rtcp_types::App;
use rtcp_types::prelude::*;

use super::{Reader, WireError, text};
use crate::base::ids::Ssrc;

const NAME: &str = "MCPT";
/// Fields from this ID up have a length of two octets.
const FIRST_LONG_FIELD: u8 = 192;

/// The bits of the Floor Indicator field (8.2.3.15).
pub(crate) mod indicator {
    pub(crate) const NORMAL: u16 = 0x8000;
    pub(crate) const BROADCAST: u16 = 0x4000;
    pub(crate) const SYSTEM: u16 = 0x2000;
    pub(crate) const EMERGENCY: u16 = 0x1000;
    pub(crate) const IMMINENT_PERIL: u16 = 0x0800;
    pub(crate) const QUEUEING: u16 = 0x0400;
}

/// Values of the Reject Cause field.
pub(crate) mod cause {
    pub(crate) const BUSY: u16 = 1;
    pub(crate) const RECEIVE_ONLY: u16 = 5;
    pub(crate) const QUEUE_FULL: u16 = 7;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subtype {
    Request = 0,
    Granted = 1,
    Taken = 2,
    Deny = 3,
    Release = 4,
    QueuePositionRequest = 8,
    QueuePositionInfo = 9,
}

impl Subtype {
    fn from_code(code: u8) -> Option<Subtype> {
        use Subtype::*;
        [Request, Granted, Taken, Deny, Release, QueuePositionRequest, QueuePositionInfo]
            .into_iter()
            .find(|subtype| *subtype as u8 == code)
    }
}

/// The fields that off-network procedures use (8.2.3). Others are kept as they came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Priority(u8),
    RejectCause { cause: u16, phrase: String },
    QueueInfo { position: u8, priority: u8 },
    UserId(String),
    QueueSize(u16),
    QueuedUserId(String),
    Indicator(u16),
    Ssrc(Ssrc),
    Other { id: u8, value: Vec<u8> },
}

impl Field {
    fn decode(id: u8, bytes: &[u8]) -> Result<Field, WireError> {
        let mut value = Reader(bytes);
        Ok(match id {
            0 => Field::Priority(value.u8()?),
            2 => Field::RejectCause { cause: value.u16()?, phrase: text(value.0)? },
            3 => Field::QueueInfo { position: value.u8()?, priority: value.u8()? },
            6 => Field::UserId(text(bytes)?),
            7 => Field::QueueSize(value.u16()?),
            9 => Field::QueuedUserId(text(bytes)?),
            13 => Field::Indicator(value.u16()?),
            14 => Field::Ssrc(Ssrc(value.number(4)? as u32)),
            _ => Field::Other { id, value: bytes.to_vec() },
        })
    }

    fn encode(&self) -> (u8, Vec<u8>) {
        match self {
            Field::Priority(priority) => (0, vec![*priority, 0]),
            Field::RejectCause { cause, phrase } => {
                (2, [&cause.to_be_bytes(), phrase.as_bytes()].concat())
            }
            Field::QueueInfo { position, priority } => (3, vec![*position, *priority]),
            Field::UserId(uri) => (6, uri.clone().into_bytes()),
            Field::QueueSize(size) => (7, size.to_be_bytes().into()),
            Field::QueuedUserId(uri) => (9, uri.clone().into_bytes()),
            Field::Indicator(bits) => (13, bits.to_be_bytes().into()),
            Field::Ssrc(ssrc) => (14, [&ssrc.0.to_be_bytes()[..], &[0, 0]].concat()),
            Field::Other { id, value } => (*id, value.clone()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FloorMessage {
    pub subtype: Subtype,
    pub ssrc: Ssrc,
    pub fields: Vec<Field>,
}

impl FloorMessage {
    pub(crate) fn decode(bytes: &[u8]) -> Result<FloorMessage, WireError> {
        let packet = App::parse(bytes).map_err(|_| WireError::Invalid("RTCP header"))?;
        // The standard leaves the padding bit clear, and `App::data` trusts a padding count.
        if packet.name() != NAME.as_bytes() || packet.padding().is_some() {
            return Err(WireError::Invalid("RTCP header"));
        }
        let subtype = Subtype::from_code(packet.subtype()).ok_or(WireError::Invalid("subtype"))?;
        let mut reader = Reader(packet.data());
        let mut fields = Vec::new();
        while let Ok(id) = reader.u8() {
            fields.push(Field::decode(id, reader.counted(length_octets(id))?)?);
            // The packet is whole words, so what is left over of a word is this field's padding.
            reader.take(reader.0.len() % 4)?;
        }
        Ok(FloorMessage { subtype, ssrc: Ssrc(packet.ssrc()), fields })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut data = Vec::new();
        for (id, value) in self.fields.iter().map(Field::encode) {
            data.push(id);
            data.extend(&(value.len() as u16).to_be_bytes()[2 - length_octets(id)..]);
            data.extend(value);
            data.resize(data.len().next_multiple_of(4), 0);
        }
        let mut packet = vec![0; App::MIN_PACKET_LEN + data.len()];
        App::builder(self.ssrc.0, NAME)
            .subtype(self.subtype as u8)
            .data(&data)
            .write_into(&mut packet)
            .expect("the data is whole words and the buffer fits it");
        packet
    }

    pub(crate) fn reject_cause(&self) -> Option<u16> {
        self.fields.iter().find_map(|field| match field {
            Field::RejectCause { cause, .. } => Some(*cause),
            _ => None,
        })
    }
}

fn length_octets(id: u8) -> usize {
    if id < FIRST_LONG_FIELD { 1 } else { 2 }
}
