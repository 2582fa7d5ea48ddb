//! Who hears whom.

use std::collections::BTreeSet;

/// Which handsets are in range of which.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Topology {
    #[default]
    AllInRange,
    /// Handsets hear each other within this many metres.
    Range(f64),
    /// Only these links exist, each from a sender to a receiver.
    Links(BTreeSet<(usize, usize)>),
}

impl Topology {
    /// A line of handsets, each in range of only its two neighbours.
    pub fn chain(handsets: usize) -> Topology {
        Topology::both_ways((1..handsets).map(|next| (next - 1, next)))
    }

    /// Links between these pairs, which work in both directions.
    pub fn both_ways(pairs: impl IntoIterator<Item = (usize, usize)>) -> Topology {
        Topology::Links(pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).collect())
    }

    /// For each sender, its receivers. Those on different `sides` of a partition hear nothing.
    pub(crate) fn receivers(&self, positions: &[[f64; 2]], sides: &[usize]) -> Vec<Vec<usize>> {
        let hears = |from: usize, to: usize| match self {
            Topology::AllInRange => true,
            Topology::Range(metres) => {
                let [x, y] = positions[from];
                let [u, v] = positions[to];
                (x - u).powi(2) + (y - v).powi(2) <= metres.powi(2)
            }
            Topology::Links(links) => links.contains(&(from, to)),
        };
        let all = 0..positions.len();
        all.clone()
            .map(|from| {
                all.clone()
                    .filter(|to| *to != from && sides[from] == sides[*to] && hears(from, *to))
                    .collect()
            })
            .collect()
    }
}

/// Of each sender's receivers, those whom it hears in turn.
pub(crate) fn both_ways(receivers: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mutual = |(from, near): (usize, &Vec<usize>)| {
        let is_heard = |to: &usize| receivers[*to].binary_search(&from).is_ok();
        near.iter().copied().filter(is_heard).collect()
    };
    receivers.iter().enumerate().map(mutual).collect()
}

/// The fewest transmissions from `from` to each other handset, through those that are on.
pub(crate) fn distances(
    receivers: &[Vec<usize>],
    from: usize,
    is_on: impl Fn(usize) -> bool,
) -> Vec<Option<u8>> {
    let mut hops = vec![None; receivers.len()];
    hops[from] = Some(0u8);
    let mut frontier = std::collections::VecDeque::from([from]);
    while let Some(near) = frontier.pop_front() {
        for &next in receivers[near].iter().filter(|next| is_on(**next)) {
            if hops[next].is_none() {
                hops[next] = hops[near].map(|hops| hops.saturating_add(1));
                frontier.push_back(next);
            }
        }
    }
    hops
}
