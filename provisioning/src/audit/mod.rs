//! Audit logs and recordings: the format that handsets write, and the reading of it.

mod export;
mod merge;
mod segment;
mod verify;

use serde::{Deserialize, Serialize};

pub use export::{Recording, to_csv, to_json_lines};
pub use merge::{Row, Timeline};
pub use segment::{Link, Series, Writer, segments};
pub use verify::{Finding, Log, read_logs};

/// Something that happened, at so many milliseconds into a run of the handset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub at_ms: u64,
    pub fact: Fact,
}

/// The order is part of the format: add new facts at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fact {
    /// An event of the control interface, in JSON, while this user was signed in.
    Event { user: Option<String>, json: String },
    /// What the handset's clock read, right or wrong.
    Clock { unix_ms: u64 },
    /// A handset's session, this one's or another's, had lasted so long.
    Session { session: u64, clock_ms: u64 },
    /// A packet of speech. `burst` is counted within the run.
    Speech { burst: u64, user: String, timestamp: u32, payload: Vec<u8> },
    /// The size cap removed the segments of this series below that number.
    Pruned { series: Series, below: u64 },
    /// So many entries could not be written.
    Dropped { entries: u64 },
    /// The segment ends here on purpose.
    Closed,
}
