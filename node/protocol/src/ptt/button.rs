//! The push-to-talk button, from the press to the release.

use std::time::Duration;

use super::capture::Capture;
use super::dither;
use crate::api::{CallTarget, CallType, CommandError, Denial, Event, FloorState, Revocation};
use crate::base::time::{Time, ms, secs};
use crate::call::group::setup::SetupProgress;
use crate::call::{Calls, Target};
use crate::emergency::own::OwnAlert;
use crate::env::effects::{Effects, Signal};
use crate::env::output::{Audio, Packet};
use crate::env::tone::Tone;
use crate::floor::Floor;
use crate::mesh::view::View;
use crate::profile::Trigger;
use crate::wire::ext::emergency::EmergencyKind;
use crate::wire::ext::floor::{EffectivePriority, Urgency};

/// Speech from before the grant is kept for this long. After a longer wait, the user has stopped
/// talking and listens for the grant's tone.
const LONGEST_BACKLOG: Duration = secs(1);
/// A press waits this long for a path, so that its first words are not sent to nobody.
const LONGEST_WAIT_FOR_WAY: Duration = ms(700);
/// A release waits this long for the microphone's last samples.
const FINISH_WITHIN: Duration = ms(40);
/// A held press has its priority worked out again this often, because duty hours begin and end.
const RERANK_EVERY: Duration = secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PressState {
    /// The press waits for acknowledgements, or for a private call to be answered.
    AwaitingSetup,
    /// The floor has been requested, and may have been granted.
    OnFloor,
    /// The button is up, and the last packet is still to come.
    Finishing { until: Time },
    /// The floor was denied or revoked. The button does nothing until it is pressed again.
    AwaitingRelease { at_talk_limit: bool },
}

#[derive(Clone)]
struct Press {
    target: Target,
    on: CallTarget,
    call_type: CallType,
    state: PressState,
    at: Time,
    /// When the press must be looked at again, even if nothing else happens.
    review_at: Time,
    /// The highest kind of emergency that this press has declared in its group.
    declared: Option<EmergencyKind>,
    urgency: Urgency,
    /// The press is a mayday that waits for a rescuer's turn.
    is_yielding: bool,
}

#[derive(Clone, Default)]
pub(crate) struct PttButton {
    press: Option<Press>,
    capture: Capture,
    /// The packets of a mayday that have just been sent, each with how long it was held back.
    mayday: Vec<(Packet, Duration)>,
}

impl PttButton {
    fn state(&self) -> Option<PressState> {
        self.press.as_ref().map(|press| press.state)
    }

    /// The call that the button is held down for.
    pub(crate) fn target(&self) -> Option<Target> {
        let press = self.press.as_ref()?;
        match press.state {
            PressState::AwaitingRelease { .. } => None,
            _ => Some(press.target),
        }
    }

    pub(crate) fn pressed_at(&self) -> Option<Time> {
        self.press.as_ref().map(|press| press.at)
    }

    /// The urgency of the present press.
    pub(crate) fn urgency(&self) -> Urgency {
        self.press.as_ref().map_or(Urgency::Normal, |press| press.urgency)
    }

    pub(crate) fn is_finishing(&self) -> bool {
        matches!(self.state(), Some(PressState::Finishing { .. }))
    }

    pub(crate) fn is_awaiting_setup(&self) -> bool {
        self.state() == Some(PressState::AwaitingSetup)
    }

    pub(crate) fn is_yielding(&self) -> bool {
        self.is_awaiting_setup() && self.press.as_ref().is_some_and(|press| press.is_yielding)
    }

    pub(crate) fn is_capturing(&self) -> bool {
        self.capture.is_on()
    }

    pub(crate) fn take_mayday(&mut self) -> Vec<(Packet, Duration)> {
        std::mem::take(&mut self.mayday)
    }

    /// Clears away a press that is over, before a new one. After the talk limit, only a mayday may
    /// begin until the button has been released.
    pub(crate) fn prepare_press(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        call_type: CallType,
    ) -> Result<(), CommandError> {
        match self.state() {
            Some(PressState::AwaitingRelease { at_talk_limit: true })
                if call_type != CallType::Emergency =>
            {
                return Err(CommandError::Unfit(
                    "the talk limit was reached; release the button first",
                ));
            }
            Some(PressState::AwaitingRelease { .. } | PressState::Finishing { .. }) => {
                self.end_press(view, fx, calls)
            }
            _ => {}
        }
        Ok(())
    }

    /// Begins a press. If the button is down already, any call type but the normal one replaces
    /// that of the press.
    pub(crate) fn press(&mut self, now: Time, target: Target, on: CallTarget, call_type: CallType) {
        let state = PressState::AwaitingSetup;
        let new = Press {
            target,
            on,
            call_type,
            state,
            at: now,
            review_at: now,
            declared: None,
            urgency: Urgency::Normal,
            is_yielding: false,
        };
        let press = self.press.get_or_insert(new);
        if call_type != CallType::Normal {
            press.call_type = call_type;
        }
    }

    /// Takes a packet from the microphone.
    pub(crate) fn handle_speech(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        capture_id: u32,
        packet: Packet,
    ) {
        let due = view.now + dither::draw(view, fx, packet.payload.len());
        self.capture.push(due, capture_id, packet);
    }

    /// Ends a press whose last packet has been handed in.
    pub(crate) fn handle_capture_finished(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        capture_id: u32,
    ) {
        if self.is_finishing() && capture_id == self.capture.id() {
            self.end_press(view, fx, calls);
        }
    }

    /// The user lets go. A talker keeps the floor until their last syllable has been sent.
    pub(crate) fn release(&mut self, view: View<'_>, fx: &mut Effects, calls: &mut Calls) {
        let floor = self.target().and_then(|target| calls.floor(target));
        if self.is_finishing() {
            return;
        }
        if floor.is_some_and(Floor::is_talking) && self.capture.is_on() {
            self.set_state(fx, PressState::Finishing { until: view.now + FINISH_WITHIN });
            fx.audio(Audio::FinishCapture { take: self.capture.id() });
        } else {
            self.end_press(view, fx, calls);
        }
    }

    pub(crate) fn end_press(&mut self, view: View<'_>, fx: &mut Effects, calls: &mut Calls) {
        self.capture.set(fx, false);
        let Some(press) = self.press.take() else { return };
        calls.abandon_ack_setup();
        if let Some(floor) = calls.floor_mut(press.target) {
            floor.release(view, fx, press.state == PressState::AwaitingSetup);
        }
    }

    /// Ends a press for `target`, because the user can no longer take part in that call.
    pub(crate) fn cut_press(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        target: Target,
    ) {
        if self.target() != Some(target) {
            return;
        }
        calls.abandon_ack_setup();
        match calls.floor_mut(target) {
            Some(floor) if self.is_awaiting_setup() => floor.emit_denied(fx, Denial::CallEnded),
            Some(floor) => floor.close(view, fx),
            None => {}
        }
        self.set_state(fx, PressState::AwaitingRelease { at_talk_limit: false });
    }

    fn set_state(&mut self, fx: &mut Effects, state: PressState) {
        if let Some(press) = &mut self.press {
            press.state = state;
        }
        if matches!(state, PressState::AwaitingRelease { .. }) {
            self.capture.set(fx, false);
        }
    }

    /// The floor has been lost. A press whose button is up already is over.
    fn lose_floor(&mut self, fx: &mut Effects, at_talk_limit: bool) {
        let is_up = self.is_finishing();
        self.set_state(fx, PressState::AwaitingRelease { at_talk_limit });
        if is_up {
            self.press = None;
        }
    }

    /// While the button is down: requests the floor, keeps the claim's priority up to date, and
    /// sends the speech. `has_way` says that the mesh is ready
    /// to carry the call's frames.
    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        own: &OwnAlert,
        has_way: bool,
    ) {
        let in_emergency = own.in_emergency();
        let Some(target) = self.target() else { return };
        let Some(press) = &mut self.press else { return };
        if calls.floor(target).is_none() {
            if press.state == PressState::AwaitingSetup {
                fx.emit(Event::FloorDenied { on: press.on.clone(), reason: Denial::CallEnded });
                fx.play_tone(Tone::Denied);
            }
            return self.lose_floor(fx, false);
        }
        press.declare_group_emergency(view, fx, calls, own);
        let rank = press.rank(view, calls, in_emergency);
        press.urgency = rank.urgency;
        let is_new = press.at == view.now;
        let stale_at = press.at + LONGEST_BACKLOG;
        let is_fresh = view.now < stale_at;
        press.review_at = if is_fresh { stale_at } else { view.now + RERANK_EVERY };
        let awaits_way = !has_way && view.now < press.at + LONGEST_WAIT_FOR_WAY;
        if awaits_way {
            press.review_at = press.at + LONGEST_WAIT_FOR_WAY;
        }
        let was_awaiting_setup = press.state == PressState::AwaitingSetup;
        let must_yield = was_awaiting_setup && rank.is_mayday() && calls.owes_turn(target);
        if !std::mem::replace(&mut press.is_yielding, must_yield) && must_yield {
            fx.emit(Event::FloorQueued { on: press.on.clone(), position: 1 });
            fx.play_tone(Tone::Queued);
        }
        // A press in a call that is talking already only joins its queue, which costs no airtime.
        let is_idle =
            calls.floor(target).is_some_and(|floor| floor.own_state() == FloorState::Idle);
        let has_no_room = is_new && is_idle && view.link.is_full && rank.urgency == Urgency::Normal;
        let setup = was_awaiting_setup.then(|| {
            if has_no_room {
                SetupProgress::Failed(Denial::ChannelBusy)
            } else if awaits_way || must_yield {
                SetupProgress::Waiting
            } else {
                calls.advance_setup(view, fx, target, rank.urgency)
            }
        });
        let Some(floor) = calls.floor_mut(target) else { return };
        match setup {
            Some(SetupProgress::Waiting) => {}
            Some(SetupProgress::Ready) => {
                floor.request(view, fx, rank);
                self.set_state(fx, PressState::OnFloor);
            }
            Some(SetupProgress::Failed(reason)) => floor.emit_denied(fx, reason),
            None if floor.is_talking()
                && view.link.must_make_room
                && rank.urgency == Urgency::Normal =>
            {
                floor.revoke(view, fx, Revocation::ChannelBusy);
            }
            None => floor.set_rank(view, fx, rank),
        }
        self.capture.adapt(fx, floor.reports.conditions(view, rank.urgency));
        let state = match setup {
            _ if must_yield => FloorState::Queued,
            Some(SetupProgress::Waiting) => FloorState::Waiting,
            _ => floor.own_state(),
        };
        match state {
            FloorState::Idle | FloorState::Taken => {
                self.lose_floor(fx, floor.timed_out && !was_awaiting_setup)
            }
            FloorState::Waiting | FloorState::Requesting => self.capture.set(fx, is_fresh),
            FloorState::Queued => self.capture.set(fx, false),
            FloorState::Granted => {
                self.capture.set(fx, true);
                let spacing = (!self.is_finishing()).then_some(view.link.frame_spacing);
                while let Some((packet, held_back)) = self.capture.pop(view.now, spacing) {
                    if in_emergency && !matches!(target, Target::Private(_)) {
                        self.mayday.push((packet.clone(), held_back));
                    }
                    floor.speak(view, fx, packet, held_back);
                }
                if matches!(self.state(), Some(PressState::Finishing { until }) if view.now >= until)
                {
                    self.end_press(view, fx, calls);
                }
            }
        }
    }

    pub(crate) fn next_deadline(&self, now: Time) -> Time {
        let Some(press) = &self.press else { return Time::NEVER };
        match press.state {
            PressState::AwaitingSetup | PressState::OnFloor => {
                press.review_at.min(self.capture.next_deadline(now))
            }
            PressState::Finishing { until } => until,
            PressState::AwaitingRelease { .. } => Time::NEVER,
        }
    }
}

impl Press {
    fn rank(&self, view: View<'_>, calls: &Calls, in_emergency: bool) -> EffectivePriority {
        let own = match self.call_type {
            CallType::System => Urgency::System,
            _ if in_emergency => Urgency::Emergency,
            CallType::ImminentPeril if self.declared.is_none() => Urgency::ImminentPeril,
            _ => Urgency::Normal,
        };
        EffectivePriority {
            urgency: own.max(calls.shared_urgency(self.target)),
            broadcast: matches!(self.call_type, CallType::Broadcast | CallType::System),
            priority: view.own_priority(),
        }
    }

    /// An emergency or imminent peril call puts its group in that state, once for each press.
    fn declare_group_emergency(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        calls: &mut Calls,
        own: &OwnAlert,
    ) {
        let (kind, trigger) = match self.call_type {
            _ if own.in_emergency() => (EmergencyKind::Emergency, Trigger::EmergencyCall),
            CallType::ImminentPeril => (EmergencyKind::ImminentPeril, Trigger::ImminentPerilCall),
            _ => return,
        };
        if self.declared < Some(kind)
            && let Target::Group(group_id) = self.target
            && let Some(talkgroup) = calls.talkgroup_mut(group_id)
        {
            self.declared = Some(kind);
            talkgroup.emergency.begin(view, fx, &talkgroup.group, kind, own.alert_number());
            fx.signal(Signal::LocationTrigger(trigger));
        }
    }
}
