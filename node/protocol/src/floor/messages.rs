//! Builds each floor control frame from the standard's message and our extensions.

use super::Floor;
use crate::env::effects::Effects;
use crate::mesh::view::View;
use crate::wire::ext::floor::{EffectivePriority, FloorClaim, QueuedRequest};
use crate::wire::floor::{Field, FloorMessage, Subtype, indicator};
use crate::wire::frame::TrafficClass;
use crate::wire::message::Message;

/// Floor Granted names only this many queued users by URI, so that it fits a frame. Our own list
/// has them all.
const NAMED_IN_GRANT: usize = 3;

impl Floor {
    fn standard(&self, view: View<'_>, subtype: Subtype, fields: Vec<Field>) -> Message {
        Message::Floor(FloorMessage { subtype, ssrc: view.local.node.ssrc, fields })
    }

    fn indicator(&self, rank: EffectivePriority) -> Field {
        let queueing = if self.rules.queue_depth > 0 { indicator::QUEUEING } else { 0 };
        Field::Indicator(rank.indicator() | queueing)
    }

    pub(super) fn stated(&self, view: View<'_>, claim: FloorClaim) -> Message {
        Message::FloorClaim(self.as_contender(view, claim).claim)
    }

    pub(super) fn listed(&self, grantee: Option<QueuedRequest>) -> Message {
        Message::Queue(grantee.into_iter().chain(self.queue.queued()).collect())
    }

    pub(super) fn taken(&self, view: View<'_>) -> Message {
        let own =
            self.talkers(view).into_iter().flatten().find(|talker| talker.node == view.local.node);
        let indicator = self.indicator(own.map(|own| own.claim.rank).unwrap_or_default());
        self.standard(
            view,
            Subtype::Taken,
            vec![own_id(view), indicator, Field::Ssrc(view.local.node.ssrc)],
        )
    }

    pub(super) fn send_request(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        subtype: Subtype,
        claim: FloorClaim,
    ) {
        let fields = match subtype {
            Subtype::Request => {
                vec![Field::Priority(claim.rank.priority), own_id(view), self.indicator(claim.rank)]
            }
            _ => vec![own_id(view)],
        };
        let messages = vec![self.standard(view, subtype, fields), self.stated(view, claim)];
        fx.send(self.scope, TrafficClass::Control, messages);
    }

    /// Sends Floor Release. An arbitrator adds the queue, so that listeners have its final order.
    pub(super) fn send_release(&self, view: View<'_>, fx: &mut Effects, arbitrated: bool) {
        let mut messages = vec![self.standard(view, Subtype::Release, vec![own_id(view)])];
        messages.extend(arbitrated.then(|| self.listed(None)));
        fx.send(self.scope, TrafficClass::Control, messages);
    }

    /// Sends Floor Granted. `goes_on` is our own claim, if we keep talking as the overridden
    /// talker.
    pub(super) fn send_grant(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        grantee: QueuedRequest,
        goes_on: Option<FloorClaim>,
    ) {
        let mut fields = vec![
            Field::Ssrc(grantee.node.ssrc),
            Field::Priority(grantee.rank.priority),
            Field::UserId(user_id(view, grantee)),
        ];
        let named: Vec<_> = self.queue.queued().take(NAMED_IN_GRANT).collect();
        if !named.is_empty() {
            fields.push(Field::QueueSize(named.len() as u16));
        }
        fields.extend(
            named.into_iter().zip(0..).flat_map(|(entry, place)| entry_fields(view, entry, place)),
        );
        fields.push(self.indicator(grantee.rank));
        let mut messages =
            vec![self.standard(view, Subtype::Granted, fields), self.listed(Some(grantee))];
        messages.extend(goes_on.map(|claim| self.stated(view, claim)));
        fx.send(self.scope, TrafficClass::Control, messages);
    }

    pub(super) fn send_denial(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        own: FloorClaim,
        to: QueuedRequest,
        cause: u16,
    ) {
        let cause = Field::RejectCause { cause, phrase: String::new() };
        let fields = vec![cause, Field::UserId(user_id(view, to)), self.indicator(own.rank)];
        self.send_answer(view, fx, self.standard(view, Subtype::Deny, fields), own, to);
    }

    pub(super) fn send_position(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        own: FloorClaim,
        to: QueuedRequest,
        place: u8,
    ) {
        let mut fields = vec![own_id(view)];
        fields.extend(entry_fields(view, to, place));
        fields.push(self.indicator(own.rank));
        self.send_answer(
            view,
            fx,
            self.standard(view, Subtype::QueuePositionInfo, fields),
            own,
            to,
        );
    }

    fn send_answer(
        &self,
        view: View<'_>,
        fx: &mut Effects,
        answer: Message,
        own: FloorClaim,
        to: QueuedRequest,
    ) {
        let mut messages = vec![
            answer,
            Message::InReplyTo(to.burst_id()),
            self.stated(view, own),
            self.listed(None),
        ];
        messages.extend(view.location_report(fx).map(Message::Location));
        fx.send(self.scope, TrafficClass::Control, messages);
    }
}

fn own_id(view: View<'_>) -> Field {
    Field::UserId(view.local.member.uri())
}

fn user_id(view: View<'_>, entry: QueuedRequest) -> String {
    let known = view.directory.get(entry.node.device);
    known.map_or_else(|| view.local.member.uri_of("anonymous"), |credential| credential.uri())
}

fn entry_fields(view: View<'_>, entry: QueuedRequest, place: u8) -> [Field; 3] {
    [
        Field::Ssrc(entry.node.ssrc),
        Field::QueuedUserId(user_id(view, entry)),
        Field::QueueInfo { position: place + 1, priority: entry.rank.priority },
    ]
}
