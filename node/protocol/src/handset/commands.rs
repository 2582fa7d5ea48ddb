//! Carries out what the user asks.

use std::time::Duration;

use super::remote::Action;
use super::{Handset, Target};
use crate::api::{AckSettings, CallEnd, CallMode, Command, Event, Refusal, Timeout};
use crate::emergency::board::may_set_conditions;
use crate::geo::Point;
use crate::ids::NameTag;
use crate::location::Fix;
use crate::profile::{AckConditions, AlertTarget, Right, Trigger};
use crate::time::Time;

fn unless(done: bool, why_not: &'static str) -> Result<(), Refusal> {
    done.then_some(()).ok_or(Refusal::Unfit(why_not))
}

impl Handset {
    pub fn handle_command(&mut self, now: Time, command: Command) -> Result<(), Refusal> {
        self.step(now, |handset| {
            let user = match &command {
                Command::SignIn { user, .. } => user.clone(),
                _ => handset.cx.credential.user.clone(),
            };
            let result = handset.carry_out(command);
            if let Some(refusal) =
                result.as_ref().err().filter(|refusal| refusal.is_failed_authorisation())
            {
                handset.cx.tell(Event::Refused { user, error: refusal.to_string() });
            }
            result
        })
    }

    fn carry_out(&mut self, command: Command) -> Result<(), Refusal> {
        let own = self.cx.credential.user.clone();
        let another = |user: Option<String>| user.filter(|user| *user != own);
        match command {
            _ if self.erased => return Err(Refusal::Unfit("this handset's keys have been erased")),
            Command::Release => self.release(),
            Command::Alert => self.raise_alert(false)?,
            Command::CancelAlert { user } if user.as_ref().is_none_or(|user| *user == own) => {
                self.cancel_own_alert()?
            }
            Command::SignIn { user, pin } => self.sign_in(&user, pin.as_deref())?,
            Command::Position { lat, lon, altitude_m, accuracy_m, fixed } => {
                let off_earth = Refusal::Unfit(
                    "latitude must be from -90 to 90, and longitude from -180 to 180",
                );
                let point = Point::new(lat, lon).ok_or(off_earth)?;
                let (altitude_m, accuracy_m) =
                    (altitude_m.map(|m| m.round() as i16), accuracy_m.map(|m| m.ceil() as u16));
                self.cx
                    .locator
                    .set(Fix { point, altitude_m, accuracy_m }, (!fixed).then_some(self.cx.now));
            }
            _ if !self.cx.signed_in => return Err(Refusal::SignedOut),

            Command::Press { call_type, group } => self.press(call_type, group.as_deref())?,
            Command::QueuePosition => {
                let floor = self.button.target().and_then(|target| self.floor_mut(target));
                unless(
                    floor.is_some_and(|(floor, cx)| floor.ask_position(cx)),
                    "you are not in a queue",
                )?;
            }
            Command::Select { group } => {
                let tag = self.find_group(&group)?;
                self.set_affiliation(tag, true, None);
                self.set_selected(tag, true);
                self.scanner.chosen = Some(tag);
            }
            Command::Affiliate { group, user } => match another(user) {
                Some(user) => self.instruct(user, Action::Affiliate(group))?,
                None => self.set_affiliation(self.find_group(&group)?, true, None),
            },
            Command::Deaffiliate { group, user } => match another(user) {
                Some(user) => self.instruct(user, Action::Deaffiliate(group))?,
                None => self.set_affiliation(self.find_group(&group)?, false, None),
            },
            Command::SignOut { user } => match another(user) {
                Some(user) => self.instruct(user, Action::SignOut)?,
                None => self.sign_out(None),
            },

            Command::Call { user, mode, emergency } => self.call(&user, mode, emergency)?,
            Command::Answer => unless(self.private.answer(&mut self.cx), "no call is ringing")?,
            Command::Reject => {
                let ringing = self.private.engaged().is_none();
                unless(
                    ringing && self.private.hang_up(&mut self.cx, CallEnd::Rejected),
                    "no call is ringing",
                )?;
            }
            Command::HangUp => unless(
                self.private.hang_up(&mut self.cx, CallEnd::HungUp),
                "there is no private call",
            )?,

            Command::CancelAlert { user } => {
                self.watch.cancel(&mut self.cx, &user.unwrap_or(own), &mut self.cancellations)?
            }
            Command::DismissAlerts => self.watch.dismiss(),
            Command::CancelEmergency { group } => self.cancel_emergency(group.as_deref())?,

            Command::Acknowledge => {
                let now = self.cx.now;
                let asked = self
                    .channels
                    .iter_mut()
                    .fold(false, |asked, channel| channel.acknowledge(now) | asked);
                unless(asked, "nobody awaits your acknowledgement")?;
            }
            Command::Proceed => {
                let waited = self.channels.iter_mut().any(|channel| channel.proceed(&mut self.cx));
                unless(waited, "no acknowledgements are awaited")?;
            }
            Command::SetAcknowledgement(settings) => self.set_acknowledgement(settings)?,

            Command::ShareLocation { on } => {
                if !on {
                    self.require(Right::WithholdLocation)?;
                }
                self.choose(|choices| choices.location_withheld = !on);
                self.cx.locator.fire(Trigger::SignIn);
            }
            Command::CallTone { on } => self.choose(|choices| choices.call_tone_off = !on),
            Command::AlertStyle { style } => {
                if !self.cx.profile.assignment.user.emergency.alert_styles.contains(&style) {
                    return Err(Refusal::AlertStyle(style));
                }
                self.choose(|choices| choices.alert_style = Some(style));
            }
            Command::DirectPath { on } => {
                self.require(Right::ChoosePath)?;
                unless(!on || self.paths.has_radio(), "this handset runs without a direct path")?;
                self.choose(|choices| choices.direct_path = on);
                self.follow_path();
            }
        }
        Ok(())
    }

    fn choose(&mut self, change: impl FnOnce(&mut crate::memory::Choices)) {
        change(&mut self.cx.choices);
        self.cx.memory_changed = true;
    }

    pub(super) fn require(&self, right: Right) -> Result<(), Refusal> {
        self.cx.credential.may(right).then_some(()).ok_or(Refusal::Right(right))
    }

    pub(super) fn find_group(&self, name: &str) -> Result<NameTag, Refusal> {
        let names = || self.channels.iter().map(|channel| channel.group.name.as_str());
        if names().any(|known| known == name) {
            return Ok(NameTag::of(name));
        }
        Err(Refusal::NotAMember {
            group: name.to_owned(),
            yours: names().collect::<Vec<_>>().join(", "),
        })
    }

    fn call(&mut self, user: &str, mode: CallMode, emergency: bool) -> Result<(), Refusal> {
        if emergency && !self.alert.in_emergency() {
            self.require(Right::EmergencyCall)?;
        }
        // Calling the same user again as an emergency upgrades the call.
        if !(emergency && self.private.engaged().is_some_and(|call| call.peer() == user)) {
            self.private.place(&mut self.cx, user, mode, emergency || self.alert.in_emergency())?;
        }
        if let Some(call) = self.private.engaged().filter(|_| emergency) {
            self.begin_emergency_call(Target::Private(call.number));
        }
        Ok(())
    }

    pub(super) fn begin_emergency_call(&mut self, target: Target) {
        self.alert.enter_emergency(&mut self.cx);
        self.cx.locator.fire(Trigger::EmergencyCall);
        self.upgrade_private_call();
        if self.cx.profile.assignment.user.emergency.alert_with_call {
            // Without the right to alert, the call goes ahead alone.
            _ = self.raise_alert(matches!(target, Target::Private(_)));
        }
    }

    fn upgrade_private_call(&mut self) {
        if self.private.engaged().is_some() {
            self.private.call.iter_mut().for_each(|call| call.upgrade(&mut self.cx));
        }
    }

    /// The other party of a private call is always told; with `only_to_them`, nobody else is.
    fn raise_alert(&mut self, only_to_them: bool) -> Result<(), Refusal> {
        self.require(Right::Alert)?;
        let mut users: Vec<_> =
            self.private.engaged().map(|call| call.peer().to_owned()).into_iter().collect();
        let selected = self.selected().or(self.channels.first().map(|channel| channel.tag));
        let group = match &self.cx.profile.assignment.user.emergency.alert_to {
            _ if only_to_them => None,
            AlertTarget::Selected => selected,
            AlertTarget::Group(name) => self.find_group(name).ok().or(selected),
            AlertTarget::User(user) => {
                users.push(user.clone());
                None
            }
        };
        let name =
            group.and_then(|tag| self.channel(tag)).map(|channel| channel.group.name.clone());
        self.alert.raise(&mut self.cx, name, users);
        self.upgrade_private_call();
        if let Some(tag) = group {
            self.set_affiliation(tag, true, None);
        }
        Ok(())
    }

    fn cancel_own_alert(&mut self) -> Result<(), Refusal> {
        if !self.alert.cancel(&mut self.cx, &mut self.cancellations) {
            let own = self.cx.credential.user.clone();
            return self.watch.cancel(&mut self.cx, &own, &mut self.cancellations);
        }
        match self.private.call.as_mut().filter(|call| call.is_own_emergency()) {
            Some(call) => call.cancel_emergency(&mut self.cx),
            None => Ok(()),
        }
    }

    /// With no group named: the private call's, else the selected group's, else the one there is.
    fn cancel_emergency(&mut self, group: Option<&str>) -> Result<(), Refusal> {
        if let Some(call) = self.private.call.as_mut().filter(|_| group.is_none()) {
            return call.cancel_emergency(&mut self.cx);
        }
        let marked =
            || self.channels.iter().filter(|channel| channel.board.begun_by().next().is_some());
        let likeliest =
            marked().find(|channel| Some(channel.tag) == self.selected()).or(marked().next());
        let tag = group.map(|name| self.find_group(name)).transpose()?;
        let tag = tag.or(likeliest.map(|channel| channel.tag)).or(self.selected());
        let channel = self
            .channels
            .iter()
            .find(|channel| Some(channel.tag) == tag)
            .ok_or(Refusal::NoGroup)?;
        channel.board.cancel(
            &mut self.cx,
            &channel.group,
            channel.floor.call_id,
            &mut self.cancellations,
        )
    }

    fn set_acknowledgement(&mut self, settings: AckSettings) -> Result<(), Refusal> {
        let tag = self.find_group(&settings.group)?;
        let channel =
            self.channels.iter_mut().find(|channel| channel.tag == tag).ok_or(Refusal::NoGroup)?;
        if !may_set_conditions(&self.cx.credential, &channel.group) {
            return Err(Refusal::NotAnOwner(settings.group));
        }
        let is_member =
            |user: &&String| self.cx.directory.members(tag).any(|member| member.user == **user);
        if let Some(stranger) = settings.required.iter().flatten().find(|user| !is_member(user)) {
            return Err(Refusal::UnknownUser(stranger.clone()));
        }
        let old = channel.board.conditions(&channel.group);
        let timeout = match settings.timeout_s {
            None => old.timeout,
            Some(Timeout::Infinite) => None,
            Some(Timeout::Seconds(seconds)) => {
                let bad =
                    Refusal::Unfit("the timeout must be a number of seconds, or \"infinite\"");
                Some(Duration::try_from_secs_f64(seconds).map_err(|_| bad)?)
            }
        };
        let conditions = AckConditions {
            minimum: settings.minimum.unwrap_or(old.minimum),
            required: settings.required.unwrap_or(old.required),
            on_timeout: settings.on_timeout.unwrap_or(old.on_timeout),
            timeout,
            ..old
        };
        unless(
            conditions.required.len() <= AckConditions::MAX_REQUIRED,
            "at most 16 users can be required",
        )?;
        channel.board.set_conditions(&mut self.cx, &channel.group, conditions);
        Ok(())
    }
}
