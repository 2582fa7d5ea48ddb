//! Estimates of the link: round-trip time (RTT), loss, and the load on the radio channel.

use std::time::Duration;

use crate::base::airtime::airtime;
use crate::base::time::{Time, ms, secs};

/// A relay adds about this much to a round trip, because it waits for better relays to go first.
const RELAY_WAIT: Duration = ms(4);
/// Two frames on one path must be this many hops apart, or they collide between them.
const HOPS_APART: u32 = 4;
const LONGEST_RTT: Duration = ms(800);
/// The load is measured over periods of at least this length.
const LOAD_PERIOD: Duration = ms(500);
/// The channel is crowded when others' frames take this share of its time.
const CROWDED_SHARE: f32 = 0.2;
/// The channel is congested when all frames together take this share of its time.
const CONGESTED_SHARE: f32 = 0.5;
/// The channel has room while it is less busy than this, at no lower a rate than this. At 1 Mbit/s,
/// each further copy of a call would take a tenth of its time.
const ROOMY_SHARE: f32 = 0.35;
const ROOMY_KBIT_S: u32 = 5500;
const SATURATED_SHARE: f32 = 0.8;
/// With more neighbours than this, some other talker will soon need the channel.
const CROWDED_NEIGHBOURS: u32 = 24;
/// Congestion makes talkers send longer packets, which relieves it. It is assumed to last this
/// long, so that the short packets do not come back at once.
const CONGESTION_LASTS: Duration = secs(15);

/// The calls that are heard in one place may together take this share of the channel before their
/// packets are made longer. In a mesh it is less, because hidden talkers collide.
const COMFORTABLE_SHARE: f32 = 0.5;
const COMFORTABLE_SHARE_IN_MESH: f32 = 0.2;
const SHORT_PATH: u8 = 5;
/// With the longest packets, the calls that are heard in one place keep within this share.
const FULL_SHARE: f32 = 0.65;
/// While an emergency call is near, the ordinary calls keep within this share.
const SHARE_BESIDE_EMERGENCY: f32 = 0.5;
/// A call that was admitted is ended only if the channel is over its share by this much, or if an
/// emergency needs the room.
const TOLERATED_EXCESS: f32 = 0.1;
/// Payloads leave this much of that share free, for a further call to begin.
const HEADROOM: f32 = 0.08;
const LONGEST_PACKET: Duration = ms(60);
/// A speech frame has this many octets beside its payload.
pub(crate) const FRAME_OVERHEAD: usize = 150;
/// The payload of a usual packet, and the least that is worth sending in the longest packet.
const USUAL_PAYLOAD: usize = 90;
const LEAST_PAYLOAD: usize = 70;
const MOST_PAYLOAD: usize = 450;
const PAYLOAD_STEP: usize = 20;
/// In a crowd, a talker allows for one in this many of the silent groups around it to begin.
const TALKING_ONE_IN: f32 = 2.0;

/// What the calls around this handset ask of the channel.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Demand {
    pub kbit_s: u32,
    /// The transmissions that are heard for one packet of each other call.
    pub others_copies: f32,
    /// The same, for the calls that keep the channel before the user's own does.
    pub seniors_copies: f32,
    /// The number of groups around, if this handset is in a crowd.
    pub groups_in_crowd: usize,
    pub is_meshed: bool,
    pub is_on_radio: bool,
    pub has_emergency_nearby: bool,
    pub has_speech: bool,
    /// The talker would send a unicast copy to each of several listeners.
    pub has_several_listeners: bool,
}

/// What the peer table has measured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measured {
    /// The RTT to a neighbour.
    pub rtt: Duration,
    /// The share of frames that is lost over one hop.
    pub loss: f32,
    /// The same, for the listener with the worst link.
    pub worst_loss: f32,
    /// The number of relays on the way to the farthest handset.
    pub relays: u8,
    pub neighbours: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkStats {
    /// Someone talks around here, in a call other than the user's.
    pub has_other_talkers: bool,
    /// The RTT to the farthest handset.
    pub rtt: Duration,
    /// The share of frames that is lost on the way to the farthest handset.
    pub loss: f32,
    /// The share that the neighbouring listener with the worst link is expected to lose.
    pub worst_loss: f32,
    /// Some handset is beyond our range, so others may be hidden from us.
    pub is_meshed: bool,
    /// Our frames go on a radio, where they can collide.
    pub is_on_radio: bool,
    /// The channel is fast and free enough for copies that may be needless.
    pub has_room: bool,
    /// Someone talks around here, or the user is about to.
    pub has_speech: bool,
    pub has_emergency_nearby: bool,
    pub crowded: bool,
    pub congested: bool,
    /// Frames wait long for the channel.
    pub saturated: bool,
    /// The calls fit the channel only with the longest packets.
    pub overloaded: bool,
    /// The payload that each of an ordinary call's longest packets may have.
    pub payload_octets: u16,
    /// The channel has no room for another ordinary call.
    pub is_full: bool,
    /// The user's burst must end, unless it is urgent, so that the other calls can be understood.
    pub must_make_room: bool,
    /// The RTT to a neighbour.
    pub hop_rtt: Duration,
    /// Frames this far apart do not collide with each other's relayed copies.
    pub frame_spacing: Duration,
    /// The share of the channel's time that all frames took in the last period.
    all_share: f32,
    others_share: f32,
    /// The airtime of all frames since `load_since`.
    all_airtime: Duration,
    /// The airtime of other handsets' own frames since `load_since`.
    others_airtime: Duration,
    load_since: Time,
    congested_until: Time,
    overloaded_until: Time,
}

impl LinkStats {
    pub(crate) fn update(&mut self, measured: Measured, demand: Demand, now: Time) {
        let hops = u32::from(measured.relays) + 1;
        self.hop_rtt = measured.rtt;
        self.worst_loss = measured.worst_loss;
        self.is_meshed = demand.is_meshed;
        self.has_other_talkers = demand.others_copies > 0.0;
        self.is_on_radio = demand.is_on_radio;
        let one_hop = airtime(FRAME_OVERHEAD + 2 * USUAL_PAYLOAD, demand.kbit_s) + RELAY_WAIT / 2;
        self.frame_spacing = if hops > 2 { one_hop * HOPS_APART } else { Duration::ZERO };
        self.rtt = (measured.rtt * hops + RELAY_WAIT * (hops - 1)).min(LONGEST_RTT);
        self.loss = 1.0 - (1.0 - measured.loss).powi(hops as i32);
        let period = now - self.load_since;
        if period >= LOAD_PERIOD {
            self.all_share = std::mem::take(&mut self.all_airtime).div_duration_f32(period);
            self.others_share = std::mem::take(&mut self.others_airtime).div_duration_f32(period);
            self.load_since = now;
        }
        self.crowded = hops > 1
            || self.others_share > CROWDED_SHARE
            || measured.neighbours > CROWDED_NEIGHBOURS
            || demand.has_several_listeners;
        self.has_room = demand.kbit_s >= ROOMY_KBIT_S && self.busy_share(now) < ROOMY_SHARE;
        self.has_speech = demand.has_speech;
        self.has_emergency_nearby = demand.has_emergency_nearby;
        self.saturated = self.busy_share(now) > SATURATED_SHARE;
        self.share_channel(demand, measured.relays, now);
    }

    /// Works out how long and how large our packets may be, so that all calls fit the channel.
    fn share_channel(&mut self, demand: Demand, relays: u8, now: Time) {
        let share = |copies: f32, payload: usize, packet: Duration| {
            copies * airtime(FRAME_OVERHEAD + payload, demand.kbit_s).div_duration_f32(packet)
        };
        let own_copies = match relays {
            0 => 1.0,
            1..=SHORT_PATH => 2.0,
            // The relays in the middle of a long path hear the copy before theirs and the one after.
            _ => 3.0,
        };
        let heard = own_copies + demand.others_copies;
        // Talkers begin without warning, and in a mesh we do not even hear all that we disturb.
        let call_copies = if demand.is_meshed { 2.0 } else { 1.0 };
        let silent = (call_copies * demand.groups_in_crowd as f32 - heard).max(0.0);
        let expected = heard + silent / TALKING_ONE_IN;
        // On a long path, a talker's own packets are hidden from each other.
        let may_collide = demand.is_meshed && (expected > own_copies || relays > SHORT_PATH);
        let mut comfortable =
            if may_collide { COMFORTABLE_SHARE_IN_MESH } else { COMFORTABLE_SHARE };
        let mut full = FULL_SHARE;
        if demand.has_emergency_nearby {
            comfortable = comfortable.min(SHARE_BESIDE_EMERGENCY);
            full = SHARE_BESIDE_EMERGENCY;
        }
        if share(expected, USUAL_PAYLOAD, ms(40)) > comfortable {
            self.overloaded_until = now + CONGESTION_LASTS;
        }
        if self.all_share > CONGESTED_SHARE || share(expected, USUAL_PAYLOAD, ms(20)) > comfortable
        {
            self.congested_until = now + CONGESTION_LASTS;
        }
        self.overloaded = now < self.overloaded_until;
        self.congested = now < self.congested_until;
        let mut payloads = (LEAST_PAYLOAD..=MOST_PAYLOAD).rev().step_by(PAYLOAD_STEP);
        let payload =
            payloads.find(|payload| share(expected, *payload, LONGEST_PACKET) <= full - HEADROOM);
        self.payload_octets = payload.unwrap_or(LEAST_PAYLOAD) as u16;
        // Other calls' frames are counted without being checked, so a few forged ones must not do.
        let is_busy = self.busy_share(now) > CROWDED_SHARE && demand.others_copies > own_copies;
        self.is_full = is_busy && share(heard, LEAST_PAYLOAD, LONGEST_PACKET) > full;
        let limit = if demand.has_emergency_nearby { full } else { full + TOLERATED_EXCESS };
        self.must_make_room = self.is_full
            && share(own_copies + demand.seniors_copies, LEAST_PAYLOAD, LONGEST_PACKET) > limit;
    }

    /// The share of the channel's time that frames have lately taken.
    pub(crate) fn busy_share(&self, now: Time) -> f32 {
        let so_far =
            self.all_airtime.div_duration_f32((now - self.load_since).max(LOAD_PERIOD / 2));
        self.all_share.max(so_far)
    }

    /// Whether a round trip now would measure a passing queue, and not the link.
    pub(crate) fn has_queues(&self, now: Time) -> bool {
        self.busy_share(now) > CONGESTED_SHARE
    }

    pub(super) fn record_airtime(&mut self, airtime: Duration, is_anothers: bool) {
        self.all_airtime += airtime;
        if is_anothers {
            self.others_airtime += airtime;
        }
    }
}
