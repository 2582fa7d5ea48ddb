//! Time as the driver gives it. Nothing here reads a clock.

use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Stands for an age that cannot be known. It is the greatest, so that a program which takes it for a
/// number never finds anything fresh that may be old.
pub const UNKNOWN_AGE_S: u32 = u32::MAX;

/// Where a time of day comes from that can be trusted. The better source is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum TimeSource {
    /// The computer's own clock, which a battery has kept running.
    Battery,
    /// A GPS receiver, of this handset or of another.
    Gps,
}

/// An instant on the driver's monotonic clock, from an origin of its choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// The origin of the driver's clock.
    pub const ZERO: Time = Time(0);
    /// The deadline of something that is not waited for.
    pub const NEVER: Time = Time(u64::MAX);

    /// The instant that is this many microseconds after the origin.
    pub const fn from_micros(micros: u64) -> Time {
        Time(micros)
    }

    /// The microseconds since the origin.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The instant that lies `span` before this one, or else the earliest that there is.
    pub fn before(self, span: Duration) -> Time {
        Time(self.0.saturating_sub(micros(span)))
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(micros(span)))
    }
}

/// The span from an earlier instant, or zero from a later one.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Time) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

fn micros(span: Duration) -> u64 {
    u64::try_from(span.as_micros()).unwrap_or(u64::MAX)
}

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Time>) -> Time {
    deadlines.into_iter().min().unwrap_or(Time::NEVER)
}

/// Converts a Unix time, and limits it to the year 9999, which is as far as RFC 3339 goes.
pub fn date(since_1970: Duration) -> SystemTime {
    UNIX_EPOCH + since_1970.min(Duration::from_secs(253_402_300_799))
}
