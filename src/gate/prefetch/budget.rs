//! Limits the prefetching that one served POM can cause: how many POMs are loaded, and how deep.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::pure::maven::pom::Exclusions;
use crate::pure::policy::Audience;

/// The most POMs that are loaded, from upstream or from the store.
const MAX_LOADED: usize = 128;
/// The most evaluations of POMs. A POM is evaluated again as each of its parents and BOMs arrives.
const MAX_READINGS: usize = 1024;
/// The most POMs for which upstream is searched for the signer's history, at 16 requests each. Spring Boot
/// imports about 45 BOMs, and a build asks for them all.
const MAX_SEARCHES: usize = 64;

/// The budget at one point in the tree of POMs. The counters are shared by the whole tree.
#[derive(Clone)]
pub struct PrefetchBudget {
    pub audience: Audience,
    pub excluded: Exclusions,
    /// How many dependency edges lie between the served POM and this one.
    pub depth: u32,
    spent: Arc<Spent>,
}

#[derive(Default)]
struct Spent {
    loads: AtomicUsize,
    readings: AtomicUsize,
    searches: AtomicUsize,
}

impl PrefetchBudget {
    pub fn new(audience: Audience, excluded: Exclusions) -> Self {
        Self { audience, excluded, depth: 0, spent: Arc::default() }
    }

    pub fn to_dependency(&self, excluded: Exclusions) -> Self {
        Self { excluded, depth: self.depth + 1, ..self.clone() }
    }

    pub fn may_load(&self) -> bool {
        self.spent.loads.fetch_add(1, Ordering::Relaxed) < MAX_LOADED
    }

    pub fn may_search(&self) -> bool {
        self.spent.searches.fetch_add(1, Ordering::Relaxed) < MAX_SEARCHES
    }

    pub fn may_read(&self) -> bool {
        self.spent.readings.fetch_add(1, Ordering::Relaxed) < MAX_READINGS
    }
}
