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
    /// The packets that are still to be sent, each with the time at which it fell due.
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

    /// Keeps a packet that is to be sent from `due` on.
    pub(super) fn push(&mut self, due: Time, id: u32, packet: Packet) {
        if self.is_on && id == self.id && self.backlog.len() < MAX_BACKLOG_PACKETS {
            self.backlog.push_back((packet, due));
        }
    }

    /// Takes the next packet that is due, or with `None` any, and says how long it was held back.
    /// The speech from before the grant goes out `spacing` apart, but faster than it was spoken.
    pub(super) fn pop(
        &mut self,
        now: Time,
        spacing: Option<Duration>,
    ) -> Option<(Packet, Duration)> {
        if spacing.is_some() && now < self.due() {
            return None;
        }
        let (packet, due) = self.backlog.pop_front()?;
        let length = ms((packet.samples / SAMPLES_A_MS).into());
        self.next_at = now + spacing.unwrap_or_default().min(length * 2 / 3);
        Some((packet, now - due))
    }

    fn due(&self) -> Time {
        self.backlog.front().map_or(Time::NEVER, |(_, due)| self.next_at.max(*due))
    }

    /// A packet that is due already waits for the grant, and needs no timer.
    pub(super) fn next_deadline(&self, now: Time) -> Time {
        Some(self.due()).filter(|due| *due > now).unwrap_or(Time::NEVER)
    }
}
