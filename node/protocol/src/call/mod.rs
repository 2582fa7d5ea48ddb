//! Call control (TS 24.379 clauses 10 and 11, mended).

pub(crate) mod channel;
pub(crate) mod group;
pub(crate) mod private;
pub(crate) mod roll;
