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
use talkaround_protocol::api::DeviceStatus;
use talkaround_protocol::{Audio, Reception};
use talkaround_voice::{Conditions, Loss};

use self::microphone::ToMicrophone;
use self::speaker::ToSpeaker;
use crate::input::{Inbox, spawn};
use crate::{Config, Error, clock};

pub(crate) const MICROPHONE: &str = "microphone";
pub(crate) const MUTE: &str = "muted";
const SPEAKER: &str = "speaker";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    None,
    Wav(PathBuf),
    /// `None` is the system's default.
    Card(Option<String>),
}

impl Endpoint {
    pub(crate) fn named(name: Option<&str>) -> Endpoint {
        match name {
            Some("none") => Endpoint::None,
            Some(path) if path.to_lowercase().ends_with(".wav") => Endpoint::Wav(path.into()),
            name => Endpoint::Card(name.filter(|name| *name != "default").map(str::to_owned)),
        }
    }
}

/// What a thread shows of its device.
#[derive(Clone, Default)]
struct Gauge(Arc<Mutex<Reading>>);

#[derive(Default)]
struct Reading {
    name: Option<String>,
    level_db: f32,
    /// The underruns or overruns since the start.
    xruns: u64,
    /// The device wakes the thread every few milliseconds.
    is_paced: bool,
}

impl Gauge {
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
    gauge: Gauge,
}

impl<T: Send + 'static> Worker<T> {
    fn start(name: &str, work: impl FnOnce(Receiver<T>, Gauge) + Send + 'static) -> Worker<T> {
        let ((messages, receiver), gauge) = (mpsc::sync_channel(512), Gauge::default());
        gauge.set_level(talkaround_voice::level_db(&[]));
        let shown = gauge.clone();
        Worker { messages, thread: spawn(name, move || work(receiver, shown)), gauge }
    }

    /// A device that hangs must not hold up the call.
    fn send(&self, message: T) {
        _ = self.messages.try_send(message);
        if !self.gauge.lock().is_paced {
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
    packet_ms: Option<u8>,
    volume_db: f32,
    mic_gain_db: f32,
}

fn loss(reception: Reception) -> Loss {
    Loss { share: reception.loss, run: reception.run }
}

impl Sound {
    /// A file that cannot be used is an error. A sound card that cannot is tried again and again.
    pub(crate) fn start(config: &Config, inbox: &Inbox) -> Result<Sound, Error> {
        let source = microphone::Source::prepare(Endpoint::named(config.mic.as_deref()))?;
        let sink = speaker::Sink::prepare(Endpoint::named(config.speaker.as_deref()))?;
        let (first, second) = (inbox.clone(), inbox.clone());
        let mut sound = Sound {
            microphone: Worker::start(MICROPHONE, move |messages, gauge| {
                microphone::run(source, &messages, &gauge, &first)
            }),
            speaker: Worker::start(SPEAKER, move |messages, gauge| {
                speaker::run(sink, &messages, &gauge, &second)
            }),
            packet_ms: config.packet_ms,
            volume_db: 0.0,
            mic_gain_db: 0.0,
        };
        sound.set_volume(config.volume_db);
        sound.set_mic_gain(config.mic_gain_db);
        Ok(sound)
    }

    pub(crate) fn handle(&self, audio: Audio) {
        match audio {
            Audio::StartCapture { take } => {
                self.microphone.send(ToMicrophone::Start { take });
                // The microphone would pick up the rest of an announcement.
                self.announce(Vec::new());
            }
            Audio::FinishCapture { .. } => self.microphone.send(ToMicrophone::Finish),
            Audio::StopCapture => self.microphone.send(ToMicrophone::Stop),
            Audio::Adapt(conditions) => self.microphone.send(ToMicrophone::Adapt(Conditions {
                loss: loss(conditions.reception),
                crowded: conditions.crowded,
                congested: conditions.congested,
                packet_ms: self.packet_ms.or(conditions.packet_ms),
            })),
            Audio::Sent(_) => {}
            Audio::Play(speech) => self
                .speaker
                .send(ToSpeaker::Play(clock::elapsed().saturating_sub(speech.held_back), speech)),
            Audio::EndStream { stream, cut } => self.speaker.send(ToSpeaker::End { stream, cut }),
            Audio::Tone(tone) => self.speaker.send(ToSpeaker::Tone(tone)),
        }
    }

    /// Plays this sound in place of any announcement that is still playing.
    pub(crate) fn announce(&self, sound: Vec<f32>) {
        self.speaker.send(ToSpeaker::Announce(sound));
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
        let microphone = self.microphone.gauge.lock();
        let speaker = self.speaker.gauge.lock();
        let (mic_gain_db, volume_db) = (self.mic_gain_db, self.volume_db);
        DeviceStatus {
            microphone: microphone.name.clone(),
            speaker: speaker.name.clone(),
            overruns: microphone.xruns,
            underruns: speaker.xruns,
            mic_level_db: (microphone.level_db + mic_gain_db).min(0.0),
            mic_gain_db,
            volume_db,
            ..DeviceStatus::default()
        }
    }

    pub(crate) fn stop(self) {
        self.speaker.stop();
        self.microphone.stop();
    }
}
