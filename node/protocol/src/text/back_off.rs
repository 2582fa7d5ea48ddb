//! A timer that slows down while nothing changes, and starts anew when someone comes in reach.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::base::ids::NodeId;
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;

pub(super) const SHORTEST_GAP: Duration = secs(1);
const LONGEST_GAP: Duration = secs(120);

#[derive(Clone, Default)]
pub(super) struct BackOff {
    at: Time,
    gap: Duration,
    /// The handsets that this is for, as they were at the last look.
    pub audience: BTreeSet<NodeId>,
}

impl BackOff {
    /// Starts anew, but never later than it was due, so that a stream of news cannot put it off.
    pub(super) fn restart(&mut self, now: Time, fx: &mut Effects, first_gap: Duration) {
        let at = fx.random_time_within(now, first_gap / 2) + first_gap / 2;
        self.at = if self.gap.is_zero() || self.at < now { at } else { at.min(self.at) };
        self.gap = first_gap;
    }

    pub(super) fn postpone(&mut self, now: Time, fx: &mut Effects) {
        self.gap = (self.gap * 3 / 2).clamp(SHORTEST_GAP, LONGEST_GAP);
        self.at = fx.random_time_within(now, self.gap / 2) + self.gap / 2;
    }

    pub(super) fn take_due(
        &mut self,
        now: Time,
        fx: &mut Effects,
        audience: BTreeSet<NodeId>,
        first_gap: Duration,
    ) -> bool {
        let is_due = !self.gap.is_zero() && now >= self.at;
        if is_due {
            self.postpone(now, fx);
        }
        if !audience.is_subset(&self.audience) || self.gap.is_zero() {
            self.restart(now, fx, first_gap);
        }
        self.audience = audience;
        is_due
    }
}
