//! A stream to or from one device of the sound server.

use std::ffi::CString;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::Thread;
use std::time::Duration;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{
    self as wire, Command, SubscriptionEventFacility, SubscriptionEventType,
};
use talkaround_voice::{RATE, samples_in};

use super::{Connection, Device, ServerError};
use crate::audio::stream::{Direction, Shared};
use crate::input::spawn;

const SAMPLE_OCTETS: usize = size_of::<f32>();
/// The server requests more samples as soon as it has room for this much.
const LEAST_REQUEST: Duration = Duration::from_micros(2500);
/// While nobody talks, the microphone is read only this often, to show its level.
const DOZE: Duration = Duration::from_millis(100);
const MAX_MESSAGE_OCTETS: u32 = 16 << 20;
const COMMANDS: u32 = u32::MAX;

/// Our end of a stream.
pub(in crate::audio) enum End {
    Record(rtrb::Consumer<f32>),
    Playback(Outlet),
}

/// An open stream of the server. Dropping this ends the stream and its reading thread.
pub(in crate::audio) struct Stream {
    socket: UnixStream,
    reader: Thread,
}

impl Stream {
    pub(in crate::audio) fn wake(&self) {
        self.reader.unpark();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        _ = self.socket.shutdown(Shutdown::Both);
    }
}

/// Takes the samples that the server has asked for.
pub(in crate::audio) struct Outlet {
    socket: UnixStream,
    channel: u32,
    /// The number of samples that the server's card plays in one period.
    pub period: usize,
}

fn octets(span: Duration) -> u32 {
    (samples_in(span) * SAMPLE_OCTETS) as u32
}

/// A pinned stream ends with its device. Otherwise the server may move it to another.
pub(in crate::audio) fn open(
    device: &Device,
    is_pinned: bool,
    period: Duration,
    shared: &Arc<Shared>,
) -> Result<(Stream, End), ServerError> {
    let mut connection = Connection::open()?;
    let socket = connection.socket.get_ref().try_clone()?;
    let name = CString::new(device.name.as_str()).ok();
    let channel_map = wire::ChannelMap::mono();
    let sample_spec =
        wire::SampleSpec { format: wire::SampleFormat::Float32Le, channels: 1, sample_rate: RATE };
    let flags = StreamFlags { adjust_latency: true, no_move: is_pinned, ..StreamFlags::default() };
    let (producer, consumer) = rtrb::RingBuffer::new(RATE as usize / 2);
    let end = if device.direction == Direction::In {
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
        End::Record(consumer)
    } else {
        // The server gives its card half of the target length less two requests, so this yields the
        // wanted period.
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
        let socket = socket.try_clone()?;
        let period = samples_in(period);
        End::Playback(Outlet { socket, channel: made.channel, period })
    };
    let devices = wire::SubscriptionMask::SINK
        | wire::SubscriptionMask::SOURCE
        | wire::SubscriptionMask::SERVER;
    connection.send(&Command::Subscribe(devices))?;
    socket.set_read_timeout(None)?;
    let shared = shared.clone();
    let worker = std::thread::current();
    let reader = spawn("sound server", move || {
        _ = connection.follow(is_pinned, &shared, producer, &worker);
        shared.failed.store(true, Relaxed);
    });
    Ok((Stream { socket, reader: reader.thread().clone() }, end))
}

impl Connection {
    /// Reads the server's messages, and does what a card's callbacks would, until the stream ends.
    fn follow(
        &mut self,
        is_pinned: bool,
        shared: &Shared,
        mut heard: rtrb::Producer<f32>,
        worker: &Thread,
    ) -> Result<(), ServerError> {
        // `stale` counts the octets that came while this thread slept. They are from before any
        // press, and are dropped.
        let mut body = Vec::new();
        let mut stale = 0;
        loop {
            let wire::Descriptor { length, channel, .. } = wire::read_descriptor(&mut self.socket)?;
            if length > MAX_MESSAGE_OCTETS {
                return Err(ServerError::TooLong);
            }
            body.resize(length as usize, 0);
            self.socket.read_exact(&mut body)?;
            let is_stale = stale > 0;
            stale = usize::saturating_sub(stale, wire::DESCRIPTOR_SIZE + body.len());
            if channel != COMMANDS {
                let samples = body.as_chunks().0.iter().map(|sample| f32::from_le_bytes(*sample));
                shared.captured(samples, (!is_stale).then_some(&mut heard), worker);
                if stale == 0 && !shared.active.load(Relaxed) {
                    std::thread::park_timeout(DOZE);
                    let waiting = rustix::io::ioctl_fionread(self.socket.get_ref())
                        .map_err(std::io::Error::from)?;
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
                Ok((_, Command::PlaybackStreamMoved(_) | Command::RecordStreamMoved(_)))
                    if is_pinned =>
                {
                    return Ok(());
                }

                Ok((_, Command::SubscribeEvent(event)))
                    if event.event_type != SubscriptionEventType::Changed
                        || event.event_facility == SubscriptionEventFacility::Server =>
                {
                    shared.devices_changed.store(true, Relaxed);
                }
                Ok((_, Command::SubscribeEvent(_))) => shared.volumes_changed.store(true, Relaxed),
                _ => {}
            }
        }
    }
}

impl Outlet {
    /// Sends samples to the server. A failure is ignored here, because the stream's reader meets it
    /// too.
    pub(in crate::audio) fn write(&mut self, sound: &[f32]) {
        let samples: Vec<u8> = sound.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        let mut message = Vec::new();
        if !sound.is_empty()
            && wire::write_memblock(&mut message, self.channel, &samples, 0).is_ok()
        {
            _ = self.socket.write_all(&message);
        }
    }
}
