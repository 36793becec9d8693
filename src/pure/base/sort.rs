//! Sorting for the many short lists whose speed does not matter.
//!
//! The standard library compiles about 15 kB of sorting code for each call of `sort_by_key`. Here all calls share one
//! copy, which shortens the build.

use std::cmp::Ordering;

/// A stable sort that computes each key once.
pub fn by_key<T, K: Ord>(items: &mut [T], key: impl FnMut(&T) -> K) {
    let keys: Vec<K> = items.iter().map(key).collect();
    for (place, source) in swaps(keys.len(), &|a, b| keys[a].cmp(&keys[b])).into_iter().enumerate() {
        items.swap(place, source);
    }
}

/// For each place in turn, the place to swap it with so that the items end up sorted.
fn swaps(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut sources = Vec::from_iter(0..count);
    sources.sort_by(|a, b| compare(*a, *b));
    for place in 0..count {
        // An item that began at an earlier place has been swapped away from it.
        while sources[place] < place {
            sources[place] = sources[sources[place]];
        }
    }
    sources
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_agrees_with_the_standard_stable_sort() {
        let mut random = fastrand::Rng::with_seed(23);
        for count in 0..200 {
            let mut items = Vec::from_iter((0..count).map(|place| (random.u8(..20), place)));
            let mut expected = items.clone();
            expected.sort_by_key(|(key, _)| *key);
            super::by_key(&mut items, |(key, _)| *key);
            assert_eq!(items, expected);
        }
    }
}
