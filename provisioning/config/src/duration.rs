//! Lengths of time, as people write them.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

/// A length of time, written with its unit: `"30s"`, `"1.5s"`, `"2min"`, or `"never"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConfigDuration(pub Duration);

impl ConfigDuration {
    /// The value of `"never"`. It is far longer than any handset runs, and short enough to add to
    /// any time.
    pub const NEVER: ConfigDuration = ConfigDuration(Duration::from_secs(100 * 365 * 86_400));

    /// Reads a time with its unit. Case counts for nothing, so `2M` is two minutes and not two
    /// months.
    pub fn parse(text: &str) -> Option<ConfigDuration> {
        match text.trim().to_lowercase().as_str() {
            "never" | "infinite" => Some(ConfigDuration::NEVER),
            time => Some(ConfigDuration(humantime::parse_duration(time).ok()?.min(Self::NEVER.0))),
        }
    }

    /// The length of time, or `None` for `"never"`.
    pub fn finite(self) -> Option<Duration> {
        (self != ConfigDuration::NEVER).then_some(self.0)
    }
}

impl<'de> Deserialize<'de> for ConfigDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<ConfigDuration, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = ConfigDuration;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a time with its unit, in quotes, such as \"30s\" or \"250ms\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ConfigDuration, E> {
                ConfigDuration::parse(text)
                    .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}
