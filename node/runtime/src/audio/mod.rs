//! Sound in and out. The microphone and the speaker each have a thread, which does the coding and
//! the converting, so that a sound card's callback only copies.

mod announcer;
pub(crate) mod card;
pub(crate) mod devices;
mod headset;
mod lead;
mod microphone;
pub(crate) mod pulse;
mod speaker;
pub(crate) mod stream;
mod supervisor;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use announcer::Announcer;
pub use devices::{DeviceInfo, list_devices};
pub(crate) use microphone::read_wav;
use talkaround_protocol::api::DeviceStatus;
use talkaround_protocol::{Audio, Conditions};
use talkaround_voice::{Levels, Recording};

use self::microphone::{Coding, Source, ToMicrophone};
use self::speaker::ToSpeaker;
use self::worker::{DeviceMeter, Worker};
use crate::input::Inbox;
use crate::{Config, Error, clock};

pub(crate) const MICROPHONE: &str = "microphone";
pub(crate) const MUTE: &str = "muted";
pub(crate) const CLIPPING: &str = "microphone level";
const HEADSET: &str = "headset";
pub(crate) const SPEAKER: &str = "speaker";
/// A device that takes longer than this to open is taken to hang.
const HANGS_AFTER: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    None,
    Wav(PathBuf),
    /// A sound device by its name, or the system's default with `None`.
    AudioDevice(Option<String>),
}

impl Endpoint {
    pub(crate) fn named(name: Option<&str>) -> Endpoint {
        match name {
            Some("none") => Endpoint::None,
            Some(path) if path.to_lowercase().ends_with(".wav") => Endpoint::Wav(path.into()),
            name => {
                Endpoint::AudioDevice(name.filter(|name| *name != "default").map(str::to_owned))
            }
        }
    }
}

/// A microphone and a speaker.
struct Devices {
    microphone: Worker<ToMicrophone>,
    speaker: Worker<ToSpeaker>,
}

pub(crate) struct Sound {
    own: Devices,
    /// While there is a headset, it is used in place of our own devices.
    headset: Option<Devices>,
    coding: Coding,
    inbox: Inbox,
    /// The capture that is going on, and the state of the link, for a microphone that takes over.
    take: Option<u32>,
    conditions: Conditions,
    volume_db: f32,
    tone_volume_db: f32,
    mic_gain_db: f32,
}

fn start_microphone(source: Source, coding: Coding, inbox: &Inbox) -> Worker<ToMicrophone> {
    let inbox = inbox.clone();
    Worker::start(MICROPHONE, move |messages, meter| {
        microphone::run(source, coding, &messages, &meter, &inbox)
    })
}

impl Sound {
    /// Starts both threads. A file that cannot be used is an error, while a sound card is tried
    /// again until it works.
    pub(crate) fn start(config: &Config, inbox: &Inbox) -> Result<Sound, Error> {
        let source = Source::prepare(Endpoint::named(config.mic.as_deref()))?;
        let sink = speaker::Sink::prepare(Endpoint::named(config.speaker.as_deref()))?;
        let coding = Coding { packet_ms: config.packet_ms, processes: !config.no_mic_processing };
        let for_speaker = inbox.clone();
        let sound = Sound {
            own: Devices {
                microphone: start_microphone(source, coding, inbox),
                speaker: Worker::start(SPEAKER, move |messages, meter| {
                    speaker::run(sink, &messages, &meter, &for_speaker)
                }),
            },
            headset: None,
            coding,
            inbox: inbox.clone(),
            take: None,
            conditions: Conditions::default(),
            volume_db: config.volume_db,
            tone_volume_db: config.tone_volume_db,
            mic_gain_db: config.mic_gain_db,
        };
        sound.apply_gains();
        Ok(sound)
    }

    fn devices(&self) -> &Devices {
        self.headset.as_ref().unwrap_or(&self.own)
    }

    pub(crate) fn attach_headset(&mut self, lines: tokio::sync::mpsc::Sender<Arc<str>>, rate: u32) {
        self.own.microphone.send(ToMicrophone::Stop);
        self.own.microphone.send(ToMicrophone::ForgetLevels);
        self.own.speaker.send(ToSpeaker::CutSpeech);
        let inbox = self.inbox.clone();
        let devices = self.headset.insert(Devices {
            microphone: start_microphone(Source::Headset(rate), self.coding, &self.inbox),
            speaker: Worker::start(HEADSET, move |messages, _| {
                headset::play(&lines, rate, &messages, &inbox)
            }),
        });
        devices.microphone.meter.set_name(Some(HEADSET.to_owned()));
        devices.speaker.meter.set_name(Some(HEADSET.to_owned()));
        self.take_over();
    }

    pub(crate) fn detach_headset(&mut self) {
        if let Some(Devices { microphone, speaker }) = self.headset.take() {
            microphone.dismiss();
            speaker.dismiss();
            self.take_over();
        }
    }

    /// Has the devices that are now in use go on where the others stopped.
    fn take_over(&self) {
        self.apply_gains();
        self.devices().microphone.send(ToMicrophone::Adapt(self.conditions));
        if let Some(take) = self.take {
            self.devices().microphone.send(ToMicrophone::Start { take });
        }
    }

    pub(crate) fn take_headset_sound(&self, sound: Vec<f32>) {
        if self.is_capturing() && !sound.is_empty() {
            self.devices().microphone.send(ToMicrophone::Sound(sound));
        }
    }

    pub(crate) fn is_capturing(&self) -> bool {
        self.take.is_some()
    }

    pub(crate) fn handle(&mut self, audio: Audio) {
        let message = match audio {
            Audio::StartCapture { take } => {
                self.take = Some(take);
                // The microphone would pick up the rest of an announcement.
                self.announce(Vec::new());
                ToMicrophone::Start { take }
            }
            Audio::FinishCapture { .. } => {
                self.take = None;
                ToMicrophone::Finish
            }
            Audio::StopCapture => {
                self.take = None;
                ToMicrophone::Stop
            }
            Audio::Adapt(conditions) => {
                self.conditions = conditions;
                ToMicrophone::Adapt(conditions)
            }
            Audio::Repeat { timestamp, samples } => ToMicrophone::Repeat { timestamp, samples },
            Audio::Sent(_) => return,
            Audio::Play(_) | Audio::EndStream { .. } | Audio::Tone(_) => {
                return self.devices().speaker.send(ToSpeaker::Audio(clock::elapsed(), audio));
            }
        };
        self.devices().microphone.send(message);
    }

    /// Plays this sound in place of any announcement that is still playing.
    pub(crate) fn announce(&self, sound: Vec<f32>) {
        self.devices().speaker.send(ToSpeaker::Announce(sound));
    }

    /// Plays a recording in place of any earlier one. `None` stops it.
    pub(crate) fn play_recording(&self, recording: Option<Arc<Recording>>) {
        self.devices().speaker.send(ToSpeaker::Recording(recording));
    }

    /// Begins a capture whose levels are measured anew.
    pub(crate) fn test_microphone(&mut self, take: u32) {
        self.devices().microphone.send(ToMicrophone::MeasureAnew);
        self.handle(Audio::StartCapture { take });
    }

    pub(crate) fn levels(&self) -> Levels {
        self.devices().microphone.meter.lock().levels
    }

    pub(crate) fn set_volume(&mut self, decibels: f32) {
        self.volume_db = decibels;
        self.apply_gains();
    }

    pub(crate) fn set_tone_volume(&mut self, decibels: f32) {
        self.tone_volume_db = decibels;
        self.apply_gains();
    }

    pub(crate) fn set_mic_gain(&mut self, decibels: f32) {
        self.mic_gain_db = decibels;
        self.apply_gains();
    }

    fn apply_gains(&self) {
        let Devices { microphone, speaker } = self.devices();
        microphone.send(ToMicrophone::Gain(self.mic_gain_db));
        speaker.send(ToSpeaker::Volume(self.volume_db));
        speaker.send(ToSpeaker::ToneVolume(self.tone_volume_db));
    }

    /// The devices that hang while they are opened. Their own threads cannot warn of that.
    pub(crate) fn hanging_devices(&self) -> Vec<&'static str> {
        let hangs = |meter: &DeviceMeter| {
            meter.lock().opening_since.is_some_and(|since| since.elapsed() > HANGS_AFTER)
        };
        [(MICROPHONE, &self.own.microphone.meter), (SPEAKER, &self.own.speaker.meter)]
            .into_iter()
            .filter_map(|(device, meter)| hangs(meter).then_some(device))
            .collect()
    }

    pub(crate) fn status(&self) -> DeviceStatus {
        let microphone = self.devices().microphone.meter.lock();
        let speaker = self.devices().speaker.meter.lock();
        DeviceStatus {
            microphone: microphone.name.clone(),
            speaker: speaker.name.clone(),
            headset: self.headset.is_some(),
            overruns: microphone.xruns,
            underruns: speaker.xruns,
            mic_level_db: (microphone.level_db + self.mic_gain_db).min(0.0),
            mic_gain_db: self.mic_gain_db,
            total_gain_db: microphone.levels.gain_db.round(),
            noisy: microphone.levels.is_noisy,
            volume_db: self.volume_db,
            tone_volume_db: self.tone_volume_db,
            ..DeviceStatus::default()
        }
    }

    pub(crate) fn stop(self) {
        self.own.speaker.stop();
        self.own.microphone.stop();
    }
}
