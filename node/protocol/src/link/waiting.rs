//! Frames that cannot be checked or opened yet, because a credential or a key is still to come.
//!
//! They are kept for a moment, since one of them may hold a first word.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::ids::LinkId;
use crate::base::time::{Time, secs};

const MAX_WAITING: usize = 128;
const LONGEST_WAIT: Duration = secs(1);

#[derive(Clone)]
pub(crate) struct Waiting {
    pub arrived: Time,
    pub link: LinkId,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Default)]
pub(crate) struct WaitingFrames {
    frames: VecDeque<Waiting>,
    /// A credential or a key has come since the frames were last tried.
    is_worth_retrying: bool,
}

impl WaitingFrames {
    /// Keeps a frame. Returns how many older ones were dropped for it.
    pub(crate) fn hold(&mut self, frame: Waiting) -> usize {
        let mut dropped = self.expire(frame.arrived);
        if self.frames.len() == MAX_WAITING {
            self.frames.pop_front();
            dropped += 1;
        }
        self.frames.push_back(frame);
        dropped
    }

    /// Drops the frames that have waited too long, and returns their number.
    pub(crate) fn expire(&mut self, now: Time) -> usize {
        let before = self.frames.len();
        self.frames.retain(|frame| now - frame.arrived <= LONGEST_WAIT);
        before - self.frames.len()
    }

    /// Records that a new credential or key may open some of the frames.
    pub(crate) fn plan_retry(&mut self) {
        self.is_worth_retrying = true;
    }

    pub(crate) fn is_retry_planned(&self) -> bool {
        self.is_worth_retrying
    }

    /// Hands over every frame for another try. Those that still cannot be opened are held again.
    pub(crate) fn take_all(&mut self) -> VecDeque<Waiting> {
        self.is_worth_retrying = false;
        std::mem::take(&mut self.frames)
    }
}
