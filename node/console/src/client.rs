//! A connection to a handset's control socket.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};
use talkaround_protocol::api::{CallTarget, Event, Status, TextInfo, TextPage};

const REPLY_WITHIN: Duration = Duration::from_secs(5);
const MAX_UNREAD: usize = 4096;

/// Why a request to a handset failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no handset answers at {}: {cause}; start one with `talkaround run`, or give --control or --state-dir", path.display())]
    Absent { path: PathBuf, cause: std::io::Error },
    #[error("the handset has stopped")]
    Closed,
    #[error("the handset does not reply")]
    Silent,
    #[error("{0}")]
    Refused(String),
}

/// An event, and the JSON that it came as.
#[derive(Clone, Debug)]
pub struct Line {
    pub event: Event,
    pub json: String,
    pub at: Instant,
}

/// A connection to a running handset.
pub struct Client {
    stream: UnixStream,
    lines: Receiver<(String, Instant)>,
    /// Events that came while a reply was awaited.
    unread: VecDeque<Line>,
}

impl Client {
    /// Connects to the control socket at `path`.
    pub fn connect(path: &Path) -> Result<Client, ClientError> {
        let absent = |cause| ClientError::Absent { path: path.to_owned(), cause };
        let stream = UnixStream::connect(path).map_err(absent)?;
        let reader = BufReader::new(stream.try_clone().map_err(absent)?);
        let (sender, lines) = mpsc::sync_channel(MAX_UNREAD);
        std::thread::spawn(move || {
            reader
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send((line, Instant::now())))
        });
        Ok(Client { stream, lines, unread: VecDeque::new() })
    }

    /// Sends a command and returns its reply, or the handset's reason for refusing.
    pub fn ask(&mut self, command: &impl Serialize) -> Result<Value, ClientError> {
        self.stream
            .write_all(format!("{}\n", json!(command)).as_bytes())
            .map_err(|_| ClientError::Closed)?;
        let until = Instant::now() + REPLY_WITHIN;
        loop {
            match self.receive(until)? {
                Received::Reply(reply) if reply["ok"] == true => return Ok(reply),
                Received::Reply(reply) => {
                    return Err(ClientError::Refused(
                        reply["error"].as_str().unwrap_or_default().to_owned(),
                    ));
                }
                Received::Event => {}
                Received::Nothing => return Err(ClientError::Silent),
            }
        }
    }

    /// Asks the handset for its status.
    pub fn status(&mut self) -> Result<Status, ClientError> {
        let unreadable = |error| {
            ClientError::Refused(format!(
                "the handset's status cannot be read ({error}); is it another version?"
            ))
        };
        serde_json::from_value(self.ask(&json!({ "command": "status" }))?).map_err(unreadable)
    }

    /// Asks for every stored text of a conversation or of all, the oldest first.
    pub fn texts(&mut self, with: Option<&CallTarget>) -> Result<Vec<TextInfo>, ClientError> {
        let mut request = with.map_or(json!({}), |with| json!(with));
        request["command"] = json!("texts");
        let mut all = Vec::new();
        loop {
            let page: TextPage = serde_json::from_value(self.ask(&request)?).unwrap_or_default();
            all.splice(..0, page.texts);
            match all.first().filter(|_| page.earlier > 0) {
                Some(first) => request["before"] = json!(first.id),
                None => return Ok(all),
            }
        }
    }

    /// Returns the next event, or `None` if none comes within `within`.
    pub fn next(&mut self, within: Duration) -> Result<Option<Line>, ClientError> {
        let until = Instant::now() + within;
        while self.unread.is_empty() && !matches!(self.receive(until)?, Received::Nothing) {}
        Ok(self.unread.pop_front())
    }

    /// Passes over events until one fits.
    pub fn wait_for(
        &mut self,
        within: Duration,
        mut fits: impl FnMut(&Event) -> bool,
    ) -> Result<Option<Line>, ClientError> {
        let until = Instant::now() + within;
        loop {
            match self.next(until.saturating_duration_since(Instant::now()))? {
                Some(line) if !fits(&line.event) => {}
                found => return Ok(found),
            }
        }
    }

    fn receive(&mut self, until: Instant) -> Result<Received, ClientError> {
        let (json, at) =
            match self.lines.recv_timeout(until.saturating_duration_since(Instant::now())) {
                Ok(line) => line,
                Err(RecvTimeoutError::Timeout) => return Ok(Received::Nothing),
                Err(RecvTimeoutError::Disconnected) => return Err(ClientError::Closed),
            };
        let value: Value = serde_json::from_str(&json).unwrap_or_default();
        if value.get("reply").is_some() {
            return Ok(Received::Reply(value));
        }
        if self.unread.len() == MAX_UNREAD {
            self.unread.pop_front();
        }
        self.unread.push_back(Line {
            event: serde_json::from_value(value).unwrap_or(Event::Unknown),
            json,
            at,
        });
        Ok(Received::Event)
    }
}

enum Received {
    Reply(Value),
    Event,
    Nothing,
}

/// Shuts the socket down. The reading thread holds a copy of it, which would otherwise keep the
/// button pressed.
impl Drop for Client {
    fn drop(&mut self) {
        _ = self.stream.shutdown(std::net::Shutdown::Both);
    }
}
