//! Acknowledged set-up: the caller calls the roll until the group's conditions are met.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::api::Event;
use crate::context::Context;
use crate::ids::{NameTag, Short, Station};
use crate::link::Incoming;
use crate::profile::{AckBy, AckConditions, AnswerMode, Group};
use crate::time::{Time, ms};
use crate::tone::Tone;

const QUICK_ROUNDS: u8 = 10;
const SHORTEST_ROUND: Duration = ms(30);
/// What each missing member's answer adds to a round: about its airtime at 1 Mbit/s.
const ANSWER_SLOT: Duration = Duration::from_micros(2500);
const SLOW_ROUND: Duration = ms(400);
/// Rounds that members get to say where they are, before an area counts as accounted for.
const ROUNDS_TO_LOCATE: u8 = 3;
/// Rounds before the user is told who is keeping them waiting.
const ROUNDS_UNTOLD: u8 = 4;
const MAX_LISTED: usize = 200;
const MAX_ANSWERS: usize = 2048;
/// A caller who has not asked for so long has stopped.
const ASKING_LASTS: Duration = ms(2500);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RollRequest {
    pub call_id: u16,
    roll: u16,
    /// Affiliated for the transmission, if they are not.
    required: Vec<NameTag>,
    pub locate: bool,
    /// Those who need not answer again.
    acknowledged: Vec<Short>,
    present: Vec<Short>,
    spread_ms: u16,
}

impl RollRequest {
    pub(super) fn requires(&self, user: &str) -> bool {
        self.required.contains(&NameTag::of(user))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RollAnswer {
    roll: u16,
    /// Otherwise the handset is there, and its user has yet to acknowledge.
    acknowledged: bool,
}

/// The caller's side.
#[derive(Clone)]
pub(crate) struct RollCall {
    roll: u16,
    pub conditions: AckConditions,
    answers: BTreeMap<Station, (String, bool)>,
    rounds: u8,
    next: Time,
    pub timeout_at: Time,
    told: Option<Vec<String>>,
}

pub(super) struct Shortfall {
    pub met: bool,
    pub missing: Vec<String>,
}

impl RollCall {
    pub(super) fn new(cx: &mut Context, conditions: AckConditions) -> RollCall {
        RollCall {
            roll: cx.rng.random(),
            timeout_at: conditions.timeout.map_or(Time::NEVER, |timeout| cx.now + timeout),
            conditions,
            answers: BTreeMap::new(),
            rounds: 0,
            next: cx.now,
            told: None,
        }
    }

    pub(super) fn hear(
        &mut self,
        cx: &mut Context,
        group: &Group,
        frame: &Incoming,
        answer: RollAnswer,
    ) {
        if answer.roll != self.roll || self.answers.len() >= MAX_ANSWERS {
            return;
        }
        let user = &frame.credential.user;
        let (_, acknowledged) = self.answers.entry(frame.station).or_insert((user.clone(), false));
        if answer.acknowledged && !std::mem::replace(acknowledged, true) {
            cx.tell(Event::Acknowledged { group: group.name.clone(), user: user.clone() });
        }
    }

    fn counted<'a>(&'a self, cx: &'a Context, group: NameTag, by: AckBy) -> BTreeSet<&'a str> {
        let presence = by == AckBy::Presence;
        let answered = self.answers.values().filter(|(_, acknowledged)| presence || *acknowledged);
        let in_reach =
            cx.peers.all().filter(|peer| presence && peer.in_reach && peer.is_affiliated(group));
        let users =
            answered.map(|(user, _)| user).chain(in_reach.map(|peer| &peer.credential.user));
        users.map(String::as_str).filter(|user| *user != cx.credential.user).collect()
    }

    pub(super) fn shortfall(&self, cx: &Context, group: NameTag) -> Shortfall {
        let conditions = &self.conditions;
        let absent = |by: AckBy, expected: Vec<&String>| -> Vec<String> {
            let counted = self.counted(cx, group, by);
            let is_absent =
                |user: &&String| !counted.contains(user.as_str()) && **user != cx.credential.user;
            expected.into_iter().filter(is_absent).cloned().collect()
        };
        let mut missing = absent(conditions.required_by, conditions.required.iter().collect());
        if let Some(area) = &conditions.area {
            let inside = cx.peers.all().filter(|peer| {
                peer.is_affiliated(group)
                    && peer.sighting.as_ref().is_some_and(|seen| area.contains(seen.fix.point))
            });
            missing.extend(absent(
                conditions.area_by,
                inside.map(|peer| &peer.credential.user).collect(),
            ));
        }
        let too_few =
            self.counted(cx, group, conditions.minimum_by).len() < conditions.minimum.into();
        let located = conditions.area.is_none() || self.rounds > ROUNDS_TO_LOCATE;
        let met = missing.is_empty() && !too_few && located;
        if too_few {
            let members = cx.directory.members(group).map(|member| &member.user);
            missing.extend(absent(conditions.minimum_by, members.collect()));
        }
        missing.sort();
        missing.dedup();
        Shortfall { met, missing }
    }

    /// The request to send, if a round is due, and whether it is the first.
    pub(super) fn round(
        &mut self,
        cx: &mut Context,
        group: &Group,
        call_id: u16,
    ) -> Option<(RollRequest, bool)> {
        if cx.now < self.next {
            return None;
        }
        let tag = NameTag::of(&group.name);
        let audience = cx.peers.audience(crate::link::Scope::Group(tag));
        let spread = ANSWER_SLOT * audience.saturating_sub(self.answers.len() as u32);
        self.rounds = self.rounds.saturating_add(1);
        let gap = if self.rounds < QUICK_ROUNDS { SHORTEST_ROUND } else { SLOW_ROUND };
        self.next = cx.now + gap.max(spread + cx.pace.round_trip * 2);
        if self.rounds > ROUNDS_UNTOLD {
            let missing = self.shortfall(cx, tag).missing;
            if self.told.as_ref() != Some(&missing) {
                if self.told.replace(missing.clone()).is_none() {
                    cx.sound(Tone::Queued);
                }
                cx.tell(Event::AwaitingAcknowledgement { group: group.name.clone(), missing });
            }
        }
        let listed = |wanted: bool| {
            let answers =
                self.answers.iter().filter(|(_, (_, acknowledged))| *acknowledged == wanted);
            answers.map(|(station, _)| station.short()).take(MAX_LISTED).collect()
        };
        let request = RollRequest {
            call_id,
            roll: self.roll,
            required: self.conditions.required.iter().map(|user| NameTag::of(user)).collect(),
            locate: self.conditions.area.is_some(),
            acknowledged: listed(true),
            present: listed(false),
            spread_ms: spread.as_millis().min(2000) as u16,
        };
        Some((request, self.rounds == 1))
    }

    pub(super) fn deadline(&self) -> Time {
        self.next.min(self.timeout_at)
    }
}

/// A member's side.
#[derive(Clone)]
pub(crate) struct Asked {
    pub caller: String,
    answer: RollAnswer,
    pub locate: bool,
    answer_at: Time,
    until: Time,
}

impl Asked {
    pub(super) fn hear(
        known: &mut Vec<Asked>,
        cx: &mut Context,
        group: &Group,
        frame: &Incoming,
        request: &RollRequest,
    ) {
        const MAX_CALLERS: usize = 8;
        let caller = &frame.credential.user;
        known.retain(|asked| asked.caller != *caller || asked.answer.roll == request.roll);
        if !known.iter().any(|asked| asked.caller == *caller) && known.len() < MAX_CALLERS {
            let acknowledged = group.acknowledge.answer == AnswerMode::Automatic;
            if !acknowledged {
                cx.tell(Event::AcknowledgementRequested {
                    group: group.name.clone(),
                    user: caller.clone(),
                });
                cx.sound(Tone::Ringing);
            }
            let answer = RollAnswer { roll: request.roll, acknowledged };
            let (locate, caller) = (request.locate, caller.clone());
            known.push(Asked { caller, answer, locate, answer_at: Time::NEVER, until: cx.now });
        }
        let Some(asked) = known.iter_mut().find(|asked| asked.caller == *caller) else { return };
        asked.until = cx.now + ASKING_LASTS + ms(request.spread_ms.into());
        let listed =
            if asked.answer.acknowledged { &request.acknowledged } else { &request.present };
        if !listed.contains(&cx.me.short()) {
            asked.answer_at = asked.answer_at.min(cx.within(ms(request.spread_ms.into())));
        }
    }

    pub(crate) fn awaits_user(&self) -> bool {
        !self.answer.acknowledged
    }

    pub(super) fn acknowledge(&mut self, now: Time) {
        (self.answer.acknowledged, self.answer_at) = (true, now);
    }

    pub(super) fn take_due(&mut self, now: Time) -> Option<RollAnswer> {
        (now >= self.answer_at).then(|| {
            self.answer_at = Time::NEVER;
            self.answer
        })
    }

    pub(super) fn is_over(&self, now: Time) -> bool {
        now >= self.until
    }

    pub(super) fn deadline(&self) -> Time {
        self.answer_at.min(self.until)
    }
}
