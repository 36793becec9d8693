//! Prefetches one POM: downloads it, verifies it, and caches its parsed form if it would be served.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::FutureExt;

use super::Prefetcher;
use super::budget::PrefetchBudget;
use crate::gate::artifacts::{Download, PREFETCH_TTL};
use crate::gate::verifier::HistorySource;
use crate::io::keystore::Lookup;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::work;
use crate::io::store::Content;
use crate::io::upstream::RequestedBy;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::StoredFile;
use crate::pure::maven::Artifact;
use crate::pure::maven::pom::{MAX_SIZE, Pom};
use crate::pure::policy::{Audience, Reason};

/// How long prefetching pauses after any failure.
const BACKOFF: Duration = Duration::from_secs(30);

/// How a POM relates to the POM that names it.
#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    /// A parent or a BOM. It is read even if it is already stored, since the POM that names it cannot be evaluated
    /// without it.
    ParentOrBom,
    Dependency,
}

enum Found {
    Fetched(Download),
    Pinned(StoredFile),
    /// Nothing was fetched: the POM is missing, is not needed, or the budget is used up.
    Nothing,
}

impl Prefetcher {
    pub(super) async fn fetch(
        self: Arc<Self>,
        pom: Artifact,
        relation: Relation,
        budget: PrefetchBudget,
    ) -> Result<(), Outage> {
        let validity = self.new_validity();
        let stored = match self.find(&pom, &budget).await? {
            Found::Fetched(download) => return Ok(self.verify_download(&pom, download, &budget, validity).await?),
            _ if relation == Relation::Dependency => return Ok(()),
            Found::Pinned(file) => Some(file),
            Found::Nothing => {
                self.artifacts.wait_for_miss(&pom, &budget.audience).await?;
                self.verifier.stored(&pom).await?
            }
        };
        let is_wanted = |file: &StoredFile| {
            let is_unread = self.parsed_pom(&pom, &budget.audience).is_none();
            file.is_pinned() && file.evidence.checksums.size <= MAX_SIZE && is_unread && budget.may_load()
        };
        let Some(file) = stored.filter(is_wanted) else { return Ok(()) };
        let sha256 = file.evidence.sha256();
        if self.would_serve(&pom, file, None, &budget).await
            && let Some(content) = self.blobs.get(sha256).await?
        {
            self.parse_and_cache(&pom, content, &budget.audience, validity).await?;
        }
        Ok(())
    }

    async fn verify_download(
        &self,
        pom: &Artifact,
        download: Download,
        budget: &PrefetchBudget,
        validity: Validity,
    ) -> Result<()> {
        let Download { evidence, content } = download;
        let checksums = evidence.checksums.clone();
        let file = StoredFile::new(evidence);
        let read = if self.would_serve(pom, file, Some(Lookup::now(RequestedBy::Prefetch)), budget).await {
            self.parse_and_cache(pom, content, &budget.audience, validity).await
        } else {
            Ok(())
        };
        self.usage.register(&checksums).await.and(read)
    }

    /// The parsed POM, if it was recently found to be allowed.
    pub(super) fn parsed_pom(&self, pom: &Artifact, audience: &Audience) -> Option<Arc<Pom>> {
        let (read, validity) = &*self.parsed.get(self.artifacts.cache_key(pom.path(), audience))?;
        self.generations.is_valid(validity, self.clock.now()).then(|| read.clone())
    }

    /// Parses an allowed POM and caches the result, unless it is cached already.
    pub(super) async fn parse_and_cache(
        &self,
        pom: &Artifact,
        content: Content,
        audience: &Audience,
        validity: Validity,
    ) -> Result<()> {
        if self.parsed_pom(pom, audience).is_none() {
            let read = work::cpu_bound(move || Pom::read(content.reader()?).context("it is not a POM")).await?;
            self.parsed.insert(self.artifacts.cache_key(pom.path(), audience), (Arc::new(read), validity));
        }
        Ok(())
    }

    pub(super) fn new_validity(&self) -> Validity {
        let mut validity = self.generations.validity();
        validity.depend_on([self.generations.map()]);
        validity.expire_after(PREFETCH_TTL);
        validity
    }

    async fn would_serve(
        &self,
        pom: &Artifact,
        mut file: StoredFile,
        lookup: Option<Lookup>,
        budget: &PrefetchBudget,
    ) -> bool {
        let team = budget.audience.team.as_ref();
        let checked = self.verifier.check(pom, &mut file, team, lookup, &mut self.generations.validity()).await;
        let (Ok(mut checked), map) = (checked, self.maps.for_team(team)) else { return false };
        let verdict = self.verifier.policy(&map, budget.audience.mode).decide(&checked);
        if verdict.reason() != Some(Reason::KeyNotEstablished) || lookup.is_none() || !budget.may_search() {
            return verdict.decision.is_served();
        }
        let Ok(_turn) = self.search_slots.acquire().await else { return false };
        self.verifier.add_histories(&mut checked, &map, HistorySource::Prefetch).await.is_ok()
            && self.verifier.policy(&map, budget.audience.mode).decide(&checked).decision.is_served()
    }

    async fn find(self: &Arc<Self>, pom: &Artifact, budget: &PrefetchBudget) -> Result<Found> {
        let is_known = || self.artifacts.prefetched.contains(pom.path()) || self.artifacts.is_known_missing(pom.path());
        if is_known() {
            return Ok(Found::Nothing);
        }
        let _turn = self.download_slots.acquire().await?;
        if self.is_paused() || is_known() {
            return Ok(Found::Nothing);
        }
        match self.verifier.stored(pom).await? {
            Some(file) if file.is_pinned() => return Ok(Found::Pinned(file)),
            None if budget.may_load() => {}
            _ => return Ok(Found::Nothing),
        }
        let mut validity = self.generations.validity();
        let prefetcher = self.clone();
        let wanted = pom.clone();
        validity.expire_after(PREFETCH_TTL);
        // The future starts when it is first awaited. If another prefetch has registered this path first, it never
        // runs.
        let fetch = async move { prefetcher.download(&wanted).await }.boxed().shared();
        let is_ours = self.artifacts.prefetched.try_insert(pom.path(), (fetch.clone(), validity), &budget.excluded);
        Ok(if is_ours { fetch.await.map_or(Found::Nothing, Found::Fetched) } else { Found::Nothing })
    }

    async fn download(&self, pom: &Artifact) -> Option<Download> {
        match self.artifacts.download(pom, RequestedBy::Prefetch).await {
            Ok(download) => download.filter(|download| !download.evidence.is_notice),
            Err(outage) => {
                tracing::debug!(path = pom.path(), "not prefetched: {outage}");
                if outage.is_temporary() {
                    self.paused_until.store((self.clock.now() + BACKOFF).0, Ordering::Relaxed);
                }
                None
            }
        }
    }

    fn is_paused(&self) -> bool {
        let until = self.paused_until.load(Ordering::Relaxed);
        let now = self.clock.now();
        (now.0..=(now + BACKOFF).0).contains(&until)
    }
}
