//! Acknowledged call set-up. The caller asks the members in rounds, until the group's conditions
//! are met.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;

use crate::api::Event;
use crate::base::ids::{GroupId, NodeId};
use crate::base::time::{Time, ms};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{AckBy, AckConditions, AnswerMode, Group, User};
use crate::wire::ext::call::{AckRequest, AckResponse};
use crate::wire::frame::Scope;
use crate::wire::message::Incoming;

const QUICK_ROUNDS: u8 = 10;
const SHORTEST_ROUND: Duration = ms(30);
/// Each missing member lengthens a round by this much, which is about the airtime of a response at
/// 1 Mbit/s.
const ANSWER_SLOT: Duration = Duration::from_micros(2500);
const SLOW_ROUND: Duration = ms(400);
/// Members get this many rounds to say where they are, before the caller decides who is inside the
/// area.
const ROUNDS_TO_LOCATE: u8 = 3;
/// After this many rounds, the caller's user is told who has not acknowledged.
const ROUNDS_UNTOLD: u8 = 4;
const MAX_LISTED: usize = 200;
const MAX_ANSWERS: usize = 2048;
/// A caller who has not asked for this long is taken to have given up.
const ASKING_LASTS: Duration = ms(2500);

/// The caller's side of an acknowledged set-up.
#[derive(Clone)]
pub(crate) struct AckSetupCaller {
    setup_id: u16,
    pub conditions: AckConditions,
    answers: BTreeMap<NodeId, (User, bool)>,
    rounds: u8,
    next: Time,
    pub timeout_at: Time,
    last_emitted: Option<Vec<String>>,
}

pub(super) struct Shortfall {
    pub met: bool,
    pub missing: Vec<String>,
}

impl AckSetupCaller {
    pub(super) fn new(
        view: View<'_>,
        fx: &mut Effects,
        conditions: AckConditions,
    ) -> AckSetupCaller {
        AckSetupCaller {
            setup_id: fx.rng().random(),
            timeout_at: conditions.timeout.map_or(Time::NEVER, |timeout| view.now + timeout),
            conditions,
            answers: BTreeMap::new(),
            rounds: 0,
            next: view.now,
            last_emitted: None,
        }
    }

    pub(super) fn handle_frame(
        &mut self,

        fx: &mut Effects,
        group: &Group,
        frame: &Incoming,
        answer: AckResponse,
    ) {
        if answer.setup_id != self.setup_id || self.answers.len() >= MAX_ANSWERS {
            return;
        }
        let user = &frame.sender.user;
        let (_, acknowledged) = self.answers.entry(frame.node).or_insert((user.clone(), false));
        if answer.acknowledged && !std::mem::replace(acknowledged, true) {
            fx.emit(Event::Acknowledged { group: group.name.clone(), user: user.name.clone() });
        }
    }

    fn counted<'a>(&'a self, view: View<'a>, group: GroupId, by: AckBy) -> BTreeSet<&'a User> {
        let presence = by == AckBy::Presence;
        let answered = self.answers.values().filter(|(_, acknowledged)| presence || *acknowledged);
        let in_reach =
            view.peers.all().filter(|peer| presence && peer.in_reach && peer.is_affiliated(group));
        let users = answered.map(|(user, _)| user).chain(in_reach.map(|peer| &peer.member.user));
        users.filter(|user| **user != view.local.member.user).collect()
    }

    pub(super) fn shortfall(&self, view: View<'_>, group: GroupId) -> Shortfall {
        let conditions = &self.conditions;
        let absent = |by: AckBy, expected: Vec<&User>| -> Vec<String> {
            let counted = self.counted(view, group, by);
            let is_absent =
                |user: &&User| !counted.contains(user) && **user != view.local.member.user;
            expected.into_iter().filter(is_absent).map(|user| user.name.clone()).collect()
        };
        let required: Vec<_> =
            conditions.required.iter().map(|name| view.local.user_named(name)).collect();
        let mut missing = absent(conditions.required_by, required.iter().collect());
        if let Some(area) = &conditions.area {
            let inside = view.peers.all().filter(|peer| {
                peer.is_affiliated(group)
                    && peer.position.as_ref().is_some_and(|seen| area.contains(seen.fix.point))
            });
            missing
                .extend(absent(conditions.area_by, inside.map(|peer| &peer.member.user).collect()));
        }
        let too_few =
            self.counted(view, group, conditions.minimum_by).len() < conditions.minimum.into();
        let located = conditions.area.is_none() || self.rounds > ROUNDS_TO_LOCATE;
        let met = missing.is_empty() && !too_few && located;
        if too_few {
            let members = view.directory.members(group).map(|member| &member.user);
            missing.extend(absent(conditions.minimum_by, members.collect()));
        }
        missing.sort();
        missing.dedup();
        Shortfall { met, missing }
    }

    /// Begins a round if one is due. Returns the request to send, and whether this round is the
    /// first.
    pub(super) fn round(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        call_id: u16,
    ) -> Option<(AckRequest, bool)> {
        if view.now < self.next {
            return None;
        }
        let group_id = view.local.group_named(&group.name);
        let audience = view.peers.audience(Scope::Group(group_id));
        let spread = ANSWER_SLOT * audience.saturating_sub(self.answers.len() as u32);
        self.rounds = self.rounds.saturating_add(1);
        let gap = if self.rounds < QUICK_ROUNDS { SHORTEST_ROUND } else { SLOW_ROUND };
        self.next = view.now + gap.max(spread + view.link.rtt * 2);
        if self.rounds > ROUNDS_UNTOLD {
            let missing = self.shortfall(view, group_id).missing;
            if self.last_emitted.as_ref() != Some(&missing) {
                if self.last_emitted.replace(missing.clone()).is_none() {
                    fx.play_tone(Tone::Queued);
                }
                fx.emit(Event::AwaitingAcknowledgement { group: group.name.clone(), missing });
            }
        }
        let listed = |wanted: bool| {
            let answers =
                self.answers.iter().filter(|(_, (_, acknowledged))| *acknowledged == wanted);
            answers.map(|(node, _)| node.short()).take(MAX_LISTED).collect()
        };
        let request = AckRequest {
            call_id,
            setup_id: self.setup_id,
            required: self
                .conditions
                .required
                .iter()
                .map(|name| view.local.user_named(name).id)
                .collect(),
            locate: self.conditions.area.is_some(),
            acknowledged: listed(true),
            present: listed(false),
            spread_ms: spread.as_millis().min(2000) as u16,
        };
        Some((request, self.rounds == 1))
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.next.min(self.timeout_at)
    }
}

/// A member's side of an acknowledged set-up.
#[derive(Clone)]
pub(crate) struct AckSetupMember {
    pub caller: User,
    answer: AckResponse,
    pub locate: bool,
    answer_at: Time,
    until: Time,
}

impl AckSetupMember {
    pub(super) fn handle_frame(
        known: &mut Vec<AckSetupMember>,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        frame: &Incoming,
        request: &AckRequest,
    ) {
        const MAX_CALLERS: usize = 8;
        let caller = &frame.sender.user;
        known.retain(|member| {
            member.caller != *caller || member.answer.setup_id == request.setup_id
        });
        if !known.iter().any(|member| member.caller == *caller) && known.len() < MAX_CALLERS {
            let acknowledged = group.acknowledge.answer == AnswerMode::Automatic;
            if !acknowledged {
                fx.emit(Event::AcknowledgementRequested {
                    group: group.name.clone(),
                    user: caller.name.clone(),
                });
                fx.play_tone(Tone::Ringing);
            }
            let answer = AckResponse { setup_id: request.setup_id, acknowledged };
            let locate = request.locate;
            let caller = caller.clone();
            known.push(AckSetupMember {
                caller,
                answer,
                locate,
                answer_at: Time::NEVER,
                until: view.now,
            });
        }
        let Some(member) = known.iter_mut().find(|member| member.caller == *caller) else { return };
        member.until = view.now + ASKING_LASTS + ms(request.spread_ms.into());
        let listed =
            if member.answer.acknowledged { &request.acknowledged } else { &request.present };
        if !listed.contains(&view.local.node.short()) {
            member.answer_at =
                member.answer_at.min(fx.random_time_within(view.now, ms(request.spread_ms.into())));
        }
    }

    pub(crate) fn awaits_user(&self) -> bool {
        !self.answer.acknowledged
    }

    pub(super) fn acknowledge(&mut self, now: Time) {
        self.answer.acknowledged = true;
        self.answer_at = now;
    }

    pub(super) fn take_due(&mut self, now: Time) -> Option<AckResponse> {
        (now >= self.answer_at).then(|| {
            self.answer_at = Time::NEVER;
            self.answer
        })
    }

    pub(super) fn is_over(&self, now: Time) -> bool {
        now >= self.until
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.answer_at.min(self.until)
    }
}
