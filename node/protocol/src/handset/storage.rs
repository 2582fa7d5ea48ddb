//! What a handset keeps across a restart, and which rows it keeps that in.
//!
//! Texts and people are many, so they store each change themselves. The rest is small, and is put
//! together whenever something in it has changed. Only the rows that differ are then written.

use std::time::Duration;

use super::{Handset, view};
use crate::api::Subject;
use crate::base::crypto::Signed;
use crate::base::time::{Time, secs};
use crate::emergency::Emergencies;
use crate::emergency::alerts::Alerts;
use crate::emergency::own::OwnAlert;
use crate::env::calendar::{Boot, Calendar};
use crate::env::rows::{Restorer, SavedState};
use crate::env::saved::{ACCOUNT_ROW, COUNT_ROW, DECLARATIONS_ROW, FIX_ROW, RUN_ROW, SavedAccount};
use crate::env::saved_alerts::{SavedFix, WORDS_ROW};
use crate::people::People;
use crate::profile::Visibility;
use crate::wire::ext::emergency::Declaration;

/// This many of the newest cancellations outlast a restart. Those of alerts are all kept too.
const SAVED_CANCELLATIONS: usize = 64;
/// The count of time goes with every change, and is stored this often without one.
const COUNT_EVERY: Duration = secs(300);

pub(super) fn restore_calendar(now: Time, boot: Option<Boot>, rows: &mut Restorer) -> Calendar {
    Calendar::resume(now, boot, rows.all(RUN_ROW), rows.one(COUNT_ROW))
}

impl Handset {
    /// Stores the ages that are otherwise stored only now and then, because the driver will stop.
    pub fn prepare_to_stop(&mut self, now: Time) {
        self.step(now, |handset| {
            handset.note_people();
            handset.people.store(handset.now, &mut handset.fx, true);
            handset.fx.save_state();
        });
    }

    /// Puts out the rows that this step has changed.
    pub(super) fn store_changes(&mut self) {
        if self.fx.take_must_save() && !self.account.is_erased() {
            self.save_small_rows(self.small_rows());
        }
        if self.fx.has_changed_rows() || self.now >= self.count_at {
            self.count_at = self.now + COUNT_EVERY;
            self.fx.save_row(COUNT_ROW.to_owned(), &self.local().calendar.count_ms(self.now));
            self.fx.output_rows();
        }
    }

    fn save_small_rows(&mut self, rows: SavedState) {
        self.fx.change_rows(self.small_rows.changes_to(&rows));
        self.small_rows = rows;
    }

    /// Deletes all that a finder must not learn, because the handset has been reported lost.
    pub(super) fn erase_secrets(&mut self) {
        self.texts.erase(view!(self), &mut self.fx);
        self.people.erase(&mut self.fx);
        let mut rows = self.small_rows();
        rows.0.retain(|key, _| key != FIX_ROW && !key.starts_with(WORDS_ROW));
        self.save_small_rows(rows);
    }

    fn small_rows(&self) -> SavedState {
        let local = self.local();
        let Emergencies { own, alerts, cancellations } = &self.emergency;
        let mut rows = SavedState::default();
        let account = SavedAccount {
            user: Some(local.member.name()),
            signed_out: !local.signed_in,
            emergency: own.state.clone(),
            private_call: self.ptt.destination.private_call(self.now),
            users: self.account.all_preferences(),
        };
        rows.put(ACCOUNT_ROW, &account);
        rows.put(DECLARATIONS_ROW, &self.saved_declarations());
        let fix = self.position.save(local, self.now);
        rows.put(FIX_ROW, &fix.filter(|_| local.alert_visibility() != Visibility::Nobody));
        for run in local.calendar.runs() {
            rows.put(format!("{RUN_ROW}{}", run.start_ms), run);
        }
        alerts.save(view!(self), cancellations, &mut rows);
        rows
    }

    pub(super) fn saved_declarations(&self) -> Vec<Signed<Declaration>> {
        let cancellations = self.emergency.cancellations.all();
        let newest = &cancellations[cancellations.len().saturating_sub(SAVED_CANCELLATIONS)..];
        let of_groups =
            self.calls.talkgroups.iter().flat_map(|talkgroup| talkgroup.emergency.signed());
        newest.iter().map(|known| &known.signed).chain(of_groups).cloned().collect()
    }

    /// Takes up what the last start stored. Its account and its calendar have been read already.
    pub(super) fn restore(&mut self, account: SavedAccount, mut rows: Restorer) {
        let signers = Alerts::stored_credentials(&mut rows);
        signers.iter().for_each(|credential| _ = self.link.directory.learn(credential));
        if let Some(fix) = rows.one::<Option<SavedFix>>(FIX_ROW) {
            self.position.restore(fix);
        }
        let is_same_user = account.user.as_ref() == Some(&self.local().member.user.name);
        let Emergencies { own, alerts, cancellations } = &mut self.emergency;
        *own = OwnAlert::restored(account.emergency, self.now);
        alerts.restore(view!(self), &mut self.fx, &mut rows, cancellations, is_same_user);
        if self.emergency.is_active() {
            self.position.wake();
        }
        if let Some(user) = account.private_call.filter(|_| is_same_user) {
            self.ptt.destination.restore(self.now, &mut self.fx, user);
        }
        let declarations: Vec<_> = rows.one(DECLARATIONS_ROW);
        self.small_rows = std::mem::take(&mut rows.taken);
        self.small_rows.0.remove(COUNT_ROW);

        let authors = self.texts.restore(view!(self), &mut rows);
        authors.iter().for_each(|credential| _ = self.link.directory.learn(credential));
        self.people = People::restored(&mut rows);
        self.restore_declarations(&declarations);
        if let [first, ..] = &rows.unreadable[..] {
            let count = rows.unreadable.len();
            let message = format!(
                "{count} of the stored rows cannot be read, such as {first}; starting without them"
            );
            self.fx.warn(Subject::Forgotten, message);
        }
    }

    pub(super) fn restore_declarations(&mut self, declarations: &[Signed<Declaration>]) {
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
