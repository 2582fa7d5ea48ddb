//! Delays some of the user's speech packets at random.
//!
//! Two talkers who are hidden from each other send at the same period. If their frames overlap at a
//! listener once, they would do so for the whole burst.

use std::time::Duration;

use rand::RngExt;

use crate::base::airtime::airtime;
use crate::base::time::ms;
use crate::env::effects::Effects;
use crate::mesh::link_stats::FRAME_OVERHEAD;
use crate::mesh::view::View;

/// A listener's jitter buffer hides a delay of up to this.
const UNNOTICED: Duration = ms(5);
/// A talker who knows of no mesh delays one packet in this many, which is enough for a hidden rival
/// to be noticed.
const ONE_IN: u32 = 3;
const LONGEST: Duration = ms(30);

/// Draws the delay of a packet with this payload.
pub(super) fn draw(view: View<'_>, fx: &mut Effects, payload_octets: usize) -> Duration {
    let link = view.link;
    let airtime = airtime(FRAME_OVERHEAD + payload_octets, view.local.channel_kbit_s());
    let span = if !link.is_on_radio {
        Duration::ZERO
    } else if link.is_meshed && view.is_in_crowd() {
        // A frame's relayed copies follow it, so it must be moved by several times its own length.
        (airtime * 8).min(if link.overloaded { LONGEST } else { LONGEST / 2 })
    } else if link.is_meshed || fx.rng().random_ratio(1, ONE_IN) {
        (airtime * 3).min(UNNOTICED)
    } else {
        Duration::ZERO
    };
    span.mul_f32(fx.rng().random())
}
