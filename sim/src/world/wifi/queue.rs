//! The frames that one radio has yet to send.

use std::collections::VecDeque;

use crate::world::channel::SEND_QUEUE;

/// A unicast frame is given up after this many tries.
const MOST_TRIES: u8 = 7;

/// A frame for the medium, which carries its `payload` without looking at it.
#[derive(Clone, Debug)]
pub(crate) struct Frame<P> {
    /// The one radio that the frame is for. With `None`, it is multicast.
    pub to: Option<usize>,
    /// The length of the UDP payload.
    pub octets: usize,
    /// A full queue drops other frames before this one.
    pub is_precious: bool,
    pub payload: P,
}

/// The frame that a radio is trying to send.
#[derive(Clone)]
pub(super) struct Head<P> {
    pub frame: Frame<P>,
    pub failures: u8,
    /// The receiver has the frame already, and would know a retry by its sequence number.
    pub was_delivered: bool,
    pub is_acked: bool,
}

/// One radio's frames, which go strictly in order, so that retries hold up all the others.
#[derive(Clone)]
pub(super) struct Queue<P> {
    pub head: Option<Head<P>>,
    waiting: VecDeque<Frame<P>>,
}

impl<P> Queue<P> {
    pub(super) fn new() -> Queue<P> {
        Queue { head: None, waiting: VecDeque::new() }
    }

    pub(super) fn push(&mut self, frame: Frame<P>) {
        if self.waiting.len() == SEND_QUEUE {
            let victim = self.waiting.iter().position(|waiting| !waiting.is_precious);
            self.waiting.remove(victim.unwrap_or(0));
        }
        self.waiting.push_back(frame);
        if self.head.is_none() {
            self.advance();
        }
    }

    /// Ends a try, and returns how often the frame that goes next has failed.
    pub(super) fn end_try(&mut self) -> u8 {
        if let Some(head) = &mut self.head
            && head.frame.to.is_some()
            && !head.is_acked
            && head.failures + 1 < MOST_TRIES
        {
            head.failures += 1;
            return head.failures;
        }
        self.advance();
        0
    }

    fn advance(&mut self) {
        self.head = self.waiting.pop_front().map(|frame| Head {
            frame,
            failures: 0,
            was_delivered: false,
            is_acked: false,
        });
    }
}
