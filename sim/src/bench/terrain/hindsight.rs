//! The best that any choice of paths could have done, if each link had been known at each moment.
//!
//! It leaves out collisions, and the repeats that speech has. Each hop has Wi-Fi's tries of unicast.

use crate::World;

const TRIES: i32 = 7;
/// A scene is *passable* if links that each lose less than this lead to every listener.
const MOST_LOSS: f64 = 0.25;

/// What the links were like while someone talked.
pub(super) struct Hindsight {
    /// For each handset, the sum of its chances to get a frame, and their number.
    chances: Vec<(f64, u32)>,
    /// The sum of each link's chances to carry one try, since the last judgement.
    links: Vec<Vec<f64>>,
    looks: u32,
    pub is_passable: bool,
}

/// For each handset, the greatest product of `weight` along any path from `start`.
fn best_paths(size: usize, start: usize, weight: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let mut best = vec![0.0f64; size];
    best[start] = 1.0;
    let mut open: Vec<_> = (0..size).collect();
    while let Some(index) = (0..open.len()).max_by(|a, b| best[open[*a]].total_cmp(&best[open[*b]]))
    {
        let from = open.swap_remove(index);
        open.iter().for_each(|&to| best[to] = best[to].max(best[from] * weight(from, to)));
    }
    best
}

impl Hindsight {
    pub(super) fn new(size: usize) -> Hindsight {
        let links = vec![vec![0.0; size]; size];
        Hindsight { chances: vec![(0.0, 0); size], links, looks: 0, is_passable: true }
    }

    pub(super) fn look(&mut self, world: &mut World, talker: usize) {
        let links = world.chances_of_links();
        let with_tries = |from: usize, to: usize| 1.0 - (1.0 - links[from][to]).powi(TRIES);
        let paths = best_paths(links.len(), talker, with_tries);
        for (who, chance) in paths.into_iter().enumerate().filter(|(who, _)| *who != talker) {
            self.chances[who] = (self.chances[who].0 + chance, self.chances[who].1 + 1);
        }
        let sums = self.links.iter_mut().flatten();
        sums.zip(links.iter().flatten()).for_each(|(sum, chance)| *sum += chance);
        self.looks += 1;
    }

    /// Judges the links by their mean loss since the last call, in their worse direction.
    pub(super) fn judge(&mut self, members: &[bool]) {
        let least = (1.0 - MOST_LOSS) * f64::from(std::mem::take(&mut self.looks));
        let is_fair = |a: usize, b: usize| self.links[a][b].min(self.links[b][a]) > least;
        let reached = best_paths(members.len(), 0, |a, b| f64::from(is_fair(a, b)));
        self.is_passable &= reached.iter().zip(members).all(|(way, is_in)| *way > 0.0 || !is_in);
        self.links.iter_mut().for_each(|sums| sums.fill(0.0));
    }

    pub(super) fn worst_percent(&self, members: &[bool]) -> f64 {
        let of_members = self.chances.iter().zip(members).filter(|(_, is_in)| **is_in);
        of_members.map(|((sum, count), _)| 100.0 * sum / f64::from(*count)).fold(100.0, f64::min)
    }
}
