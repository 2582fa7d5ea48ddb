//! The floor's timers and counters (TS 24.380), adapted to the link.
//!
//! The profile gives their least values. A slow link lengthens the timers, and a lossy one raises
//! the number of retransmissions.

use std::time::Duration;

use super::link_stats::LinkStats;
use crate::base::time::{Time, ms, secs};
use crate::profile::Timers;

/// A message is retransmitted so often that a rival misses every copy once in this many contests.
const MISS_ONCE_IN: f32 = 2000.0;
const MOST_COPIES: u8 = 8;
/// On an overloaded channel, the copies of a message would collide with each other's relays. So
/// there are fewer, and they are farther apart.
const COPIES_IF_OVERLOADED: u8 = 4;
const GAP_IF_OVERLOADED: Duration = ms(25);
/// Relays lengthen the time between copies up to this, which lets each copy get clear of the next.
const LONGEST_GAP_FOR_RELAYS: Duration = ms(12);
/// The contention window allows this much for late timers and for a rival's turn on the channel.
const MARGIN: Duration = ms(2);
/// A round trip up to this long is always waited for in full, because a user hardly notices it.
const UNNOTICED_RTT: Duration = ms(150);
const SHORTEST_TALKER_SILENCE: Duration = ms(150);
/// The standard's value of T203.
const LONGEST_T203: Duration = secs(4);
/// The longest gap in a talker's frames is remembered for one to two periods of this length.
const GAP_PERIOD: Duration = secs(20);

#[derive(Clone, Debug, Default)]
pub(crate) struct FloorTimers {
    /// The time between copies of Floor Request.
    pub t201: Duration,
    /// The number of copies of Floor Request.
    pub c201: u8,
    /// The time between copies of Floor Granted or Floor Release.
    pub t205: Duration,
    /// The number of copies of Floor Granted or Floor Release.
    pub c205: u8,
    /// A talker who is not heard for this long has lost the floor.
    pub t203: Duration,
    /// The time from the first Floor Request until an idle floor is taken.
    pub contention_window: Duration,
    /// The part of a long round trip that an unopposed request need not wait for. Of two rivals,
    /// the later one hears the earlier within one way, and then waits for the whole window.
    pub unopposed_saving: Duration,
    /// A talker who is not heard for this long has probably finished.
    pub talker_silence: Duration,
    shortest_t203: Duration,
    rtt: Duration,
    /// The longest gap in a talker's frames since `period_since`.
    longest_gap: Duration,
    /// The longest gap in the period before that.
    earlier_longest_gap: Duration,
    period_since: Time,
}

impl FloorTimers {
    pub(crate) fn update(&mut self, least: &Timers, link: &LinkStats, now: Time) {
        let needed = (MISS_ONCE_IN.ln() / -link.loss.clamp(1e-3, 0.9).ln()).ceil() + 1.0;
        let most = if link.overloaded { COPIES_IF_OVERLOADED } else { MOST_COPIES };
        let copies = (needed as u8).min(most);
        let gap = (link.hop_rtt / 8).max((link.rtt / 8).min(LONGEST_GAP_FOR_RELAYS));
        let gap = if link.overloaded { gap.max(GAP_IF_OVERLOADED) } else { gap };
        self.c201 = least.c201.max(copies);
        self.c205 = least.c205.max(copies);
        self.t201 = least.t201.max(gap);
        self.t205 = least.t205.max(gap * 2);
        self.contention_window = self.t201 * u32::from(self.c201 - 1) + link.rtt + MARGIN;
        self.unopposed_saving = link.rtt.saturating_sub(UNNOTICED_RTT).min(link.rtt / 2);
        self.shortest_t203 = least.t203;
        self.rtt = link.rtt;
        self.record_gap(Duration::ZERO, now);
    }

    /// Learns how long a talker can go unheard and yet still be talking.
    pub(crate) fn record_gap(&mut self, gap: Duration, now: Time) {
        // Only talk begins a new period, so that what was learnt lasts from one burst to the next.
        if !gap.is_zero() && now - self.period_since > GAP_PERIOD {
            self.earlier_longest_gap = std::mem::take(&mut self.longest_gap);
            self.period_since = now;
        }
        self.longest_gap = self.longest_gap.max(gap);
        let longest = self.longest_gap.max(self.earlier_longest_gap).max(self.rtt);
        self.t203 = (longest * 3).min(LONGEST_T203).max(self.shortest_t203);
        self.talker_silence = (longest * 2).max(SHORTEST_TALKER_SILENCE).min(self.t203);
    }
}
