//! A group's in-progress emergency or imminent peril (TS 24.379 10.2.3), and the conditions of
//! acknowledged set-up that its owner has set.
//!
//! Each is a signed declaration. Members take turns to retransmit these, so that they still hold
//! when their author has gone.

use std::time::Duration;

use rand::RngExt;

use super::cancellations::Cancellation;
use super::cancellations::Cancellations;
use super::declaration::{author_of, declarations, fleet_of, sign_declaration};
use crate::api::{CommandError, Event};
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::{Signed, to_postcard};
use crate::base::ids::{DeviceId, GroupId, NameTag, short_hash};
use crate::base::retransmit::RetransmitTimer;
use crate::base::time::{Time, earliest, secs};
use crate::env::effects::Effects;
use crate::env::tone::Tone;
use crate::mesh::view::View;
use crate::profile::{AckConditions, Group, Member, Right, User};
use crate::wire::ext::emergency::{Declaration, DeclarationKind, EmergencyId, EmergencyKind};
use crate::wire::ext::floor::{EffectivePriority, Urgency};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};
use crate::wire::monp::Monp;

const MAX_IN_PROGRESS: usize = 64;
const IN_PROGRESS_OF_ONE_USER: usize = 4;
const DECLARATIONS_IN_A_FRAME: usize = 10;
const EMERGENCIES_EVERY: Duration = secs(2);
const CONDITIONS_EVERY: Duration = secs(10);

#[derive(Clone)]
struct InProgressEmergency {
    emergency_id: EmergencyId,
    author: DeviceId,
    user: User,
    signed: Signed<Declaration>,
    /// When the declaration was first received. TFG13 and TFG14 count from `age` before this.
    heard: Time,
    age: Duration,
    lapses: Time,
}

#[derive(Clone)]
struct AckPolicyOverride {
    version: (u32, DeviceId),
    conditions: AckConditions,
    signed: Signed<Declaration>,
}

#[derive(Clone)]
pub(crate) struct GroupEmergencyState {
    in_progress: Vec<InProgressEmergency>,
    lapsed: BoundedMap<EmergencyId, (), MAX_IN_PROGRESS>,
    conditions: Option<AckPolicyOverride>,
    retransmit: RetransmitTimer,
}

impl Default for GroupEmergencyState {
    fn default() -> GroupEmergencyState {
        GroupEmergencyState {
            in_progress: Vec::new(),
            lapsed: BoundedMap::default(),
            conditions: None,
            retransmit: RetransmitTimer::IDLE,
        }
    }
}

fn urgency_of(kind: EmergencyKind) -> Urgency {
    if kind == EmergencyKind::ImminentPeril {
        Urgency::ImminentPeril
    } else {
        Urgency::SharedEmergency
    }
}

fn timeout_of(group: &Group, kind: EmergencyKind) -> Option<Duration> {
    if kind == EmergencyKind::Emergency { group.emergency_timeout } else { group.peril_timeout }
}

/// The emergency that a declaration begins, if it begins one.
fn emergency_begun(view: View<'_>, declaration: &Declaration) -> Option<EmergencyId> {
    let DeclarationKind::Begin { emergency_id, .. } = declaration.kind else { return None };
    Some(emergency_id.in_fleet(fleet_of(view, declaration)))
}

fn digest(group: &Group) -> u32 {
    short_hash(&to_postcard(&group.acknowledge.conditions))
}

pub(crate) fn may_set_conditions(view: View<'_>, user: &Member, group: &Group) -> bool {
    group.owners.iter().any(|owner| view.local.user_named(owner) == user.user)
        || user.may(Right::ManageUsers)
}

impl InProgressEmergency {
    fn cancel(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        call_id: u16,
        cancellations: &mut Cancellations,
    ) {
        let change_time = view.unix_time();
        let changer = view.local.member.uri();
        let group_id = view.local.member.uri_of(&group.name);
        let originator = view.local.member.uri_of(&self.user.name);
        let standard = match self.emergency_id.kind {
            EmergencyKind::ImminentPeril => Monp::GroupCallImminentPerilEnd {
                call_id,
                change_time,
                changer,
                group_id,
                originator,
            },
            _ => {
                Monp::GroupCallEmergencyEnd { call_id, change_time, changer, group_id, originator }
            }
        };
        let scope = Scope::Group(view.local.group_named(&group.name));
        cancellations.cancel(view, fx, self.emergency_id, scope, standard);
    }

    /// The cancellation of this emergency, or of the alert that it came with.
    fn ending<'a>(&self, cancellations: &'a Cancellations) -> Option<&'a Cancellation> {
        ends_with(self.emergency_id).find_map(|emergency_id| cancellations.ending(emergency_id))
    }
}

/// The IDs whose cancellation ends a group's emergency.
fn ends_with(emergency_id: EmergencyId) -> impl Iterator<Item = EmergencyId> {
    let has_alert = emergency_id.kind == EmergencyKind::Emergency;
    let alert = EmergencyId { kind: EmergencyKind::Alert, ..emergency_id };
    [emergency_id].into_iter().chain(has_alert.then_some(alert))
}

impl GroupEmergencyState {
    /// The urgency that every member's talk has while the group's emergencies last.
    pub(crate) fn urgency(&self) -> Urgency {
        self.in_progress
            .iter()
            .map(|emergency| urgency_of(emergency.emergency_id.kind))
            .max()
            .unwrap_or_default()
    }

    pub(crate) fn begun_by(&self) -> impl Iterator<Item = &User> {
        let first_of_user = |(index, emergency): &(usize, &InProgressEmergency)| {
            !self.in_progress[..*index].iter().any(|m| m.user == emergency.user)
        };
        self.in_progress
            .iter()
            .enumerate()
            .filter(first_of_user)
            .map(|(_, emergency)| &emergency.user)
    }

    pub(crate) fn conditions(&self, group: &Group) -> AckConditions {
        self.conditions
            .as_ref()
            .map_or(&group.acknowledge.conditions, |set| &set.conditions)
            .clone()
    }

    pub(crate) fn signed(&self) -> impl Iterator<Item = &Signed<Declaration>> {
        self.in_progress
            .iter()
            .map(|emergency| &emergency.signed)
            .chain(self.conditions.iter().map(|set| &set.signed))
    }

    /// Declares an emergency or imminent peril for the user, unless one of theirs is in progress.
    /// It takes the number of their alert if it can, so that whatever cancels that ends it too.
    pub(crate) fn begin(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        kind: EmergencyKind,
        alert_number: Option<u32>,
    ) {
        let user = view.local.member.user.id;
        if !self.in_progress.iter().any(|emergency| {
            (emergency.emergency_id.user, emergency.emergency_id.kind) == (user, kind)
        }) {
            let is_unused =
                |id: &u32| self.lapsed.get(&EmergencyId { kind, user, id: *id }).is_none();
            let id = alert_number.filter(is_unused).unwrap_or_else(|| fx.rng().random());
            let emergency_id = EmergencyId { kind, user, id };
            self.declare(
                view,
                fx,
                group,
                DeclarationKind::Begin {
                    group: NameTag::of(&group.name),
                    emergency_id: emergency_id.into(),
                },
            );
        }
    }

    pub(crate) fn set_conditions(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        conditions: AckConditions,
    ) {
        let version = self.conditions.as_ref().map_or(0, |set| set.version.0).saturating_add(1);
        self.declare(
            view,
            fx,
            group,
            DeclarationKind::SetConditions {
                group: NameTag::of(&group.name),
                version,
                replaces: digest(group),
                conditions,
            },
        );
    }

    fn declare(&mut self, view: View<'_>, fx: &mut Effects, group: &Group, kind: DeclarationKind) {
        let signed = sign_declaration(view.local, kind.clone());
        self.learn(
            view,
            fx,
            group,
            &signed,
            &Declaration { author: view.local.node.device, kind },
            0,
        );
        self.retransmit = RetransmitTimer::starting(view.now);
    }

    /// Cancels the user's own declarations, or everyone's if the user has the right to.
    pub(crate) fn cancel(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        call_id: u16,
        cancellations: &mut Cancellations,
    ) -> Result<(), CommandError> {
        let all = view.local.member.may(Right::CancelEmergencies);
        let in_progress: Vec<_> = self
            .in_progress
            .iter()
            .filter(|emergency| all || emergency.user == view.local.member.user)
            .collect();
        if self.in_progress.is_empty() {
            // The emergency may have ended a moment ago, with its alert.
            if self.lapsed.iter().any(|(ended, ())| ended.kind == EmergencyKind::Emergency) {
                return Ok(());
            }
            return Err(CommandError::Unfit(
                "the group has no emergency or imminent peril to cancel",
            ));
        } else if in_progress.is_empty() {
            return Err(CommandError::Right(Right::CancelEmergencies));
        }
        for emergency in in_progress {
            emergency.cancel(view, fx, group, call_id, cancellations);
        }
        Ok(())
    }

    /// Cancels the emergencies that this handset declared, because its user no longer has one.
    pub(crate) fn withdraw_own(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        call_id: u16,
        cancellations: &mut Cancellations,
    ) {
        for emergency in &self.in_progress {
            if emergency.author == view.local.node.device
                && emergency.emergency_id.kind == EmergencyKind::Emergency
            {
                emergency.cancel(view, fx, group, call_id, cancellations);
            }
        }
    }

    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let mut repeated = 0;
        for (signed, declaration, age_s) in declarations(frame) {
            let is_cancelled = |begun| {
                ends_with(begun)
                    .any(|it| cancellations.answer_if_cancelled(view, fx, it, frame.scope))
            };
            if !emergency_begun(view, &declaration).is_some_and(is_cancelled) {
                self.learn(view, fx, group, signed, &declaration, age_s);
                repeated += usize::from(self.signed().any(|ours| ours == signed));
            }
        }
        // Another member has just retransmitted everything that we hold, so our own copies can
        // wait.
        if repeated > 0
            && repeated >= self.signed().count().min(DECLARATIONS_IN_A_FRAME)
            && !self.retransmit.is_urgent()
        {
            self.retransmit.next = self.next_turn(view, fx);
        }
    }

    /// Restores a stored declaration. One that can time out is skipped and left for others to
    /// retransmit, because the handset may not know how long it was off.
    pub(crate) fn recall(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        signed: &Signed<Declaration>,
        declaration: &Declaration,
    ) {
        if emergency_begun(view, declaration)
            .is_none_or(|begun| timeout_of(group, begun.kind).is_none())
        {
            self.learn(view, fx, group, signed, declaration, 0);
        }
    }

    /// Drops the owner's conditions, because those of the fleet file have changed since.
    pub(crate) fn forget_conditions(&mut self) {
        self.conditions = None;
    }

    /// A value that changes whenever an owner sets the conditions.
    pub(crate) fn conditions_version(&self) -> Option<(u32, DeviceId)> {
        self.conditions.as_ref().map(|set| set.version)
    }

    /// Takes a declaration, if it is new and its author had the right to make it.
    fn learn(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        signed: &Signed<Declaration>,
        declaration: &Declaration,
        age_s: u32,
    ) {
        let fleet = fleet_of(view, declaration);
        let is_ours = |tag: &NameTag| fleet.group(*tag) == view.local.group_named(&group.name);
        let is_news = match &declaration.kind {
            DeclarationKind::Begin { group, emergency_id } if is_ours(group) => {
                let emergency_id = &emergency_id.in_fleet(fleet);
                let of_user = self
                    .in_progress
                    .iter()
                    .filter(|emergency| emergency.emergency_id.user == emergency_id.user);
                let room = self.in_progress.len() < MAX_IN_PROGRESS
                    && of_user.count() < IN_PROGRESS_OF_ONE_USER;
                room && emergency_id.kind != EmergencyKind::Alert
                    && self.lapsed.get(emergency_id).is_none()
                    && !self
                        .in_progress
                        .iter()
                        .any(|emergency| emergency.emergency_id == *emergency_id)
            }
            DeclarationKind::SetConditions { group: named, version, replaces, .. }
                if is_ours(named) =>
            {
                *replaces == digest(group)
                    && self
                        .conditions
                        .as_ref()
                        .is_none_or(|set| set.version < (*version, declaration.author))
            }
            _ => false,
        };
        let Some(author) = is_news.then(|| author_of(view, fx, signed, declaration)).flatten()
        else {
            return;
        };
        let name = group.name.clone();
        let user = author.name();
        match declaration.kind.clone() {
            DeclarationKind::Begin { emergency_id, .. } => {
                let emergency_id = emergency_id.in_fleet(fleet);
                let rank = EffectivePriority {
                    urgency: urgency_of(emergency_id.kind),
                    ..EffectivePriority::default()
                };
                // The author need no longer be a member. Only members can carry a declaration, and
                // they keep it when its author is taken out of the group.
                if rank.capped_by_credential(&author, Urgency::Normal) != rank
                    || emergency_id.user != author.user.id
                {
                    return;
                }
                let timeout = timeout_of(group, emergency_id.kind);
                let age = secs(age_s.into());
                let lapses =
                    timeout.map_or(Time::NEVER, |timeout| view.now + timeout.saturating_sub(age));
                if view.local.signed_in && author.user != view.local.member.user {
                    fx.play_tone(Tone::Emergency);
                }
                self.in_progress.push(InProgressEmergency {
                    emergency_id,
                    author: declaration.author,
                    user: author.user.clone(),
                    signed: signed.clone(),
                    heard: view.now,
                    age,
                    lapses,
                });
                fx.emit(Event::GroupEmergency { group: name, call_type: rank.call_type(), user });
            }
            DeclarationKind::SetConditions { version, conditions, .. }
                if may_set_conditions(view, &author, group) =>
            {
                let version = (version, declaration.author);
                self.conditions =
                    Some(AckPolicyOverride { version, conditions, signed: signed.clone() });
                fx.emit(Event::AcknowledgementChanged { group: name, user });
            }
            _ => return,
        }
        fx.save_state();
        self.retransmit.next = self.retransmit.next.min(self.next_turn(view, fx));
    }

    fn period(&self) -> Duration {
        if self.in_progress.is_empty() { CONDITIONS_EVERY } else { EMERGENCIES_EVERY }
    }

    fn next_turn(&self, view: View<'_>, fx: &mut Effects) -> Time {
        fx.random_time_within(view.now, self.period()) + self.period() * 3 / 4
    }

    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        group: &Group,
        group_id: GroupId,
        cancellations: &Cancellations,
    ) {
        // A revoked handset could never cancel its emergency, and no newcomer would accept it.
        let is_over = |emergency: &InProgressEmergency, now| {
            now >= emergency.lapses
                || emergency.ending(cancellations).is_some()
                || view.directory.is_revoked(emergency.author)
        };
        while let Some(index) =
            self.in_progress.iter().position(|emergency| is_over(emergency, view.now))
        {
            let ended = self.in_progress.remove(index);
            let by = ended.ending(cancellations).map(|known| known.by.name.clone());
            let InProgressEmergency { emergency_id, user, .. } = ended;
            self.lapsed.insert(emergency_id, ());
            fx.save_state();
            let call_type = self.urgency().call_type();
            fx.emit(Event::GroupEmergencyCancelled {
                group: group.name.clone(),
                call_type,
                user: user.name,
                by,
            });
        }
        if self.signed().next().is_none() {
            self.retransmit = RetransmitTimer::IDLE;
        } else if self.retransmit.due(view.now, Some(self.period() * 5 / 4)) {
            let now = view.now;
            let aged = |emergency: &InProgressEmergency| Message::Declaration {
                declaration: emergency.signed.clone(),
                age_s: (emergency.age + (now - emergency.heard)).as_secs() as u32,
            };
            for in_progress in self.in_progress.chunks(DECLARATIONS_IN_A_FRAME) {
                fx.send(
                    Scope::Group(group_id),
                    TrafficClass::Control,
                    in_progress.iter().map(aged).collect(),
                );
            }
            if let Some(set) = &self.conditions {
                fx.send(
                    Scope::Group(group_id),
                    TrafficClass::Control,
                    vec![Message::Declaration { declaration: set.signed.clone(), age_s: 0 }],
                );
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.in_progress.iter().map(|emergency| emergency.lapses))
            .min(self.retransmit.next)
    }
}
