//! Reads audit logs: verifies them, puts them on one timeline, and exports that.

mod aliases;
mod bursts;
mod export;
mod merge;
mod notices;
mod page;
mod recording;
mod row;
mod verify;

pub use aliases::Aliases;
pub use export::{to_csv, to_json_lines};
pub use merge::Timeline;
pub use page::to_html;
pub use row::{Recording, Row};
pub use verify::{Finding, Log, read_logs};
