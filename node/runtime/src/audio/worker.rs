//! The thread of a microphone or a speaker, and what it shares with the driver.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use talkaround_voice::Levels;

use crate::inbox::spawn;

/// The level and counts of a device, which its thread shares with the driver.
#[derive(Clone, Default)]
pub(super) struct DeviceMeter(Arc<Mutex<Reading>>);

#[derive(Default)]
pub(super) struct Reading {
    pub level_db: f32,
    /// What automatic level has measured of a microphone.
    pub levels: Levels,
    /// The underruns or overruns since the start.
    pub xruns: u64,
    /// The device wakes the thread every few milliseconds.
    pub is_paced: bool,
}

impl DeviceMeter {
    pub(super) fn set_level(&self, decibels: f32) {
        self.lock().level_db = decibels;
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Reading> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

/// A thread that sleeps until it is sent something, or its device wakes it.
pub(super) struct Worker<T> {
    messages: SyncSender<T>,
    thread: JoinHandle<()>,
    pub meter: DeviceMeter,
}

impl<T: Send + 'static> Worker<T> {
    pub(super) fn start(
        name: &str,
        work: impl FnOnce(Receiver<T>, DeviceMeter) + Send + 'static,
    ) -> Worker<T> {
        let (messages, receiver) = mpsc::sync_channel(512);
        let meter = DeviceMeter::default();
        meter.set_level(talkaround_voice::level_db(&[]));
        let shown = meter.clone();
        Worker { messages, thread: spawn(name, move || work(receiver, shown)), meter }
    }

    /// Sends a message to the thread, or drops it if the queue is full, so that a device that hangs
    /// cannot hold up the call.
    pub(super) fn send(&self, message: T) {
        _ = self.messages.try_send(message);
        if !self.meter.lock().is_paced {
            self.thread.thread().unpark();
        }
    }

    /// Has the thread end, and does not wait for that.
    pub(super) fn dismiss(self) -> JoinHandle<()> {
        drop(self.messages);
        self.thread.thread().unpark();
        self.thread
    }

    /// Waits for a file to be completed, but not for ever on a device that hangs.
    pub(super) fn stop(self) {
        let thread = self.dismiss();
        for _ in 0..200 {
            if !thread.is_finished() {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
    }
}
