//! A cache miss: the way from an artifact's path to a verdict when none is in memory.
//!
//! It is a loop over the states of [`Phase`], which `docs/architecture.md` draws. `pure::evidence` decides whether to
//! download, give up or answer. If the map, a key or the stored file changes meanwhile, the loop starts again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::commit::{Commit, Committed};
use super::{Artifacts, CachedVerdict, Download, PermittedBody};
use crate::gate::maps::ActiveMap;
use crate::io::keystore::Lookup;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::store::db::Sql;
use crate::io::store::{Content, absences, files, versions};
use crate::io::upstream::RequestedBy;
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::{
    DownloadState, Evidence, EvidenceUpdate, History, MissState, NextStep, Pinning, Role, StoredFile, Ttls,
    after_download,
};
use crate::pure::maven::{Artifact, MetadataPath, StatedVersion};
use crate::pure::policy::{Audience, CheckedEvidence, Decision, Reason};

/// The longest that a verdict stays cached. A large file is hashed again when its verdict is renewed.
const MAX_VERDICT_AGE: Duration = Duration::from_secs(3600);
const MAX_PHASES: usize = 96;

struct CacheMiss<'a> {
    artifacts: &'a Arc<Artifacts>,
    artifact: &'a Artifact,
    audience: Audience,
    role: Role,
    lookup: Lookup,
    attempt: DownloadAttempt,
    /// The file that was stored when that attempt began.
    replaced: Option<Replaced>,
}

/// What has come of this request's last attempt to download the file.
enum DownloadAttempt {
    NotYet,
    Prefetched(Download),
    Arrived(Download),
    /// The file arrived, but the stored one was purged or replaced meanwhile, so the download is not used.
    Discarded,
    Missing,
    Failed(Outage),
}

struct Replaced {
    /// When the stored file was downloaded, which shows whether it is still the same one.
    fetched: Time,
    /// The file had a bad signature, or was still waiting. Other bytes may then replace it although it is
    /// pinned.
    is_in_doubt: bool,
}

/// What the store knows about a download's bytes from earlier, apart from the file that is stored now.
#[derive(Default)]
struct Earlier {
    /// The evidence on these bytes that was set aside when others took their place.
    aside: Option<Evidence>,
    history: History,
}

/// What a cache miss does next.
enum Phase {
    /// Read what is stored at the path, and combine it with this request's download.
    Read,
    /// Check the evidence, and decide on it.
    Judge(Box<Candidate>),
    /// Ask upstream for the file, in place of the one that is stored, if any.
    Download(Option<Replaced>),
    /// Store the evidence and the pin, unless the verdict has gone stale.
    Commit(Box<Answer>),
    /// Remember that no upstream has the file.
    NotFound(Validity),
}

/// The file to judge.
struct Candidate {
    validity: Validity,
    stored: Option<StoredFile>,
    update: EvidenceUpdate,
}

struct Answer {
    cached: CachedVerdict,
    stored: Option<StoredFile>,
    update: EvidenceUpdate,
}

/// The verdict on an artifact, or `None` if no upstream has it.
pub(super) async fn resolve(
    artifacts: Arc<Artifacts>,
    artifact: Artifact,
    audience: Audience,
    role: Role,
) -> Result<Option<Arc<CachedVerdict>>, Outage> {
    let mut miss = CacheMiss {
        artifacts: &artifacts,
        artifact: &artifact,
        audience,
        role,
        lookup: Lookup::now(RequestedBy::Client),
        attempt: DownloadAttempt::NotYet,
        replaced: None,
    };
    let mut phase = Phase::Read;
    for _ in 0..MAX_PHASES {
        phase = match phase {
            Phase::Read => miss.read().await?,
            Phase::Judge(candidate) => miss.judge(*candidate).await?,
            Phase::Download(replaced) => miss.download(replaced).await?,
            Phase::Commit(answer) => match miss.commit(*answer).await? {
                Some(cached) => return Ok(Some(cached)),
                None => Phase::Read,
            },
            Phase::NotFound(validity) => {
                artifacts.note_missing(&artifact).await?;
                artifacts.not_found.insert(artifact.path(), validity, artifacts.settings.cache.not_found_ttl.0);
                return Ok(None);
            }
        };
    }
    Err(Outage::new("the keys map, the keys or the cache change faster than a verdict can be reached"))
}

impl DownloadAttempt {
    fn download(&self) -> Option<&Download> {
        if let Self::Prefetched(download) | Self::Arrived(download) = self { Some(download) } else { None }
    }

    fn state(&self) -> DownloadState {
        match self {
            Self::NotYet => DownloadState::NotYet,
            Self::Prefetched(_) => DownloadState::Prefetched,
            Self::Arrived(_) | Self::Discarded => DownloadState::Arrived,
            Self::Missing => DownloadState::Missing,
            Self::Failed(_) => DownloadState::Failed,
        }
    }
}

impl CacheMiss<'_> {
    async fn read(&mut self) -> Result<Phase, Outage> {
        let (validity, stored, earlier) = self.read_stored().await?;
        match self.with_download(stored.clone(), earlier).await? {
            Some(update) => Ok(Phase::Judge(Box::new(Candidate { validity, stored, update }))),
            None => self.without_answer(NextStep::without_file(self.attempt.state()), None, validity),
        }
    }

    async fn judge(&self, candidate: Candidate) -> Result<Phase, Outage> {
        let Candidate { mut validity, stored, update: EvidenceUpdate { mut file, aside } } = candidate;
        let Artifacts { generations, clock, settings, verifier, maps, upstreams, .. } = &**self.artifacts;
        let artifact = self.artifact;
        let pinned_by_another = self.lost_race(&mut file, &mut validity);
        let team = self.audience.team.as_ref();
        let evidence = verifier.check(artifact, &mut file, team, Some(self.lookup), &mut validity).await?;
        validity.depend_on([generations.map()]);
        // The map may have gained a Sigstore line for the file while its keys were looked up.
        if file.evidence.bundle.is_none() && evidence.attestation.is_none() && verifier.names_an_identity(artifact) {
            return Ok(Phase::Read);
        }

        let map = maps.for_team(team);
        let now = clock.now();
        let (verdict, permit) = verifier.policy(&map, self.audience.mode).permit(&evidence);
        // If the blob was missing when the verifier looked, the verdict has not seen the file's stated version.
        let is_read = evidence.stated_version != StatedVersion::Unread;
        let blob = if permit.is_some() && is_read { self.blob(evidence.sha256).await? } else { None };
        let ttls = Ttls { denied: settings.cache.denied_ttl.0, mutable: settings.cache.metadata_ttl.0 };
        let state = MissState {
            file: &file,
            verdict: &verdict,
            has_blob: blob.is_some(),
            old_enough_at: evidence.old_enough_at,
            established_after: settings.policy.established_after.0,
            ttls,
            now,
        };
        let answered = match state.next(self.attempt.state(), self.pinning(&map, &evidence)) {
            NextStep::Answer(answered) => *answered,
            step => {
                let is_bad = matches!(verdict.reason(), Some(Reason::BadSignature | Reason::UnreadableSignature));
                let is_in_doubt = is_bad || state.was_last_sent_young();
                let replaced = stored.map(|file| Replaced { fetched: file.evidence.fetched, is_in_doubt });
                return self.without_answer(step, replaced, validity);
            }
        };

        if verdict.lacks_a_date()
            && let Some(upstream) = upstreams.get().ok().and_then(|all| all.named(&answered.evidence.upstream))
        {
            upstream.note_undated_denial();
        }
        let refetch_at = MissState { file: &answered, ..state }.refetch_at();
        let hashed_at = blob.as_ref().map_or(now, |(_, hashed_at)| *hashed_at);
        validity.expire_at(refetch_at.into_iter().fold(hashed_at + MAX_VERDICT_AGE, Time::min));
        // A file that is served without approval is not pinned, so another replica may store other bytes at its path.
        if verdict.decision == Decision::WouldDeny {
            validity.expire_after(ttls.denied);
        }
        let body = permit.zip(blob).and_then(|(permit, (content, hashed_at))| {
            let is_fresh = self.attempt.state() != DownloadState::NotYet;
            let body = PermittedBody::new(permit, answered.evidence.clone(), content, hashed_at, is_fresh)?;
            Some(body.with_prefetch_due(self.attempt.download().is_some()))
        });
        let changes_at = [verdict.changes_after(now), evidence.changes_after(now), map.next_expiry];
        let mut cached = CachedVerdict::new(verdict, body, &map, validity, changes_at.into_iter().flatten().min());
        if team.is_none() {
            cached.excluded_teams = map.teams_with_own_verdict(&artifact.coordinates);
        }
        let update = EvidenceUpdate { file: pinned_by_another.unwrap_or(answered), aside };
        Ok(Phase::Commit(Box::new(Answer { cached, stored, update })))
    }

    /// A file that only a line for one team, or for a time, allows must end nobody else's wait.
    fn pinning(&self, map: &ActiveMap, evidence: &CheckedEvidence) -> Pinning {
        match self.role {
            Role::Check => Pinning::Nothing,
            Role::Serve if self.artifacts.verifier.allows_unconditionally(map, evidence) => Pinning::BytesAndEndOfWaits,
            Role::Serve | Role::Run => Pinning::Bytes,
        }
    }

    /// Reads what is stored at the path. The validity is taken before that read.
    async fn read_stored(&self) -> Result<(Validity, Option<StoredFile>, Earlier)> {
        let changes = self.artifacts.changes.clone();
        let artifact = self.artifact.clone();
        let arrived = self.attempt.download().map(|it| (it.evidence.sha256(), it.evidence.upstream.clone()));
        let db = self.artifacts.db.clone();
        let is_prefetched = self.artifacts.prefetched.has_download(artifact.path());
        let read = move |sql: &mut Sql| {
            // A purge that was just made must invalidate a prefetched download before it is taken.
            if is_prefetched {
                changes.poll_invalidations(sql)?;
            }
            let validity = changes.generations.validity();
            let stored = files::get(sql, artifact.path())?;
            let Some((sha256, upstream)) = arrived else { return Ok((validity, stored, Earlier::default())) };
            let is_other = stored.as_ref().is_some_and(|file| file.evidence.sha256() != sha256);
            let aside = if is_other { files::aside(sql, artifact.path(), &sha256)? } else { None };
            let unlisted = versions::unlisted_at(sql, artifact.folder(), &upstream)?;
            let history = History { absence: absences::get(sql, artifact.path())?, unlisted };
            Ok((validity, stored, Earlier { aside, history }))
        };
        work::blocking_in_place(move || db.read(read)).await
    }

    /// Combines the stored file with this request's download. Returns `None` if there is neither.
    async fn with_download(&mut self, stored: Option<StoredFile>, earlier: Earlier) -> Result<Option<EvidenceUpdate>> {
        // A download that began before a purge must not bring back what was purged.
        if self
            .replaced
            .as_ref()
            .is_some_and(|it| Some(it.fetched) != stored.as_ref().map(|file| file.evidence.fetched))
        {
            self.discard_download().await?;
        }
        let Some(mut arrived) = self.attempt.download().map(|download| download.evidence.clone()) else {
            return Ok(stored.map(|file| EvidenceUpdate { file, aside: None }));
        };
        let pinned_other =
            stored.as_ref().filter(|file| file.is_pinned() && file.evidence.sha256() != arrived.sha256());
        let is_in_doubt = self.replaced.as_ref().is_some_and(|it| it.is_in_doubt);
        let is_sound = match pinned_other {
            Some(file) if !is_in_doubt => self.blob(file.evidence.sha256()).await?.is_some(),
            _ => false,
        };
        arrived.not_before = earlier.history.not_before(stored.as_ref().map(|file| &file.evidence), &arrived);
        Ok(Some(after_download(stored, is_sound, earlier.aside, arrived)))
    }

    /// Handles a first download during which another replica pinned other bytes. Those stay stored, and are returned.
    /// `file` gets this request's bytes instead, so that its client is told of the difference, once.
    fn lost_race(&self, file: &mut StoredFile, validity: &mut Validity) -> Option<StoredFile> {
        let own = self
            .attempt
            .download()
            .filter(|it| self.replaced.is_none() && it.evidence.sha256() != file.evidence.sha256())?;
        validity.expire_after(Duration::ZERO);
        Some(std::mem::replace(file, StoredFile { evidence: own.evidence.clone(), ..file.clone() }))
    }

    fn without_answer(&self, step: NextStep, replaced: Option<Replaced>, validity: Validity) -> Result<Phase, Outage> {
        match (step, &self.attempt) {
            (NextStep::NotFound, _) => Ok(Phase::NotFound(validity)),
            (NextStep::Unavailable, DownloadAttempt::Failed(outage)) => Err(outage.clone()),
            _ => Ok(Phase::Download(replaced)),
        }
    }

    async fn download(&mut self, replaced: Option<Replaced>) -> Result<Phase, Outage> {
        self.discard_download().await?;
        METRICS.cache_misses.inc();
        self.attempt = match self.artifacts.take_prefetched(self.artifact).await {
            Some(download) if replaced.is_none() => DownloadAttempt::Prefetched(download),
            _ => match self.artifacts.download(self.artifact, RequestedBy::Client).await {
                Ok(Some(download)) => DownloadAttempt::Arrived(download),
                Ok(None) => DownloadAttempt::Missing,
                Err(outage) => DownloadAttempt::Failed(outage),
            },
        };
        self.replaced = replaced;
        Ok(Phase::Read)
    }

    async fn discard_download(&mut self) -> Result<()> {
        let Some(checksums) = self.attempt.download().map(|it| it.evidence.checksums.clone()) else { return Ok(()) };
        self.attempt = DownloadAttempt::Discarded;
        self.artifacts.usage.register(&checksums).await
    }

    /// The bytes with this digest, and when they were last hashed. A stale cached verdict may still have them, which
    /// saves hashing every file again after the map has changed.
    async fn blob(&self, sha256: Sha256) -> Result<Option<(Content, Time)>> {
        let artifacts = self.artifacts;
        let now = artifacts.clock.now();
        if let Some(download) = self.attempt.download().filter(|download| download.evidence.sha256() == sha256) {
            return Ok(Some((download.content.clone(), now)));
        }
        let stale = artifacts.verdicts.get(artifacts.cache_key(self.artifact.path(), &self.audience));
        let is_reusable =
            |it: &&PermittedBody| it.checksums().sha256 == sha256 && now < it.hashed_at.due(MAX_VERDICT_AGE, now);
        if let Some(body) = stale.as_ref().and_then(|cached| cached.body.as_ref()).filter(is_reusable) {
            return Ok(Some((body.content().clone(), body.hashed_at)));
        }
        Ok(artifacts.blobs.get(sha256).await?.map(|content| (content, now)))
    }

    /// Stores the update and caches the verdict. Returns `None` if that has gone stale.
    async fn commit(&self, Answer { mut cached, stored, update }: Answer) -> Result<Option<Arc<CachedVerdict>>> {
        let artifacts = self.artifacts;
        let artifact = self.artifact;
        let commit = Commit {
            artifact: artifact.clone(),
            validity: cached.validity.clone(),
            stored,
            update,
            downloaded: self.attempt.download().map(|download| download.evidence.checksums.clone()),
            is_allowed: cached.verdict.decision == Decision::Allowed,
            payload: cached.body.as_ref().map(|_| cached.payload.clone()),
        };
        let owned = artifacts.clone();
        let committed = work::blocking_in_place(move || commit.run(&owned)).await?;
        artifacts.usage.note_growth();
        if committed == Committed::Stale || !artifacts.is_verdict_current(&cached) {
            return Ok(None);
        }
        cached.is_on_record = (committed == Committed::Recorded).into();
        if self.attempt.download().is_some() {
            artifacts.invalidate(artifact.path());
            // The module's cached metadata may still list this version, which the filter would now hide.
            if matches!(cached.verdict.reason(), Some(Reason::TooNew | Reason::DeniedByMap | Reason::Malware)) {
                artifacts.metadata.invalidate(MetadataPath::versions_of(&artifact.coordinates).path());
            }
        }
        let cached = Arc::new(cached);
        if cached.verdict.decision != Decision::Unavailable && self.role != Role::Check {
            artifacts.verdicts.insert(artifacts.cache_key(artifact.path(), &self.audience), cached.clone());
        }
        Ok(Some(cached))
    }
}
