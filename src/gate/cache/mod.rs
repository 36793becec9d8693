//! Keeps the stored files within `cache.max_size`, by evicting the least used. `purge` and `verify` are the commands
//! that forget files and check them.
//!
//! Eviction removes only bytes. A file's evidence and its pin stay, so the same bytes must come back.

mod purge;
mod verify;

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
pub use purge::purge;
pub use verify::{Damage, verify};

use super::artifacts::Artifacts;
use super::services::Services;
use super::usage::BlobUsage;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::Settings;
use crate::io::store::db::Durability;
use crate::io::store::{Store, metadata, usage};

pub struct Cache {
    settings: Arc<Settings>,
    clock: Clock,
    store: Store,
    usage: Arc<BlobUsage>,
    artifacts: Arc<Artifacts>,
}

impl Cache {
    pub(super) fn new(services: &Services, usage: &Arc<BlobUsage>, artifacts: &Arc<Artifacts>) -> Self {
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            store: services.store.clone(),
            usage: usage.clone(),
            artifacts: artifacts.clone(),
        }
    }

    /// Writes to the database how often each file was served.
    pub(super) async fn flush_usage(&self) -> Result<()> {
        self.usage.flush().await
    }

    /// Whether a file was added since the last call.
    pub(super) fn take_growth(&self) -> bool {
        self.usage.take_growth()
    }

    pub(super) async fn evict(&self) -> Result<()> {
        let store = &self.store;
        let limit = i64::try_from(self.settings.cache.max_size.0).unwrap_or(i64::MAX);
        let mut total = store.db.read_async(usage::total_bytes).await?;
        if total > limit {
            self.usage.flush().await?;
            let now = self.clock.now();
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
            self.artifacts.invalidate_blobs(&evicted);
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
