//! Signed statements that any member can pass on, and the memory of what was cancelled.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::Event;
use crate::context::Context;
use crate::crypto::{Signable, Signed};
use crate::ids::{Identity, NameTag};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::{AckConditions, Credential, Right};
use crate::repeat::Repeat;
use crate::table::Table;
use crate::time::{Time, earliest, ms};
use crate::wire::message::Message;
use crate::wire::monp::Monp;

/// So that nobody can push the cancellations of others out with their own.
const CASES_OF_ONE_USER: usize = 24;
const MAX_SPREADING: usize = 128;
/// Spreads the answers to a stale claim, so that one is usually enough.
const ANSWER_SLOT: Duration = ms(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum CaseKind {
    ImminentPeril,
    Emergency,
    Alert,
}

/// One alert, or one user's beginning of a group's emergency. Cancelling names it, so no clock is
/// needed to tell it from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Case {
    pub kind: CaseKind,
    pub user: NameTag,
    pub id: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Notice {
    pub author: Identity,
    pub act: Act,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Act {
    Begin {
        group: NameTag,
        case: Case,
    },
    End(Case),
    /// `replaces` is a digest of the fleet file's conditions, whose next change ends these.
    SetConditions {
        group: NameTag,
        version: u32,
        replaces: u32,
        conditions: AckConditions,
    },
}

impl Signable for Notice {
    const PURPOSE: &'static str = "notice 1";
}

impl Context {
    pub(crate) fn sign_notice(&self, act: Act) -> Signed<Notice> {
        Signed::new(&Notice { author: self.me.identity, act }, &self.profile.secret.signing_key())
    }

    /// The author's credential, if the signature is theirs.
    pub(crate) fn author_of(
        &mut self,
        signed: &Signed<Notice>,
        notice: &Notice,
    ) -> Option<Arc<Credential>> {
        let Some(author) = self.directory.get(notice.author) else {
            self.ask_who(notice.author);
            return None;
        };
        signed.verify(&author.keys.verifying).map(|_| author.clone())
    }
}

pub(crate) fn notices(frame: &Incoming) -> impl Iterator<Item = (&Signed<Notice>, Notice, u32)> {
    frame.messages.iter().filter_map(|message| match message {
        Message::Notice { notice, age_s } => Some((notice, notice.unverified()?, *age_s)),
        _ => None,
    })
}

pub(crate) fn right_to_cancel(kind: CaseKind) -> Right {
    if kind == CaseKind::Alert { Right::CancelAlerts } else { Right::CancelEmergencies }
}

#[derive(Clone)]
struct Spreading {
    case: Case,
    scope: Scope,
    /// Ours goes out many times, with the standard's message. Another's is one answer.
    own: Option<Monp>,
    repeat: Repeat,
}

#[derive(Clone, Default)]
pub(crate) struct Cancellations {
    /// With the name of whoever cancelled.
    known: Table<Case, (Signed<Notice>, String), 256>,
    spreading: Vec<Spreading>,
    refused: Table<(Identity, Case), (), 32>,
}

impl Cancellations {
    pub(crate) fn by(&self, case: Case) -> Option<&str> {
        self.known.get(&case).map(|(_, by)| by.as_str())
    }

    pub(crate) fn signed(&self) -> impl Iterator<Item = &Signed<Notice>> {
        self.known.by_age().into_iter().map(|(signed, _)| signed)
    }

    /// Takes a cancellation from the air or from memory, if its author had the right.
    pub(crate) fn learn(&mut self, cx: &mut Context, signed: &Signed<Notice>, notice: &Notice) {
        let Act::End(case) = notice.act else { return };
        if self.known.get(&case).is_some_and(|(known, _)| known == signed) {
            self.spreading.retain(|spreading| spreading.case != case || spreading.own.is_some());
        }
        if self.by(case).is_some() || self.refused.get(&(notice.author, case)).is_some() {
            return;
        }
        let Some(author) = cx.author_of(signed, notice) else { return };
        if NameTag::of(&author.user) == case.user || author.may(right_to_cancel(case.kind)) {
            self.keep(cx, case, signed.clone(), author.user.clone());
        } else {
            self.refused.insert((notice.author, case), ());
            let error = "tried to cancel another's emergency without the right to".to_owned();
            cx.tell(Event::Refused { user: author.user.clone(), error });
        }
    }

    fn keep(&mut self, cx: &mut Context, case: Case, signed: Signed<Notice>, by: String) {
        self.known.limit(CASES_OF_ONE_USER, |known| known.user == case.user);
        self.known.insert(case, (signed, by));
        cx.memory_changed = true;
    }

    pub(crate) fn cancel(
        &mut self,
        cx: &mut Context,
        case: Case,
        scopes: &[Scope],
        standard: &Monp,
    ) {
        let (signed, by) = (cx.sign_notice(Act::End(case)), cx.credential.user.clone());
        self.keep(cx, case, signed, by);
        for scope in scopes {
            self.spread(Spreading {
                case,
                scope: *scope,
                own: Some(standard.clone()),
                repeat: Repeat::starting(cx.now),
            });
        }
    }

    /// Someone still speaks of `case`. If it is cancelled, they will be told, and this says so.
    pub(crate) fn correct(&mut self, cx: &mut Context, case: Case, scope: Scope) -> bool {
        let cancelled = self.by(case).is_some();
        let soon = cx.now + ms(200);
        let under_way = |spreading: &Spreading| {
            (spreading.case, spreading.scope) == (case, scope)
                && (spreading.own.is_none() || spreading.repeat.next < soon)
        };
        if cancelled && !self.spreading.iter().any(under_way) {
            let mut repeat = Repeat::IDLE;
            repeat.next = cx.within(ANSWER_SLOT * cx.peers.audience(scope).min(50));
            self.spread(Spreading { case, scope, own: None, repeat });
        }
        cancelled
    }

    fn spread(&mut self, spreading: Spreading) {
        if self.spreading.len() == MAX_SPREADING {
            self.spreading.remove(0);
        }
        self.spreading.push(spreading);
    }

    pub(crate) fn tick(&mut self, cx: &mut Context) {
        self.spreading.retain_mut(|spreading| {
            if spreading.repeat.due(cx.now, None)
                && let Some((notice, _)) = self.known.get(&spreading.case)
            {
                let mut messages = vec![Message::Notice { notice: notice.clone(), age_s: 0 }];
                messages.extend(spreading.own.clone().map(Message::Monp));
                cx.send(spreading.scope, Class::Control, messages);
            }
            spreading.repeat.next != Time::NEVER
        });
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.spreading.iter().map(|spreading| spreading.repeat.next))
    }
}
