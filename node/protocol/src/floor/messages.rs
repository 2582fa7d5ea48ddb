//! Puts each floor message together: the standard's, and ours beside it.

use super::claim::{Claim, Rank};
use super::{Floor, Waiter};
use crate::context::Context;
use crate::link::frame::Class;
use crate::wire::floor::{Field, FloorMessage, Subtype, indicator};
use crate::wire::message::Message;

/// Floor Granted names so many of the queue by URI, to fit a frame. Our own list has them all.
const NAMED_IN_GRANT: usize = 3;

impl Floor {
    fn standard(&self, cx: &Context, subtype: Subtype, fields: Vec<Field>) -> Message {
        Message::Floor(FloorMessage { subtype, ssrc: cx.me.ssrc, fields })
    }

    fn indicator(&self, rank: Rank) -> Field {
        let queueing = if self.rules.queue_depth > 0 { indicator::QUEUEING } else { 0 };
        Field::Indicator(rank.indicator() | queueing)
    }

    pub(super) fn stated(&self, cx: &Context, claim: Claim) -> Message {
        Message::Claim(self.as_claimant(cx, claim).claim)
    }

    pub(super) fn listed(&self, grantee: Option<Waiter>) -> Message {
        Message::Queue(grantee.into_iter().chain(self.queue.waiters()).collect())
    }

    pub(super) fn taken(&self, cx: &Context) -> Message {
        let own = self.talkers(cx).into_iter().flatten().find(|talker| talker.station == cx.me);
        let indicator = self.indicator(own.map(|own| own.claim.rank).unwrap_or_default());
        self.standard(cx, Subtype::Taken, vec![own_id(cx), indicator, Field::Ssrc(cx.me.ssrc)])
    }

    pub(super) fn send_request(&self, cx: &mut Context, subtype: Subtype, claim: Claim) {
        let fields = match subtype {
            Subtype::Request => {
                vec![Field::Priority(claim.rank.priority), own_id(cx), self.indicator(claim.rank)]
            }
            _ => vec![own_id(cx)],
        };
        let messages = vec![self.standard(cx, subtype, fields), self.stated(cx, claim)];
        cx.send(self.scope, Class::Control, messages);
    }

    /// An arbitrator leaves its last word on the queue.
    pub(super) fn send_release(&self, cx: &mut Context, arbitrated: bool) {
        let mut messages = vec![self.standard(cx, Subtype::Release, vec![own_id(cx)])];
        messages.extend(arbitrated.then(|| self.listed(None)));
        cx.send(self.scope, Class::Control, messages);
    }

    /// `goes_on` is the grantor's claim, if it keeps talking as the overridden one.
    pub(super) fn send_grant(&self, cx: &mut Context, grantee: Waiter, goes_on: Option<Claim>) {
        let mut fields = vec![
            Field::Ssrc(grantee.station.ssrc),
            Field::Priority(grantee.rank.priority),
            Field::UserId(user_id(cx, grantee)),
        ];
        let named: Vec<_> = self.queue.waiters().take(NAMED_IN_GRANT).collect();
        if !named.is_empty() {
            fields.push(Field::QueueSize(named.len() as u16));
        }
        fields.extend(
            named.into_iter().zip(0..).flat_map(|(waiter, place)| entry(cx, waiter, place)),
        );
        fields.push(self.indicator(grantee.rank));
        let mut messages =
            vec![self.standard(cx, Subtype::Granted, fields), self.listed(Some(grantee))];
        messages.extend(goes_on.map(|claim| self.stated(cx, claim)));
        cx.send(self.scope, Class::Control, messages);
    }

    pub(super) fn send_denial(&self, cx: &mut Context, own: Claim, to: Waiter, cause: u16) {
        let cause = Field::RejectCause { cause, phrase: String::new() };
        let fields = vec![cause, Field::UserId(user_id(cx, to)), self.indicator(own.rank)];
        self.send_answer(cx, self.standard(cx, Subtype::Deny, fields), own, to);
    }

    pub(super) fn send_position(&self, cx: &mut Context, own: Claim, to: Waiter, place: u8) {
        let mut fields = vec![own_id(cx)];
        fields.extend(entry(cx, to, place));
        fields.push(self.indicator(own.rank));
        self.send_answer(cx, self.standard(cx, Subtype::QueuePositionInfo, fields), own, to);
    }

    fn send_answer(&self, cx: &mut Context, answer: Message, own: Claim, to: Waiter) {
        let mut messages =
            vec![answer, Message::For(to.ticket()), self.stated(cx, own), self.listed(None)];
        messages.extend(cx.location_report().map(Message::Location));
        cx.send(self.scope, Class::Control, messages);
    }
}

fn own_id(cx: &Context) -> Field {
    Field::UserId(cx.credential.user_id())
}

fn user_id(cx: &Context, waiter: Waiter) -> String {
    let known = cx.directory.get(waiter.station.identity);
    known.map_or_else(|| cx.credential.uri_of("anonymous"), |credential| credential.user_id())
}

fn entry(cx: &Context, waiter: Waiter, place: u8) -> [Field; 3] {
    [
        Field::Ssrc(waiter.station.ssrc),
        Field::QueuedUserId(user_id(cx, waiter)),
        Field::QueueInfo { position: place + 1, priority: waiter.rank.priority },
    ]
}
