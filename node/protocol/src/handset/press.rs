//! The talk button, from the press to the release, and the microphone with it.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Handset, Target};
use crate::api::{CallType, Denial, Event, FloorState, On, Refusal};
use crate::call::channel::Gate;
use crate::emergency::notice::CaseKind;
use crate::floor::{Rank, Urgency};
use crate::output::{Audio, Conditions, Packet};
use crate::profile::{Right, Trigger};
use crate::time::{Time, ms, secs};
use crate::tone::Tone;

/// Speech from before the grant is kept for so long. After a longer wait the user has stopped
/// talking and listens for the tone.
const LONGEST_BACKLOG: Duration = secs(1);
const MAX_BACKLOG_PACKETS: usize = 110;
/// How long a release waits for the microphone's last samples.
const FINISH_WITHIN: Duration = ms(40);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// For acknowledgements, or for a private call to be answered.
    AtGate,
    OnFloor,
    /// Released, with the last packet still to come.
    Finishing {
        until: Time,
    },
    /// Denied or revoked. The button does nothing until it is pressed again.
    Spent {
        at_talk_limit: bool,
    },
}

#[derive(Clone)]
struct Press {
    target: Target,
    on: On,
    call_type: CallType,
    stage: Stage,
    at: Time,
    /// The highest kind of emergency that this press has begun in its group.
    begun: Option<CaseKind>,
}

#[derive(Clone, Default)]
pub(super) struct Button {
    press: Option<Press>,
    /// Packets of an earlier take never reach a later burst, whose audience may be another.
    take: u32,
    capturing: bool,
    backlog: VecDeque<(Packet, Time)>,
    conditions: Option<Conditions>,
}

impl Button {
    /// Where the button is being held down for.
    pub(super) fn target(&self) -> Option<Target> {
        self.press
            .as_ref()
            .filter(|press| !matches!(press.stage, Stage::Spent { .. }))
            .map(|press| press.target)
    }

    /// The button is up, and the last of the speech is still to be sent.
    pub(super) fn is_finishing(&self) -> bool {
        self.deadline() != Time::NEVER
    }

    pub(super) fn is_at_gate(&self) -> bool {
        self.press.as_ref().is_some_and(|press| press.stage == Stage::AtGate)
    }

    pub(super) fn deadline(&self) -> Time {
        match self.press.as_ref().map(|press| press.stage) {
            Some(Stage::Finishing { until }) => until,
            _ => Time::NEVER,
        }
    }
}

impl Handset {
    /// A packet from the microphone.
    pub fn handle_speech(&mut self, now: Time, take: u32, packet: Packet) {
        self.step(now, |handset| {
            let button = &mut handset.button;
            if button.capturing && take == button.take && button.backlog.len() < MAX_BACKLOG_PACKETS
            {
                button.backlog.push_back((packet, handset.cx.now));
            }
        });
    }

    /// The last packet of a take has been handed in.
    pub fn handle_capture_finished(&mut self, now: Time, take: u32) {
        self.step(now, |handset| {
            let finishing = handset.button.is_finishing();
            if finishing && take == handset.button.take {
                handset.end_press();
            }
        });
    }

    pub(super) fn press(
        &mut self,
        call_type: CallType,
        group: Option<&str>,
    ) -> Result<(), Refusal> {
        let needed = match call_type {
            CallType::Normal => None,
            CallType::Emergency if self.alert.in_emergency() => None,
            CallType::Emergency => Some(Right::EmergencyCall),
            CallType::ImminentPeril => Some(Right::ImminentPerilCall),
            CallType::Broadcast => Some(Right::Broadcast),
            CallType::System => Some(Right::SystemCall),
        };
        needed.map_or(Ok(()), |right| self.require(right))?;
        let named = group.map(|group| self.find_group(group)).transpose()?.map(Target::Group);
        match self.button.press.as_ref().map(|press| press.stage) {
            Some(Stage::Spent { at_talk_limit: true }) if call_type != CallType::Emergency => {
                return Err(Refusal::Unfit("the talk limit was reached; release the button first"));
            }
            Some(Stage::Spent { .. } | Stage::Finishing { .. }) => self.end_press(),
            _ => {}
        }
        self.alert.cancelled_by = None;
        if self.is_mayday_for_group(call_type) {
            self.end_call_for_mayday();
        }
        let held = self.button.target();
        if named.is_some_and(|named| held.is_some_and(|held| held != named)) {
            return Err(Refusal::Unfit("the button is down for another call; release it first"));
        }
        if held.or(named).is_none() && self.deny_press_for_lost_call(call_type) {
            return Ok(());
        }
        let Some(target) = held.or(named).or_else(|| self.default_target(call_type)) else {
            return Err(self.refuse_for_lack_of_group(call_type));
        };
        match (target, call_type) {
            (Target::Group(tag), _) => self.set_affiliation(tag, true, None),
            (Target::Private(_), CallType::Normal | CallType::Emergency) => {}
            (Target::Private(_), _) => {
                return Err(Refusal::Unfit("that call type is for groups; name one, or hang up"));
            }
        }
        let (at, on) = (self.cx.now, self.floor(target).ok_or(Refusal::NoGroup)?.on.clone());
        let press = self.button.press.get_or_insert(Press {
            target,
            on,
            call_type,
            stage: Stage::AtGate,
            at,
            begun: None,
        });
        if call_type != CallType::Normal {
            press.call_type = call_type;
        }
        if call_type == CallType::Emergency {
            self.begin_emergency_call(target);
        }
        if let Target::Group(group) = target {
            self.extend_alert_to(group);
        }
        Ok(())
    }

    /// A press just after the other side ended a private call was meant for them, so it is denied
    /// and the words do not reach the group. Tells whether this press is one.
    fn deny_press_for_lost_call(&mut self, call_type: CallType) -> bool {
        if call_type != CallType::Normal || self.alert.in_emergency() {
            return false;
        }
        let Some(user) = self.private.just_lost_call(self.cx.now) else { return false };
        let on = On::User(user.to_owned());
        self.cx.tell(Event::FloorDenied { on, reason: Denial::CallEnded });
        self.cx.sound(Tone::Denied);
        true
    }

    /// A user whose profile has no group cannot talk, but their mayday is still raised.
    fn refuse_for_lack_of_group(&mut self, call_type: CallType) -> Refusal {
        if call_type == CallType::Emergency && self.raise_alert(false).is_ok() {
            Refusal::Unfit("your profile has no group to talk to; an alert has been raised instead")
        } else {
            Refusal::NoGroup
        }
    }

    /// The private call, or else the group that the profile gives this kind of call.
    pub(super) fn default_target(&self, call_type: CallType) -> Option<Target> {
        if let Some(call) = self.private.engaged()
            && !self.is_mayday_for_group(call_type)
        {
            return Some(Target::Private(call.number));
        }
        let is_urgent = self.alert.in_emergency()
            || matches!(call_type, CallType::Emergency | CallType::ImminentPeril);
        let group = if is_urgent { self.mayday_group() } else { self.selected() };
        group.map(Target::Group)
    }

    pub(super) fn release(&mut self) {
        let talking = self
            .button
            .target()
            .and_then(|target| self.floor(target))
            .is_some_and(|floor| floor.is_talking());
        match &mut self.button.press {
            Some(Press { stage: Stage::Finishing { .. }, .. }) => {}
            Some(press) if talking && self.button.capturing => {
                press.stage = Stage::Finishing { until: self.cx.now + FINISH_WITHIN };
                self.cx.audio(Audio::FinishCapture { take: self.button.take });
            }
            _ => self.end_press(),
        }
    }

    pub(super) fn end_press(&mut self) {
        self.set_capture(false);
        let Some(press) = self.button.press.take() else { return };
        self.channels.iter_mut().for_each(|channel| channel.roll = None);
        if let Some((floor, cx)) = self.floor_mut(press.target) {
            floor.release(cx, press.stage == Stage::AtGate);
        }
    }

    /// The user can no longer take part in this call, whatever their button does.
    pub(super) fn cut_press(&mut self, target: Target) {
        let at_gate = self.button.is_at_gate();
        if self.button.target() == Some(target) {
            self.channels.iter_mut().for_each(|channel| channel.roll = None);
            if let Some((floor, cx)) = self.floor_mut(target) {
                if at_gate { floor.tell_denied(cx, Denial::CallEnded) } else { floor.close(cx) }
            }
            self.set_stage(Stage::Spent { at_talk_limit: false });
        }
    }

    fn set_stage(&mut self, stage: Stage) {
        self.button.press.iter_mut().for_each(|press| press.stage = stage);
        if matches!(stage, Stage::Spent { .. }) {
            self.set_capture(false);
        }
    }

    fn set_capture(&mut self, on: bool) {
        let button = &mut self.button;
        if std::mem::replace(&mut button.capturing, on) == on {
            return;
        }
        button.backlog.clear();
        button.take = button.take.wrapping_add(on.into());
        self.cx.audio(if on {
            Audio::StartCapture { take: button.take }
        } else {
            Audio::StopCapture
        });
    }

    fn rank(&self, press: &Press) -> Rank {
        let shared = match press.target {
            Target::Group(tag) => self.channel(tag).map(|channel| channel.board.urgency()),
            Target::Private(_) => self.private.call.as_ref().map(|call| call.urgency()),
        };
        let own = match press.call_type {
            CallType::System => Urgency::System,
            _ if self.alert.in_emergency() => Urgency::Emergency,
            CallType::ImminentPeril if press.begun.is_none() => Urgency::ImminentPeril,
            _ => Urgency::Normal,
        };
        Rank {
            urgency: own.max(shared.unwrap_or_default()),
            broadcast: matches!(press.call_type, CallType::Broadcast | CallType::System),
            priority: self.cx.credential.priority_at(self.cx.locator.point(), self.cx.unix_s()),
        }
    }

    /// An emergency or imminent peril call marks its group, once for each press.
    fn mark_group(&mut self) {
        let Some(press) = &mut self.button.press else { return };
        let (kind, trigger) = match press.call_type {
            _ if self.alert.in_emergency() => (CaseKind::Emergency, Trigger::EmergencyCall),
            CallType::ImminentPeril => (CaseKind::ImminentPeril, Trigger::ImminentPerilCall),
            _ => return,
        };
        let channel =
            self.channels.iter_mut().find(|channel| Target::Group(channel.tag) == press.target);
        if let Some(channel) = channel.filter(|_| press.begun < Some(kind)) {
            press.begun = Some(kind);
            channel.board.begin(&mut self.cx, &channel.group, kind);
            self.cx.locator.fire(trigger);
        }
    }

    fn gate(&mut self, target: Target, urgency: Urgency) -> Gate {
        match target {
            Target::Group(tag) => match self.channels.iter_mut().find(|channel| channel.tag == tag)
            {
                Some(channel) => channel.gate(&mut self.cx, urgency),
                None => Gate::Waiting,
            },
            Target::Private(_)
                if self.private.call.as_ref().is_some_and(|call| call.is_ongoing()) =>
            {
                Gate::Open
            }
            Target::Private(_) => Gate::Waiting,
        }
    }

    pub(super) fn tick_button(&mut self) {
        let Some(target) = self.button.target() else { return };
        if self.floor(target).is_none() {
            if let Some(Press { on, stage: Stage::AtGate, .. }) = self.button.press.clone() {
                self.cx.tell(Event::FloorDenied { on, reason: Denial::CallEnded });
            }
            let finishing = self.button.is_finishing();
            self.button.press.take_if(|_| finishing);
            return self.set_stage(Stage::Spent { at_talk_limit: false });
        }
        self.mark_group();
        let Some(press) = self.button.press.clone() else { return };
        let rank = self.rank(&press);
        let gate = (press.stage == Stage::AtGate).then(|| self.gate(target, rank.urgency));
        let Some((floor, cx)) = self.floor_mut(target) else { return };
        match gate {
            Some(Gate::Waiting) => {}
            Some(Gate::Open) => floor.request(cx, rank),
            Some(Gate::Shut(reason)) => floor.tell_denied(cx, reason),
            None => floor.set_rank(cx, rank),
        }
        let (conditions, at_talk_limit) = (floor.reports.conditions(cx), floor.timed_out);
        let fresh = cx.now - press.at <= LONGEST_BACKLOG;
        let state = if matches!(gate, Some(Gate::Waiting)) {
            FloorState::Waiting
        } else {
            floor.own_state()
        };
        if matches!(gate, Some(Gate::Open)) {
            self.set_stage(Stage::OnFloor);
        }
        if self.button.conditions.replace(conditions) != Some(conditions) {
            self.cx.audio(Audio::Adapt(conditions));
        }
        match state {
            FloorState::Idle | FloorState::Taken => {
                let finishing = matches!(press.stage, Stage::Finishing { .. });
                self.set_stage(Stage::Spent { at_talk_limit: at_talk_limit && gate.is_none() });
                self.button.press.take_if(|_| finishing);
            }
            FloorState::Waiting | FloorState::Requesting => self.set_capture(fresh),
            FloorState::Queued => self.set_capture(false),
            FloorState::Granted => self.talk(target),
        }
    }

    fn talk(&mut self, target: Target) {
        self.set_capture(true);
        while let Some((packet, captured)) = self.button.backlog.pop_front() {
            if let Some((floor, cx)) = self.floor_mut(target) {
                floor.speak(cx, packet, cx.now - captured);
            }
        }
        if self.cx.now >= self.button.deadline() {
            self.end_press();
        }
    }
}
