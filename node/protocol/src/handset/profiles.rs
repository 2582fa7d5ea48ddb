//! What a new profile, a sign-in or a restart means for each layer.

use rand::RngExt;

use super::{Handset, view};
use crate::account::Installed;
use crate::api::{CallEnd, CommandError, Event};
use crate::base::crypto::Signed;
use crate::base::ids::ReplayMark;
use crate::base::time::Time;
use crate::call::Target;
use crate::emergency::Emergencies;
use crate::emergency::own::OwnAlert;
use crate::env::output::ToStore;
use crate::env::saved::SavedState;
use crate::keys::credentials::send_own_credential;
use crate::link::send::Sender;
use crate::mesh::Change;
use crate::profile::Right;
use crate::profile::{Profile, ProfileUpdate, UpdateAction};
use crate::wire::ext::emergency::Declaration;
use crate::wire::frame::TrafficClass;

/// This many of the newest cancellations outlast a restart. Those of alerts are all kept too.
const SAVED_CANCELLATIONS: usize = 64;

impl Handset {
    /// Takes profiles and updates that were installed while the handset runs.
    pub fn handle_installed(
        &mut self,
        now: Time,
        profiles: Vec<Profile>,
        updates: &[Signed<ProfileUpdate>],
    ) {
        self.step(now, |handset| {
            for profile in profiles {
                handset.install(profile);
            }
            handset.store_updates(updates);
        });
    }

    fn install(&mut self, profile: Profile) {
        let Some(new) = self.account.install(profile) else { return };
        self.link.directory.adopt(&new.profile);
        if new.member.user != self.local().member.user {
            return;
        }
        let serial = new.member.serial();
        if new.member.keys() == self.local().member.keys() {
            self.account.renew(new);
            self.link.sender.rekey(self.account.local());
            self.apply_profile();
            send_own_credential(self.account.local(), &mut self.fx, TrafficClass::Control, None);
        } else {
            self.switch_to(new);
        }
        self.fx.emit(Event::ProfileUpdated { serial });
    }

    /// Takes updates to pass on. Their signatures were checked when they were installed or heard.
    pub(super) fn store_updates(&mut self, updates: &[Signed<ProfileUpdate>]) {
        for signed in updates {
            if let Some(update) = signed.unverified() {
                self.updates.store(signed, &update);
                self.apply_update(&update);
            }
        }
        self.updates.offer(view!(self), &mut self.fx, true);
    }

    /// Learns the credential in a verified update, and carries the update out if it is for one of
    /// our profiles.
    pub(super) fn apply_update(&mut self, update: &ProfileUpdate) {
        if let UpdateAction::Adopt { credential, .. } = &update.action {
            self.link.directory.learn_trusted(credential);
        }
        let is_addressed = |one: &&Installed| {
            one.member.device == update.to && one.member.serial() < update.serial
        };
        let Some(old) = self.account.installed().iter().find(is_addressed) else { return };
        let old = old.profile.clone();
        if update.action == UpdateAction::Erase {
            self.fx.output_state(self.saved_state().without_secrets());
            self.sign_out(None);
            self.run_scanner();
            self.account.erase(&mut self.fx);
        } else if let Some(profile) =
            Profile::from_action(&update.action, &old.secret, old.authority)
        {
            if profile.forgets_revocations_of(&old) {
                // Its new revocations still count, but not its keys.
                self.link.directory.adopt(&profile);
                return self.key_check.handle_forgetful_issue(update.serial);
            }
            let profile = Profile { peers: old.peers.clone(), ..profile };
            self.fx.store(ToStore::Profile(Box::new(profile.clone())));
            self.install(profile);
        }
    }

    /// Draws a new session, and so a new short address. To its peers, the handset has then restarted.
    pub(super) fn renew_session(&mut self) {
        let session = self.fx.rng().random();
        self.change_session(session);
    }

    pub(super) fn change_session(&mut self, session: u64) {
        self.account.change_session(session);
        self.link.sender = Sender::new(self.account.local(), session);
        self.mark_own_session();
        self.tell_mesh(Change::Session);
    }

    /// Our own frames, if they are replayed to a later session, must not pass for a twin's.
    pub(super) fn mark_own_session(&mut self) {
        let own = ReplayMark {
            device: self.local().node.device,
            session: self.link.sender.session,
            counter: u64::MAX,
        };
        self.link.replay.restore(own);
        let clock_ms = self.local().clock_ms(self.now);
        self.fx.store(ToStore::Mark { mark: own, clock_ms, at: self.now });
    }

    /// Starts to use the account's profile, under the sender's session.
    pub(super) fn begin_session(&mut self) {
        self.mark_own_session();
        for one in self.account.installed() {
            self.link.directory.adopt(&one.profile);
        }
        self.apply_profile();
        if self.local().signed_in {
            self.account.sign_in(&mut self.fx);
        }
    }

    fn apply_profile(&mut self) {
        if let Some(Target::Group(held)) = self.ptt.button.target()
            && self.local().group(held).is_none()
        {
            self.cut_press(Target::Group(held));
        }
        self.calls.apply_profile(view!(self), &mut self.fx);
        self.position.forget_sealed();
        self.key_check.reset();
        self.update_path();
    }

    fn switch_to(&mut self, new: Installed) {
        self.leave_calls();
        // The last frames of the old profile go out under its keys.
        self.transmit();
        let declarations = self.saved_declarations();
        let session = self.fx.rng().random();
        self.account.switch_to(self.now, new, session);
        self.link.sender = Sender::new(self.account.local(), session);
        self.calls.leave_groups(view!(self), &mut self.fx);
        self.begin_session();
        self.restore_declarations(&declarations);
        self.tell_mesh(Change::User);
        send_own_credential(self.account.local(), &mut self.fx, TrafficClass::Control, None);
    }

    fn leave_calls(&mut self) {
        if let Some(target) = self.ptt.button.target() {
            self.cut_press(target);
        }
        self.calls.private.hang_up(view!(self), &mut self.fx, CallEnd::Left);
        self.calls.private.handle_timeout(view!(self), &mut self.fx);
        self.emergency.alerts.end_sign_in();
        self.texts.end_sign_in();
        self.fx.save_state();
    }

    pub(super) fn sign_in(&mut self, user: &str, pin: Option<&str>) -> Result<(), CommandError> {
        let wanted = self.account.find(user)?.clone();
        let is_same_user = user == self.local().member.user.name;
        if is_same_user && self.local().signed_in {
            return Ok(());
        }
        // An alert that has no name yet is taken to be that of whoever signs in.
        let takes_alert = self.emergency.own.is_temporary() && wanted.member.may(Right::Alert);
        if !is_same_user && self.emergency.is_active() && !takes_alert {
            return Err(CommandError::Unfit(
                "this handset is in the emergency state; cancel that first",
            ));
        }
        self.account.check_pin(self.now, &mut self.fx, &wanted, pin)?;
        self.sign_out(None);
        if !is_same_user {
            let Emergencies { own, cancellations, .. } = &mut self.emergency;
            own.hand_over(view!(self), &mut self.fx, &wanted.member, cancellations);
            self.switch_to(wanted);
            self.emergency.alerts.change_user();
        }
        self.texts.wake(self.now);
        self.account.sign_in(&mut self.fx);
        self.emergency.alerts.begin_sign_in(self.now);
        if is_same_user {
            self.emergency.own.give_name(self.now);
        } else if takes_alert {
            self.raise_alert(false)?;
            self.run_own_alert();
        }
        Ok(())
    }

    /// Signs the user out, and ends their press and their private call. Their own emergency alert
    /// stays active, and is still repeated. `by` is the dispatcher who ordered it, if one did.
    pub(super) fn sign_out(&mut self, by: Option<String>) {
        if self.local().signed_in {
            self.leave_calls();
            self.account.sign_out(&mut self.fx, by);
        }
    }

    pub(super) fn saved_state(&self) -> SavedState {
        let local = self.local();
        let Emergencies { own, alerts, cancellations } = &self.emergency;
        SavedState {
            user: Some(local.member.name()),
            signed_out: !local.signed_in,
            emergency: own.state.clone(),
            private_call: self.ptt.destination.private_call(self.now),
            declarations: self.saved_declarations(),
            alerts: alerts.save(view!(self), cancellations),
            texts: self.texts.save(view!(self)),
            users: self.account.all_preferences(),
        }
    }

    fn saved_declarations(&self) -> Vec<Signed<Declaration>> {
        let cancellations = self.emergency.cancellations.all();
        let newest = &cancellations[cancellations.len().saturating_sub(SAVED_CANCELLATIONS)..];
        let of_groups =
            self.calls.talkgroups.iter().flat_map(|talkgroup| talkgroup.emergency.signed());
        newest.iter().map(|known| &known.signed).chain(of_groups).cloned().collect()
    }

    /// Takes up the emergencies that the last start stored.
    pub(super) fn restore(&mut self, saved: SavedState) {
        for credential in saved.alerts.credentials.iter().chain(&saved.texts.credentials) {
            self.link.directory.learn(credential);
        }
        if let Some(fix) = saved.alerts.own_fix {
            self.position.restore(fix, self.now);
        }
        let is_same_user = saved.user.as_ref() == Some(&self.local().member.user.name);
        let Emergencies { own, alerts, cancellations } = &mut self.emergency;
        *own = OwnAlert::restored(saved.emergency, self.now);
        alerts.restore(view!(self), &mut self.fx, saved.alerts, cancellations, is_same_user);
        if self.emergency.is_active() {
            self.position.wake();
        }
        if let Some(user) = saved.private_call.filter(|_| is_same_user) {
            self.ptt.destination.restore(self.now, &mut self.fx, user);
        }
        self.texts.restore(view!(self), saved.texts);
        self.restore_declarations(&saved.declarations);
    }

    fn restore_declarations(&mut self, declarations: &[Signed<Declaration>]) {
        for signed in declarations {
            let Some(declaration) = signed.unverified() else { continue };
            self.emergency.cancellations.learn(view!(self), &mut self.fx, signed, &declaration);
            for talkgroup in &mut self.calls.talkgroups {
                talkgroup.emergency.recall(
                    view!(self),
                    &mut self.fx,
                    &talkgroup.group,
                    signed,
                    &declaration,
                );
            }
        }
        self.apply_signals();
    }
}
