//! Positions: the user's own, and those that peers report.

pub(crate) mod own;
pub(crate) mod peer;

const PURPOSE: &str = "location 1";
