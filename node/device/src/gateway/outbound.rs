//! Makes plain RTP of a group's speech: each Opus frame once, in order, with no redundancy.

use rtp_types::RtpPacketBuilder;
use talkaround_protocol::Time;
use talkaround_voice::{frames, samples_in};

use super::SSRC_MARK;

const OPUS_PAYLOAD_TYPE: u8 = 111;

/// Whose speech a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Stream(u32),
    /// The gateway's own user.
    Local,
}

#[derive(Clone)]
struct Burst {
    origin: Origin,
    /// What is added to the talker's timestamps, so that ours run on from burst to burst.
    offset: u32,
    newest: Option<u32>,
}

#[derive(Clone)]
pub(crate) struct Outbound {
    ssrc: u32,
    sequence: u16,
    burst: Option<Burst>,
}

impl Outbound {
    pub(crate) fn new(random: u32) -> Outbound {
        Outbound {
            ssrc: SSRC_MARK << 16 | random & 0xffff,
            sequence: (random >> 16) as u16,
            burst: None,
        }
    }

    /// Returns the RTP packets for one of ours. There are none during another's burst.
    pub(crate) fn convert(
        &mut self,
        now: Time,
        origin: Origin,
        timestamp: u32,
        payload: &[u8],
    ) -> Vec<Vec<u8>> {
        let offset = (samples_in(now - Time::ZERO) as u32).wrapping_sub(timestamp);
        let burst = self.burst.get_or_insert(Burst { origin, offset, newest: None });
        let mut packets = Vec::new();
        for (older_by, frame) in frames(payload) {
            let start = timestamp.wrapping_sub(older_by);
            let is_new = burst.newest.is_none_or(|newest| start.wrapping_sub(newest) as i32 > 0);
            if burst.origin != origin || !is_new {
                continue;
            }
            self.sequence = self.sequence.wrapping_add(1);
            let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
                .payload_type(OPUS_PAYLOAD_TYPE)
                .marker_bit(burst.newest.replace(start).is_none())
                .sequence_number(self.sequence)
                .timestamp(start.wrapping_add(burst.offset))
                .ssrc(self.ssrc)
                .payload(frame);
            packets.extend(packet.write_vec());
        }
        packets
    }

    /// Ends the burst of anyone else.
    pub(crate) fn make_way_for(&mut self, origin: Origin) {
        self.burst.take_if(|burst| burst.origin != origin);
    }

    pub(crate) fn end(&mut self, origin: Origin) {
        self.burst.take_if(|burst| burst.origin == origin);
    }
}
