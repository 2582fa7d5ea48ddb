//! A person's answer to an alert. An acknowledgement only says that a handset has the alert, while
//! an answer says that someone has seen it. It is signed, and travels with the alert's record.

use super::{Alert, Alerts};
use crate::api::{CommandError, Event};
use crate::base::crypto::Signed;
use crate::base::retransmit::RetransmitTimer;
use crate::base::time::Time;
use crate::emergency::declaration::{author_of, declarations, fleet_of, sign_declaration};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::User;
use crate::wire::ext::emergency::{Declaration, DeclarationKind, EmergencyId};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

/// An alert keeps and passes on the answers of this many users.
pub(super) const MAX_ANSWERS: usize = 8;

#[derive(Clone)]
pub(super) struct Answer {
    pub user: User,
    pub signed: Signed<Declaration>,
    /// The first copies of this user's own answer. Gossip does the rest.
    retransmit: RetransmitTimer,
}

impl Answer {
    pub(super) fn new(user: User, signed: Signed<Declaration>) -> Answer {
        Answer { user, signed, retransmit: RetransmitTimer::IDLE }
    }

    pub(super) fn message(&self) -> Message {
        Message::Declaration { declaration: self.signed.clone(), age_s: 0 }
    }

    /// A revoked handset's answer is no promise of help, and nobody else would take it.
    pub(super) fn is_revoked(&self, view: View<'_>) -> bool {
        self.signed
            .unverified()
            .is_none_or(|declaration| view.directory.is_revoked(declaration.author))
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.retransmit.next
    }
}

impl Alert {
    pub(super) fn answered_by(&self) -> Vec<String> {
        self.answers.iter().map(|answer| answer.user.name.clone()).collect()
    }

    fn has_room_for_answer_of(&self, user: &User) -> bool {
        self.answers.len() < MAX_ANSWERS && self.answers.iter().all(|known| known.user != *user)
    }
}

impl Alerts {
    pub(crate) fn answered_by(&self, emergency_id: EmergencyId) -> Vec<String> {
        self.table.get(&emergency_id).map(Alert::answered_by).unwrap_or_default()
    }

    /// Whether someone has answered who does not need help themselves.
    pub(crate) fn is_answered(&self, emergency_id: EmergencyId) -> bool {
        let mut answers =
            self.table.get(&emergency_id).into_iter().flat_map(|alert| &alert.answers);
        answers.any(|answer| !self.is_casualty(&answer.user))
    }

    fn is_casualty(&self, user: &User) -> bool {
        self.table.values().any(|alert| alert.sender.user == *user)
    }

    /// The user answers another's alerts, which silences them too.
    pub(crate) fn answer(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: &str,
    ) -> Result<(), CommandError> {
        let own = view.local.member.user.clone();
        if view.local.user_named(user) == own {
            return Err(CommandError::Unfit("you cannot answer your own alert"));
        }
        for emergency_id in self.alert_ids_of(view, user)? {
            self.silence(view, fx, emergency_id);
            let Some(alert) = self.table.get_mut(&emergency_id) else { continue };
            if alert.has_room_for_answer_of(&own) {
                alert.answers.push(Answer::new(
                    own.clone(),
                    sign_declaration(view.local, DeclarationKind::Answer(emergency_id.into())),
                ));
            }
            if let Some(answer) = alert.answers.iter_mut().find(|answer| answer.user == own) {
                answer.retransmit = RetransmitTimer::starting(view.now);
            }
            fx.emit(Event::AlertAnswerSent { user: alert.info(view).user });
            self.record_change(fx);
        }
        Ok(())
    }

    pub(super) fn take_answers(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        for (signed, declaration, _) in declarations(frame) {
            let DeclarationKind::Answer(declared) = declaration.kind else { continue };
            let emergency_id = declared.in_fleet(fleet_of(view, &declaration));
            let Some(alert) = self.table.get_mut(&emergency_id) else { continue };
            if alert.answers.iter().any(|known| known.signed == *signed) {
                continue;
            }
            let Some(author) = author_of(view, fx, signed, &declaration) else { continue };
            if author.user == alert.sender.user || !alert.has_room_for_answer_of(&author.user) {
                continue;
            }
            alert.answers.push(Answer::new(author.user.clone(), signed.clone()));
            if alert.is_own {
                fx.emit(Event::AlertAnswered { user: author.name() });
                if !self.is_casualty(&author.user) {
                    fx.play_tone(Tone::AlertAnswered);
                }
            }
            self.record_change(fx);
        }
    }

    pub(super) fn repeat_answers(&mut self, view: View<'_>, fx: &mut Effects) {
        for answer in self.table.values_mut().flat_map(|alert| &mut alert.answers) {
            if answer.retransmit.due(view.now, None) {
                fx.send(Scope::Fleet, TrafficClass::Alert, vec![answer.message()]);
            }
        }
    }
}
