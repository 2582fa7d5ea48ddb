//! Writes tracks as GPX 1.1.

use std::fmt::Write;
use std::time::{Duration, SystemTime};

use quick_xml::escape::escape;
use serde::Deserialize;
use serde_json::Value;
use talkaround_protocol::api::Track;

use crate::words::plain;

/// Makes a GPX file of the reply to `tracks`, which came at `now`. A track that only dispatchers may
/// see is left out.
pub fn from_reply(reply: &Value, now: SystemTime) -> String {
    let mut gpx = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned();
    gpx += "<gpx version=\"1.1\" creator=\"talkaround\" xmlns=\"http://www.topografix.com/GPX/1/1\">\n";
    let tracks = Vec::<Track>::deserialize(&reply["tracks"]).unwrap_or_default();
    for track in tracks.iter().filter(|track| !track.restricted) {
        // XML has no way to write these two characters.
        let name = plain(&track.alias).replace(['\u{fffe}', '\u{ffff}'], "");
        _ = writeln!(gpx, "<trk><name>{}</name><trkseg>", escape(name));
        for (lat, lon, age_s) in &track.points {
            let at = now.checked_sub(Duration::from_secs((*age_s).into())).unwrap_or(now);
            let time = humantime::format_rfc3339_seconds(at.max(SystemTime::UNIX_EPOCH));
            _ = writeln!(
                gpx,
                "<trkpt lat=\"{lat:.7}\" lon=\"{lon:.7}\"><time>{time}</time></trkpt>"
            );
        }
        gpx += "</trkseg></trk>\n";
    }
    gpx + "</gpx>\n"
}
