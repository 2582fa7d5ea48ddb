//! Decides when a caller sends a query, by which listeners off the tree find a way to it.

use std::time::Duration;

use super::view::View;
use crate::base::ids::KeyTag;
use crate::base::time::{Time, ms, secs};
use crate::env::effects::{Delivery, Effects};
use crate::wire::ext::routing::JoinQuery;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// An urgent query is repeated after this long, in case it was lost, and then at twice the gap.
const FIRST_GAP: Duration = ms(40);
const FIRST_GAP_IF_OVERLOADED: Duration = ms(150);
/// Listeners' requests bring a query at most this often.
const ON_REQUEST_EVERY: Duration = ms(150);
const EVERY: Duration = secs(2);
/// The other party of a private call sends a keep-alive well within this time.
const CALL_SILENCE: Duration = ms(2600);

#[derive(Clone, Default)]
pub(crate) struct Queries {
    /// The query of the present press, and when it is next due.
    press: Option<(JoinQuery, Time)>,
    /// The key of the private call, and when to look for its other party again.
    call: Option<(KeyTag, Time)>,
    press_gap: Duration,
    call_gap: Duration,
    answer_from: Time,
}

impl Queries {
    /// Sends what is due. `press` is the query that the present press needs, if it needs one, and
    /// `call` is the key of a private call that is going on.
    pub(crate) fn handle_timeout(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        press: Option<JoinQuery>,
        call: Option<KeyTag>,
    ) {
        let now = view.now;
        self.press.take_if(|(query, _)| Some(*query) != press);
        if let Some(query) = press
            && self.press.is_none_or(|(_, at)| now >= at)
        {
            let is_urgent = query.is_emergency || query.includes_unaffiliated;
            let first_gap = if is_urgent { first_gap(view) } else { EVERY };
            self.press_gap =
                if self.press.is_none() { first_gap } else { (self.press_gap * 2).min(EVERY) };
            self.press = Some((query, now + self.press_gap));
            send(fx, query);
        }
        self.call.take_if(|(key, _)| Some(*key) != call);
        if let Some(key) = call
            && self.call.is_none_or(|(_, at)| now >= at)
        {
            self.call_gap = (self.call_gap.max(first_gap(view)) * 2).min(CALL_SILENCE);
            self.call = Some((key, now + self.call_gap));
            send(fx, JoinQuery { key, includes_unaffiliated: false, is_emergency: false });
        }
    }

    /// Records that the other party's frames arrive, or that it is looking for us. Then one path
    /// serves both directions.
    pub(crate) fn record_contact(&mut self, now: Time, key: KeyTag) {
        self.call = Some((key, now + CALL_SILENCE));
        self.call_gap = Duration::ZERO;
    }

    /// Sends the query of the present press, because a listener has lost its frames.
    pub(crate) fn handle_request(&mut self, now: Time, fx: &mut Effects, query: JoinQuery) {
        if now >= self.answer_from {
            self.answer_from = now + ON_REQUEST_EVERY;
            send(fx, query);
        }
    }

    pub(crate) fn knows_call(&self, key: KeyTag) -> bool {
        self.call.is_some_and(|(known, _)| known == key)
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let press = self.press.map_or(Time::NEVER, |(_, at)| at);
        press.min(self.call.map_or(Time::NEVER, |(_, at)| at))
    }
}

fn send(fx: &mut Effects, query: JoinQuery) {
    fx.send_by(
        Delivery::Search,
        Scope::Fleet,
        TrafficClass::Control,
        vec![Message::JoinQuery(query)],
    );
}

fn first_gap(view: View<'_>) -> Duration {
    if view.link.overloaded { FIRST_GAP_IF_OVERLOADED } else { FIRST_GAP }
}
