//! Gives the verdict on an artifact, with its bytes if they may be served.
//!
//! A cache hit is one lookup in memory, in this file. On a miss, `miss` downloads what is needed, has the verifier
//! check it, and stores the evidence and the pin. Concurrent requests for one path share that work.

mod cached_verdict;
mod commit;
mod download;
mod miss;
mod prefetched;

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Result;
pub use cached_verdict::{CachedVerdict, PermittedBody};
pub(super) use download::Download;
pub(super) use prefetched::{PREFETCH_TTL, PrefetchedDownloads};

use super::invalidation::{Invalidations, NotFoundCache};
use super::maps::Maps;
use super::metadata::Metadata;
use super::services::Services;
use super::usage::BlobUsage;
use super::verifier::{StoredBundle, Verifier};
use crate::gate::services::ConfiguredUpstreams;
use crate::io::keystore::Keystore;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Generations;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::settings::Settings;
use crate::io::store::Blobs;
use crate::io::store::changes::Changes;
use crate::io::store::db::Database;
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::evidence::Role;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Audience, Mode, Verdict};

pub struct Artifacts {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    blobs: Arc<Blobs>,
    changes: Arc<Changes>,
    keys: Arc<Keystore>,
    upstreams: ConfiguredUpstreams,
    invalidations: Arc<Invalidations>,
    usage: Arc<BlobUsage>,
    maps: Arc<Maps>,
    verifier: Arc<Verifier>,
    metadata: Arc<Metadata>,
    pub(super) role: Role,
    /// Keyed by [`Self::cache_key`].
    verdicts: MemoryCache<CachedVerdict>,
    not_found: NotFoundCache,
    misses: SingleFlight<Option<Arc<CachedVerdict>>>,
    /// `prefetch` puts downloads here, and a cache miss takes them out.
    pub(super) prefetched: PrefetchedDownloads,
}

impl Artifacts {
    pub(super) fn new(
        services: &Services,
        invalidations: &Arc<Invalidations>,
        usage: &Arc<BlobUsage>,
        maps: &Arc<Maps>,
        verifier: &Arc<Verifier>,
        metadata: &Arc<Metadata>,
        role: Role,
    ) -> Self {
        let (cache, weigh) = (&services.settings.cache, |key: &str, it: &CachedVerdict| key.len() + it.weight());
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            db: services.store.db.clone(),
            blobs: services.store.blobs.clone(),
            changes: services.store.changes.clone(),
            keys: services.keys.clone(),
            upstreams: services.upstreams.clone(),

            invalidations: invalidations.clone(),
            usage: usage.clone(),
            maps: maps.clone(),
            verifier: verifier.clone(),
            metadata: metadata.clone(),
            role,
            verdicts: MemoryCache::weighed(cache.memory.0 - cache.memory_for_metadata(), weigh),
            not_found: NotFoundCache::new(invalidations, 3 << 20),
            misses: SingleFlight::default(),
            prefetched: PrefetchedDownloads::new(services),
        }
    }

    /// The verdict on a path, if a valid one is in memory. This is the whole cost of a cache hit.
    pub fn cached(&self, path: &str, audience: &Audience, now: Time) -> Option<Arc<CachedVerdict>> {
        let valid = |team| {
            let cached = self.verdicts.get(self.key_for(path, audience.mode, team))?;
            self.invalidations.is_cache_valid(&cached.validity, now).then_some(cached)
        };
        let shared = valid(None).filter(|cached| cached.holds_for(audience));
        shared.or_else(|| valid(Some(audience.team.as_ref()?)))
    }

    /// The verdict on an artifact, or `None` if no upstream has it. An outage is a verdict of `unavailable`.
    pub async fn get(self: &Arc<Self>, artifact: &Artifact, audience: &Audience) -> Option<Arc<CachedVerdict>> {
        if let Some(cached) = self.cached(artifact.path(), audience, self.clock.now()) {
            return Some(cached);
        }
        if self.is_known_missing(artifact.path()) {
            return None;
        }
        let cached = self.resolve(artifact, self.sharing(artifact, audience)).await?;
        // The team may have got a line for the file meanwhile.
        if cached.holds_for(audience) { Some(cached) } else { self.resolve(artifact, audience.clone()).await }
    }

    /// The audience without its team, if that has no line which bears on the file. It then shares everyone's verdict.
    fn sharing(&self, artifact: &Artifact, audience: &Audience) -> Audience {
        let has_own = |team: &Team| self.maps.active().teams_with_own_verdict(&artifact.coordinates).contains(team);
        Audience { mode: audience.mode, team: audience.team.clone().filter(has_own) }
    }

    async fn resolve(self: &Arc<Self>, artifact: &Artifact, audience: Audience) -> Option<Arc<CachedVerdict>> {
        let key = self.cache_key(artifact.path(), &audience);
        let miss = self.misses.join(&key, miss::resolve(self.clone(), artifact.clone(), audience, self.role));
        miss.await.unwrap_or_else(|outage| Some(self.unavailable(artifact, outage)))
    }

    /// Stores a file's evidence as `check` would, with no pin. The download goes on if the caller leaves.
    pub(super) async fn fetch_for_review(self: &Arc<Self>, artifact: &Artifact) {
        if !self.is_known_missing(artifact.path()) {
            let miss = miss::resolve(self.clone(), artifact.clone(), Mode::Enforce.into(), Role::Check);
            let _ = self.misses.join(&format!("review\n{}", artifact.path()), miss).await;
        }
    }

    /// Whether the map, the keys and the time would still give this verdict, even if its cache entry has expired.
    pub fn is_verdict_current(&self, cached: &CachedVerdict) -> bool {
        self.generations.is_current(&cached.validity) && cached.changes_at.is_none_or(|time| self.clock.now() < time)
    }

    /// Counts that a file was sent, for the metrics and for eviction.
    pub fn count_use(&self, body: &PermittedBody, now: Time) {
        if body.is_fresh.load(Ordering::Relaxed) {
            body.is_fresh.store(false, Ordering::Relaxed);
        } else {
            METRICS.cache_hits.inc();
        }
        self.usage.count_use(body.checksums().sha256, &body.uses, now);
    }

    /// The Sigstore bundle of the stored file, if that file has these bytes. Upstream may be asked for it.
    pub async fn bundle(&self, artifact: &Artifact, sha256: Sha256) -> Result<Option<String>, Outage> {
        Ok(match self.verifier.stored_bundle(artifact, sha256).await? {
            StoredBundle::Unchanged(json) => json,
            StoredBundle::Refreshed(json) => {
                self.invalidate(artifact.path());
                Some(json)
            }
        })
    }

    /// Drops the verdicts on a path from memory, for every mode and team.
    pub fn invalidate(&self, path: &str) {
        let teams = self.maps.teams();
        for team in teams.iter().map(Some).chain([None]) {
            Mode::ALL.iter().for_each(|mode| self.verdicts.remove(self.key_for(path, *mode, team)));
        }
    }

    /// Drops the verdicts whose bytes have been evicted.
    pub(super) fn invalidate_blobs(&self, evicted: &HashSet<Sha256>) {
        self.verdicts.retain(|cached| cached.verdict.sha256.is_none_or(|blob| !evicted.contains(&blob)));
    }

    /// Whether upstream has lately answered a client's request for this path with 404.
    pub(super) fn is_known_missing(&self, path: &str) -> bool {
        self.not_found.contains(path)
    }

    /// Waits for a client's cache miss on this path, if one is under way.
    pub(super) async fn wait_for_miss(&self, artifact: &Artifact, audience: &Audience) -> Result<(), Outage> {
        let key = self.cache_key(artifact.path(), &self.sharing(artifact, audience));
        let Some(miss) = self.misses.under_way(&key) else { return Ok(()) };
        miss.await.map(drop)
    }

    pub(super) fn cache_key<'a>(&self, path: &'a str, audience: &Audience) -> Cow<'a, str> {
        self.key_for(path, audience.mode, audience.team.as_ref())
    }

    /// The path, after any team and any mode that is not the gate's own. No path has a line break.
    fn key_for<'a>(&self, path: &'a str, mode: Mode, team: Option<&Team>) -> Cow<'a, str> {
        match team {
            Some(team) => format!("{mode} {team}\n{path}").into(),
            None if mode == self.settings.mode => path.into(),
            None => format!("{mode}\n{path}").into(),
        }
    }

    fn unavailable(&self, artifact: &Artifact, outage: Outage) -> Arc<CachedVerdict> {
        let verdict = Verdict::unavailable(artifact, outage);
        Arc::new(CachedVerdict::new(verdict, None, &self.maps.active(), self.generations.validity(), None))
    }
}
