//! The space bar as a talk button, on terminals that report its release and on those that do not.

use std::time::{Duration, Instant};

/// A held key repeats more often than this.
const REPEAT_GAP: Duration = Duration::from_millis(150);

pub(super) struct TalkKey {
    pub reports_release: bool,
    pub down: bool,
    /// On a terminal that reports no release, a second press ends the talk at this time, unless the
    /// key turns out to be held and repeating.
    release_at: Option<Instant>,
    last_key: Option<Instant>,
}

/// Each method returns the button's new state if it has changed.
impl TalkKey {
    pub(super) fn new(reports_release: bool) -> TalkKey {
        TalkKey { reports_release, down: false, release_at: None, last_key: None }
    }

    fn set(&mut self, down: bool) -> Option<bool> {
        self.release_at = None;
        (std::mem::replace(&mut self.down, down) != down).then_some(down)
    }

    pub(super) fn press(&mut self, now: Instant) -> Option<bool> {
        let repeats = self.last_key.replace(now).is_some_and(|last| now - last < REPEAT_GAP);
        if self.down && !self.reports_release {
            self.release_at = Some(now + REPEAT_GAP);
            return None;
        }
        // A key that is still held after a denial is no new press.
        (self.reports_release || !repeats).then(|| self.set(true)).flatten()
    }

    pub(super) fn release(&mut self) -> Option<bool> {
        self.set(false)
    }

    pub(super) fn tick(&mut self, now: Instant) -> Option<bool> {
        self.release_at.filter(|at| now >= *at).and_then(|_| self.set(false))
    }

    /// Releases the button when the window loses focus, because the key's release would go to
    /// another window.
    pub(super) fn lose_focus(&mut self) -> Option<bool> {
        self.set(false)
    }

    pub(super) fn lose_floor(&mut self) -> Option<bool> {
        (!self.reports_release).then(|| self.set(false)).flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(keys_ms: &[u64]) -> Vec<(u64, bool)> {
        let mut key = TalkKey::new(false);
        let start = Instant::now();
        let mut step = |ms| {
            let now = start + Duration::from_millis(ms);
            keys_ms
                .contains(&ms)
                .then(|| key.press(now))
                .flatten()
                .or(key.tick(now))
                .map(|down| (ms, down))
        };
        (0..4000).filter_map(&mut step).collect()
    }

    #[test]
    fn two_taps_toggle() {
        assert_eq!(changes(&[0, 2000]), [(0, true), (2150, false)]);
    }

    #[test]
    fn a_key_that_is_held_and_repeats_talks_once_until_it_is_let_go() {
        let held: Vec<u64> = [0].into_iter().chain((500..=2000).step_by(30)).collect();
        assert_eq!(changes(&held), [(0, true), (2150, false)]);
    }
}
