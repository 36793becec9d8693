//! Counters that tell, without a lock, whether something computed earlier still holds.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::pure::base::fingerprint::Fingerprint;

/// Keys share counters. A clash costs only a recomputation.
const KEY_COUNTERS: usize = 4096;
const EVERYTHING: usize = KEY_COUNTERS;
const MAP: usize = KEY_COUNTERS + 1;

pub struct Generations(Vec<AtomicU64>);

/// A counter's value. Read it before the thing that it stands for.
#[derive(Clone, Copy)]
pub struct Stamp(usize, u64);

impl Generations {
    pub fn everything(&self) -> Stamp {
        self.stamp(EVERYTHING)
    }

    pub fn map(&self) -> Stamp {
        self.stamp(MAP)
    }

    pub fn key(&self, key: &Fingerprint) -> Stamp {
        self.stamp(counter_of(key.key_id()).unwrap_or(EVERYTHING))
    }

    pub fn are_current(&self, stamps: &[Stamp]) -> bool {
        stamps.iter().all(|stamp| self.stamp(stamp.0).1 == stamp.1)
    }

    pub fn map_changed(&self) {
        self.0[MAP].fetch_add(1, Ordering::Release);
    }

    /// A subject that is not a key ID outdates everything.
    pub fn changed(&self, subject: &str) {
        self.0[counter_of(subject).unwrap_or(EVERYTHING)].fetch_add(1, Ordering::Release);
    }

    fn stamp(&self, counter: usize) -> Stamp {
        Stamp(counter, self.0[counter].load(Ordering::Acquire))
    }
}

impl Default for Generations {
    fn default() -> Self {
        Self((0..=MAP).map(|_| AtomicU64::new(0)).collect())
    }
}

fn counter_of(key_id: &str) -> Option<usize> {
    u64::from_str_radix(key_id, 16).ok().map(|id| (id % KEY_COUNTERS as u64) as usize)
}
