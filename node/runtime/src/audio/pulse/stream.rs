//! A stream to or from one device of the sound server.
//!
//! The microphone's or the speaker's own thread reads the stream. A thread between the two would
//! have to be woken hundreds of times a second.

use std::ffi::CString;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{self as wire, Command};
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};
use talkaround_voice::{RATE, samples_in};

use super::messages::{Messages, SAMPLE_OCTETS, record_request};
use super::{Connection, Device, ServerError, is_stream_muted};
use crate::audio::stream::{Direction, Shared};

/// The server requests more samples as soon as it has room for this much.
const LEAST_REQUEST: Duration = Duration::from_micros(2500);
/// While nobody talks, the microphone is read only this often. The socket holds that much, so the
/// server keeps nothing back that could be taken for the start of a press.
const DOZE: Duration = Duration::from_millis(100);
/// A thread that waits for the server cannot be woken, so it looks at its messages after this long.
const LONGEST_WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
const READ_OCTETS: usize = 16 << 10;
/// A server that never stops sending must not keep the thread from its other work.
const MOST_READS: usize = 256;

/// Our end of a stream.
pub(in crate::audio) enum End {
    Record(rtrb::Consumer<f32>),
    Playback(Outlet),
}

/// An open stream of the server. It ends when this and its [`End`] are dropped.
pub(in crate::audio) struct Stream {
    socket: UnixStream,
    messages: Messages,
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
    let name = CString::new(device.name.as_str()).ok();
    let channel_map = wire::ChannelMap::mono();
    let sample_spec =
        wire::SampleSpec { format: wire::SampleFormat::Float32Le, channels: 1, sample_rate: RATE };
    let flags = StreamFlags { adjust_latency: true, no_move: is_pinned, ..StreamFlags::default() };
    let (index, heard, end) = if device.direction == Direction::In {
        let buffer_attr = BufferAttr { fragment_size: octets(period), ..BufferAttr::default() };
        let params = wire::RecordStreamParams {
            source_name: name,
            sample_spec,
            channel_map,
            buffer_attr,
            flags,
            ..Default::default()
        };
        let made: wire::CreateRecordStreamReply =
            connection.ask(&Command::CreateRecordStream(params))?;
        let (producer, consumer) = rtrb::RingBuffer::new(RATE as usize / 2);
        (made.stream_index, Some(producer), End::Record(consumer))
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
        record_request(shared, made.requested_bytes);
        let socket = connection.socket.get_ref().try_clone()?;
        let period = samples_in(period);
        (made.stream_index, None, End::Playback(Outlet { socket, channel: made.channel, period }))
    };
    let changes = wire::SubscriptionMask::SINK
        | wire::SubscriptionMask::SOURCE
        | wire::SubscriptionMask::SINK_INPUT
        | wire::SubscriptionMask::SOURCE_OUTPUT
        | wire::SubscriptionMask::SERVER;
    connection.send(&Command::Subscribe(changes))?;
    let messages = Messages {
        received: connection.socket.buffer().to_vec(),
        version: connection.version,
        index,
        is_pinned,
        heard,
        shared: shared.clone(),
    };
    Ok((Stream { socket: connection.socket.into_inner(), messages }, end))
}

impl Stream {
    /// Asks the server whether it has muted this stream alone.
    pub(in crate::audio) fn is_muted(&self) -> bool {
        let direction = if self.messages.heard.is_some() { Direction::In } else { Direction::Out };
        is_stream_muted(direction, self.messages.index).unwrap_or(false)
    }

    /// Waits for the server while sound flows. Otherwise sleeps until the thread is woken, but for
    /// no longer than `longest`.
    pub(in crate::audio) fn wait(&mut self, longest: Duration) {
        if self.messages.shared.active.load(Relaxed) && !self.messages.shared.failed.load(Relaxed) {
            _ = poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&LONGEST_WAIT));
        } else {
            std::thread::park_timeout(if self.messages.heard.is_some() { DOZE } else { longest });
        }
        self.catch_up();
    }

    /// Takes the messages that have come, and does what a card's callbacks would.
    pub(in crate::audio) fn catch_up(&mut self) {
        if !self.messages.shared.failed.load(Relaxed) && self.read().is_err() {
            self.messages.shared.failed.store(true, Relaxed);
        }
    }

    fn read(&mut self) -> Result<(), ServerError> {
        for _ in 0..MOST_READS {
            self.messages.received.reserve(READ_OCTETS);
            let room = spare_capacity(&mut self.messages.received);
            let octets = match recv(&self.socket, room, RecvFlags::DONTWAIT) {
                Ok((0, _)) => return Err(ServerError::Ended),
                Ok((octets, _)) => octets,
                Err(Errno::AGAIN | Errno::INTR) => 0,
                Err(error) => return Err(ServerError::Io(error.into())),
            };
            self.messages.handle_whole_messages()?;
            if octets < READ_OCTETS {
                break;
            }
        }
        Ok(())
    }
}

impl Outlet {
    /// Sends samples to the server. A failure is ignored here, because reading the stream meets it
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

#[cfg(test)]
mod tests {
    use super::*;

    fn microphone() -> (Stream, UnixStream, rtrb::Consumer<f32>) {
        let (socket, server) = UnixStream::pair().unwrap();
        let (producer, consumer) = rtrb::RingBuffer::new(16);
        let messages = Messages {
            version: wire::MAX_VERSION,
            index: 0,
            is_pinned: false,
            received: Vec::new(),
            heard: Some(producer),
            shared: Arc::default(),
        };
        (Stream { socket, messages }, server, consumer)
    }

    fn message(samples: [f32; 2]) -> Vec<u8> {
        let mut message = Vec::new();
        let octets = samples.map(f32::to_le_bytes);
        wire::write_memblock(&mut message, 0, octets.as_flattened(), 0).unwrap();
        message
    }

    #[test]
    fn messages_cut_at_any_octet_give_their_samples_and_none_from_before_the_press() {
        let during = [message([0.1, 0.2]), message([0.3, 0.4])].concat();
        for cut in 0..during.len() {
            let (mut stream, mut server, mut heard) = microphone();
            server.write_all(&message([0.8, 0.9])).unwrap();
            stream.catch_up();
            stream.messages.shared.active.store(true, Relaxed);
            for piece in [&during[..cut], &during[cut..]] {
                server.write_all(piece).unwrap();
                stream.catch_up();
            }
            let samples: Vec<_> = std::iter::from_fn(|| heard.pop().ok()).collect();
            assert_eq!(samples, [0.1, 0.2, 0.3, 0.4]);
            assert!(!stream.messages.shared.failed.load(Relaxed));
        }
    }

    #[test]
    fn a_stream_fails_when_its_server_goes_or_announces_an_endless_message() {
        let (mut stream, server, _) = microphone();
        drop(server);
        stream.catch_up();
        assert!(stream.messages.shared.failed.load(Relaxed));

        let (mut stream, mut server, _) = microphone();
        server.write_all(&[0xff; wire::DESCRIPTOR_SIZE]).unwrap();
        stream.catch_up();
        assert!(stream.messages.shared.failed.load(Relaxed));
    }
}
