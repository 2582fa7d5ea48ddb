//! What an audit log records.

use serde::{Deserialize, Serialize};

use super::TimeSource;
use crate::base::ids::DeviceId;

/// One of the two sequences of files in an audit folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Series {
    Log,
    Recording,
}

/// Something that happened, with its time in milliseconds since the handset started.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub at_ms: u64,
    pub fact: Fact,
}

/// What an entry records. The order is part of the format, so new facts go at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fact {
    /// An event of the control interface, in JSON, while this user was signed in.
    Event { user: Option<String>, json: String },
    /// What the handset's clock read, right or wrong.
    Clock { unix_ms: u64 },
    /// A session of this handset or of another had lasted for `clock_ms`.
    Session { session: u64, clock_ms: u64 },
    /// A packet of speech. `burst` is counted within the run.
    Speech { burst: u64, user: String, timestamp: u32, payload: Vec<u8> },
    /// The size cap removed the segments of this series below that number.
    Pruned { series: Series, below: u64 },
    /// This many entries could not be written.
    Dropped { entries: u64 },
    /// The segment ends here on purpose.
    Closed,
    /// The time of day by a clock that can be trusted.
    SureClock { unix_ms: u64, source: TimeSource },
    /// A new point on the track of a user's handset, which may be this one.
    Place(Place),
}

/// A point on a track.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    pub user: String,
    pub handset: DeviceId,
    pub lat: f64,
    pub lon: f64,
    /// The age of the fix, or [`UNKNOWN_AGE_S`](super::UNKNOWN_AGE_S).
    pub age_s: u32,
    /// Only dispatchers may see it.
    pub restricted: bool,
    /// The way here from the point before is not known.
    pub follows_gap: bool,
}

impl Series {
    /// Both series, with the log first.
    pub const ALL: [Series; 2] = [Series::Log, Series::Recording];
}

/// The number of the first burst of [`Fact::Speech`] that was missed, and played later. Live bursts
/// have lower numbers.
pub const FIRST_CATCH_UP: u64 = 1 << 63;
