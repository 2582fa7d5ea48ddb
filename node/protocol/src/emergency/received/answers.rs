//! A person's answer to an alert. An acknowledgement only says that a handset has the alert, while
//! an answer says that someone has seen it. It is signed, and travels with the alert's record.

use super::{Alert, Alerts};
use crate::api::{Event, Refusal};
use crate::base::crypto::Signed;
use crate::base::retransmit::Repeat;
use crate::base::time::Time;
use crate::emergency::declaration::{author_of, notices, sign_notice};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::wire::ext::emergency::{Act, Case, Notice};
use crate::wire::frame::{Class, Scope};
use crate::wire::message::{Incoming, Message};

/// An alert keeps and passes on the answers of this many users.
pub(super) const MAX_ANSWERS: usize = 8;

#[derive(Clone)]
pub(super) struct Answer {
    pub user: String,
    pub signed: Signed<Notice>,
    /// The first copies of this user's own answer. Gossip does the rest.
    repeat: Repeat,
}

impl Answer {
    pub(super) fn new(user: String, signed: Signed<Notice>) -> Answer {
        Answer { user, signed, repeat: Repeat::IDLE }
    }

    pub(super) fn message(&self) -> Message {
        Message::Notice { notice: self.signed.clone(), age_s: 0 }
    }

    /// A revoked handset's answer is no promise of help, and nobody else would take it.
    pub(super) fn is_revoked(&self, view: View<'_>) -> bool {
        self.signed.unverified().is_none_or(|notice| view.directory.is_revoked(notice.author))
    }

    pub(super) fn deadline(&self) -> Time {
        self.repeat.next
    }
}

impl Alert {
    pub(super) fn answered_by(&self) -> Vec<String> {
        self.answers.iter().map(|answer| answer.user.clone()).collect()
    }

    fn has_room_for_answer_of(&self, user: &str) -> bool {
        self.answers.len() < MAX_ANSWERS && self.answers.iter().all(|known| known.user != user)
    }
}

impl Alerts {
    pub(crate) fn answered_by(&self, case: Case) -> Vec<String> {
        self.table.get(&case).map(Alert::answered_by).unwrap_or_default()
    }

    /// The user answers another's alerts, which silences them too.
    pub(crate) fn answer(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        user: &str,
    ) -> Result<(), Refusal> {
        let own = view.local.credential.user.clone();
        if user == own {
            return Err(Refusal::Unfit("you cannot answer your own alert"));
        }
        for case in self.cases_of(view, user)? {
            self.silence(view, fx, case);
            let Some(alert) = self.table.get_mut(&case) else { continue };
            if alert.has_room_for_answer_of(&own) {
                alert
                    .answers
                    .push(Answer::new(own.clone(), sign_notice(view.local, Act::Answer(case))));
            }
            if let Some(answer) = alert.answers.iter_mut().find(|answer| answer.user == own) {
                answer.repeat = Repeat::starting(view.now);
            }
            fx.emit(Event::AlertAnswerSent { user: alert.info(view.now).user });
            self.note_change(fx);
        }
        Ok(())
    }

    pub(super) fn take_answers(&mut self, view: View<'_>, fx: &mut Effects, frame: &Incoming) {
        for (signed, notice, _) in notices(frame) {
            let Act::Answer(case) = notice.act else { continue };
            let Some(alert) = self.table.get_mut(&case) else { continue };
            if alert.answers.iter().any(|known| known.signed == *signed) {
                continue;
            }
            let Some(author) = author_of(view, fx, signed, &notice) else { continue };
            if author.user == alert.sender.user || !alert.has_room_for_answer_of(&author.user) {
                continue;
            }
            alert.answers.push(Answer::new(author.user.clone(), signed.clone()));
            if alert.is_own {
                fx.emit(Event::AlertAnswered { user: author.user.clone() });
                fx.play_tone(Tone::AlertAnswered);
            }
            self.note_change(fx);
        }
    }

    pub(super) fn repeat_answers(&mut self, view: View<'_>, fx: &mut Effects) {
        for answer in self.table.values_mut().flat_map(|alert| &mut alert.answers) {
            if answer.repeat.due(view.now, None) {
                fx.send(Scope::Fleet, Class::Alert, vec![answer.message()]);
            }
        }
    }
}
