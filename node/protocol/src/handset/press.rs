//! Takes a press of the talk button and the speech that follows, and chooses the call for them.

use super::{Handset, view};
use crate::api::{CallTarget, CallType, CommandError, Denial, Event};
use crate::base::time::Time;
use crate::call::Target;
use crate::env::output::{Missing, Packet};
use crate::env::tone::Tone;
use crate::profile::Right;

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
        let in_emergency = self.emergency.is_active();
        if let Some(right) = right_to_press(call_type, in_emergency) {
            self.local().require(right)?;
        }
        let named = group.map(|group| self.calls.find_group(group)).transpose()?.map(Target::Group);
        self.ptt.button.prepare_press(view!(self), &mut self.fx, &mut self.calls, call_type)?;
        self.emergency.own.cancelled_by = None;
        if self.calls.is_mayday_for_group(call_type, in_emergency) {
            self.end_call_for_mayday();
        }
        let target = match (self.ptt.button.target(), named) {
            (Some(held), Some(named)) if held != named => {
                return Err(CommandError::Unfit(
                    "the button is down for another call; release it first",
                ));
            }
            (Some(target), _) | (None, Some(target)) => target,
            (None, None) if self.deny_press_for_lost_call(call_type) => return Ok(()),
            (None, None) => {
                let default = self.calls.default_target(self.local(), call_type, in_emergency);
                default.ok_or_else(|| self.refuse_for_lack_of_group(call_type))?
            }
        };
        match (target, call_type) {
            (Target::Group(group_id), _) => self.set_affiliation(group_id, true, None),
            (Target::Private(_), CallType::Normal | CallType::Emergency) => {}
            (Target::Private(_), _) => {
                return Err(CommandError::Unfit(
                    "that call type is for groups; name one, or hang up",
                ));
            }
        }
        let on = self.calls.floor(target).ok_or(CommandError::NoGroup)?.on.clone();
        self.ptt.button.press(self.now, target, on, call_type);
        if call_type == CallType::Emergency {
            self.begin_emergency_call(target);
        }
        if let Target::Group(group) = target {
            self.extend_alert_to(group);
        }
        Ok(())
    }

    /// A press just after the other side ended a private call was meant for them, so it is denied
    /// and the words do not reach the group. Returns whether this press was denied.
    fn deny_press_for_lost_call(&mut self, call_type: CallType) -> bool {
        if call_type != CallType::Normal || self.emergency.is_active() {
            return false;
        }
        let Some(user) = self.calls.private.just_lost_call(self.now) else { return false };
        let on = CallTarget::User(user.to_owned());
        self.fx.emit(Event::FloorDenied { on, reason: Denial::CallEnded });
        self.fx.play_tone(Tone::Denied);
        true
    }

    /// A user whose profile has no group cannot talk, but their mayday is still raised.
    fn refuse_for_lack_of_group(&mut self, call_type: CallType) -> CommandError {
        if call_type == CallType::Emergency && self.raise_alert(false).is_ok() {
            CommandError::Unfit(
                "your profile has no group to talk to; an alert has been raised instead",
            )
        } else {
            CommandError::NoGroup
        }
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
