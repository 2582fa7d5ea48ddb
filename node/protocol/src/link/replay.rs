//! A replay window for each start of each handset, which finds duplicates, replays and stale
//! frames.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{DeviceId, ReplayMark};
use crate::base::time::Time;

/// The most starts of other handsets that are remembered.
pub const MAX_SESSIONS: usize = 16_384;
/// The most starts of one handset that are remembered, so that no handset can push the others out.
pub const SESSIONS_OF_ONE_HANDSET: usize = 256;
const WINDOW: u64 = u128::BITS as u64;
/// A frame that is this much later than its sender's quickest is stale. Power save and a chain of
/// relays delay a frame by less, and a stall by more.
const STALE_US: i64 = 700_000;
/// Two clocks may drift apart by one part in this many.
const DRIFT: i64 = 1000;
/// Frames that are all equally late for this long show a changed path or a paused clock, and are no
/// longer stale.
const SETTLED: Duration = Duration::from_millis(400);
const EQUALLY_LATE_US: i64 = 150_000;

#[derive(Clone, Debug, Default)]
struct Session {
    top: u64,
    /// Bit n is set if `top - n` was heard.
    heard: u128,
    /// The least difference between our clock and the sender's, and when it was last adjusted.
    quickest: Option<(i64, Time)>,
    /// The difference between the clocks at the start of a run of stale frames, and when that was.
    stale_run: Option<(i64, Time)>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ReplayWindows(BoundedMap<(DeviceId, u64), Session, MAX_SESSIONS>);

impl ReplayWindows {
    /// Builds the windows from stored marks. The first of the marks will be the first to be
    /// forgotten.
    pub(crate) fn restored(marks: &[ReplayMark]) -> ReplayWindows {
        let mut sessions = ReplayWindows::default();
        // The keys are inserted in their order first, because a `BoundedMap` is slow to fill in any
        // other.
        let keys: BTreeSet<_> = marks.iter().map(|mark| (mark.device, mark.session)).collect();
        for key in keys {
            sessions.0.insert(key, Session::default());
        }
        for mark in marks {
            sessions.restore(*mark);
        }
        sessions
    }

    /// Treats everything up to the mark as heard.
    pub(crate) fn restore(&mut self, mark: ReplayMark) {
        let session = self.0.get_or_insert_with((mark.device, mark.session), Session::default);
        session.top = session.top.max(mark.counter);
        session.heard = u128::MAX;
    }

    pub(crate) fn has_heard(&self, frame: ReplayMark) -> bool {
        let Some(session) = self.0.get(&(frame.device, frame.session)) else { return false };
        let behind = session.top.checked_sub(frame.counter);
        behind.is_some_and(|behind| behind >= WINDOW || session.heard >> behind & 1 == 1)
    }

    /// Records an authentic, new frame.
    pub(crate) fn record(&mut self, frame: ReplayMark, clock_ms: u64, now: Time) -> Arrival {
        let key = (frame.device, frame.session);
        if self.0.get(&key).is_none() {
            self.0.limit(SESSIONS_OF_ONE_HANDSET, |(device, _)| *device == frame.device);
        }
        let session = self.0.get_or_insert_with(key, Session::default);
        let is_highest = frame.counter >= session.top;
        if is_highest {
            let ahead = frame.counter - session.top;
            session.heard = if ahead < WINDOW { session.heard << ahead } else { 0 } | 1;
            session.top = frame.counter;
        } else if session.top - frame.counter < WINDOW {
            session.heard |= 1 << (session.top - frame.counter);
        }
        Arrival { is_highest, is_stale: session.is_stale(clock_ms, now) }
    }
}

pub(crate) struct Arrival {
    pub is_highest: bool,
    pub is_stale: bool,
}

impl Session {
    fn is_stale(&mut self, clock_ms: u64, now: Time) -> bool {
        let sent_us = clock_ms.min(1 << 48) as i64 * 1000;
        let offset = now.as_micros() as i64 - sent_us;
        let (quickest, adjusted) = self.quickest.unwrap_or((offset, now));
        let quickest = offset.min(quickest + (now - adjusted).as_micros() as i64 / DRIFT);
        let run = self.stale_run.filter(|(first, _)| (offset - first).abs() < EQUALLY_LATE_US);
        let settled = run.is_some_and(|(_, since)| now - since >= SETTLED);
        let stale = offset - quickest > STALE_US && !settled;
        self.quickest = Some((if settled { offset } else { quickest }, now));
        self.stale_run = stale.then(|| run.unwrap_or((offset, now)));
        stale
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(counter: u64) -> ReplayMark {
        ReplayMark { device: DeviceId(1), session: 9, counter }
    }

    fn at_ms(ms: u64) -> Time {
        Time::from_micros(ms * 1000)
    }

    #[test]
    fn each_frame_passes_once_in_any_order() {
        let mut sessions = ReplayWindows::default();
        for counter in [5, 3, 200, 100, u64::MAX] {
            assert!(!sessions.has_heard(frame(counter)), "{counter}");
            sessions.record(frame(counter), 0, Time::ZERO);
            assert!(sessions.has_heard(frame(counter)));
        }
    }

    #[test]
    fn frames_that_were_overtaken_are_remembered_far_into_a_session() {
        let mut sessions = ReplayWindows::default();
        for counter in [1000, 1000, 990] {
            sessions.record(frame(counter), 0, Time::ZERO);
        }
        sessions.record(frame(1), 0, Time::ZERO);
        let heard = [1000, 991, 990].map(|counter| sessions.has_heard(frame(counter)));
        assert_eq!(heard, [true, false, true]);
    }

    #[test]
    fn one_handsets_starts_push_out_only_its_own() {
        let mut sessions = ReplayWindows::default();
        let start = |session| ReplayMark { device: DeviceId(2), session, counter: 1 };
        sessions.record(frame(1), 0, Time::ZERO);
        for session in 0..=SESSIONS_OF_ONE_HANDSET as u64 {
            sessions.record(start(session), 0, Time::ZERO);
        }
        assert_eq!(
            [frame(1), start(0), start(1)].map(|it| sessions.has_heard(it)),
            [true, false, true]
        );
    }

    #[test]
    fn a_sender_whose_clock_is_a_little_slow_never_seems_stale() {
        let mut sessions = ReplayWindows::default();
        let mut stale = |at| sessions.record(frame(at), at - at / 2000, at_ms(at)).is_stale;
        assert!(!(0..40).any(|minute| stale(minute * 60_000)));
    }

    #[test]
    fn a_restored_mark_refuses_all_before_it_and_nothing_after() {
        let sessions = ReplayWindows::restored(&[frame(500)]);
        assert!([0, 499, 500].iter().all(|counter| sessions.has_heard(frame(*counter))));
        assert!(!sessions.has_heard(frame(501)));
        assert!(!sessions.has_heard(ReplayMark { session: 10, ..frame(1) }));
    }

    #[test]
    fn frames_held_by_a_stall_are_stale_and_the_next_are_not() {
        let mut sessions = ReplayWindows::default();
        sessions.record(frame(0), 0, at_ms(2));
        let mut stale = |sent, now| sessions.record(frame(sent), sent, at_ms(now)).is_stale;
        assert!((1..110).all(|packet| stale(packet * 20, 3000)));
        assert!(!stale(2900, 3000) && !stale(3020, 3022));
    }

    #[test]
    fn a_sender_whose_clock_paused_is_heard_again() {
        let mut sessions = ReplayWindows::default();
        sessions.record(frame(0), 0, at_ms(2));
        let mut stale = |sent| sessions.record(frame(sent), sent, at_ms(sent + 60_000)).is_stale;
        assert!(stale(20));
        assert!(!stale(420) && !stale(440));
    }
}
