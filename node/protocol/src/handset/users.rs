//! Profiles: signing in and out, taking on a newer one, and what is remembered of each user.

use std::sync::Arc;

use rand::RngExt;

use super::transmit::Sender;
use super::{Handset, SetupError, Target};
use crate::api::{CallEnd, Event, Refusal};
use crate::call::channel::Channel;
use crate::crypto::Signed;
use crate::emergency::notice::Notice;
use crate::ids::{NameTag, Station};
use crate::link::frame::Class;
use crate::link::sessions::HighWater;
use crate::memory::Memory;
use crate::output::Output;
use crate::profile::{Credential, Order, Parcel, Profile, Trigger};
use crate::time::Time;
use crate::tone::Tone;

/// The newest cancellations of any kind that outlast a restart. Those of alerts are all kept too.
const REMEMBERED_CANCELLATIONS: usize = 64;

#[derive(Clone)]
pub(super) struct Installed {
    pub profile: Arc<Profile>,
    pub credential: Arc<Credential>,
}

impl Installed {
    pub(super) fn new(profile: Profile) -> Option<Installed> {
        Some(Installed {
            credential: Arc::new(profile.verified_credential()?),
            profile: Arc::new(profile),
        })
    }
}

fn names(installed: &[Installed]) -> String {
    installed.iter().map(|one| one.credential.user.as_str()).collect::<Vec<_>>().join(", ")
}

/// The profile to start with, and whether its user is signed in. A restart signs nobody out.
pub(super) fn choose<'a>(
    installed: &'a [Installed],
    user: Option<&str>,
    memory: &Memory,
) -> Result<(&'a Installed, bool), SetupError> {
    let named = |user: &str| installed.iter().find(|one| one.credential.user == user);
    let unknown =
        |user: &str| SetupError::UnknownUser { user: user.to_owned(), installed: names(installed) };
    let last = memory.user.as_deref().and_then(named);
    let first = installed.first().ok_or(SetupError::NoProfile)?;
    let wanted = user.map(|user| named(user).ok_or_else(|| unknown(user))).transpose()?;
    // An emergency belongs to the user who raised it.
    let chosen = last.filter(|_| memory.emergency.is_some()).or(wanted).or(last).unwrap_or(first);
    let is_last = memory.user.as_ref() == Some(&chosen.credential.user);
    let open = chosen.profile.assignment.user.pin.is_none() && (!is_last || user.is_some());
    Ok((chosen, open || is_last && !memory.signed_out))
}

impl Handset {
    /// Takes profiles and parcels that were installed while the handset runs.
    pub fn handle_installed(
        &mut self,
        now: Time,
        profiles: Vec<Profile>,
        parcels: &[Signed<Parcel>],
    ) {
        self.step(now, |handset| {
            profiles.into_iter().for_each(|profile| _ = handset.install(profile));
            handset.stock_parcels(parcels);
        });
    }

    /// Tells whether the profile was news. An older one rolls nothing back.
    fn install(&mut self, profile: Profile) -> bool {
        let Some(new) = Installed::new(profile)
            .filter(|new| new.profile.authority == self.cx.profile.authority)
        else {
            return false;
        };
        let same_user = |one: &Installed| one.credential.user == new.credential.user;
        match self.installed.iter().position(same_user) {
            Some(index) if self.installed[index].credential.serial >= new.credential.serial => {
                return false;
            }
            Some(index) => self.installed[index] = new.clone(),
            None => self.installed.push(new.clone()),
        }
        self.cx.directory.adopt(&new.profile);
        if new.credential.user == self.cx.credential.user {
            let serial = new.credential.serial;
            if new.credential.keys == self.cx.credential.keys {
                self.sender.rekey(&new.profile, &new.credential);
                (self.cx.profile, self.cx.credential) = (new.profile, new.credential);
                self.apply_profile();
                self.cx.introduce(Class::Control, None);
            } else {
                self.switch_to(new);
            }
            self.cx.tell(Event::ProfileUpdated { serial });
        }
        true
    }

    /// These were checked when they were installed or heard.
    pub(super) fn stock_parcels(&mut self, parcels: &[Signed<Parcel>]) {
        for (signed, parcel) in
            parcels.iter().filter_map(|signed| Some((signed, signed.unverified()?)))
        {
            self.courier.stock(&mut self.cx, signed, &parcel);
            self.obey_parcel(&parcel);
        }
        self.courier.offer(&mut self.cx, true);
    }

    pub(super) fn obey_parcel(&mut self, parcel: &Parcel) {
        let is_for = |one: &&Installed| {
            one.credential.keys.identity() == parcel.to && one.credential.serial < parcel.serial
        };
        let Some(Installed { profile: old, .. }) = self.installed.iter().find(is_for).cloned()
        else {
            return;
        };
        if parcel.order == Order::Erase {
            self.sign_out(None);
            self.scan();
            self.erased = true;
            self.cx.outputs.push_back(Output::Erase);
            self.cx.tell(Event::Erased);
        } else if let Some(profile) = Profile::from_order(&parcel.order, &old.secret, old.authority)
        {
            let profile = Profile { peers: old.peers.clone(), ..profile };
            self.cx.outputs.push_back(Output::StoreProfile(Box::new(profile.clone())));
            self.install(profile);
        }
    }

    /// Starts to use the profile in the context, under the sender's session.
    pub(super) fn begin_session(&mut self) {
        // Our own frames, played back to a later start, must not pass for a twin's.
        let own = HighWater {
            identity: self.cx.me.identity,
            session: self.sender.session,
            counter: u64::MAX,
        };
        self.sessions.restore(own);
        self.cx.outputs.push_back(Output::Heard { mark: own, clock_ms: 0, at: self.cx.started });
        for one in &self.installed {
            self.cx.directory.adopt(&one.profile);
        }
        self.apply_profile();
        self.locked_until = self.cx.now + self.cx.timers().pin_lockout;
        if self.cx.signed_in {
            self.tell_signed_in();
        }
    }

    /// Brings the groups in line with the profile, and leaves calls in progress alone.
    fn apply_profile(&mut self) {
        let profile = self.cx.profile.clone();
        let groups = &profile.assignment.groups;
        let is_kept =
            |channel: &Channel| groups.iter().any(|group| group.name == channel.group.name);
        while let Some(index) = self.channels.iter().position(|channel| !is_kept(channel)) {
            self.cut_press(Target::Group(self.channels[index].tag));
            self.channels.remove(index).end_call(&mut self.cx, CallEnd::Left);
        }
        let mut old = std::mem::take(&mut self.channels);
        for group in groups {
            let kept = old
                .iter()
                .position(|channel| channel.group.name == group.name)
                .map(|index| old.remove(index));
            let mut channel = kept.unwrap_or_else(|| Channel::new(&mut self.cx, group.clone()));
            channel.reconfigure(group.clone());
            channel.affiliated = self
                .cx
                .choices
                .affiliated
                .get(&group.name)
                .copied()
                .unwrap_or(group.affiliated_at_start);
            self.channels.push(channel);
        }
        self.cx.locator.forget_sealed();
        self.key_check.reset();
        self.follow_path();
    }

    fn switch_to(&mut self, Installed { profile, credential }: Installed) {
        self.leave_calls();
        self.flush();
        let notices = self.memory().notices;
        let cx = &mut self.cx;
        self.others_choices.insert(cx.credential.user.clone(), std::mem::take(&mut cx.choices));
        cx.choices = self.others_choices.remove(&credential.user).unwrap_or_default();
        self.sender = Sender::new(&profile, &credential, cx.rng.random());
        cx.started = cx.now;
        cx.me = Station::new(credential.keys.identity(), self.sender.session);
        (cx.profile, cx.credential) = (profile, credential);
        self.channels.iter_mut().for_each(|channel| channel.end_call(cx, CallEnd::Left));
        self.channels.clear();
        self.begin_session();
        self.recall(&notices);
        self.cx.introduce(Class::Control, None);
    }

    fn leave_calls(&mut self) {
        if let Some(target) = self.button.target() {
            self.cut_press(target);
        }
        self.private.hang_up(&mut self.cx, CallEnd::Left);
        self.private.tick(&mut self.cx);
        self.alerts.end_sign_in(self.cx.now);
        self.cx.memory_changed = true;
    }

    pub(super) fn sign_in(&mut self, user: &str, pin: Option<&str>) -> Result<(), Refusal> {
        let no_profile =
            || Refusal::NoProfile { user: user.to_owned(), installed: names(&self.installed) };
        let wanted = self
            .installed
            .iter()
            .find(|one| one.credential.user == user)
            .cloned()
            .ok_or_else(no_profile)?;
        let same = user == self.cx.credential.user;
        if same && self.cx.signed_in {
            return Ok(());
        } else if !same && self.alert.in_emergency() {
            return Err(Refusal::Unfit(
                "this handset is in the emergency state; cancel that first",
            ));
        }
        if let Some(expected) = &wanted.profile.assignment.user.pin {
            let (now, lockout) = (self.cx.now, self.cx.timers().pin_lockout);
            let choices = if same {
                &mut self.cx.choices
            } else {
                self.others_choices.entry(user.to_owned()).or_default()
            };
            if choices.wrong_pins >= expected.attempts && now < self.locked_until {
                return Err(Refusal::Locked { seconds: (self.locked_until - now).as_secs() + 1 });
            }
            let right = expected.is(pin.ok_or(Refusal::PinNeeded)?);
            choices.wrong_pins = if right { 0 } else { choices.wrong_pins.saturating_add(1) };
            self.cx.memory_changed = true;
            if !right {
                self.locked_until = now + lockout;
                return Err(Refusal::WrongPin {
                    left: expected.attempts.saturating_sub(choices.wrong_pins),
                });
            }
        }
        self.sign_out(None);
        if !same {
            self.switch_to(wanted);
            self.alerts.change_user();
        }
        self.signed_out_by = None;
        self.cx.signed_in = true;
        self.tell_signed_in();
        Ok(())
    }

    fn tell_signed_in(&mut self) {
        self.cx.memory_changed = true;
        self.cx.locator.fire(Trigger::SignIn);
        self.cx.tell(Event::SignedIn { user: self.cx.credential.user.clone() });
    }

    /// Signs the user out, and ends their press and their private call. Their own alert is still
    /// repeated. `by` is the dispatcher who ordered it, if one did.
    pub(super) fn sign_out(&mut self, by: Option<String>) {
        if std::mem::take(&mut self.cx.signed_in) {
            self.leave_calls();
            if by.is_some() {
                self.cx.sound(Tone::EndedByAnother);
            }
            self.signed_out_by.clone_from(&by);
            self.cx.tell(Event::SignedOut { user: self.cx.credential.user.clone(), by });
        }
    }

    pub(super) fn selected(&self) -> Option<NameTag> {
        let mut affiliated = self.channels.iter().filter(|channel| channel.affiliated);
        let chosen = affiliated
            .clone()
            .find(|channel| self.cx.choices.selected.as_ref() == Some(&channel.group.name));
        chosen.or(affiliated.next()).map(|channel| channel.tag)
    }

    pub(super) fn set_affiliation(&mut self, tag: NameTag, affiliated: bool, by: Option<String>) {
        if !affiliated {
            self.cut_press(Target::Group(tag));
        }
        let selected = self.selected();
        let changes =
            |channel: &&mut Channel| channel.tag == tag && channel.affiliated != affiliated;
        let Some(channel) = self.channels.iter_mut().find(changes) else { return };
        channel.affiliated = affiliated;
        self.cx.choices.affiliated.insert(channel.group.name.clone(), affiliated);
        self.cx.memory_changed = true;
        let groups = self
            .channels
            .iter()
            .filter(|channel| channel.affiliated)
            .map(|channel| channel.group.name.clone());
        self.cx.tell(Event::Affiliations { groups: groups.collect(), by });
        // Joining a group must not move the button to it; leaving the selected one has to.
        let kept = selected.filter(|selected| affiliated || *selected != tag);
        if let Some(now_selected) = kept.or(self.selected()) {
            self.set_selected(now_selected, kept.is_none());
        }
    }

    pub(super) fn set_selected(&mut self, tag: NameTag, tell: bool) {
        self.cx.choices.selected = self.channel(tag).map(|channel| channel.group.name.clone());
        self.cx.memory_changed = true;
        if let Some(group) = self.cx.choices.selected.clone().filter(|_| tell) {
            self.cx.tell(Event::Selected { group });
        }
    }

    pub(super) fn memory(&self) -> Memory {
        let mut users = self.others_choices.clone();
        users.insert(self.cx.credential.user.clone(), self.cx.choices.clone());
        let cancellations: Vec<_> =
            self.cancellations.all().into_iter().map(|known| &known.signed).collect();
        let newest = cancellations.rchunks(REMEMBERED_CANCELLATIONS).next().unwrap_or_default();
        let boards = self.channels.iter().flat_map(|channel| channel.board.signed());
        Memory {
            user: Some(self.cx.credential.user.clone()),
            signed_out: !self.cx.signed_in,
            emergency: self.alert.state.clone(),
            notices: newest.iter().copied().chain(boards).cloned().collect(),
            alerts: self.alerts.save(&self.cx, &self.cancellations, self.alert.in_emergency()),
            users,
        }
    }

    pub(super) fn recall(&mut self, notices: &[Signed<Notice>]) {
        for (signed, notice) in
            notices.iter().filter_map(|signed| Some((signed, signed.unverified()?)))
        {
            self.cancellations.learn(&mut self.cx, signed, &notice);
            for channel in &mut self.channels {
                channel.board.recall(&mut self.cx, &channel.group, signed, &notice);
            }
        }
    }
}
