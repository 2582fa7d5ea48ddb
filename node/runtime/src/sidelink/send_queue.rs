//! Frames that wait for a full socket. Old speech goes overboard first, and alerts go out first.

use std::collections::VecDeque;
use std::time::Duration;

use talkaround_protocol::{Class, Time, Transmit};

const CAPACITY: usize = 128;
const SPEECH_KEEPS: Duration = Duration::from_millis(300);
const CONTROL_KEEPS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct SendQueue(VecDeque<(Time, Transmit)>);

impl SendQueue {
    pub(super) fn push(&mut self, frame: Transmit, now: Time) {
        if self.0.len() == CAPACITY {
            let oldest = |class: &dyn Fn(Class) -> bool| {
                self.0.iter().position(|(_, waiting)| class(waiting.class))
            };
            // A queue of nothing but alerts holds repeats, of which the newest says the most.
            let victim =
                oldest(&|class| class == Class::Speech).or(oldest(&|class| class != Class::Alert));
            let Some(victim) = victim.or((frame.class == Class::Alert).then_some(0)) else {
                return;
            };
            self.0.remove(victim);
        }
        let place = if frame.class == Class::Alert {
            self.0.iter().take_while(|(_, first)| first.class == Class::Alert).count()
        } else {
            self.0.len()
        };
        self.0.insert(place, (now, frame));
    }

    /// Offers frames to `send` until it refuses one. Tells whether any still wait.
    pub(super) fn drain(&mut self, now: Time, mut send: impl FnMut(&[u8]) -> bool) -> bool {
        self.0.retain(|(since, frame)| match frame.class {
            Class::Alert => true,
            Class::Speech => now - *since < SPEECH_KEEPS,
            Class::Control | Class::Local => now - *since < CONTROL_KEEPS,
        });
        while self.0.front().is_some_and(|(_, frame)| send(&frame.bytes)) {
            self.0.pop_front();
        }
        !self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use talkaround_protocol::LinkId;

    use super::*;

    #[test]
    fn a_full_send_buffer_drops_old_speech_and_never_an_alert() {
        let mut queue = SendQueue::default();
        let frame = |class, number: u16| Transmit {
            link: LinkId::Radio(0),
            class,
            bytes: number.to_be_bytes().to_vec(),
        };
        let at = |ms| Time::ZERO + Duration::from_millis(ms);
        for number in 0..1000 {
            queue.push(
                frame(if number == 5 { Class::Alert } else { Class::Speech }, number),
                at(u64::from(number) * 20),
            );
            assert!(queue.0.len() <= CAPACITY);
        }
        let mut sent = Vec::new();
        let waiting = queue.drain(at(20_000), |bytes| {
            sent.push(u16::from_be_bytes([bytes[0], bytes[1]]));
            true
        });
        assert!(!waiting);
        assert_eq!(sent, [5].into_iter().chain(986..1000).collect::<Vec<_>>());
    }
}
