//! The microphone's thread: it stays open, and is encoded only between a press and its end.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use talkaround_provisioning::files;
use talkaround_voice::{
    CodecError, Conditions, Encoder, RATE, Resampler, level_db, samples_in, wav,
};

use super::card::Flow;
use super::stream::Direction;
use super::supervisor::{Supervisor, WATCH_EVERY};
use super::{Endpoint, Gauge, MICROPHONE, MUTE};
use crate::input::{Inbox, Input};
use crate::{Error, clock};

const MAX_WAV_MIB: u64 = 512;
/// No live microphone gives nothing but zeros for so long.
const MUTE_AFTER: usize = 4 * RATE as usize;

pub(super) enum ToMicrophone {
    Start { take: u32 },
    Finish,
    Stop,
    Adapt(Conditions),
    Gain(f32),
}

/// What is known of the source before its thread starts.
pub(super) enum Source {
    None,
    Wav { name: String, sound: Vec<f32> },
    Card(Option<String>),
}

impl Source {
    pub(super) fn prepare(endpoint: Endpoint) -> Result<Source, Error> {
        Ok(match endpoint {
            Endpoint::None => Source::None,
            Endpoint::Card(name) => Source::Card(name),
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
    began: Duration,
    samples: usize,
}

struct Microphone<'a> {
    file: Option<Vec<f32>>,
    supervisor: Option<Supervisor>,
    resampler: Option<Resampler>,
    encoder: Encoder,
    take: Option<Take>,
    /// Samples of silence in a row, through any number of takes.
    zeros: usize,
    muted: bool,
    gauge: &'a Gauge,
    inbox: &'a Inbox,
}

pub(super) fn run(source: Source, messages: &Receiver<ToMicrophone>, gauge: &Gauge, inbox: &Inbox) {
    let (file, supervisor) = match source {
        Source::None => (None, None),
        Source::Card(name) => (None, Some(Supervisor::new(name, Direction::In))),
        Source::Wav { name, sound } => {
            gauge.set_name(Some(name));
            (Some(sound), None)
        }
    };
    let result = Encoder::new().and_then(|encoder| {
        Microphone {
            file,
            supervisor,
            resampler: None,
            encoder,
            take: None,
            zeros: 0,
            muted: false,
            gauge,
            inbox,
        }
        .serve(messages)
    });
    if let Err(error) = result {
        inbox.trouble(MICROPHONE, Some(error.to_string()));
    }
}

impl Microphone<'_> {
    fn serve(&mut self, messages: &Receiver<ToMicrophone>) -> Result<(), CodecError> {
        loop {
            if self
                .supervisor
                .as_mut()
                .is_some_and(|supervisor| supervisor.watch(MICROPHONE, self.gauge, self.inbox))
            {
                self.listen(self.take.is_some());
                // The device has just been opened, so the timestamps start from the clock again.
                // Otherwise listeners would take the outage for network delay, and buffer for it.
                self.encoder.start(samples_in(clock::elapsed()) as u32)?;
            }
            match messages.try_recv() {
                Ok(message) => self.obey(message)?,
                Err(TryRecvError::Disconnected) => return Ok(()),
                Err(TryRecvError::Empty) => {
                    self.encode()?;
                    let next_packet =
                        Duration::from_secs(self.encoder.samples_wanted() as u64) / RATE;
                    let playing = self.file.is_some() && self.take.is_some();
                    std::thread::park_timeout(if playing { next_packet } else { WATCH_EVERY });
                }
            }
        }
    }

    fn obey(&mut self, message: ToMicrophone) -> Result<(), CodecError> {
        match message {
            ToMicrophone::Start { take } => {
                let began = clock::elapsed();
                self.listen(true);
                self.encoder.start(samples_in(began) as u32)?;
                self.take = Some(Take { number: take, began, samples: 0 });
            }
            ToMicrophone::Finish => {
                self.encode()?;
                if let Some(take) = self.take.take() {
                    if take.samples > 0 {
                        send(self.inbox, take.number, self.encoder.finish()?);
                    }
                    self.inbox.post(Input::CaptureFinished { take: take.number });
                }
                self.listen(false);
            }
            ToMicrophone::Stop => {
                self.take = None;
                self.listen(false);
            }
            ToMicrophone::Adapt(conditions) => self.encoder.adapt(conditions),
            ToMicrophone::Gain(decibels) => self.encoder.set_gain_db(decibels),
        }
        Ok(())
    }

    /// Forgets whatever was heard before.
    fn listen(&mut self, on: bool) {
        self.gauge.set_level(level_db(&[]));
        let Some(card) = self.supervisor.as_mut().and_then(|supervisor| supervisor.card.as_mut())
        else {
            return;
        };
        if let Flow::In(ring) = &mut card.flow {
            while ring.pop().is_ok() {}
        }
        self.resampler = Resampler::new(card.rate, RATE).filter(|_| on);
        card.shared.wake_at.store(0, Relaxed);
        card.listen(on);
    }

    fn encode(&mut self) -> Result<(), CodecError> {
        let mut sound = Vec::new();
        if let Some((file, take)) = self.file.as_ref().zip(self.take.as_ref()) {
            let due = take.samples
                ..samples_in(clock::elapsed() - take.began).min(take.samples + RATE as usize);
            sound.extend(due.map(|index| file.get(index).copied().unwrap_or(0.0)));
            self.gauge.set_level(level_db(&sound));
        } else if let Some(card) =
            self.supervisor.as_mut().and_then(|supervisor| supervisor.card.as_mut())
        {
            let peak = f32::from_bits(card.shared.peak.swap(0, Relaxed));
            self.gauge.set_level(level_db(&[peak]));
            if peak > 0.0 && self.take.is_none() && std::mem::take(&mut self.muted) {
                self.zeros = 0;
                self.inbox.trouble(MUTE, None);
            }
            if let (Flow::In(ring), Some(resampler)) = (&mut card.flow, &mut self.resampler) {
                resampler
                    .push(&std::iter::from_fn(|| ring.pop().ok()).collect::<Vec<_>>(), &mut sound);
            }
        } else {
            self.gauge.set_level(level_db(&[]));
        }
        let Some(take) = &mut self.take else { return Ok(()) };
        take.samples += sound.len();
        let is_silent = sound.iter().all(|sample| *sample == 0.0);
        self.zeros = if is_silent { self.zeros.saturating_add(sound.len()) } else { 0 };
        let muted = self.file.is_none() && self.zeros > MUTE_AFTER;
        if std::mem::replace(&mut self.muted, muted) != muted {
            self.inbox.trouble(
                MUTE,
                muted.then(|| {
                    "the microphone gives only silence; is it muted or unplugged?".to_owned()
                }),
            );
        }
        send(self.inbox, take.number, self.encoder.push(&sound)?);
        if let Some(card) = self.supervisor.as_ref().and_then(|supervisor| supervisor.card.as_ref())
        {
            // A resampler may hold some back, so then every callback counts.
            let wanted = if card.rate == RATE { self.encoder.samples_wanted() } else { 0 };
            card.shared.wake_at.store(wanted, Relaxed);
        }
        Ok(())
    }
}

fn send(inbox: &Inbox, take: u32, packets: Vec<talkaround_voice::Packet>) {
    for talkaround_voice::Packet { timestamp, samples, payload } in packets {
        inbox.post(Input::Speech {
            take,
            packet: talkaround_protocol::Packet { timestamp, samples, payload },
        });
    }
}
