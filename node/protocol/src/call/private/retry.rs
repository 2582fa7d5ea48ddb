//! Retransmits a private call's message until it is answered (TFP1 and CFP1).

use crate::base::time::Time;
use crate::mesh::view::View;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attempt {
    NotDue,
    SendNow,
    /// Every copy has been sent, and the last has had time to be answered.
    GiveUp,
}

#[derive(Clone, Copy)]
pub(super) struct RetryCounter {
    pub next: Time,
    pub left: u8,
}

impl RetryCounter {
    pub(super) fn new(view: View<'_>) -> RetryCounter {
        RetryCounter { next: view.now, left: view.timers().cfp1 }
    }

    pub(super) fn attempt(&mut self, view: View<'_>) -> Attempt {
        if view.now < self.next {
            return Attempt::NotDue;
        }
        if self.left == 0 {
            return Attempt::GiveUp;
        }
        self.left -= 1;
        self.next = view.now + view.timers().tfp1.max(view.link.rtt);
        Attempt::SendNow
    }
}
