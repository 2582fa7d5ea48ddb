//! Positions from gpsd, which may start late and restart at any time.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use serde::Deserialize;
use talkaround_protocol::api::Command;

use crate::input::{Inbox, Input, spawn};

const ABOUT: &str = "gpsd";
const MAX_LINE_OCTETS: u64 = 64 << 10;
const RETRY: Duration = Duration::from_secs(1);
/// A receiver reports every second; after this much silence the connection is made anew.
const SILENCE: Duration = Duration::from_secs(15);

/// Any field but the class may be absent.
#[derive(Deserialize)]
struct Report {
    class: String,
    mode: Option<u8>,
    lat: Option<f64>,
    lon: Option<f64>,
    #[serde(rename = "altHAE")]
    altitude: Option<f64>,
    eph: Option<f64>,
}

fn position(line: &[u8]) -> Option<Command> {
    let report: Report = serde_json::from_slice(line).ok()?;
    let mode = report.mode.filter(|mode| report.class == "TPV" && (2..=3).contains(mode))?;
    let altitude_m = report.altitude.filter(|_| mode == 3);
    Some(Command::Position {
        lat: report.lat?,
        lon: report.lon?,
        altitude_m,
        accuracy_m: report.eph,
        fixed: false,
    })
}

pub(crate) fn connect(address: &str) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("it has no address");
    for address in address.to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, 2 * RETRY) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

pub(crate) fn start(address: String, inbox: Inbox) {
    spawn(ABOUT, move || {
        while !inbox.is_closed() {
            if let Err(error) = follow(&address, &inbox) {
                inbox.trouble(
                    ABOUT,
                    Some(format!("no position from gpsd at {address}: {error}; trying again")),
                );
            }
            std::thread::sleep(RETRY);
        }
    });
}

fn follow(address: &str, inbox: &Inbox) -> io::Result<()> {
    let mut stream = connect(address)?;
    stream.set_read_timeout(Some(SILENCE))?;
    stream.write_all(b"?WATCH={\"enable\":true,\"json\":true}\n")?;
    let mut reader = BufReader::new(stream);
    while !inbox.is_closed() {
        let mut line = Vec::new();
        if (&mut reader).take(MAX_LINE_OCTETS).read_until(b'\n', &mut line)? == 0 {
            return Err(io::Error::other("it closed the connection"));
        }
        if let Some(command) = position(&line) {
            inbox.trouble(ABOUT, None);
            inbox.post(Input::Command { client: 0, command });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_report_with_a_fix_is_a_position() {
        for no_fix in [
            r#"{"class":"TPV","mode":1,"lat":1,"lon":2}"#,
            r#"{"class":"TPV","mode":3}"#,
            r#"{"class":"SKY"}"#,
            "{",
        ] {
            assert_eq!(position(no_fix.as_bytes()), None);
        }
        let flat = position(br#"{"class":"TPV","mode":2,"lat":1.5,"lon":2.5,"altHAE":9}"#);
        assert_eq!(
            flat,
            Some(Command::Position {
                lat: 1.5,
                lon: 2.5,
                altitude_m: None,
                accuracy_m: None,
                fixed: false
            })
        );
    }
}
