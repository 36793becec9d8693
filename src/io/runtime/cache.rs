//! The in-memory cache that every part uses for values that can be computed again. It is moka's, bounded by weight.
//!
//! Entries have no expiry here, which keeps a cache hit cheap. A value that can go stale carries its own validity.

use std::sync::{Arc, OnceLock};

use foldhash::quality::RandomState;
use moka::policy::EvictionPolicy;

pub struct MemoryCache<V> {
    /// The first insert makes it, since an empty one takes memory and slows the start.
    entries: OnceLock<moka::sync::Cache<String, Arc<V>, RandomState>>,
    capacity: u64,
    weigh: fn(&str, &V) -> usize,
}

impl<V: Send + Sync + 'static> MemoryCache<V> {
    /// A cache that evicts the least recently used entries once the weights add up to more than `capacity`.
    pub fn weighed(capacity: u64, weigh: fn(&str, &V) -> usize) -> Self {
        Self { entries: OnceLock::new(), capacity, weigh }
    }

    pub fn counted(max_entries: u64) -> Self {
        Self::weighed(max_entries, |_, _| 1)
    }

    pub fn get(&self, key: impl AsRef<str>) -> Option<Arc<V>> {
        self.entries.get()?.get(key.as_ref())
    }

    pub fn insert(&self, key: impl AsRef<str>, value: impl Into<Arc<V>>) {
        let entries = self.entries.get_or_init(|| lru_cache(self.capacity, self.weigh));
        entries.insert(key.as_ref().to_owned(), value.into());
        // moka evicts in batches, which would let a burst of large entries overshoot the capacity.
        entries.run_pending_tasks();
    }

    pub fn remove(&self, key: impl AsRef<str>) {
        self.entries.get().inspect(|entries| entries.invalidate(key.as_ref()));
    }

    pub fn retain(&self, keep: impl Fn(&V) -> bool) {
        let Some(entries) = self.entries.get() else { return };
        for (key, _) in entries.iter().filter(|(_, value)| !keep(value)) {
            entries.invalidate(key.as_str());
        }
    }
}

fn lru_cache<V: Send + Sync + 'static>(
    capacity: u64,
    weigh: fn(&str, &V) -> usize,
) -> moka::sync::Cache<String, Arc<V>, RandomState> {
    moka::sync::Cache::builder()
        .max_capacity(capacity)
        // An entry that weighs nothing would never be evicted, so the least weight is 1.
        .weigher(move |key: &String, value: &Arc<V>| u32::try_from(weigh(key, value)).unwrap_or(u32::MAX).max(1))
        // moka's default policy may turn a new entry away, and callers expect to find what they have just put in.
        .eviction_policy(EvictionPolicy::lru())
        .build_with_hasher(RandomState::default())
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_stays_within_its_weight_and_keeps_what_is_used_and_what_is_new() {
        let cache = super::MemoryCache::<usize>::weighed(1000, |_, weight| *weight);
        for number in 0..5000 {
            let key = number.to_string();
            cache.insert(&key, number % 20);
            let entries = cache.entries.get().unwrap();
            let weight: usize = entries.iter().map(|(_, it)| *it).sum();
            assert!(weight <= 1000 && cache.get(&key).is_some() && cache.get("0").is_some(), "at {key}");
        }
        cache.insert("0", 2000);
        assert_eq!(cache.get("0"), None, "a value that is too heavy does not leave the old one in its place");
    }
}
