//! The floor's timers as the link demands them: longer when it is slow, repeated when it is lossy.

use std::time::Duration;

use crate::profile::Timers;
use crate::time::{Time, ms, secs};

/// Enough repeats that a rival misses them all once in this many contests.
const MISS_ONCE_IN: f32 = 2000.0;
const MOST_REPEATS: u8 = 8;
/// For timers and for a rival's turn on the channel.
const MARGIN: Duration = ms(2);
/// What a relay adds to a round trip by waiting for others.
const RELAY_WAIT: Duration = ms(4);
const SHORTEST_QUIET: Duration = ms(150);
/// The standard's T203.
const LONGEST_T203: Duration = secs(4);
const LONGEST_ROUND_TRIP: Duration = ms(800);
const GAPS_LAST: Duration = secs(20);
/// Shares of the channel's time.
const CROWDED: f32 = 0.2;
const CONGESTED: f32 = 0.5;
/// Among more neighbours, some other talker will soon need the channel.
const CROWD: u32 = 24;
/// Longer packets relieve the channel, which must not bring the short ones back at once.
const CONGESTION_LASTS: Duration = secs(15);

/// UDP, IPv4, LLC and 802.11 headers and checksum.
const FRAMING_OCTETS: u64 = 64;

/// How long a frame occupies a Wi-Fi channel that sends multicast at `kbit_s`.
pub fn airtime(frame_octets: usize, kbit_s: u32) -> Duration {
    // The preamble, the gap before it and the mean back-off: 802.11b below 6 Mbit/s, else OFDM.
    let access_us = if kbit_s < 6000 { 192 + 50 + 310 } else { 20 + 34 + 68 };
    let bits = (frame_octets as u64 + FRAMING_OCTETS) * 8;
    Duration::from_micros(access_us + bits * 1000 / u64::from(kbit_s.max(1)))
}

/// What presence has measured.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    /// To a neighbour.
    pub round_trip: Duration,
    /// Over one hop.
    pub loss: f32,
    /// Relays on the way to the farthest handset.
    pub relays: u8,
    pub neighbours: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Pace {
    pub t201: Duration,
    pub c201: u8,
    pub t205: Duration,
    pub c205: u8,
    pub t203: Duration,
    /// From the first Floor Request to taking an idle floor.
    pub window: Duration,
    /// To the farthest handset.
    pub round_trip: Duration,
    /// A talker who is silent for so long has probably finished.
    pub quiet: Duration,
    /// On the way to the farthest handset.
    pub loss: f32,
    pub crowded: bool,
    pub congested: bool,
    shortest_t203: Duration,
    /// The longest silence of a live talker in this period and the one before.
    gaps: [Duration; 2],
    gaps_since: Time,
    /// Airtime since `load_since`: of everything, and of others' own frames.
    busy: [Duration; 2],
    load_since: Time,
    congested_until: Time,
}

impl Pace {
    pub(super) fn follow(&mut self, timers: &Timers, measured: Measured, now: Time) {
        let hops = u32::from(measured.relays) + 1;
        self.round_trip =
            (measured.round_trip * hops + RELAY_WAIT * (hops - 1)).min(LONGEST_ROUND_TRIP);
        self.loss = 1.0 - (1.0 - measured.loss).powi(hops as i32);
        let needed = (MISS_ONCE_IN.ln() / -self.loss.clamp(1e-3, 0.9).ln()).ceil() + 1.0;
        let repeats = (needed as u8).min(MOST_REPEATS);
        (self.c201, self.c205) = (timers.c201.max(repeats), timers.c205.max(repeats));
        self.t201 = timers.t201.max(self.round_trip / 8);
        self.t205 = timers.t205.max(self.round_trip / 4);
        self.window = self.t201 * u32::from(self.c201 - 1) + self.round_trip + MARGIN;
        self.shortest_t203 = timers.t203;
        self.note_gap(Duration::ZERO, now);

        let period = now - self.load_since;
        if period >= ms(500) {
            let [all, others] =
                std::mem::take(&mut self.busy).map(|busy| busy.div_duration_f32(period));
            if all > CONGESTED {
                self.congested_until = now + CONGESTION_LASTS;
            }
            self.load_since = now;
            self.crowded = hops > 1 || others > CROWDED || measured.neighbours > CROWD;
            self.congested = now < self.congested_until;
        }
    }

    /// Learns how long a talker can be silent and yet alive.
    pub(crate) fn note_gap(&mut self, gap: Duration, now: Time) {
        // Only talk ages this knowledge, so that it lasts from one burst to the next.
        if !gap.is_zero() && now - self.gaps_since > GAPS_LAST {
            (self.gaps, self.gaps_since) = ([Duration::ZERO, self.gaps[0]], now);
        }
        self.gaps[0] = self.gaps[0].max(gap);
        let longest = self.gaps[0].max(self.gaps[1]).max(self.round_trip);
        self.t203 = (longest * 3).min(LONGEST_T203).max(self.shortest_t203);
        self.quiet = (longest * 2).max(SHORTEST_QUIET).min(self.t203);
    }

    pub(crate) fn note_airtime(&mut self, airtime: Duration, is_anothers: bool) {
        self.busy[0] += airtime;
        if is_anothers {
            self.busy[1] += airtime;
        }
    }
}
