//! Group calls (TS 24.379 clause 10).

pub(crate) mod ack_setup;
pub(crate) mod call;
pub(crate) mod talkgroup;

mod ack_policy;
