//! Keeps a link that fails again and again from changing the handset's path each time.

use std::time::{Duration, Instant};

/// A link that fails within this time of its last failure is flapping.
const FLAPPING_WITHIN: Duration = Duration::from_secs(30);
/// How long a flapping link must carry frames without a break before it is up again.
const HOLD: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct HoldDown {
    carrying_since: Option<Instant>,
    last_failure: Option<Instant>,
    hold: Duration,
}

impl HoldDown {
    /// A link is down the moment that it stops carrying, and only its return is delayed.
    pub(super) fn is_up(&mut self, carries: bool, now: Instant) -> bool {
        if carries {
            return now - *self.carrying_since.get_or_insert(now) >= self.hold;
        }
        if self.carrying_since.take().is_some() {
            let is_flapping = self.last_failure.is_some_and(|at| now - at < FLAPPING_WITHIN);
            self.hold = if is_flapping { HOLD } else { Duration::ZERO };
            self.last_failure = Some(now);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_returns_at_once_unless_it_keeps_failing() {
        let start = Instant::now();
        let mut link = HoldDown::default();
        let mut is_up = |carries, s| link.is_up(carries, start + Duration::from_secs(s));
        assert!(is_up(true, 0) && !is_up(false, 1) && is_up(true, 2));
        for s in (3..21).step_by(3) {
            assert!(!is_up(false, s) && !is_up(true, s + 1) && !is_up(true, s + 2));
        }
        assert!(is_up(true, 23));
        assert!(!is_up(false, 60) && is_up(true, 61));
    }
}
