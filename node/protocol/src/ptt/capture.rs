//! Switches the microphone on and off, and holds the speech that is captured before the grant.

use std::collections::VecDeque;

use crate::base::time::{Time, ms};
use crate::env::effects::Effects;
use crate::env::output::{Audio, Conditions, Packet};
use crate::wire::rtp::SAMPLES_A_MS;
use std::time::Duration;

const MAX_BACKLOG_PACKETS: usize = 110;

#[derive(Clone, Default)]
pub(super) struct Capture {
    /// Numbers each period of capture. Packets of an earlier one never reach a later burst, whose
    /// audience may be another.
    id: u32,
    is_on: bool,
    /// The packets that are still to be sent, each with the time at which it was captured.
    backlog: VecDeque<(Packet, Time)>,
    /// When the next packet may be sent.
    next_at: Time,
    /// What the encoder was last told of the link.
    conditions: Option<Conditions>,
}

impl Capture {
    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn id(&self) -> u32 {
        self.id
    }

    pub(super) fn set(&mut self, fx: &mut Effects, on: bool) {
        if on == self.is_on {
            return;
        }
        self.is_on = on;
        self.backlog.clear();
        if on {
            self.id = self.id.wrapping_add(1);
            fx.audio(Audio::StartCapture { take: self.id });
        } else {
            fx.audio(Audio::StopCapture);
        }
    }

    /// Tells the encoder of the link's conditions, if they have changed.
    pub(super) fn adapt(&mut self, fx: &mut Effects, conditions: Conditions) {
        if self.conditions != Some(conditions) {
            self.conditions = Some(conditions);
            fx.audio(Audio::Adapt(conditions));
        }
    }

    pub(super) fn push(&mut self, now: Time, id: u32, packet: Packet) {
        if self.is_on && id == self.id && self.backlog.len() < MAX_BACKLOG_PACKETS {
            self.backlog.push_back((packet, now));
        }
    }

    /// Takes the next packet that is due. The speech from before the grant goes out `spacing`
    /// apart, but always faster than it was spoken.
    pub(super) fn pop(&mut self, now: Time, spacing: Duration) -> Option<(Packet, Time)> {
        if now < self.next_at && !spacing.is_zero() {
            return None;
        }
        let (packet, captured) = self.backlog.pop_front()?;
        let length = ms((packet.samples / SAMPLES_A_MS).into());
        self.next_at = now + spacing.min(length * 2 / 3);
        Some((packet, captured))
    }

    pub(super) fn next_deadline(&self, now: Time) -> Time {
        if self.backlog.is_empty() || self.next_at <= now { Time::NEVER } else { self.next_at }
    }
}
