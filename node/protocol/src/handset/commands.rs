//! Carries out what the user asks.

use super::{Handset, view};
use crate::api::{CallEnd, CallMode, CallType, Command, CommandError, Event};
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::call::Target;
use crate::call::private::Purpose;
use crate::mesh::Change;
use crate::profile::{Right, Trigger};
use crate::wire::ext::location::Fix;
use crate::wire::ext::remote::Action;
use crate::wire::ext::text::Addressee;

fn unless(done: bool, why_not: &'static str) -> Result<(), CommandError> {
    done.then_some(()).ok_or(CommandError::Unfit(why_not))
}

impl Handset {
    /// Carries out a user's command, or says why it cannot.
    pub fn handle_command(&mut self, now: Time, command: Command) -> Result<(), CommandError> {
        self.step(now, |handset| {
            let user = match &command {
                Command::SignIn { user, .. } => user.clone(),
                _ => handset.local().member.name(),
            };
            let result = handset.apply_command(command);
            handset.follow_alerts();
            handset.follow_destination(true);
            if let Some(error) =
                result.as_ref().err().filter(|error| error.is_failed_authorisation())
            {
                handset.fx.emit(Event::Refused { user, error: error.to_string() });
            }
            result
        })
    }

    fn apply_command(&mut self, command: Command) -> Result<(), CommandError> {
        let own = self.local().member.name();
        let another = |user: Option<String>| user.filter(|user| *user != own);
        match command {
            _ if self.account.is_erased() => {
                return Err(CommandError::Unfit("this handset's keys have been erased"));
            }
            Command::Release => self.ptt.button.release(view!(self), &mut self.fx, &mut self.calls),
            Command::Alert => self.press_emergency_button()?,
            Command::CancelAlert { user } if user.as_ref().is_none_or(|user| *user == own) => {
                self.cancel_own_alert()?
            }
            Command::SignIn { user, pin } => self.sign_in(&user, pin.as_deref())?,
            Command::Position { lat, lon, altitude_m, accuracy_m, fixed } => {
                let off_earth = CommandError::Unfit(
                    "latitude must be from -90 to 90, and longitude from -180 to 180",
                );
                let point = Point::new(lat, lon).ok_or(off_earth)?;
                let altitude_m = altitude_m.map(|m| m.round() as i16);
                let accuracy_m = accuracy_m.map(|m| m.ceil() as u16);
                let taken = view!(self).moment(0);
                self.position.set(Fix { point, altitude_m, accuracy_m }, (!fixed).then_some(taken));
                if self.position.take_must_store(self.now) {
                    self.fx.save_state();
                }
            }
            // Whoever holds a locked handset can call for help, and silence its siren.
            Command::Press {
                call_type: call_type @ (CallType::Normal | CallType::Emergency),
                group: None,
            } => self.press(call_type, None)?,
            Command::DismissAlerts { user: None } => {
                self.emergency.alerts.dismiss_all(view!(self), &mut self.fx)
            }
            Command::Press { call_type: CallType::Emergency, .. } if !self.local().signed_in => {
                self.press(CallType::Emergency, None)?
            }
            _ if !self.local().signed_in => return Err(CommandError::SignedOut),

            Command::Press { call_type, group } => self.press(call_type, group.as_deref())?,
            Command::QueuePosition => {
                let floor =
                    self.ptt.button.target().and_then(|target| self.calls.floor_mut(target));
                unless(
                    floor.is_some_and(|floor| floor.ask_position(view!(self))),
                    "you are not in a queue",
                )?;
            }
            Command::Select { group } => {
                let group_id = self.calls.find_group(&group)?;
                self.set_affiliation(group_id, true, None);
                self.select(group_id);
                self.ptt.scanner.chosen = Some(group_id);
                self.turn_button(None);
                self.ptt.destination.confirm(&mut self.fx);
            }
            Command::Affiliate { group, user } => match another(user) {
                Some(user) => self.remote.instruct(
                    view!(self),
                    &mut self.fx,
                    user,
                    Action::Affiliate(group),
                )?,
                None => self.set_affiliation(self.calls.find_group(&group)?, true, None),
            },
            Command::Deaffiliate { group, user } => match another(user) {
                Some(user) => self.remote.instruct(
                    view!(self),
                    &mut self.fx,
                    user,
                    Action::Deaffiliate(group),
                )?,
                None => self.set_affiliation(self.calls.find_group(&group)?, false, None),
            },
            Command::SignOut { user } => match another(user) {
                Some(user) => {
                    self.remote.instruct(view!(self), &mut self.fx, user, Action::SignOut)?
                }
                None => self.sign_out(None),
            },

            Command::Text { text, group, user } => self.write_text(&text, group, user)?,
            Command::MarkRead { ids } => self.texts.mark_read(view!(self), &mut self.fx, &ids),
            Command::SetStatus { status } => self.set_status(status)?,
            Command::Call { user, mode, emergency } => self.call(&user, mode, emergency)?,
            Command::Answer => {
                unless(self.calls.private.answer(view!(self), &mut self.fx), "no call is ringing")?;
            }
            Command::Reject => {
                let ringing = self.calls.private.engaged().is_none();
                unless(
                    ringing
                        && self.calls.private.hang_up(view!(self), &mut self.fx, CallEnd::Rejected),
                    "no call is ringing",
                )?;
            }
            Command::HangUp => {
                self.ptt.destination.confirm(&mut self.fx);
                let has_ended =
                    self.calls.private.hang_up(view!(self), &mut self.fx, CallEnd::HungUp);
                unless(has_ended, "there is no private call")?;
            }

            Command::CancelAlert { user } => self.emergency.alerts.cancel(
                view!(self),
                &mut self.fx,
                &user.unwrap_or(own),
                &mut self.emergency.cancellations,
            )?,
            Command::DismissAlerts { user: Some(user) } => {
                self.emergency.alerts.dismiss(view!(self), &mut self.fx, &user)?
            }
            Command::AnswerAlert { user } => {
                self.emergency.alerts.answer(view!(self), &mut self.fx, &user)?
            }
            Command::TalkTo { user: Some(user) } => self.talk_to(&user)?,
            Command::TalkTo { user: None } => self.turn_button(None),
            Command::ForgetAlert { user } => {
                self.emergency.alerts.forget(view!(self), &mut self.fx, &user)?
            }
            Command::CancelEmergency { group } => self.calls.cancel_emergency(
                view!(self),
                &mut self.fx,
                group.as_deref(),
                &mut self.emergency.cancellations,
            )?,

            Command::Acknowledge => {
                let now = self.now;
                let asked = self
                    .calls
                    .talkgroups
                    .iter_mut()
                    .fold(false, |asked, talkgroup| talkgroup.acknowledge(now) | asked);
                unless(asked, "nobody awaits your acknowledgement")?;
            }
            Command::Proceed => {
                let waited = self
                    .calls
                    .talkgroups
                    .iter_mut()
                    .any(|talkgroup| talkgroup.proceed(view!(self), &mut self.fx));
                unless(waited, "no acknowledgements are awaited")?;
            }
            Command::SetAcknowledgement(settings) => {
                let group_id = self.calls.find_group(&settings.group)?;
                let talkgroup = self.calls.talkgroup_mut(group_id).ok_or(CommandError::NoGroup)?;
                talkgroup.set_acknowledgement(view!(self), &mut self.fx, settings)?;
            }

            Command::ShareLocation { on } => {
                if !on {
                    self.local().require(Right::WithholdLocation)?;
                }
                self.account
                    .choose(&mut self.fx, |preferences| preferences.location_withheld = !on);
                self.position.fire(Trigger::SignIn);
                self.tell_mesh(Change::Condition);
            }
            Command::CallTone { on } => {
                self.account.choose(&mut self.fx, |preferences| preferences.call_tone_off = !on)
            }
            Command::AlertStyle { style } => {
                if !self.local().profile.config.user.emergency.alert_styles.contains(&style) {
                    return Err(CommandError::AlertStyle(style));
                }
                self.account
                    .choose(&mut self.fx, |preferences| preferences.alert_style = Some(style));
            }
            Command::DirectPath { on } => {
                self.local().require(Right::ChoosePath)?;
                unless(
                    !on || self.mesh.paths().has_radio(),
                    "this handset runs without a direct path",
                )?;
                self.account.choose(&mut self.fx, |preferences| preferences.direct_path = on);
                self.update_path();
            }
        }
        Ok(())
    }

    fn write_text(
        &mut self,
        text: &str,
        group: Option<String>,
        user: Option<String>,
    ) -> Result<(), CommandError> {
        let to = match (group, user) {
            (Some(_), Some(_)) => {
                return Err(CommandError::Unfit("a text goes to a group or to a user, not both"));
            }
            (Some(group), None) => Addressee::Group(self.calls.find_group(&group)?.tag),
            (None, Some(user))
                if self.local().member.may_call(self.local().user_named(&user).id) =>
            {
                Addressee::User(user)
            }
            (None, Some(user)) => return Err(CommandError::NotACallee(user)),
            (None, None) => Addressee::Group(
                self.calls.selected(self.local()).ok_or(CommandError::NoGroup)?.tag,
            ),
        };
        self.texts.write(view!(self), &mut self.fx, to.clone(), text)?;
        // Receipts and replies reach only those who listen to the group.
        if let Addressee::Group(tag) = to {
            self.set_affiliation(self.local().member.fleet().group(tag), true, None);
        }
        Ok(())
    }

    fn call(&mut self, user: &str, mode: CallMode, emergency: bool) -> Result<(), CommandError> {
        let user = &self.local().user_named(user);
        if emergency && !self.emergency.is_active() {
            self.local().require(Right::EmergencyCall)?;
        }
        // Calling the same user again as an emergency upgrades the call.
        if !(emergency && self.calls.private.engaged().is_some_and(|call| call.peer() == user)) {
            self.calls.private.place(
                view!(self),
                &mut self.fx,
                user,
                mode,
                emergency || self.emergency.is_active(),
            )?;
            if self.emergency.is_active() {
                self.calls.private.set_purpose(Purpose::WithCasualty);
            }
        }
        if emergency && let Some(call) = self.calls.private.engaged() {
            self.begin_emergency_call(Target::Private(call.number));
        }
        Ok(())
    }
}
