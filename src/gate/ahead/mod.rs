//! Fetches and verifies the POMs that a served one names, before a build asks for them one after another.
//!
//! A download waits in memory for a short while. Until a client takes it, nothing about its path is stored.

mod held;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use held::{FRESH, Held};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::download::Arrival;
use super::{Gate, Role};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::{clock, work};
use crate::io::settings::Settings;
use crate::io::store::Content;
use crate::io::upstream::Demand;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::StoredFile;
use crate::pure::maven::{Artifact, pom};
use crate::pure::policy::Mode;

/// After any failure.
const REST: Duration = Duration::from_secs(30);
const MOST_QUEUED: usize = 1024;
const MOST_AT_ONCE: usize = 8;
/// For each POM that is served.
const MOST_FETCHED: usize = 128;
/// A step to a parent or a BOM costs one. A dependency is less sure to be read in the version that is stated.
const REACH: u32 = 6;
const DEPENDENCY_COST: u32 = 3;

pub(super) struct Ahead {
    held: Mutex<Held>,
    turns: Semaphore,
    queued: AtomicUsize,
    rests_until: AtomicI64,
    is_on: bool,
}

/// How far one served POM's hints may still go.
#[derive(Clone)]
struct Trip {
    mode: Mode,
    reach: u32,
    fetched: Arc<AtomicUsize>,
}

impl Ahead {
    pub fn new(settings: &Settings, role: Role) -> Self {
        let at_once = MOST_AT_ONCE.min(settings.limits.fetches / 8);
        Self {
            held: Mutex::default(),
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

    fn is_resting(&self) -> bool {
        let (until, now) = (self.rests_until.load(Ordering::Relaxed), clock::now());
        (now.0..=(now + REST).0).contains(&until)
    }
}

impl Gate {
    /// What was fetched ahead for a path, or is being fetched. It is given out once.
    pub(super) async fn fetched_ahead(&self, artifact: &Artifact) -> Option<Arrival> {
        if !self.ahead.is_on || artifact.coordinates.extension != "pom" {
            return None;
        }
        let (fetch, lease) = self.ahead.held.lock().put(artifact.path(), None)?;
        let arrival = fetch.await.filter(|_| self.services.generations.holds(&lease, clock::now()))?;
        METRICS.prefetches_used.inc();
        Some(arrival)
    }

    /// For a POM that was just downloaded, and is served.
    pub(super) fn look_ahead(self: &Arc<Self>, artifact: &Artifact, content: &Content, mode: Mode) {
        if self.ahead.is_on && artifact.coordinates.extension == "pom" {
            tokio::spawn(self.clone().follow(content.clone(), Trip { mode, reach: REACH, fetched: Arc::default() }));
        }
    }

    fn follow(self: Arc<Self>, content: Content, trip: Trip) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let Ok(named) = work::computing(move || Ok(pom::named(content.reader()?))).await else { return };
            let model = named.model.into_iter().map(|pom| (pom, 1));
            for (pom, cost) in model.chain(named.dependencies.into_iter().map(|pom| (pom, DEPENDENCY_COST))) {
                let Some(reach) = trip.reach.checked_sub(cost) else { continue };
                if self.ahead.held.lock().has(pom.path()) || self.ahead.queued.load(Ordering::Relaxed) >= MOST_QUEUED {
                    continue;
                }
                self.ahead.queued.fetch_add(1, Ordering::Relaxed);
                let (gate, trip) = (self.clone(), Trip { reach, ..trip.clone() });
                tokio::spawn(async move {
                    if let Err(outage) = gate.fetch_ahead(&pom, trip).await {
                        tracing::debug!(path = pom.path(), "not fetched ahead: {outage}");
                    }
                    gate.ahead.queued.fetch_sub(1, Ordering::Relaxed);
                });
            }
        })
    }

    async fn fetch_ahead(self: &Arc<Self>, pom: &Artifact, trip: Trip) -> Result<(), Outage> {
        let (ahead, Ok(turn)) = (&self.ahead, self.ahead.turns.acquire().await) else { return Ok(()) };
        let is_known = || ahead.held.lock().has(pom.path()) || self.is_absent(pom.path());
        if ahead.is_resting() || is_known() || self.stored(pom).await?.is_some() {
            return Ok(());
        }
        if trip.fetched.fetch_add(1, Ordering::Relaxed) >= MOST_FETCHED {
            return Ok(());
        }
        let (mut lease, gate, wanted) = (self.services.generations.lease(), self.clone(), pom.clone());
        lease.end_after(FRESH);
        // It runs when it is first awaited, which it never is if another has taken the place.
        let fetch = async move { gate.download_ahead(&wanted).await }.boxed().shared();
        if !ahead.held.lock().claim(pom.path(), (fetch.clone(), lease.clone())) {
            return Ok(());
        }
        let Some(Arrival { evidence, content }) = fetch.await else { return Ok(()) };
        drop(turn);
        let mut file = StoredFile { evidence, pinned: None, denied_since: None };
        let case = self.case_for(pom, &mut file, Some(Instant::now()), &mut lease).await;
        if case.is_ok_and(|case| self.policy(&self.maps.in_force(), trip.mode).decide(&case).decision.is_served()) {
            self.clone().follow(content, trip).await;
        }
        Ok(self.list_blob(&file.evidence.checksums).await?)
    }

    async fn download_ahead(&self, pom: &Artifact) -> Option<Arrival> {
        match self.download(pom, Demand::Hint).await {
            Ok(arrival) => arrival.filter(|arrival| !arrival.evidence.is_notice),
            Err(outage) => {
                tracing::debug!(path = pom.path(), "not fetched ahead: {outage}");
                if outage.retry_after.is_some() {
                    self.ahead.rests_until.store((clock::now() + REST).0, Ordering::Relaxed);
                }
                None
            }
        }
    }
}
