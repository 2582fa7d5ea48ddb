//! The distributed coordination function, which decides when one radio may send.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;

use super::rate::Timing;
use super::receiver::DETECTION_TIME;

/// One radio's back-off. The slots are counted only when the channel falls busy, so an idle
/// channel costs no events.
#[derive(Clone, Default)]
pub(super) struct Dcf {
    /// The slots that are left of the back-off, if one is under way.
    backoff: Option<u32>,
    /// The channel has been idle for DIFS at this time, and the slots count from then.
    slots_from: Time,
    busy_since: Option<Time>,
    /// The channel counts as busy until this time, to protect an ACK that this radio may not hear.
    pub reserved_until: Time,
    /// The radio has a frame, and waits for its turn.
    is_contending: bool,
    /// The radio will send at this time, unless the channel falls busy first.
    turn: Option<Time>,
}

impl Dcf {
    pub(super) fn turn(&self) -> Option<Time> {
        self.turn
    }

    /// The end of the present back-off, if the channel stays idle.
    fn backoff_end(&self, timing: &Timing) -> Time {
        self.slots_from + timing.slot * self.backoff.unwrap_or(0)
    }

    fn draw(&mut self, failures: u8, timing: &Timing, rng: &mut ChaCha8Rng) {
        let window = (((timing.cw_min + 1) << failures) - 1).min(Timing::CW_MAX);
        self.backoff = Some(rng.random_range(0..=window));
    }

    /// Starts the back-off that follows every transmission, whether or not another frame waits.
    /// Each of the frame's `failures` doubles the contention window.
    pub(super) fn back_off(
        &mut self,
        now: Time,
        failures: u8,
        timing: &Timing,
        rng: &mut ChaCha8Rng,
    ) {
        self.draw(failures, timing, rng);
        self.slots_from = self.slots_from.max(now + timing.difs());
    }

    /// Asks for a turn. On a channel that has long been idle, the turn is now.
    pub(super) fn contend(&mut self, now: Time, timing: &Timing, rng: &mut ChaCha8Rng) {
        self.is_contending = true;
        if self.backoff.is_none() && (self.busy_since.is_some() || now < self.reserved_until) {
            self.draw(0, timing, rng);
        }
        self.turn = self.busy_since.is_none().then(|| self.backoff_end(timing).max(now));
    }

    /// Ends the contention, because the radio sends or has been switched off.
    pub(super) fn stop(&mut self) {
        (self.is_contending, self.turn, self.backoff) = (false, None, None);
    }

    /// Freezes the back-off.
    pub(super) fn channel_busy(&mut self, now: Time, timing: &Timing, rng: &mut ChaCha8Rng) {
        self.busy_since = Some(now);
        let noticed = now + DETECTION_TIME;
        // A radio whose turn comes before it can notice the other sends anyway, and they collide.
        if self.turn.is_some_and(|turn| turn < noticed) {
            return;
        }
        self.turn = None;
        match self.backoff {
            None if self.is_contending => self.draw(0, timing, rng),
            None => {}
            Some(_) if !self.is_contending && self.backoff_end(timing) < noticed => {
                self.backoff = None
            }
            Some(slots) => {
                let idle_us = noticed.as_micros().saturating_sub(self.slots_from.as_micros() + 1);
                let passed = idle_us / u64::from(timing.slot.subsec_micros());
                self.backoff = Some(u64::from(slots).saturating_sub(passed) as u32);
            }
        }
    }

    /// Resumes the back-off, and returns since when the channel was busy.
    pub(super) fn channel_idle(&mut self, now: Time, timing: &Timing) -> Time {
        self.slots_from = now.max(self.reserved_until) + timing.difs();
        if self.is_contending && self.turn.is_none() {
            self.turn = Some(self.backoff_end(timing));
        }
        self.busy_since.take().unwrap_or(now)
    }

    pub(super) fn is_channel_busy(&self) -> bool {
        self.busy_since.is_some()
    }
}
