//! Positions: the user's own, and those that peers report.

pub(crate) mod own;
pub(crate) mod peer;
pub(crate) mod sealed;

const PURPOSE: &str = "location 1";
