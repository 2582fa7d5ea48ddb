//! Recorded speech as files that any player opens.

use std::collections::BTreeMap;

use ogg::{PacketWriteEndInfo, PacketWriter};

use super::export::time;
use super::row::Recording;

/// An Opus packet of 10 ms with no data, for which a player conceals the gap.
const NOTHING: ([u8; 1], i64) = ([0x40], 480);
const LONGEST_GAP: i64 = 5 * 48_000;

impl Recording {
    /// The name of the file that this recording is exported to.
    pub fn file_name(&self) -> String {
        let plain = |text: &str| {
            text.chars()
                .map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' })
                .take(40)
                .collect::<String>()
        };
        format!(
            "{}_{}_at_{}.opus",
            time(self.unix_ms).replace(':', "-"),
            plain(&self.talker),
            plain(&self.handset)
        )
    }

    /// Wraps the recorded packets as Ogg Opus (RFC 7845), without encoding them again.
    pub fn to_ogg(&self) -> Vec<u8> {
        self.to_ogg_with(&[])
    }

    fn first_timestamp(&self) -> u32 {
        self.packets.first().map_or(0, |(timestamp, _)| *timestamp)
    }

    /// Each Opus frame once, with its length, by its place in the burst. Both count samples.
    fn frames(&self) -> BTreeMap<i64, (&[u8], i64)> {
        let first = self.first_timestamp();
        let mut frames = BTreeMap::new();
        for (timestamp, payload) in &self.packets {
            for (offset, frame) in talkaround_voice::frames(payload) {
                let at = i64::from(timestamp.wrapping_sub(first) as i32) - i64::from(offset);
                frames.extend(
                    talkaround_voice::frame_length(frame).map(|length| (at, (frame, length))),
                );
            }
        }
        frames
    }

    /// How much speech was recorded, without what was lost.
    pub(super) fn samples(&self) -> i64 {
        self.frames().values().map(|(_, length)| length).sum()
    }

    /// The frames in order, with the gaps between them filled.
    fn sound(&self) -> Vec<(&[u8], i64)> {
        let frames = self.frames();
        let mut sound: Vec<(&[u8], i64)> = Vec::new();
        let mut cursor = frames.keys().next().copied().unwrap_or(0);
        for (at, frame @ (_, length)) in frames {
            let lost = (at - cursor).clamp(0, LONGEST_GAP) / NOTHING.1;
            sound.extend(
                std::iter::repeat_n((&NOTHING.0[..], NOTHING.1), lost as usize).chain([frame]),
            );
            cursor = at + length;
        }
        sound
    }

    /// One file of this recording and of those that follow it in the same burst.
    pub(super) fn to_ogg_with(&self, later: &[&Recording]) -> Vec<u8> {
        let pieces = std::iter::once(self).chain(later.iter().copied());
        let sound: Vec<_> = pieces.flat_map(Recording::sound).collect();
        let serial = self.first_timestamp();
        // The header says: version 1, mono, Opus's own delay to skip, 48 kHz, no gain and no
        // channel map.
        let head =
            [&b"OpusHead\x01\x01"[..], &312u16.to_le_bytes(), &48_000u32.to_le_bytes(), &[0; 3]]
                .concat();
        let counted = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let comments = [format!("ARTIST={}", self.talker), format!("DATE={}", time(self.unix_ms))];
        let tags = [
            b"OpusTags".to_vec(),
            counted("talkaround"),
            2u32.to_le_bytes().to_vec(),
            counted(&comments[0]),
            counted(&comments[1]),
        ]
        .concat();
        let mut ogg = PacketWriter::new(Vec::new());
        let mut position = 0;
        let packets = [(&head[..], 0), (&tags[..], 0)].into_iter().chain(sound.iter().copied());
        for (index, (packet, length)) in packets.enumerate() {
            position += length as u64;
            let end = match index {
                _ if index == sound.len() + 1 => PacketWriteEndInfo::EndStream,
                _ if index < 2 || index % 16 == 0 => PacketWriteEndInfo::EndPage,
                _ => PacketWriteEndInfo::NormalPacket,
            };
            ogg.write_packet(packet, serial, end, position).expect("writing to memory cannot fail");
        }
        ogg.into_inner()
    }
}
