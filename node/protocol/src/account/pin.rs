//! Checks a user's PIN, and locks them out for a while after too many wrong ones.

use super::{Account, Installed};
use crate::api::Refusal;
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
    ) -> Result<(), Refusal> {
        let Some(expected) = &wanted.profile.assignment.user.pin else { return Ok(()) };
        let lockout = self.local.profile.assignment.timers.pin_lockout;
        let choices = if wanted.credential.user == self.local.credential.user {
            &mut self.local.choices
        } else {
            self.others_choices.entry(wanted.credential.user.clone()).or_default()
        };
        if choices.wrong_pins >= expected.attempts && now < self.locked_until {
            return Err(Refusal::Locked { seconds: (self.locked_until - now).as_secs() + 1 });
        }
        let is_right = expected.is(pin.ok_or(Refusal::PinNeeded)?);
        fx.save_state();
        if is_right {
            choices.wrong_pins = 0;
            return Ok(());
        }
        choices.wrong_pins = choices.wrong_pins.saturating_add(1);
        self.locked_until = now + lockout;
        Err(Refusal::WrongPin { left: expected.attempts.saturating_sub(choices.wrong_pins) })
    }
}
