//! Cursor-on-Target events, as XML.
//!
//! An event's `time` is when it was sent, and its `start` is when its position was taken.

use std::io;
use std::time::Duration;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use talkaround_protocol::api::{Location, UNKNOWN_AGE_S};
use talkaround_protocol::date;

/// The format's value for a height or an error that is not known.
const UNKNOWN: &str = "9999999";
const FRIENDLY_UNIT: &str = "a-f-G-U-C";
const POSITION_KEEPS: Duration = Duration::from_secs(300);
const ALERT_KEEPS: Duration = Duration::from_secs(3600);
/// From this age, an alert's label on the map says how old its position is.
const OLD_S: u32 = 60;

type Xml = Writer<Vec<u8>>;

/// Whom an event is about.
#[derive(Clone, Copy)]
pub(super) struct Person<'a> {
    pub user_id: &'a str,
    pub alias: &'a str,
}

/// All times are since 1970.
struct Head<'a> {
    uid: &'a str,
    kind: &'a str,
    start: Duration,
    stale: Duration,
    location: Option<Location>,
}

/// XML 1.0 has no way to write these characters, even escaped.
fn writable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}')).collect()
}

/// A location that its owner's groups may not all see is never exported.
fn exportable(location: Option<Location>) -> Option<Location> {
    location.filter(|location| !location.restricted)
}

fn how_old(age_s: u32) -> String {
    match age_s {
        UNKNOWN_AGE_S => "of unknown age".to_owned(),
        ..120 => format!("{age_s} s old"),
        120..7200 => format!("{} min old", age_s / 60),
        7200.. => format!("{} h old", age_s / 3600),
    }
}

fn taken(location: Location, now: Duration) -> Duration {
    now.saturating_sub(Duration::from_secs(location.age_s.into()))
}

fn write(
    head: &Head<'_>,
    now: Duration,
    detail: impl FnOnce(&mut Xml) -> io::Result<()>,
) -> Vec<u8> {
    let time = |since| humantime::format_rfc3339_millis(date(since)).to_string();
    let figure = |value: Option<i32>| value.map_or(UNKNOWN.to_owned(), |value| value.to_string());
    let location = head.location;
    // The format demands a point. `how` tells a fix by GPS from coordinates that mean nothing.
    let how = if location.is_some() { "m-g" } else { "h-g-i-g-o" };
    let point = [
        ("lat", format!("{:.7}", location.map_or(0.0, |location| location.lat))),
        ("lon", format!("{:.7}", location.map_or(0.0, |location| location.lon))),
        ("hae", figure(location.and_then(|location| location.altitude_m).map(i32::from))),
        ("ce", figure(location.and_then(|location| location.accuracy_m).map(i32::from))),
        ("le", figure(None)),
    ];
    let mut xml = Writer::new(Vec::new());
    let write_all = || -> io::Result<()> {
        xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
        xml.create_element("event")
            .with_attributes([
                ("version", "2.0"),
                ("uid", &writable(head.uid)),
                ("type", head.kind),
                ("how", how),
                ("time", &time(now)),
                ("start", &time(head.start)),
                ("stale", &time(head.stale)),
            ])
            .write_inner_content(|xml| {
                let point = point.iter().map(|(name, value)| (*name, value.as_str()));
                xml.create_element("point").with_attributes(point).write_empty()?;
                xml.create_element("detail").write_inner_content(detail).map(drop)
            })
            .map(drop)
    };
    write_all().expect("writing to memory succeeds");
    xml.into_inner()
}

fn write_contact(xml: &mut Xml, callsign: &str, location: Option<Location>) -> io::Result<()> {
    xml.create_element("contact")
        .with_attribute(("callsign", &*writable(callsign)))
        .write_empty()?;
    let remarks = match location {
        Some(location) => format!("The position is {}.", how_old(location.age_s)),
        None => "There is no position. The point 0,0 means nothing.".to_owned(),
    };
    xml.create_element("remarks").write_text_content(BytesText::new(&remarks)).map(drop)
}

/// Gives `None` for a position that is restricted, or has gone stale.
///
/// ATAK does not trust the sender's clock, and counts `stale` less `start` from when an event
/// arrives. That span therefore shrinks as the fix ages, or each repeat would make it fresh again.
pub(super) fn position(who: Person<'_>, location: Location, now: Duration) -> Option<Vec<u8>> {
    let location = exportable(Some(location))?;
    let left = POSITION_KEEPS.checked_sub(Duration::from_secs(location.age_s.into()))?;
    let head = Head {
        uid: who.user_id,
        kind: FRIENDLY_UNIT,
        start: taken(location, now),
        stale: taken(location, now) + left,
        location: Some(location),
    };
    Some(write(&head, now, |xml| write_contact(xml, who.alias, head.location)))
}

fn alert_uid(who: Person<'_>) -> String {
    format!("{}-9-1-1", who.user_id)
}

/// An alert never goes stale while it stands, however old its position.
pub(super) fn alert(who: Person<'_>, location: Option<Location>, now: Duration) -> Vec<u8> {
    let location = exportable(location);
    let callsign = match location {
        None => format!("{}-Alert (no position)", who.alias),
        Some(Location { age_s: age_s @ OLD_S.., .. }) => {
            format!("{}-Alert (position {})", who.alias, how_old(age_s))
        }
        Some(_) => format!("{}-Alert", who.alias),
    };
    let head = Head {
        uid: &alert_uid(who),
        kind: "b-a-o-tbl",
        start: location.map_or(now, |location| taken(location, now)),
        stale: now + ALERT_KEEPS,
        location,
    };
    write(&head, now, |xml| {
        let user_id = writable(who.user_id);
        let link = [("uid", user_id.as_str()), ("type", FRIENDLY_UNIT), ("relation", "p-p")];
        xml.create_element("link").with_attributes(link).write_empty()?;
        write_contact(xml, &callsign, location)?;
        xml.create_element("emergency")
            .with_attribute(("type", "911 Alert"))
            .write_text_content(BytesText::new(&writable(who.alias)))
            .map(drop)
    })
}

pub(super) fn cancellation(who: Person<'_>, location: Option<Location>, now: Duration) -> Vec<u8> {
    let head = Head {
        uid: &alert_uid(who),
        kind: "b-a-o-can",
        start: now,
        stale: now + ALERT_KEEPS,
        location: exportable(location),
    };
    write(&head, now, |xml| {
        xml.create_element("emergency")
            .with_attribute(("cancel", "true"))
            .write_text_content(BytesText::new(&writable(who.alias)))
            .map(drop)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHO: Person<'_> = Person { user_id: "sip:ann@example", alias: "A & \"B\"\u{7}" };
    /// 1970-01-01T01:00:00Z
    const NOW: Duration = Duration::from_secs(3600);

    fn aged(age_s: u32) -> Location {
        let accuracy_m = Some(5);
        Location { lat: 1.5, lon: 2.5, age_s, altitude_m: None, accuracy_m, restricted: false }
    }

    fn assert_has(document: &[u8], parts: &[&str]) {
        let document = str::from_utf8(document).unwrap();
        for part in parts {
            assert!(document.contains(part), "{part} is not in {document}");
        }
    }

    #[test]
    fn a_position_has_only_the_rest_of_its_life_and_then_is_not_sent() {
        let parts = [
            r#"time="1970-01-01T01:00:00.000Z" start="1970-01-01T00:58:00.000Z""#,
            r#"stale="1970-01-01T01:01:00.000Z""#,
            r#"callsign="A &amp; &quot;B&quot;""#,
        ];
        assert_has(&position(WHO, aged(120), NOW).unwrap(), &parts);
        assert_eq!(position(WHO, aged(301), NOW), None);
    }

    #[test]
    fn an_alert_outlasts_its_position_and_says_how_old_that_is() {
        let parts = [
            r#"start="1970-01-01T00:40:00.000Z" stale="1970-01-01T02:00:00.000Z""#,
            r#"lat="1.5000000""#,
            "-Alert (position 20 min old)",
        ];
        assert_has(&alert(WHO, Some(aged(1200)), NOW), &parts);
        assert_has(&alert(WHO, Some(aged(u32::MAX)), NOW), &["of unknown age"]);
    }

    #[test]
    fn an_alert_with_a_restricted_position_reads_as_one_with_none() {
        let restricted = Location { restricted: true, ..aged(0) };
        assert_eq!(alert(WHO, Some(restricted), NOW), alert(WHO, None, NOW));
        assert_eq!(position(WHO, restricted, NOW), None);
        assert_has(&alert(WHO, None, NOW), &["-Alert (no position)", r#"ce="9999999""#]);
    }
}
