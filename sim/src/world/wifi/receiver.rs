//! One radio's receiver: the power around it, and the one frame that it follows.

use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;

use super::phy::{self, ENERGY_THRESHOLD, NEGLIGIBLE};
use super::rate::Rate;

/// A radio needs this long to notice a preamble. Frames that start closer together than this
/// compete for the receiver, and their senders cannot have heard each other.
pub(super) const DETECTION_TIME: Duration = Duration::from_micros(4);

/// The frame that a receiver has locked on to.
#[derive(Clone, Copy)]
struct Lock {
    from: usize,
    rate: Rate,
    power: f64,
    began: Time,
    /// The hazard covers the frame's body up to this time.
    counted_until: Time,
    hazard: f32,
    was_disturbed: bool,
}

/// What became of a frame at one receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Decoded,
    /// The receiver followed the frame, but got a bit wrong.
    Garbled {
        was_disturbed: bool,
    },
    /// The receiver never locked on to the frame, or left it.
    Missed,
}

#[derive(Clone, Default)]
pub(super) struct Receiver {
    /// The sum of all signals, as a multiple of the noise.
    power: f64,
    lock: Option<Lock>,
    /// The radio is half duplex, so it receives nothing while it sends.
    is_sending: bool,
    pub is_on: bool,
}

impl Receiver {
    /// Whether carrier sense finds the channel busy.
    pub(super) fn is_busy(&self) -> bool {
        self.is_sending || self.lock.is_some() || self.power >= ENERGY_THRESHOLD
    }

    pub(super) fn is_sending(&self) -> bool {
        self.is_sending
    }

    pub(super) fn set_sending(&mut self, is_sending: bool) {
        self.is_sending = is_sending;
        self.lock = None;
    }

    pub(super) fn signal_begins(&mut self, now: Time, from: usize, rate: Rate, power: f64) {
        self.count_errors(now);
        self.power += power;
        let is_detectable = |rate, own: f64| {
            own >= phy::detection_threshold(rate) * (1.0 + (self.power - own).max(0.0))
        };
        if let Some(lock) = &self.lock {
            if now >= lock.began + DETECTION_TIME
                || (power <= lock.power && is_detectable(lock.rate, lock.power))
            {
                return;
            }
            self.lock = None;
        }
        if self.is_on && !self.is_sending && is_detectable(rate, power) {
            self.lock = Some(Lock {
                from,
                rate,
                power,
                began: now,
                counted_until: now + rate.preamble(),
                hazard: 0.0,
                was_disturbed: false,
            });
        }
    }

    pub(super) fn signal_ends(
        &mut self,
        now: Time,
        from: usize,
        power: f64,
        rng: &mut ChaCha8Rng,
    ) -> Outcome {
        self.count_errors(now);
        self.power -= power;
        match self.lock.take_if(|lock| lock.from == from).filter(|_| self.is_on) {
            None => Outcome::Missed,
            Some(lock) if survives(lock.hazard, rng) => Outcome::Decoded,
            Some(Lock { was_disturbed, .. }) => Outcome::Garbled { was_disturbed },
        }
    }

    /// Adds the hazard of the time since the power last changed.
    fn count_errors(&mut self, now: Time) {
        let Some(lock) = self.lock.as_mut().filter(|lock| lock.counted_until < now) else { return };
        let interference = (self.power - lock.power).max(0.0);
        let span_us = (now.as_micros() - lock.counted_until.as_micros()) as f32;
        lock.hazard += span_us * phy::hazard(lock.rate, lock.power / (1.0 + interference));
        lock.was_disturbed |= interference > NEGLIGIBLE / 2.0;
        lock.counted_until = now;
    }
}

/// Draws whether a frame has no wrong bit. Nearly all frames are clearly whole or clearly lost.
fn survives(hazard: f32, rng: &mut ChaCha8Rng) -> bool {
    hazard < 1e-6 || (hazard < 14.0 && rng.random::<f32>() < (-hazard).exp())
}
