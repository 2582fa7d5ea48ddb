//! The microphone's thread. The device stays open, and its sound is encoded only during a press.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use talkaround_device::{Coding, Input, Packetiser, Port, PortState, ToMicrophone};
use talkaround_protocol::{Packet, Time};
use talkaround_store::files;
use talkaround_voice::{CodecError, MicrophoneFault, RATE, Resampler, level_db, samples_in, wav};

use super::card::Flow;
use super::endpoint::Endpoint;
use super::supervisor::{DeviceSupervisor, WATCH_EVERY};
use super::worker::DeviceMeter;
use crate::inbox::Inbox;
use crate::{Error, clock};

const MAX_WAV_MIB: u64 = 512;
/// A peak above this level, between presses, shows that a dead microphone is back.
const ALIVE_DB: f32 = -45.0;

/// What is known of the source before its thread starts.
pub(super) enum Source {
    None,
    Wav {
        name: String,
        sound: Vec<f32>,
    },
    AudioDevice(Option<String>),
    /// The sound comes in messages, at this rate.
    Headset(u32),
}

impl Source {
    pub(super) fn prepare(endpoint: Endpoint) -> Result<Source, Error> {
        Ok(match endpoint {
            Endpoint::None => Source::None,
            Endpoint::AudioDevice(name) => Source::AudioDevice(name),
            Endpoint::Wav(path) => {
                Source::Wav { sound: read_wav(&path)?, name: path.display().to_string() }
            }
        })
    }
}

pub(crate) fn read_wav(path: &Path) -> Result<Vec<f32>, Error> {
    wav::decode(&files::read(path, MAX_WAV_MIB)?).map_err(|error| {
        Error::refused(
            format!("{} cannot be the microphone: {error}", path.display()),
            "save it again as a WAV file with 16-bit PCM",
        )
    })
}

struct Take {
    number: u32,
    began: Time,
    samples: usize,
}

struct Microphone<'a> {
    file: Option<Vec<f32>>,
    supervisor: Option<DeviceSupervisor>,
    headset_rate: Option<u32>,
    resampler: Option<Resampler>,
    encoder: Packetiser,
    take: Option<Take>,
    /// The fault that the device has been told of.
    fault: Option<MicrophoneFault>,
    meter: &'a DeviceMeter,
    inbox: &'a Inbox,
}

pub(super) fn run(
    source: Source,
    coding: Coding,
    messages: &Receiver<ToMicrophone>,
    meter: &DeviceMeter,
    inbox: &Inbox,
) {
    let headset_rate = if let Source::Headset(rate) = source { Some(rate) } else { None };
    let (file, supervisor) = match source {
        Source::None | Source::Headset(_) => (None, None),
        Source::AudioDevice(name) => (None, Some(DeviceSupervisor::new(name, Port::Microphone))),
        Source::Wav { name, sound } => {
            inbox.post(Input::Port(Port::Microphone, PortState::Open(name)));
            (Some(sound), None)
        }
    };
    let result = Packetiser::new(coding).and_then(|encoder| {
        Microphone {
            file,
            supervisor,
            headset_rate,
            resampler: None,
            encoder,
            take: None,
            fault: None,
            meter,
            inbox,
        }
        .serve(messages)
    });
    if let Err(error) = result {
        inbox.post(Input::Port(Port::Microphone, PortState::Failed(error.to_string())));
    }
}

impl Microphone<'_> {
    fn serve(&mut self, messages: &Receiver<ToMicrophone>) -> Result<(), CodecError> {
        loop {
            if self
                .supervisor
                .as_mut()
                .is_some_and(|supervisor| supervisor.watch(self.meter, self.inbox))
            {
                self.listen(self.take.is_some());
                self.forget_levels();
                // The device has just been opened, so the timestamps start from the clock again.
                // Otherwise listeners would take the outage for network delay, and buffer for it.
                self.encoder.start(clock::now())?;
            }
            match messages.try_recv() {
                Ok(message) => self.obey(message)?,
                Err(TryRecvError::Disconnected) => return Ok(()),
                Err(TryRecvError::Empty) => {
                    self.encode()?;
                    self.wait();
                }
            }
        }
    }

    fn wait(&mut self) {
        if let Some(supervisor) = &mut self.supervisor {
            return supervisor.wait();
        }
        let next_packet = Duration::from_secs(self.encoder.samples_wanted() as u64) / RATE;
        let playing = self.file.is_some() && self.take.is_some();
        std::thread::park_timeout(if playing { next_packet } else { WATCH_EVERY });
    }

    fn obey(&mut self, message: ToMicrophone) -> Result<(), CodecError> {
        match message {
            ToMicrophone::Start { take } => {
                let began = clock::now();
                self.listen(true);
                self.encoder.start(began)?;
                self.take = Some(Take { number: take, began, samples: 0 });
            }
            ToMicrophone::Finish => {
                self.encode()?;
                if let Some(take) = self.take.take() {
                    send(self.inbox, take.number, self.encoder.finish()?);
                    self.inbox.post(Input::CaptureFinished {
                        take: take.number,
                        levels: self.encoder.levels(),
                    });
                }
                self.listen(false);
            }
            ToMicrophone::Stop => {
                self.take = None;
                self.listen(false);
            }
            ToMicrophone::Adapt(conditions) => self.encoder.adapt(conditions),
            ToMicrophone::Repeat { timestamp, samples } => self.encoder.repeat(timestamp, samples),
            ToMicrophone::Gain { db } => {
                self.encoder.set_gain_db(db);
                self.meter.lock().levels = self.encoder.levels();
            }
            ToMicrophone::ForgetLevels => self.forget_levels(),
            ToMicrophone::Sound(sound) => self.encode_headset(&sound)?,
        }
        Ok(())
    }

    fn forget_levels(&mut self) {
        self.encoder.forget_levels();
        self.report_levels();
    }

    fn report_levels(&mut self) {
        let levels = self.encoder.levels();
        self.meter.lock().levels = levels;
        // A file falls silent at its end, which is no fault.
        let fault =
            levels.fault.filter(|fault| self.file.is_none() || *fault != MicrophoneFault::Dead);
        if std::mem::replace(&mut self.fault, fault) != fault {
            self.inbox.post(Input::MicrophoneFault(fault));
        }
    }

    /// Starts or stops taking samples, and discards those that came before.
    fn listen(&mut self, on: bool) {
        self.meter.set_level(level_db(&[]));
        self.resampler = self.headset_rate.and_then(|rate| Resampler::new(rate, RATE));
        let Some(card) = self.supervisor.as_mut().and_then(|supervisor| supervisor.card.as_mut())
        else {
            return;
        };
        card.listen(false);
        if let Flow::In(ring) = &mut card.flow {
            while ring.pop().is_ok() {}
        }
        self.resampler = if on { Resampler::new(card.rate, RATE) } else { None };
        card.shared.wake_at.store(0, Relaxed);
        card.listen(on);
    }

    fn encode_headset(&mut self, sound: &[f32]) -> Result<(), CodecError> {
        let Some((take, resampler)) = self.take.as_mut().zip(self.resampler.as_mut()) else {
            return Ok(());
        };
        let mut converted = Vec::new();
        resampler.push(sound, &mut converted);
        self.meter.set_level(level_db(&converted));
        send(self.inbox, take.number, self.encoder.push(&converted)?);
        self.report_levels();
        Ok(())
    }

    fn encode(&mut self) -> Result<(), CodecError> {
        let mut sound = Vec::new();
        let mut has_sound = false;
        if let Some((file, take)) = self.file.as_ref().zip(self.take.as_ref()) {
            let due = take.samples
                ..samples_in(clock::now() - take.began).min(take.samples + RATE as usize);
            sound.extend(due.map(|index| file.get(index).copied().unwrap_or(0.0)));
            self.meter.set_level(level_db(&sound));
        } else if let Some(card) =
            self.supervisor.as_mut().and_then(|supervisor| supervisor.card.as_mut())
        {
            let peak = f32::from_bits(card.shared.peak.swap(0, Relaxed));
            self.meter.set_level(level_db(&[peak]));
            has_sound = level_db(&[peak]) > ALIVE_DB;
            if let (Flow::In(ring), Some(resampler)) = (&mut card.flow, &mut self.resampler) {
                resampler
                    .push(&std::iter::from_fn(|| ring.pop().ok()).collect::<Vec<_>>(), &mut sound);
            }
        } else if self.headset_rate.is_none() {
            self.meter.set_level(level_db(&[]));
        }
        if has_sound && self.take.is_none() && self.fault == Some(MicrophoneFault::Dead) {
            self.forget_levels();
        }
        let Some(take) = &mut self.take else { return Ok(()) };
        take.samples += sound.len();
        send(self.inbox, take.number, self.encoder.push(&sound)?);
        self.report_levels();
        if let Some(card) = self.supervisor.as_ref().and_then(|supervisor| supervisor.card.as_ref())
        {
            // A resampler may hold samples back, so with one the thread is woken at every callback.
            let wanted = if card.rate == RATE { self.encoder.samples_wanted() } else { 0 };
            card.shared.wake_at.store(wanted, Relaxed);
        }
        Ok(())
    }
}

fn send(inbox: &Inbox, take: u32, packets: Vec<Packet>) {
    for packet in packets {
        inbox.post(Input::Speech { take, packet });
    }
}
