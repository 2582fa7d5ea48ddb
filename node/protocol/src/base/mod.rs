//! Time, identifiers, cryptography and containers. Nothing here knows of a handset.

pub(crate) mod airtime;
pub(crate) mod bounded_map;
pub(crate) mod ids;
pub(crate) mod loss;
pub(crate) mod retransmit;
pub(crate) mod time;

pub mod crypto;
pub(crate) mod flags;
pub mod geo;
