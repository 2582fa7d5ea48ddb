//! A mayday cuts off any routine talker. So that casualties cannot keep a rescuer from replying, one
//! who has had a turn lets those talk who waited through it.

use std::time::Duration;

use super::Floor;
use crate::base::ids::NodeId;
use crate::base::time::{Time, secs};
use crate::mesh::view::View;

/// A casualty waits for routine talk for at most this long.
const LONGEST_WAIT: Duration = secs(20);

#[derive(Clone, Debug, Default)]
pub(super) struct OwedTurns {
    to: Vec<NodeId>,
    until: Time,
}

impl Floor {
    /// Whether the user's next mayday must wait.
    pub(crate) fn owes_turn(&self) -> bool {
        !self.owed.to.is_empty()
    }

    /// The user's mayday ends.
    pub(super) fn owe_turns(&mut self, now: Time) {
        let rescuers = self.queue.queued().filter(|entry| !entry.rank.is_mayday());
        let to = rescuers.map(|entry| entry.node).collect();
        self.owed = OwedTurns { to, until: now + LONGEST_WAIT };
    }

    pub(super) fn review_owed_turns(&mut self, view: View<'_>) {
        if !self.owes_turn() {
            return;
        }
        if self.arbitrator(view).is_some_and(|first| first.claim.rank.is_mayday()) {
            self.owed.until = view.now + LONGEST_WAIT;
        }
        let is_in_time = view.now < self.owed.until;
        self.owed.to.retain(|node| {
            is_in_time
                && (self.queue.queued().any(|entry| entry.node == *node)
                    || self.expected.is_some_and(|(grantee, _)| grantee.node == *node)
                    || self.remote_talkers.contenders().any(|talker| talker.node == *node))
        });
    }
}
