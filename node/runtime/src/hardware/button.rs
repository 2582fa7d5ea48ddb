//! Makes presses and releases of a contact that bounces, sticks and gets unplugged.

use std::io;
use std::time::Duration;

use super::{ButtonSpec, open_switch};
use crate::clock;
use crate::input::Purpose;
use crate::input::{Inbox, Input, next_client, spawn};

const DEBOUNCE: Duration = Duration::from_millis(20);
/// The emergency button must be held for this long, so that a knock raises no alert.
const EMERGENCY_HOLD: Duration = Duration::from_secs(1);
/// The level is read this often even with no edge, in case one was missed.
const LOOK_AGAIN: Duration = Duration::from_millis(250);
const REOPEN: Duration = Duration::from_millis(500);

pub(crate) trait Switch {
    /// Waits at most `within` for a change, and returns whether the switch is then closed.
    fn wait(&mut self, within: Duration) -> io::Result<bool>;
}

#[derive(Debug, PartialEq, Eq)]
enum Action {
    Press,
    Release,
}

struct Button {
    purpose: Purpose,
    /// Whether the contact is closed, and since when.
    level: Option<(bool, Duration)>,
    /// The contact has been open since the last press. So a button that is stuck from the start
    /// does nothing.
    armed: bool,
    down: bool,
}

impl Button {
    fn new(purpose: Purpose) -> Button {
        Button { purpose, level: None, armed: false, down: false }
    }

    /// How long a level must last to count. A talk button counts from its first edge, so that no
    /// word is lost.
    fn settles_in(&self, closed: bool) -> Duration {
        match (closed, self.purpose) {
            (true, Purpose::Talk) => Duration::ZERO,
            (true, Purpose::Emergency) => EMERGENCY_HOLD,
            (true, _) => DEBOUNCE,
            (false, _) if self.level.is_none() => Duration::ZERO,
            (false, _) => DEBOUNCE,
        }
    }

    fn see(&mut self, closed: bool, now: Duration) -> Option<Action> {
        let wait = self.settles_in(closed);
        let since =
            self.level.filter(|(level, _)| *level == closed).map_or(now, |(_, since)| since);
        self.level = Some((closed, since));
        if now - since < wait {
            return None;
        } else if !closed {
            self.armed = true;
            return std::mem::take(&mut self.down).then_some(Action::Release);
        }
        let pressed = std::mem::take(&mut self.armed);
        self.down |= pressed && self.purpose == Purpose::Talk;
        pressed.then_some(Action::Press)
    }

    fn next_look(&self, now: Duration) -> Duration {
        let settled = self.level.map_or(now, |(closed, since)| since + self.settles_in(closed));
        settled
            .checked_sub(now)
            .filter(|wait| !wait.is_zero() || self.level.is_none())
            .unwrap_or(LOOK_AGAIN)
            .min(LOOK_AGAIN)
    }
}

pub(crate) fn start_button(spec: ButtonSpec, purpose: Purpose, inbox: Inbox) {
    spawn("button", move || {
        let client = next_client();
        let about = format!("button {spec}");
        while !inbox.is_closed() {
            let watched = open_switch(&spec).and_then(|mut switch| {
                let mut button = Button::new(purpose);
                // A device that opens but cannot be read has not recovered.
                let first = switch.wait(Duration::ZERO)?;
                button.see(first, clock::elapsed());
                inbox.set_warning(&about, None);
                while !inbox.is_closed() {
                    let closed = switch.wait(button.next_look(clock::elapsed()))?;
                    match button.see(closed, clock::elapsed()) {
                        Some(Action::Press) => inbox.post(Input::ButtonPressed { client, purpose }),
                        Some(Action::Release) => inbox.post(Input::TalkButtonReleased { client }),
                        None => true,
                    };
                }
                Ok(())
            });
            // A button whose device has gone counts as released.
            inbox.post(Input::Gone { client });
            inbox.set_warning(
                &about,
                watched.err().map(|error| format!("cannot read {spec}: {error}; trying again")),
            );
            std::thread::sleep(REOPEN);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The actions, with their times, of a contact that changes at these milliseconds.
    fn actions(purpose: Purpose, closed_at_start: bool, changes: &[u64]) -> Vec<(u64, Action)> {
        let mut button = Button::new(purpose);
        let closed = |ms| {
            closed_at_start ^ (changes.iter().filter(|change| **change <= ms).count() % 2 == 1)
        };
        (0..5000)
            .filter_map(|ms| Some((ms, button.see(closed(ms), Duration::from_millis(ms))?)))
            .collect()
    }

    #[test]
    fn a_bouncing_contact_gives_one_press_at_once_and_one_release() {
        let bounces = [100, 101, 103, 104, 107, 900, 902, 905];
        assert_eq!(
            actions(Purpose::Talk, false, &bounces),
            [(100, Action::Press), (925, Action::Release)]
        );
    }

    #[test]
    fn a_button_that_is_stuck_at_start_needs_a_release_first() {
        assert_eq!(actions(Purpose::Talk, true, &[2000, 3000]), [(3000, Action::Press)]);
    }

    #[test]
    fn only_a_deliberate_hold_raises_an_alert_and_only_once() {
        assert_eq!(actions(Purpose::Emergency, false, &[100, 700, 1000]), [(2000, Action::Press)]);
    }

    #[test]
    fn a_bouncing_group_button_steps_once_for_each_press() {
        let bounces = [100, 101, 103, 300, 302, 305, 600, 700];
        let steps = [(123, Action::Press), (620, Action::Press)];
        assert_eq!(actions(Purpose::NextGroup, false, &bounces), steps);
    }
}
