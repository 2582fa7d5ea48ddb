//! A person's answer to an alert. An acknowledgement only says that a handset has the alert, while
//! an answer says that someone has seen it. It is signed, and travels with the alert's record.

use super::{Alert, Alerts};
use crate::api::{Event, Refusal};
use crate::context::Context;
use crate::crypto::Signed;
use crate::emergency::notice::{Act, Case, Notice, notices};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::repeat::Repeat;
use crate::time::Time;
use crate::tone::Tone;
use crate::wire::message::Message;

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
    pub(super) fn is_revoked(&self, cx: &Context) -> bool {
        self.signed.unverified().is_none_or(|notice| cx.directory.is_revoked(notice.author))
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
    pub(crate) fn answer(&mut self, cx: &mut Context, user: &str) -> Result<(), Refusal> {
        let own = cx.credential.user.clone();
        if user == own {
            return Err(Refusal::Unfit("you cannot answer your own alert"));
        }
        for case in self.cases_of(cx, user)? {
            self.silence(cx, case);
            let Some(alert) = self.table.get_mut(&case) else { continue };
            if alert.has_room_for_answer_of(&own) {
                alert.answers.push(Answer::new(own.clone(), cx.sign_notice(Act::Answer(case))));
            }
            if let Some(answer) = alert.answers.iter_mut().find(|answer| answer.user == own) {
                answer.repeat = Repeat::starting(cx.now);
            }
            cx.tell(Event::AlertAnswerSent { user: alert.info(cx.now).user });
            self.note_change(cx);
        }
        Ok(())
    }

    pub(super) fn take_answers(&mut self, cx: &mut Context, frame: &Incoming) {
        for (signed, notice, _) in notices(frame) {
            let Act::Answer(case) = notice.act else { continue };
            let Some(alert) = self.table.get_mut(&case) else { continue };
            if alert.answers.iter().any(|known| known.signed == *signed) {
                continue;
            }
            let Some(author) = cx.author_of(signed, &notice) else { continue };
            if author.user == alert.sender.user || !alert.has_room_for_answer_of(&author.user) {
                continue;
            }
            alert.answers.push(Answer::new(author.user.clone(), signed.clone()));
            if alert.is_own {
                cx.tell(Event::AlertAnswered { user: author.user.clone() });
                cx.sound(Tone::AlertAnswered);
            }
            self.note_change(cx);
        }
    }

    pub(super) fn repeat_answers(&mut self, cx: &mut Context) {
        for answer in self.table.values_mut().flat_map(|alert| &mut alert.answers) {
            if answer.repeat.due(cx.now, None) {
                cx.send(Scope::Fleet, Class::Alert, vec![answer.message()]);
            }
        }
    }
}
