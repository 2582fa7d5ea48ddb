//! Joins the protocol core to the voice core.
//!
//! The runtime and the simulator both use this one copy, so that the simulator's figures for speech
//! are those of the product.

use talkaround_protocol::{Conditions, Missing, Packet, Reception, Time, Tone};
use talkaround_voice::{
    self as voice, Arrival, CodecError, Encoder, Levels, Loss, Player, Processor, samples_in,
};

use crate::equipment::Coding;
use crate::output::ToSpeaker;

/// Encodes a microphone's sound into the packets that a handset takes.
pub struct Packetiser {
    processor: Processor,
    encoder: Encoder,
    /// A packet length that the user has fixed, which overrides the fleet's.
    fixed_packet_ms: Option<u8>,
    has_samples: bool,
}

impl Packetiser {
    /// An encoder that has measured nothing yet.
    pub fn new(coding: Coding) -> Result<Packetiser, CodecError> {
        let (processor, fixed_packet_ms) = (Processor::new(!coding.is_raw), coding.packet_ms);
        Ok(Packetiser { processor, encoder: Encoder::new()?, fixed_packet_ms, has_samples: false })
    }

    /// Begins a talk burst, whose RTP timestamps count from `now`.
    pub fn start(&mut self, now: Time) -> Result<(), CodecError> {
        self.has_samples = false;
        self.processor.start();
        self.encoder.start(samples_in(now - Time::ZERO) as u32)
    }

    /// Adapts the bit rate, the packet length and the redundancy to the link.
    pub fn adapt(&mut self, conditions: Conditions) {
        self.encoder.adapt(voice::Conditions {
            loss: loss(conditions.reception),
            crowded: conditions.crowded,
            congested: conditions.congested,
            payload_octets: conditions.payload_octets,
            packet_ms: self.fixed_packet_ms.or(conditions.packet_ms),
        });
    }

    /// Sets the microphone's gain.
    pub fn set_gain_db(&mut self, decibels: f32) {
        self.processor.set_gain_db(decibels);
    }

    /// What has been measured of the microphone.
    pub fn levels(&self) -> Levels {
        self.processor.levels()
    }

    /// Forgets what was measured, because the microphone is another or is to be judged anew.
    pub fn forget_levels(&mut self) {
        self.processor.forget();
    }

    /// Has the next packets repeat frames that a listener has lost.
    pub fn repeat(&mut self, timestamp: u32, samples: u32) {
        self.encoder.repeat(timestamp, samples);
    }

    /// The number of samples that the next packet still needs.
    pub fn samples_wanted(&self) -> usize {
        self.encoder.samples_wanted().saturating_sub(self.processor.samples_waiting())
    }

    /// Takes more sound, and returns the packets that it completes.
    pub fn push(&mut self, sound: &[f32]) -> Result<Vec<Packet>, CodecError> {
        self.has_samples |= !sound.is_empty();
        self.encoder.push(&self.processor.push(sound)).map(for_handset)
    }

    /// Returns the last packets of a burst. A microphone that gave no sound gives none.
    pub fn finish(&mut self) -> Result<Vec<Packet>, CodecError> {
        if !self.has_samples {
            return Ok(Vec::new());
        }
        let last = self.encoder.push(&self.processor.finish())?;
        Ok(for_handset([last, self.encoder.finish()?].concat()))
    }
}

/// Gives a player what a device put out at `now`. Returns the speech that the device should ask its
/// talker for.
pub fn play(
    player: &mut Player,
    now: Time,
    message: ToSpeaker,
) -> Result<Option<Missing>, CodecError> {
    match message {
        ToSpeaker::Play(speech) => {
            let missing = player.receive(Arrival {
                at: (now - Time::ZERO).saturating_sub(speech.held_back),
                stream: speech.stream,
                talker: speech.talker,
                timestamp: speech.timestamp,
                payload: &speech.payload,
                loss: loss(speech.reception),
                can_be_repeated: speech.can_be_repeated,
            })?;
            return Ok(missing.map(|voice::Missing { timestamp, samples }| Missing {
                stream: speech.stream,
                timestamp,
                samples,
            }));
        }
        ToSpeaker::EndStream { stream, cut } => player.end(stream, cut),
        ToSpeaker::Tone(Tone::Alert) => player.sound_alarm(Tone::Alert.notes()),
        ToSpeaker::Tone(
            tone @ (Tone::Emergency
            | Tone::AlertAnswered
            | Tone::NobodyHears
            | Tone::Unanswered
            | Tone::Redirected
            | Tone::WrongKeys
            | Tone::NotPrivate
            | Tone::Fault),
        ) => player.sound_warning(tone.notes()),
        ToSpeaker::Tone(tone) => player.sound(tone.notes()),
        ToSpeaker::Announce(sound) => player.announce(sound),
        ToSpeaker::Recording(recording) => player.play_recording(recording)?,
        ToSpeaker::MakeWay => {
            player.announce(Vec::new());
            player.end_alarms();
        }
        ToSpeaker::CutSpeech => player.cut_speech(),
        ToSpeaker::Volume { db } => player.set_volume_db(db),
        ToSpeaker::ToneVolume { db } => player.set_tone_volume_db(db),
    }
    Ok(None)
}

fn loss(reception: Reception) -> Loss {
    Loss { share: reception.loss, run: reception.run }
}

fn for_handset(packets: Vec<voice::Packet>) -> Vec<Packet> {
    let convert = |voice::Packet { timestamp, samples, is_silent, payload }| Packet {
        timestamp,
        samples,
        is_silent,
        frame_octets: voice::frames(&payload).last().map_or(0, |(_, frame)| frame.len()),
        payload,
    };
    packets.into_iter().map(convert).collect()
}
