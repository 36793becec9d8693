//! Joins the parts: from a request for a file to a ruling on it.

mod artifact;
mod document;
mod evict;
mod examine;
mod keys_file;
pub mod map_sources;
pub mod purge;
mod ruling;
pub mod services;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use anyhow::Result;
use document::Unsigned;
use evict::Usage;
use moka::sync::Cache;
pub use ruling::{Release, Ruling};
use tokio::sync::Semaphore;
pub use upkeep::Upkeep;

use crate::gate::map_sources::{InForce, Maps};
use crate::gate::services::Services;
use crate::io::runtime::flight::Flights;
use crate::io::runtime::generations::Stamp;
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::MapSource;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Case, Judgement, Policy};

pub struct Gate {
    pub services: Arc<Services>,
    pub maps: Maps,
    role: Role,
    rulings: Cache<String, Arc<Ruling>>,
    documents: Cache<String, Arc<Unsigned>>,
    /// What upstream does not have, and until when that is believed.
    absent: Cache<String, (Time, Stamp)>,
    artifact_flights: Flights<Option<Arc<Ruling>>>,
    document_flights: Flights<Option<Arc<Unsigned>>>,
    fetches: Semaphore,
    usage: Usage,
    /// What is in memory counts only until this time, which each look at the database moves on.
    in_touch_until: AtomicI64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Serve,
    /// Gives the same verdicts, but releases nothing and so pins nothing.
    Check,
}

impl Gate {
    pub async fn new(services: Arc<Services>, maps: &[MapSource], role: Role) -> Result<Arc<Self>> {
        let settings = &services.settings;
        let weight = |path: &String, bytes: usize| u32::try_from(path.len() + bytes).unwrap_or(u32::MAX);
        let for_documents = settings.cache.memory.0 / 8;
        Ok(Arc::new(Self {
            maps: Maps::load(maps, &services).await?,
            role,
            rulings: Cache::builder()
                .max_capacity(settings.cache.memory.0 - for_documents)
                .weigher(move |path, ruling: &Arc<Ruling>| weight(path, ruling.weight()))
                .build(),
            documents: Cache::builder()
                .max_capacity(for_documents)
                .weigher(move |path, document: &Arc<Unsigned>| weight(path, 1024 + document.content.bytes_in_memory()))
                .build(),
            absent: Cache::builder().max_capacity(4 << 20).weigher(move |path, _| weight(path, 256)).build(),
            artifact_flights: Flights::default(),
            document_flights: Flights::default(),
            fetches: Semaphore::new(settings.limits.fetches),
            usage: Usage::default(),
            in_touch_until: AtomicI64::new(0),
            services,
        }))
    }

    /// The ruling on a path, if one is in memory and still holds. This is the whole cost of a cache hit.
    pub fn remembered(&self, path: &str, now: Time) -> Option<Arc<Ruling>> {
        self.rulings.get(path).filter(|ruling| self.holds(ruling.until, &ruling.stamps, now))
    }

    /// The ruling on an artifact, or `None` if no upstream has it.
    pub async fn rule(self: &Arc<Self>, artifact: &Artifact) -> Option<Arc<Ruling>> {
        if let Some(ruling) = self.remembered(artifact.path(), Time::now()) {
            return Some(ruling);
        }
        if self.is_absent(artifact.path()) {
            return None;
        }
        let flight = self.artifact_flights.join(artifact.path(), self.clone().resolve(artifact.clone()));
        flight.await.unwrap_or_else(|outage| Some(Ruling::unavailable(artifact, outage, &self.maps.in_force())))
    }

    /// Drops what is in memory about a path, because its blob is no longer as it was.
    pub fn forget(&self, path: &str) {
        self.rulings.invalidate(path);
        self.documents.invalidate(path);
    }

    pub fn decide(&self, case: &Case, in_force: &InForce) -> Judgement {
        let settings = &self.services.settings;
        Policy { map: &in_force.map, tolerances: settings.policy, mode: settings.mode, now: Time::now() }.decide(case)
    }

    pub fn is_in_touch(&self, now: Time) -> bool {
        now.0 < self.in_touch_until.load(Ordering::Relaxed)
    }

    fn holds(&self, until: Time, stamps: &[Stamp], now: Time) -> bool {
        now < until && self.is_in_touch(now) && self.services.generations.are_current(stamps)
    }

    fn is_absent(&self, name: &str) -> bool {
        self.absent.get(name).is_some_and(|(until, stamp)| self.holds(until, &[stamp], Time::now()))
    }

    fn note_absent(&self, name: &str, ttl: std::time::Duration) {
        self.absent.insert(name.to_owned(), (Time::now() + ttl, self.services.generations.everything()));
    }

    fn start_fetch(&self) -> Result<tokio::sync::SemaphorePermit<'_>, Outage> {
        self.fetches.try_acquire().map_err(|_| {
            METRICS.refused("fetches");
            Outage::new(format!(
                "{} downloads are under way already (limits.fetches)",
                self.services.settings.limits.fetches
            ))
        })
    }
}
