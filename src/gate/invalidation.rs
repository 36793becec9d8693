//! Tells whether what a part has in memory may still be used.
//!
//! Commands and other replicas announce key changes and purges in the database. A server polls for those, and uses
//! nothing from memory unless a recent poll has succeeded.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::Result;

use super::services::Services;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Validity};
use crate::io::store::changes::Changes;
use crate::io::store::db::Database;
use crate::pure::base::time::Time;

/// How long after its last successful poll a server still answers from memory.
const MAX_POLL_AGE: Duration = Duration::from_secs(3);
/// About what a [`NotFoundCache`] entry takes in memory, beside its name.
const ENTRY_SIZE: usize = 256;

pub struct Invalidations {
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    changes: Arc<Changes>,
    /// When the last poll began, or zero if it failed.
    last_poll: AtomicI64,
}

/// Things that upstream answered with 404, each cached until its expiry or the next purge.
pub(super) struct NotFoundCache {
    invalidations: Arc<Invalidations>,
    entries: MemoryCache<Validity>,
}

impl Invalidations {
    pub(super) fn new(services: &Services) -> Self {
        Self {
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            db: services.store.db.clone(),
            changes: services.store.changes.clone(),
            last_poll: AtomicI64::new(0),
        }
    }

    /// Reads the new announcements, which makes the entries that they name invalid.
    pub(super) async fn poll(&self) -> Result<()> {
        let began = self.clock.now();
        let changes = self.changes.clone();
        let polled = self.db.read_async(move |sql| changes.poll_invalidations(sql)).await;
        self.last_poll.store(if polled.is_ok() { began.0 } else { 0 }, Ordering::Relaxed);
        polled
    }

    pub(super) fn note_failed_poll(&self) {
        self.last_poll.store(0, Ordering::Relaxed);
    }

    pub fn has_recent_poll(&self, now: Time) -> bool {
        let last = Time(self.last_poll.load(Ordering::Relaxed));
        last - MAX_POLL_AGE < now && now < last + MAX_POLL_AGE
    }

    pub(super) fn is_cache_valid(&self, validity: &Validity, now: Time) -> bool {
        self.has_recent_poll(now) && self.generations.is_valid(validity, now)
    }
}

impl NotFoundCache {
    /// `capacity` is in bytes.
    pub fn new(invalidations: &Arc<Invalidations>, capacity: u64) -> Self {
        let entries = MemoryCache::weighed(capacity, |name, _| name.len() + ENTRY_SIZE);
        Self { invalidations: invalidations.clone(), entries }
    }

    pub fn contains(&self, name: &str) -> bool {
        let now = self.invalidations.clock.now();
        self.entries.get(name).is_some_and(|validity| self.invalidations.is_cache_valid(&validity, now))
    }

    /// `validity` must date from before upstream was asked, so that a purge during the request ends it.
    pub fn insert(&self, name: &str, mut validity: Validity, ttl: Duration) {
        validity.expire_after(ttl);
        self.entries.insert(name, validity);
    }
}
