//! The installed profiles, who is signed in, the PIN lock-out, and each user's preferences.

mod pin;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::api::{CommandError, Event};
use crate::base::ids::NodeId;
use crate::base::time::Time;
use crate::env::calendar::Calendar;
use crate::env::effects::{Effects, Signal};
use crate::env::local::Attention;
use crate::env::local::Local;
use crate::env::output::ToStore;
use crate::env::saved::{Preferences, SavedAccount};
use crate::env::tone::Tone;
use crate::profile::{Member, Profile, Trigger};

/// Why a handset cannot start.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupError {
    #[error("no usable profile is installed")]
    NoProfile,
    #[error("no profile of {user:?} is installed; these are: {installed}")]
    UnknownUser { user: String, installed: String },
}

/// A profile whose credential has been verified.
#[derive(Clone)]
pub(crate) struct Installed {
    pub profile: Arc<Profile>,
    pub member: Arc<Member>,
}

impl Installed {
    fn new(profile: Profile) -> Option<Installed> {
        let member = Arc::new(profile.member()?);
        Some(Installed { member, profile: Arc::new(profile) })
    }
}

#[derive(Clone)]
pub(crate) struct Account {
    local: Local,
    installed: Vec<Installed>,
    /// The preferences of the users whose profiles are not in use.
    others_preferences: BTreeMap<String, Preferences>,
    /// A user who has used up their PIN attempts must wait until this time.
    locked_until: Time,
    /// The dispatcher who signed the last user out, until someone signs in.
    signed_out_by: Option<String>,
    is_erased: bool,
}

impl Account {
    /// Starts with the profile of `user`, or else with the one that was last in use.
    pub(crate) fn new(
        now: Time,
        profiles: Vec<Profile>,
        user: Option<&str>,
        saved: &SavedAccount,
        calendar: Calendar,
        session: u64,
    ) -> Result<Account, SetupError> {
        let installed: Vec<_> = profiles.into_iter().filter_map(Installed::new).collect();
        let (first, signed_in) = first_profile(&installed, user, saved)?;
        let Installed { profile, member } = first.clone();
        let mut others_preferences = saved.users.clone();
        let locked_until = now + profile.config.timers.pin_lockout;
        let local = Local {
            node: NodeId::new(member.device, session),
            started: now,
            preferences: others_preferences.remove(&member.user.name).unwrap_or_default(),
            signed_in,
            attention: Attention::default(),
            wall_clock: None,
            calendar,
            radio_kbit_s: None,
            member,
            profile,
        };
        Ok(Account {
            local,
            installed,
            others_preferences,
            locked_until,
            signed_out_by: None,
            is_erased: false,
        })
    }

    pub(crate) fn local(&self) -> &Local {
        &self.local
    }

    pub(crate) fn installed(&self) -> &[Installed] {
        &self.installed
    }

    pub(crate) fn find(&self, user: &str) -> Result<&Installed, CommandError> {
        let found = self.installed.iter().find(|one| one.member.user.name == user);
        found.ok_or_else(|| CommandError::NoProfile {
            user: user.to_owned(),
            installed: names(&self.installed),
        })
    }

    pub(crate) fn set_wall_clock(&mut self, now: Time, unix_s: u64) {
        self.local.wall_clock = Some((now, unix_s));
    }

    /// Gives the calendar a reading. If `read` says that it was news, it is stored.
    pub(crate) fn tell_calendar(
        &mut self,
        fx: &mut Effects,
        read: impl FnOnce(&mut Calendar) -> bool,
    ) -> bool {
        let is_news = read(&mut self.local.calendar);
        if is_news {
            fx.save_state();
        }
        is_news
    }

    pub(crate) fn set_attention(&mut self, attention: Attention) {
        self.local.attention = attention;
    }

    pub(crate) fn set_multicast_rate(&mut self, kbit_s: Option<u32>) {
        self.local.radio_kbit_s = kbit_s;
    }

    /// Changes the user's preferences, and has them stored.
    pub(crate) fn choose(&mut self, fx: &mut Effects, change: impl FnOnce(&mut Preferences)) {
        change(&mut self.local.preferences);
        fx.save_state();
    }

    /// The preferences of every user, for the stored state.
    pub(crate) fn all_preferences(&self) -> BTreeMap<String, Preferences> {
        let mut users = self.others_preferences.clone();
        users.insert(self.local.member.name(), self.local.preferences.clone());
        users
    }

    /// Keeps a profile of our authority, and returns it if it is new. An older issue than the one
    /// installed is ignored, so that nothing can be rolled back.
    pub(crate) fn install(&mut self, profile: Profile) -> Option<Installed> {
        let new = Installed::new(profile)?;
        if new.profile.authority != self.local.profile.authority {
            return None;
        }
        match self.installed.iter_mut().find(|one| one.member.user == new.member.user) {
            Some(old) if old.member.serial() >= new.member.serial() => return None,
            Some(old) => *old = new.clone(),
            None => self.installed.push(new.clone()),
        }
        Some(new)
    }

    /// Goes on with a newer issue of the profile in use, which has the same key.
    pub(crate) fn renew(&mut self, new: Installed) {
        debug_assert!(new.member.keys() == self.local.member.keys());
        self.local.profile = new.profile;
        self.local.member = new.member;
    }

    pub(crate) fn change_session(&mut self, session: u64) {
        self.local.node = NodeId::new(self.local.node.device, session);
    }

    /// Changes to a profile with another key. To its peers, the handset has then started anew.
    pub(crate) fn switch_to(&mut self, now: Time, new: Installed, session: u64) {
        let local = &mut self.local;
        self.others_preferences.insert(local.member.name(), std::mem::take(&mut local.preferences));
        local.preferences =
            self.others_preferences.remove(&new.member.user.name).unwrap_or_default();
        local.started = now;
        local.node = NodeId::new(new.member.device, session);
        local.profile = new.profile;
        local.member = new.member;
        self.locked_until = now + local.profile.config.timers.pin_lockout;
    }

    /// Signs in the user whose profile is in use. Their PIN must have been checked.
    pub(crate) fn sign_in(&mut self, fx: &mut Effects) {
        self.signed_out_by = None;
        self.local.signed_in = true;
        fx.save_state();
        fx.signal(Signal::LocationTrigger(Trigger::SignIn));
        fx.emit(Event::SignedIn { user: self.local.member.name() });
    }

    /// `by` is the dispatcher who ordered the sign-out, if one did.
    pub(crate) fn sign_out(&mut self, fx: &mut Effects, by: Option<String>) {
        self.local.signed_in = false;
        fx.save_state();
        if by.is_some() {
            fx.play_tone(Tone::EndedByAnother);
        }
        self.signed_out_by.clone_from(&by);
        fx.emit(Event::SignedOut { user: self.local.member.name(), by });
    }

    pub(crate) fn signed_out_by(&self) -> Option<&String> {
        self.signed_out_by.as_ref()
    }

    /// Has the driver delete every profile. The handset does nothing from then on.
    pub(crate) fn erase(&mut self, fx: &mut Effects) {
        self.is_erased = true;
        fx.store(ToStore::Erase);
        fx.emit(Event::Erased);
    }

    pub(crate) fn is_erased(&self) -> bool {
        self.is_erased
    }
}

fn names(installed: &[Installed]) -> String {
    installed.iter().map(|one| one.member.user.name.as_str()).collect::<Vec<_>>().join(", ")
}

/// Chooses the profile to start with, and says whether its user is signed in. A restart signs
/// nobody out.
fn first_profile<'a>(
    installed: &'a [Installed],
    user: Option<&str>,
    saved: &SavedAccount,
) -> Result<(&'a Installed, bool), SetupError> {
    let named = |user: &str| installed.iter().find(|one| one.member.user.name == user);
    let unknown =
        |user: &str| SetupError::UnknownUser { user: user.to_owned(), installed: names(installed) };
    let last = saved.user.as_deref().and_then(named);
    let first = installed.first().ok_or(SetupError::NoProfile)?;
    let wanted = user.map(|user| named(user).ok_or_else(|| unknown(user))).transpose()?;
    // An emergency belongs to the user who raised it, so that user's profile stays in use.
    let chosen = if saved.emergency.is_some() { last.or(wanted) } else { wanted.or(last) };
    let chosen = chosen.unwrap_or(first);
    let is_last = saved.user.as_ref() == Some(&chosen.member.user.name);
    let open = chosen.profile.config.user.pin.is_none() && (!is_last || user.is_some());
    Ok((chosen, open || is_last && !saved.signed_out))
}
