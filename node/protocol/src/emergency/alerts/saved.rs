//! Stores the alerts that a handset holds, and restores them after a restart.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::answers::Answer;
use super::words::Words;
use super::{Alert, Alerts, HeldRecord};
use crate::base::crypto::Signed;
use crate::base::time::secs;
use crate::emergency::cancellations::{Cancellation, Cancellations};
use crate::emergency::declaration::fleet_of;
use crate::env::effects::Effects;
use crate::env::rows::{Restorer, SavedState};
use crate::env::saved_alerts::{
    CANCELLED_ROW, Display, SIGNERS_ROW, SavedAlert, SavedDeclaration, SavedRecord,
};
use crate::location::peer::PeerPosition;
use crate::mesh::view::View;
use crate::profile::Credential;
use crate::wire::ext::alert::alert_id_of;
use crate::wire::ext::emergency::DeclarationKind;

/// After a restart, a neighbour has this long to say that an alert was cancelled meanwhile, before
/// the alert sounds or is passed on.
const QUIET_AFTER_RESTART: Duration = secs(2);

impl Alerts {
    pub(crate) fn save(
        &self,
        view: View<'_>,
        cancellations: &Cancellations,
        rows: &mut SavedState,
    ) {
        let saved = |known: &Cancellation| SavedDeclaration {
            signed: known.signed.clone(),
            by: known.by.name.clone(),
        };
        let cancelled: Vec<_> = cancellations.of_alerts().map(saved).collect();
        let answers = self.table.values().flat_map(|alert| &alert.answers).map(|it| &it.signed);
        let declarations = answers.chain(cancelled.iter().map(|it| &it.signed));
        let mut signers: BTreeSet<_> =
            declarations.filter_map(|signed| Some(signed.unverified()?.author)).collect();
        signers.extend(self.table.values().map(|alert| alert.sender.device));
        let signers: Vec<_> =
            signers.into_iter().filter_map(|it| view.directory.signed(it)).collect();
        rows.put(SIGNERS_ROW, &signers);
        rows.put(CANCELLED_ROW, &cancelled);
        self.table.values().for_each(|alert| alert.save().put(rows, alert.words.save()));
    }

    /// The directory must be given these before the alerts are restored.
    pub(crate) fn stored_credentials(rows: &mut Restorer) -> Vec<Signed<Credential>> {
        rows.one(SIGNERS_ROW)
    }

    /// `is_same_user` says that the profile in use is the one with which the alerts were stored.
    pub(crate) fn restore(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        rows: &mut Restorer,
        cancellations: &mut Cancellations,
        is_same_user: bool,
    ) {
        for SavedDeclaration { signed, by } in rows.one::<Vec<_>>(CANCELLED_ROW) {
            if let Some(declaration) = signed.unverified()
                && let DeclarationKind::End(declared) = declaration.kind
            {
                let emergency_id = declared.in_fleet(fleet_of(view, &declaration));
                cancellations.keep(
                    fx,
                    Cancellation { emergency_id, signed, by: view.local.user_named(&by) },
                );
            }
        }
        for (saved, words) in SavedAlert::all(rows) {
            let alert = Alert::restore(view, saved, Words::restore(words));
            self.table.insert(alert_id_of(&alert.sender, alert.id), alert);
        }

        if !is_same_user {
            self.change_user();
        }

        if !self.table.is_empty() {
            self.gossip.quiet_until = view.now + QUIET_AFTER_RESTART;
        }
    }
}

impl Alert {
    fn save(&self) -> SavedAlert {
        let saved_record = |record: &HeldRecord| SavedRecord {
            signed: record.signed.clone(),
            signed_at: record.signed_at,
            witness: record.witness.clone(),
        };
        let saved_answer = |answer: &Answer| SavedDeclaration {
            signed: answer.signed.clone(),
            by: answer.user.name.clone(),
        };
        SavedAlert {
            sender: self.sender.to_stored(),
            id: self.id,
            is_own: self.is_own,
            temporary: self.temporary,
            group: self.group.clone(),
            audience: self.audience.clone(),
            raised: self.raised,
            heard: self.heard,
            is_first_hand: self.is_first_hand,
            position: self.position.as_ref().map(PeerPosition::save),
            record: self.record.as_ref().map(saved_record),
            answers: self.answers.iter().map(saved_answer).collect(),
            sender_knows_answer: self.sender_knows_answer,

            display: match &self.shown {
                None => Display::NotShown,
                Some(shown) if shown.is_forgotten => Display::Forgotten,
                Some(shown) if shown.is_dismissed => Display::Dismissed,
                Some(_) => Display::Sounding,
            },
        }
    }

    fn restore(view: View<'_>, saved: SavedAlert, words: Words) -> Alert {
        let has_position = saved.position.is_some();
        let held = |record: SavedRecord| {
            Some(HeldRecord {
                content: record.signed.unverified()?,
                signed: record.signed,
                signed_at: record.signed_at,
                witness: record.witness,
                key_tried_under: None,
                opened_under: has_position.then_some(view.local.member.serial()),
            })
        };
        let record = saved.record.and_then(held);
        let answers = saved
            .answers
            .into_iter()
            .map(|answer| Answer::new(view.local.user_named(&answer.by), answer.signed));
        let mut alert = Alert {
            is_own: saved.is_own,

            temporary: saved.temporary,
            group: saved.group,
            audience: saved.audience,
            heard: saved.heard,
            is_first_hand: saved.is_first_hand,
            position: saved.position.map(PeerPosition::restore),
            record,
            answers: answers.collect(),
            sender_knows_answer: saved.sender_knows_answer,
            words,

            ..Alert::new(
                saved.id,
                Arc::new(view.directory.trust().readmit(saved.sender)),
                saved.raised,
                view.now,
            )
        };
        if saved.display != Display::NotShown {
            let shown = alert.show(view.now + QUIET_AFTER_RESTART);
            shown.is_dismissed = saved.display != Display::Sounding;
            shown.is_forgotten = saved.display == Display::Forgotten;
        }
        alert
    }
}
