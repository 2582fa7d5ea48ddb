//! Positions and alerts as Cursor-on-Target, for ATAK. It is not encrypted, so it is opt-in, and a
//! location that its owner's groups may not all see is never exported.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use talkaround_protocol::api::{Event, Location};
use talkaround_provisioning::text::date;

use crate::clock;

const UNKNOWN: u32 = 9_999_999;
const POSITION_KEEPS: Duration = Duration::from_secs(300);
const ALERT_KEEPS: Duration = Duration::from_secs(3600);

fn escaped(text: &str) -> String {
    let entity = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        '\u{fffe}' | '\u{ffff}' => String::new(),
        _ if c.is_control() => String::new(),
        _ => c.to_string(),
    };
    text.chars().map(entity).collect()
}

fn document(
    uid: &str,
    kind: &str,
    location: Option<Location>,
    keeps: Duration,
    detail: &str,
) -> String {
    let time = |since| humantime::format_rfc3339_millis(date(since));
    let (now, location) = (clock::since_1970(), location.filter(|location| !location.restricted));
    // A position starts when it was taken, so that an old one goes stale in time.
    let age = location.filter(|_| keeps == POSITION_KEEPS).map_or(0, |location| location.age_s);
    let start = now.saturating_sub(Duration::from_secs(age.into()));
    let (lat, lon) = location.map_or((0.0, 0.0), |location| (location.lat, location.lon));
    let hae = location.and_then(|location| location.altitude_m).map_or(UNKNOWN as i32, i32::from);
    let ce = location.and_then(|location| location.accuracy_m).map_or(UNKNOWN, u32::from);
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><event version=\"2.0\" uid=\"{}\" type=\"{kind}\" how=\"m-g\" time=\"{}\" start=\"{}\" stale=\"{}\">\
         <point lat=\"{lat:.7}\" lon=\"{lon:.7}\" hae=\"{hae}\" ce=\"{ce}\" le=\"{UNKNOWN}\"/><detail>{detail}</detail></event>",
        escaped(uid),
        time(now),
        time(start),
        time(start + keeps),
    )
}

pub(crate) fn position(user_id: &str, alias: &str, location: Location) -> Option<String> {
    let contact = format!("<contact callsign=\"{}\"/>", escaped(alias));
    (!location.restricted)
        .then(|| document(user_id, "a-f-G-U-C", Some(location), POSITION_KEEPS, &contact))
}

pub(crate) fn alert(user_id: &str, alias: &str, location: Option<Location>) -> String {
    let (uid, alias) = (escaped(user_id), escaped(alias));
    let detail = format!(
        "<link uid=\"{uid}\" type=\"a-f-G-U-C\" relation=\"p-p\"/><contact callsign=\"{alias}-Alert\"/><emergency type=\"911 Alert\">{alias}</emergency>"
    );
    document(&format!("{user_id}-9-1-1"), "b-a-o-tbl", location, ALERT_KEEPS, &detail)
}

pub(crate) fn of_event(event: &Event) -> Option<String> {
    match event {
        Event::Location { user_id, alias, location, .. } => position(user_id, alias, *location),
        Event::Talker(talker) => position(&talker.user_id, &talker.alias, talker.location?),
        Event::Alert(info) | Event::AlertRaised(info) => {
            Some(alert(&info.user_id, &info.alias, info.location))
        }
        Event::AlertCancelled { alert, .. } => {
            let detail =
                format!("<emergency cancel=\"true\">{}</emergency>", escaped(&alert.alias));
            Some(document(
                &format!("{}-9-1-1", alert.user_id),
                "b-a-o-can",
                alert.location,
                ALERT_KEEPS,
                &detail,
            ))
        }
        _ => None,
    }
}

/// Multicast leaves by the handset's own interface, which may have no route.
pub(crate) fn send(document: &str, to: SocketAddr, interface: Option<Ipv4Addr>) -> io::Result<()> {
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    if let Some(address) = interface.filter(|_| to.is_ipv4()) {
        socket.set_multicast_if_v4(&address)?;
    }
    socket.send_to(document.as_bytes(), &to.into()).map(drop)
}
