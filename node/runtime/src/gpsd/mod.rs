//! Positions from gpsd, which may start late and restart at any time.

pub(crate) mod fix;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use talkaround_protocol::api::Command;

use talkaround_device::Input;
use talkaround_protocol::api::{Subject, TimeSource};

use self::fix::{NoFix, Receivers};
use crate::inbox::{Inbox, spawn};

const MAX_LINE_OCTETS: usize = 64 << 10;
const RETRY: Duration = Duration::from_secs(1);
/// A receiver reports every second, so the connection is made anew after this much silence.
const SILENCE: Duration = Duration::from_secs(15);
/// A shorter gap in the fixes, as under a bridge, is not worth a warning.
const WARN_AFTER: Duration = Duration::from_secs(10);
/// This is long enough for two reports, which show that the receiver's time moves.
const DOCTOR_WAITS: Duration = Duration::from_secs(4);

/// A connection on which gpsd has been asked for reports.
struct Watch {
    reader: BufReader<TcpStream>,
    line: Vec<u8>,
    heard: Instant,
}

impl Watch {
    fn open(address: &str) -> io::Result<Watch> {
        let mut stream = connect(address)?;
        stream.set_read_timeout(Some(RETRY))?;
        stream.write_all(b"?WATCH={\"enable\":true,\"json\":true}\n")?;
        Ok(Watch { reader: BufReader::new(stream), line: Vec::new(), heard: Instant::now() })
    }

    /// Waits a second at most, and gives `None` if nothing about a position came.
    fn next(&mut self, receivers: &mut Receivers) -> io::Result<Option<Result<Command, NoFix>>> {
        let room = (MAX_LINE_OCTETS - self.line.len()) as u64;
        match (&mut self.reader).take(room).read_until(b'\n', &mut self.line) {
            Ok(0) => Err(io::Error::other("it closed the connection")),
            Ok(_) => {
                self.heard = Instant::now();
                Ok(receivers.read(&std::mem::take(&mut self.line), SystemTime::now()))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }
}

fn connect(address: &str) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("it has no address");
    for address in address.to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, 2 * RETRY) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// Tells the doctor whether gpsd has a fix.
pub(crate) fn probe(address: &str) -> io::Result<Result<(), NoFix>> {
    let mut watch = Watch::open(address)?;
    let mut receivers = Receivers::default();
    let mut reason = NoFix::Silent;
    let began = Instant::now();
    while began.elapsed() < DOCTOR_WAITS {
        match watch.next(&mut receivers)? {
            Some(Ok(_)) => return Ok(Ok(())),
            Some(Err(no_fix)) => reason = no_fix,
            None => {}
        }
    }
    Ok(Err(reason))
}

struct Follower {
    inbox: Inbox,
    receivers: Receivers,
}

pub(crate) fn start(address: String, inbox: Inbox) {
    spawn("gpsd", move || {
        let mut follower = Follower { inbox, receivers: Receivers::default() };
        while !follower.inbox.is_closed() {
            if let Err(error) = follower.follow(&address) {
                let message = format!("no position from gpsd at {address}: {error}; trying again");
                follower.inbox.set_warning(Subject::Gpsd, Some(message));
            }
            std::thread::sleep(RETRY);
        }
    });
}

impl Follower {
    fn follow(&mut self, address: &str) -> io::Result<()> {
        let mut watch = Watch::open(address)?;
        let mut reason = NoFix::Silent;
        // A warning keeps its reason for a while, so that a receiver whose reports alternate
        // between two faults does not fill the log.
        let mut reviewed = Instant::now();
        while !self.inbox.is_closed() && watch.heard.elapsed() < SILENCE {
            match watch.next(&mut self.receivers)? {
                Some(Ok(command)) => {
                    reviewed = Instant::now();
                    reason = NoFix::Silent;
                    self.inbox.set_warning(Subject::Gpsd, None);
                    self.inbox.post(Input::Command(command));
                    if let Some(Ok(since_1970)) =
                        self.receivers.time.map(|it| it.duration_since(UNIX_EPOCH))
                    {
                        self.inbox.post(Input::SureClock { since_1970, source: TimeSource::Gps });
                    }
                }
                Some(Err(no_fix)) => reason = no_fix,
                None => {}
            }
            if reviewed.elapsed() >= WARN_AFTER {
                reviewed = Instant::now();
                self.inbox.set_warning(Subject::Gpsd, Some(format!("no fresh position: {reason}")));
            }
        }
        Ok(())
    }
}
