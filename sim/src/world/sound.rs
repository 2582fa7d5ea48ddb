//! Mouths and ears: the shipped voice crate, driven in virtual time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::{Audio, Packet, Reception, Time, Tone};
use talkaround_voice::{Arrival, Conditions, Encoder, Loss, Player, RATE, samples_in};

use super::{Due, World};

/// What a sound card asks for at a time.
const EAR_PERIOD: Duration = Duration::from_millis(5);
const CODEC_DELAY: Duration = Duration::from_micros(6500);
/// The size of a packet in the baseline, which says nothing.
const FILLER_OCTETS: usize = 60;

/// A handset's speech and hearing. Without either, it sends filler and decodes nothing.
#[derive(Default)]
pub struct Voice {
    mouth: Option<(Encoder, Arc<[f32]>)>,
    pub(super) ear: Option<Player>,
    /// Everything that the ear has played, from time zero, if it is being kept.
    pub played: Option<Vec<f32>>,
    /// Each moment of speech that was played: how long after it was said.
    pub mouth_to_ear: Vec<Duration>,
    /// The timestamps of the frames that reached this handset, if they are being kept.
    pub(crate) received: Option<BTreeSet<u32>>,
}

impl Voice {
    pub fn tally(&self) -> talkaround_voice::Tally {
        self.ear.as_ref().map(Player::tally).unwrap_or_default()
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

fn loss(reception: Reception) -> Loss {
    Loss { share: reception.loss, run: reception.run }
}

fn duration_of(samples: usize) -> Duration {
    Duration::from_secs(samples as u64) / RATE
}

impl World {
    /// At each press the handset says this, from its start and then over again.
    pub fn give_speech(&mut self, who: usize, sound: Arc<[f32]>) {
        self.voices[who].mouth = Encoder::new().ok().map(|encoder| (encoder, sound));
    }

    /// The handset decodes and plays what it hears. `keep` keeps the sound.
    pub fn give_ear(&mut self, who: usize, keep: bool) {
        let voice = &mut self.voices[who];
        voice.played = keep.then(|| vec![0.0; samples_in(self.state.now - Time::ZERO)]);
        if voice.ear.replace(Player::default()).is_none() {
            self.state.schedule(self.state.now, Due::Ear(who));
        }
    }

    /// Keeps track of which frames of speech reach whom.
    pub(crate) fn tally_speech(&mut self) {
        self.state.said = Some(Vec::new());
        self.voices.iter_mut().for_each(|voice| voice.received = Some(BTreeSet::new()));
    }

    pub fn voice(&self, who: usize) -> &Voice {
        &self.voices[who]
    }

    pub(super) fn handle_audio(&mut self, who: usize, audio: Audio) {
        let (now, voice, node) =
            (self.state.now, &mut self.voices[who], &mut self.state.nodes[who]);
        match audio {
            Audio::StartCapture { take } => {
                node.take = Some(Take { number: take, began: now, samples: 0 });
                voice.mouth.iter_mut().for_each(|(encoder, _)| {
                    _ = encoder.start(samples_in(now - Time::ZERO) as u32)
                });
                self.plan_packet(who);
            }
            Audio::FinishCapture { take } => {
                self.capture(who, take, true);
                self.with_handset(who, |handset, now| handset.handle_capture_finished(now, take));
            }
            Audio::StopCapture => node.take = None,
            Audio::Adapt(conditions) => {
                let talkaround_protocol::Conditions { reception, crowded, congested, packet_ms } =
                    conditions;
                node.packet_ms = packet_ms.unwrap_or(20);
                voice.mouth.iter_mut().for_each(|(encoder, _)| {
                    encoder.adapt(Conditions {
                        loss: loss(reception),
                        crowded,
                        congested,
                        packet_ms,
                    })
                });
            }
            Audio::Sent(packet) => self.state.said.iter_mut().for_each(|said| {
                said.push(Said { at: now, talker: who, timestamp: packet.timestamp })
            }),
            Audio::Play(speech) => {
                if node.last_stream.replace(speech.stream) != Some(speech.stream) {
                    node.first_words.push((now, speech.credential.user.clone()));
                }
                node.last_word = now;
                if let Some(received) = &mut voice.received {
                    received.insert(speech.timestamp);
                    received.extend(
                        talkaround_voice::frames(&speech.payload)
                            .iter()
                            .map(|(offset, _)| speech.timestamp.wrapping_sub(*offset)),
                    );
                }
                let (at, stream, talker, timestamp) = (
                    (now - Time::ZERO).saturating_sub(speech.held_back),
                    speech.stream,
                    speech.talker,
                    speech.timestamp,
                );
                let arrival = Arrival {
                    at,
                    stream,
                    talker,
                    timestamp,
                    payload: &speech.payload,
                    loss: loss(speech.reception),
                };
                voice.ear.iter_mut().for_each(|ear| _ = ear.receive(arrival));
            }
            Audio::EndStream { stream, cut } => {
                voice.ear.iter_mut().for_each(|ear| ear.end(stream, cut))
            }
            Audio::Tone(tone) => {
                node.tones.push((now, tone));
                voice.ear.iter_mut().for_each(|ear| ear.sound(Tone::notes(tone)));
            }
        }
    }

    fn plan_packet(&mut self, who: usize) {
        let node = &self.state.nodes[who];
        let Some(take) = node.take else { return };
        let filler = usize::from(node.packet_ms) * RATE as usize / 1000;
        let wanted =
            self.voices[who].mouth.as_ref().map_or(filler, |(encoder, _)| encoder.samples_wanted());
        let at = take.began
            + duration_of(take.samples + wanted).div_f64(node.clock_rate)
            + Duration::from_micros(1);
        self.state.schedule(at, Due::Microphone(who, take.number));
    }

    pub(super) fn capture(&mut self, who: usize, number: u32, finish: bool) {
        let (now, node) = (self.state.now, &mut self.state.nodes[who]);
        let Some(take) = node.take.as_mut().filter(|take| take.number == number) else { return };
        let due =
            take.samples..samples_in((now - take.began).mul_f64(node.clock_rate)).max(take.samples);
        take.samples = due.end;
        let packets = match &mut self.voices[who].mouth {
            Some((encoder, sound)) => {
                let mut packets = encoder
                    .push(&due.map(|index| sound[index % sound.len()]).collect::<Vec<_>>())
                    .unwrap_or_default();
                packets.extend(finish.then(|| encoder.finish()).into_iter().flatten().flatten());
                packets
                    .into_iter()
                    .map(|packet| Packet {
                        timestamp: packet.timestamp,
                        samples: packet.samples,
                        payload: packet.payload,
                    })
                    .collect()
            }
            None if finish => Vec::new(),
            None => {
                let timestamp = (samples_in(take.began - Time::ZERO) + due.start) as u32;
                vec![Packet {
                    timestamp,
                    samples: due.len() as u32,
                    payload: vec![0; FILLER_OCTETS],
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
        let (now, voice) = (self.state.now - Time::ZERO, &mut self.voices[who]);
        let Some(ear) = &mut voice.ear else { return };
        let mut sound = [0.0; RATE as usize / 200];
        if !ear.is_idle() {
            ear.fill(now, &mut sound);
            let said = ear.tally().playing.map(|timestamp| {
                (samples_in(now + EAR_PERIOD) as u32).wrapping_sub(timestamp) as i32
            });
            voice
                .mouth_to_ear
                .extend(said.map(|samples| duration_of(samples.max(0) as usize) + CODEC_DELAY));
        }
        voice.played.iter_mut().for_each(|played| played.extend(sound));
        self.state.schedule(self.state.now + EAR_PERIOD, Due::Ear(who));
    }
}
