//! An incident's tracks and alerts as GPX 1.1.

use std::io::{self, Write};

use maud::html;
use talkaround_protocol::geo::Point;

use super::incident::Incident;
use super::item::Moment;
use super::zone::Zone;

const HEAD: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
    <gpx version=\"1.1\" creator=\"talkaround\" xmlns=\"http://www.topografix.com/GPX/1/1\">";

fn name(text: &str) -> String {
    // XML has no way to write these two characters.
    html! { name { (text.replace(['\u{fffe}', '\u{ffff}'], "")) } }.into_string()
}

/// The attributes and the time of a point. GPX has all its times in UTC.
fn place(point: Point, at: Moment) -> String {
    let time = (!at.is_first_seen).then(|| Zone::default().time(at.unix_ms));
    let time = time.map(|time| format!("<time>{time}</time>")).unwrap_or_default();
    format!("lat=\"{:.7}\" lon=\"{:.7}\">{time}", point.lat(), point.lon())
}

/// Writes a waypoint for each alert, and a track for each handset, with a segment for each stretch
/// without a gap.
pub fn write_gpx(incident: &Incident, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{HEAD}")?;
    for (alert, point) in incident.placed_alerts() {
        let title = format!("Alert of {}", incident.alias(&alert.who[0], alert.at.unix_ms));
        writeln!(out, "<wpt {}{}</wpt>", place(point, alert.at), name(&title))?;
    }
    for track in &incident.tracks {
        writeln!(out, "<trk>{}", name(&incident.names.user_ever(&track.user)))?;
        for stretch in &track.stretches {
            writeln!(out, "<trkseg>")?;
            for fix in stretch {
                writeln!(out, "<trkpt {}</trkpt>", place(fix.point, fix.at))?;
            }
            writeln!(out, "</trkseg>")?;
        }
        writeln!(out, "</trk>")?;
    }
    writeln!(out, "</gpx>")
}
