//! Redundant audio (RFC 2198): each packet carries earlier Opus frames along with the newest.

const OPUS_PAYLOAD_TYPE: u8 = 111;
const MORE_FOLLOW: u8 = 0x80;
pub(crate) const MAX_OFFSET: u32 = (1 << 14) - 1;
const MAX_LENGTH: usize = (1 << 10) - 1;
pub(crate) const HEADER_OCTETS: usize = 4;

/// Builds a packet. Each of `repeats` is a frame with the number of samples by which it is older
/// than `newest`. One that the format cannot hold is left out.
pub(crate) fn pack(newest: &[u8], repeats: &[(u32, &[u8])]) -> Vec<u8> {
    let repeats =
        repeats.iter().filter(|(offset, frame)| *offset <= MAX_OFFSET && frame.len() <= MAX_LENGTH);
    let mut payload = Vec::new();
    for (offset, frame) in repeats.clone() {
        let header =
            u32::from(MORE_FOLLOW | OPUS_PAYLOAD_TYPE) << 24 | offset << 10 | frame.len() as u32;
        payload.extend(header.to_be_bytes());
    }
    payload.push(OPUS_PAYLOAD_TYPE);
    payload.extend(repeats.flat_map(|(_, frame)| *frame).chain(newest));
    payload
}

/// The Opus frames of a packet, each with how many samples it lies before the packet's timestamp.
/// The newest is last. A malformed packet has none.
pub fn frames(payload: &[u8]) -> Vec<(u32, &[u8])> {
    unpack(payload).unwrap_or_default()
}

fn unpack(mut payload: &[u8]) -> Option<Vec<(u32, &[u8])>> {
    let mut headers = Vec::new();
    while payload.first()? & MORE_FOLLOW != 0 {
        let (header, rest) = payload.split_first_chunk()?;
        headers.push(u32::from_be_bytes(*header));
        payload = rest;
    }
    let mut data = payload.strip_prefix(&[OPUS_PAYLOAD_TYPE])?;
    let mut frames = Vec::with_capacity(headers.len() + 1);
    for header in headers {
        frames.push((header >> 10 & MAX_OFFSET, data.split_off(..header as usize & MAX_LENGTH)?));
    }
    frames.push((0, data));
    Some(frames)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_has_the_layout_of_rfc_2198() {
        let payload = pack(b"new", &[(960, b"ab")]);
        assert_eq!(payload, b"\xef\x0f\x00\x02\x6fabnew");
        assert_eq!(frames(&payload), [(960, &b"ab"[..]), (0, b"new")]);
    }

    #[test]
    fn a_packet_cut_inside_a_repeat_has_no_frames() {
        let payload = pack(b"new", &[(960, b"ab")]);
        assert!((0..7).all(|length| frames(&payload[..length]).is_empty()));
    }
}
