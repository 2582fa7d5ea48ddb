//! The rate at which a Wi-Fi radio would send unicast to each neighbour.
//!
//! At the edge of range, unicast is as slow as multicast, and a copy for each listener would cost
//! more and not less.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::wifi::stations;

const MEASURE_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(super) struct Rates(Arc<Mutex<BTreeMap<IpAddr, u32>>>);

/// The measuring thread ends when this is dropped.
pub(super) struct RateWatcher {
    _keeps_running: mpsc::Sender<()>,
}

impl Rates {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<IpAddr, u32>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn of(&self, address: IpAddr) -> Option<u32> {
        self.lock().get(&address).copied()
    }

    /// Starts to measure, if the interface is a Wi-Fi device.
    pub(super) fn watch(&self, interface: &str) -> Option<RateWatcher> {
        self.lock().clear();
        if !Path::new("/sys/class/net").join(interface).join("phy80211").exists() {
            return None;
        }
        let (keeps_running, stopped) = mpsc::channel();
        let rates = self.clone();
        let interface = interface.to_owned();
        crate::inbox::spawn("rates", move || {
            loop {
                match stations::unicast_rates(&interface) {
                    Ok(measured) => *rates.lock() = measured,
                    Err(error) => {
                        return tracing::info!("the neighbours' rates are unknown: {error}");
                    }
                }
                if stopped.recv_timeout(MEASURE_EVERY) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        });
        Some(RateWatcher { _keeps_running: keeps_running })
    }
}
