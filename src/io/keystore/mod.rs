//! The keystore: signers' OpenPGP certificates, looked for in memory, then in the database, then on the key servers.
//!
//! It knows what a key is and whether it is revoked. Whether a key is trusted is for the keys map to say. The gate's
//! verifier calls [`Keystore::examine`].

mod answer;
mod examine;
mod import;
mod merge;
mod queue;
mod rate;
mod refresh;
mod related;
mod search;
mod server;
pub mod table;
mod window;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
pub use examine::{KeySearch, Lookup};
pub use import::Reading;
pub use merge::{Merged, Origin};
use queue::PrefetchQueue;
pub use related::Related;
use server::KeyServer;

use crate::io::net::{Net, ServerHealth};
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Stamp};
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::runtime::work;
use crate::io::settings::{KeySettings, Settings, Size};
use crate::io::store::Store;
use crate::io::store::changes::Changes;
use crate::io::store::db::{Database, Durability, Sql};
use crate::io::upstream::RequestedBy;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::pgp::KeyKnowledge;

const MAX_IN_MEMORY: u64 = 8192;

pub struct Keystore {
    clock: Clock,
    db: Database,
    changes: Arc<Changes>,
    generations: Arc<Generations>,
    servers: Vec<Arc<KeyServer>>,
    settings: KeySettings,
    limit: Size,
    known: MemoryCache<Loaded>,
    /// When the last complete search for a key ended, and whether a client or a prefetch caused it.
    answered: MemoryCache<(Instant, Stamp, RequestedBy)>,
    /// When, and how, the last search for a key failed.
    failed: MemoryCache<(Instant, Outage)>,
    loads: SingleFlight<Arc<Loaded>>,
    searches: SingleFlight<()>,
    prefetches: PrefetchQueue,
    /// Held from the decision to search until the search has started, so that no other search can start and end in
    /// between.
    search_start: parking_lot::Mutex<()>,
    large_answer: tokio::sync::Mutex<()>,
}

struct Loaded {
    known: Arc<KeyKnowledge>,
    is_imported: bool,
    was_searched: bool,
    stamps: [Stamp; 2],
}

impl Keystore {
    pub fn new(settings: &Settings, net: &Arc<Net>, store: &Store, clock: &Clock) -> Result<Arc<Self>> {
        let addresses = if settings.no_keyservers { &[][..] } else { &settings.keyserver };
        let servers = addresses.iter().enumerate().map(|(index, address)| {
            KeyServer::new(address, settings, net, &store.staging)
                .map(Arc::new)
                .with_context(|| format!("keyserver {}", index + 1))
        });
        Ok(Arc::new(Self {
            clock: clock.clone(),
            db: store.db.clone(),
            changes: store.changes.clone(),
            generations: store.changes.generations.clone(),
            servers: servers.collect::<Result<_>>()?,
            settings: settings.keys.clone(),
            limit: settings.limits.keys,
            known: MemoryCache::weighed(MAX_IN_MEMORY, |_, loaded: &Loaded| loaded.known.weight()),
            answered: MemoryCache::counted(MAX_IN_MEMORY),
            failed: MemoryCache::counted(MAX_IN_MEMORY),
            loads: SingleFlight::default(),
            searches: SingleFlight::default(),
            prefetches: PrefetchQueue::default(),
            search_start: parking_lot::Mutex::default(),
            large_answer: tokio::sync::Mutex::default(),
        }))
    }

    pub fn server_names(&self) -> Vec<&str> {
        self.servers.iter().map(|server| server.name()).collect()
    }

    pub fn server_health(&self) -> Vec<ServerHealth> {
        self.servers.iter().map(|server| server.endpoint.health()).collect()
    }

    pub fn not_found_ttl(&self) -> Duration {
        self.settings.not_found_ttl.0
    }

    /// What is stored about a key. No key server is asked.
    pub async fn known(self: &Arc<Self>, issuer: &Fingerprint) -> Result<Arc<KeyKnowledge>, Outage> {
        Ok(self.load(issuer).await?.known.clone())
    }

    /// Those of the keys that have a revocation, verified or not. For many keys it is far cheaper than [`Self::known`].
    pub async fn may_be_revoked(&self, keys: Vec<Fingerprint>) -> Result<BTreeSet<Fingerprint>> {
        let read = self.db.read_async(move |sql| {
            let mut found = BTreeSet::new();
            for key in keys {
                if Related::read(sql, &key)?.may_be_revoked() {
                    found.insert(key);
                }
            }
            Ok(found)
        });
        read.await
    }

    async fn load(self: &Arc<Self>, issuer: &Fingerprint) -> Result<Arc<Loaded>, Outage> {
        // A load that was under way may have read the store before the latest change.
        loop {
            if let Some(loaded) = self.known.get(issuer).filter(|loaded| self.generations.are_current(&loaded.stamps)) {
                return Ok(loaded);
            }
            let loaded = self.loads.join(issuer.as_ref(), self.clone().read(issuer.clone())).await?;
            if self.generations.are_current(&loaded.stamps) {
                return Ok(loaded);
            }
        }
    }

    async fn read(self: Arc<Self>, key: Fingerprint) -> Result<Arc<Loaded>, Outage> {
        let stamps = [self.generations.everything(), self.generations.key(&key)];
        let issuer = key.clone();
        let related = self.db.read_async(move |sql| Related::read(sql, &issuer)).await?;
        let is_imported = related.is_imported();
        let was_searched = related.was_searched;
        let known = related::run_with_budget(&key, related.size(), move |budget| related.known(budget)).await?;
        let loaded = Arc::new(Loaded { known: Arc::new(known), is_imported, was_searched, stamps });
        self.known.insert(key, loaded.clone());
        Ok(loaded)
    }

    /// Runs a write transaction, then applies the invalidations that it announced.
    async fn write<T: Send + 'static>(
        &self,
        durability: Durability,
        job: impl FnOnce(&mut Sql) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let db = self.db.clone();
        let changes = self.changes.clone();
        work::blocking(move || {
            db.write(durability, job).and_then(|value| db.read(|sql| changes.poll_invalidations(sql)).map(|()| value))
        })
        .await
    }
}
