//! Frames that wait for a full socket. Old speech is dropped first, and alerts go out first.

use std::collections::VecDeque;
use std::time::Duration;

use talkaround_protocol::{Time, TrafficClass, Transmit};

use crate::sidelink::drops::{Cause, Drops};

const CAPACITY: usize = 128;
const SPEECH_KEEPS: Duration = Duration::from_millis(300);
const CONTROL_KEEPS: Duration = Duration::from_secs(1);

pub(super) struct SendQueue {
    waiting: VecDeque<(Time, Transmit)>,
    drops: Drops,
}

impl SendQueue {
    pub(super) fn new(drops: Drops) -> SendQueue {
        SendQueue { waiting: VecDeque::new(), drops }
    }

    pub(super) fn push(&mut self, frame: Transmit, now: Time) {
        if self.waiting.len() == CAPACITY {
            self.drops.count(Cause::SendQueueFull, 1);
            let oldest = |class: &dyn Fn(TrafficClass) -> bool| {
                self.waiting.iter().position(|(_, waiting)| class(waiting.class))
            };
            // If the queue has only alerts, the oldest is dropped, because they are copies and the
            // newest is the most up to date.
            let victim = oldest(&|class| class == TrafficClass::Speech)
                .or(oldest(&|class| class != TrafficClass::Alert));
            let Some(victim) = victim.or((frame.class == TrafficClass::Alert).then_some(0)) else {
                return;
            };
            self.waiting.remove(victim);
        }
        let place = if frame.class == TrafficClass::Alert {
            self.waiting.iter().take_while(|(_, first)| first.class == TrafficClass::Alert).count()
        } else {
            self.waiting.len()
        };
        self.waiting.insert(place, (now, frame));
    }

    /// Offers frames to `send` until it refuses one. Returns whether any still wait.
    pub(super) fn drain(&mut self, now: Time, mut send: impl FnMut(&[u8]) -> bool) -> bool {
        let before = self.waiting.len();
        self.waiting.retain(|(since, frame)| match frame.class {
            TrafficClass::Alert => true,
            TrafficClass::Speech => now - *since < SPEECH_KEEPS,
            TrafficClass::Control | TrafficClass::Local => now - *since < CONTROL_KEEPS,
        });
        self.drops.count(Cause::StaleInQueue, before - self.waiting.len());
        while self.waiting.front().is_some_and(|(_, frame)| send(&frame.bytes)) {
            self.waiting.pop_front();
        }
        !self.waiting.is_empty()
    }

    pub(super) fn abandon(&mut self) {
        self.drops.count(Cause::LinkDown, self.waiting.len());
        self.waiting.clear();
    }
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::LinkId;

    use super::*;

    #[test]
    fn a_full_send_buffer_drops_old_speech_and_never_an_alert() {
        let drops = Drops::default();
        let mut queue = SendQueue::new(drops.clone());
        let frame = |class, number: u16| Transmit {
            to: None,
            link: LinkId::Radio(0),
            class,
            bytes: number.to_be_bytes().to_vec(),
        };
        let at = |ms| Time::ZERO + Duration::from_millis(ms);
        for number in 0..1000 {
            queue.push(
                frame(if number == 5 { TrafficClass::Alert } else { TrafficClass::Speech }, number),
                at(u64::from(number) * 20),
            );
            assert!(queue.waiting.len() <= CAPACITY);
        }
        let mut sent = Vec::new();
        let waiting = queue.drain(at(20_000), |bytes| {
            sent.push(u16::from_be_bytes([bytes[0], bytes[1]]));
            true
        });
        assert!(!waiting);
        assert_eq!(sent, [5].into_iter().chain(986..1000).collect::<Vec<_>>());
        assert_eq!(drops.by_cause(), [("send-queue-full", 872), ("stale-in-queue", 113)].into());
    }
}
