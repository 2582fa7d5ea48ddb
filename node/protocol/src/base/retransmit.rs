//! The retransmission of messages that must get through.

use std::time::Duration;

use super::time::{Time, ms};

/// The gaps between copies. Six copies in the first 80 ms overcome independent loss, and the later
/// ones outlast a fade.
const GAPS_MS: [u64; 9] = [15, 15, 15, 15, 20, 70, 150, 300, 600];

/// Retransmits quickly at first, and then ever more slowly.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RetransmitTimer {
    sent: usize,
    pub next: Time,
}

impl RetransmitTimer {
    pub(crate) const IDLE: RetransmitTimer =
        RetransmitTimer { sent: GAPS_MS.len(), next: Time::NEVER };

    pub(crate) fn starting(now: Time) -> RetransmitTimer {
        RetransmitTimer { sent: 0, next: now }
    }

    /// Returns whether to send a copy now. After the quick copies, the timer goes on at `period`,
    /// or stops if there is none.
    pub(crate) fn due(&mut self, now: Time, period: Option<Duration>) -> bool {
        if now < self.next {
            return false;
        }
        let gap = GAPS_MS.get(self.sent).copied().map(ms).or(period);
        self.next = gap.map_or(Time::NEVER, |gap| now + gap);
        self.sent = self.sent.saturating_add(1);
        true
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.sent < GAPS_MS.len()
    }
}
