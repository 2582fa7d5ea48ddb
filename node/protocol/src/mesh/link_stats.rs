//! Estimates of the link: round-trip time (RTT), loss, and the load on the radio channel.

use std::time::Duration;

use crate::base::time::{Time, ms, secs};

/// A relay adds about this much to a round trip, because it waits for better relays to go first.
const RELAY_WAIT: Duration = ms(4);
const LONGEST_RTT: Duration = ms(800);
/// The load is measured over periods of at least this length.
const LOAD_PERIOD: Duration = ms(500);
/// The channel is crowded when others' frames take this share of its time.
const CROWDED_SHARE: f32 = 0.2;
/// The channel is congested when all frames together take this share of its time.
const CONGESTED_SHARE: f32 = 0.5;
/// With more neighbours than this, some other talker will soon need the channel.
const CROWDED_NEIGHBOURS: u32 = 24;
/// Congestion makes talkers send longer packets, which relieves it. It is assumed to last this
/// long, so that the short packets do not come back at once.
const CONGESTION_LASTS: Duration = secs(15);

/// What the peer table has measured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measured {
    /// The RTT to a neighbour.
    pub rtt: Duration,
    /// The share of frames that is lost over one hop.
    pub loss: f32,
    /// The number of relays on the way to the farthest handset.
    pub relays: u8,
    pub neighbours: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkStats {
    /// The RTT to the farthest handset.
    pub rtt: Duration,
    /// The share of frames that is lost on the way to the farthest handset.
    pub loss: f32,
    pub crowded: bool,
    pub congested: bool,
    /// The airtime of all frames since `load_since`.
    all_airtime: Duration,
    /// The airtime of other handsets' own frames since `load_since`.
    others_airtime: Duration,
    load_since: Time,
    congested_until: Time,
}

impl LinkStats {
    pub(crate) fn update(&mut self, measured: Measured, now: Time) {
        let hops = u32::from(measured.relays) + 1;
        self.rtt = (measured.rtt * hops + RELAY_WAIT * (hops - 1)).min(LONGEST_RTT);
        self.loss = 1.0 - (1.0 - measured.loss).powi(hops as i32);
        let period = now - self.load_since;
        if period < LOAD_PERIOD {
            return;
        }
        let all_share = std::mem::take(&mut self.all_airtime).div_duration_f32(period);
        let others_share = std::mem::take(&mut self.others_airtime).div_duration_f32(period);
        if all_share > CONGESTED_SHARE {
            self.congested_until = now + CONGESTION_LASTS;
        }
        self.load_since = now;
        self.crowded =
            hops > 1 || others_share > CROWDED_SHARE || measured.neighbours > CROWDED_NEIGHBOURS;
        self.congested = now < self.congested_until;
    }

    pub(super) fn record_airtime(&mut self, airtime: Duration, is_anothers: bool) {
        self.all_airtime += airtime;
        if is_anothers {
            self.others_airtime += airtime;
        }
    }
}
