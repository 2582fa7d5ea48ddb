//! Tells a user without a screen where their talk button goes.

use std::time::Duration;

use talkaround_protocol::Handset;
use talkaround_voice::{Player, samples_in};

/// Hertz and milliseconds.
const BEEP_FOR_FIVE: (u16, u16) = (440, 350);
const BEEP_FOR_ONE: (u16, u16) = (880, 110);
const REST: (u16, u16) = (0, 130);

/// The selected group, or a casualty. A driver speaks its alias if it can, and otherwise plays its beeps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Announcement {
    pub alias: String,
    /// The group's place among the user's groups, from 1.
    place: usize,
}

impl Announcement {
    pub(crate) fn of_selected_group(handset: &Handset) -> Option<Announcement> {
        let (group, place) =
            handset.groups().into_iter().zip(1..).find(|(group, _)| group.is_selected)?;
        Some(Announcement { alias: group.alias.to_owned(), place })
    }

    /// A casualty has no place, and so no beeps.
    pub(crate) fn of_casualty(alias: &str) -> Announcement {
        Announcement { alias: alias.to_owned(), place: 0 }
    }

    /// Counts the group's place: a low beep for each five, and a high one for each one.
    pub fn beeps(&self) -> Vec<f32> {
        let fives = std::iter::repeat_n(BEEP_FOR_FIVE, self.place / 5);
        let mut sound = Vec::new();
        let mut player = Player::default();
        for beep in fives.chain(std::iter::repeat_n(BEEP_FOR_ONE, self.place % 5)) {
            let start = sound.len();
            sound.resize(start + samples_in(Duration::from_millis((beep.1 + REST.1).into())), 0.0);
            player.sound(&[beep, REST]);
            player.fill(Duration::ZERO, &mut sound[start..]);
        }
        sound
    }
}
