//! Reports for people to read: an incident from its audit logs, and a field trial from its records.
//!
//! The simulator's report shares the page, the plots and the tables. Every page is a `maud`
//! template, which escapes whatever is put into it.

pub mod audit;
mod page;
pub mod plot;
pub mod projection;
mod spreadsheet;
mod stats;
mod table;
pub mod trial;

pub use page::{fixed, page};
pub use stats::Distribution;
pub use table::TextTable;
