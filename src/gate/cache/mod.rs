//! Counts how blobs are used, and evicts the least used when the cache is over its size.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use anyhow::Result;
use parking_lot::Mutex;

use super::{Gate, PermittedBody};
use crate::io::runtime::metrics::METRICS;
use crate::io::store::db::Durability;
use crate::io::store::{metadata, usage};
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::time::Time;

#[derive(Default)]
pub(super) struct Usage {
    /// The blobs used since the last count, each with the time of the first of those uses.
    uncounted: Mutex<Vec<(Sha256, Arc<AtomicU32>, Time)>>,
    has_grown: AtomicBool,
}

impl Usage {
    pub fn note_growth(&self) {
        self.has_grown.store(true, Ordering::Relaxed);
    }

    pub fn take_growth(&self) -> bool {
        self.has_grown.swap(false, Ordering::Relaxed)
    }
}

impl Gate {
    pub fn note_use(&self, body: &PermittedBody, now: Time) {
        if body.is_fresh.load(Ordering::Relaxed) {
            body.is_fresh.store(false, Ordering::Relaxed);
        } else {
            METRICS.cache_hits.inc();
        }
        if body.uses.fetch_add(1, Ordering::Relaxed) == 0 {
            self.usage.uncounted.lock().push((body.checksums().sha256, body.uses.clone(), now));
        }
    }

    /// Lists a blob that no stored file or document brought in, so that it is evicted like any other.
    pub(super) async fn list_blob(&self, checksums: &Checksums) -> Result<()> {
        let (sha256, size) = (checksums.sha256, checksums.size);
        self.services.store.db.write_async(Durability::Eventual, move |sql| usage::add(sql, &sha256, size)).await?;
        self.usage.note_growth();
        Ok(())
    }

    pub(super) async fn count_uses(&self) -> Result<()> {
        let uncounted = std::mem::take(&mut *self.usage.uncounted.lock());
        let counts: Vec<_> =
            uncounted.into_iter().map(|(blob, uses, time)| (blob, uses.swap(0, Ordering::Relaxed), time)).collect();
        // Short transactions, since denials wait for the same lock.
        for chunk in counts.chunks(200).map(<[_]>::to_vec) {
            let count = move |sql: &mut _| {
                chunk.iter().try_for_each(|(blob, uses, time)| usage::count_uses(sql, blob, *uses, *time))
            };
            self.services.store.db.write_async(Durability::Eventual, count).await?;
        }
        Ok(())
    }

    pub(super) async fn evict(&self) -> Result<()> {
        let store = &self.services.store;
        let limit = i64::try_from(self.services.settings.cache.max_size.0).unwrap_or(i64::MAX);
        let mut total = store.db.read_async(usage::total_bytes).await?;
        if total > limit {
            self.count_uses().await?;
            let now = self.services.clock.now();
            store.db.write_async(Durability::Eventual, move |sql| usage::forget_future(sql, now)).await?;
        }
        while total > limit {
            let mut evicted = HashSet::new();
            for (blob, size) in store.db.read_async(usage::least_used).await? {
                if total > limit {
                    store.blobs.remove(blob).await?;
                    evicted.insert(blob);
                    total -= size;
                }
            }
            if evicted.is_empty() {
                break;
            }
            METRICS.evictions.inc_by(evicted.len() as u64);
            self.verdicts.retain(|cached| cached.verdict.sha256.is_none_or(|blob| !evicted.contains(&blob)));
            store
                .db
                .write_async(Durability::Eventual, move |sql| {
                    evicted.iter().try_for_each(|blob| usage::remove(sql, blob))?;
                    metadata::remove_evicted(sql)
                })
                .await?;
        }
        METRICS.cache_bytes.set(total);
        Ok(())
    }
}
