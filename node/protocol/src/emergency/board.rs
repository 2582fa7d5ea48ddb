//! What stands for a group until someone changes it: who began an emergency or imminent peril
//! (TS 24.379 10.2.3), and the conditions that its owner has set.
//!
//! Members take turns to repeat the signed notices, so that these outlast their author's presence.

use std::time::Duration;

use rand::RngExt;

use super::cancellations::Cancellations;
use super::notice::{Act, Case, CaseKind, Notice, notices};
use crate::api::{Event, Refusal};
use crate::context::Context;
use crate::crypto::{Signed, to_postcard};
use crate::floor::{Rank, Urgency};
use crate::ids::{Identity, NameTag, short_hash};
use crate::link::frame::Class;
use crate::link::{Incoming, Scope};
use crate::profile::{AckConditions, Credential, Group, Right};
use crate::repeat::Repeat;
use crate::table::Table;
use crate::time::{Time, earliest, secs};
use crate::tone::Tone;
use crate::wire::message::Message;
use crate::wire::monp::Monp;

const MAX_MARKS: usize = 64;
const MARKS_OF_ONE_USER: usize = 4;
const MARKS_IN_A_FRAME: usize = 10;
const MARKS_EVERY: Duration = secs(2);
const CONDITIONS_EVERY: Duration = secs(10);

#[derive(Clone)]
struct Mark {
    case: Case,
    user: String,
    signed: Signed<Notice>,
    /// TFG13 and TFG14 count from here, less `age` if it was begun before we heard of it.
    heard: Time,
    age: Duration,
    lapses: Time,
}

#[derive(Clone)]
struct Conditions {
    version: (u32, Identity),
    conditions: AckConditions,
    signed: Signed<Notice>,
}

#[derive(Clone)]
pub(crate) struct Board {
    marks: Vec<Mark>,
    lapsed: Table<Case, (), MAX_MARKS>,
    conditions: Option<Conditions>,
    repeat: Repeat,
}

impl Default for Board {
    fn default() -> Board {
        Board {
            marks: Vec::new(),
            lapsed: Table::default(),
            conditions: None,
            repeat: Repeat::IDLE,
        }
    }
}

fn urgency_of(kind: CaseKind) -> Urgency {
    if kind == CaseKind::ImminentPeril { Urgency::ImminentPeril } else { Urgency::SharedEmergency }
}

fn timeout_of(group: &Group, kind: CaseKind) -> Option<Duration> {
    if kind == CaseKind::Emergency { group.emergency_timeout } else { group.peril_timeout }
}

fn digest(group: &Group) -> u32 {
    short_hash(&to_postcard(&group.acknowledge.conditions))
}

pub(crate) fn may_set_conditions(user: &Credential, group: &Group) -> bool {
    group.owners.contains(&user.user) || user.may(Right::ManageUsers)
}

impl Board {
    /// What every member's talk has while the marks stand.
    pub(crate) fn urgency(&self) -> Urgency {
        self.marks.iter().map(|mark| urgency_of(mark.case.kind)).max().unwrap_or_default()
    }

    pub(crate) fn begun_by(&self) -> impl Iterator<Item = &str> {
        let first_of_user = |(index, mark): &(usize, &Mark)| {
            !self.marks[..*index].iter().any(|m| m.user == mark.user)
        };
        self.marks.iter().enumerate().filter(first_of_user).map(|(_, mark)| mark.user.as_str())
    }

    pub(crate) fn conditions(&self, group: &Group) -> AckConditions {
        self.conditions
            .as_ref()
            .map_or(&group.acknowledge.conditions, |set| &set.conditions)
            .clone()
    }

    pub(crate) fn signed(&self) -> impl Iterator<Item = &Signed<Notice>> {
        self.marks
            .iter()
            .map(|mark| &mark.signed)
            .chain(self.conditions.iter().map(|set| &set.signed))
    }

    /// The user begins an emergency or imminent peril, unless theirs stands already.
    pub(crate) fn begin(&mut self, cx: &mut Context, group: &Group, kind: CaseKind) {
        let user = NameTag::of(&cx.credential.user);
        if !self.marks.iter().any(|mark| (mark.case.user, mark.case.kind) == (user, kind)) {
            let case = Case { kind, user, id: cx.rng.random() };
            self.post(cx, group, Act::Begin { group: NameTag::of(&group.name), case });
        }
    }

    pub(crate) fn set_conditions(
        &mut self,
        cx: &mut Context,
        group: &Group,
        conditions: AckConditions,
    ) {
        let version = self.conditions.as_ref().map_or(0, |set| set.version.0).saturating_add(1);
        self.post(
            cx,
            group,
            Act::SetConditions {
                group: NameTag::of(&group.name),
                version,
                replaces: digest(group),
                conditions,
            },
        );
    }

    fn post(&mut self, cx: &mut Context, group: &Group, act: Act) {
        let signed = cx.sign_notice(act.clone());
        self.learn(cx, group, &signed, &Notice { author: cx.me.identity, act }, 0);
        self.repeat = Repeat::starting(cx.now);
    }

    /// Cancels what this user may: everyone's with the right, or else their own.
    pub(crate) fn cancel(
        &self,
        cx: &mut Context,
        group: &Group,
        call_id: u16,
        cancellations: &mut Cancellations,
    ) -> Result<(), Refusal> {
        let all = cx.credential.may(Right::CancelEmergencies);
        let marks: Vec<_> =
            self.marks.iter().filter(|mark| all || mark.user == cx.credential.user).collect();
        if self.marks.is_empty() {
            return Err(Refusal::Unfit("the group has no emergency or imminent peril to cancel"));
        } else if marks.is_empty() {
            return Err(Refusal::Right(Right::CancelEmergencies));
        }
        for mark in marks {
            let (change_time, changer) = (cx.unix_time(), cx.credential.user_id());
            let (group_id, originator) =
                (cx.credential.uri_of(&group.name), cx.credential.uri_of(&mark.user));
            let standard = match mark.case.kind {
                CaseKind::ImminentPeril => Monp::GroupCallImminentPerilEnd {
                    call_id,
                    change_time,
                    changer,
                    group_id,
                    originator,
                },
                _ => Monp::GroupCallEmergencyEnd {
                    call_id,
                    change_time,
                    changer,
                    group_id,
                    originator,
                },
            };
            let scope = Scope::Group(NameTag::of(&group.name));
            cancellations.cancel(cx, vec![mark.case], scope, standard);
        }
        Ok(())
    }

    pub(crate) fn hear(
        &mut self,
        cx: &mut Context,
        group: &Group,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let mut repeated = 0;
        for (signed, notice, age_s) in notices(frame) {
            if !matches!(notice.act, Act::Begin { case, .. } if cancellations.correct(cx, case, frame.scope))
            {
                self.learn(cx, group, signed, &notice, age_s);
                repeated += usize::from(self.signed().any(|ours| ours == signed));
            }
        }
        // Another member has just said all that we would, so the turn is theirs.
        if repeated > 0
            && repeated >= self.signed().count().min(MARKS_IN_A_FRAME)
            && !self.repeat.is_urgent()
        {
            self.repeat.next = self.next_turn(cx);
        }
    }

    /// Nothing tells how long the handset was off, so what can time out is left to others to repeat.
    pub(crate) fn recall(
        &mut self,
        cx: &mut Context,
        group: &Group,
        signed: &Signed<Notice>,
        notice: &Notice,
    ) {
        if !matches!(notice.act, Act::Begin { case, .. } if timeout_of(group, case.kind).is_some())
        {
            self.learn(cx, group, signed, notice, 0);
        }
    }

    /// The fleet file's have changed since the owner set theirs.
    pub(crate) fn forget_conditions(&mut self) {
        self.conditions = None;
    }

    /// Changes whenever an owner's conditions do.
    pub(crate) fn conditions_version(&self) -> Option<(u32, Identity)> {
        self.conditions.as_ref().map(|set| set.version)
    }

    /// Takes a notice, if its author had the right.
    fn learn(
        &mut self,
        cx: &mut Context,
        group: &Group,
        signed: &Signed<Notice>,
        notice: &Notice,
        age_s: u32,
    ) {
        let tag = NameTag::of(&group.name);
        let is_news = match &notice.act {
            Act::Begin { group, case } if *group == tag && case.kind != CaseKind::Alert => {
                let of_user = self.marks.iter().filter(|mark| mark.case.user == case.user);
                let room = self.marks.len() < MAX_MARKS && of_user.count() < MARKS_OF_ONE_USER;
                room && self.lapsed.get(case).is_none()
                    && !self.marks.iter().any(|mark| mark.case == *case)
            }
            Act::SetConditions { group: named, version, replaces, .. } if *named == tag => {
                *replaces == digest(group)
                    && self
                        .conditions
                        .as_ref()
                        .is_none_or(|set| set.version < (*version, notice.author))
            }
            _ => false,
        };
        let Some(author) = is_news.then(|| cx.author_of(signed, notice)).flatten() else { return };
        let (name, user) = (group.name.clone(), author.user.clone());
        match notice.act.clone() {
            Act::Begin { case, .. } => {
                let rank = Rank { urgency: urgency_of(case.kind), ..Rank::default() };
                if rank.vetted(&author, Urgency::Normal) != rank
                    || case.user != NameTag::of(&user)
                    || !author.groups.contains(&tag)
                {
                    return;
                }
                let (timeout, age) = (timeout_of(group, case.kind), secs(age_s.into()));
                let lapses =
                    timeout.map_or(Time::NEVER, |timeout| cx.now + timeout.saturating_sub(age));
                if cx.signed_in && user != cx.credential.user {
                    cx.sound(Tone::Emergency);
                }
                self.marks.push(Mark {
                    case,
                    user: user.clone(),
                    signed: signed.clone(),
                    heard: cx.now,
                    age,
                    lapses,
                });
                cx.tell(Event::GroupEmergency { group: name, call_type: rank.call_type(), user });
            }
            Act::SetConditions { version, conditions, .. }
                if may_set_conditions(&author, group) =>
            {
                let version = (version, notice.author);
                self.conditions = Some(Conditions { version, conditions, signed: signed.clone() });
                cx.tell(Event::AcknowledgementChanged { group: name, user });
            }
            _ => return,
        }
        cx.memory_changed = true;
        self.repeat.next = self.repeat.next.min(self.next_turn(cx));
    }

    fn period(&self) -> Duration {
        if self.marks.is_empty() { CONDITIONS_EVERY } else { MARKS_EVERY }
    }

    fn next_turn(&self, cx: &mut Context) -> Time {
        cx.within(self.period()) + self.period() * 3 / 4
    }

    pub(crate) fn tick(
        &mut self,
        cx: &mut Context,
        group: &Group,
        tag: NameTag,
        cancellations: &Cancellations,
    ) {
        let is_over =
            |mark: &Mark, now| now >= mark.lapses || cancellations.by(mark.case).is_some();
        while let Some(index) = self.marks.iter().position(|mark| is_over(mark, cx.now)) {
            let Mark { case, user, .. } = self.marks.remove(index);
            self.lapsed.insert(case, ());
            cx.memory_changed = true;
            let (call_type, by) =
                (self.urgency().call_type(), cancellations.by(case).map(str::to_owned));
            cx.tell(Event::GroupEmergencyCancelled {
                group: group.name.clone(),
                call_type,
                user,
                by,
            });
        }
        if self.signed().next().is_none() {
            self.repeat = Repeat::IDLE;
        } else if self.repeat.due(cx.now, Some(self.period() * 5 / 4)) {
            let now = cx.now;
            let aged = |mark: &Mark| Message::Notice {
                notice: mark.signed.clone(),
                age_s: (mark.age + (now - mark.heard)).as_secs() as u32,
            };
            for marks in self.marks.chunks(MARKS_IN_A_FRAME) {
                cx.send(Scope::Group(tag), Class::Control, marks.iter().map(aged).collect());
            }
            if let Some(set) = &self.conditions {
                cx.send(
                    Scope::Group(tag),
                    Class::Control,
                    vec![Message::Notice { notice: set.signed.clone(), age_s: 0 }],
                );
            }
        }
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.marks.iter().map(|mark| mark.lapses)).min(self.repeat.next)
    }
}
