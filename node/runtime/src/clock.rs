//! The clocks whose readings the cores are given.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};
use talkaround_protocol::Time;

/// This clock counts through a suspend. Otherwise a woken laptop's frames would all look late to
/// others.
#[cfg(target_os = "linux")]
const MONOTONIC: ClockId = ClockId::Boottime;
#[cfg(not(target_os = "linux"))]
const MONOTONIC: ClockId = ClockId::Monotonic;

pub(crate) fn elapsed() -> Duration {
    clock_gettime(MONOTONIC).try_into().unwrap_or_default()
}

pub(crate) fn now() -> Time {
    Time::ZERO + elapsed()
}

pub(crate) fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
