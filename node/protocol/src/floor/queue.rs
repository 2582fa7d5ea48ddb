//! The requests that wait for the floor. The arbitrator keeps the queue, and every listener mirrors
//! it.

use crate::base::ids::NodeId;
use crate::base::time::{Time, earliest};
use crate::profile::Timers;
use crate::wire::ext::floor::{QueuedRequest, TalkBurstId, Urgency};

/// The deepest queue that a group can be given.
pub const MAX_QUEUE_DEPTH: u8 = 24;
/// A user in an emergency is queued beyond the group's depth, up to this many requests in all.
const CAPACITY: usize = 32;

/// The requests in order of priority and then of arrival, each with when it was last heard.
#[derive(Clone, Debug, Default)]
pub(super) struct Queue(Vec<(QueuedRequest, Time)>);

impl Queue {
    /// Queues a request, and returns its index, or `None` if there is no room. A retransmitted
    /// request keeps its place.
    pub(super) fn admit(&mut self, entry: QueuedRequest, depth: u8, now: Time) -> Option<u8> {
        if let Some((_, heard)) = self.0.iter_mut().find(|(queued, _)| *queued == entry) {
            *heard = now;
            return self.place(entry.burst_id());
        }
        self.remove(entry.node);
        let room = if entry.rank.urgency >= Urgency::Emergency { CAPACITY } else { depth.into() };
        let place = self.0.partition_point(|(queued, _)| queued.rank >= entry.rank);
        if place >= room {
            return None;
        }
        self.0.insert(place, (entry, now));
        // The last request makes way for one of higher priority, and is denied when it is next
        // retransmitted.
        if self.0.len() > room {
            self.0.pop();
        }
        debug_assert!(self.0.len() <= CAPACITY);
        Some(place as u8)
    }

    pub(super) fn mirror(&mut self, entries: &[QueuedRequest], now: Time) {
        self.0.clear();
        self.0.extend(entries.iter().take(CAPACITY).map(|entry| (*entry, now)));
    }

    pub(super) fn remove(&mut self, node: NodeId) {
        self.0.retain(|(entry, _)| entry.node != node);
    }

    /// Removes the users who have not repeated their requests for C204 times T204.
    pub(super) fn expire(&mut self, now: Time, timers: &Timers) {
        self.0.retain(|(_, heard)| now < expiry(*heard, timers));
    }

    pub(super) fn first_expiry(&self, timers: &Timers) -> Time {
        earliest(self.0.iter().map(|(_, heard)| expiry(*heard, timers)))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn place(&self, burst_id: TalkBurstId) -> Option<u8> {
        self.queued().position(|entry| entry.burst_id() == burst_id).map(|place| place as u8)
    }

    pub(super) fn queued(&self) -> impl Iterator<Item = QueuedRequest> {
        self.0.iter().map(|(entry, _)| *entry)
    }
}

fn expiry(heard: Time, timers: &Timers) -> Time {
    heard + timers.t204 * timers.c204.into()
}
