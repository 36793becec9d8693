//! The in-memory cache that every part uses for values that can be computed again. It is moka's, bounded by weight.
//!
//! Entries have no expiry here, which keeps a cache hit cheap. A value that can go stale carries its own validity.

use std::borrow::Borrow;
use std::hash::Hash;

use moka::policy::EvictionPolicy;

pub struct MemoryCache<K, V>(moka::sync::Cache<K, V>);

impl<K: Eq + Hash + Send + Sync + 'static, V: Clone + Send + Sync + 'static> MemoryCache<K, V> {
    /// A cache that evicts the least recently used entries once the weights add up to more than `capacity`.
    pub fn weighed(capacity: u64, weigh: fn(&K, &V) -> usize) -> Self {
        // An entry that weighs nothing would never be evicted, so the least weight is 1.
        let weigher = move |key: &K, value: &V| u32::try_from(weigh(key, value)).unwrap_or(u32::MAX).max(1);
        // moka's default policy may turn a new entry away, and callers expect to find what they have just put in.
        Self(
            moka::sync::Cache::builder()
                .max_capacity(capacity)
                .weigher(weigher)
                .eviction_policy(EvictionPolicy::lru())
                .build(),
        )
    }

    pub fn counted(max_entries: u64) -> Self {
        Self::weighed(max_entries, |_, _| 1)
    }

    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    pub fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
        // moka evicts in batches, which would let a burst of large entries overshoot the capacity.
        self.0.run_pending_tasks();
    }

    pub fn remove<Q: Eq + Hash + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.0.invalidate(key);
    }

    pub fn retain(&self, keep: impl Fn(&V) -> bool) {
        self.0.iter().filter(|(_, value)| !keep(value)).for_each(|(key, _)| self.0.invalidate(&*key));
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_stays_within_its_weight_and_keeps_what_is_used_and_what_is_new() {
        let cache = super::MemoryCache::<usize, usize>::weighed(1000, |_, weight| *weight);
        for key in 0..5000 {
            cache.insert(key, key % 20);
            let weight: usize = cache.0.iter().map(|(_, weight)| weight).sum();
            assert!(weight <= 1000 && cache.get(&key).is_some() && cache.get(&0).is_some(), "at {key}");
        }
        cache.insert(0, 2000);
        assert_eq!(cache.get(&0), None, "a value that is too heavy does not leave the old one in its place");
    }
}
