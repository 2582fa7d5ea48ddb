//! A map of bounded size, for everything that the air can add to.

use std::collections::BTreeMap;

/// When full, it forgets the entry that was written to longest ago.
#[derive(Clone, Debug)]
pub(crate) struct Table<K, V, const CAPACITY: usize> {
    entries: BTreeMap<K, (u64, V)>,
    writes: u64,
}

impl<K, V, const CAPACITY: usize> Default for Table<K, V, CAPACITY> {
    fn default() -> Self {
        Table { entries: BTreeMap::new(), writes: 0 }
    }
}

impl<K: Ord + Clone, V, const CAPACITY: usize> Table<K, V, CAPACITY> {
    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|(_, value)| value)
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key).map(|(_, value)| value)
    }

    pub(crate) fn get_or_insert_with(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
        if self.entries.len() >= CAPACITY && !self.entries.contains_key(&key) {
            self.evict_among(|_| true);
        }
        self.writes += 1;
        let entry = self.entries.entry(key).or_insert_with(|| (0, make()));
        entry.0 = self.writes;
        &mut entry.1
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.entries.remove(&key);
        self.get_or_insert_with(key, || value);
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.remove(key).map(|(_, value)| value)
    }

    /// Makes room for one more key of a kind, so that no one sender can crowd out the others.
    pub(crate) fn limit(&mut self, most: usize, of_kind: impl Fn(&K) -> bool) {
        if self.entries.keys().filter(|key| of_kind(key)).count() >= most {
            self.evict_among(of_kind);
        }
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        self.entries.retain(|key, (_, value)| keep(key, value));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().map(|(key, (_, value))| (key, value))
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &V> {
        self.entries.values().map(|(_, value)| value)
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.entries.values_mut().map(|(_, value)| value)
    }

    /// From the oldest write to the newest.
    pub(crate) fn by_age(&self) -> Vec<&V> {
        let mut entries: Vec<_> = self.entries.values().collect();
        entries.sort_by_key(|(written, _)| written);
        entries.into_iter().map(|(_, value)| value).collect()
    }

    fn evict_among(&mut self, of_kind: impl Fn(&K) -> bool) {
        let candidates = self.entries.iter().filter(|(key, _)| of_kind(key));
        if let Some((key, _)) = candidates.min_by_key(|(_, (written, _))| *written) {
            self.entries.remove(&key.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_forgets_the_oldest_write() {
        let mut table = Table::<u8, u8, 2>::default();
        table.insert(1, 10);
        table.insert(2, 20);
        table.get_or_insert_with(1, || 0);
        table.insert(3, 30);
        assert_eq!(table.by_age(), [&10, &30]);
    }
}
