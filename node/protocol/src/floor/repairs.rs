//! Requests for speech that a listener has lost, as RTCP's NACK (RFC 4585).

use std::time::Duration;

use crate::base::time::{Time, ms, secs};
use crate::env::effects::Effects;
use crate::env::output::Audio;
use crate::mesh::view::View;
use crate::wire::ext::floor::Nack;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// Over a longer round trip, the wait would be worse than the loss.
const LONGEST_RTT: Duration = ms(60);
/// Listeners who lose the same packets spread their requests over this much time for each of them,
/// and one request serves all. In a larger group that would take too long.
const SLOT: Duration = ms(1);
const MOST_LISTENERS: u32 = 32;
/// All listeners together send about one request in this time, and each may save up a few.
const SHARE: Duration = ms(25);
const SAVED_UP: u32 = 4;
const LONGEST_GAP: Duration = secs(1);

#[derive(Clone, Debug, Default)]
pub(crate) struct Repairs {
    due: Option<(Nack, Time)>,
    /// The requests that were sent have used up this listener's share until then.
    spent_until: Time,
}

impl Repairs {
    /// Whether a request would be answered in time, and harm nobody.
    pub(crate) fn is_possible(&self, view: View<'_>, scope: Scope) -> bool {
        !view.link.congested
            && view.link.rtt <= LONGEST_RTT
            && view.peers.audience(scope) <= MOST_LISTENERS
            && self.spent_until <= view.now + gap(view, scope) * SAVED_UP
    }

    pub(crate) fn ask(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope, nack: Nack) {
        let others = view.peers.audience(scope).saturating_sub(1);
        let at =
            self.due.map_or_else(|| fx.random_time_within(view.now, SLOT * others), |(_, at)| at);
        self.due = Some((nack, at));
    }

    pub(super) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        nack: &Nack,
        is_talking: bool,
    ) {
        self.due.take_if(|(own, _)| nack.covers(own));
        if is_talking && nack.about == view.local.node.ssrc && !view.link.saturated {
            fx.audio(Audio::Repeat { timestamp: nack.timestamp, samples: nack.samples.into() });
        }
    }

    pub(super) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects, scope: Scope) {
        if let Some((nack, _)) = self.due.take_if(|(_, at)| view.now >= *at) {
            self.spent_until = self.spent_until.max(view.now) + gap(view, scope);
            fx.send(scope, TrafficClass::Control, vec![Message::Nack(nack)]);
        }
    }

    pub(super) fn next_deadline(&self) -> Time {
        self.due.map_or(Time::NEVER, |(_, at)| at)
    }
}

fn gap(view: View<'_>, scope: Scope) -> Duration {
    (SHARE * view.peers.audience(scope).max(1)).min(LONGEST_GAP)
}
