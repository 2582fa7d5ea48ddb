//! Counts the frames that the sidelinks drop, by cause.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    SendQueueFull,
    /// The frame waited to be sent until it was of no more use.
    StaleInQueue,
    SendError,
    /// The link went down while the frame waited.
    LinkDown,
    /// A datagram arrived that is longer than any frame.
    Oversize,
    /// A peer of the fleet sent something that is no message of a trunk.
    #[cfg(feature = "libp2p")]
    Malformed,
    /// Speech was held back from a path that is too slow for it.
    #[cfg(feature = "libp2p")]
    Backlog,
}

impl Cause {
    fn name(self) -> &'static str {
        match self {
            Cause::SendQueueFull => "send-queue-full",
            Cause::StaleInQueue => "stale-in-queue",
            Cause::SendError => "send-error",
            Cause::LinkDown => "link-down",
            Cause::Oversize => "oversize",
            #[cfg(feature = "libp2p")]
            Cause::Malformed => "malformed-trunk-message",
            #[cfg(feature = "libp2p")]
            Cause::Backlog => "slow-path",
        }
    }
}

/// All clones add to the same counts, so that each link's task can have one.
#[derive(Clone, Default)]
pub(super) struct Drops(Arc<Mutex<BTreeMap<&'static str, u64>>>);

impl Drops {
    pub(super) fn count(&self, cause: Cause, frames: usize) {
        if frames > 0 {
            let mut counts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            *counts.entry(cause.name()).or_default() += frames as u64;
        }
    }

    pub(super) fn by_cause(&self) -> BTreeMap<&'static str, u64> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
