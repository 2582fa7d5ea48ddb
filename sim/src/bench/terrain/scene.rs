//! Draws where a team stands, how it moves, and what the air is like there.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::users::{Route, Walker};
use crate::{Air, RadioModel, Topology, Unevenness};

const RANGE_M: f64 = 100.0;

/// A kind of ground.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Evenly spaced on flat ground, at any spacing.
    Line,
    /// Unevenly along a winding floor.
    Valley,
    /// Each hears only the next, with a loss of up to 24 %.
    Cave,
    Ring,
    /// Two parties, with a weak link or a few relays between them.
    Clusters,
    /// A line abreast that walks forwards.
    Sweep,
    Convoy,
    /// A team that stood together, and drives apart along one road.
    Spreading,
}

const KINDS: [Kind; 8] = [
    Kind::Line,
    Kind::Valley,
    Kind::Cave,
    Kind::Ring,
    Kind::Clusters,
    Kind::Sweep,
    Kind::Convoy,
    Kind::Spreading,
];

/// The first and the last handset talk, and are the farthest apart.
#[derive(Clone)]
pub struct Scene {
    pub kind: Kind,
    pub(super) air: Air,
    pub(super) topology: Topology,
    pub(super) places: Vec<[f64; 2]>,
    /// They set off just before the first word.
    pub(super) walkers: Vec<Walker>,
    /// Whether each handset is in the talkers' group, or only relays.
    pub(super) members: Vec<bool>,
}

impl Scene {
    fn at(kind: Kind, places: impl IntoIterator<Item = [f64; 2]>) -> Scene {
        let places: Vec<_> = places.into_iter().collect();
        Scene {
            kind,
            air: Air { model: RadioModel::Wifi, kbit_s: Some(6000), ..Air::default() },
            topology: Topology::Range(RANGE_M),
            walkers: Vec::new(),
            members: vec![true; places.len()],
            places,
        }
    }

    pub fn line(size: usize, spacing_m: f64) -> Scene {
        Scene::at(Kind::Line, (0..size).map(|who| [who as f64 * spacing_m, 0.0]))
    }

    /// A chain whose every hop has the loss and the fades of `air`.
    pub fn cave(hops: usize, Air { loss, fades, .. }: Air) -> Scene {
        let scene = Scene::line(hops + 1, 0.0);
        let air = Air { loss, fades, ..scene.air };
        Scene { kind: Kind::Cave, topology: Topology::chain(hops + 1), air, ..scene }
    }

    pub fn spreading(size: usize, spacing_m: f64, speed_m_s: f64) -> Scene {
        let goal = |who: usize, _| [(who as f64 - (size - 1) as f64 / 2.0) * spacing_m, 0.0];
        Scene::at(Kind::Spreading, vec![[0.0; 2]; size]).moving(|| speed_m_s, goal)
    }

    fn moving(
        mut self,
        mut speed_m_s: impl FnMut() -> f64,
        goal: impl Fn(usize, [f64; 2]) -> [f64; 2],
    ) -> Scene {
        let walker = |(who, place): (usize, &[f64; 2])| {
            let route = Route::Points(vec![goal(who, *place)]);
            Walker { who, speed_m_s: speed_m_s(), route, goal: None }
        };
        self.walkers = self.places.iter().enumerate().map(walker).collect();
        self
    }

    /// Each kind has one seed in eight.
    pub fn draw(seed: u64) -> Scene {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let kind = KINDS[(seed % KINDS.len() as u64) as usize];
        let size = rng.random_range(6..=16usize);
        let mut scene = Scene { kind, ..draw_kind(kind, size, rng) };
        if !matches!(kind, Kind::Line | Kind::Cave) {
            let [shadowing_db, fading_db] = [5.0, 3.0].map(|most| rng.random_range(0.0..most));
            scene.air.unevenness = Unevenness { shadowing_db, fading_db };
        }
        let strangers = if rng.random_bool(0.3) { 0.5 } else { 0.0 };
        scene.members[1..size - 1].fill_with(|| !rng.random_bool(strangers));
        scene
    }
}

fn draw_kind(kind: Kind, size: usize, rng: &mut ChaCha8Rng) -> Scene {
    let spacing_m = rng.random_range(30.0..70.0);
    let mut trail = |bend: f64| {
        let (mut at, mut heading) = ([0.0; 2], 0.0f64);
        let step = |_| {
            heading = (heading + bend * rng.random_range(-1.0..1.0)).clamp(-1.2, 1.2);
            let metres = spacing_m * rng.random_range(0.6..1.3);
            at = [at[0] + metres * heading.cos(), at[1] + metres * heading.sin()];
            at
        };
        Scene::at(kind, (0..size).map(step))
    };
    match kind {
        Kind::Line => Scene::line(size, rng.random_range(30.0..95.0)),
        Kind::Valley => trail(0.7),
        Kind::Cave => Scene::cave(size - 1, Air::lossy(rng.random_range(0.0..0.24))),
        Kind::Ring => {
            let radius_m = spacing_m * size as f64 / TAU;
            // Every other handset goes round the other way, so the last is opposite the first.
            let place = |who: usize| {
                let side = if who.is_multiple_of(2) { 1.0 } else { -1.0 };
                let angle = side * TAU * who.div_ceil(2) as f64 / size as f64;
                [radius_m * angle.cos(), radius_m * angle.sin()]
            };
            Scene::at(kind, (0..size).map(place))
        }
        Kind::Clusters => {
            let relays = rng.random_range(0..=2usize);
            let (hop_m, first) = (rng.random_range(80.0..105.0), (size - relays) / 2);
            let place = |who: usize| {
                let hops = (who + 1).saturating_sub(first).min(relays + 1);
                let scatter_m = if (1..=relays).contains(&hops) { 1.0 } else { 20.0 };
                let [east, north] = [(); 2].map(|()| rng.random_range(-scatter_m..scatter_m));
                [hops as f64 * hop_m + east, north]
            };
            Scene::at(kind, (0..size).map(place))
        }
        Kind::Sweep => {
            trail(0.1).moving(|| rng.random_range(0.7..1.5), |_, [east, north]| [east, north + 1e3])
        }
        Kind::Convoy => {
            let (scene, speed_m_s) = (trail(0.0), rng.random_range(5.0..15.0));
            scene.moving(|| speed_m_s + rng.random_range(-0.5..0.5), |_, _| [1e4, 0.0])
        }
        Kind::Spreading => Scene::spreading(size, spacing_m, rng.random_range(3.0..15.0)),
    }
}
