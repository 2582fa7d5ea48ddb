//! Sees to it that the talk button never changes its destination unnoticed.
//!
//! When the user did not ask for a change, they are told, and a press just afterwards is refused. It
//! was meant for the old destination, and the new one may be for other ears.

use std::time::Duration;

use crate::api::{CallEnd, CallTarget, Denial, Event};
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;

/// A user needs this long to notice a change.
const NOTICING: Duration = secs(2);
/// A user may not notice a restart at all, so their first press within this time is refused.
const NOTICING_A_RESTART: Duration = secs(60);

/// The destination that the user may still have in mind.
#[derive(Clone)]
struct Lost {
    on: CallTarget,
    until: Time,
    is_by_restart: bool,
}

impl Lost {
    fn is_private(&self) -> bool {
        matches!(self.on, CallTarget::User(_))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Destination {
    current: Option<CallTarget>,
    lost: Option<Lost>,
    sounded: Option<Time>,
    is_casualty: bool,
}

/// Why the destination may have changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Asked,
    Unasked,
    /// The user is a casualty, who is refused only to keep a private mayday private.
    UnaskedInEmergency,
}

impl Destination {
    /// The handset has restarted in a private call with `user`.
    pub(crate) fn restore(&mut self, now: Time, fx: &mut Effects, user: String) {
        fx.emit(Event::PrivateCallEnded { user: user.clone(), reason: CallEnd::Lost });
        fx.play_tone(Tone::CallEnd);
        let until = now + NOTICING_A_RESTART;
        self.lost = Some(Lost { on: CallTarget::User(user), until, is_by_restart: true });
    }

    /// The user with whom this one takes themselves to be in a private call, for the stored state.
    pub(crate) fn private_call(&self, now: Time) -> Option<String> {
        let lost = self.lost.as_ref().filter(|lost| lost.is_private() && now < lost.until);
        match lost.map(|lost| &lost.on).or(self.current.as_ref())? {
            CallTarget::User(user) => Some(user.clone()),
            _ => None,
        }
    }

    /// Takes the place where an ordinary press would go now.
    pub(crate) fn follow(
        &mut self,
        now: Time,
        fx: &mut Effects,
        next: Option<&CallTarget>,
        cause: Cause,
    ) {
        use CallTarget::{Alert, Group, User};
        let ends_emergency =
            std::mem::replace(&mut self.is_casualty, cause == Cause::UnaskedInEmergency)
                && !self.is_casualty;
        if self.lost.as_ref().is_some_and(|lost| now >= lost.until) {
            self.confirm(fx);
        }
        if self.current.as_ref() == next {
            return;
        }
        let old = std::mem::replace(&mut self.current, next.cloned());
        let either = |is_it: fn(&CallTarget) -> bool| old.iter().chain(next).any(is_it);
        if either(|on| matches!(on, User(_))) {
            fx.save_state();
        }
        let is_turn = either(|on| matches!(on, Alert(_)));
        let Some(on) = old else { return };
        self.lost.take_if(|lost| cause == Cause::Asked || Some(&lost.on) == next);
        // A call that begins has its own tone, and the user's reply is meant for it.
        let is_new_call = !ends_emergency && matches!((&on, next), (Group(_), Some(User(_))));
        let is_unnoticed = cause != Cause::Asked && !is_new_call;
        if is_unnoticed || is_turn {
            fx.emit(Event::Target { target: next.cloned() });
        }
        if !is_unnoticed {
            return;
        }
        // So has a call that ends.
        let was_private = matches!(on, User(_));
        if !was_private {
            self.sound(now, fx);
        }
        if was_private || cause == Cause::Unasked {
            let until = now + NOTICING;
            // After two changes in a row, the user still has the first destination in mind.
            match self.lost.as_mut().filter(|lost| now < lost.until) {
                Some(lost) => lost.until = lost.until.max(until),
                None => self.lost = Some(Lost { on, until, is_by_restart: false }),
            }
        }
    }

    /// Tells the user that someone has changed their groups or their destination.
    pub(crate) fn sound(&mut self, now: Time, fx: &mut Effects) {
        if self.sounded.replace(now) != Some(now) {
            fx.play_tone(Tone::Redirected);
        }
    }

    /// The user has shown that they know where the button goes.
    pub(crate) fn confirm(&mut self, fx: &mut Effects) {
        if self.lost.take().is_some_and(|lost| lost.is_private()) {
            fx.save_state();
        }
    }

    /// Refuses an ordinary press that may be meant for another destination. Returns whether it did.
    pub(crate) fn refuse_press(&mut self, now: Time, fx: &mut Effects) -> bool {
        let Some(lost) = self.lost.as_mut().filter(|lost| now < lost.until) else { return false };
        if std::mem::take(&mut lost.is_by_restart) {
            lost.until = now + NOTICING;
        }
        let reason = if lost.is_private() { Denial::CallEnded } else { Denial::Redirected };
        fx.emit(Event::FloorDenied { on: lost.on.clone(), reason });
        fx.play_tone(Tone::Denied);
        true
    }
}
