//! Streams of a PulseAudio or PipeWire server, for devices that cpal has found there.
//!
//! cpal's own streams ask for a buffer of exactly two requests, which leaves the server's card none.
//! It then wakes every 0.5 ms, costs a third of a core, and drops speech at the least delay.

use std::ffi::CString;
use std::io::{BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::Thread;
use std::time::Duration;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{self as wire, Command, CommandReply};
use talkaround_voice::{RATE, samples_in};

use super::card::{Direction, Flow, OPEN_WITHIN, Shared};
use crate::input::spawn;

type Failure = Box<dyn std::error::Error>;

const SAMPLE_OCTETS: usize = size_of::<f32>();
/// The server asks again as soon as there is so much room.
const LEAST_REQUEST: Duration = Duration::from_micros(2500);
/// While nobody talks, the microphone is read this seldom, for its level alone.
const DOZE: Duration = Duration::from_millis(100);
const MAX_MESSAGE_OCTETS: u32 = 16 << 20;
const COMMANDS: u32 = u32::MAX;

struct Connection {
    socket: BufReader<UnixStream>,
    version: u16,
}

/// Dropping it ends the stream, and its reader.
pub(super) struct Stream {
    socket: UnixStream,
    reader: Thread,
}

impl Stream {
    pub(super) fn wake(&self) {
        self.reader.unpark();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        _ = self.socket.shutdown(Shutdown::Both);
    }
}

/// Takes the samples that the server has asked for.
pub(super) struct Outlet {
    socket: UnixStream,
    channel: u32,
    /// The samples of one turn of the server's card.
    pub period: usize,
}

fn octets(span: Duration) -> u32 {
    (samples_in(span) * SAMPLE_OCTETS) as u32
}

pub(super) fn open(
    device: &str,
    direction: Direction,
    period: Duration,
    shared: &Arc<Shared>,
) -> Result<(Stream, Flow), Failure> {
    let mut connection = Connection::open()?;
    let socket = connection.socket.get_ref().try_clone()?;
    let (name, channel_map) = (Some(CString::new(device)?), wire::ChannelMap::mono());
    let sample_spec =
        wire::SampleSpec { format: wire::SampleFormat::Float32Le, channels: 1, sample_rate: RATE };
    let flags = StreamFlags { adjust_latency: true, ..StreamFlags::default() };
    let (producer, consumer) = rtrb::RingBuffer::new(RATE as usize / 2);
    let flow = if direction == Direction::In {
        let buffer_attr = BufferAttr { fragment_size: octets(period), ..BufferAttr::default() };
        let params = wire::RecordStreamParams {
            source_name: name,
            sample_spec,
            channel_map,
            buffer_attr,
            flags,
            ..Default::default()
        };
        connection.ask::<wire::CreateRecordStreamReply>(&Command::CreateRecordStream(params))?;
        Flow::In(consumer)
    } else {
        // The server gives its card half of what remains beside two requests.
        let buffer_attr = BufferAttr {
            target_length: octets((period + LEAST_REQUEST) * 2),
            minimum_request_length: octets(LEAST_REQUEST),
            ..BufferAttr::default()
        };
        let params = wire::PlaybackStreamParams {
            sink_name: name,
            sample_spec,
            channel_map,
            buffer_attr,
            flags,
            ..Default::default()
        };
        let made: wire::CreatePlaybackStreamReply =
            connection.ask(&Command::CreatePlaybackStream(params))?;
        shared.wanted.store(made.requested_bytes as usize / SAMPLE_OCTETS, Relaxed);
        let (socket, period) = (socket.try_clone()?, samples_in(period));
        Flow::Server(Outlet { socket, channel: made.channel, period })
    };
    socket.set_read_timeout(None)?;
    let (shared, worker) = (shared.clone(), std::thread::current());
    let reader = spawn("sound server", move || {
        _ = connection.follow(&shared, producer, &worker);
        shared.failed.store(true, Relaxed);
    });
    Ok((Stream { socket, reader: reader.thread().clone() }, flow))
}

impl Connection {
    fn open() -> Result<Connection, Failure> {
        let path = pulseaudio::socket_path_from_env().ok_or("the sound server has gone")?;
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(OPEN_WITHIN))?;
        socket.set_write_timeout(Some(OPEN_WITHIN))?;
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| std::fs::read(path).ok());
        let version = wire::MAX_VERSION;
        let mut connection = Connection { socket: BufReader::new(socket), version };
        let reply: wire::AuthReply = connection.ask(&Command::Auth(wire::AuthParams {
            version,
            supports_shm: false,
            supports_memfd: false,
            cookie: cookie.unwrap_or_else(|| vec![0; 256]),
        }))?;
        connection.version = version.min(reply.version);
        let mut about = wire::Props::new();
        about.set(wire::Prop::ApplicationName, c"talkaround");
        connection.ask::<wire::SetClientNameReply>(&Command::SetClientName(about))?;
        Ok(connection)
    }

    fn ask<R: CommandReply>(&mut self, command: &Command) -> Result<R, Failure> {
        wire::write_command_message(self.socket.get_mut(), 0, command, self.version)?;
        Ok(wire::read_reply_message(&mut self.socket, self.version)?.1)
    }

    /// Does what a card's callbacks would, until the stream ends.
    fn follow(
        &mut self,
        shared: &Shared,
        mut heard: rtrb::Producer<f32>,
        worker: &Thread,
    ) -> Result<(), Failure> {
        // `stale` counts the octets that came while this thread dozed, and so before any press.
        let (mut body, mut stale) = (Vec::new(), 0);
        loop {
            let wire::Descriptor { length, channel, .. } = wire::read_descriptor(&mut self.socket)?;
            if length > MAX_MESSAGE_OCTETS {
                return Err("the sound server sent too long a message".into());
            }
            body.resize(length as usize, 0);
            self.socket.read_exact(&mut body)?;
            let is_stale = stale > 0;
            stale = usize::saturating_sub(stale, wire::DESCRIPTOR_SIZE + body.len());
            if channel != COMMANDS {
                let samples = body.as_chunks().0.iter().map(|sample| f32::from_le_bytes(*sample));
                shared.captured(samples, Some(&mut heard).filter(|_| !is_stale), worker);
                if stale == 0 && !shared.active.load(Relaxed) {
                    std::thread::park_timeout(DOZE);
                    let waiting = rustix::io::ioctl_fionread(self.socket.get_ref())?;
                    stale = self.socket.buffer().len() + waiting as usize;
                }
                continue;
            }
            match Command::read_tag_prefixed(&mut body.as_slice(), self.version) {
                Ok((_, Command::Request(request))) => {
                    let samples = request.length as usize / SAMPLE_OCTETS;
                    shared.wanted.fetch_add(samples, Relaxed);
                    shared.called(samples, worker);
                }
                Ok((_, Command::Underflow(_))) if shared.active.load(Relaxed) => {
                    shared.xruns.fetch_add(1, Relaxed);
                }
                Ok((_, Command::PlaybackStreamKilled(_) | Command::RecordStreamKilled(_))) => {
                    return Ok(());
                }
                _ => {}
            }
        }
    }
}

impl Outlet {
    /// A failure shows when the stream's reader meets it too, or its requests stop.
    pub(super) fn write(&mut self, sound: &[f32]) {
        let samples: Vec<u8> = sound.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        let mut message = Vec::new();
        if !sound.is_empty()
            && wire::write_memblock(&mut message, self.channel, &samples, 0).is_ok()
        {
            _ = self.socket.write_all(&message);
        }
    }
}
