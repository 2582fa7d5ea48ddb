//! One private call: its states, its keep-alives, and the limits that end it.

use std::time::Duration;

use super::callee::CALLER_GONE;
use super::caller::Leg;
use super::{PrivateCall, State, trace_change};
use crate::api::{CallEnd, CallType, Event, PrivateCallState, PrivateCallStatus};
use crate::base::time::{Time, earliest, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::User;
use crate::wire::ext::call::PrivateDetail;
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

const KEEP_ALIVE: Duration = secs(2);

const LOST_AFTER: Duration = secs(15);

impl PrivateCall {
    pub(crate) fn peer(&self) -> &User {
        &self.parties.peer
    }

    pub(crate) fn is_ongoing(&self) -> bool {
        matches!(self.state, State::Ongoing { .. })
    }

    pub(crate) fn urgency(&self) -> Urgency {
        if self.emergency.is_active() { Urgency::SharedEmergency } else { Urgency::Normal }
    }

    pub(super) fn set_state(&mut self, view: View<'_>, state: State) {
        trace_change(view, (&self.state).into(), (&state).into());
        self.state = state;
    }

    pub(super) fn call_type(&self) -> CallType {
        self.urgency().call_type()
    }

    pub(super) fn start(&mut self, view: View<'_>, fx: &mut Effects) {
        let state = State::Ongoing {
            since: view.now,
            active: view.now,
            heard: view.now,
            keep_alive_at: view.now + KEEP_ALIVE,
        };
        debug_assert!(self.key.is_some(), "a private call begins without its key");
        self.set_state(view, state);
        let user = self.parties.peer.name.clone();
        let call_type = self.call_type();
        fx.emit(Event::PrivateCallStarted { user, call_type, priority: self.priority });
        fx.play_tone(if self.emergency.is_active() { Tone::Emergency } else { Tone::CallStart });
    }

    /// Does what is due in the call. Returns why the call is over, if it is.
    pub(super) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) -> Option<CallEnd> {
        self.handle_emergency_timeout(view, fx);
        self.floor.handle_timeout(view, fx);
        let talking = self.floor.arbitrator(view).is_some();
        match &mut self.state {
            State::WaitingForResponse { until, .. } => {
                (view.now >= *until).then_some(CallEnd::NoAnswer)
            }
            State::Ringing { .. } | State::Accepting { .. } => self.handle_callee_timeout(view, fx),
            State::Ongoing { active, keep_alive_at, .. } => {
                if talking {
                    *active = view.now;
                }
                if view.now >= *keep_alive_at {
                    *keep_alive_at = view.now + KEEP_ALIVE;
                    fx.send(
                        Scope::Call,
                        TrafficClass::Control,
                        vec![Message::Private(PrivateDetail::KeepAlive(
                            self.emergency.view_of_call(),
                        ))],
                    );
                }
                self.limits(view)
                    .into_iter()
                    .find(|(at, _)| view.now >= *at)
                    .map(|(_, reason)| reason)
            }
        }
    }

    fn limits(&self, view: View<'_>) -> Vec<(Time, CallEnd)> {
        let State::Ongoing { since, active, heard, .. } = self.state else { return Vec::new() };
        let mut limits = vec![(heard + LOST_AFTER, CallEnd::Lost)];
        // An emergency call is ended neither by silence nor by its length.
        if !self.emergency.is_active() {
            limits.push((active + view.timers().private_hang_time, CallEnd::Idle));
            limits.push((since + view.timers().tfp5, CallEnd::TimeLimit));
        }
        limits
    }

    pub(super) fn next_deadline(&self, view: View<'_>) -> Time {
        let own = match &self.state {
            State::WaitingForResponse { until, .. } => *until,
            State::Ringing { until, ring_at, invited } => {
                earliest([*until, *ring_at, *invited + CALLER_GONE])
            }
            State::Accepting { retry, .. } => retry.next,
            State::Ongoing { keep_alive_at, .. } => *keep_alive_at,
        };
        let limits = self.limits(view).into_iter().map(|(at, _)| at);
        let others = [own, self.floor.next_deadline(view), self.emergency.next_deadline(view)];
        earliest(self.legs.iter().map(Leg::next_deadline).chain(limits).chain(others))
    }

    pub(crate) fn status(&self) -> PrivateCallStatus {
        let state = match self.state {
            State::WaitingForResponse { .. } => PrivateCallState::Calling,
            State::Ringing { .. } => PrivateCallState::Ringing,
            State::Accepting { .. } => PrivateCallState::Connecting,
            State::Ongoing { .. } => PrivateCallState::Active,
        };
        PrivateCallStatus {
            user: self.parties.peer.name.clone(),
            state,
            call_type: self.call_type(),
            priority: self.priority,
        }
    }
}
