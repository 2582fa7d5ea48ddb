//! Where the handsets of a swarm run are, who hears whom, and how well.

use std::time::Duration;

use rand::RngExt;
use rand::seq::SliceRandom;
use talkaround_protocol::Time;

use super::pick;
use crate::users::{Route, STEP, Walker, somewhere, walk};
use crate::world::{both_ways, distances};
use crate::{Air, Fades, RadioModel, Topology, World, ms};

const RANGE_M: f64 = 100.0;
/// A longer line stands two abreast, so that its ends stay within the hop limit.
const LONGEST_SINGLE_FILE: usize = 20;

pub(super) struct Terrain {
    model: RadioModel,
    /// With nobody in this list, the handsets have no positions.
    walkers: Vec<Walker>,
    next_step: Time,
}

impl Terrain {
    pub(super) fn draw(world: &mut World) -> Terrain {
        let model = if world.rng().random_bool(0.15) { RadioModel::Wifi } else { RadioModel::Disc };
        let mut walkers = Vec::new();
        if world.rng().random_bool(0.2) {
            let area = [0.6 * RANGE_M * (world.size() as f64).sqrt(); 2];
            for who in 0..world.size() {
                let speed_m_s = pick(world.rng(), &[1.4, 8.0, 30.0]);
                let start = somewhere(area, world);
                world.place([(who, start)]);
                walkers.push(Walker { who, speed_m_s, route: Route::Roam(area), goal: None });
            }
        }
        Terrain { model, walkers, next_step: Time::ZERO + STEP }
    }

    pub(super) fn has_walkers(&self) -> bool {
        !self.walkers.is_empty()
    }

    /// Lets time pass, in which the walkers walk.
    pub(super) fn pass(&mut self, world: &mut World, span: Duration) {
        let until = world.now() + span;
        while self.next_step <= until {
            world.run_until(self.next_step);
            walk(&mut self.walkers, world);
            self.next_step = self.next_step + STEP;
        }
        world.run_until(until);
    }

    pub(super) fn bad_air(&self, world: &mut World) -> Air {
        let rng = world.rng();
        let is_shared = self.model == RadioModel::Wifi || rng.random_bool(0.3);
        Air {
            delay: ms(pick(rng, &[1, 2, 2, 20])),
            jitter: ms(pick(rng, &[0, 0, 5, 40])),
            reorders: rng.random_bool(0.5),
            loss: pick(rng, &[0.0, 0.1, 0.3, 0.6]),
            duplication: pick(rng, &[0.0, 0.0, 0.2]),
            fades: rng
                .random_bool(0.2)
                .then(|| Fades { share: 0.2, mean: ms(pick(rng, &[60, 400])) }),
            power_save: rng.random_bool(0.1).then_some([ms(100), ms(300)]),
            kbit_s: is_shared.then(|| pick(rng, &[1000, 6000])),
            model: self.model,
            ..Air::default()
        }
    }

    /// Air that loses nothing by itself. On a shared channel, frames can still collide.
    pub(super) fn good_air(&self, world: &mut World) -> Air {
        let is_shared = self.model == RadioModel::Wifi || world.rng().random_bool(0.3);
        Air { kbit_s: is_shared.then_some(6000), model: self.model, ..Air::default() }
    }

    pub(super) fn topology(&self, world: &mut World) -> Topology {
        let size = world.size();
        match world.rng().random_range(..5u8) {
            _ if self.has_walkers() => Topology::Range(RANGE_M),
            0 | 1 => line(&(0..size).collect::<Vec<_>>()),
            // Each direction is drawn by itself, so that some links go one way only.
            2 => Topology::Links(
                (0..size)
                    .flat_map(|from| (0..size).map(move |to| (from, to)))
                    .filter(|_| world.rng().random_bool((4.0 / size as f64).min(0.65)))
                    .collect(),
            ),
            _ => Topology::AllInRange,
        }
    }

    /// A topology in which the `trusted` handsets can all reach each other without anyone else's
    /// help. It is the present one wherever that will do, and mostly needs relays.
    pub(super) fn connected_topology(&self, world: &mut World, trusted: &[usize]) -> Topology {
        let positions: Vec<_> = (0..world.size()).map(|who| world.node(who).position).collect();
        let connects = |topology: &Topology| {
            let receivers = topology.receivers(&positions, &vec![0; positions.len()]);
            let hops = distances(&both_ways(&receivers), trusted[0], |who| trusted.contains(&who));
            trusted.iter().all(|who| hops[*who].is_some())
        };
        if self.has_walkers() {
            // The edge of the range is lossy in the 802.11 model, so no link may lie there.
            let mut ranges = (0..).map(|step| RANGE_M + 10.0 * f64::from(step));
            let range = ranges.find(|range| connects(&Topology::Range(0.9 * range)));
            return Topology::Range(range.expect("some range is long enough"));
        }
        if connects(world.topology()) {
            return world.topology().clone();
        }
        let mut order = trusted.to_vec();
        order.shuffle(world.rng());
        order.extend((0..world.size()).filter(|who| !trusted.contains(who)));
        line(&order)
    }
}

fn line(order: &[usize]) -> Topology {
    let reach = if order.len() > LONGEST_SINGLE_FILE { 2 } else { 1 };
    let pairs = (1..=reach).flat_map(|gap| order.iter().copied().zip(order[gap..].iter().copied()));
    Topology::both_ways(pairs)
}
