//! Encodes and plays speech with the shipped voice crate, in virtual time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use talkaround_device::Packetiser;
use talkaround_protocol::{Audio, Packet, Time};
use talkaround_voice::{Player, RATE, samples_in};

use super::{Due, World};

/// The length of sound that a simulated sound card asks for at a time.
const PLAYER_PERIOD: Duration = Duration::from_millis(5);
const CODEC_DELAY: Duration = Duration::from_micros(6500);
/// The size of 20 ms of filler, which holds no speech. It is that of the standard's baseline.
const FILLER_OCTETS: usize = 60;

/// A handset's encoder and player. Without them, it sends filler and decodes nothing.
#[derive(Default)]
pub struct Voice {
    encoder: Option<(Packetiser, Arc<[f32]>)>,
    pub(super) player: Option<Player>,
    /// Everything that the handset has played, from time zero, if that is being kept.
    pub played: Option<Vec<f32>>,
    /// For each moment of speech that was played, how long after it was said.
    pub mouth_to_ear: Vec<Duration>,
    /// The timestamps of the frames that reached this handset, if they are being kept.
    pub(crate) received: Option<BTreeSet<u32>>,
}

impl Voice {
    /// What became of the speech that the player was given.
    pub fn tally(&self) -> talkaround_voice::PlayoutStats {
        self.player.as_ref().map(Player::tally).unwrap_or_default()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Take {
    number: u32,
    began: Time,
    samples: usize,
}

/// A frame of speech that went on the air.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Said {
    pub at: Time,
    pub talker: usize,
    pub timestamp: u32,
}

fn duration_of(samples: usize) -> Duration {
    Duration::from_secs(samples as u64) / RATE
}

impl World {
    /// At each press the handset says this, from its start and then over again.
    pub fn give_speech(&mut self, who: usize, sound: Arc<[f32]>) {
        // The level that has been learnt of a talker outlasts a change of their words.
        let known = self.voices[who].encoder.take().map(|(encoder, _)| encoder);
        let encoder = known.or_else(|| Packetiser::new(None, true).ok());
        self.voices[who].encoder = encoder.map(|encoder| (encoder, sound));
    }

    /// As [`World::give_speech`], but with no automatic level and no noise suppression.
    pub fn give_raw_speech(&mut self, who: usize, sound: Arc<[f32]>) {
        self.voices[who].encoder =
            Packetiser::new(None, false).ok().map(|encoder| (encoder, sound));
    }

    /// The handset decodes and plays what it hears. `keep` keeps the sound.
    pub fn give_ear(&mut self, who: usize, keep: bool) {
        let voice = &mut self.voices[who];
        voice.played = keep.then(|| vec![0.0; samples_in(self.state.now - Time::ZERO)]);
        if voice.player.replace(Player::default()).is_none() {
            self.state.schedule(self.state.now, Due::Ear(who));
        }
    }

    /// Keeps track of which frames of speech reach whom.
    pub(crate) fn tally_speech(&mut self) {
        self.state.said = Some(Vec::new());
        self.voices.iter_mut().for_each(|voice| voice.received = Some(BTreeSet::new()));
    }

    /// A handset's encoder and player.
    pub fn voice(&self, who: usize) -> &Voice {
        &self.voices[who]
    }

    pub(super) fn handle_audio(&mut self, who: usize, audio: Audio) {
        let now = self.state.now;
        let voice = &mut self.voices[who];
        let node = &mut self.state.nodes[who];
        let played = voice
            .player
            .as_mut()
            .map(|player| talkaround_device::play(player, now - Time::ZERO, &audio));
        match audio {
            Audio::StartCapture { take } => {
                node.take = Some(Take { number: take, began: now, samples: 0 });
                if let Some((encoder, _)) = &mut voice.encoder {
                    _ = encoder.start(now - Time::ZERO);
                }
                self.plan_packet(who);
            }
            Audio::FinishCapture { take } => {
                self.capture(who, take, true);
                self.with_handset(who, |handset, now| handset.handle_capture_finished(now, take));
            }
            Audio::StopCapture => node.take = None,
            Audio::Adapt(conditions) => {
                let by_load = match (conditions.payload_octets, conditions.congested) {
                    (Some(_), _) => 60,
                    (None, true) => 40,
                    (None, false) => 20,
                };
                node.packet_ms = conditions.packet_ms.unwrap_or(by_load);
                let octets = FILLER_OCTETS
                    * if conditions.packet_ms.is_none() { usize::from(by_load) / 20 } else { 1 };
                node.filler_octets =
                    octets.min(conditions.payload_octets.unwrap_or(u16::MAX).into());
                if let Some((encoder, _)) = &mut voice.encoder {
                    encoder.adapt(conditions);
                }
            }
            Audio::Sent(packet) => {
                if let Some(said) = &mut self.state.said {
                    said.push(Said { at: now, talker: who, timestamp: packet.timestamp });
                }
            }
            Audio::Play(speech) => {
                if node.last_stream.replace(speech.stream) != Some(speech.stream) {
                    node.first_words.push((now, speech.member.name()));
                }
                node.last_word = now;
                if let Some(received) = &mut voice.received {
                    received.insert(speech.timestamp);
                    let frames = talkaround_voice::frames(&speech.payload);
                    received.extend(
                        frames.iter().map(|(offset, _)| speech.timestamp.wrapping_sub(*offset)),
                    );
                }
            }
            Audio::EndStream { .. } => {}
            Audio::Tone(tone) => node.tones.push((now, tone)),
            Audio::Repeat { timestamp, samples } => {
                if let Some((encoder, _)) = &mut voice.encoder {
                    encoder.repeat(timestamp, samples);
                }
            }
        }
        if let Some(Ok(Some(missing))) = played {
            self.state.schedule(now, Due::Missing(who, missing));
        }
    }

    fn plan_packet(&mut self, who: usize) {
        let node = &self.state.nodes[who];
        let Some(take) = node.take else { return };
        let filler = usize::from(node.packet_ms) * RATE as usize / 1000;
        let wanted = self.voices[who]
            .encoder
            .as_ref()
            .map_or(filler, |(encoder, _)| encoder.samples_wanted());
        let at = take.began
            + duration_of(take.samples + wanted).div_f64(node.clock_rate)
            + Duration::from_micros(1);
        self.state.schedule(at, Due::Microphone(who, take.number));
    }

    pub(super) fn capture(&mut self, who: usize, number: u32, finish: bool) {
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        let Some(take) = node.take.as_mut().filter(|take| take.number == number) else { return };
        let due =
            take.samples..samples_in((now - take.began).mul_f64(node.clock_rate)).max(take.samples);
        take.samples = due.end;
        let packets = match &mut self.voices[who].encoder {
            Some((encoder, sound)) => {
                let mut packets = encoder
                    .push(&due.map(|index| sound[index % sound.len()]).collect::<Vec<_>>())
                    .unwrap_or_default();
                if finish {
                    packets.extend(encoder.finish().unwrap_or_default());
                }
                packets
            }
            None if finish => Vec::new(),
            None => {
                let timestamp = (samples_in(take.began - Time::ZERO) + due.start) as u32;
                vec![Packet {
                    timestamp,
                    samples: due.len() as u32,
                    is_silent: false,
                    payload: vec![0; node.filler_octets],
                }]
            }
        };
        for packet in packets {
            self.with_handset(who, |handset, now| handset.handle_speech(now, number, packet));
        }
        if !finish && self.state.nodes[who].take.is_some_and(|take| take.number == number) {
            self.plan_packet(who);
        }
    }

    pub(super) fn play(&mut self, who: usize) {
        let now = self.state.now - Time::ZERO;
        let voice = &mut self.voices[who];
        let Some(player) = &mut voice.player else { return };
        let mut sound = [0.0; RATE as usize / 200];
        if !player.is_idle() {
            player.fill(now, &mut sound);
            let said = player.tally().playing.map(|timestamp| {
                (samples_in(now + PLAYER_PERIOD) as u32).wrapping_sub(timestamp) as i32
            });
            voice
                .mouth_to_ear
                .extend(said.map(|samples| duration_of(samples.max(0) as usize) + CODEC_DELAY));
        }
        if let Some(played) = &mut voice.played {
            played.extend(sound);
        }
        self.state.schedule(self.state.now + PLAYER_PERIOD, Due::Ear(who));
    }
}
