//! The session description in call set-up (TS 24.379 10.2.1.1.2).
//!
//! Every message really travels in a link frame. The ports serve only to make a packet capture look
//! like the standard's traffic.

use std::net::Ipv4Addr;

use super::rtp::{OPUS_PAYLOAD_TYPE, REDUNDANCY_PAYLOAD_TYPE};

pub(crate) const MONP_PORT: u16 = 8809;
pub(crate) const SPEECH_PORT: u16 = 20000;
/// This port is odd because Wireshark looks for RTCP on odd ports without being told to.
pub(crate) const FLOOR_PORT: u16 = 20003;

pub(crate) fn describe(call_id: u16, address: Ipv4Addr, queueing: bool) -> String {
    let queueing = if queueing { "a=fmtp:MCPTT mc_queueing\r\n" } else { "" };
    format!(
        "v=0\r\no=- {call_id} 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 {address}/255\r\nt=0 0\r\n\
         m=audio {SPEECH_PORT} RTP/AVP {REDUNDANCY_PAYLOAD_TYPE} {OPUS_PAYLOAD_TYPE}\r\n\
         i=speech\r\na=rtpmap:{REDUNDANCY_PAYLOAD_TYPE} red/48000/2\r\n\
         a=fmtp:{REDUNDANCY_PAYLOAD_TYPE} {OPUS_PAYLOAD_TYPE}/{OPUS_PAYLOAD_TYPE}\r\n\
         a=rtpmap:{OPUS_PAYLOAD_TYPE} opus/48000/2\r\n\
         m=application {FLOOR_PORT} udp MCPTT\r\n{queueing}"
    )
}

pub(crate) fn offers_opus(sdp: &str) -> bool {
    sdp.lines().any(|line| line.starts_with("a=rtpmap:") && line.contains(" opus/48000"))
}
