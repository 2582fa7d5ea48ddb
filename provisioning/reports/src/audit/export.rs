//! A timeline in the formats that other programs take.

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::row::Row;

const COLUMNS: [&str; 6] = ["event", "user", "group", "call_type", "reason", "by"];

pub(super) fn time(unix_ms: i64) -> String {
    let date = talkaround_protocol::date(Duration::from_millis(unix_ms.max(0) as u64));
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

/// The rows as CSV that a spreadsheet opens safely.
pub fn to_csv(rows: &[Row]) -> Vec<u8> {
    let text = |value: Option<Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text,
        Some(other) => other.to_string(),
    };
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
        cells
    });
    crate::spreadsheet::to_csv(std::iter::once(header.map(str::to_owned).collect()).chain(records))
}
