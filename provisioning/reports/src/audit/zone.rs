//! The time zone in which times are shown and read.

use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{Offset, TimeZone};

/// Noon on 30 December 9999, which can be shown in every zone.
const LATEST_MS: i64 = 253_402_171_200_000;

/// A time zone, with the name that its user knows it by.
#[derive(Clone, Debug)]
pub struct Zone {
    rules: TimeZone,
    name: String,
}

impl Default for Zone {
    fn default() -> Zone {
        Zone { rules: TimeZone::UTC, name: "UTC".to_owned() }
    }
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(text: &str) -> Result<Zone, String> {
        let rules = match text {
            "UTC" | "utc" | "Z" => return Ok(Zone::default()),
            "local" => TimeZone::try_system().ok(),
            _ if text.starts_with(['+', '-']) => DateTimeParser::new().parse_time_zone(text).ok(),
            _ => TimeZone::get(text).ok(),
        };
        let rules = rules.ok_or(
            "this computer knows no such zone; write a name such as Europe/London, an offset such \
             as +02:00, or local",
        )?;
        let name = match rules.iana_name() {
            Some(name) => name.to_owned(),
            None if text == "local" => "local time".to_owned(),
            None => format!("UTC{text}"),
        };
        Ok(Zone { rules, name })
    }
}

impl Zone {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    fn local(&self, unix_ms: i64) -> (DateTime, Offset) {
        let instant = Timestamp::from_millisecond(unix_ms.clamp(0, LATEST_MS)).unwrap_or_default();
        let offset = self.rules.to_offset(instant);
        (offset.to_datetime(instant), offset)
    }

    /// The offset from UTC at some time, as RFC 3339 writes it.
    pub(super) fn offset(&self, unix_ms: i64) -> String {
        match self.local(unix_ms).1.seconds() / 60 {
            0 => "Z".to_owned(),
            minutes => {
                let sign = if minutes < 0 { '-' } else { '+' };
                format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60)
            }
        }
    }

    /// A time in RFC 3339, to the millisecond.
    pub(super) fn time(&self, unix_ms: i64) -> String {
        format!("{:.3}{}", self.local(unix_ms).0, self.offset(unix_ms))
    }

    pub(super) fn day(&self, unix_ms: i64) -> String {
        self.local(unix_ms).0.date().to_string()
    }

    pub(super) fn clock(&self, unix_ms: i64) -> String {
        format!("{:.0}", self.local(unix_ms).0.time())
    }

    /// A date and a time, as a person would write them.
    pub fn show(&self, unix_ms: i64) -> String {
        format!("{} {}", self.day(unix_ms), self.clock(unix_ms))
    }

    /// Reads a date or a time, which is in this zone unless it gives its own offset.
    pub fn read(&self, text: &str) -> Result<i64, String> {
        if let Ok(instant) = text.parse::<Timestamp>() {
            return Ok(instant.as_millisecond());
        }
        let local: DateTime = text
            .parse()
            .map_err(|_| "write a date, or a date and a time, such as \"2030-01-31 22:00\"")?;
        let instant = self.rules.to_ambiguous_timestamp(local).unambiguous().map_err(|_| {
            format!(
                "that time is skipped or comes twice in {}; add its offset, as in \
                 2030-10-27T01:30+01:00",
                self.name
            )
        })?;
        Ok(instant.as_millisecond())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_and_shown_in_its_zone_and_a_doubtful_one_is_refused() {
        let london: Zone = "Europe/London".parse().unwrap();
        let summer = london.read("2030-07-01 00:30").unwrap();
        assert_eq!(Zone::default().time(summer), "2030-06-30T23:30:00.000Z");
        assert_eq!(london.time(summer), "2030-07-01T00:30:00.000+01:00");
        assert_eq!(london.read("2030-06-30T23:30Z"), Ok(summer));
        assert_eq!(london.show(london.read("2030-07-01").unwrap()), "2030-07-01 00:00:00");
        assert!(london.read("2030-10-27 01:30").unwrap_err().contains("twice"));
        assert!(london.read("22:00").is_err() && "Mars/Olympus".parse::<Zone>().is_err());
        let west: Zone = "-03:30".parse().unwrap();
        assert_eq!(west.time(summer), "2030-06-30T20:00:00.000-03:30");
        assert!(west.time(i64::MAX).starts_with("9999") && west.time(i64::MIN).starts_with("1969"));
    }
}
