//! How strongly each radio hears each other.

use std::sync::Arc;

use talkaround_protocol::Time;

use super::ground::Ground;
use super::phy::NEGLIGIBLE;
use crate::Topology;

/// The SNR between linked handsets, 40 dB, which suits every rate and is sensed by its energy.
const LINKED: f64 = 10_000.0;
/// Path loss stops falling at this distance, so that handsets in one spot have a finite power.
const NEAREST_M: f64 = 1.0;
/// A receiver saturates at 70 dB above its noise, which also keeps the sums of powers precise.
const STRONGEST: f64 = 1e7;

/// The radios that one transmitter reaches, each with the power that it receives.
pub(super) type Footprint = Arc<[(u32, f32)]>;

/// The received power between any two radios, as a multiple of the noise.
#[derive(Clone)]
pub(super) struct Coverage {
    topology: Topology,
    positions: Vec<[f64; 2]>,
    sides: Vec<usize>,
    /// The SNR at the topology's range, which stands for the transmit power.
    pub edge_snr: f64,
    /// A footprint is worked out when it is first needed, because handsets may move more often
    /// than most of them send.
    footprints: Vec<Option<Footprint>>,
    /// Each footprint as it was in the last step of fading in which it was needed.
    faded: Vec<Option<(u64, Footprint)>>,
    pub ground: Ground,
}

impl Coverage {
    pub(super) fn new(
        topology: Topology,
        positions: Vec<[f64; 2]>,
        sides: Vec<usize>,
        edge_snr: f64,
    ) -> Coverage {
        let (footprints, faded) = (vec![None; positions.len()], vec![None; positions.len()]);
        let ground = Ground::default();
        Coverage { footprints, faded, ground, topology, positions, sides, edge_snr }
    }

    /// The SNR at `to` of a transmission by `from`, without fading. It is zero if there is no such radio.
    pub(super) fn snr(&self, from: usize, to: usize) -> f64 {
        if from == to || self.sides.get(from) != self.sides.get(to) {
            return 0.0;
        }
        match &self.topology {
            Topology::AllInRange => LINKED,
            Topology::Links(links) if links.contains(&(from, to)) => LINKED,
            Topology::Links(_) => 0.0,
            Topology::Range(range_m) => {
                let ([x, y], [u, v]) = (self.positions[from], self.positions[to]);
                let metres = ((x - u) * (x - u) + (y - v) * (y - v)).sqrt();
                if !metres.is_finite() {
                    return 0.0;
                }
                let nearness = range_m / metres.max(NEAREST_M);
                let shadowing = self.ground.shadowing((from, to), [x, y], [u, v]);
                (self.edge_snr * nearness * nearness * nearness * shadowing).min(STRONGEST)
            }
        }
    }

    pub(super) fn footprint(&mut self, now: Time, from: usize) -> Footprint {
        let lasting = self.lasting_footprint(from);
        let has_range = matches!(self.topology, Topology::Range(_));
        let Some(step) = self.ground.step_at(now).filter(|_| has_range) else { return lasting };
        let fade = |&(to, snr): &(u32, f32)| {
            let gain = self.ground.fading((from, to as usize), step);
            (to, (f64::from(snr) * gain).min(STRONGEST) as f32)
        };
        self.faded[from].take_if(|(known, _)| *known != step);
        self.faded[from].get_or_insert_with(|| (step, lasting.iter().map(fade).collect())).1.clone()
    }

    fn lasting_footprint(&mut self, from: usize) -> Footprint {
        if let Some(known) = &self.footprints[from] {
            return known.clone();
        }
        let footprint = (0..self.positions.len())
            .map(|to| (to, self.snr(from, to)))
            .filter(|(_, snr)| *snr >= NEGLIGIBLE)
            .map(|(to, snr)| (to as u32, snr as f32))
            .collect();
        self.footprints[from].insert(footprint).clone()
    }
}
