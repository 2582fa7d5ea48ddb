//! A private call's emergency priority (TS 24.379 11.2.3). A change that goes unanswered is
//! repeated for as long as the call lasts, and never ends it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::PrivateCall;
use crate::api::{CallMode, Event, Refusal};
use crate::context::Context;
use crate::floor::{Rank, Urgency};
use crate::link::Incoming;
use crate::profile::Right;
use crate::repeat::Repeat;
use crate::time::{Time, secs};
use crate::tone::Tone;
use crate::wire::monp::{CallKind, Monp};

const REPEAT_EVERY: Duration = secs(1);

#[derive(Clone, Default)]
pub(super) struct Emergency {
    /// Q2: since when, and whether this user began it.
    active: Option<(Time, bool)>,
    /// The other side has yet to confirm the present state.
    unconfirmed: Option<Repeat>,
}

/// What one side takes the call to be. Each keep-alive says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    Normal,
    MyEmergency,
    YourEmergency,
    Changing,
}

impl Emergency {
    pub(super) fn standing(&self) -> Standing {
        match self.active {
            _ if self.unconfirmed.is_some() => Standing::Changing,
            None => Standing::Normal,
            Some((_, true)) => Standing::MyEmergency,
            Some((_, false)) => Standing::YourEmergency,
        }
    }

    /// An upgrade and its cancellation may overtake each other, so our last word is said again.
    pub(super) fn reconcile(&mut self, theirs: Standing, now: Time) {
        use Standing::*;
        if matches!((self.standing(), theirs), (MyEmergency, Normal) | (Normal, YourEmergency)) {
            self.unconfirmed = Some(Repeat::starting(now));
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.active.is_some()
    }

    pub(super) fn begin(&mut self, now: Time, by_us: bool) {
        *self = Emergency { active: Some((now, by_us)), unconfirmed: None };
    }

    pub(super) fn confirm(&mut self, active: bool) {
        self.unconfirmed.take_if(|_| self.active.is_some() == active);
    }

    pub(super) fn deadline(&self, cx: &Context) -> Time {
        let lapse = self.active.map_or(Time::NEVER, |(since, _)| since + cx.timers().tfp8);
        lapse.min(self.unconfirmed.map_or(Time::NEVER, |repeat| repeat.next))
    }
}

impl PrivateCall {
    pub(crate) fn is_others_emergency(&self) -> bool {
        self.emergency.active.is_some_and(|(_, by_us)| !by_us)
    }

    pub(crate) fn upgrade(&mut self, cx: &mut Context) {
        if !self.emergency.is_active() {
            self.change(cx, Some(true));
            self.emergency.unconfirmed = Some(Repeat::starting(cx.now));
        }
    }

    /// By whoever began it, or by one with the right to cancel emergencies.
    pub(crate) fn cancel_emergency(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        match self.emergency.active {
            None => return Err(Refusal::Unfit("the private call is not an emergency call")),
            Some((_, false)) if !cx.credential.may(Right::CancelEmergencies) => {
                return Err(Refusal::Right(Right::CancelEmergencies));
            }
            Some(_) => self.change(cx, None),
        }
        self.emergency.unconfirmed = Some(Repeat::starting(cx.now));
        Ok(())
    }

    pub(crate) fn is_own_emergency(&self) -> bool {
        self.emergency.active.is_some_and(|(_, by_us)| by_us)
    }

    fn change(&mut self, cx: &mut Context, by_us: Option<bool>) {
        self.emergency =
            Emergency { active: by_us.map(|by_us| (cx.now, by_us)), unconfirmed: None };
        cx.tell(Event::PrivateCallChanged {
            user: self.parties.peer.clone(),
            call_type: self.call_type(),
        });
    }

    pub(super) fn hear_emergency(&mut self, cx: &mut Context, frame: &Incoming, monp: &Monp) {
        let claimed = Rank { urgency: Urgency::Emergency, ..Rank::default() };
        let may_upgrade = claimed.vetted(&frame.credential, Urgency::Normal) == claimed;
        let (call_id, caller, callee) = self.parties.named(cx);
        match monp {
            Monp::PrivateCallSetupRequest { call_type: CallKind::EmergencyPrivate, .. }
                if may_upgrade =>
            {
                if !self.emergency.is_active() {
                    self.change(cx, Some(false));
                    cx.sound(Tone::Emergency);
                }
                self.send_to_peer(cx, &self.accept(cx), None);
            }
            Monp::PrivateEmergencyCallCancel { .. } => {
                let ours = self.is_own_emergency();
                // A cancellation that crosses our upgrade was meant for an earlier emergency.
                if ours
                    && (self.emergency.unconfirmed.is_some()
                        || !frame.credential.may(Right::CancelEmergencies))
                {
                    return;
                }
                if self.emergency.is_active() {
                    self.change(cx, None);
                }
                self.send_to_peer(
                    cx,
                    &Monp::PrivateEmergencyCallCancelAck { call_id, caller, callee },
                    None,
                );
            }
            Monp::PrivateEmergencyCallCancelAck { .. } => self.emergency.confirm(false),
            _ => {}
        }
    }

    pub(super) fn tick_emergency(&mut self, cx: &mut Context) {
        if self.emergency.active.is_some_and(|(since, _)| cx.now - since >= cx.timers().tfp8) {
            self.change(cx, None);
        }
        if self
            .emergency
            .unconfirmed
            .as_mut()
            .is_some_and(|repeat| repeat.due(cx.now, Some(REPEAT_EVERY)))
        {
            let (call_id, caller, callee) = self.parties.named(cx);
            let monp = if self.emergency.is_active() {
                self.setup_request(cx, CallMode::Automatic)
            } else {
                Monp::PrivateEmergencyCallCancel { call_id, caller, callee }
            };
            self.send_to_peer(cx, &monp, None);
        }
    }
}
