//! Makes presses and releases of a contact that bounces, sticks and gets knocked.

use std::time::Duration;

use talkaround_protocol::Time;

use crate::input::{ClientId, Input, Purpose};

const DEBOUNCE: Duration = Duration::from_millis(20);
/// The emergency button must be held for this long, so that a knock raises no alert.
const EMERGENCY_HOLD: Duration = Duration::from_secs(1);

/// The contact of one hardware button.
///
/// A driver runs this where it reads the contact, and not behind a queue. A busy computer could
/// otherwise take a hold for a knock, or a knock for a hold.
#[derive(Clone)]
pub struct Contact {
    client: ClientId,
    purpose: Purpose,
    /// Whether the contact is closed, and since when.
    level: Option<(bool, Time)>,
    /// The contact has been open since the last press. So a button that is stuck from the start
    /// does nothing.
    is_armed: bool,
    is_talking: bool,
}

impl Contact {
    /// A contact that has not been read yet.
    pub fn new(client: ClientId, purpose: Purpose) -> Contact {
        Contact { client, purpose, level: None, is_armed: false, is_talking: false }
    }

    /// How long a level must last to count. A talk button counts from its first edge, so that no
    /// word is lost.
    fn settles_in(&self, is_closed: bool) -> Duration {
        match (is_closed, self.purpose) {
            (true, Purpose::Talk) => Duration::ZERO,
            (true, Purpose::Emergency) => EMERGENCY_HOLD,
            (false, _) if self.level.is_none() => Duration::ZERO,
            _ => DEBOUNCE,
        }
    }

    /// Takes a reading of the contact, and returns what the device must be told.
    pub fn read(&mut self, now: Time, is_closed: bool) -> Option<Input> {
        let Contact { client, purpose, .. } = *self;
        let wait = self.settles_in(is_closed);
        let since =
            self.level.filter(|(level, _)| *level == is_closed).map_or(now, |(_, since)| since);
        self.level = Some((is_closed, since));
        if now - since < wait {
            return None;
        } else if !is_closed {
            self.is_armed = true;
            return std::mem::take(&mut self.is_talking)
                .then_some(Input::TalkButtonReleased { client });
        }
        let is_press = std::mem::take(&mut self.is_armed);
        self.is_talking |= is_press && purpose == Purpose::Talk;
        is_press.then_some(Input::ButtonPressed { client, purpose })
    }

    /// When the contact must be read again even if it has not changed, because its level will then
    /// count.
    pub fn next_reading(&self, now: Time) -> Option<Time> {
        let (is_closed, since) = self.level?;
        Some(since + self.settles_in(is_closed)).filter(|at| *at > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq)]
    enum Action {
        Press,
        Release,
    }

    /// The actions, with their times, of a contact that changes at these milliseconds.
    fn actions(purpose: Purpose, closed_at_start: bool, changes: &[u64]) -> Vec<(u64, Action)> {
        let mut contact = Contact::new(1, purpose);
        let action = |input| {
            if matches!(input, Input::ButtonPressed { .. }) {
                Action::Press
            } else {
                Action::Release
            }
        };
        let closed = |ms| {
            closed_at_start ^ (changes.iter().filter(|change| **change <= ms).count() % 2 == 1)
        };
        (0..5000)
            .filter_map(|ms| {
                Some((ms, action(contact.read(Time::from_micros(ms * 1000), closed(ms))?)))
            })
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
        assert_eq!(actions(Purpose::Group, false, &bounces), steps);
    }
}
