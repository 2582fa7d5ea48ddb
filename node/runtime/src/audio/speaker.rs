//! The speaker's thread: it keeps the card one callback ahead, or writes a file in real time.

use std::fs::File;
use std::io::BufWriter;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use hound::WavWriter;
use talkaround_device::{Input, Port, PortState, ToSpeaker};
use talkaround_protocol::Time;
use talkaround_store::output::{Kind, Output};
use talkaround_voice::{Player, RATE, Resampler, samples_in, wav};

use super::card::{AudioDevice, Flow};
use super::endpoint::Endpoint;
use super::lead::Lead;
use super::pulse::Outlet;
use super::stream::Shared;
use super::supervisor::DeviceSupervisor;
use super::worker::DeviceMeter;
use crate::inbox::Inbox;
use crate::{Error, clock};

/// The player is asked for pieces of 2.5 ms, so that it needs to hold no more than that ready.
const PIECE: usize = RATE as usize / 400;
/// Speech that has waited this long for a hanging device would wrongly pass for live speech.
const STALE_AFTER: Duration = Duration::from_secs(3);
const FILE_TICK: Duration = Duration::from_millis(5);
/// The most samples that a WAV file can hold, since it counts its octets in 32 bits.
const MAX_FILE_SAMPLES: usize = (u32::MAX / 2 - RATE) as usize;

/// What the device put out, and when.
pub(super) type Timed = (Time, ToSpeaker);

pub(super) enum Sink {
    None,
    Wav(String, WavWriter<BufWriter<File>>),
    AudioDevice(Option<String>),
}

impl Sink {
    /// A file is refused if it is the one that `microphone` reads.
    pub(super) fn prepare(endpoint: Endpoint, microphone: Endpoint) -> Result<Sink, Error> {
        Ok(match endpoint {
            Endpoint::None => Sink::None,
            Endpoint::AudioDevice(name) => Sink::AudioDevice(name),
            Endpoint::Wav(path) => {
                let input = if let Endpoint::Wav(input) = microphone { Some(input) } else { None };
                Output::at(&path, Kind::Wav, input.as_slice())?;
                let writer = WavWriter::create(&path, wav::FORMAT).map_err(std::io::Error::other);
                Sink::Wav(path.display().to_string(), writer.map_err(Error::io("create", &path))?)
            }
        })
    }
}

/// Gives the player the waiting messages, unless there is no device to play them on. Returns whether
/// the driver is still running.
pub(super) fn receive(
    messages: &Receiver<Timed>,
    player: &mut Player,
    audible: bool,
    inbox: &Inbox,
) -> bool {
    loop {
        let (at, message) = match messages.try_recv() {
            Ok(timed) => timed,
            Err(error) => return error == TryRecvError::Empty,
        };
        let message = match message {
            ToSpeaker::EndStream { stream, cut } => {
                ToSpeaker::EndStream { stream, cut: cut || !audible }
            }
            ToSpeaker::Play(_) if clock::now() > at + STALE_AFTER => continue,
            message if message.makes_sound() && !audible => continue,
            message => message,
        };
        match talkaround_device::play(player, at, message) {
            Ok(Some(missing)) => inbox.offer(Input::Missing(missing)),
            Ok(None) => {}
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

pub(super) fn run(sink: Sink, messages: &Receiver<Timed>, meter: &DeviceMeter, inbox: &Inbox) {
    match sink {
        Sink::None => {}
        Sink::AudioDevice(name) => {
            play(DeviceSupervisor::new(name, Port::Speaker), messages, meter, inbox)
        }
        Sink::Wav(name, writer) => {
            inbox.post(Input::Port(Port::Speaker, PortState::Open(name.clone())));
            if let Err(error) = record(writer, messages, inbox) {
                let state = PortState::Failed(format!("cannot write {name}: {error}"));
                inbox.post(Input::Port(Port::Speaker, state));
            }
        }
    }
}

fn record(
    mut file: WavWriter<BufWriter<File>>,
    messages: &Receiver<Timed>,
    inbox: &Inbox,
) -> hound::Result<()> {
    let began = clock::elapsed();
    let mut player = Player::default();
    let mut written = 0;
    let mut piece = [0.0; PIECE];
    while receive(messages, &mut player, true, inbox) {
        while written + PIECE <= samples_in(clock::elapsed() - began) {
            player.fill(began + Duration::from_secs((written + PIECE) as u64) / RATE, &mut piece);
            piece.iter().try_for_each(|sample| file.write_sample(wav::to_pcm(*sample)))?;
            written += PIECE;
            if written >= MAX_FILE_SAMPLES {
                return file
                    .finalize()
                    .and(Err(std::io::Error::other("a WAV file holds only 12 hours").into()));
            } else if written % (RATE as usize / 2) == 0 {
                // The header is updated twice a second, so that the file can be read even after a
                // kill.
                file.flush()?;
            }
        }
        std::thread::park_timeout(if player.is_idle() { FILE_TICK * 10 } else { FILE_TICK });
    }
    file.finalize()
}

fn play(
    mut supervisor: DeviceSupervisor,
    messages: &Receiver<Timed>,
    meter: &DeviceMeter,
    inbox: &Inbox,
) {
    let mut player = Player::default();
    let mut resampler = None;
    let mut piece = [0.0; PIECE];
    let mut converted = Vec::new();
    let mut lead = Lead::default();
    loop {
        if supervisor.watch(meter, inbox) {
            resampler = supervisor.card.as_ref().and_then(|card| Resampler::new(RATE, card.rate));
        }
        if supervisor.card.is_none() {
            player.cut_speech();
        }
        if !receive(messages, &mut player, supervisor.card.is_some(), inbox) {
            return;
        }
        if let Some((card, resampler)) = supervisor.card.as_mut().zip(resampler.as_mut())
            && let Flow::Out(ring) = &mut card.flow
        {
            let now = clock::elapsed();
            let starvations = card.shared.starvations.swap(0, Relaxed);
            if starvations > 0 {
                meter.lock().xruns += u64::from(starvations);
            }
            let longest = card.shared.longest.swap(0, Relaxed);
            let wanted = lead.update(now, card.rate, longest, starvations > 0);
            while !player.is_idle() && ring.buffer().capacity() - ring.slots() < wanted {
                player.fill(now, &mut piece);
                resampler.push(&piece, &mut converted);
                converted.drain(..).for_each(|sample| _ = ring.push(sample));
            }
            card.shared.active.store(!player.is_idle(), Relaxed);
        }
        if let Some(AudioDevice { flow: Flow::Server(outlet), shared, .. }) = &mut supervisor.card {
            serve(outlet, shared, &mut player);
        }
        let is_paced =
            supervisor.card.as_ref().is_some_and(|card| card.shared.active.load(Relaxed));
        let was_paced = std::mem::replace(&mut meter.lock().is_paced, is_paced);
        // A message that came just as the playing ended has not woken this thread, so the loop runs
        // once more first.
        if is_paced || !was_paced {
            supervisor.wait();
        }
    }
}

/// Gives a sound server the samples that it has requested. While there is nothing to play, its
/// buffer is left empty.
fn serve(outlet: &mut Outlet, shared: &Shared, player: &mut Player) {
    if player.is_idle() {
        shared.active.store(false, Relaxed);
        // An idle stream gets no requests, so it is counted as alive here.
        shared.callbacks.fetch_add(1, Relaxed);
        return;
    }
    let is_start = !shared.active.swap(true, Relaxed);
    let now = clock::elapsed();
    let mut sound = vec![0.0; shared.wanted.swap(0, Relaxed)];
    // The buffer is first filled with silence, so that no speech is taken from the player before
    // its time.
    let silence = if is_start { sound.len().saturating_sub(outlet.period) } else { 0 };
    sound[silence..].chunks_mut(PIECE).for_each(|piece| player.fill(now, piece));
    outlet.write(&sound);
}
