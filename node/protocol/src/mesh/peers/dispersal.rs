//! Notices that most of a crowd has gone, as when a few of it drive off or enter a building.
//!
//! A crowd's hellos are rare, and one neighbour is given up only after several are missing. Relays
//! would leave their frames to absent neighbours for most of a minute. But many missing hellos at
//! once are no chance, so those neighbours are given up after the first.

use std::time::Duration;

use super::link::MISSED_ON_GOOD_LINK;
use super::{CROWD, Peers};
use crate::base::time::Time;

/// A hello is overdue after this many intervals, which allows for their random stretch.
const OVERDUE: f32 = 1.2;
/// A crowd has gone if we hear less than this share of those whom the usual loss would let us hear.
const LEAST_SHARE: f32 = 0.5;

impl Peers {
    /// Gives up the neighbours whose hellos are overdue, if their crowd has just gone.
    pub(super) fn forget_dispersed(&mut self, now: Time, own_interval: Duration) {
        if self.has_crowd_gone(now) {
            // Some of those who have gone were heard so lately that they are not overdue yet.
            self.dispersing_until = now + own_interval.mul_f32(OVERDUE);
        }
        if !self.is_dispersing(now) {
            return;
        }
        for peer in self.table.values_mut() {
            if peer.link.radio.is_some() && peer.link.radio_link(now, OVERDUE).is_none() {
                peer.link.radio = None;
                peer.link.forget_list();
            }
        }
    }

    /// Whether a crowd has gone so lately that the neighbours' lists may still have it.
    pub(crate) fn is_dispersing(&self, now: Time) -> bool {
        now < self.dispersing_until
    }

    fn has_crowd_gone(&self, now: Time) -> bool {
        let heard_within = |intervals| {
            self.all().filter(|peer| peer.link.radio_link(now, intervals).is_some()).count()
        };
        let crowd = heard_within(MISSED_ON_GOOD_LINK);
        let expected = crowd as f32 * (1.0 - self.loss.reception().loss);
        crowd > CROWD && (heard_within(OVERDUE) as f32) < expected * LEAST_SHARE
    }
}
