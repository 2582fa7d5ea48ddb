//! Who waits for the floor. The arbitrator keeps the queue and every listener mirrors it.

use crate::base::ids::Station;
use crate::base::time::{Time, earliest};
use crate::profile::Timers;
use crate::wire::ext::floor::{Ticket, Urgency, Waiter};

/// The deepest queue that a group can be given.
pub const MAX_QUEUE_DEPTH: u8 = 24;
/// Emergencies are queued beyond any depth, up to this.
const CAPACITY: usize = 32;

/// By rank, then by arrival; each with when it was last heard of.
#[derive(Clone, Debug, Default)]
pub(super) struct Queue(Vec<(Waiter, Time)>);

impl Queue {
    /// The waiter's index, or `None` if there is no room. One who asks again keeps their place.
    pub(super) fn admit(&mut self, waiter: Waiter, depth: u8, now: Time) -> Option<u8> {
        if let Some((_, heard)) = self.0.iter_mut().find(|(queued, _)| *queued == waiter) {
            *heard = now;
            return self.place(waiter.ticket());
        }
        self.remove(waiter.station);
        let room = if waiter.rank.urgency >= Urgency::Emergency { CAPACITY } else { depth.into() };
        let place = self.0.partition_point(|(queued, _)| queued.rank >= waiter.rank);
        if place >= room {
            return None;
        }
        self.0.insert(place, (waiter, now));
        // The last makes way for a higher rank, and is denied when it next asks.
        if self.0.len() > room {
            self.0.pop();
        }
        Some(place as u8)
    }

    pub(super) fn mirror(&mut self, waiters: &[Waiter], now: Time) {
        self.0.clear();
        self.0.extend(waiters.iter().take(CAPACITY).map(|waiter| (*waiter, now)));
    }

    pub(super) fn remove(&mut self, station: Station) {
        self.0.retain(|(waiter, _)| waiter.station != station);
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

    pub(super) fn place(&self, ticket: Ticket) -> Option<u8> {
        self.waiters().position(|waiter| waiter.ticket() == ticket).map(|place| place as u8)
    }

    pub(super) fn waiters(&self) -> impl Iterator<Item = Waiter> {
        self.0.iter().map(|(waiter, _)| *waiter)
    }
}

fn expiry(heard: Time, timers: &Timers) -> Time {
    heard + timers.t204 * timers.c204.into()
}
