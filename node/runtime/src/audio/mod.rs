//! Sound in and out. The microphone and the speaker each have a thread, which does the coding and
//! the converting, so that a sound card's callback only copies.

mod announcer;
pub(crate) mod card;
pub(crate) mod devices;
mod endpoint;
mod headset;
mod lead;
mod microphone;
pub(crate) mod pulse;
mod speaker;
pub(crate) mod stream;
mod supervisor;
mod worker;

use std::sync::Arc;

pub(crate) use announcer::Announcer;
pub use devices::{DeviceInfo, list_devices};
pub(crate) use endpoint::Endpoint;
pub(crate) use microphone::read_wav;
use talkaround_device::{Coding, ToMicrophone, ToSpeaker};
use talkaround_protocol::api::DeviceStatus;

use self::microphone::Source;
use self::speaker::{Sink, Timed};
use self::worker::Worker;
use crate::inbox::Inbox;
use crate::{Config, Error, clock};

/// The threads of a microphone and a speaker.
struct Ports {
    microphone: Worker<ToMicrophone>,
    speaker: Worker<Timed>,
}

pub(crate) struct Sound {
    own: Ports,
    /// While there is a headset, it is used in place of our own ports.
    headset: Option<Ports>,
    has_own_speaker: bool,
    coding: Coding,
    inbox: Inbox,
}

fn start_microphone(source: Source, coding: Coding, inbox: &Inbox) -> Worker<ToMicrophone> {
    let inbox = inbox.clone();
    Worker::start("microphone", move |messages, meter| {
        microphone::run(source, coding, &messages, &meter, &inbox)
    })
}

impl Sound {
    /// Starts both threads. A file that cannot be used is an error, while a sound card is tried
    /// again until it works.
    pub(crate) fn start(config: &Config, inbox: &Inbox) -> Result<Sound, Error> {
        let microphone = || Endpoint::named(config.mic.as_deref());
        let source = Source::prepare(microphone())?;
        let sink = Sink::prepare(Endpoint::named(config.speaker.as_deref()), microphone())?;
        let for_speaker = inbox.clone();
        Ok(Sound {
            has_own_speaker: !matches!(sink, Sink::None),
            own: Ports {
                microphone: start_microphone(source, config.coding, inbox),
                speaker: Worker::start("speaker", move |messages, meter| {
                    speaker::run(sink, &messages, &meter, &for_speaker)
                }),
            },
            headset: None,
            coding: config.coding,
            inbox: inbox.clone(),
        })
    }

    fn in_use(&self) -> &Ports {
        self.headset.as_ref().unwrap_or(&self.own)
    }

    pub(crate) fn has_speaker(&self) -> bool {
        self.has_own_speaker || self.headset.is_some()
    }

    pub(crate) fn use_headset(&mut self, lines: tokio::sync::mpsc::Sender<Arc<str>>, rate: u32) {
        let inbox = self.inbox.clone();
        self.headset = Some(Ports {
            microphone: start_microphone(Source::Headset(rate), self.coding, &self.inbox),
            speaker: Worker::start("headset", move |messages, _| {
                headset::play(&lines, rate, &messages, &inbox)
            }),
        });
    }

    pub(crate) fn use_own_ports(&mut self) {
        if let Some(Ports { microphone, speaker }) = self.headset.take() {
            microphone.dismiss();
            speaker.dismiss();
        }
    }

    pub(crate) fn tell_microphone(&self, message: ToMicrophone) {
        self.in_use().microphone.send(message);
    }

    pub(crate) fn tell_speaker(&self, message: ToSpeaker) {
        self.in_use().speaker.send((clock::now(), message));
    }

    /// Adds what the threads have measured to a status.
    pub(crate) fn add_readings(&self, status: &mut DeviceStatus) {
        let microphone = self.in_use().microphone.meter.lock();
        status.overruns = microphone.xruns;
        status.underruns = self.in_use().speaker.meter.lock().xruns;
        status.mic_level_db = (microphone.level_db + status.mic_gain_db).min(0.0);
        status.total_gain_db = microphone.levels.gain_db.round();
        status.noisy = microphone.levels.is_noisy;
    }

    pub(crate) fn stop(self) {
        self.own.speaker.stop();
        self.own.microphone.stop();
    }
}
