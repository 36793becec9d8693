//! Gets one POM that a hint names, judges it, and keeps what it says if it passes.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::FutureExt;

use super::held::PREFETCH_TTL;
use super::trip::PrefetchBudget;
use crate::gate::Gate;
use crate::gate::download::Download;
use crate::io::keystore::Lookup;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::work;
use crate::io::store::Content;
use crate::io::upstream::RequestedBy;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::StoredFile;
use crate::pure::maven::Artifact;
use crate::pure::maven::pom::{MAX_SIZE, Pom};
use crate::pure::policy::Mode;

/// After any failure.
const BACKOFF: Duration = Duration::from_secs(30);

/// What a POM is to the one that names it.
#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    /// A parent or a BOM. It is read even if it is stored, as the other cannot be understood without it.
    Model,
    Dependency,
}

enum Found {
    Fetched(Download),
    Released(StoredFile),
    /// Also if there is no need to look, or no leave.
    Nothing,
}

impl Gate {
    pub(super) async fn learn(
        self: Arc<Self>,
        pom: Artifact,
        part: Relation,
        trip: PrefetchBudget,
    ) -> Result<(), Outage> {
        let validity = self.hint_lease();
        let stored = match self.fetch_ahead(&pom, &trip).await? {
            Found::Fetched(arrival) => return Ok(self.learn_fetched(&pom, arrival, trip.mode, validity).await?),
            _ if part == Relation::Dependency => return Ok(()),
            Found::Released(file) => Some(file),
            Found::Nothing => {
                if let Some(clients) = self.artifact_flights.under_way(&self.name(pom.path(), trip.mode)) {
                    clients.await?;
                }
                self.stored(&pom).await?
            }
        };
        let is_wanted = |file: &StoredFile| {
            let is_unread = self.passed(&pom, trip.mode).is_none();
            file.is_pinned() && file.evidence.checksums.size <= MAX_SIZE && is_unread && trip.may_load()
        };
        let Some(file) = stored.filter(is_wanted) else { return Ok(()) };
        let sha256 = file.evidence.sha256();
        if self.would_serve(&pom, file, None, trip.mode).await
            && let Some(content) = self.services.store.blobs.get(sha256).await?
        {
            self.remember(&pom, content, trip.mode, validity).await?;
        }
        Ok(())
    }

    async fn learn_fetched(&self, pom: &Artifact, arrival: Download, mode: Mode, validity: Validity) -> Result<()> {
        let Download { evidence, content } = arrival;
        let (checksums, file) = (evidence.checksums.clone(), StoredFile::new(evidence));
        let read = match self.would_serve(pom, file, Some(Lookup::now(RequestedBy::Prefetch)), mode).await {
            true => self.remember(pom, content, mode, validity).await,
            false => Ok(()),
        };
        self.list_blob(&checksums).await.and(read)
    }

    /// What a POM says, if it passed lately.
    pub(super) fn passed(&self, pom: &Artifact, mode: Mode) -> Option<Arc<Pom>> {
        let (read, validity) = self.ahead.passed.get(&*self.name(pom.path(), mode))?;
        self.services.generations.is_valid(&validity, self.services.clock.now()).then_some(read)
    }

    /// Reads a POM that passes, unless that has been done.
    pub(super) async fn remember(
        &self,
        pom: &Artifact,
        content: Content,
        mode: Mode,
        validity: Validity,
    ) -> Result<()> {
        if self.passed(pom, mode).is_none() {
            let read = work::cpu_bound(move || Pom::read(content.reader()?).context("it is not a POM")).await?;
            self.ahead.passed.insert(self.name(pom.path(), mode).into_owned(), (Arc::new(read), Arc::new(validity)));
        }
        Ok(())
    }

    pub(super) fn hint_lease(&self) -> Validity {
        let mut validity = self.services.generations.validity();
        validity.depend_on([self.services.generations.map()]);
        validity.expire_after(PREFETCH_TTL);
        validity
    }

    async fn would_serve(&self, pom: &Artifact, mut file: StoredFile, lookup: Option<Lookup>, mode: Mode) -> bool {
        let case = self.case_for(pom, &mut file, lookup, &mut self.services.generations.validity()).await;
        case.is_ok_and(|case| self.policy(&self.maps.active(), mode).decide(&case).decision.is_served())
    }

    async fn fetch_ahead(self: &Arc<Self>, pom: &Artifact, trip: &PrefetchBudget) -> Result<Found> {
        let is_known = || self.ahead.held.lock().has(pom.path()) || self.is_absent(pom.path());
        if is_known() {
            return Ok(Found::Nothing);
        }
        let _turn = self.ahead.turns.acquire().await?;
        if self.is_resting() || is_known() {
            return Ok(Found::Nothing);
        }
        match self.stored(pom).await? {
            Some(file) if file.is_pinned() => return Ok(Found::Released(file)),
            None if trip.may_load() => {}
            _ => return Ok(Found::Nothing),
        }
        let (mut validity, gate, wanted) = (self.services.generations.validity(), self.clone(), pom.clone());
        validity.expire_after(PREFETCH_TTL);
        // It runs when it is first awaited, which it never is if another has taken the place.
        let fetch = async move { gate.download_ahead(&wanted).await }.boxed().shared();
        let is_ours = self.ahead.held.lock().claim(pom.path(), (fetch.clone(), validity), &trip.excluded);
        Ok(if is_ours { fetch.await.map_or(Found::Nothing, Found::Fetched) } else { Found::Nothing })
    }

    async fn download_ahead(&self, pom: &Artifact) -> Option<Download> {
        match self.download(pom, RequestedBy::Prefetch).await {
            Ok(arrival) => arrival.filter(|arrival| !arrival.evidence.is_notice),
            Err(outage) => {
                tracing::debug!(path = pom.path(), "not fetched ahead: {outage}");
                if outage.retry_after.is_some() {
                    self.ahead.rests_until.store((self.services.clock.now() + BACKOFF).0, Ordering::Relaxed);
                }
                None
            }
        }
    }

    fn is_resting(&self) -> bool {
        let (until, now) = (self.ahead.rests_until.load(Ordering::Relaxed), self.services.clock.now());
        (now.0..=(now + BACKOFF).0).contains(&until)
    }
}
