//! Stores the alerts that a handset holds, and restores them after a restart.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::answers::Answer;
use super::words::Words;
use super::{Alert, Alerts, HeldRecord};
use crate::base::time::{Age, secs};
use crate::emergency::cancellations::{Cancellation, Cancellations};
use crate::emergency::declaration::fleet_of;
use crate::env::effects::Effects;
use crate::env::saved_alerts::{Display, SavedAlert, SavedAlerts, SavedDeclaration, SavedRecord};
use crate::location::peer::PeerPosition;
use crate::mesh::view::View;
use crate::profile::Visibility;
use crate::wire::ext::alert::alert_id_of;
use crate::wire::ext::emergency::DeclarationKind;

/// After a restart, a neighbour has this long to say that an alert was cancelled meanwhile, before
/// the alert sounds or is passed on.
const QUIET_AFTER_RESTART: Duration = secs(2);
/// A clock that says the handset was off for longer is taken to be wrong.
const LONGEST_TIME_OFF_S: u64 = 90 * 86_400;

impl Alerts {
    pub(crate) fn save(&self, view: View<'_>, cancellations: &Cancellations) -> SavedAlerts {
        let saved = |known: &Cancellation| SavedDeclaration {
            signed: known.signed.clone(),
            by: known.by.name.clone(),
        };
        let cancelled: Vec<_> = cancellations.of_alerts().map(saved).collect();
        let standing: Vec<_> = self
            .table
            .iter()
            .map(|(emergency_id, alert)| alert.save(view, emergency_id.id))
            .collect();
        let declarations = standing.iter().flat_map(|alert| &alert.answers).chain(&cancelled);
        let mut signers: BTreeSet<_> = declarations
            .filter_map(|declaration| Some(declaration.signed.unverified()?.author))
            .collect();
        signers.extend(self.table.values().map(|alert| alert.sender.device));
        // While the time off is still to be added, the ages are right for an earlier time of day.
        let unix_s = match self.restored_from {
            Some((unix_s, at)) => Some(unix_s.saturating_add((view.now - at).as_secs())),
            None => view.unix_s(),
        };
        let own_fix = view
            .position
            .save(view.now)
            .filter(|_| view.local.alert_visibility() != Visibility::Nobody);
        let has_ages = own_fix.is_some() || !standing.is_empty();
        SavedAlerts {
            unix_s: if has_ages { unix_s } else { None },
            standing,
            cancelled,
            credentials: signers.into_iter().filter_map(|who| view.directory.signed(who)).collect(),
            own_fix,
        }
    }

    /// `is_same_user` says that the profile in use is the one with which the alerts were stored.
    pub(crate) fn restore(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        saved: SavedAlerts,
        cancellations: &mut Cancellations,
        is_same_user: bool,
    ) {
        for SavedDeclaration { signed, by } in saved.cancelled {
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
        for saved in saved.standing {
            let (id, alert) = (saved.id, Alert::restore(view, saved));
            self.table.insert(alert_id_of(&alert.sender, id), alert);
        }

        if !is_same_user {
            self.change_user();
        }
        self.restored_from = saved.unix_s.map(|unix_s| (unix_s, view.now));
        if !self.table.is_empty() {
            self.gossip.quiet_until = view.now + QUIET_AFTER_RESTART;
        }
    }

    /// Once the time of day is known, adds the time for which the handset was off to every age.
    /// Returns that time in seconds.
    pub(crate) fn add_time_off(&mut self, view: View<'_>) -> Option<u32> {
        let (saved_s, restored) = self.restored_from?;
        let now_s = view.unix_s()?;
        let started_s = now_s.saturating_sub((view.now - restored).as_secs());
        // A board without a battery often starts with an earlier time, and is set right later.
        let off_s = started_s.checked_sub(saved_s)?;
        self.restored_from = None;
        if off_s > LONGEST_TIME_OFF_S {
            return None;
        }
        let off_s = off_s as u32;

        for alert in self.table.values_mut().filter(|alert| alert.is_restored) {
            alert.raised.add(off_s);
            alert.heard.add(off_s);
            if let Some(position) = &mut alert.position {
                position.age.add(off_s);
            }
            if let Some(record) = &mut alert.record {
                record.age.add(off_s);
            }
        }
        Some(off_s)
    }
}

impl Alert {
    fn save(&self, view: View<'_>, id: u32) -> SavedAlert {
        let saved_record = |record: &HeldRecord| SavedRecord {
            signed: record.signed.clone(),
            age_s: record.age.seconds(view.now),
            witness: record.witness.clone(),
        };
        let saved_answer = |answer: &Answer| SavedDeclaration {
            signed: answer.signed.clone(),
            by: answer.user.name.clone(),
        };
        SavedAlert {
            sender: self.sender.to_stored(),
            id,
            is_own: self.is_own,
            temporary: self.temporary,
            group: self.group.clone(),
            audience: self.audience.clone(),
            age_s: self.raised.seconds(view.now),
            heard_s: self.heard.seconds(view.now),
            is_first_hand: self.is_first_hand,
            position: self.position.as_ref().map(|position| position.save(view.now)),
            record: self.record.as_ref().map(saved_record),
            answers: self.answers.iter().map(saved_answer).collect(),
            sender_knows_answer: self.sender_knows_answer,
            words: self.words.save(),
            display: match &self.shown {
                None => Display::NotShown,
                Some(shown) if shown.is_forgotten => Display::Forgotten,
                Some(shown) if shown.is_dismissed => Display::Dismissed,
                Some(_) => Display::Sounding,
            },
        }
    }

    fn restore(view: View<'_>, saved: SavedAlert) -> Alert {
        let has_position = saved.position.is_some();
        let held = |record: SavedRecord| {
            Some(HeldRecord {
                content: record.signed.unverified()?,
                signed: record.signed,
                age: Age::new(record.age_s, view.now),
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
            is_restored: true,
            temporary: saved.temporary,
            group: saved.group,
            audience: saved.audience,
            heard: Age::new(saved.heard_s, view.now),
            is_first_hand: saved.is_first_hand,
            position: saved.position.map(|position| PeerPosition::restore(position, view.now)),
            record,
            answers: answers.collect(),
            sender_knows_answer: saved.sender_knows_answer,
            words: Words::restore(saved.words),
            ..Alert::new(
                saved.id,
                Arc::new(view.directory.trust().readmit(saved.sender)),
                saved.age_s,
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
