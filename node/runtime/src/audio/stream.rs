//! What an open sound stream shares with its thread, whether a card or a sound server drives it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::thread::Thread;
use std::time::Duration;

pub(super) const OPEN_WITHIN: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    In,
    Out,
}

/// What a callback and its thread share, with no lock.
#[derive(Default)]
pub(super) struct Shared {
    /// Samples are wanted from, or on offer to, the callback. Otherwise it wakes nobody.
    pub active: AtomicBool,
    /// The frames of the longest recent callback.
    pub longest: AtomicUsize,
    /// The bits of the loudest sample since it was last read.
    pub peak: AtomicU32,
    /// The samples that a sound server has asked for, and not yet got.
    pub wanted: AtomicUsize,
    /// The microphone's thread has no use for fewer samples.
    pub wake_at: AtomicUsize,
    pub callbacks: AtomicUsize,
    /// The times that the device ran out of samples or had no room for more.
    pub xruns: AtomicU32,
    /// The times that a card's callback found too few samples, because our thread was late.
    pub starvations: AtomicU32,
    /// The sound server has gained or lost a device, or has a new default.
    pub devices_changed: AtomicBool,
    /// A device of the sound server has changed, perhaps in its volume.
    pub volumes_changed: AtomicBool,
    pub failed: AtomicBool,
}

impl Shared {
    pub(super) fn captured(
        &self,
        samples: impl Iterator<Item = f32>,
        ring: Option<&mut rtrb::Producer<f32>>,
        worker: &Thread,
    ) {
        let (mut ring, mut peak) = (ring.filter(|_| self.active.load(Relaxed)), 0f32);
        for sample in samples {
            peak = peak.max(sample.abs());
            if let Some(ring) = &mut ring {
                _ = ring.push(sample);
            }
        }
        self.peak.fetch_max(peak.to_bits(), Relaxed);
        self.callbacks.fetch_add(1, Relaxed);
        let held = ring.map(|ring| ring.buffer().capacity() - ring.slots());
        if held >= Some(self.wake_at.load(Relaxed)) {
            worker.unpark();
        }
    }

    pub(super) fn called(&self, frames: usize, worker: &Thread) {
        self.callbacks.fetch_add(1, Relaxed);
        self.longest.fetch_max(frames, Relaxed);
        if self.active.load(Relaxed) {
            worker.unpark();
        }
    }
}
