//! Learns how late a talker's packets come. All times are in samples.

use std::collections::VecDeque;

use crate::SAMPLES_A_MS;

/// The delays of this many packets are remembered, which is ten seconds of 20 ms packets.
const PACKETS_REMEMBERED: usize = 500;
/// One packet in this many may come too late, because waiting for a rare stall would delay every
/// word.
const ONE_LATE_IN: usize = 100;
/// The quickest transit is forgotten after one to two periods of this length, so that it follows
/// clock drift.
const PERIOD: i64 = 2500 * SAMPLES_A_MS as i64;
const MOST_JITTER: i64 = 500 * SAMPLES_A_MS as i64;

/// The spread of delays on the way from one talker. It outlasts a burst.
#[derive(Clone, Debug, Default)]
pub(crate) struct Jitter {
    lateness: VecDeque<i64>,
    spread: i64,
}

impl Jitter {
    pub(crate) fn note(&mut self, lateness: i64) {
        if self.lateness.len() == PACKETS_REMEMBERED {
            self.lateness.pop_front();
        }
        self.lateness.push_back(lateness.min(MOST_JITTER));
        let mut sorted = Vec::from(self.lateness.clone());
        let rank = sorted.len() - 1 - sorted.len() / ONE_LATE_IN;
        self.spread = *sorted.select_nth_unstable(rank).1;
    }

    /// Raises the delays of the newest packets, because a quicker packet has shown that they were
    /// late.
    pub(crate) fn raise_newest(&mut self, packets: usize, by: i64) {
        for lateness in self.lateness.iter_mut().rev().take(packets) {
            *lateness = (*lateness + by).min(MOST_JITTER);
        }
    }

    pub(crate) fn spread(&self) -> i64 {
        self.spread
    }
}

/// The quickest transit of a burst's recent packets, from its talker's clock to ours.
#[derive(Clone, Debug, Default)]
pub(crate) struct MinTransit {
    /// The quickest transit in this period and in the one before.
    periods: Option<[i64; 2]>,
    period_began: i64,
}

impl MinTransit {
    pub(crate) fn note(&mut self, transit: i64, now: i64) {
        self.periods = Some(match self.periods {
            Some([this, last]) if now - self.period_began < PERIOD => [this.min(transit), last],
            earlier => {
                self.period_began = now;
                [transit, earlier.map_or(transit, |[this, _]| this)]
            }
        });
    }

    pub(crate) fn get(&self) -> Option<i64> {
        self.periods.map(|[this, last]| this.min(last))
    }
}
