//! Places handsets that have no positions, so that a map can still show their links.

use std::f64::consts::TAU;

use crate::world::distances;

/// More handsets than this do not fit around a ring with their names.
const MOST_IN_A_RING: usize = 24;
const ROUNDS: usize = 60;

fn around(index: usize, count: usize) -> [f64; 2] {
    let (sine, cosine) = (TAU * index as f64 / count as f64).sin_cos();
    [sine, cosine]
}

/// A ring, or rows in the order of the names, for handsets that all hear each other.
pub(super) fn evenly(count: usize) -> Vec<[f64; 2]> {
    let columns = (2 * count).isqrt();
    let in_rows = |index: usize| [(index % columns) as f64, -((index / columns) as f64)];
    (0..count)
        .map(|index| if count <= MOST_IN_A_RING { around(index, count) } else { in_rows(index) })
        .collect()
}

/// The hops between any two handsets. Those with no path count as about half the longest
/// path apart, because more would squeeze the rest of the map.
fn all_hops(neighbours: &[Vec<usize>]) -> Vec<Vec<f64>> {
    let hops: Vec<_> =
        (0..neighbours.len()).map(|from| distances(neighbours, from, |_| true)).collect();
    let apart =
        hops.iter().flatten().flatten().max().map_or(1.0, |most| f64::from(*most) / 2.0 + 1.5);
    hops.iter().map(|row| row.iter().map(|hops| hops.map_or(apart, f64::from)).collect()).collect()
}

/// Places handsets so that their distances follow their hops, by stress majorisation. Each link
/// must be listed in both directions.
pub(super) fn by_hops(neighbours: &[Vec<usize>]) -> Vec<[f64; 2]> {
    let count = neighbours.len();
    let hops = all_hops(neighbours);
    let furthest_from = |from: usize| {
        (0..count).max_by(|a, b| hops[from][*a].total_cmp(&hops[from][*b])).unwrap_or(from)
    };
    // The start stretches the longest path from west to east, so that a chain does not fold.
    let east = furthest_from(0);
    let west = furthest_from(east);
    let start = |who: usize| {
        let [x, y] = around(who, count);
        [(hops[west][who] - hops[east][who]) / 2.0 + 0.1 * x, 0.3 * y]
    };
    let mut points: Vec<_> = (0..count).map(start).collect();
    for who in (0..ROUNDS).flat_map(|_| 0..count) {
        let [x, y] = points[who];
        let (mut sum, mut weights) = ([0.0; 2], 0.0);
        for (&[u, v], &wanted) in points.iter().zip(&hops[who]).filter(|(_, hops)| **hops > 0.0) {
            let stretch = wanted / ((x - u) * (x - u) + (y - v) * (y - v)).sqrt().max(1e-9);
            let weight = 1.0 / (wanted * wanted);
            sum[0] += weight * (u + stretch * (x - u));
            sum[1] += weight * (v + stretch * (y - v));
            weights += weight;
        }
        if weights > 0.0 {
            points[who] = sum.map(|sum| sum / weights);
        }
    }
    points
}
