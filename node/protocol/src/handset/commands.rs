//! Carries out what the user asks.

use std::time::Duration;

use super::remote::Action;
use super::{Handset, Target};
use crate::api::{AckSettings, CallEnd, CallMode, CallType, Command, Event, Refusal, Timeout};
use crate::emergency::board::may_set_conditions;
use crate::geo::Point;
use crate::ids::NameTag;
use crate::location::Fix;
use crate::profile::{AckConditions, Right, Trigger};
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
            Command::Alert => self.press_emergency_button()?,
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
            // Nobody can talk without signing in, but the mayday must still be raised.
            Command::Press { call_type: CallType::Emergency, .. } if !self.cx.signed_in => {
                self.raise_alert(false).map_err(|_| Refusal::SignedOut)?;
                return Err(Refusal::Unfit(
                    "nobody is signed in, so you cannot talk; an alert has been raised instead",
                ));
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
                self.private.forget_lost_call();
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
            Command::Answer => {
                unless(self.private.answer(&mut self.cx), "no call is ringing")?;
                self.private.choose_for_emergency();
            }
            Command::Reject => {
                let ringing = self.private.engaged().is_none();
                unless(
                    ringing && self.private.hang_up(&mut self.cx, CallEnd::Rejected),
                    "no call is ringing",
                )?;
            }
            Command::HangUp => {
                self.private.forget_lost_call();
                let has_ended = self.private.hang_up(&mut self.cx, CallEnd::HungUp);
                unless(has_ended, "there is no private call")?;
            }

            Command::CancelAlert { user } => {
                self.alerts.cancel(&mut self.cx, &user.unwrap_or(own), &mut self.cancellations)?
            }
            Command::DismissAlerts | Command::DismissAlertsOf { user: None } => {
                self.alerts.dismiss_all(&mut self.cx)
            }
            Command::DismissAlertsOf { user: Some(user) } => {
                self.alerts.dismiss(&mut self.cx, &user)?
            }
            Command::AnswerAlert { user } => self.alerts.answer(&mut self.cx, &user)?,
            Command::ForgetAlert { user } => self.alerts.forget(&mut self.cx, &user)?,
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
            self.private.choose_for_emergency();
        }
        if let Some(call) = self.private.engaged().filter(|_| emergency) {
            self.begin_emergency_call(Target::Private(call.number));
        }
        Ok(())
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
