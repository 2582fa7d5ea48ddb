//! This handset's hop of a path that was joined towards a talker.
//!
//! A request is repeated until the next hop is heard to pass it on, because it travels against the
//! talker's frames and often collides with them.

use std::time::Duration;

use crate::base::ids::ShortAddr;
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;

const RENEW_EVERY: Duration = secs(2);
const LASTS: Duration = secs(10);
/// A listener keeps its path up for this long after the talker's last frame.
pub(super) const IDLE: Duration = secs(5);
const MOST_TRIES: u8 = 8;
/// A try waits for one to three times this long.
const TRY_GAP: Duration = ms(15);
/// A request that comes this soon after we have passed one on is a repeat, and is only answered.
const REPEAT_WITHIN: Duration = ms(500);

#[derive(Clone, Copy)]
pub(super) struct JoinedPath {
    /// The next hop to the talker, unless that is the talker itself.
    via: Option<ShortAddr>,
    until: Time,
    /// When we last began to send a request, if we have.
    renewed: Option<Time>,
    renew_at: Time,
    tries_left: u8,
    send_at: Time,
    /// We listen ourselves, so the talker's frames prolong the path.
    pub is_own: bool,
}

impl JoinedPath {
    pub(super) const NEW: JoinedPath = JoinedPath {
        via: None,
        until: Time::ZERO,
        renewed: None,
        renew_at: Time::NEVER,
        tries_left: 0,
        send_at: Time::NEVER,
        is_own: false,
    };

    /// Joins for our own sake, at `at`.
    pub(super) fn join(&mut self, via: Option<ShortAddr>, at: Time) {
        self.via = via;
        self.until = self.until.max(at + IDLE);
        self.renew_at = self.renew_at.min(at);
        self.is_own = true;
    }

    /// Takes the request of a neighbour that has named us.
    pub(super) fn extend(&mut self, now: Time, via: Option<ShortAddr>, lasts_s: u8) {
        self.until = self.until.max(now + secs(lasts_s.into()).min(LASTS));
        if via != self.via || self.renewed.is_none_or(|at| now - at > REPEAT_WITHIN) {
            self.via = via;
            self.renew_at = now;
        } else {
            self.send_at = now;
        }
    }

    pub(super) fn prolong(&mut self, now: Time) {
        if self.is_own {
            self.until = self.until.max(now + IDLE);
        }
    }

    pub(super) fn handle_join_of(&mut self, neighbour: ShortAddr) {
        if self.via == Some(neighbour) && self.tries_left > 0 {
            self.tries_left = 0;
            self.send_at = Time::NEVER;
        }
    }

    /// Whether a query has opened this path for us, and we have not asked for it yet.
    pub(super) fn is_unasked(&self) -> bool {
        self.is_own && self.renewed.is_none()
    }

    pub(super) fn is_over(&self, now: Time) -> bool {
        now >= self.until
    }

    /// Returns the next hop to name and the seconds to ask for, if a request is due.
    pub(super) fn take_due(
        &mut self,
        now: Time,
        fx: &mut Effects,
    ) -> Option<(Option<ShortAddr>, u8)> {
        if now >= self.renew_at {
            self.renewed = Some(now);
            // A forwarder passes renewals on as they come, or they would run out on a long path.
            self.renew_at = if self.is_own { now + RENEW_EVERY } else { Time::NEVER };
            self.tries_left = if self.via.is_some() { MOST_TRIES } else { 0 };
        } else if now < self.send_at {
            return None;
        }
        let named = if self.tries_left > 0 { self.via } else { None };
        self.tries_left = self.tries_left.saturating_sub(1);
        self.send_at = if self.tries_left > 0 {
            fx.random_time_within(now, TRY_GAP * 2) + TRY_GAP
        } else {
            Time::NEVER
        };
        let lasts = if self.is_own { LASTS } else { self.until - now + REPEAT_WITHIN / 2 };
        Some((named, lasts.as_secs() as u8))
    }

    pub(super) fn next_deadline(&self) -> Time {
        earliest([self.renew_at, self.send_at, self.until])
    }
}
