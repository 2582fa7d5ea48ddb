//! Reads audit logs: verifies them, puts them on one timeline, and tells what happened.
//!
//! Logs may be far larger than memory. So they are read twice: once to verify them and to note
//! where things lie, and again for each export, which is written as it is read.

mod alerts;
mod bursts;
mod calls;
mod clocks;
mod contact;
mod export;
mod gpx;
mod incident;
mod item;
mod late;
mod log;
mod map;
mod names;
mod page;
mod recording;
mod row;
mod segment;
mod selection;
mod sightings;
mod source;
mod texts;
mod ties;
mod timeline;
mod tracks;
mod verify;
mod words;
mod zone;

pub use clocks::Certainty;
pub use export::{Format, write_events};
pub use gpx::write_gpx;
pub use incident::Incident;
pub use item::{AlertName, Ending, Item, Moment, Reach, Speech, To, What};
pub use log::{Finding, Folder, Log, find_logs, read_logs};
pub use names::Aliases;
pub use page::write_page;
pub use recording::Recording;
pub use row::Row;
pub use selection::Selection;
pub use timeline::Timeline;
pub use zone::Zone;
