//! Speech packets (RFC 3550): Opus (RFC 7587) inside redundancy blocks (RFC 2198).

use rtp_types::{RtpPacket, RtpPacketBuilder};

use super::WireError;
use crate::base::ids::Ssrc;

pub(crate) const REDUNDANCY_PAYLOAD_TYPE: u8 = 99;
pub(crate) const OPUS_PAYLOAD_TYPE: u8 = 111;
pub(crate) const SAMPLES_A_MS: u32 = 48;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rtp {
    /// The marker bit, which is set on the first packet of a burst.
    pub marker: bool,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: Ssrc,
    pub payload: Vec<u8>,
}

impl Rtp {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Rtp, WireError> {
        let packet = RtpPacket::parse(bytes).map_err(|_| WireError::Invalid("RTP header"))?;
        if packet.payload_type() != REDUNDANCY_PAYLOAD_TYPE {
            return Err(WireError::Invalid("payload type"));
        }
        Ok(Rtp {
            marker: packet.marker_bit(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            ssrc: Ssrc(packet.ssrc()),
            payload: packet.payload().to_vec(),
        })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(REDUNDANCY_PAYLOAD_TYPE)
            .marker_bit(self.marker)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc.0)
            .payload(&self.payload)
            .write_vec_unchecked()
    }
}
