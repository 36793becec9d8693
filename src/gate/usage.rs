//! Counts the blobs that are stored and how often each is served. `cache` evicts by these counts.
//!
//! A cache hit only increments a counter in memory. A background task writes the counters to the database.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use anyhow::Result;
use parking_lot::Mutex;

use super::services::Services;
use crate::io::store::db::{Database, Durability};
use crate::io::store::usage;
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::time::Time;

/// Counters are written in short transactions, because the record of a denial waits for the same lock.
const BLOBS_PER_TRANSACTION: usize = 200;

pub(super) struct BlobUsage {
    db: Database,
    /// The blobs that were served since the last flush, each with its counter and the time of the first of those uses.
    unflushed: Mutex<Vec<(Sha256, Arc<AtomicU32>, Time)>>,
    has_grown: AtomicBool,
}

impl BlobUsage {
    pub fn new(services: &Services) -> Self {
        Self { db: services.store.db.clone(), unflushed: Mutex::default(), has_grown: AtomicBool::new(false) }
    }

    /// Notes that a blob was added, so that the size of the cache is checked soon.
    pub fn note_growth(&self) {
        self.has_grown.store(true, Ordering::Relaxed);
    }

    /// Whether a blob was added since the last call.
    pub fn take_growth(&self) -> bool {
        self.has_grown.swap(false, Ordering::Relaxed)
    }

    /// Adds one to a blob's counter, which its cached verdict owns.
    pub fn count_use(&self, blob: Sha256, counter: &Arc<AtomicU32>, now: Time) {
        if counter.fetch_add(1, Ordering::Relaxed) == 0 {
            self.unflushed.lock().push((blob, counter.clone(), now));
        }
    }

    /// Registers a blob that no stored file refers to, so that it is evicted like any other.
    pub async fn register(&self, checksums: &Checksums) -> Result<()> {
        let sha256 = checksums.sha256;
        let size = checksums.size;
        self.db.write_async(Durability::Eventual, move |sql| usage::add(sql, &sha256, size)).await?;
        self.note_growth();
        Ok(())
    }

    /// Writes the counters to the database, and resets them.
    pub async fn flush(&self) -> Result<()> {
        let unflushed = std::mem::take(&mut *self.unflushed.lock());
        let counts: Vec<_> =
            unflushed.into_iter().map(|(blob, uses, time)| (blob, uses.swap(0, Ordering::Relaxed), time)).collect();
        for chunk in counts.chunks(BLOBS_PER_TRANSACTION).map(<[_]>::to_vec) {
            let count = move |sql: &mut _| {
                chunk.iter().try_for_each(|(blob, uses, time)| usage::count_uses(sql, blob, *uses, *time))
            };
            self.db.write_async(Durability::Eventual, count).await?;
        }
        Ok(())
    }
}
