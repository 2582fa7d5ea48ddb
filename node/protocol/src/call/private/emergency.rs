//! A private call's emergency priority (TS 24.379 11.2.3). A change that goes unanswered is
//! repeated for as long as the call lasts, and never ends it.

use std::time::Duration;

use super::PrivateCall;
use crate::api::{CallMode, CommandError, Event};
use crate::base::retransmit::RetransmitTimer;
use crate::base::time::{Time, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::Right;
use crate::wire::ext::call::EmergencyView;
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::message::Incoming;
use crate::wire::monp::{CallKind, Monp};

const REPEAT_EVERY: Duration = secs(1);

/// A party of the call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Ours,
    Theirs,
}

#[derive(Clone, Default)]
pub(super) struct Emergency {
    /// Set in state Q2, with when the emergency began and which side began it.
    active: Option<(Time, Side)>,
    /// Retransmits our last change until the other side has confirmed it.
    unconfirmed: Option<RetransmitTimer>,
}

impl Emergency {
    pub(super) fn view_of_call(&self) -> EmergencyView {
        match self.active {
            _ if self.unconfirmed.is_some() => EmergencyView::Changing,
            None => EmergencyView::Normal,
            Some((_, Side::Ours)) => EmergencyView::MyEmergency,
            Some((_, Side::Theirs)) => EmergencyView::YourEmergency,
        }
    }

    /// Compares the other side's view with ours. An upgrade and its cancellation may overtake each
    /// other, so our last change is sent again if the views differ.
    pub(super) fn reconcile(&mut self, theirs: EmergencyView, now: Time) {
        use EmergencyView::*;
        if matches!((self.view_of_call(), theirs), (MyEmergency, Normal) | (Normal, YourEmergency))
        {
            self.unconfirmed = Some(RetransmitTimer::starting(now));
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.active.is_some()
    }

    pub(super) fn begin(&mut self, now: Time, begun_by: Side) {
        *self = Emergency { active: Some((now, begun_by)), unconfirmed: None };
    }

    pub(super) fn confirm(&mut self, active: bool) {
        if self.is_active() == active {
            self.unconfirmed = None;
        }
    }

    pub(super) fn next_deadline(&self, view: View<'_>) -> Time {
        let lapse = self.active.map_or(Time::NEVER, |(since, _)| since + view.timers().tfp8);
        lapse.min(self.unconfirmed.map_or(Time::NEVER, |retransmit| retransmit.next))
    }
}

impl PrivateCall {
    pub(crate) fn is_others_emergency(&self) -> bool {
        self.emergency.active.is_some_and(|(_, side)| side == Side::Theirs)
    }

    pub(crate) fn upgrade(&mut self, view: View<'_>, fx: &mut Effects) {
        if !self.emergency.is_active() {
            self.change(view, fx, Some(Side::Ours));
            self.emergency.unconfirmed = Some(RetransmitTimer::starting(view.now));
        }
    }

    /// Ends the call's emergency priority. Only the user who began it may, or one with the right to
    /// cancel emergencies.
    pub(crate) fn cancel_emergency(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
    ) -> Result<(), CommandError> {
        match self.emergency.active {
            None => return Err(CommandError::Unfit("the private call is not an emergency call")),
            Some((_, Side::Theirs)) if !view.local.member.may(Right::CancelEmergencies) => {
                return Err(CommandError::Right(Right::CancelEmergencies));
            }
            Some(_) => self.change(view, fx, None),
        }
        self.emergency.unconfirmed = Some(RetransmitTimer::starting(view.now));
        Ok(())
    }

    pub(crate) fn is_own_emergency(&self) -> bool {
        self.emergency.active.is_some_and(|(_, side)| side == Side::Ours)
    }

    fn change(&mut self, view: View<'_>, fx: &mut Effects, begun_by: Option<Side>) {
        self.emergency =
            Emergency { active: begun_by.map(|begun_by| (view.now, begun_by)), unconfirmed: None };
        fx.emit(Event::PrivateCallChanged {
            user: self.parties.peer.name.clone(),
            call_type: self.call_type(),
        });
    }

    pub(super) fn handle_emergency(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        monp: &Monp,
    ) {
        let claimed =
            EffectivePriority { urgency: Urgency::Emergency, ..EffectivePriority::default() };
        let may_upgrade = claimed.capped_by_credential(&frame.sender, Urgency::Normal) == claimed;
        let (call_id, caller, callee) = self.parties.named(view);
        match monp {
            Monp::PrivateCallSetupRequest { call_type: CallKind::EmergencyPrivate, .. }
                if may_upgrade =>
            {
                if !self.emergency.is_active() {
                    self.change(view, fx, Some(Side::Theirs));
                    fx.play_tone(Tone::Emergency);
                }
                self.send_to_peer(fx, &self.accept(view), None);
            }
            Monp::PrivateEmergencyCallCancel { .. } => {
                let ours = self.is_own_emergency();
                // A cancellation that crosses our upgrade was meant for an earlier emergency.
                if ours
                    && (self.emergency.unconfirmed.is_some()
                        || !frame.sender.may(Right::CancelEmergencies))
                {
                    return;
                }
                if self.emergency.is_active() {
                    self.change(view, fx, None);
                }
                self.send_to_peer(
                    fx,
                    &Monp::PrivateEmergencyCallCancelAck { call_id, caller, callee },
                    None,
                );
            }
            Monp::PrivateEmergencyCallCancelAck { .. } => self.emergency.confirm(false),
            _ => {}
        }
    }

    pub(super) fn handle_emergency_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        if self.emergency.active.is_some_and(|(since, _)| view.now - since >= view.timers().tfp8) {
            self.change(view, fx, None);
        }
        if self
            .emergency
            .unconfirmed
            .as_mut()
            .is_some_and(|retransmit| retransmit.due(view.now, Some(REPEAT_EVERY)))
        {
            let (call_id, caller, callee) = self.parties.named(view);
            let monp = if self.emergency.is_active() {
                self.setup_request(view, CallMode::Automatic)
            } else {
                Monp::PrivateEmergencyCallCancel { call_id, caller, callee }
            };
            self.send_to_peer(fx, &monp, None);
        }
    }
}
