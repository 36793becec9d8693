//! Serves the files that are unsigned by nature: `maven-metadata.xml`, catalogs, prefixes and folder listings.
//!
//! `fetch` gets each upstream's copy. This module merges the copies, has `filter` take out the versions that would not
//! pass, and keeps the result in memory until it expires.

mod dates;
mod fetch;
mod filter;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use super::invalidation::{Invalidations, NotFoundCache};
use super::maps::Maps;
use super::services::Services;
use super::usage::BlobUsage;
use super::verifier::Verifier;
use crate::gate::services::ConfiguredUpstreams;
use crate::io::disk::Staging;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Validity};
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::io::store::db::Database;
use crate::io::store::{Blobs, Content};
use crate::io::upstream::Upstream;
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::maven::{MetadataKind, MetadataPath, metadata};
use fetch::Failure;

/// How long a stale copy is served before upstream is tried again.
const STALE_PAUSE: Duration = Duration::from_secs(10);
/// The expiry of a snapshot's metadata, which the next job must see soon after a deployment.
const SNAPSHOT_TTL: Duration = Duration::from_secs(1);
pub struct CachedMetadata {
    pub content: Content,
    pub checksums: Checksums,
    /// The versions that were left out, in words.
    pub hidden: Option<String>,
    pub(super) validity: Validity,
}

/// One upstream's copy of a document.
pub(super) struct UpstreamCopy {
    pub unsigned: CachedMetadata,
    pub upstream: Arc<Upstream>,
    /// When upstream last said that it is current.
    pub checked: Time,
}

pub struct Metadata {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    blobs: Arc<Blobs>,
    staging: Staging,
    upstreams: ConfiguredUpstreams,
    invalidations: Arc<Invalidations>,
    usage: Arc<BlobUsage>,
    maps: Arc<Maps>,
    verifier: Arc<Verifier>,
    cached: MemoryCache<CachedMetadata>,
    not_found: NotFoundCache,
    misses: SingleFlight<Option<Arc<CachedMetadata>>>,
}

impl Metadata {
    pub(super) fn new(
        services: &Services,
        invalidations: &Arc<Invalidations>,
        usage: &Arc<BlobUsage>,
        maps: &Arc<Maps>,
        verifier: &Arc<Verifier>,
    ) -> Self {
        let weigh = |path: &str, it: &CachedMetadata| path.len() + 1024 + it.content.bytes_in_memory();
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            db: services.store.db.clone(),
            blobs: services.store.blobs.clone(),
            staging: services.store.staging.clone(),
            upstreams: services.upstreams.clone(),

            invalidations: invalidations.clone(),
            usage: usage.clone(),
            maps: maps.clone(),
            verifier: verifier.clone(),
            cached: MemoryCache::weighed(services.settings.cache.memory_for_metadata(), weigh),
            not_found: NotFoundCache::new(invalidations, 1 << 20),
            misses: SingleFlight::default(),
        }
    }

    /// Drops the copy in memory, so that the next request builds it again.
    pub fn invalidate(&self, path: &str) {
        let teams = self.maps.teams();
        teams.iter().map(Some).chain([None]).for_each(|team| self.cached.remove(cache_key(path, team)));
    }

    /// The document as it is filtered for a team. `None` if no upstream has it.
    pub async fn get(
        self: &Arc<Self>,
        document: &MetadataPath,
        team: Option<&Team>,
    ) -> Result<Option<Arc<CachedMetadata>>, Outage> {
        let path = document.path();
        let own_team = || self.maps.with_own_lines(team);
        let known = self.cached.get(cache_key(path, own_team()));
        match known.filter(|known| self.invalidations.is_cache_valid(&known.validity, self.clock.now())) {
            Some(known) => Ok(Some(known)),
            None if self.not_found.contains(path) => Ok(None),
            None => {
                let gather = |team: Option<&Team>| {
                    self.misses.join(&cache_key(path, team), self.clone().gather(document.clone(), team.cloned()))
                };
                let asked_for = own_team();
                match gather(asked_for).await? {
                    // The map changed while upstream was asked for dates.
                    Some(found) if !self.generations.is_current(&found.validity) || own_team() != asked_for => {
                        gather(own_team()).await
                    }
                    found => Ok(found),
                }
            }
        }
    }

    async fn gather(
        self: Arc<Self>,
        document: MetadataPath,
        team: Option<Team>,
    ) -> Result<Option<Arc<CachedMetadata>>, Outage> {
        let validity = self.generations.validity();
        let upstreams = self.upstreams.get()?.for_document(&document);
        let mut copies = Vec::new();
        let mut blank = None;
        for copy in join_all(upstreams.iter().map(|upstream| self.copy_of(&document, upstream))).await {
            match copy {
                Ok(copy) => copies.extend(copy),
                Err(Failure::Blank(outage)) => blank = Some(outage),
                Err(Failure::Down(outage)) => return Err(outage),
            }
        }
        if let Some(outage) = blank {
            copies.first_mut().ok_or_else(|| outage.clone())?.unsigned.validity.expire_after(STALE_PAUSE);
            tracing::warn!(path = document.path(), "serving the other upstreams' copies: {outage}");
        }
        // Maven 4 skips every group that the prefixes leave out, so they must be whole or absent.
        if document.kind == MetadataKind::Prefixes && copies.len() < upstreams.len() {
            copies.clear();
        }
        let whole = self.offered(&document, copies, team.as_ref()).await?.map(Arc::new);
        match &whole {
            Some(whole) => self.cached.insert(cache_key(document.path(), team.as_ref()), whole.clone()),
            None => {
                self.not_found.insert(document.path(), validity, ttl_of(&document, self.settings.cache.not_found_ttl.0))
            }
        }
        Ok(whole)
    }

    /// Merges the copies into one document, without the versions that would be denied.
    async fn offered(
        &self,
        document: &MetadataPath,
        mut copies: Vec<UpstreamCopy>,
        team: Option<&Team>,
    ) -> Result<Option<CachedMetadata>, Outage> {
        // If two upstreams sent the same large file, storing the later one has replaced the earlier one on disk.
        let has_several = copies.len() > 1;
        for copy in
            copies.iter_mut().map(|it| &mut it.unsigned).filter(|it| has_several && it.content.bytes_in_memory() == 0)
        {
            if let Some(content) = self.blobs.get(copy.checksums.sha256).await? {
                copy.content = content;
            }
        }
        let mut validity = self.generations.validity();
        let hidden = self.hidden_versions(document, &copies, team, &mut validity).await?;
        let mut copies: Vec<CachedMetadata> = copies.into_iter().map(|copy| copy.unsigned).collect();
        let whole = if copies.len() > 1 { Some(self.merge(document.kind, copies).await?) } else { copies.pop() };
        let Some(mut whole) = whole else { return Ok(None) };
        whole.validity.join(&validity);
        self.without(document, whole, hidden).await.map(Some)
    }

    async fn merge(&self, kind: MetadataKind, copies: Vec<CachedMetadata>) -> Result<CachedMetadata, Outage> {
        let mut validity = copies[0].validity.clone();
        copies.iter().for_each(|copy| validity.join(&copy.validity));
        let size = copies.iter().map(|copy| copy.content.len()).sum();
        let contents: Vec<Content> = copies.into_iter().map(|copy| copy.content).collect();
        let merge = work::parsing(size, move || {
            let readers = contents.iter().map(Content::reader).collect::<Result<_, _>>()?;
            Ok(metadata::merge(kind, readers).map_err(|flaw| Outage::refused(flaw.to_string()))?)
        });
        self.made(merge.await?, validity).await
    }

    /// Builds the cache entry for a document that the gate has merged or filtered.
    pub(super) async fn made(&self, text: String, validity: Validity) -> Result<CachedMetadata, Outage> {
        let staging = self.staging.clone();
        let staged = work::hashing(text.len() as u64, move || staging.stage(text.as_bytes())).await?;
        let checksums = staged.checksums.clone();
        // As a blob, a large one takes no memory however many clients are reading it.
        let content = self.blobs.put(staged).await?;
        self.usage.register(&checksums).await?;
        Ok(CachedMetadata { content, checksums, hidden: None, validity })
    }
}

/// No path has a line break.
fn cache_key<'a>(path: &'a str, team: Option<&Team>) -> Cow<'a, str> {
    team.map_or(path.into(), |team| format!("{team}\n{path}").into())
}

fn ttl_of(document: &MetadataPath, setting: Duration) -> Duration {
    if document.is_of_snapshot() { setting.min(SNAPSHOT_TTL) } else { setting }
}
