//! Measures loss from gaps in a sequence.

/// Remembers about the last `MEMORY` packets.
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

    /// As if one in `prior` had been lost before the count began, so that few samples prove little.
    pub(crate) fn cautious_loss(&self, prior: f32) -> f32 {
        (self.lost + 1.0) / (self.expected + prior)
    }

    /// With fewer packets, a link that loses one in ten may yet have lost none.
    pub(crate) fn is_settled(&self) -> bool {
        self.expected >= 60.0
    }

    pub(crate) fn reception(&self) -> Reception {
        // A handful of packets must not pass for a bad link.
        let loss = self.lost / self.expected.max(20.0);
        Reception { loss, run: if self.runs > 0.0 { self.lost / self.runs } else { 1.0 } }
    }
}

/// How a talker's packets arrive at a listener.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reception {
    /// The share that is lost.
    pub loss: f32,
    /// The mean number that are lost in a row.
    pub run: f32,
}
