//! Encodes and plays speech with the shipped voice crate, in virtual time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use talkaround_device::{Coding, Input, Packetiser, Port, ToMicrophone, ToSpeaker};
use talkaround_protocol::{Conditions, Packet, Time};
use talkaround_voice::{Player, RATE, samples_in};

use super::hearing::Played;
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
    pub(super) heard: Played,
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

pub(super) fn duration_of(samples: usize) -> Duration {
    Duration::from_secs(samples as u64) / RATE
}

/// The length in milliseconds and the size of a packet of filler.
fn filler_for(conditions: Conditions) -> (u8, usize) {
    let by_load = match (conditions.payload_octets, conditions.congested) {
        (Some(_), _) => 60,
        (None, true) => 40,
        (None, false) => 20,
    };
    let frames = if conditions.packet_ms.is_none() { usize::from(by_load) / 20 } else { 1 };
    let most = conditions.payload_octets.unwrap_or(u16::MAX);
    (conditions.packet_ms.unwrap_or(by_load), (FILLER_OCTETS * frames).min(most.into()))
}

/// A packet whose headers say how long it lasts, so that it can be kept and its length be told.
fn filler(packet_ms: u8, octets: usize) -> Vec<u8> {
    const OPUS_BLOCK: u8 = 111;
    /// Opus's configuration for 10 ms of wideband SILK. Those for 20, 40 and 60 ms follow it.
    const WIDEBAND: u8 = 8;
    let mut payload = vec![OPUS_BLOCK, (WIDEBAND + packet_ms / 20) << 3];
    payload.resize(octets.max(payload.len()), 0);
    payload
}

impl World {
    /// At each press the handset says this, from its start and then over again.
    pub fn give_speech(&mut self, who: usize, sound: Arc<[f32]>) {
        // The level that has been learnt of a talker outlasts a change of their words.
        let known = self.voices[who].encoder.take().map(|(encoder, _)| encoder);
        let encoder = known.or_else(|| Packetiser::new(Coding::default()).ok());
        self.voices[who].encoder = encoder.map(|encoder| (encoder, sound));
    }

    /// As [`World::give_speech`], but with no automatic level and no noise suppression.
    pub fn give_raw_speech(&mut self, who: usize, sound: Arc<[f32]>) {
        self.voices[who].encoder = Packetiser::new(Coding { is_raw: true, ..Coding::default() })
            .ok()
            .map(|encoder| (encoder, sound));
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

    pub(super) fn tell_microphone(&mut self, who: usize, message: ToMicrophone) {
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        let encoder = self.voices[who].encoder.as_mut().map(|(encoder, _)| encoder);
        match (message, encoder) {
            (ToMicrophone::Start { take }, encoder) => {
                node.take = Some(Take { number: take, began: now, samples: 0 });
                encoder.into_iter().for_each(|encoder| _ = encoder.start(now));
                self.plan_packet(who);
            }
            (ToMicrophone::Finish, _) => {
                let Some(Take { number: take, .. }) = node.take else { return };
                self.capture(who, take, true);
                self.state.nodes[who].take.take_if(|current| current.number == take);
                let levels = self.voices[who].encoder.as_ref().map(|(encoder, _)| encoder.levels());
                self.input(
                    who,
                    Input::CaptureFinished { take, levels: levels.unwrap_or_default() },
                );
            }
            (ToMicrophone::Stop, _) => node.take = None,
            (ToMicrophone::Adapt(conditions), encoder) => {
                (node.packet_ms, node.filler_octets) = filler_for(conditions);
                encoder.into_iter().for_each(|encoder| encoder.adapt(conditions));
            }
            (ToMicrophone::Repeat { timestamp, samples }, Some(encoder)) => {
                encoder.repeat(timestamp, samples)
            }
            (ToMicrophone::Gain { db }, Some(encoder)) => encoder.set_gain_db(db),
            (ToMicrophone::ForgetLevels, Some(encoder)) => encoder.forget_levels(),
            _ => {}
        }
    }

    pub(super) fn tell_speaker(&mut self, who: usize, message: ToSpeaker) {
        let now = self.state.now;
        let voice = &mut self.voices[who];
        let node = &mut self.state.nodes[who];
        match &message {
            _ if message.makes_sound() && !node.parts.works(Port::Speaker) => return,
            ToSpeaker::Play(speech) => {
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
            ToSpeaker::Tone(tone) => node.tones.push((now, *tone)),
            _ => {}
        }
        if let Some(player) = &mut voice.player
            && let Ok(Some(missing)) = talkaround_device::play(player, now, message)
        {
            self.state.schedule(now, Due::Input(who, Box::new(Input::Missing(missing))));
        }
    }

    pub(super) fn note_said(&mut self, who: usize, timestamp: u32, samples: u32) {
        self.note_sent(who, timestamp, samples);
        if let Some(said) = &mut self.state.said {
            said.push(Said { at: self.state.now, talker: who, timestamp });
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
            _ if !node.parts.works(Port::Microphone) => Vec::new(),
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
                let payload = filler(node.packet_ms, node.filler_octets);
                let (samples, frame_octets) = (due.len() as u32, payload.len() - 1);
                vec![Packet { timestamp, samples, is_silent: false, payload, frame_octets }]
            }
        };
        for packet in packets {
            self.input(who, Input::Speech { take: number, packet });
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
            let tally = player.tally();
            tally.playing.into_iter().for_each(|at| voice.heard.note(at, tally.decoded));
            let said = tally.playing.map(|timestamp| {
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
