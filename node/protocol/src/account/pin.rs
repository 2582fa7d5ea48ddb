//! Checks a user's PIN, and locks them out for a while after too many wrong ones.

use super::{Account, Installed};
use crate::api::CommandError;
use crate::base::time::Time;
use crate::env::effects::Effects;

impl Account {
    /// Succeeds at once if the profile has no PIN. The count of wrong PINs outlasts a restart.
    pub(crate) fn check_pin(
        &mut self,
        now: Time,
        fx: &mut Effects,
        wanted: &Installed,
        pin: Option<&str>,
    ) -> Result<(), CommandError> {
        let Some(expected) = &wanted.profile.config.user.pin else { return Ok(()) };
        let lockout = self.local.profile.config.timers.pin_lockout;
        let preferences = if wanted.member.user == self.local.member.user {
            &mut self.local.preferences
        } else {
            self.others_preferences.entry(wanted.member.name()).or_default()
        };
        if preferences.wrong_pins >= expected.attempts && now < self.locked_until {
            return Err(CommandError::Locked { seconds: (self.locked_until - now).as_secs() + 1 });
        }
        let is_right = expected.is(pin.ok_or(CommandError::PinNeeded)?);
        fx.save_state();
        if is_right {
            preferences.wrong_pins = 0;
            return Ok(());
        }
        preferences.wrong_pins = preferences.wrong_pins.saturating_add(1);
        self.locked_until = now + lockout;
        Err(CommandError::WrongPin {
            left: expected.attempts.saturating_sub(preferences.wrong_pins),
        })
    }
}
