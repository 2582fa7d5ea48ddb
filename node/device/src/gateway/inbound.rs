//! Follows one outside talker at a time, and says when their speech begins and ends.

use std::time::Duration;

use rtp_types::RtpPacket;
use talkaround_protocol::Time;
use talkaround_voice::{PlainDecoder, level_db};

use super::SSRC_MARK;
use super::codec::Codec;

/// Outside programs have no floor control. A talker has let go once their packets stop for this long.
const GONE_AFTER: Duration = Duration::from_millis(450);
/// Some programs send all the time, so a talker has also finished after this long below `QUIET_DB`.
const QUIET_FOR: Duration = Duration::from_millis(1500);
const QUIET_DB: f32 = -55.0;
/// Opus always has a dynamic payload type.
const DYNAMIC_TYPES: std::ops::RangeInclusive<u8> = 96..=127;

/// Packets of another codec are reported for this long after the last.
const REPORT_OTHER_CODEC_FOR: Duration = Duration::from_secs(30);
/// These payload types are RFC 3551's other codecs of sound. RTCP on the same port is outside them.
const OTHER_CODECS: std::ops::RangeInclusive<u8> = 0..=18;

#[derive(Clone)]
struct Talker {
    ssrc: u32,
    decoder: Codec<PlainDecoder>,
    heard: Time,
    /// When they were last louder than a pause, if they have been.
    spoke: Option<Time>,
}

#[derive(Clone, Default)]
pub(crate) struct Inbound {
    talker: Option<Talker>,
    other_codec_heard: Option<Time>,
}

impl Inbound {
    /// Takes a datagram, and returns its sound if that is part of a talker's speech.
    pub(crate) fn receive(&mut self, now: Time, datagram: &[u8]) -> Option<Vec<f32>> {
        let packet = RtpPacket::parse(datagram).ok()?;
        let ssrc = packet.ssrc();
        if OTHER_CODECS.contains(&packet.payload_type()) {
            self.other_codec_heard = Some(now);
        }
        if ssrc >> 16 == SSRC_MARK || !DYNAMIC_TYPES.contains(&packet.payload_type()) {
            return None;
        }
        if self
            .talker
            .as_ref()
            .is_none_or(|talker| talker.ssrc != ssrc || now - talker.heard > GONE_AFTER)
        {
            if self.is_talking(now) {
                return None;
            }
            self.talker = Some(Talker { ssrc, decoder: Codec::default(), heard: now, spoke: None });
        }
        let talker = self.talker.as_mut()?;
        let sound =
            talker.decoder.get(PlainDecoder::new)?.push(packet.timestamp(), packet.payload())?;
        talker.heard = now;
        if level_db(&sound) > QUIET_DB {
            talker.spoke = Some(now);
        }
        self.is_talking(now).then_some(sound)
    }

    pub(crate) fn hears_other_codec(&self, now: Time) -> bool {
        self.other_codec_heard.is_some_and(|at| now - at <= REPORT_OTHER_CODEC_FOR)
    }

    pub(crate) fn is_talking(&self, now: Time) -> bool {
        self.talks_until().is_some_and(|until| now < until)
    }

    /// When the talker will have finished, unless more of their speech comes.
    pub(crate) fn talks_until(&self) -> Option<Time> {
        let talker = self.talker.as_ref()?;
        Some((talker.heard + GONE_AFTER).min(talker.spoke? + QUIET_FOR))
    }
}
