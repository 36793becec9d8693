//! The slow path for an artifact. `pure::evidence` says what to do; this waits and writes.
//!
//! Each round reads what is stored, judges it, and takes one step. An answer stands only if nothing that it rests on
//! changed while it waited, and otherwise the round is made again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::download::Download;
use super::{CachedVerdict, Gate, PermittedBody, Role};
use crate::io::audit::SerializedPayload;
use crate::io::keystore::Lookup;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::store::db::{Durability, Sql};
use crate::io::store::{Content, absences, evidence_size, files, usage, versions};
use crate::io::upstream::RequestedBy;
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::{
    DownloadState, Evidence, EvidenceUpdate, History, MissState, NextStep, StoredFile, Ttls, after_download,
};
use crate::pure::maven::{Artifact, MetadataPath};
use crate::pure::policy::{Decision, Mode, Reason};

/// How long a ruling, and the hashing of a large file behind it, may be reused.
const MAX_VERDICT_AGE: Duration = Duration::from_secs(3600);
const FULL: &str = "the stored evidence, which `sealgate cache purge` reduces,";
const MAX_ROUNDS: usize = 32;

/// One request's way to a ruling.
struct CacheMiss<'a> {
    gate: &'a Gate,
    artifact: &'a Artifact,
    mode: Mode,
    lookup: Lookup,
    fetch: DownloadState,
    /// What a download brought. It is stored with the answer.
    arrival: Option<Download>,
    /// When the file that was stored as the download began had been fetched.
    replaces: Option<Time>,
    failure: Option<Outage>,
    /// The stored bytes had a bad signature then, or had not outlasted their wait, so other bytes may replace them.
    is_in_doubt: bool,
}

/// What the store has, beside the file itself, that bears on the bytes of a download.
#[derive(Default)]
struct Earlier {
    /// The evidence that was set aside on these bytes.
    aside: Option<Evidence>,
    history: History,
}

enum Round {
    Again,
    Done(Option<Arc<CachedVerdict>>),
}

impl Gate {
    pub(super) async fn resolve(
        self: Arc<Self>,
        artifact: Artifact,
        mode: Mode,
    ) -> Result<Option<Arc<CachedVerdict>>, Outage> {
        let mut resolution = CacheMiss {
            gate: &self,
            artifact: &artifact,
            mode,
            lookup: Lookup::now(RequestedBy::Client),
            fetch: DownloadState::NotYet,
            arrival: None,
            replaces: None,
            failure: None,
            is_in_doubt: false,
        };
        for _ in 0..MAX_ROUNDS {
            if let Round::Done(cached) = resolution.round().await? {
                return Ok(cached);
            }
        }
        Err(Outage::new("the keys map, the keys or the cache change faster than a verdict can be reached"))
    }
}

impl CacheMiss<'_> {
    async fn round(&mut self) -> Result<Round, Outage> {
        let (gate, artifact) = (self.gate, self.artifact);
        let (mut validity, stored, earlier) = self.read().await?;
        let Some(EvidenceUpdate { mut file, aside }) = self.with_arrival(stored.clone(), earlier).await? else {
            return self.step_without_answer(NextStep::without_file(self.fetch), None, validity).await;
        };
        // Bytes that another replica released during a first download stay, but this request is told of the difference.
        let lost = self
            .arrival
            .as_ref()
            .filter(|it| self.replaces.is_none() && it.evidence.sha256() != file.evidence.sha256());
        let released = lost.map(|lost| {
            validity.expire_after(Duration::ZERO);
            let contested = StoredFile { evidence: lost.evidence.clone(), ..file.clone() };
            std::mem::replace(&mut file, contested)
        });
        let case = gate.case_for(artifact, &mut file, Some(self.lookup), &mut validity).await?;
        validity.depend_on([gate.services.generations.map()]);
        // The map may have come to name an identity during that wait.
        if file.evidence.bundle.is_none() && case.attestation.is_none() && gate.names_an_identity(artifact) {
            return Ok(Round::Again);
        }
        let (active, now) = (gate.maps.active(), self.gate.services.clock.now());
        let (verdict, permit) = gate.policy(&active, self.mode).permit(&case);
        let blob = if permit.is_some() { self.blob(case.sha256).await? } else { None };

        let cache = &gate.services.settings.cache;
        let intervals = Ttls { denied: cache.denied_ttl.0, mutable: cache.metadata_ttl.0 };
        let situation = MissState {
            file: &file,
            verdict: &verdict,
            has_blob: blob.is_some(),
            of_age_at: case.of_age_at,
            intervals,
            now,
        };
        let answered = match situation.next(self.fetch, gate.role) {
            NextStep::Answer(answered) => *answered,
            step => {
                self.is_in_doubt = situation.was_last_sent_young()
                    || matches!(verdict.reason, Some(Reason::BadSignature | Reason::UnreadableSignature));
                return self.step_without_answer(step, stored, validity).await;
            }
        };
        let refetch_at = MissState { file: &answered, ..situation }.refetch_at();
        let checked = blob.as_ref().map_or(now, |(_, checked)| *checked);
        validity.expire_at(refetch_at.into_iter().fold(checked + MAX_VERDICT_AGE, Time::min));
        // Nothing pins these bytes, so another replica may put others in their place.
        if verdict.decision == Decision::WouldDeny {
            validity.expire_after(intervals.denied);
        }

        let is_fresh = self.fetch != DownloadState::NotYet;
        let body = permit.zip(blob).and_then(|(permit, (content, checked))| {
            let body = PermittedBody::new(permit, answered.evidence.clone(), content, checked, is_fresh)?;
            Some(body.with_prefetch_due(self.arrival.is_some()))
        });
        let mut cached = CachedVerdict::new(verdict, body, &active, validity, case.changes_after(now));
        let Some(is_on_record) =
            self.confirm(&cached, stored, EvidenceUpdate { file: released.unwrap_or(answered), aside }).await?
        else {
            return Ok(Round::Again);
        };
        cached.is_on_record = is_on_record.into();
        let cached = Arc::new(cached);
        if self.arrival.is_some() {
            gate.forget(artifact.path());
            // The module's metadata may have offered this version.
            if matches!(cached.verdict.reason, Some(Reason::TooNew | Reason::DeniedByMap)) {
                gate.forget(MetadataPath::versions_of(&artifact.coordinates).path());
            }
        }
        if cached.verdict.decision != Decision::Unavailable && gate.role != Role::Check {
            gate.verdicts.insert(gate.name(artifact.path(), self.mode).into_owned(), cached.clone());
        }
        Ok(Round::Done(Some(cached)))
    }

    /// What is stored at the path, and what else bears on the bytes that arrived.
    async fn read(&self) -> Result<(Validity, Option<StoredFile>, Earlier)> {
        let (store, artifact) = (self.gate.services.store.clone(), self.artifact.clone());
        let arrived = self.arrival.as_ref().map(|it| (it.evidence.sha256(), it.evidence.upstream.clone()));
        let is_waiting = self.gate.ahead.has_download(artifact.path());
        let read = move |sql: &mut Sql| {
            // A purge that was just made must outdate what was fetched ahead.
            if is_waiting {
                store.changes.poll_invalidations(sql)?;
            }
            let (validity, stored) = (store.changes.generations.validity(), files::get(sql, artifact.path())?);
            let Some((sha256, upstream)) = arrived else { return Ok((validity, stored, Earlier::default())) };
            let is_other = stored.as_ref().is_some_and(|file| file.evidence.sha256() != sha256);
            let aside = if is_other { files::aside(sql, artifact.path(), &sha256)? } else { None };
            let unlisted = versions::unlisted_at(sql, artifact.folder(), &upstream)?;
            Ok((
                validity,
                stored,
                Earlier { aside, history: History { absence: absences::get(sql, artifact.path())?, unlisted } },
            ))
        };
        let db = self.gate.services.store.db.clone();
        work::blocking_in_place(move || db.read(read)).await
    }

    /// The file as it will be stored, if there is one.
    async fn with_arrival(&mut self, stored: Option<StoredFile>, earlier: Earlier) -> Result<Option<EvidenceUpdate>> {
        // A download that began before a purge must not bring back what was purged.
        if self.replaces.is_some() && self.replaces != stored.as_ref().map(|file| file.evidence.fetched) {
            self.drop_arrival().await?;
        }
        let Some(mut arrived) = self.arrival.as_ref().map(|arrival| arrival.evidence.clone()) else {
            return Ok(stored.map(|file| EvidenceUpdate { file, aside: None }));
        };
        let rival = stored.as_ref().filter(|file| file.is_pinned() && file.evidence.sha256() != arrived.sha256());
        let is_sound = match rival.filter(|_| !self.is_in_doubt) {
            Some(rival) => self.blob(rival.evidence.sha256()).await?.is_some(),
            None => false,
        };
        arrived.not_before = earlier.history.not_before(stored.as_ref().map(|file| &file.evidence), &arrived);
        Ok(Some(after_download(stored, is_sound, earlier.aside, arrived)))
    }

    async fn step_without_answer(
        &mut self,
        step: NextStep,
        stored: Option<StoredFile>,
        validity: Validity,
    ) -> Result<Round, Outage> {
        match (step, self.failure.take()) {
            (NextStep::NotFound, _) => {
                self.gate.note_missing(self.artifact).await?;
                self.gate.note_absent(
                    self.artifact.path(),
                    validity,
                    self.gate.services.settings.cache.not_found_ttl.0,
                );
                return Ok(Round::Done(None));
            }
            (NextStep::Unavailable, Some(outage)) => return Err(outage),
            _ => self.drop_arrival().await?,
        }
        self.replaces = stored.map(|file| file.evidence.fetched);
        METRICS.cache_misses.inc();
        let prefetched = self.gate.fetched_ahead(self.artifact).await.filter(|_| self.replaces.is_none());
        (self.fetch, self.arrival, self.failure) = match prefetched {
            Some(arrival) => (DownloadState::Prefetched, Some(arrival), None),
            None => match self.gate.download(self.artifact, RequestedBy::Client).await {
                Ok(Some(arrival)) => (DownloadState::Arrived, Some(arrival), None),
                Ok(None) => (DownloadState::Missing, None, None),
                Err(outage) => (DownloadState::Failed, None, Some(outage)),
            },
        };
        Ok(Round::Again)
    }

    async fn drop_arrival(&mut self) -> Result<()> {
        let Some(arrival) = self.arrival.take() else { return Ok(()) };
        self.gate.list_blob(&arrival.evidence.checksums).await
    }

    /// The bytes, and when they were hashed. An outdated ruling still holds them, which saves that after a reload.
    async fn blob(&self, sha256: Sha256) -> Result<Option<(Content, Time)>> {
        let now = self.gate.services.clock.now();
        if let Some(arrival) = self.arrival.as_ref().filter(|arrival| arrival.evidence.sha256() == sha256) {
            return Ok(Some((arrival.content.clone(), now)));
        }
        let earlier = self.gate.verdicts.get(&*self.gate.name(self.artifact.path(), self.mode));
        let is_reusable =
            |it: &&PermittedBody| it.checksums().sha256 == sha256 && now < it.checked.due(MAX_VERDICT_AGE, now);
        if let Some(body) = earlier.as_ref().and_then(|cached| cached.body.as_ref()).filter(is_reusable) {
            return Ok(Some((body.content().clone(), body.checked)));
        }
        Ok(self.gate.services.store.blobs.get(sha256).await?.map(|content| (content, now)))
    }

    /// The last wait. It stores `update` and tells whether the verdict is on record, or gives `None` if the ruling is
    /// out of date.
    async fn confirm(
        &self,
        cached: &CachedVerdict,
        stored: Option<StoredFile>,
        update: EvidenceUpdate,
    ) -> Result<Option<bool>> {
        let (services, artifact) = (self.gate.services.clone(), self.artifact.clone());
        let (validity, payload) = (cached.validity.clone(), cached.body.as_ref().map(|_| cached.payload.clone()));
        let arrived = self.arrival.as_ref().map(|arrival| arrival.evidence.checksums.clone());
        let is_allowed = cached.verdict.decision == Decision::Allowed;
        let confirm = move || {
            let (store, limit) = (&services.store, services.settings.limits.evidence);
            let stands = |sql: &mut Sql| {
                store.changes.poll_invalidations(sql).map(|()| services.generations.is_current(&validity))
            };
            if arrived.is_none() && stored.as_ref() == Some(&update.file) {
                let is_on_record =
                    |sql: &mut Sql| payload.as_deref().map_or(Ok(false), |it: &SerializedPayload| it.is_on_record(sql));
                return store.db.read(|sql| stands(sql)?.then(|| is_on_record(sql)).transpose());
            }
            // The record of the decision is synced before the answer, and that takes this write to disk with it.
            store.db.write(Durability::Eventual, |sql| {
                if !stands(sql)? || files::get(sql, artifact.path())? != stored {
                    return Ok(None);
                }
                arrived.iter().try_for_each(|blob| usage::add(sql, &blob.sha256, blob.size))?;
                // Half of the room is kept for files that are allowed. Other evidence is then used and not stored.
                let grows = arrived.is_some() && update.outgrows(stored.as_ref());
                match if grows { evidence_size::total(sql)? } else { 0 } {
                    total if total > limit.0 / 2 && !is_allowed => return Ok(Some(false)),
                    total if total > limit.0 => bail!(Outage::too_large(FULL, "limits.evidence", limit)),
                    _ => {}
                }
                if arrived.is_some() {
                    absences::remove(sql, artifact.path())?;
                }
                files::put(sql, &artifact, stored.as_ref(), &update).map(|()| Some(false))
            })
        };
        let confirmed = work::blocking_in_place(confirm).await?;
        self.gate.usage.note_growth();
        Ok(confirmed.filter(|_| self.gate.stands(cached)))
    }
}
