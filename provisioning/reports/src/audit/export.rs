//! Every event of a timeline, in the formats that other programs take.

use std::io::{self, Write};

use serde_json::{Map, Value, json};
use talkaround_store::printable;

use super::row::{Content, Row};
use super::selection::{Privacy, Selection};
use super::timeline::Timeline;
use super::zone::Zone;
use crate::spreadsheet::Sheet;

const COLUMNS: [&str; 6] = ["event", "user", "group", "call_type", "reason", "by"];

type Object = Map<String, Value>;

/// How events are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A line of words for each, for a terminal.
    Text,
    /// One JSON object to a line.
    Json,
    /// CSV that a spreadsheet opens safely.
    Csv,
}

/// Writes the selected events in the order of their times.
pub fn write_events(
    timeline: &Timeline,
    selection: &Selection,
    format: Format,
    out: &mut dyn Write,
) -> io::Result<()> {
    let zone = &selection.zone;
    let mut privacy = Privacy::default();
    let mut select = |row: Row| {
        let is_hidden = selection.no_private && privacy.is_private(&row, &row.event()?);
        let Content::Event(json) = &row.content else { return None };
        if is_hidden || !selection.has_time(row.unix_ms) {
            return None;
        }
        let mut event: Object = serde_json::from_str(json).unwrap_or_default();
        if let Some(location) = event.get_mut("location")
            && selection.no_private
            && location["restricted"] == true
        {
            *location = Value::Null;
        }
        Some((row, event))
    };
    let mut events = timeline
        .rows()
        .filter_map(|row| row.map(&mut select).map_err(io::Error::other).transpose());
    match format {
        Format::Text => events.try_for_each(|it| writeln!(out, "{}", words(it?, zone))),
        Format::Json => events.try_for_each(|it| writeln!(out, "{}", object(it?, zone))),
        Format::Csv => {
            let header =
                ["time", "handset_time", "handset", "signed_in"].into_iter().chain(COLUMNS);
            let mut sheet = Sheet::begin(out)?;
            sheet.row(header.chain(["lat", "lon", "details", "clock"]))?;
            events.try_for_each(|it| sheet.row(cells(it?, zone)))?;
            sheet.finish()
        }
    }
}

fn words((row, event): (Row, Object), zone: &Zone) -> String {
    let shown = |(name, value): (&String, &Value)| match value.as_str() {
        Some(text) if name == "event" => Some(text.to_owned()),
        _ => (!value.is_null() && !name.ends_with("_id")).then(|| format!("{name}={value}")),
    };
    let fields = event.iter().filter_map(shown).collect::<Vec<_>>().join(" ");
    printable(&format!("{} {:10} {fields}", zone.time(row.unix_ms), row.signer.user))
}

fn object((row, event): (Row, Object), zone: &Zone) -> Value {
    let own = [
        ("time", json!(zone.time(row.unix_ms))),
        ("handset_time", json!(row.own_unix_ms.map(|own| zone.time(own)))),
        ("clock", json!(row.certainty.name())),
        ("handset", json!(row.signer.user)),
        ("signed_in", json!(row.signed_in)),
    ];
    let mut object: Object = own.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
    for (key, value) in event {
        object.entry(key).or_insert(value);
    }
    object.into()
}

fn cells((row, mut event): (Row, Object), zone: &Zone) -> Vec<String> {
    let text = |value: Option<Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text,
        Some(other) => other.to_string(),
    };
    let mut cells = vec![
        zone.time(row.unix_ms),
        row.own_unix_ms.map(|own| zone.time(own)).unwrap_or_default(),
        row.signer.user.clone(),
        row.signed_in.unwrap_or_default(),
    ];
    cells.extend(COLUMNS.map(|column| text(event.shift_remove(column))));
    let location = event.shift_remove("location").unwrap_or_default();
    cells.extend(["lat", "lon"].map(|key| text(location.get(key).cloned())));
    cells.push(text((!event.is_empty()).then(|| event.into())));
    cells.push(row.certainty.name().to_owned());
    cells
}
