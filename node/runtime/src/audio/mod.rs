//! Sound in and out. The microphone and the speaker each have a thread, which does the coding and
//! the converting, so that a sound card's callback only copies.

mod announcer;
pub(crate) mod card;
pub(crate) mod devices;
mod lead;
mod microphone;
mod pulse;
mod speaker;
pub(crate) mod stream;
mod supervisor;

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

pub(crate) use announcer::Announcer;
pub use devices::{DeviceInfo, list_devices};
pub(crate) use microphone::read_wav;
use talkaround_protocol::Audio;
use talkaround_protocol::api::DeviceStatus;
use talkaround_voice::{Levels, Recording};

use self::microphone::ToMicrophone;
use self::speaker::ToSpeaker;
use crate::input::{Inbox, spawn};
use crate::{Config, Error, clock};

pub(crate) const MICROPHONE: &str = "microphone";
pub(crate) const MUTE: &str = "muted";
pub(crate) const CLIPPING: &str = "microphone level";
const SPEAKER: &str = "speaker";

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

/// The name, level and counts of a device, which its thread shares with the driver.
#[derive(Clone, Default)]
struct DeviceMeter(Arc<Mutex<Reading>>);

#[derive(Default)]
struct Reading {
    name: Option<String>,
    level_db: f32,
    /// What automatic level has measured of a microphone.
    levels: Levels,
    /// The underruns or overruns since the start.
    xruns: u64,
    /// The device wakes the thread every few milliseconds.
    is_paced: bool,
}

impl DeviceMeter {
    fn set_name(&self, name: Option<String>) {
        self.lock().name = name;
    }

    fn set_level(&self, decibels: f32) {
        self.lock().level_db = decibels;
    }

    fn lock(&self) -> MutexGuard<'_, Reading> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

/// A thread that sleeps until it is sent something, or its device wakes it.
struct Worker<T> {
    messages: SyncSender<T>,
    thread: JoinHandle<()>,
    meter: DeviceMeter,
}

impl<T: Send + 'static> Worker<T> {
    fn start(
        name: &str,
        work: impl FnOnce(Receiver<T>, DeviceMeter) + Send + 'static,
    ) -> Worker<T> {
        let (messages, receiver) = mpsc::sync_channel(512);
        let meter = DeviceMeter::default();
        meter.set_level(talkaround_voice::level_db(&[]));
        let shown = meter.clone();
        Worker { messages, thread: spawn(name, move || work(receiver, shown)), meter }
    }

    /// Sends a message to the thread, or drops it if the queue is full, so that a device that hangs
    /// cannot hold up the call.
    fn send(&self, message: T) {
        _ = self.messages.try_send(message);
        if !self.meter.lock().is_paced {
            self.thread.thread().unpark();
        }
    }

    /// Waits for a file to be completed, but not for ever on a device that hangs.
    fn stop(self) {
        drop(self.messages);
        self.thread.thread().unpark();
        for _ in 0..200 {
            if !self.thread.is_finished() {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
    }
}

pub(crate) struct Sound {
    microphone: Worker<ToMicrophone>,
    speaker: Worker<ToSpeaker>,
    volume_db: f32,
    tone_volume_db: f32,
    mic_gain_db: f32,
}

impl Sound {
    /// Starts both threads. A file that cannot be used is an error, while a sound card is tried
    /// again until it works.
    pub(crate) fn start(config: &Config, inbox: &Inbox) -> Result<Sound, Error> {
        let source = microphone::Source::prepare(Endpoint::named(config.mic.as_deref()))?;
        let sink = speaker::Sink::prepare(Endpoint::named(config.speaker.as_deref()))?;
        let first = inbox.clone();
        let second = inbox.clone();
        let coding = microphone::Coding {
            packet_ms: config.packet_ms,
            processes: !config.no_mic_processing,
        };
        let mut sound = Sound {
            microphone: Worker::start(MICROPHONE, move |messages, meter| {
                microphone::run(source, coding, &messages, &meter, &first)
            }),
            speaker: Worker::start(SPEAKER, move |messages, meter| {
                speaker::run(sink, &messages, &meter, &second)
            }),
            volume_db: 0.0,
            tone_volume_db: 0.0,
            mic_gain_db: 0.0,
        };
        sound.set_volume(config.volume_db);
        sound.set_tone_volume(config.tone_volume_db);
        sound.set_mic_gain(config.mic_gain_db);
        Ok(sound)
    }

    pub(crate) fn handle(&self, audio: Audio) {
        match audio {
            Audio::StartCapture { take } => {
                self.microphone.send(ToMicrophone::Start { take });
                // The microphone would pick up the rest of an announcement or a recording.
                self.announce(Vec::new());
                self.play_recording(None);
            }
            Audio::FinishCapture { .. } => self.microphone.send(ToMicrophone::Finish),
            Audio::StopCapture => self.microphone.send(ToMicrophone::Stop),
            Audio::Adapt(conditions) => self.microphone.send(ToMicrophone::Adapt(conditions)),
            Audio::Repeat { timestamp, samples } => {
                self.microphone.send(ToMicrophone::Repeat { timestamp, samples })
            }
            Audio::Sent(_) => {}
            Audio::Play(_) | Audio::EndStream { .. } | Audio::Tone(_) => {
                self.speaker.send(ToSpeaker::Audio(clock::elapsed(), audio))
            }
        }
    }

    /// Plays this sound in place of any announcement that is still playing.
    pub(crate) fn announce(&self, sound: Vec<f32>) {
        self.speaker.send(ToSpeaker::Announce(sound));
    }

    /// Plays a recording in place of any earlier one. `None` stops it.
    pub(crate) fn play_recording(&self, recording: Option<Arc<Recording>>) {
        self.speaker.send(ToSpeaker::Recording(recording));
    }

    /// Begins a capture whose levels are measured anew.
    pub(crate) fn test_microphone(&self, take: u32) {
        self.microphone.send(ToMicrophone::ForgetLevels);
        self.handle(Audio::StartCapture { take });
    }

    pub(crate) fn levels(&self) -> Levels {
        self.microphone.meter.lock().levels
    }

    pub(crate) fn set_tone_volume(&mut self, decibels: f32) {
        self.tone_volume_db = decibels;
        self.speaker.send(ToSpeaker::ToneVolume(decibels));
    }

    pub(crate) fn set_volume(&mut self, decibels: f32) {
        self.volume_db = decibels;
        self.speaker.send(ToSpeaker::Volume(decibels));
    }

    pub(crate) fn set_mic_gain(&mut self, decibels: f32) {
        self.mic_gain_db = decibels;
        self.microphone.send(ToMicrophone::Gain(decibels));
    }

    pub(crate) fn status(&self) -> DeviceStatus {
        let microphone = self.microphone.meter.lock();
        let speaker = self.speaker.meter.lock();
        let mic_gain_db = self.mic_gain_db;
        let volume_db = self.volume_db;
        DeviceStatus {
            microphone: microphone.name.clone(),
            speaker: speaker.name.clone(),
            overruns: microphone.xruns,
            underruns: speaker.xruns,
            mic_level_db: (microphone.level_db + mic_gain_db).min(0.0),
            mic_gain_db,
            volume_db,
            tone_volume_db: self.tone_volume_db,
            total_gain_db: microphone.levels.gain_db.round(),
            noisy: microphone.levels.is_noisy,
            ..DeviceStatus::default()
        }
    }

    pub(crate) fn stop(self) {
        self.speaker.stop();
        self.microphone.stop();
    }
}
