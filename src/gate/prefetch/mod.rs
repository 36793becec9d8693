//! Fetches and verifies the POMs that a served one names, before a build asks for them one after another.
//!
//! A download waits in memory for a short while. Until a client takes it, nothing about its path is stored.

mod follow;
#[path = "../artifacts/prefetched.rs"]
mod held;
#[path = "fetch.rs"]
mod learn;
#[path = "budget.rs"]
mod trip;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};

use held::PrefetchedDownloads;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use trip::PrefetchBudget;

use super::download::Download;
use super::{Gate, PermittedBody, Role};
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::settings::Settings;
use crate::pure::maven::Artifact;
use crate::pure::maven::pom::Pom;
use crate::pure::policy::Mode;

const MAX_AT_ONCE: usize = 8;
const MAX_BYTES_READ: u64 = 8 << 20;

pub(super) struct Ahead {
    held: Mutex<PrefetchedDownloads>,
    /// The POMs that passed lately, as read, under the names of their rulings.
    passed: MemoryCache<String, (Arc<Pom>, Arc<Validity>)>,
    learning: SingleFlight<()>,
    turns: Semaphore,
    queued: AtomicUsize,
    rests_until: AtomicI64,
    is_on: bool,
}

impl Ahead {
    pub fn new(settings: &Settings, role: Role, clock: Clock) -> Self {
        let at_once = MAX_AT_ONCE.min(settings.limits.fetches / 8);
        Self {
            held: Mutex::new(PrefetchedDownloads::new(clock)),
            passed: MemoryCache::weighed(MAX_BYTES_READ, |name, (pom, _)| name.len() + pom.weight()),
            learning: SingleFlight::default(),
            turns: Semaphore::new(at_once),
            queued: AtomicUsize::new(0),
            rests_until: AtomicI64::new(0),
            is_on: settings.cache.prefetch && role != Role::Check && at_once > 0,
        }
    }

    /// Whether a download waits at this path, or is under way.
    pub fn has_download(&self, path: &str) -> bool {
        self.held.lock().has_download(path)
    }

    fn is_for(&self, artifact: &Artifact) -> bool {
        self.is_on && artifact.coordinates.extension == "pom"
    }
}

impl Gate {
    /// What was fetched ahead for a path, or is being fetched. It is given out once.
    pub(super) async fn fetched_ahead(&self, artifact: &Artifact) -> Option<Download> {
        if !self.ahead.is_for(artifact) {
            return None;
        }
        let (fetch, validity) = self.ahead.held.lock().take(artifact.path())?;
        let arrival =
            fetch.await.filter(|_| self.services.generations.is_valid(&validity, self.services.clock.now()))?;
        METRICS.prefetches_used.inc();
        Some(arrival)
    }

    /// Starts prefetching if a client is about to be sent a POM that was just downloaded. The task ends once that
    /// POM's parents and BOMs have been fetched.
    pub fn look_ahead(
        self: &Arc<Self>,
        artifact: &Artifact,
        body: &PermittedBody,
        mode: Mode,
    ) -> Option<JoinHandle<()>> {
        if !self.ahead.is_for(artifact) || !body.is_prefetch_due.swap(false, Ordering::Relaxed) {
            return None;
        }
        let (gate, pom, content) = (self.clone(), artifact.clone(), body.content().clone());
        let trip = PrefetchBudget::new(mode, self.ahead.held.lock().excluded_at(pom.path()));
        Some(tokio::spawn(async move {
            if gate.remember(&pom, content, mode, gate.hint_lease()).await.is_ok() {
                gate.follow(pom, trip).await;
            }
        }))
    }
}

#[cfg(test)]
mod tests;
