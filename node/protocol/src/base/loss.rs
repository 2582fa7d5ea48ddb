//! Measures loss from gaps in a sequence.

/// Measures the loss over about the last `MEMORY` packets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LossMeter<const MEMORY: u16> {
    expected: f32,
    lost: f32,
    runs: f32,
}

impl<const MEMORY: u16> LossMeter<MEMORY> {
    /// Counts one packet, and those that went missing just before it.
    pub(crate) fn arrived_after(&mut self, missing: u16) {
        let missing = f32::from(missing);
        let kept = (1.0 - (missing + 1.0) / f32::from(MEMORY)).max(0.0);
        self.expected = self.expected * kept + missing + 1.0;
        self.lost = self.lost * kept + missing;
        self.runs = self.runs * kept + missing.min(1.0);
    }

    pub(crate) fn found_late(&mut self) {
        self.lost = (self.lost - 1.0).max(0.0);
        self.runs = self.runs.min(self.lost);
    }

    /// The loss, counted as if one packet in `prior` had been lost before the count began. A few
    /// good packets then do not pass for a clean link.
    pub(crate) fn cautious_loss(&self, prior: f32) -> f32 {
        (self.lost + 1.0) / (self.expected + prior)
    }

    /// Whether enough packets have been counted. With fewer, a link that loses one in ten may have
    /// lost none yet.
    pub(crate) fn is_settled(&self) -> bool {
        self.expected >= 60.0
    }

    /// Whether enough has been counted to tell fades from independent losses.
    pub(crate) fn knows_runs(&self) -> bool {
        self.runs >= 8.0 || self.expected >= 200.0
    }

    pub(crate) fn reception(&self) -> Reception {
        // The count is taken as at least 20, so that one loss in a handful does not pass for a bad
        // link.
        let loss = self.lost / self.expected.max(20.0);
        Reception { loss, run: if self.runs > 0.0 { self.lost / self.runs } else { 1.0 } }
    }
}

/// How a talker's packets arrive at a listener.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reception {
    /// The share of packets that is lost.
    pub loss: f32,
    /// The mean number of packets that are lost in a row.
    pub run: f32,
}
