//! A timeline in the formats that other programs take.

use std::collections::BTreeMap;
use std::time::Duration;

use ogg::{PacketWriteEndInfo, PacketWriter};
use serde_json::{Map, Value, json};

use super::row::{Recording, Row};

const COLUMNS: [&str; 6] = ["event", "user", "group", "call_type", "reason", "by"];
/// An Opus packet of 10 ms with no data, for which a player conceals the gap.
const NOTHING: ([u8; 1], i64) = ([0x40], 480);
const LONGEST_GAP: i64 = 5 * 48_000;

fn time(unix_ms: i64) -> String {
    let date = crate::text::date(Duration::from_millis(unix_ms.max(0) as u64));
    humantime::format_rfc3339_millis(date).to_string()
}

impl Row {
    /// The row's time of day as text.
    pub fn time(&self) -> String {
        time(self.unix_ms)
    }
}

/// The rows as JSON, one object to a line.
pub fn to_json_lines(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let own = row.own_unix_ms.map(time);
        let mut object = Map::new();
        object.extend(
            [
                ("time", json!(row.time())),
                ("handset_time", json!(own)),
                ("handset", json!(row.handset)),
                ("signed_in", json!(row.signed_in)),
            ]
            .map(|(key, value)| (key.to_owned(), value)),
        );
        for (key, value) in &row.event {
            object.entry(key).or_insert(value.clone());
        }
        format!("{}\n", Value::Object(object))
    };
    rows.iter().map(line).collect()
}

/// Escapes a cell that begins like a formula, which a spreadsheet would otherwise run.
fn inert(cell: String) -> String {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite) && !cell.starts_with('+');
    let cell = crate::text::printable(&cell);
    if cell.trim_start().starts_with(['=', '+', '-', '@']) && !is_number || cell.starts_with('\t') {
        format!("'{cell}")
    } else {
        cell
    }
}

/// The rows as CSV that a spreadsheet opens safely.
pub fn to_csv(rows: &[Row]) -> Vec<u8> {
    let text = |value: Option<Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text,
        Some(other) => other.to_string(),
    };
    // The byte-order mark makes Excel read UTF-8; the quotes keep a cell whole where `;` separates.
    let mut csv = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer("\u{feff}".as_bytes().to_vec());
    let header = ["time", "handset_time", "handset", "signed_in"]
        .into_iter()
        .chain(COLUMNS)
        .chain(["lat", "lon", "details"]);
    let records = rows.iter().map(|row| {
        let mut event = row.event.clone();
        let mut cells = vec![
            row.time(),
            row.own_unix_ms.map(time).unwrap_or_default(),
            row.handset.clone(),
            row.signed_in.clone().unwrap_or_default(),
        ];
        cells.extend(COLUMNS.map(|column| text(event.shift_remove(column))));
        let location = event.shift_remove("location").unwrap_or_default();
        cells.extend(["lat", "lon"].map(|key| text(location.get(key).cloned())));
        cells.push(text(Some(Value::Object(event)).filter(|rest| *rest != json!({}))));
        cells.into_iter().map(inert).collect::<Vec<_>>()
    });
    for record in std::iter::once(header.map(str::to_owned).collect()).chain(records) {
        csv.write_record(record).expect("writing to memory cannot fail");
    }
    csv.into_inner().expect("writing to memory cannot fail")
}

impl Recording {
    /// The name of the file that this recording is exported to.
    pub fn file_name(&self) -> String {
        let plain = |text: &str| {
            text.chars()
                .map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' })
                .take(40)
                .collect::<String>()
        };
        format!(
            "{}_{}_at_{}.opus",
            time(self.unix_ms).replace(':', "-"),
            plain(&self.talker),
            plain(&self.handset)
        )
    }

    /// Wraps the recorded packets as Ogg Opus (RFC 7845), without encoding them again.
    pub fn to_ogg(&self) -> Vec<u8> {
        let first = self.packets.first().map_or(0, |(timestamp, _)| *timestamp);
        let mut frames = BTreeMap::new();
        for (timestamp, payload) in &self.packets {
            for (offset, frame) in talkaround_voice::frames(payload) {
                let at = i64::from(timestamp.wrapping_sub(first) as i32) - i64::from(offset);
                frames.extend(
                    talkaround_voice::frame_length(frame).map(|length| (at, (frame, length))),
                );
            }
        }
        let mut sound: Vec<(&[u8], i64)> = Vec::new();
        let mut cursor = frames.keys().next().copied().unwrap_or(0);
        for (at, frame @ (_, length)) in frames {
            let lost = (at - cursor).clamp(0, LONGEST_GAP) / NOTHING.1;
            sound.extend(
                std::iter::repeat_n((&NOTHING.0[..], NOTHING.1), lost as usize).chain([frame]),
            );
            cursor = at + length;
        }
        // The header says: version 1, mono, Opus's own delay to skip, 48 kHz, no gain and no
        // channel map.
        let head =
            [&b"OpusHead\x01\x01"[..], &312u16.to_le_bytes(), &48_000u32.to_le_bytes(), &[0; 3]]
                .concat();
        let counted = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let comments = [format!("ARTIST={}", self.talker), format!("DATE={}", time(self.unix_ms))];
        let tags = [
            b"OpusTags".to_vec(),
            counted("talkaround"),
            2u32.to_le_bytes().to_vec(),
            counted(&comments[0]),
            counted(&comments[1]),
        ]
        .concat();
        let mut ogg = PacketWriter::new(Vec::new());
        let mut position = 0;
        let packets = [(&head[..], 0), (&tags[..], 0)].into_iter().chain(sound.iter().copied());
        for (index, (packet, length)) in packets.enumerate() {
            position += length as u64;
            let end = match index {
                _ if index == sound.len() + 1 => PacketWriteEndInfo::EndStream,
                _ if index < 2 || index % 16 == 0 => PacketWriteEndInfo::EndPage,
                _ => PacketWriteEndInfo::NormalPacket,
            };
            ogg.write_packet(packet, first, end, position).expect("writing to memory cannot fail");
        }
        ogg.into_inner()
    }
}
