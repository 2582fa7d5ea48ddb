//! What an open sound stream shares with its thread, whether a card or a sound server drives it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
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
    /// The thread is playing or recording. Otherwise the callback does not wake it.
    pub active: AtomicBool,
    /// The number of frames in the longest recent callback.
    pub longest: AtomicUsize,
    /// The loudest sample since this was last read, as the bits of an `f32`.
    pub peak: AtomicU32,
    /// The samples that a sound server has asked for, and not yet got.
    pub wanted: AtomicUsize,
    /// The microphone's thread is woken only once this many samples are ready.
    pub wake_at: AtomicUsize,
    pub callbacks: AtomicUsize,
    /// The times that the device ran out of samples or had no room for more.
    pub xruns: AtomicU32,
    /// The times that a card's callback found too few samples, because our thread was late.
    pub starvations: AtomicU32,
    /// The sound server has gained or lost a device, or has a new default.
    pub devices_changed: AtomicBool,
    /// A device of the sound server or our own stream has changed, perhaps in its volume.
    pub volumes_changed: AtomicBool,
    pub failed: AtomicBool,
}

impl Shared {
    /// Takes a microphone's samples. Returns whether its thread has work to do.
    pub(super) fn captured(
        &self,
        samples: impl Iterator<Item = f32>,
        ring: Option<&mut rtrb::Producer<f32>>,
    ) -> bool {
        let mut ring = if self.active.load(Relaxed) { ring } else { None };
        let mut peak = 0f32;
        for sample in samples {
            peak = peak.max(sample.abs());
            if let Some(ring) = &mut ring {
                _ = ring.push(sample);
            }
        }
        self.peak.fetch_max(peak.to_bits(), Relaxed);
        self.callbacks.fetch_add(1, Relaxed);
        let held = ring.map(|ring| ring.buffer().capacity() - ring.slots());
        held >= Some(self.wake_at.load(Relaxed))
    }

    /// Counts a speaker's request for samples. Returns whether its thread has work to do.
    pub(super) fn called(&self, frames: usize) -> bool {
        self.callbacks.fetch_add(1, Relaxed);
        self.longest.fetch_max(frames, Relaxed);
        self.active.load(Relaxed)
    }
}
