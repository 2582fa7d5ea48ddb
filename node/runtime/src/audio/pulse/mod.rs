//! A PulseAudio or PipeWire sound server, through its own protocol.
//!
//! cpal's client is not used. Its streams make the server wake every 0.5 ms, which costs a third of
//! a core, and each of its lists of devices leaves a connection open.

pub(crate) mod messages;
mod stream;

use std::ffi::CString;
use std::io::{BufReader, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use pulseaudio::protocol::{self as wire, Command, CommandReply};
use socket2::{Domain, SockAddr, Socket, Type};

pub(super) use self::stream::{End, Outlet, Stream, open};
use super::stream::{Direction, OPEN_WITHIN};

/// The sink that both servers make when they have no real one.
const DUMMY_SINK: &str = "auto_null";

#[derive(Debug, thiserror::Error)]
pub(crate) enum ServerError {
    #[error("no sound server is running")]
    Absent,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Protocol(#[from] wire::ProtocolError),
    #[error("the sound server sent too long a message")]
    TooLong,
    #[error("the sound server has ended the stream")]
    Ended,
}

impl ServerError {
    /// Whether a server is there, but has not answered in time.
    pub(super) fn is_timeout(&self) -> bool {
        matches!(
            self,
            ServerError::Io(error) | ServerError::Protocol(wire::ProtocolError::Io(error))
                if error.kind() == ErrorKind::WouldBlock
        )
    }
}

/// A sink or a source of the server.
#[derive(Clone, Debug)]
pub(super) struct Device {
    pub name: String,
    pub description: String,
    pub direction: Direction,
    pub is_default: bool,
    /// The device is no dummy sink, and no monitor of what a loudspeaker plays.
    pub is_real: bool,
    /// The server has muted the device, or has turned it all the way down.
    pub is_muted: bool,
}

pub(super) fn devices() -> Result<Vec<Device>, ServerError> {
    let mut connection = Connection::open()?;
    let server: wire::ServerInfo = connection.ask(&Command::GetServerInfo)?;
    let sinks: wire::SinkInfoList = connection.ask(&Command::GetSinkInfoList)?;
    let sources: wire::SourceInfoList = connection.ask(&Command::GetSourceInfoList)?;
    let text = |text: &CString| text.to_string_lossy().into_owned();
    let sinks = sinks.iter().map(|sink| Device {
        name: text(&sink.name),
        description: text(sink.description.as_ref().unwrap_or(&sink.name)),
        direction: Direction::Out,
        is_default: server.default_sink_name.as_ref() == Some(&sink.name),
        is_real: text(&sink.name) != DUMMY_SINK,
        is_muted: sink.muted || is_turned_off(&sink.cvolume),
    });
    let sources = sources.iter().map(|source| Device {
        name: text(&source.name),
        description: text(source.description.as_ref().unwrap_or(&source.name)),
        direction: Direction::In,
        is_default: server.default_source_name.as_ref() == Some(&source.name),
        is_real: source.monitor_of_sink_index.is_none(),
        is_muted: source.muted || is_turned_off(&source.cvolume),
    });
    Ok(sinks.chain(sources).collect())
}

/// Whether the server has muted one of our streams, as a mixer can for each program.
fn is_stream_muted(direction: Direction, index: u32) -> Result<bool, ServerError> {
    let mut connection = Connection::open()?;
    Ok(if direction == Direction::In {
        let stream: wire::SourceOutputInfo =
            connection.ask(&Command::GetSourceOutputInfo(index))?;
        stream.muted || stream.has_volume && is_turned_off(&stream.cvolume)
    } else {
        let stream: wire::SinkInputInfo = connection.ask(&Command::GetSinkInputInfo(index))?;
        stream.muted || stream.has_volume && is_turned_off(&stream.cvolume)
    })
}

fn is_turned_off(volume: &wire::ChannelVolume) -> bool {
    volume.channels().iter().all(|channel| *channel == wire::Volume::MUTED)
}

/// Dropping a connection closes it.
struct Connection {
    socket: BufReader<UnixStream>,
    version: u16,
}

impl Connection {
    fn open() -> Result<Connection, ServerError> {
        let path = pulseaudio::socket_path_from_env().ok_or(ServerError::Absent)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_read_timeout(Some(OPEN_WITHIN))?;
        // This timeout also ends the wait for a frozen server whose queue of connections is full.
        socket.set_write_timeout(Some(OPEN_WITHIN))?;
        socket.connect(&SockAddr::unix(path)?).map_err(|error| {
            if error.kind() == ErrorKind::WouldBlock { error.into() } else { ServerError::Absent }
        })?;
        let socket = UnixStream::from(OwnedFd::from(socket));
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

    fn send(&mut self, command: &Command) -> Result<(), ServerError> {
        Ok(wire::write_command_message(self.socket.get_mut(), 0, command, self.version)?)
    }

    fn ask<R: CommandReply>(&mut self, command: &Command) -> Result<R, ServerError> {
        self.send(command)?;
        Ok(wire::read_reply_message(&mut self.socket, self.version)?.1)
    }
}
