//! Takes a press of the talk button and the speech that follows, and chooses the call for them.

use super::{Handset, view};
use crate::api::{CallType, CommandError};
use crate::base::time::Time;
use crate::call::Target;
use crate::env::output::{Missing, Packet};
use crate::profile::Right;
use crate::ptt::destination::Cause;

impl Handset {
    /// Takes a packet from the microphone. `take` is the number from [`Audio::StartCapture`].
    ///
    /// [`Audio::StartCapture`]: crate::Audio::StartCapture
    pub fn handle_speech(&mut self, now: Time, take: u32, packet: Packet) {
        self.step(now, |handset| {
            handset.ptt.button.handle_speech(view!(handset), &mut handset.fx, take, packet)
        });
    }

    /// Says that the last packet of a capture has been handed in.
    pub fn handle_capture_finished(&mut self, now: Time, take: u32) {
        self.step(now, |handset| {
            handset.ptt.button.handle_capture_finished(
                view!(handset),
                &mut handset.fx,
                &mut handset.calls,
                take,
            );
        });
    }

    /// Asks a talker for speech that the player has lost with all its redundant copies.
    pub fn handle_missing(&mut self, now: Time, missing: Missing) {
        self.step(now, |handset| {
            handset.ptt.scanner.ask_for(
                view!(handset),
                &mut handset.fx,
                &mut handset.calls,
                missing,
            );
        });
    }

    pub(super) fn press(
        &mut self,
        call_type: CallType,
        group: Option<&str>,
    ) -> Result<(), CommandError> {
        if let Some(right) =
            right_to_press(call_type, self.emergency.is_active() || !self.local().signed_in)
        {
            self.local().require(right)?;
        }
        let named = group.map(|group| self.calls.find_group(group)).transpose()?.map(Target::Group);
        self.ptt.button.prepare_press(view!(self), &mut self.fx, &mut self.calls, call_type)?;
        self.emergency.own.cancelled_by = None;
        let is_ordinary =
            call_type == CallType::Normal && named.or(self.ptt.button.target()).is_none();
        if is_ordinary && self.ptt.destination.refuse_press(self.now, &mut self.fx) {
            return Ok(());
        }
        // Without a group, a mayday can go only to its alert's call, which must therefore come first.
        let has_no_group = self.calls.talkgroups.is_empty() || !self.local().signed_in;
        let has_raised =
            call_type == CallType::Emergency && has_no_group && self.raise_alert(false).is_ok();
        if has_raised {
            self.run_own_alert();
        }
        let in_emergency = self.emergency.is_active();
        if self.calls.leaves_private_call(call_type, in_emergency) {
            self.turn_to_audience(in_emergency);
        }
        let target = match (self.ptt.button.target(), named) {
            (Some(held), Some(named)) if held != named => {
                return Err(CommandError::Unfit(
                    "the button is down for another call; release it first",
                ));
            }
            (Some(target), _) | (None, Some(target)) => target,
            (None, None) => {
                let default = self.calls.default_target(self.local(), call_type, in_emergency);
                default.ok_or(if self.local().signed_in {
                    CommandError::NoGroup
                } else {
                    CommandError::SignedOut
                })?
            }
        };
        match (target, call_type) {
            (Target::Group(group_id), _) => self.set_affiliation(group_id, true, None),
            (_, CallType::Normal | CallType::Emergency) => {}
            _ => {
                return Err(CommandError::Unfit(
                    "that call type is for groups; name one, or hang up",
                ));
            }
        }
        let on = self.calls.floor(target).ok_or(CommandError::NoGroup)?.on.clone();
        self.ptt.button.press(self.now, target, on, call_type);
        if call_type == CallType::Emergency && !has_raised {
            self.begin_emergency_call(target);
        }
        if let Target::Group(group) = target {
            self.extend_alert_to(group);
        }
        Ok(())
    }

    /// Notes where an ordinary press would go now. `is_asked` says that the user has just given a
    /// command.
    pub(super) fn follow_destination(&mut self, is_asked: bool) {
        let (local, in_emergency) = (self.account.local(), self.emergency.is_active());
        let cause = match (is_asked || !local.signed_in, in_emergency) {
            (true, _) => Cause::Asked,
            (false, false) => Cause::Unasked,
            (false, true) => Cause::UnaskedInEmergency,
        };
        let target = self.calls.default_target(local, CallType::Normal, in_emergency);
        let on = target.and_then(|target| self.calls.floor(target)).map(|floor| &floor.on);
        self.ptt.destination.follow(self.now, &mut self.fx, on, cause);
    }

    /// Ends a press for `target`, because the user can no longer take part in that call.
    pub(super) fn cut_press(&mut self, target: Target) {
        self.ptt.button.cut_press(view!(self), &mut self.fx, &mut self.calls, target);
    }
}

/// A user who is in the emergency state already needs no right to go on with it.
fn right_to_press(call_type: CallType, in_emergency: bool) -> Option<Right> {
    match call_type {
        CallType::Normal => None,
        CallType::Emergency if in_emergency => None,
        CallType::Emergency => Some(Right::EmergencyCall),
        CallType::ImminentPeril => Some(Right::ImminentPerilCall),
        CallType::Broadcast => Some(Right::Broadcast),
        CallType::System => Some(Right::SystemCall),
    }
}
