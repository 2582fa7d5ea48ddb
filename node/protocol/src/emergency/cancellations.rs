//! The alerts and group emergencies that are known to be cancelled, and the spreading of that news.

use std::time::Duration;

use super::notice::{Act, Case, CaseKind, Notice};
use crate::api::Event;
use crate::context::Context;
use crate::crypto::Signed;
use crate::ids::{Identity, NameTag};
use crate::link::Scope;
use crate::link::frame::Class;
use crate::profile::{Credential, Right};
use crate::repeat::Repeat;
use crate::table::Table;
use crate::time::{Time, earliest, ms};
use crate::wire::message::Message;
use crate::wire::monp::Monp;

/// The limit for each user and kind, so that nobody can push out the cancellations of others.
const CASES_OF_ONE_USER: usize = 32;
const MAX_CASES: usize = 2048;
const MAX_SPREADING: usize = 128;
/// Spreads the answers to a stale claim, so that one is usually enough.
const ANSWER_SLOT: Duration = ms(10);

#[derive(Clone)]
pub(crate) struct Cancellation {
    pub case: Case,
    pub signed: Signed<Notice>,
    /// The user who cancelled.
    pub by: String,
}

/// Cancellations that are still to be sent, in one frame.
#[derive(Clone)]
struct Spreading {
    cases: Vec<Case>,
    scope: Scope,
    /// The standard's message, if this user cancelled. The frame is then sent many times, while
    /// another's cancellation is passed on once.
    own: Option<Monp>,
    repeat: Repeat,
}

#[derive(Clone, Default)]
pub(crate) struct Cancellations {
    known: Table<Case, Cancellation, MAX_CASES>,
    spreading: Vec<Spreading>,
    refused: Table<(Identity, Case), (), 32>,
}

fn may_cancel(user: &Credential, case: Case) -> bool {
    let right =
        if case.kind == CaseKind::Alert { Right::CancelAlerts } else { Right::CancelEmergencies };
    NameTag::of(&user.user) == case.user || user.may(right)
}

impl Cancellations {
    /// Who cancelled exactly this case.
    pub(crate) fn by(&self, case: Case) -> Option<&str> {
        self.known.get(&case).map(|known| known.by.as_str())
    }

    /// The cancellation of this case, or of a later alert of its series, which ends it too.
    pub(crate) fn ending(&self, case: Case) -> Option<&Cancellation> {
        self.known.get(&case).or_else(|| self.later_in_series(case))
    }

    fn later_in_series(&self, case: Case) -> Option<&Cancellation> {
        let of_user = self.known.range(Case { id: 0, ..case }, Case { id: u32::MAX, ..case });
        of_user.iter().find(|other| other.replaces(case)).and_then(|later| self.known.get(later))
    }

    /// All of them, from the oldest to the newest.
    pub(crate) fn all(&self) -> Vec<&Cancellation> {
        self.known.by_age()
    }

    /// Those of alerts that no later cancellation makes needless.
    pub(crate) fn of_alerts(&self) -> impl Iterator<Item = &Cancellation> {
        self.all().into_iter().filter(|known| {
            known.case.kind == CaseKind::Alert && self.later_in_series(known.case).is_none()
        })
    }

    /// Takes a cancellation from the air, if its author had the right.
    pub(crate) fn learn(&mut self, cx: &mut Context, signed: &Signed<Notice>, notice: &Notice) {
        let Act::End(case) = notice.act else { return };
        if self.known.get(&case).is_some_and(|known| known.signed == *signed) {
            self.spreading.retain(|spreading| spreading.cases != [case] || spreading.own.is_some());
        }
        if self.by(case).is_some() || self.refused.get(&(notice.author, case)).is_some() {
            return;
        }
        let Some(author) = cx.author_of(signed, notice) else { return };
        if may_cancel(&author, case) {
            self.keep(cx, Cancellation { case, signed: signed.clone(), by: author.user.clone() });
        } else {
            self.refused.insert((notice.author, case), ());
            let error = "tried to cancel another's emergency without the right to".to_owned();
            cx.tell(Event::Refused { user: author.user.clone(), error });
        }
    }

    /// Takes a cancellation whose author is known to have had the right.
    pub(crate) fn keep(&mut self, cx: &mut Context, cancellation: Cancellation) {
        let case = cancellation.case;
        let of_user = self.known.range(Case { id: 0, ..case }, Case { id: u32::MAX, ..case });
        let needless = of_user.iter().find(|old| self.later_in_series(**old).is_some()).copied();
        if let Some(needless) = needless
            && of_user.len() >= CASES_OF_ONE_USER
        {
            self.known.remove(&needless);
        }
        self.known.limit(CASES_OF_ONE_USER, |old| (old.kind, old.user) == (case.kind, case.user));
        self.known.insert(case, cancellation);
        cx.memory_changed = true;
    }

    /// This user cancels these cases, and tells everyone in the scope.
    pub(crate) fn cancel(
        &mut self,
        cx: &mut Context,
        cases: Vec<Case>,
        scope: Scope,
        standard: Monp,
    ) {
        for &case in &cases {
            self.sign(cx, case);
        }
        let repeat = Repeat::starting(cx.now);
        self.spread(Spreading { cases, scope, own: Some(standard), repeat });
    }

    fn sign(&mut self, cx: &mut Context, case: Case) {
        let signed = cx.sign_notice(Act::End(case));
        let by = cx.credential.user.clone();
        self.keep(cx, Cancellation { case, signed, by });
    }

    /// Someone still speaks of `case`. If it is cancelled, they will be told, and this says so.
    pub(crate) fn correct(&mut self, cx: &mut Context, case: Case, scope: Scope) -> bool {
        let Some(ended) = self.ending(case).map(|known| known.case) else { return false };
        self.reply(cx, ended, scope);
        true
    }

    /// As `correct`, for a released handset, which takes only a cancellation of that very case.
    pub(crate) fn correct_exactly(&mut self, cx: &mut Context, case: Case, scope: Scope) {
        if self.ending(case).is_some() {
            self.reply(cx, case, scope);
        }
    }

    /// Plans to send the cancellation of a case that is known to be over. If there is none that
    /// others would accept, as when its author has been revoked, a user with the right signs one.
    fn reply(&mut self, cx: &mut Context, ended: Case, scope: Scope) {
        let notice = self.known.get(&ended).and_then(|known| known.signed.unverified());
        if notice.is_none_or(|notice| cx.directory.is_revoked(notice.author)) {
            if !may_cancel(&cx.credential, ended) {
                return;
            }
            self.sign(cx, ended);
        }
        let soon = cx.now + ms(200);
        let is_under_way = |spreading: &Spreading| {
            spreading.cases.contains(&ended)
                && spreading.scope == scope
                && (spreading.own.is_none() || spreading.repeat.next < soon)
        };
        if !self.spreading.iter().any(is_under_way) {
            let mut repeat = Repeat::IDLE;
            repeat.next = cx.within(ANSWER_SLOT * cx.peers.audience(scope).min(50));
            self.spread(Spreading { cases: vec![ended], scope, own: None, repeat });
        }
    }

    fn spread(&mut self, spreading: Spreading) {
        if self.spreading.len() == MAX_SPREADING {
            self.spreading.remove(0);
        }
        self.spreading.push(spreading);
    }

    pub(crate) fn tick(&mut self, cx: &mut Context) {
        self.spreading.retain_mut(|spreading| {
            if spreading.repeat.due(cx.now, None) {
                let known = spreading.cases.iter().filter_map(|case| self.known.get(case));
                let mut messages: Vec<_> = known
                    .map(|known| Message::Notice { notice: known.signed.clone(), age_s: 0 })
                    .collect();
                messages.extend(spreading.own.clone().map(Message::Monp));
                // The end of an alert must go as far as the alert did, past any hop limit.
                // Gossip takes a reply to one stale handset further, if that is needed.
                let ends_alert = spreading.cases.iter().any(|case| case.kind == CaseKind::Alert);
                let class = if ends_alert && spreading.own.is_some() {
                    Class::Alert
                } else {
                    Class::Control
                };
                cx.send(spreading.scope, class, messages);
            }
            spreading.repeat.next != Time::NEVER
        });
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.spreading.iter().map(|spreading| spreading.repeat.next))
    }
}
