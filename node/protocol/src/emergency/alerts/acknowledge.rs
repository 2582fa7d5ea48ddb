//! Tells the sender of an alert that this handset shows or sounds it, with GROUP EMERGENCY ALERT ACK.

use std::time::Duration;

use super::{Alert, Alerts};
use crate::base::time::{Time, ms, secs};
use crate::emergency::cancellations::Cancellations;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::wire::ext::alert::{AlertDetail, MAX_LISTED};
use crate::wire::ext::emergency::EmergencyId;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};
use crate::wire::monp::Monp;

/// Acknowledgements are spread over this much time for each member who has yet to send one, up to
/// `LONGEST_SPREAD`.
const ACK_SLOT: Duration = ms(8);
const LONGEST_SPREAD: Duration = secs(3);
/// An acknowledgement is not sent again within this time, because the alert's first copies come too
/// quickly to list it.
const ACK_AGAIN: Duration = ms(150);
/// When the alert's list is full, there is no telling whether our acknowledgement arrived.
const ACK_UNLISTED: Duration = secs(30);

/// The sender's last repeat of an alert, and our acknowledgement of it.
#[derive(Clone, Copy)]
pub(super) struct Contact {
    heard: Time,
    scope: Scope,
    hops: u8,
    acknowledged: Option<Time>,
    /// When to acknowledge next. That is also done when the repeats stop, because any handset that
    /// knows of a cancellation replies with it.
    acknowledge_at: Time,
}

impl Contact {
    /// When the sender counts as out of reach.
    pub(super) fn lapses_at(self, view: View<'_>) -> Time {
        self.heard + view.timers().tfe1
    }

    pub(super) fn next_deadline(self, view: View<'_>) -> Time {
        self.lapses_at(view).min(self.acknowledge_at)
    }
}

/// When a repeat that is due now counts as missing.
fn overdue(view: View<'_>, fx: &mut Effects) -> Time {
    let period = view.timers().tfe2;
    fx.random_time_within(view.now, period) + period * 5 / 4
}

impl Alert {
    fn contact_mut(&mut self) -> Option<&mut Contact> {
        self.shown.as_mut()?.contact.as_mut()
    }

    /// The sender has repeated the alert: it is in reach, and may need an acknowledgement.
    pub(super) fn handle_repeat(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        detail: &AlertDetail,
    ) {
        if !view.local.signed_in {
            return;
        }
        if self.shown.as_ref().is_some_and(|shown| shown.is_forgotten) {
            self.show(view.now);
            fx.save_state();
        }
        let Some(shown) = &mut self.shown else { return };
        if shown.contact.is_none() {
            shown.emit_at = Some(view.now);
        }
        let audience = match self.audience.groups[..] {
            [group] if !self.audience.is_whole_fleet => {
                view.peers.audience(Scope::Group(self.sender.fleet().group(group)))
            }
            _ => view.peers.audience(frame.scope),
        };
        let spread = ACK_SLOT * audience.saturating_sub(detail.acknowledged.len() as u32);
        let again = if detail.acknowledged.len() < MAX_LISTED { ACK_AGAIN } else { ACK_UNLISTED };
        let acknowledged = shown.contact.and_then(|contact| contact.acknowledged);
        let was_just_sent = acknowledged.is_some_and(|at| view.now - at < again);
        let acknowledge_at = if detail.acknowledged.contains(&view.local.node.short())
            || was_just_sent
        {
            overdue(view, fx)
        } else {
            let planned = shown.contact.map_or(view.now + LONGEST_SPREAD, |it| it.acknowledge_at);
            planned.min(fx.random_time_within(view.now, spread))
        };
        let Incoming { scope, hops, .. } = *frame;
        shown.contact =
            Some(Contact { heard: view.now, scope, hops, acknowledged, acknowledge_at });
    }

    pub(super) fn acknowledge_if_due(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        emergency_id: EmergencyId,
    ) {
        let Some(contact) = self.contact_mut().filter(|it| view.now >= it.acknowledge_at) else {
            return;
        };
        contact.acknowledge_at = overdue(view, fx);
        if !view.local.is_attended() {
            return;
        }
        // A group's frames follow its tree, which we may not be on. So a second acknowledgement
        // goes everywhere, as the alert did.
        let is_repeated = contact.acknowledged.replace(view.now).is_some();
        let Contact { scope, hops, .. } = *contact;
        let is_far = hops >= view.local.profile.config.network.hop_limit
            || is_repeated && hops > 0 && matches!(scope, Scope::Group(_));
        let class = if is_far { TrafficClass::Alert } else { TrafficClass::Control };
        let (group_id, originator) = self.standard_names();
        let sender = view.local.member.uri();
        let standard = Monp::GroupEmergencyAlertAck { group_id, originator, sender };
        fx.send(scope, class, vec![Message::Monp(standard), Message::AlertAck(emergency_id)]);
    }
}

impl Alerts {
    /// Another handset acknowledges an alert, or asks whether an overdue one was cancelled.
    pub(super) fn handle_acknowledgement(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        cancellations: &mut Cancellations,
    ) {
        let Some(emergency_id) = find!(frame, Message::AlertAck(emergency_id) => *emergency_id)
        else {
            return;
        };
        cancellations.answer_if_cancelled(view, fx, emergency_id, frame.scope);
        // This handset will hear the reply too, so it need not ask as well.
        if let Some(contact) = self.table.get_mut(&emergency_id).and_then(Alert::contact_mut)
            && view.now - contact.heard > view.timers().tfe2
        {
            contact.acknowledge_at = contact.acknowledge_at.max(overdue(view, fx));
        }
    }
}
