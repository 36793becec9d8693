//! The third layer joins the parts: from a request for a file to a ruling on it.

#[path = "prefetch/mod.rs"]
mod ahead;
#[path = "artifacts/miss.rs"]
mod artifact;
#[path = "background.rs"]
mod background;
#[path = "verifier/bundles.rs"]
mod bundle;
#[path = "artifacts/cached_verdict.rs"]
mod cached;
#[path = "verifier/mod.rs"]
mod case;
#[path = "metadata/mod.rs"]
mod document;
#[path = "artifacts/download.rs"]
mod download;
#[path = "cache/mod.rs"]
mod evict;
#[path = "verifier/keys_file.rs"]
mod keys_file;
#[path = "metadata/dates.rs"]
mod listed_ages;
pub mod maps;
#[path = "metadata/filter.rs"]
mod offer;
#[path = "cache/purge.rs"]
pub mod purge;
#[path = "review/mod.rs"]
mod replay;
pub mod services;
#[path = "verifier/cooling_off.rs"]
mod waiting;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use ahead::Ahead;
use anyhow::Result;
pub use background::BackgroundTasks;
pub use cached::{CachedVerdict, PermittedBody};
use document::CachedMetadata;
use evict::Usage;
pub use replay::{Recheck, Replayed};

use crate::gate::maps::{ActiveMap, Maps, ReferenceMap};
use crate::gate::services::Services;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::settings::default_data_dir;
use crate::pure::base::outage::Outage;
use crate::pure::base::text::shell_word;
use crate::pure::base::time::Time;
pub use crate::pure::evidence::Role;
use crate::pure::maven::Artifact;
use crate::pure::pgp::SignatureCheck;
use crate::pure::policy::{CheckedEvidence, Mode, Policy, Verdict};

/// The longest that a server answers from memory without having heard from the database.
const MAX_POLL_AGE: Duration = Duration::from_secs(3);

pub struct Gate {
    pub services: Arc<Services>,
    pub maps: Maps,
    reference: ReferenceMap,
    role: Role,
    verdicts: MemoryCache<String, Arc<CachedVerdict>>,
    documents: MemoryCache<String, Arc<CachedMetadata>>,
    /// What upstream does not have, and until when that is believed.
    absent: MemoryCache<String, Validity>,
    artifact_flights: SingleFlight<Option<Arc<CachedVerdict>>>,
    document_flights: SingleFlight<Option<Arc<CachedMetadata>>>,
    ahead: Ahead,
    usage: Usage,
    /// When the database was last asked for changes, and answered.
    last_heard: AtomicI64,
}

impl Gate {
    pub async fn new(services: Arc<Services>, role: Role) -> Result<Arc<Self>> {
        let maps = Maps::of_settings(&services).await?;
        Ok(Self::with_maps(services, maps, role))
    }

    pub fn with_maps(services: Arc<Services>, maps: Maps, role: Role) -> Arc<Self> {
        let settings = &services.settings;
        let for_documents = settings.cache.memory.0 / 8;
        Arc::new(Self {
            maps,
            reference: ReferenceMap::default(),
            role,
            verdicts: MemoryCache::weighed(settings.cache.memory.0 - for_documents, |path, it| {
                path.len() + it.weight()
            }),
            documents: MemoryCache::weighed(for_documents, |path, it| path.len() + 1024 + it.content.bytes_in_memory()),
            absent: MemoryCache::weighed(4 << 20, |path, _| path.len() + 256),
            artifact_flights: SingleFlight::default(),
            document_flights: SingleFlight::default(),
            ahead: Ahead::new(settings, role, services.clock.clone()),
            usage: Usage::default(),
            last_heard: AtomicI64::new(0),
            services,
        })
    }

    /// The ruling on a path, if one is in memory and still holds. This is the whole cost of a cache hit.
    pub fn remembered(&self, path: &str, mode: Mode, now: Time) -> Option<Arc<CachedVerdict>> {
        self.verdicts.get(&*self.name(path, mode)).filter(|cached| self.holds(&cached.validity, now))
    }

    /// The ruling on an artifact, or `None` if no upstream has it.
    pub async fn rule(self: &Arc<Self>, artifact: &Artifact, mode: Mode) -> Option<Arc<CachedVerdict>> {
        if let Some(cached) = self.remembered(artifact.path(), mode, self.services.clock.now()) {
            return Some(cached);
        }
        if self.is_absent(artifact.path()) {
            return None;
        }
        let flight =
            self.artifact_flights.join(&self.name(artifact.path(), mode), self.clone().resolve(artifact.clone(), mode));
        flight.await.unwrap_or_else(|outage| Some(self.unavailable(artifact, outage)))
    }

    /// The mode of every client whose credential has none.
    pub fn mode(&self) -> Mode {
        self.services.settings.mode
    }

    /// Keeps the rulings of other modes apart. No path holds a line break.
    fn name<'a>(&self, path: &'a str, mode: Mode) -> Cow<'a, str> {
        if mode == self.mode() { path.into() } else { format!("{mode}\n{path}").into() }
    }

    /// Whether the verdict would be the same now, although the ruling may be due to be made again.
    pub fn stands(&self, cached: &CachedVerdict) -> bool {
        self.services.generations.is_current(&cached.validity)
            && cached.changes_at.is_none_or(|time| self.services.clock.now() < time)
    }

    pub fn unavailable(&self, artifact: &Artifact, outage: Outage) -> Arc<CachedVerdict> {
        let verdict = Verdict::undecided(artifact, SignatureCheck::outage(outage));
        Arc::new(CachedVerdict::new(verdict, None, &self.maps.active(), self.services.generations.validity(), None))
    }

    /// Drops what is in memory about a path, because its blob is no longer as it was.
    pub fn forget(&self, path: &str) {
        Mode::ALL.iter().for_each(|mode| self.verdicts.remove(&*self.name(path, *mode)));
        self.documents.remove(path);
    }

    pub fn decide(&self, case: &CheckedEvidence, active: &ActiveMap) -> Verdict {
        self.policy(active, self.mode()).decide(case)
    }

    /// What to do about a denial. With no map set, there is no file to paste a line into.
    pub fn remedy(&self, verdict: &Verdict) -> Option<String> {
        let settings = &self.services.settings;
        if !settings.keys_map.is_empty() {
            return verdict.remedy();
        }
        let folder = std::path::absolute(&settings.data_dir).ok().filter(|folder| *folder != default_data_dir());
        let flag =
            folder.map(|folder| format!(" --data-dir {}", shell_word(&folder.to_string_lossy()))).unwrap_or_default();
        verdict.remedy_with(&format!("sealgate policy approve{flag}"))
    }

    pub fn policy<'a>(&self, active: &'a ActiveMap, mode: Mode) -> Policy<'a> {
        Policy::new(&active.map, self.services.settings.policy.tolerances(), mode, self.services.clock.now())
    }

    /// Hears of key changes and purges by commands and other replicas.
    async fn poll_invalidations(&self) -> Result<()> {
        let (asked, changes) = (self.services.clock.now(), self.services.store.changes.clone());
        let heard = self.services.store.db.read_async(move |sql| changes.poll_invalidations(sql)).await;
        self.last_heard.store(if heard.is_ok() { asked.0 } else { 0 }, Ordering::Relaxed);
        heard
    }

    pub fn is_in_touch(&self, now: Time) -> bool {
        let heard = Time(self.last_heard.load(Ordering::Relaxed));
        heard - MAX_POLL_AGE < now && now < heard + MAX_POLL_AGE
    }

    fn holds(&self, validity: &Validity, now: Time) -> bool {
        self.is_in_touch(now) && self.services.generations.is_valid(validity, now)
    }

    fn is_absent(&self, name: &str) -> bool {
        self.absent.get(name).is_some_and(|validity| self.holds(&validity, self.services.clock.now()))
    }

    /// `validity` is from before upstream was asked.
    fn note_absent(&self, name: &str, mut validity: Validity, ttl: Duration) {
        validity.expire_after(ttl);
        self.absent.insert(name.to_owned(), validity);
    }
}

#[cfg(test)]
mod tests;
