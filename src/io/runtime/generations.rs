//! Generation counters, which tell without a lock whether a cached value is still valid.
//!
//! There is a counter for the keys map, one for purges and one for each key. A cached value remembers the counters'
//! values when it was computed, and is stale once any of them has moved.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::clock::Clock;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::{SKEW, Time};

/// Keys are hashed onto this many counters. A collision costs only a recomputation.
const KEY_COUNTERS: usize = 4096;
const EVERYTHING: usize = KEY_COUNTERS;
const MAP: usize = KEY_COUNTERS + 1;

pub struct Generations {
    counters: Vec<AtomicU64>,
    clock: Clock,
}

/// A counter's index and value. Take the stamp before reading the data that it guards.
#[derive(Clone, Copy)]
pub struct Stamp(usize, u64);

/// For how long something computed may be reused: while its stamps are current, and the clock is between two times.
#[derive(Clone)]
pub struct Validity {
    stamps: Vec<Stamp>,
    from: Time,
    until: Time,
    clock: Clock,
}

impl Validity {
    pub fn depend_on(&mut self, stamps: impl IntoIterator<Item = Stamp>) {
        self.stamps.extend(stamps);
    }

    pub fn expire_at(&mut self, time: Time) {
        self.until = self.until.min(time);
    }

    pub fn expire_after(&mut self, span: Duration) {
        self.expire_at(self.clock.now() + span);
    }

    /// Narrows this validity, so that it also ends when `other` does.
    pub fn join(&mut self, other: &Self) {
        self.depend_on(other.stamps.iter().copied());
        (self.from, self.until) = (self.from.max(other.from), self.until.min(other.until));
    }
}

impl Generations {
    pub fn new(clock: Clock) -> Self {
        Self { counters: (0..=MAP).map(|_| AtomicU64::new(0)).collect(), clock }
    }

    /// A validity that ends with the next purge. Take it before reading the data that it guards.
    pub fn validity(&self) -> Validity {
        Validity {
            stamps: vec![self.everything()],
            from: self.clock.now() - SKEW,
            until: Time(i64::MAX),
            clock: self.clock.clone(),
        }
    }

    pub fn is_valid(&self, validity: &Validity, now: Time) -> bool {
        (validity.from..validity.until).contains(&now) && self.is_current(validity)
    }

    /// Whether none of the validity's counters has moved. Its expiry time is not checked.
    pub fn is_current(&self, validity: &Validity) -> bool {
        self.are_current(&validity.stamps)
    }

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
        self.counters[MAP].fetch_add(1, Ordering::Release);
    }

    /// Bumps the counter of a key ID. Any other subject invalidates everything.
    pub fn changed(&self, subject: &str) {
        self.counters[counter_of(subject).unwrap_or(EVERYTHING)].fetch_add(1, Ordering::Release);
    }

    fn stamp(&self, counter: usize) -> Stamp {
        Stamp(counter, self.counters[counter].load(Ordering::Acquire))
    }
}

fn counter_of(key_id: &str) -> Option<usize> {
    u64::from_str_radix(key_id, 16).ok().map(|id| (id % KEY_COUNTERS as u64) as usize)
}
