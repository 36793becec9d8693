//! Downloads and verifies the POMs that a served POM names, before the build asks for them one after another.
//!
//! A prefetch is only a guess, and causes no denial. Its download waits in `artifacts` for a short while, and nothing
//! about its path is stored until a client asks. `follow` works out which POMs to get, and `fetch` gets one.

mod budget;
mod fetch;
mod follow;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use budget::PrefetchBudget;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::artifacts::{Artifacts, PermittedBody};
use super::maps::Maps;
use super::services::Services;
use super::usage::BlobUsage;
use super::verifier::Verifier;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Validity};
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::settings::Settings;
use crate::io::store::Blobs;
use crate::pure::maven::Artifact;
use crate::pure::maven::pom::Pom;
use crate::pure::policy::Audience;

const MAX_AT_ONCE: usize = 8;
const MAX_PARSED_BYTES: u64 = 8 << 20;

pub struct Prefetcher {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    blobs: Arc<Blobs>,
    maps: Arc<Maps>,
    verifier: Arc<Verifier>,
    artifacts: Arc<Artifacts>,
    usage: Arc<BlobUsage>,
    /// The parsed POMs that would be served, under the cache keys of their verdicts. Only those are followed.
    parsed: MemoryCache<(Arc<Pom>, Validity)>,
    fetches: SingleFlight<()>,
    download_slots: Semaphore,
    /// For searches of a signer's history, under `established`.
    search_slots: Semaphore,
    queued: AtomicUsize,
    /// After a failure, nothing is prefetched until this time.
    paused_until: AtomicI64,
}

impl Prefetcher {
    pub(super) fn new(
        services: &Services,
        maps: &Arc<Maps>,
        verifier: &Arc<Verifier>,
        artifacts: &Arc<Artifacts>,
        usage: &Arc<BlobUsage>,
    ) -> Self {
        let weigh = |key: &str, (pom, _): &(Arc<Pom>, _)| key.len() + pom.weight();
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            blobs: services.store.blobs.clone(),

            maps: maps.clone(),
            verifier: verifier.clone(),
            artifacts: artifacts.clone(),
            usage: usage.clone(),
            parsed: MemoryCache::weighed(MAX_PARSED_BYTES, weigh),
            fetches: SingleFlight::default(),
            download_slots: Semaphore::new(slots(&services.settings)),
            search_slots: Semaphore::new(slots(&services.settings)),
            queued: AtomicUsize::new(0),
            paused_until: AtomicI64::new(0),
        }
    }

    /// Starts prefetching if a client is about to be sent a POM that was just downloaded. The task ends once that
    /// POM's parents and BOMs have been fetched.
    pub fn start(
        self: &Arc<Self>,
        artifact: &Artifact,
        body: &PermittedBody,
        audience: &Audience,
    ) -> Option<JoinHandle<()>> {
        if !self.artifacts.is_prefetchable(artifact) || slots(&self.settings) == 0 || !body.take_prefetch_due() {
            return None;
        }
        let prefetcher = self.clone();
        let pom = artifact.clone();
        let content = body.content().clone();
        let team = self.maps.with_own_lines(audience.team.as_ref()).cloned();
        let audience = Audience { mode: audience.mode, team };
        let budget = PrefetchBudget::new(audience, self.artifacts.prefetched.excluded_at(pom.path()));
        Some(tokio::spawn(async move {
            if prefetcher.parse_and_cache(&pom, content, &budget.audience, prefetcher.new_validity()).await.is_ok() {
                prefetcher.follow(pom, budget).await;
            }
        }))
    }
}

/// How many prefetches may download at once. They come on top of `limits.fetches`, so they are a small share of it.
fn slots(settings: &Settings) -> usize {
    MAX_AT_ONCE.min(settings.limits.fetches / 8)
}

#[cfg(test)]
mod tests;
