//! How much sound the speaker's thread keeps ready for a direct card. Less is quicker, but leaves
//! a gap whenever the thread is woken late.

use std::time::Duration;

/// The card's longest callback is remembered for one to two periods of this length.
const REMEMBERED_FOR: Duration = Duration::from_millis(500);
/// Each underrun adds this to the margin, and each calm spell takes it off again.
const STEP: Duration = Duration::from_millis(5);
const CALM_SPELL: Duration = Duration::from_secs(60);
const LONGEST_MARGIN: Duration = Duration::from_millis(80);
const LONGEST_CALLBACK: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Lead {
    longest: usize,
    longest_before: usize,
    remembered_since: Duration,
    margin: Duration,
    margin_changed: Duration,
}

impl Lead {
    /// The frames to keep ready. `callback` is the longest that the card has made since the last
    /// call.
    pub(super) fn update(
        &mut self,
        now: Duration,
        rate: u32,
        callback: usize,
        has_underrun: bool,
    ) -> usize {
        if now - self.remembered_since > REMEMBERED_FOR {
            self.longest_before = std::mem::take(&mut self.longest);
            self.remembered_since = now;
        }
        self.longest = self.longest.max(callback);
        if has_underrun {
            self.margin = (self.margin + STEP).min(LONGEST_MARGIN);
            self.margin_changed = now;
        } else if now - self.margin_changed >= CALM_SPELL {
            self.margin = self.margin.saturating_sub(STEP);
            self.margin_changed = now;
        }
        let frames = |span: Duration| (span.as_micros() * u128::from(rate) / 1_000_000) as usize;
        self.longest.max(self.longest_before).min(frames(LONGEST_CALLBACK)) + frames(self.margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_buffer_grows_with_each_underrun_up_to_a_limit_and_shrinks_when_all_is_calm() {
        let mut lead = Lead::default();
        let mut at =
            |second, has_underrun| lead.update(Duration::from_secs(second), 1000, 5, has_underrun);
        assert_eq!([at(0, false), at(1, true), at(2, true), at(3, false)], [5, 10, 15, 15]);
        assert_eq!([at(62, false), at(122, false), at(182, false)], [10, 5, 5]);
        assert_eq!((200..300).map(|second| at(second, true)).max(), Some(85));
    }
}
