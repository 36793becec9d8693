//! Values that can be made again, kept up to a total weight. The least used go first.

use std::hash::{Hash, RandomState};

use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

/// The rest of the room is for newcomers, which stay if they are used again meanwhile.
const PROVEN_SHARE: f64 = 0.8;
const USUAL_COUNT: usize = 8192;

pub type Memo<K, V> = Cache<K, V, Weigh<K, V>, RandomState>;

#[derive(Clone)]
pub struct Weigh<K, V>(fn(&K, &V) -> usize);

/// A value that weighs nearly all of `capacity` is not kept.
pub fn weighed<K: Clone + Eq + Hash, V: Clone>(capacity: u64, weigh: fn(&K, &V) -> usize) -> Memo<K, V> {
    let mut options = OptionsBuilder::new();
    options.shards(1).weight_capacity(capacity).estimated_items_capacity(USUAL_COUNT).hot_allocation(PROVEN_SHARE);
    #[allow(clippy::expect_used, reason = "it fails only without both capacities")]
    let options = options.build().expect("both capacities are set");
    Cache::with_options(options, Weigh(weigh), RandomState::new(), DefaultLifecycle::default())
}

pub fn counted<K: Clone + Eq + Hash, V: Clone>(count: u64) -> Memo<K, V> {
    weighed(count, |_, _| 1)
}

impl<K, V> Weighter<K, V> for Weigh<K, V> {
    /// What weighs nothing would never be evicted.
    fn weight(&self, key: &K, value: &V) -> u64 {
        (self.0)(key, value).max(1) as u64
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_stays_within_its_weight_and_keeps_what_is_used_and_what_is_new() {
        let memo = super::weighed::<usize, usize>(1000, |_, weight| *weight);
        for key in 0..5000 {
            memo.insert(key, key % 20);
            assert!(memo.weight() <= 1000 && memo.contains_key(&key) && memo.get(&0).is_some(), "at {key}");
        }
        memo.insert(0, 2000);
        assert_eq!(memo.get(&0), None, "a value that is too heavy does not leave the old one in its place");
    }
}
