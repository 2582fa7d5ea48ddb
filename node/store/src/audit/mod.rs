//! The format of audit logs and recordings. A handset writes them, and only the authority's key
//! opens them.

mod entry;
mod segment;

pub use entry::{Entry, Fact, Series};
pub use segment::{
    AuditKey, Header, Link, MAGIC, Parts, VERSION, Writer, is_signed, open_batch, segments, split,
};
