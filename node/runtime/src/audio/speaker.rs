//! The speaker's thread: it keeps the card one callback ahead, or writes a file in real time.

use std::fs::File;
use std::io::BufWriter;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use hound::WavWriter;
use talkaround_protocol::{Speech, Tone};
use talkaround_voice::{Arrival, Player, RATE, Resampler, samples_in, wav};

use super::card::{Card, Flow};
use super::lead::Lead;
use super::pulse::Outlet;
use super::stream::{Direction, Shared};
use super::supervisor::{Supervisor, WATCH_EVERY};
use super::{Endpoint, Gauge, SPEAKER, loss};
use crate::input::Inbox;
use crate::{Error, clock};

/// The player is pulled in pieces of 2.5 ms, which is all that it then needs in hand.
const PIECE: usize = RATE as usize / 400;
const FILE_TICK: Duration = Duration::from_millis(5);
/// A WAV file counts its octets in 32 bits.
const MAX_FILE_SAMPLES: usize = (u32::MAX / 2 - RATE) as usize;

pub(super) enum ToSpeaker {
    Play(Duration, Speech),
    End { stream: u32, cut: bool },
    Tone(Tone),
    Announce(Vec<f32>),
    Volume(f32),
}

pub(super) enum Sink {
    None,
    Wav(String, WavWriter<BufWriter<File>>),
    Card(Option<String>),
}

impl Sink {
    pub(super) fn prepare(endpoint: Endpoint) -> Result<Sink, Error> {
        Ok(match endpoint {
            Endpoint::None => Sink::None,
            Endpoint::Card(name) => Sink::Card(name),
            Endpoint::Wav(path) => {
                let writer = WavWriter::create(&path, wav::FORMAT).map_err(std::io::Error::other);
                Sink::Wav(path.display().to_string(), writer.map_err(Error::io("create", &path))?)
            }
        })
    }
}

/// Gives the player what has come, unless nobody could hear it. Tells whether the driver is still there.
fn receive(messages: &Receiver<ToSpeaker>, player: &mut Player, audible: bool) -> bool {
    loop {
        match messages.try_recv() {
            Ok(ToSpeaker::Volume(decibels)) => player.set_volume_db(decibels),
            Ok(ToSpeaker::End { stream, cut }) => player.end(stream, cut || !audible),
            Ok(_) if !audible => {}
            Ok(ToSpeaker::Tone(Tone::Alert)) => player.sound_alarm(Tone::Alert.notes()),
            Ok(ToSpeaker::Tone(tone)) => player.sound(tone.notes()),
            Ok(ToSpeaker::Announce(sound)) => player.announce(sound),
            Ok(ToSpeaker::Play(
                at,
                Speech { stream, talker, timestamp, payload, reception, .. },
            )) => {
                let arrival = Arrival {
                    at,
                    stream,
                    talker,
                    timestamp,
                    payload: &payload,
                    loss: loss(reception),
                };
                player.receive(arrival).unwrap_or_else(|error| tracing::warn!("{error}"));
            }
            Err(error) => return error == TryRecvError::Empty,
        }
    }
}

pub(super) fn run(sink: Sink, messages: &Receiver<ToSpeaker>, gauge: &Gauge, inbox: &Inbox) {
    match sink {
        Sink::None => {}
        Sink::Card(name) => play(Supervisor::new(name, Direction::Out), messages, gauge, inbox),
        Sink::Wav(name, writer) => {
            gauge.set_name(Some(name.clone()));
            if let Err(error) = record(writer, messages) {
                inbox.trouble(SPEAKER, Some(format!("cannot write {name}: {error}")));
            }
        }
    }
    gauge.set_name(None);
}

fn record(
    mut file: WavWriter<BufWriter<File>>,
    messages: &Receiver<ToSpeaker>,
) -> hound::Result<()> {
    let (began, mut player, mut written) = (clock::elapsed(), Player::default(), 0);
    let mut piece = [0.0; PIECE];
    while receive(messages, &mut player, true) {
        while written + PIECE <= samples_in(clock::elapsed() - began) {
            player.fill(began + Duration::from_secs((written + PIECE) as u64) / RATE, &mut piece);
            piece.iter().try_for_each(|sample| file.write_sample(wav::to_pcm(*sample)))?;
            written += PIECE;
            if written >= MAX_FILE_SAMPLES {
                return file
                    .finalize()
                    .and(Err(std::io::Error::other("a WAV file holds only 12 hours").into()));
            } else if written % (RATE as usize / 2) == 0 {
                // So that the file can be read even after a kill.
                file.flush()?;
            }
        }
        std::thread::park_timeout(if player.is_idle() { FILE_TICK * 10 } else { FILE_TICK });
    }
    file.finalize()
}

fn play(mut supervisor: Supervisor, messages: &Receiver<ToSpeaker>, gauge: &Gauge, inbox: &Inbox) {
    let (mut player, mut resampler) = (Player::default(), None);
    let (mut piece, mut converted) = ([0.0; PIECE], Vec::new());
    let mut lead = Lead::default();
    loop {
        if supervisor.watch(SPEAKER, gauge, inbox) {
            resampler = supervisor.card.as_ref().and_then(|card| Resampler::new(RATE, card.rate));
        }
        if !receive(messages, &mut player, supervisor.card.is_some()) {
            return;
        }
        if let Some((card, resampler)) = supervisor.card.as_mut().zip(resampler.as_mut())
            && let Flow::Out(ring) = &mut card.flow
        {
            let now = clock::elapsed();
            let starvations = card.shared.starvations.swap(0, Relaxed);
            if starvations > 0 {
                gauge.lock().xruns += u64::from(starvations);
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
        if let Some(Card { flow: Flow::Server(outlet), shared, .. }) = &mut supervisor.card {
            serve(outlet, shared, &mut player);
        }
        let is_paced =
            supervisor.card.as_ref().is_some_and(|card| card.shared.active.load(Relaxed));
        let was_paced = std::mem::replace(&mut gauge.lock().is_paced, is_paced);
        // What came just as the playing ended has woken nobody.
        if is_paced || !was_paced {
            std::thread::park_timeout(WATCH_EVERY);
        }
    }
}

/// A sound server has the buffer, and is left to run dry while there is nothing to play.
fn serve(outlet: &mut Outlet, shared: &Shared, player: &mut Player) {
    if player.is_idle() {
        shared.active.store(false, Relaxed);
        // It asks for nothing now, which is no sign of its death.
        shared.callbacks.fetch_add(1, Relaxed);
        return;
    }
    let is_start = !shared.active.swap(true, Relaxed);
    let (now, mut sound) = (clock::elapsed(), vec![0.0; shared.wanted.swap(0, Relaxed)]);
    // Silence fills the buffer at first, so that the player is never drawn on ahead of time.
    let silence = if is_start { sound.len().saturating_sub(outlet.period) } else { 0 };
    sound[silence..].chunks_mut(PIECE).for_each(|piece| player.fill(now, piece));
    outlet.write(&sound);
}
