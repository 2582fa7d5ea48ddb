//! The speaker's thread: it keeps the card one callback ahead, or writes a file in real time.

use std::fs::File;
use std::io::BufWriter;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use hound::WavWriter;
use talkaround_protocol::Audio;
use talkaround_voice::{Player, RATE, Recording, Resampler, samples_in, wav};

use super::card::{AudioDevice, Flow};
use super::lead::Lead;
use super::pulse::Outlet;
use super::stream::{Direction, Shared};
use super::supervisor::DeviceSupervisor;
use super::{DeviceMeter, Endpoint, HANGS_AFTER, SPEAKER};
use crate::input::{Inbox, Input};
use crate::{Error, clock};

/// The player is asked for pieces of 2.5 ms, so that it needs to hold no more than that ready.
const PIECE: usize = RATE as usize / 400;
const FILE_TICK: Duration = Duration::from_millis(5);
/// The most samples that a WAV file can hold, since it counts its octets in 32 bits.
const MAX_FILE_SAMPLES: usize = (u32::MAX / 2 - RATE) as usize;

pub(super) enum ToSpeaker {
    /// What the handset put out, and when.
    Audio(Duration, Audio),
    Announce(Vec<f32>),
    Recording(Option<Arc<Recording>>),
    /// Another speaker takes over.
    CutSpeech,
    Volume(f32),
    ToneVolume(f32),
}

pub(super) enum Sink {
    None,
    Wav(String, WavWriter<BufWriter<File>>),
    AudioDevice(Option<String>),
}

impl Sink {
    pub(super) fn prepare(endpoint: Endpoint) -> Result<Sink, Error> {
        Ok(match endpoint {
            Endpoint::None => Sink::None,
            Endpoint::AudioDevice(name) => Sink::AudioDevice(name),
            Endpoint::Wav(path) => {
                let writer = WavWriter::create(&path, wav::FORMAT).map_err(std::io::Error::other);
                Sink::Wav(path.display().to_string(), writer.map_err(Error::io("create", &path))?)
            }
        })
    }
}

/// Gives the player the waiting messages, unless there is no device to play them on. Speech that
/// has waited for a hanging device is dropped, because it would pass for live speech. Returns
/// whether the driver is still running.
pub(super) fn receive(
    messages: &Receiver<ToSpeaker>,
    player: &mut Player,
    audible: bool,
    inbox: &Inbox,
) -> bool {
    loop {
        match messages.try_recv() {
            Ok(ToSpeaker::Volume(decibels)) => player.set_volume_db(decibels),
            Ok(ToSpeaker::ToneVolume(decibels)) => player.set_tone_volume_db(decibels),
            Ok(ToSpeaker::Audio(_, Audio::EndStream { stream, .. })) if !audible => {
                player.end(stream, true)
            }
            Ok(ToSpeaker::CutSpeech) => player.cut_speech(),
            Ok(_) if !audible => {}
            Ok(ToSpeaker::Audio(at, Audio::Play(_))) if clock::elapsed() > at + HANGS_AFTER => {}
            Ok(ToSpeaker::Announce(sound)) => player.announce(sound),
            Ok(ToSpeaker::Recording(recording)) => {
                if let Err(error) = player.play_recording(recording) {
                    tracing::warn!("{error}");
                }
            }
            Ok(ToSpeaker::Audio(at, audio)) => match talkaround_device::play(player, at, &audio) {
                Ok(Some(missing)) => inbox.offer(Input::Missing(missing)),
                Ok(None) => {}
                Err(error) => tracing::warn!("{error}"),
            },
            Err(error) => return error == TryRecvError::Empty,
        }
    }
}

pub(super) fn run(sink: Sink, messages: &Receiver<ToSpeaker>, meter: &DeviceMeter, inbox: &Inbox) {
    match sink {
        Sink::None => {}
        Sink::AudioDevice(name) => {
            play(DeviceSupervisor::new(name, Direction::Out), messages, meter, inbox)
        }
        Sink::Wav(name, writer) => {
            meter.set_name(Some(name.clone()));
            if let Err(error) = record(writer, messages, inbox) {
                inbox.set_warning(SPEAKER, Some(format!("cannot write {name}: {error}")));
            }
        }
    }
    meter.set_name(None);
}

fn record(
    mut file: WavWriter<BufWriter<File>>,
    messages: &Receiver<ToSpeaker>,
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
    messages: &Receiver<ToSpeaker>,
    meter: &DeviceMeter,
    inbox: &Inbox,
) {
    let mut player = Player::default();
    let mut resampler = None;
    let mut piece = [0.0; PIECE];
    let mut converted = Vec::new();
    let mut lead = Lead::default();
    loop {
        if supervisor.watch(SPEAKER, meter, inbox) {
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
