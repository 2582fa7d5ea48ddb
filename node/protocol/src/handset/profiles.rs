//! What a new profile or a sign-in means for each layer.

use rand::RngExt;

use super::{Handset, view};
use crate::account::Installed;
use crate::api::{CallEnd, CommandError, Event};
use crate::base::crypto::Signed;
use crate::base::ids::ReplayMark;
use crate::base::time::Time;
use crate::call::Target;
use crate::emergency::Emergencies;
use crate::env::output::ToStore;
use crate::keys::credentials::send_own_credential;
use crate::link::send::Sender;
use crate::mesh::Change;
use crate::profile::Right;
use crate::profile::{Profile, ProfileUpdate, UpdateAction};
use crate::wire::frame::TrafficClass;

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
            self.sign_out(None);
            self.run_scanner();
            self.erase_secrets();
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
        self.note_people();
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
        self.texts.change_user(self.now);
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
        self.texts.change_user(self.now);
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
}
