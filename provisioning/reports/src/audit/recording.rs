//! Recorded speech as files that any player opens.

use std::collections::BTreeMap;

use ogg::{PacketWriteEndInfo, PacketWriter};
use talkaround_protocol::api::audit::FIRST_CATCH_UP;
use talkaround_store::Error;
use talkaround_store::audit::Fact;

use super::segment::{Piece, Segment};
use super::zone::Zone;

/// An Opus packet of 10 ms with no data, for which a player conceals the gap.
const NOTHING: ([u8; 1], i64) = ([0x40], 480);
const LONGEST_GAP: i64 = 5 * 48_000;

/// An Opus frame, with its length in samples.
type Frame = (Vec<u8>, i64);

/// The Opus frames in a packet, each with its timestamp and its length in samples.
pub(super) fn frames_of(timestamp: u32, payload: &[u8]) -> impl Iterator<Item = (u32, &[u8], i64)> {
    talkaround_voice::frames(payload).into_iter().filter_map(move |(offset, frame)| {
        Some((timestamp.wrapping_sub(offset), frame, talkaround_voice::frame_length(frame)?))
    })
}

/// One burst, as one handset sent or heard it. The speech itself stays in the log until it is
/// asked for.
#[derive(Clone, Debug)]
pub struct Recording<'a> {
    pub unix_ms: i64,
    pub(super) run: usize,
    pieces: Vec<(&'a Segment, &'a Piece)>,
}

impl<'a> Recording<'a> {
    /// The caller adds the first piece at once.
    pub(super) fn new(run: usize, unix_ms: i64) -> Recording<'a> {
        Recording { unix_ms, run, pieces: Vec::with_capacity(1) }
    }

    pub(super) fn add(&mut self, segment: &'a Segment, piece: &'a Piece) {
        self.pieces.push((segment, piece));
    }

    pub(super) fn first(&self) -> &'a Piece {
        self.pieces[0].1
    }

    /// The user whose profile signed the recording.
    pub(super) fn handset(&self) -> &'a str {
        &self.pieces[0].0.signer.user
    }

    /// Whether the speech was missed, and is recorded as it was played later.
    pub(super) fn is_catch_up(&self) -> bool {
        self.first().burst >= FIRST_CATCH_UP
    }

    /// Whether the handset sent the speech. It numbers those bursts above the ones that it hears.
    pub(super) fn is_own(&self) -> bool {
        !self.is_catch_up() && self.first().burst > u32::MAX.into()
    }

    /// How much speech was recorded, without what was lost.
    pub(super) fn samples(&self) -> i64 {
        self.pieces.iter().map(|(_, piece)| piece.samples).sum()
    }

    /// The name of the file that this recording is exported to, without its extension.
    pub fn file_stem(&self) -> String {
        let plain = |text: &str| {
            text.chars()
                .map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' })
                .take(40)
                .collect::<String>()
        };
        let time = Zone::default().time(self.unix_ms).replace(':', "-");
        format!("{time}_{}_at_{}", plain(&self.first().talker), plain(self.handset()))
    }

    /// Wraps the recorded packets as Ogg Opus (RFC 7845), without encoding them again.
    pub fn to_ogg(&self) -> Result<Vec<u8>, Error> {
        self.to_ogg_with(&[])
    }

    /// Each Opus frame once, by its place in the burst, which counts samples.
    fn frames(&self) -> Result<BTreeMap<i64, Frame>, Error> {
        let (mut frames, mut first) = (BTreeMap::new(), None);
        for (segment, piece) in &self.pieces {
            let mut left = piece.records.clone();
            while let Some(entries) = left.take(&segment.source)? {
                for entry in entries {
                    let Fact::Speech { burst, timestamp, payload, .. } = entry.fact else {
                        continue;
                    };
                    let its = frames_of(timestamp, &payload).filter(|_| burst == piece.burst);
                    for (at, frame, length) in its {
                        let at = i64::from(at.wrapping_sub(*first.get_or_insert(at)) as i32);
                        frames.entry(at).or_insert_with(|| (frame.to_vec(), length));
                    }
                }
            }
        }
        Ok(frames)
    }

    /// Adds the frames in order, with the gaps between them filled.
    fn add_sound(&self, sound: &mut Vec<Frame>) -> Result<(), Error> {
        let mut cursor = None;
        for (at, frame) in self.frames()? {
            let lost = (at - cursor.unwrap_or(at)).clamp(0, LONGEST_GAP) / NOTHING.1;
            cursor = Some(at + frame.1);
            sound.extend((0..lost).map(|_| (NOTHING.0.to_vec(), NOTHING.1)).chain([frame]));
        }
        Ok(())
    }

    /// One file of this recording and of those that follow it in the same burst.
    pub(super) fn to_ogg_with(&self, later: &[&Recording]) -> Result<Vec<u8>, Error> {
        let mut sound = Vec::new();
        self.add_sound(&mut sound)?;
        later.iter().try_for_each(|recording| recording.add_sound(&mut sound))?;
        let serial = self.unix_ms as u32;
        // The header says: version 1, mono, Opus's own delay to skip, 48 kHz, no gain and no
        // channel map.
        let head =
            [&b"OpusHead\x01\x01"[..], &312u16.to_le_bytes(), &48_000u32.to_le_bytes(), &[0; 3]]
                .concat();
        let counted = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let tags = [
            b"OpusTags".to_vec(),
            counted("talkaround"),
            2u32.to_le_bytes().to_vec(),
            counted(&format!("ARTIST={}", self.first().talker)),
            counted(&format!("DATE={}", Zone::default().time(self.unix_ms))),
        ]
        .concat();
        let mut ogg = PacketWriter::new(Vec::new());
        let (mut position, last) = (0, sound.len() + 1);
        for (index, (packet, length)) in [(head, 0), (tags, 0)].into_iter().chain(sound).enumerate()
        {
            position += length as u64;
            let end = match index {
                _ if index == last => PacketWriteEndInfo::EndStream,
                _ if index < 2 || index % 16 == 0 => PacketWriteEndInfo::EndPage,
                _ => PacketWriteEndInfo::NormalPacket,
            };
            ogg.write_packet(packet, serial, end, position).expect("writing to memory cannot fail");
        }
        Ok(ogg.into_inner())
    }
}
