//! Switches the microphone on and off, and holds the speech that is captured before the grant.

use std::collections::VecDeque;

use crate::base::time::Time;
use crate::env::effects::Effects;
use crate::env::output::{Audio, Conditions, Packet};

const MAX_BACKLOG_PACKETS: usize = 110;

#[derive(Clone, Default)]
pub(super) struct Capture {
    /// Numbers each period of capture. Packets of an earlier one never reach a later burst, whose
    /// audience may be another.
    id: u32,
    is_on: bool,
    /// The packets that are still to be sent, each with the time at which it was captured.
    backlog: VecDeque<(Packet, Time)>,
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

    pub(super) fn pop(&mut self) -> Option<(Packet, Time)> {
        self.backlog.pop_front()
    }
}
