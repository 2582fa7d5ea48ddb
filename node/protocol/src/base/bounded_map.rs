//! A map of bounded size, for everything that the air can add to.

use std::fmt::{self, Debug};

/// A map that forgets its least recently written entry when it is full.
///
/// It is kept in sorted vectors, because every frame looks up its sender several times, and new
/// keys are rare.
#[derive(Clone)]
pub(crate) struct BoundedMap<K, V, const CAPACITY: usize> {
    keys: Vec<K>,
    /// Each value with the number of its last write.
    values: Vec<(u64, V)>,
    writes: u64,
    /// The index of the last write. It is tried first, because most frames have the same sender as
    /// the one before.
    hint: usize,
}

impl<K, V, const CAPACITY: usize> Default for BoundedMap<K, V, CAPACITY> {
    fn default() -> Self {
        BoundedMap { keys: Vec::new(), values: Vec::new(), writes: 0, hint: 0 }
    }
}

impl<K: Debug, V: Debug, const CAPACITY: usize> Debug for BoundedMap<K, V, CAPACITY> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.values.iter().map(|(_, value)| value);
        formatter.debug_map().entries(self.keys.iter().zip(values)).finish()
    }
}

impl<K: Ord, V, const CAPACITY: usize> BoundedMap<K, V, CAPACITY> {
    fn find(&self, key: &K) -> Result<usize, usize> {
        if self.keys.get(self.hint) == Some(key) {
            Ok(self.hint)
        } else {
            self.keys.binary_search(key)
        }
    }

    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.find(key).ok().map(|index| &self.values[index].1)
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.find(key).ok().map(|index| &mut self.values[index].1)
    }

    pub(crate) fn get_or_insert_with(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
        if self.keys.len() >= CAPACITY && self.find(&key).is_err() {
            self.evict_among(|_| true);
        }
        self.hint = self.find(&key).unwrap_or_else(|index| {
            self.keys.insert(index, key);
            self.values.insert(index, (0, make()));
            index
        });
        self.writes += 1;
        let (written, value) = &mut self.values[self.hint];
        *written = self.writes;
        value
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.remove(&key);
        self.get_or_insert_with(key, || value);
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.find(key).ok().map(|index| self.remove_at(index))
    }

    fn remove_at(&mut self, index: usize) -> V {
        self.keys.remove(index);
        self.values.remove(index).1
    }

    /// Makes room for one more key of a kind, so that no one sender can crowd out the others.
    pub(crate) fn limit(&mut self, most: usize, of_kind: impl Fn(&K) -> bool) {
        if self.keys.iter().filter(|key| of_kind(key)).count() >= most {
            self.evict_among(of_kind);
        }
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        let mut kept = 0;
        for index in 0..self.keys.len() {
            if keep(&self.keys[index], &mut self.values[index].1) {
                if kept < index {
                    self.keys.swap(kept, index);
                    self.values.swap(kept, index);
                }
                kept += 1;
            }
        }
        self.keys.truncate(kept);
        self.values.truncate(kept);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.keys.iter().zip(self.values())
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &V> {
        self.values.iter().map(|(_, value)| value)
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.values.iter_mut().map(|(_, value)| value)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (&K, &mut V)> {
        self.keys.iter().zip(self.values.iter_mut().map(|(_, value)| value))
    }

    /// The keys from `first` to `last`, both included.
    pub(crate) fn range(&self, first: K, last: K) -> &[K] {
        let start = self.keys.partition_point(|key| *key < first);
        let end = self.keys.partition_point(|key| *key <= last);
        &self.keys[start..end.max(start)]
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// The values, from the oldest write to the newest.
    pub(crate) fn by_age(&self) -> Vec<&V> {
        let mut entries: Vec<_> = self.values.iter().collect();
        entries.sort_by_key(|(written, _)| written);
        entries.into_iter().map(|(_, value)| value).collect()
    }

    fn evict_among(&mut self, of_kind: impl Fn(&K) -> bool) {
        let candidates = (0..self.keys.len()).filter(|index| of_kind(&self.keys[*index]));
        if let Some(oldest) = candidates.min_by_key(|index| self.values[*index].0) {
            self.remove_at(oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_forgets_the_oldest_write() {
        let mut table = BoundedMap::<u8, u8, 2>::default();
        table.insert(1, 10);
        table.insert(2, 20);
        table.get_or_insert_with(1, || 0);
        table.insert(3, 30);
        assert_eq!(table.by_age(), [&10, &30]);
    }

    #[test]
    fn it_agrees_with_an_ordered_map_whatever_is_done_to_it() {
        use rand::{RngExt, SeedableRng};
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut table = BoundedMap::<u8, u32, 32>::default();
        let mut model = std::collections::BTreeMap::new();
        for step in 0..5000 {
            let key = rng.random_range(0..32);
            match rng.random_range(0..20) {
                0 => {
                    table.retain(|other, _| other % 4 != key % 4);
                    model.retain(|other, _| other % 4 != key % 4);
                }
                1..5 => assert_eq!(table.remove(&key), model.remove(&key)),
                _ => assert_eq!(
                    table.get_or_insert_with(key, || step),
                    model.entry(key).or_insert(step)
                ),
            }
            assert!(
                table.iter().eq(&model) && (0..32).all(|key| table.get(&key) == model.get(&key))
            );
        }
    }
}
