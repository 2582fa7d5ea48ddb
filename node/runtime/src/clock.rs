//! The clocks whose readings the cores are given.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};
use talkaround_device::Input;
use talkaround_protocol::api::TimeSource;
use talkaround_protocol::{Boot, Time};

use crate::inbox::{Inbox, spawn};

const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
const HARDWARE_CLOCK: &str = "/sys/class/rtc/rtc0/since_epoch";
const CLOCKS_AGREE_WITHIN_S: u64 = 60;
const COMPARE_EVERY: Duration = Duration::from_secs(30);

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

/// The computer's present start, if the system names it.
pub(crate) fn boot() -> Option<Boot> {
    let digits = std::fs::read_to_string(BOOT_ID).ok()?.replace('-', "");
    let id = u64::from_str_radix(digits.get(..16)?, 16).ok()?;
    Some(Boot { id, unix_ms: since_1970().as_millis() as u64 })
}

/// Vouches for the wall clock while a hardware clock agrees with it. A board that has none, or no
/// battery for it, starts with the last time that it saved, which looks just as plausible.
pub(crate) fn watch_battery_clock(inbox: Inbox) {
    spawn("clock", move || {
        while std::path::Path::new(HARDWARE_CLOCK).exists() && !inbox.is_closed() {
            let reading = std::fs::read_to_string(HARDWARE_CLOCK).unwrap_or_default();
            let since_1970 = since_1970();
            let apart_s =
                reading.trim().parse().map(|unix_s: u64| unix_s.abs_diff(since_1970.as_secs()));
            if apart_s.is_ok_and(|apart_s| apart_s <= CLOCKS_AGREE_WITHIN_S) {
                inbox.post(Input::SureClock { since_1970, source: TimeSource::Battery });
            }
            std::thread::sleep(COMPARE_EVERY);
        }
    });
}
