//! Audit logs and recordings: the format that handsets write, and the reading of it.

mod bursts;
mod export;
mod merge;
mod notices;
mod page;
mod recording;
mod row;
mod segment;
mod verify;

use serde::{Deserialize, Serialize};

pub use export::{to_csv, to_json_lines};
pub use merge::Timeline;
pub use page::to_html;
pub use row::{Recording, Row};
pub use segment::{Link, Series, Writer, segments};
pub use verify::{Finding, Log, read_logs};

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
}
