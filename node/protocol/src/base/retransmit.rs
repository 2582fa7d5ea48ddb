//! When to send again what must get through.

use std::time::Duration;

use super::time::{Time, ms};

/// Six tries in the first 80 ms beat independent loss; the later ones outlast a fade.
const GAPS_MS: [u64; 9] = [15, 15, 15, 15, 20, 70, 150, 300, 600];

/// Quickly at first, then ever more slowly.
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

    /// Whether to send now. After the quick tries it goes on at `period`, or ends without one.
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
