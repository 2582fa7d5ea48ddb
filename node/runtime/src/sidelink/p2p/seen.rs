//! The frames that have passed lately, so that a ring of peers makes no loop.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

/// This is over ten seconds of eight talkers.
const REMEMBERED: usize = 8192;

#[derive(Default)]
pub(super) struct Seen {
    hasher: RandomState,
    hashes: HashSet<u64>,
    oldest_first: VecDeque<u64>,
}

impl Seen {
    /// Returns whether the frame is new.
    pub(super) fn insert(&mut self, frame: &[u8]) -> bool {
        let hash = self.hasher.hash_one(frame);
        if !self.hashes.insert(hash) {
            return false;
        }
        if self.oldest_first.len() == REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.hashes.remove(&oldest);
        }
        self.oldest_first.push_back(hash);
        true
    }
}
