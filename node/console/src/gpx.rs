//! Writes tracks as GPX 1.1.

use std::io;
use std::time::{Duration, SystemTime};

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use serde::Deserialize;
use serde_json::Value;
use talkaround_protocol::api::{Track, UNKNOWN_AGE_S};

use crate::view::words::plain;

type Xml = Writer<Vec<u8>>;

const HEADER: [(&str, &str); 3] =
    [("version", "1.1"), ("creator", "talkaround"), ("xmlns", "http://www.topografix.com/GPX/1/1")];

/// Makes a GPX file of the reply to `tracks`, which came at `now`. A track that only dispatchers may
/// see is left out.
pub fn from_reply(reply: &Value, now: SystemTime) -> String {
    let tracks = Vec::<Track>::deserialize(&reply["tracks"]).unwrap_or_default();
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 1);
    write_file(&mut xml, &tracks, now).expect("writing to memory cannot fail");
    String::from_utf8(xml.into_inner()).expect("only text was written") + "\n"
}

fn write_file(xml: &mut Xml, tracks: &[Track], now: SystemTime) -> io::Result<()> {
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let mut open = tracks.iter().filter(|track| !track.restricted);
    xml.create_element("gpx")
        .with_attributes(HEADER)
        .write_inner_content(|xml| open.try_for_each(|track| write_track(xml, track, now)))?;
    Ok(())
}

fn write_track(xml: &mut Xml, track: &Track, now: SystemTime) -> io::Result<()> {
    // XML has no way to write these two characters.
    let name = plain(&track.alias).replace(['\u{fffe}', '\u{ffff}'], "");
    xml.create_element("trk").write_inner_content(|xml| {
        write_text(xml, "name", &name)?;
        for stretch in track.stretches() {
            xml.create_element("trkseg").write_inner_content(|xml| {
                stretch.iter().try_for_each(|point| write_point(xml, *point, now))
            })?;
        }
        Ok(())
    })?;
    Ok(())
}

fn write_point(xml: &mut Xml, point: (f64, f64, u32), now: SystemTime) -> io::Result<()> {
    let (lat, lon, age_s) = point;
    let at = now.checked_sub(Duration::from_secs(age_s.into())).unwrap_or(now);
    let time = humantime::format_rfc3339_seconds(at.max(SystemTime::UNIX_EPOCH));
    xml.create_element("trkpt")
        .with_attribute(("lat", format!("{lat:.7}").as_str()))
        .with_attribute(("lon", format!("{lon:.7}").as_str()))
        .write_inner_content(|xml| {
            if age_s == UNKNOWN_AGE_S { Ok(()) } else { write_text(xml, "time", &time.to_string()) }
        })?;
    Ok(())
}

fn write_text(xml: &mut Xml, element: &str, text: &str) -> io::Result<()> {
    xml.create_element(element).write_text_content(BytesText::new(text)).map(drop)
}
