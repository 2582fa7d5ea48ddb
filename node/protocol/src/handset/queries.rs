//! Quick answers for the rules of a device, so that none has to build a whole status.

use super::{Handset, view};
use crate::api::AlertStatus;
use crate::api::{CallTarget, CallType, FloorState, PrivateCallState, TextPage, Track};
use crate::base::time::Time;
use crate::call::Target;
use crate::profile::Member;

/// One of the user's groups.
#[derive(Clone, Copy, Debug)]
pub struct GroupChoice<'a> {
    pub name: &'a str,
    pub alias: &'a str,
    pub is_affiliated: bool,
    pub is_selected: bool,
}

impl Handset {
    /// The call that the present press goes to, or that the next one would.
    pub(super) fn target(&self) -> Option<Target> {
        let next =
            || self.calls.default_target(self.local(), CallType::Normal, self.is_in_emergency());
        self.ptt.button.target().or_else(next)
    }

    /// The user's part in the floor that their button is for.
    pub fn floor_state(&self) -> FloorState {
        match self.target() {
            Some(_) if self.ptt.button.is_yielding() => FloorState::Queued,
            Some(_) if self.ptt.button.is_awaiting_setup() => FloorState::Waiting,
            target => {
                let floor = target.and_then(|target| self.calls.floor(target));
                floor.map_or(FloorState::Idle, |floor| floor.own_state())
            }
        }
    }

    /// The call that the button is down for.
    pub fn pressed_for(&self) -> Option<&CallTarget> {
        Some(&self.calls.floor(self.ptt.button.target()?)?.on)
    }

    /// The user whose profile is in use, whether or not they are signed in.
    pub fn owner(&self) -> &str {
        &self.local().member.user.name
    }

    /// Whether this user can sign in.
    pub fn has_profile_of(&self, user: &str) -> bool {
        self.account.find(user).is_ok()
    }

    /// Whether someone's speech is being played.
    pub fn is_playing(&self) -> bool {
        self.ptt.scanner.is_playing()
    }

    /// Whether the user is in the emergency state.
    pub fn is_in_emergency(&self) -> bool {
        self.emergency.is_active()
    }

    /// Whether another's alert is for this user, and has not been silenced.
    pub fn has_sounding_alert(&self) -> bool {
        self.emergency.alerts.sounding().any(|sounds| sounds)
    }

    /// Whether an alert would be heard here.
    pub fn sounds_alerts(&self) -> bool {
        self.local().sounds_alerts()
    }

    /// The alerts on display.
    pub fn alerts(&self) -> Vec<AlertStatus> {
        self.emergency.alerts.statuses(view!(self))
    }

    /// The alias of the casualty to whom the user has turned the talk button.
    pub fn turned_to(&self) -> Option<&str> {
        Some(&self.calls.alert(self.local().preferences.turned_to?)?.alert.alias)
    }

    /// How far the private call has come, if there is one.
    pub fn private_call_state(&self) -> Option<PrivateCallState> {
        self.calls.private.call.as_ref().map(|call| call.status().state)
    }

    /// The groups of the user who is signed in, in their order.
    pub fn groups(&self) -> Vec<GroupChoice<'_>> {
        let selected = self.calls.selected(self.local());
        let talkgroups = self.calls.talkgroups.iter().filter(|_| self.local().signed_in);
        talkgroups
            .map(|talkgroup| GroupChoice {
                name: &talkgroup.group.name,
                alias: &talkgroup.group.alias,
                is_affiliated: talkgroup.affiliated,
                is_selected: Some(talkgroup.id) == selected,
            })
            .collect()
    }

    /// Whether a gateway may pass this talker's speech on. What another gateway says came from
    /// outside, and must not go there again. Of two talkers at once, the one who overrides is passed
    /// on.
    pub fn may_pass_on(&self, talker: &Member) -> bool {
        let talkgroup = self.condition.gateway.and_then(|group| self.calls.talkgroup(group));
        talkgroup.is_some_and(|talkgroup| {
            let [_, overridden] = talkgroup.floor.talkers(view!(self));
            overridden.is_none_or(|overridden| overridden.node.device != talker.device)
                && self.condition.gateways.iter().all(|(_, user)| *user != talker.user)
        })
    }

    /// Where everyone has been, as far as the user who is signed in may see it.
    pub fn tracks(&mut self, now: Time) -> Vec<Track> {
        self.step(now, Handset::note_people);
        self.people.tracks(view!(self))
    }

    /// The last texts of a conversation or of all, up to the one whose ID is `before`.
    pub fn texts(
        &mut self,
        now: Time,
        with: Option<&CallTarget>,
        before: Option<&str>,
    ) -> TextPage {
        self.handle_timeout(now);
        self.texts.page(view!(self), with, before)
    }
}
