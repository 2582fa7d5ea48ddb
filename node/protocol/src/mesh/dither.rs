//! Delays some of the user's speech frames at random.
//!
//! Two talkers who are hidden from each other send at the same period. If their frames overlap at a
//! listener once, they would do so for the whole burst.

use std::time::Duration;

use rand::RngExt;

use super::view::View;
use crate::base::airtime::airtime;
use crate::base::time::{Time, ms};
use crate::env::effects::Effects;

/// A listener's jitter buffer hides a delay of up to this, which is as far as a lone talker goes.
const UNNOTICED: Duration = ms(5);
/// A lone talker delays one frame in this many, which is enough for a hidden rival to be noticed.
const ONE_IN: u32 = 3;
const LONGEST: Duration = ms(30);

/// When to send a speech frame of this length.
pub(crate) fn send_time(view: View<'_>, fx: &mut Effects, octets: usize, is_meshed: bool) -> Time {
    let airtime = airtime(octets, view.local.channel_kbit_s());
    let span = if is_meshed && view.is_in_crowd() {
        // A frame's relayed copies follow it, so it must be moved by several times its own length.
        (airtime * 8).min(if view.link.overloaded { LONGEST } else { LONGEST / 2 })
    } else if is_meshed || fx.rng().random_ratio(1, ONE_IN) {
        (airtime * 3).min(UNNOTICED)
    } else {
        Duration::ZERO
    };
    fx.random_time_within(view.now, span)
}
