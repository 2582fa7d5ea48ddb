//! The alerts and group emergencies that are known to be cancelled, and the spreading of that news.

use std::time::Duration;

use super::declaration::{author_of, fleet_of, sign_declaration};
use crate::api::Event;
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::base::retransmit::RetransmitTimer;
use crate::base::time::{Time, earliest, ms};
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::profile::{Member, Right, User};
use crate::wire::ext::emergency::{Declaration, DeclarationKind, EmergencyId, EmergencyKind};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;
use crate::wire::monp::Monp;

/// The limit for each user and kind, so that nobody can push out the cancellations of others.
const CANCELLATIONS_OF_ONE_USER: usize = 32;
const MAX_CANCELLATIONS: usize = 2048;
const MAX_PENDING: usize = 128;
/// Replies to an outdated alert are spread over this much time for each peer, so that the first
/// usually cancels the rest.
const ANSWER_SLOT: Duration = ms(10);

#[derive(Clone)]
pub(crate) struct Cancellation {
    pub emergency_id: EmergencyId,
    pub signed: Signed<Declaration>,
    /// The user who cancelled.
    pub by: User,
}

/// A cancellation that is still to be sent.
#[derive(Clone)]
struct PendingCancel {
    emergency_id: EmergencyId,
    scope: Scope,
    /// The standard's message, if this user cancelled. The frame is then sent many times, while
    /// another's cancellation is passed on once.
    own: Option<Monp>,
    retransmit: RetransmitTimer,
}

#[derive(Clone, Default)]
pub(crate) struct Cancellations {
    known: BoundedMap<EmergencyId, Cancellation, MAX_CANCELLATIONS>,
    pending: Vec<PendingCancel>,
    refused: BoundedMap<(DeviceId, EmergencyId), (), 32>,
}

fn may_cancel(user: &Member, emergency_id: EmergencyId) -> bool {
    let right = if emergency_id.kind == EmergencyKind::Alert {
        Right::CancelAlerts
    } else {
        Right::CancelEmergencies
    };
    user.user.id == emergency_id.user || user.may(right)
}

impl Cancellations {
    /// The user who cancelled exactly this alert or group emergency.
    pub(crate) fn by(&self, emergency_id: EmergencyId) -> Option<&str> {
        self.known.get(&emergency_id).map(|known| known.by.name.as_str())
    }

    /// The cancellation of this ID, or of a later alert of its series, which ends it too.
    pub(crate) fn ending(&self, emergency_id: EmergencyId) -> Option<&Cancellation> {
        self.known.get(&emergency_id).or_else(|| self.later_in_series(emergency_id))
    }

    fn later_in_series(&self, emergency_id: EmergencyId) -> Option<&Cancellation> {
        let of_user = self.known.range(
            EmergencyId { id: 0, ..emergency_id },
            EmergencyId { id: u32::MAX, ..emergency_id },
        );
        of_user
            .iter()
            .find(|other| other.replaces(emergency_id))
            .and_then(|later| self.known.get(later))
    }

    /// All of them, from the oldest to the newest.
    pub(crate) fn all(&self) -> Vec<&Cancellation> {
        self.known.by_age()
    }

    /// Those of alerts that no later cancellation makes needless.
    pub(crate) fn of_alerts(&self) -> impl Iterator<Item = &Cancellation> {
        self.all().into_iter().filter(|known| {
            known.emergency_id.kind == EmergencyKind::Alert
                && self.later_in_series(known.emergency_id).is_none()
        })
    }

    /// Takes a cancellation from the air, if its author had the right.
    pub(crate) fn learn(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        signed: &Signed<Declaration>,
        declaration: &Declaration,
    ) {
        let DeclarationKind::End(declared) = declaration.kind else { return };
        let emergency_id = declared.in_fleet(fleet_of(view, declaration));
        if self.known.get(&emergency_id).is_some_and(|known| known.signed == *signed) {
            self.pending
                .retain(|pending| pending.emergency_id != emergency_id || pending.own.is_some());
        }
        if self.by(emergency_id).is_some()
            || self.refused.get(&(declaration.author, emergency_id)).is_some()
        {
            return;
        }
        let Some(author) = author_of(view, fx, signed, declaration) else { return };
        if may_cancel(&author, emergency_id) {
            self.keep(
                fx,
                Cancellation { emergency_id, signed: signed.clone(), by: author.user.clone() },
            );
        } else {
            self.refused.insert((declaration.author, emergency_id), ());
            let error = "tried to cancel another's emergency without the right to".to_owned();
            fx.emit(Event::Refused { user: author.name(), error });
        }
    }

    /// Takes a cancellation whose author is known to have had the right.
    pub(crate) fn keep(&mut self, fx: &mut Effects, cancellation: Cancellation) {
        let emergency_id = cancellation.emergency_id;
        let of_user = self.known.range(
            EmergencyId { id: 0, ..emergency_id },
            EmergencyId { id: u32::MAX, ..emergency_id },
        );
        let needless = of_user.iter().find(|old| self.later_in_series(**old).is_some()).copied();
        if let Some(needless) = needless
            && of_user.len() >= CANCELLATIONS_OF_ONE_USER
        {
            self.known.remove(&needless);
        }
        self.known.limit(CANCELLATIONS_OF_ONE_USER, |old| {
            (old.kind, old.user) == (emergency_id.kind, emergency_id.user)
        });
        self.known.insert(emergency_id, cancellation);
        fx.save_state();
    }

    /// Cancels an alert or a group's emergency in this user's name, and tells everyone in the scope.
    pub(crate) fn cancel(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        emergency_id: EmergencyId,
        scope: Scope,
        standard: Monp,
    ) {
        self.sign(view, fx, emergency_id);
        let retransmit = RetransmitTimer::starting(view.now);
        self.plan(PendingCancel { emergency_id, scope, own: Some(standard), retransmit });
    }

    fn sign(&mut self, view: View<'_>, fx: &mut Effects, emergency_id: EmergencyId) {
        let signed = sign_declaration(view.local, DeclarationKind::End(emergency_id.into()));
        let by = view.local.member.user.clone();
        self.keep(fx, Cancellation { emergency_id, signed, by });
    }

    /// Plans to send the cancellation of an ID that a peer still takes to be active. Returns
    /// whether the ID is cancelled.
    pub(crate) fn answer_if_cancelled(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        emergency_id: EmergencyId,
        scope: Scope,
    ) -> bool {
        let Some(ended) = self.ending(emergency_id).map(|known| known.emergency_id) else {
            return false;
        };
        self.reply(view, fx, ended, scope);
        true
    }

    /// Plans to send the cancellation of an ID that is known to be over. If there is none that
    /// others would accept, as when its author has been revoked, a user with the right signs one.
    fn reply(&mut self, view: View<'_>, fx: &mut Effects, ended: EmergencyId, scope: Scope) {
        let declaration = self.known.get(&ended).and_then(|known| known.signed.unverified());
        if declaration.is_none_or(|declaration| view.directory.is_revoked(declaration.author)) {
            if !may_cancel(&view.local.member, ended) {
                return;
            }
            self.sign(view, fx, ended);
        }
        let soon = view.now + ms(200);
        let is_under_way = |pending: &PendingCancel| {
            pending.emergency_id == ended
                && pending.scope == scope
                && (pending.own.is_none() || pending.retransmit.next < soon)
        };
        if !self.pending.iter().any(is_under_way) {
            let mut retransmit = RetransmitTimer::IDLE;
            retransmit.next =
                fx.random_time_within(view.now, ANSWER_SLOT * view.peers.audience(scope).min(50));
            self.plan(PendingCancel { emergency_id: ended, scope, own: None, retransmit });
        }
    }

    fn plan(&mut self, pending: PendingCancel) {
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        self.pending.push(pending);
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        self.pending.retain_mut(|pending| {
            if pending.retransmit.due(view.now, None) {
                let known = self.known.get(&pending.emergency_id).into_iter();
                let mut messages: Vec<_> = known
                    .map(|known| Message::Declaration {
                        declaration: known.signed.clone(),
                        age_s: 0,
                    })
                    .collect();
                messages.extend(pending.own.clone().map(Message::Monp));
                // The end of an alert must go as far as the alert did, past any hop limit.
                // Gossip takes a reply to one stale handset further, if that is needed.
                let ends_alert = pending.emergency_id.kind == EmergencyKind::Alert;
                let class = if ends_alert && pending.own.is_some() {
                    TrafficClass::Alert
                } else {
                    TrafficClass::Control
                };
                fx.send(pending.scope, class, messages);
            }
            pending.retransmit.next != Time::NEVER
        });
    }

    pub(crate) fn next_deadline(&self) -> Time {
        earliest(self.pending.iter().map(|pending| pending.retransmit.next))
    }
}
