//! The format of audit logs and recordings. A handset writes them, and only the authority's key
//! opens them.

mod segment;

pub use segment::{
    AuditKey, Header, Link, MAGIC, Parts, VERSION, Writer, is_signed, open_batch, segment_path,
    segments, split,
};
pub use talkaround_protocol::api::audit::{Entry, Fact, Series};
